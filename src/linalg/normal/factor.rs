//! The choice among the ways to solve with a [`Normal`] matrix, by their cost.

use super::Normal;
use super::parts::{Parts, Scratch};
use super::solvers::{Dense, LinearSolver, LowRank, Sparse};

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
        let solvers: [&'static dyn LinearSolver; 3] = [&Dense, &LowRank, &Sparse];
        let priced = solvers.into_iter().filter_map(|solver| Some((solver.cost(&self.parts, matrix)?, solver)));
        self.solver = priced.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, solver)| solver);
        self.solver().factorise(&mut self.parts, matrix)
    }

    /// Whether a solve needs no conjugate gradients after it.
    pub(crate) fn is_exact(&self) -> bool {
        self.parts.exact
    }

    /// Whether a solve is with the matrix itself, but for the digits that its solver loses.
    pub(crate) fn is_whole(&self) -> bool {
        self.parts.whole
    }

    /// Replaces `x` by its solution with the `matrix` that was last factorised.
    pub(crate) fn solve(&self, matrix: &Normal, x: &mut [f64], scratch: &mut Scratch) {
        self.solver().solve(&self.parts, matrix, x, scratch);
    }
}
