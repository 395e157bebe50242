//! Sparse matrices, stored by rows.

use argmin::core::Error;
use faer::sparse::{SparseRowMat, Triplet};

use crate::error::{invalid, require};

/// A matrix in compressed rows, each with its columns in order and distinct.
#[derive(Clone, Debug)]
pub(crate) struct SparseRows(SparseRowMat<usize, f64>);

impl SparseRows {
    /// From `(row, column, value)` triplets in any order. Those of one position are summed.
    pub(crate) fn new(
        rows: usize,
        cols: usize,
        triplets: impl Iterator<Item = (usize, usize, f64)>,
    ) -> Result<Self, Error> {
        require!(rows.max(cols) < isize::MAX as usize, "a {rows} x {cols} matrix is too large");
        let mut entries = Vec::with_capacity(triplets.size_hint().0);
        for (row, col, value) in triplets {
            require!(row < rows && col < cols, "entry ({row}, {col}) lies outside a {rows} x {cols} matrix");
            entries.push(Triplet::new(row, col, value));
        }
        let matrix = SparseRowMat::try_new_from_triplets(rows, cols, &entries)
            .map(Self)
            .map_err(|why| invalid(format!("a sparse {rows} x {cols} matrix cannot be built: {why}")))?;
        for row in 0..rows {
            for (col, value) in matrix.row(row) {
                require!(value.is_finite(), "a matrix must be finite, but entry ({row}, {col}) is {value}");
            }
        }
        Ok(matrix)
    }

    /// Rows and columns.
    pub(crate) fn dims(&self) -> (usize, usize) {
        (self.0.nrows(), self.0.ncols())
    }

    /// The `(column, value)` pairs of a row that exists.
    pub(crate) fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let (pattern, values) = self.0.parts();
        let range = pattern.row_range(row);
        pattern.col_idx()[range.clone()].iter().copied().zip(values[range].iter().copied())
    }

    /// The entry at a place that exists.
    pub(crate) fn get(&self, row: usize, col: usize) -> f64 {
        self.0.get(row, col).copied().unwrap_or(0.0)
    }

    /// `out = Ax`.
    pub(crate) fn product(&self, x: &[f64], out: &mut [f64]) {
        for (row, out) in out.iter_mut().enumerate() {
            *out = self.row(row).fold(0.0, |sum, (col, value)| sum + value * x[col]);
        }
    }

    /// `out = Aᵀy`.
    pub(crate) fn transposed_product(&self, y: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for (row, y) in y.iter().enumerate().filter(|(_, y)| **y != 0.0) {
            self.row(row).for_each(|(col, value)| out[col] += value * y);
        }
    }
}
