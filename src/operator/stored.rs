//! The entries of a map that holds them.

use std::sync::Arc;

use argmin::core::Error;
use ndarray::{Array2, Axis};

use super::{Dense, LinearMap, Sparse};
use crate::linalg::sparse::SparseRows;

/// A matrix as it lies in memory, which the solver reads in place.
///
/// It comes from [`LinearMap::stored`](super::LinearMap::stored) of a [`Dense`] or a [`Sparse`]. A map of your own that
/// wraps one of those can pass it on.
#[derive(Clone, Copy, Debug)]
pub struct Stored<'a>(pub(crate) Layout<'a>);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Layout<'a> {
    Dense(&'a Dense),
    Sparse(&'a Sparse),
}

impl<'a> Stored<'a> {
    /// The entries that it holds.
    pub(crate) fn len(self) -> usize {
        match self.0 {
            Layout::Dense(dense) => dense.entries().len(),
            Layout::Sparse(sparse) => sparse.rows().len(),
        }
    }

    /// A copy of these columns, which are distinct.
    pub(crate) fn columns(self, chosen: &[usize]) -> Result<Arc<dyn LinearMap>, Error> {
        Ok(match self.0 {
            Layout::Dense(dense) => {
                let mut entries = Vec::with_capacity(dense.matrix().nrows() * chosen.len());
                dense.rows().for_each(|row| entries.extend(chosen.iter().map(|col| row[*col])));
                Arc::new(Dense::new(Array2::from_shape_vec((dense.matrix().nrows(), chosen.len()), entries)?)?)
            }
            Layout::Sparse(sparse) => {
                let rows = Vec::from_iter(0..sparse.rows().dims().0);
                Arc::new(Sparse::holding(sparse.rows().columns(chosen).columns(&rows)))
            }
        })
    }

    /// A copy of these rows.
    pub(crate) fn rows(self, chosen: &[usize]) -> Result<Arc<dyn LinearMap>, Error> {
        Ok(match self.0 {
            Layout::Dense(dense) => Arc::new(Dense::new(dense.matrix().select(Axis(0), chosen))?),
            Layout::Sparse(sparse) => {
                let row =
                    |(at, row): (usize, &usize)| sparse.rows().row(*row).map(move |(col, value)| (at, col, value));
                let triplets: Vec<_> = chosen.iter().enumerate().flat_map(row).collect();
                Arc::new(Sparse::holding(SparseRows::new(
                    chosen.len(),
                    self.squares().len(),
                    triplets.iter().copied(),
                )?))
            }
        })
    }

    /// The squared length of each column.
    pub(crate) fn squares(self) -> &'a [f64] {
        match self.0 {
            Layout::Dense(dense) => dense.squares(),
            Layout::Sparse(sparse) => sparse.squares(),
        }
    }
}
