use argmin::core::Error;

use super::{Kind, check_cap, cone, matrix_set};
use crate::Memory;
use crate::linalg::dense::symmetrise;
use crate::linalg::partial::Subspace;
use crate::prox::outline::{self, Outline};
use crate::prox::{Prox, ProxJacobian, diagonal_of_cube};

/// Symmetric positive semidefinite matrices, whose rank may be limited and whose eigenvalues may be capped.
///
/// It is convex without a limit on the rank. The projection keeps the largest positive eigenvalues of the symmetric
/// part, and is exactly symmetric. Where they tie at the cut, it keeps one of the tied subspaces: the same one for the
/// same input and memory.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Semidefinite {
    rank: usize,
    rows: usize,
    cols: usize,
    cap: f64,
}

impl Semidefinite {
    /// The whole cone of `size` x `size` matrices.
    pub fn new(size: usize) -> Self {
        Self { rank: size, rows: size, cols: size, cap: f64::INFINITY }
    }

    /// The largest rank allowed.
    #[must_use]
    pub fn with_rank(self, rank: usize) -> Self {
        Self { rank: rank.min(self.rows), ..self }
    }

    /// The largest eigenvalue allowed: the paper's `τ`. An infinite cap is none.
    ///
    /// # Errors
    /// Unless `cap` is at least 0.
    pub fn with_cap(self, cap: f64) -> Result<Self, Error> {
        Ok(Self { cap: check_cap(cap)?, ..self })
    }

    fn project(&self, v: &[f64], out: &mut [f64], memory: &mut Memory) -> Result<(), Error> {
        out.copy_from_slice(v);
        symmetrise(out, self.cols);
        let subspace = memory.get::<Subspace>()?;
        if self.rank == self.cols && self.cap == f64::INFINITY {
            return subspace.take_positive_part(out, self.cols);
        }
        subspace.eigen(out, self.cols, self.rank, 0.0)?.expand(self.cols, |value| value.min(self.cap), out);
        Ok(())
    }

    fn differentiate(&self, v: &[f64], nearest: &[f64], out: &mut ProxJacobian) -> Result<(), Error> {
        let is_held = nearest.iter().all(|entry| *entry == 0.0);
        if is_held { Ok(()) } else { cone::write(v, self.cols, (self.rank, self.cap), out) }
    }
}

impl Prox for Semidefinite {
    matrix_set!();

    fn outline(&self, len: usize) -> Option<Outline<'_>> {
        Some(Outline::new(outline::Kind::Semidefinite(self.rows, self.rank), len).capped(self.cap))
    }

    fn is_convex(&self) -> Option<bool> {
        Some(self.rank == 0 || self.rank == self.rows)
    }

    fn diameter(&self, _: usize) -> Option<f64> {
        // The eigenvalues of a difference lie within the cap on either side.
        diagonal_of_cube(self.cap, self.rows.min(2 * self.rank))
    }

    fn parameters(&self) -> Option<Vec<f64>> {
        Kind::Semidefinite.parameters((self.rows, self.cols), self.rank, self.cap)
    }
}
