//! A copy of some columns of a matrix.

use super::dense::View;
use super::normal::gram;
use super::sparse::SparseRows;
use super::vector::{add_scaled, dot, sum, update};

/// The products of a matrix with itself that take as long as a pass with one vector.
const BLOCKED_SPEED: usize = 32;

/// What a sum into a sparse Gram matrix costs, in those of a pass. Long rows count for far more than their share.
const SCATTERED: usize = 4;

#[derive(Debug)]
pub(crate) enum Columns {
    /// One after another, with so many entries in each.
    Dense(Vec<f64>, usize),
    /// As the rows of a matrix.
    Sparse(SparseRows),
}

impl Columns {
    /// The entries that are stored.
    pub(crate) fn entries(&self) -> usize {
        match self {
            Self::Dense(entries, _) => entries.len(),
            Self::Sparse(columns) => columns.len(),
        }
    }

    /// A column's product with a vector.
    #[inline]
    pub(crate) fn dot(&self, at: usize, y: &[f64]) -> f64 {
        match self {
            Self::Dense(entries, rows) => dot(&entries[at * rows..][..*rows], y),
            Self::Sparse(columns) => columns.dot(at, y),
        }
    }

    /// Its weighted sum of squares.
    pub(crate) fn square(&self, at: usize, weights: &[f64]) -> f64 {
        match self {
            Self::Dense(entries, rows) => sum([&entries[at * rows..][..*rows], weights], |[a, w]| w * a * a),
            Self::Sparse(columns) => columns.row(at).map(|(row, a)| weights[row] * a * a).sum(),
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
            (Self::Sparse(columns), None) => columns.add_row(out, factor, at),
            (Self::Sparse(columns), Some(weights)) => {
                columns.row(at).for_each(|(row, a)| out[row] += factor * weights[row] * a);
            }
        }
    }

    /// About how many passes over the columns take as long as their Gram matrix does.
    pub(crate) fn gram_passes(&self, rows: usize) -> usize {
        match self {
            Self::Dense(entries, rows) => entries.len() / rows / BLOCKED_SPEED,
            Self::Sparse(columns) => {
                SCATTERED * self.entries() / rows + columns.dims().0.pow(2) / self.entries().max(1)
            }
        }
    }

    /// The same for a factorisation of this side.
    pub(crate) fn factorisation_passes(&self, side: usize) -> usize {
        (side as f64).powi(3) as usize / (3 * BLOCKED_SPEED * self.entries().max(1))
    }

    /// `Aᵀ diag(weights) A`.
    pub(crate) fn gram(&self, weights: &[f64]) -> Vec<f64> {
        match self {
            Self::Dense(entries, rows) => gram(View::new(entries, *rows).t(), weights),
            Self::Sparse(columns) => {
                let (size, rows) = (columns.dims().0, columns.columns(&Vec::from_iter(0..weights.len())));
                let mut square = vec![0.0; size * size];
                for (at, out) in square.chunks_exact_mut(size).enumerate() {
                    columns.row(at).for_each(|(row, value)| rows.add_row(out, weights[row] * value, row));
                }
                square
            }
        }
    }
}
