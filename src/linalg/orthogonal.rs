//! Gram-Schmidt. A basis is a slice of orthonormal rows.

use super::dense::{View, add_product, product_of, transposed};
use super::small::{add_scaled, dot};
use super::vector::{norm, scale};

/// A sweep that leaves less than this share of the squared length has cancelled enough to leave the rest short of
/// orthogonal. A second sweep always mends that.
const CANCELLED: f64 = 0.01;

/// A unit vector this close to a span brings only rounding to it.
const DEPENDENT: f64 = 1e-10;

/// Takes from `vector` its parts along the rows of `basis`, and returns the squared length of what is left. Each part
/// is passed to `taken` with its row's number, perhaps in two instalments.
pub(crate) fn orthogonalise(vector: &mut [f64], basis: &[f64], mut taken: impl FnMut(usize, f64)) -> f64 {
    let (before, after) = (dot(vector, vector), sweep(vector, basis, &mut taken));
    if after > CANCELLED * before { after } else { sweep(vector, basis, taken) }
}

fn sweep(vector: &mut [f64], basis: &[f64], mut taken: impl FnMut(usize, f64)) -> f64 {
    for (row, unit) in basis.chunks_exact(vector.len().max(1)).enumerate() {
        let part = dot(unit, vector);
        add_scaled(vector, -part, unit);
        taken(row, part);
    }
    dot(vector, vector)
}

/// Appends to `basis` what is new in the rows of `fresh`, which it spoils. The basis is taken from all of them at once,
/// by matrix products, and twice over.
pub(crate) fn extend_orthonormal(basis: &mut Vec<f64>, fresh: &mut [f64], cols: usize) {
    let (known, mut len) = (basis.len(), fresh.len());
    for least in [DEPENDENT, CANCELLED.sqrt()] {
        let mut kept = 0;
        for vector in fresh[..len].chunks_exact_mut(cols) {
            scale(vector, 1.0 / norm(vector).max(f64::MIN_POSITIVE));
        }
        if known > 0 && len > 0 {
            let overlap = product_of(View::new(&fresh[..len], cols), View::new(basis, cols).t());
            add_product(&mut fresh[..len], -1.0, View::new(&overlap, known / cols), View::new(basis, cols));
        }
        for at in (0..len).step_by(cols) {
            let (done, rest) = fresh.split_at_mut(at);
            let length = sweep(&mut rest[..cols], &done[..kept], |_, _| {}).sqrt();
            if length > least {
                scale(&mut rest[..cols], 1.0 / length);
                fresh.copy_within(at..at + cols, kept);
                kept += cols;
            }
        }
        len = kept;
    }
    basis.extend_from_slice(&fresh[..len]);
}

/// Replaces a matrix of `cols` columns by one whose orthonormal columns span the same space, and returns their number.
pub(crate) fn orthonormal_columns(matrix: &mut Vec<f64>, cols: usize) -> usize {
    let (rows, mut basis) = (matrix.len() / cols, Vec::new());
    extend_orthonormal(&mut basis, &mut transposed(matrix, cols), rows);
    *matrix = transposed(&basis, rows);
    basis.len() / rows
}
