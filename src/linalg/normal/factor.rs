//! The choice among the ways to solve with a [`Normal`] matrix, by their cost.

use super::Normal;
use super::parts::{Parts, Scratch};
use super::solvers::{Dense, Diagonal, FEW_PRODUCTS, LinearSolver, LowRank, Sparse};

/// The multiplications in blocks that take as long as one entry does in a solve, which reads it twice.
const BLOCKED_SPEED: f64 = 40.0;

/// A sparse factor's columns are of uneven length, so their squares sum to this many times those of even ones.
const UNEVEN: f64 = 4.0;

/// A factorisation of the matrix, or of a close one that preconditions it.
#[derive(Debug, Default)]
pub(crate) struct Factor {
    solver: Option<&'static dyn LinearSolver>,
    parts: Parts,
}

impl Factor {
    fn solver(&self) -> &'static dyn LinearSolver {
        self.solver.unwrap_or(&Sparse)
    }

    /// Returns whether the matrix proved positive definite.
    pub(crate) fn factorise(&mut self, matrix: &Normal) -> bool {
        self.parts.analyse(matrix);
        let solvers: [&'static dyn LinearSolver; 4] = [&Dense, &LowRank, &Sparse, &Diagonal];
        let priced = solvers.into_iter().filter_map(|solver| Some((solver.cost(&self.parts, matrix)?, solver)));
        self.solver = priced.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, solver)| solver);
        self.solver().factorise(&mut self.parts, matrix)
    }

    /// About how many solves, with the products that go with them, take as long as the last factorisation did.
    pub(crate) fn cost_in_solves(&self, matrix: &Normal) -> f64 {
        let (size, fill) = (matrix.size() as f64, self.parts.fill.unwrap_or(0) as f64);
        let dense = Some(self.solver().cost(&self.parts, matrix)).filter(|_| matrix.has_dense()).flatten();
        let work = UNEVEN * fill * fill / size + dense.filter(|cost| *cost < f64::MAX).unwrap_or(0.0);
        let read = size
            + if self.parts.coupled { fill } else { 2.0 * FEW_PRODUCTS * matrix.values.len() as f64 }
            + (matrix.dense[0].len() + matrix.square.as_ref().map_or(0, |square| square.len())) as f64;
        work / (BLOCKED_SPEED * read)
    }

    /// Whether it has left a sparse matrix to conjugate gradients.
    pub(crate) fn is_diagonal(&self) -> bool {
        self.solver().is_diagonal()
    }

    /// Whether a solve needs no conjugate gradients after it.
    pub(crate) fn is_exact(&self) -> bool {
        self.parts.exact
    }

    /// Whether a solve is with the matrix itself, but for the digits that its solver loses.
    pub(crate) fn is_whole(&self) -> bool {
        self.parts.whole
    }

    /// Whether it would be, but for the unknowns that are pinned.
    pub(crate) fn is_pinning(&self) -> bool {
        self.solver().is_dense() && !self.parts.whole
    }

    /// Replaces `x` by its solution with the `matrix` that was last factorised.
    pub(crate) fn solve(&self, matrix: &Normal, x: &mut [f64], scratch: &mut Scratch) {
        self.solver().solve(&self.parts, matrix, x, scratch);
    }
}
