//! Matrix products on slices, blocked by faer and split over threads.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

/// Multiplications below which a second thread costs more than it saves.
const THREAD_WORTH: usize = 6_000_000;

/// A matrix stored row by row in a slice, or its transpose.
#[derive(Clone, Copy)]
pub(crate) struct View<'a>(pub(super) MatRef<'a, f64>);

impl<'a> View<'a> {
    /// `entries` holds whole rows of `cols` entries, and `cols` is positive.
    pub(crate) fn new(entries: &'a [f64], cols: usize) -> Self {
        Self(MatRef::from_row_major_slice(entries, entries.len() / cols, cols))
    }

    pub(crate) fn t(self) -> Self {
        Self(self.0.transpose())
    }
}

/// `out = a·b`, row by row.
pub(crate) fn product(out: &mut [f64], a: View<'_>, b: View<'_>) {
    multiply(out, Accum::Replace, 1.0, a, b);
}

/// `out += scale·a·b`.
pub(crate) fn add_product(out: &mut [f64], scale: f64, a: View<'_>, b: View<'_>) {
    multiply(out, Accum::Add, scale, a, b);
}

/// `a·b` in a new buffer.
pub(crate) fn product_of(a: View<'_>, b: View<'_>) -> Vec<f64> {
    let mut out = vec![0.0; a.0.nrows() * b.0.ncols()];
    product(&mut out, a, b);
    out
}

fn multiply(out: &mut [f64], accumulate: Accum, scale: f64, View(a): View<'_>, View(b): View<'_>) {
    let work = out.len().saturating_mul(a.ncols());
    // Asking for the number of threads starts them, which a small problem should not pay for.
    let parts = if work < THREAD_WORTH { 1 } else { rayon::current_num_threads().min(2 * (work / THREAD_WORTH)) };
    split(MatMut::from_row_major_slice_mut(out, a.nrows(), b.ncols()), accumulate, scale, a, b, parts);
}

/// Each thread has its own part of the result, so the bits depend on the number of parts and not on their timing.
fn split(out: MatMut<'_, f64>, accumulate: Accum, scale: f64, a: MatRef<'_, f64>, b: MatRef<'_, f64>, parts: usize) {
    if parts <= 1 {
        return matmul(out, accumulate, a, b, scale, Par::Seq);
    } else if out.ncols() > out.nrows() {
        return split(out.transpose_mut(), accumulate, scale, b.transpose(), a.transpose(), parts);
    }
    let at = out.nrows() * (parts / 2) / parts;
    let ((out_top, out_bottom), (top, bottom)) = (out.split_at_row_mut(at), a.split_at_row(at));
    rayon::join(
        || split(out_top, accumulate, scale, top, b, parts / 2),
        || split(out_bottom, accumulate, scale, bottom, b, parts - parts / 2),
    );
}

/// Replaces a square matrix by its symmetric part, tile by tile so that the transposed side stays in the cache.
pub(crate) fn symmetrise(matrix: &mut [f64], size: usize) {
    const TILE: usize = 16;
    for top in (0..size).step_by(TILE) {
        for left in (0..=top).step_by(TILE) {
            for i in top..size.min(top + TILE) {
                for j in left..i.min(left + TILE) {
                    let mean = 0.5 * matrix[i * size + j] + 0.5 * matrix[j * size + i];
                    (matrix[i * size + j], matrix[j * size + i]) = (mean, mean);
                }
            }
        }
    }
}

/// The transpose of a matrix whose rows have `cols` entries.
pub(crate) fn transposed(matrix: &[f64], cols: usize) -> Vec<f64> {
    (0..cols).flat_map(|j| matrix.iter().skip(j).step_by(cols).copied()).collect()
}
