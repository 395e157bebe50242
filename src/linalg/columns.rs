//! A copy of some columns of a matrix.

use super::dense::View;
use super::normal::gram;
use super::rows::{Rows, add_row, row_dot};
use super::sparse::SparseRows;
use super::vector::{add_scaled, dot, sum, update};

/// The products of a matrix with itself that take as long as a pass with one vector.
const BLOCKED_SPEED: usize = 32;

/// What a sum into a sparse Gram matrix costs, in those of a pass. Long rows count for far more than their share.
const SCATTERED: usize = 4;

/// The rows that are gathered together, which fill a line of the cache in each column.
const TILE: usize = 8;

#[derive(Debug)]
pub(crate) enum Columns {
    /// One after another, with so many entries in each.
    Dense(Vec<f64>, usize),
    Sparse(Rows),
}

impl Columns {
    /// These columns of a matrix that has rows of `cols` entries, and is not empty.
    pub(crate) fn of_dense(matrix: &[f64], cols: usize, chosen: &[usize]) -> Self {
        let rows = matrix.len() / cols;
        let mut entries = vec![0.0; rows * chosen.len()];
        for (tile, top) in matrix.chunks(TILE * cols).zip((0..).step_by(TILE)) {
            let height = tile.len() / cols;
            for (column, col) in entries.chunks_exact_mut(rows).zip(chosen) {
                column[top..top + height].iter_mut().enumerate().for_each(|(i, entry)| *entry = tile[i * cols + col]);
            }
        }
        Self::Dense(entries, rows)
    }

    pub(crate) fn of_sparse(matrix: &SparseRows, chosen: &[usize]) -> Self {
        let (rows, cols) = matrix.dims();
        let mut places = vec![u32::MAX; cols];
        chosen.iter().zip(0..).for_each(|(col, place)| places[*col] = place);
        let (mut kept, mut len) = (Vec::new(), 0);
        for row in 0..rows {
            let entries = matrix.row(row);
            kept.resize(kept.len().max(len + entries.size_hint().0), (0, 0, 0.0));
            // A branch on each entry could not be predicted.
            for (col, value) in entries {
                kept[len] = (places[col], row as u32, value);
                len += usize::from(places[col] != u32::MAX);
            }
        }
        let triplets = || kept[..len].iter().map(|&(place, row, value)| (place as usize, row as usize, value));
        Self::Sparse(Rows::from_triplets(chosen.len(), triplets))
    }

    /// The entries that are stored.
    pub(crate) fn entries(&self) -> usize {
        match self {
            Self::Dense(entries, _) => entries.len(),
            Self::Sparse(columns) => columns.entries().len(),
        }
    }

    /// A column's product with a vector.
    #[inline]
    pub(crate) fn dot(&self, at: usize, y: &[f64]) -> f64 {
        match self {
            Self::Dense(entries, rows) => dot(&entries[at * rows..][..*rows], y),
            Self::Sparse(columns) => row_dot(columns.row(at), y),
        }
    }

    /// Its weighted sum of squares.
    pub(crate) fn square(&self, at: usize, weights: &[f64]) -> f64 {
        match self {
            Self::Dense(entries, rows) => sum([&entries[at * rows..][..*rows], weights], |[a, w]| w * a * a),
            Self::Sparse(columns) => columns.row(at).iter().map(|&(row, a)| weights[row] * a * a).sum(),
        }
    }

    /// Adds a multiple of a column to `out`, entry by entry times the weights if there are any.
    #[inline]
    pub(crate) fn add_to(&self, out: &mut [f64], (at, factor): (usize, f64), weights: Option<&[f64]>) {
        match (self, weights) {
            (Self::Dense(entries, rows), None) => add_scaled(out, factor, &entries[at * rows..]),
            (Self::Dense(entries, rows), Some(weights)) => {
                update(out, [&entries[at * rows..], weights], |out, [a, w]| out + factor * w * a);
            }
            (Self::Sparse(columns), None) => add_row(out, factor, columns.row(at)),
            (Self::Sparse(columns), Some(weights)) => {
                columns.row(at).iter().for_each(|&(row, a)| out[row] += factor * weights[row] * a);
            }
        }
    }

    /// About how many passes over the columns take as long as their Gram matrix does.
    pub(crate) fn gram_passes(&self, rows: usize) -> usize {
        match self {
            Self::Dense(entries, rows) => entries.len() / rows / BLOCKED_SPEED,
            Self::Sparse(columns) => SCATTERED * self.entries() / rows + columns.len().pow(2) / self.entries().max(1),
        }
    }

    /// `Aᵀ diag(weights) A`.
    pub(crate) fn gram(&self, weights: &[f64]) -> Vec<f64> {
        match self {
            Self::Dense(entries, rows) => gram(View::new(entries, *rows).t(), weights),
            Self::Sparse(columns) => {
                let (size, rows) = (columns.len(), columns.transposed(weights.len()));
                let mut square = vec![0.0; size * size];
                for (column, out) in columns.iter().zip(square.chunks_exact_mut(size)) {
                    column.iter().for_each(|&(row, value)| add_row(out, weights[row] * value, rows.row(row)));
                }
                square
            }
        }
    }
}
