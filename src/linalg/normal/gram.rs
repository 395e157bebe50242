//! The products of the dense rows with each other, which are most of a factorisation's work.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, MatMut, MatRef, Par};
use xxhash_rust::xxh3::{xxh3_64_with_seed, xxh3_128_with_seed};

use super::by_rows;
use crate::linalg::dense::View;
use crate::linalg::vector::{sized, update};

/// Adds `factor · a b` to the lower triangle.
pub(super) fn add_lower(lower: MatMut<'_, f64>, factor: f64, a: MatRef<'_, f64>, b: MatRef<'_, f64>) {
    let whole = BlockStructure::Rectangular;
    if a.ncols() > 0 {
        matmul(lower, BlockStructure::TriangularLower, Accum::Add, a, whole, b, whole, factor, Par::Seq);
    }
}

/// A Gram matrix is summed over this many rows at a time, so that their weighted copy is small.
const BATCH: usize = 256;

/// `Rᵀ diag(weights) R`, on one thread.
pub(crate) fn gram(View(rows): View<'_>, weights: &[f64]) -> Vec<f64> {
    let (cols, mut scaled) = (rows.ncols(), Vec::new());
    let mut square = vec![0.0; cols * cols];
    let batch = if weights.iter().all(|weight| *weight == 1.0) { weights.len().max(1) } else { BATCH };
    for (weights, top) in weights.chunks(batch).zip((0..).step_by(batch)) {
        let (mut left, right) = (rows.subrows(top, weights.len()), rows.subrows(top, weights.len()));
        if weights.iter().any(|weight| *weight != 1.0) {
            scaled.clear();
            right.col_iter().for_each(|column| scaled.extend(column.iter().zip(weights).map(|(entry, w)| w * entry)));
            left = MatRef::from_column_major_slice(&scaled, weights.len(), cols);
        }
        add_lower(MatMut::from_column_major_slice_mut(&mut square, cols, cols), 1.0, left.transpose(), right);
    }
    for (i, j) in (0..cols).flat_map(|i| (0..i).map(move |j| (i, j))) {
        square[i * cols + j] = square[j * cols + i];
    }
    square
}

/// Adds `R diag(scales) Rᵀ` to the lower triangle.
pub(super) fn add_scaled_rows(lower: MatMut<'_, f64>, rows: &[f64], scales: &[f64], scratch: &mut Vec<f64>) {
    let (cols, scaled) = (scales.len(), sized(scratch, rows.len()));
    if cols > 0 {
        for (scaled, row) in scaled.chunks_exact_mut(cols).zip(rows.chunks_exact(cols)) {
            update(scaled, [row, scales], |_, [entry, scale]| entry * scale);
        }
        add_lower(lower, 1.0, by_rows(rows, cols), by_rows(scaled, cols).transpose());
    }
}

/// The last product, which is known by a hash of its factors. So it has the same bits whether it was kept or not.
#[derive(Debug, Default)]
pub(super) struct Kept {
    key: Option<u128>,
    /// Its lower triangle, column by column.
    lower: Vec<f64>,
}

impl Kept {
    /// `RᵀR`.
    pub(super) fn of_columns(&mut self, rows: &[f64], cols: usize) -> &[f64] {
        let matrix = by_rows(rows, cols);
        self.get((rows, &[]), cols, |lower| add_lower(lower, 1.0, matrix.transpose(), matrix))
    }

    /// `R diag(scales) Rᵀ`.
    pub(super) fn of_rows(&mut self, rows: &[f64], scales: &[f64], scratch: &mut Vec<f64>) -> &[f64] {
        self.get((rows, scales), rows.len() / scales.len(), |lower| add_scaled_rows(lower, rows, scales, scratch))
    }

    fn get(&mut self, (rows, scales): (&[f64], &[f64]), side: usize, add: impl FnOnce(MatMut<'_, f64>)) -> &[f64] {
        let seed = xxh3_64_with_seed(bytemuck::cast_slice(scales), side as u64);
        let key = xxh3_128_with_seed(bytemuck::cast_slice(rows), seed);
        if self.key.replace(key) != Some(key) {
            sized(&mut self.lower, side * side).fill(0.0);
            add(MatMut::from_column_major_slice_mut(&mut self.lower, side, side));
        }
        &self.lower
    }
}
