//! The entries of a map that holds them.

use super::{Dense, Sparse};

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

    /// The squared length of each column.
    pub(crate) fn squares(self) -> &'a [f64] {
        match self.0 {
            Layout::Dense(dense) => dense.squares(),
            Layout::Sparse(sparse) => sparse.squares(),
        }
    }
}
