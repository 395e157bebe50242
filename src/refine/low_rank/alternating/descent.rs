//! One fit of the seen cells at a given ridge.
//!
//! Begun at its full rank, a fit spends the weak directions of a graded spectrum on the sampling noise of the strong
//! ones, and stays there. So the rank grows from the residual, under a ridge that falls with it.

use std::sync::Arc;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::growth::leading_residual;
use super::sweep::{Projected, Sweep, smaller};
use crate::linalg::cells::Cells;
use crate::linalg::random::Random;
use crate::linalg::vector::{norm, scale};
use crate::refine::lbfgs::Lbfgs;
use crate::refine::low_rank::factorisation::{Factorisation, Ridge, worth_adding};

/// The steps in one iteration of the solver, and from one start.
const BATCH: usize = 5;
const MOST_STEPS: usize = 3000;

/// A round's steps: while the rank or the ridge is still changing, and then at first. Later rounds double, since the
/// balancing between them loses what L-BFGS has learnt.
const PASSING_ROUND: usize = 2;
const FIRST_ROUND: usize = 10;

/// Directions of the residual may be sampling noise, which only a ridge would remove again. With none, the rank grows by
/// one, and by one more for each so many that it has.
const GROWTH_SHARE: usize = 8;

/// A direction must exceed the ridge by this share to be worth adding.
const WORTHWHILE: f64 = 1e-3;

/// While the rank grows, the ridge is this fraction of the last direction added. Then it falls by the same factor in each
/// of so many rounds, before it goes to the one wanted.
const EASING: f64 = 0.1;
const EASING_ROUNDS: usize = 2;

/// The least ridge, as a fraction of the values' norm, and on an offset in cells. A line with too few cells then gets
/// its shortest solution, and nothing else changes by more than rounding.
const LEAST_RIDGE: f64 = 1e-13;

/// A residual or a singular value below this fraction of the values' norm is nothing.
const EXACT: f64 = 1e-11;

/// What is wanted of a fit.
#[derive(Clone, Copy)]
pub(super) struct Goal {
    pub(super) rank: usize,
    pub(super) ridge: Ridge,
    /// It ends when steps gain less than this fraction of the value.
    pub(super) tolerance: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Outcome {
    Converged,
    /// The cells are met to rounding.
    Exact,
    OutOfSteps,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Descent {
    pub(super) fit: Factorisation,
    pub(super) value: f64,
    pub(super) steps: usize,
    lbfgs: Lbfgs,
    /// The ridge on the factors while it is above the goal's, and the rounds for which it may still be.
    eased: f64,
    easing_rounds: usize,
    /// The steps left in this round, and those of the last one that could have ended the fit.
    left: usize,
    round: usize,
    /// Whether the last round converged at the goal's ridge.
    settled: bool,
    #[serde(skip)]
    last: Option<Arc<Sweep>>,
}

impl Descent {
    pub(super) fn new(fit: Factorisation) -> Self {
        Self { fit, ..Self::default() }
    }

    /// Some steps. After the last, says how the fit ended.
    pub(super) fn advance(&mut self, cells: &Cells, goal: Goal, random: &mut Random) -> Result<Option<Outcome>, Error> {
        let size = norm(cells.values()).max(f64::MIN_POSITIVE.sqrt());
        if self.left == 0 && !self.begin_round(cells, goal, size, random)? {
            return Ok(Some(Outcome::Converged));
        }
        let ridge = Ridge {
            factors: goal.ridge.factors.max(self.eased).max(LEAST_RIDGE * size),
            offsets: goal.ridge.offsets.max(LEAST_RIDGE),
        };
        let mut landscape = Projected { cells, fit: &self.fit, ridge, last: self.last.take() };
        let mut z = self.fit.sides[smaller(cells)].0.clone();
        let least_gain = (EXACT * size).powi(2);
        let batch = self.lbfgs.descend(&mut landscape, &mut z, self.left.min(BATCH), (goal.tolerance, least_gain))?;
        let sweep = landscape.at(&z)?;
        (self.fit, self.value) = (sweep.fit.clone(), sweep.value);
        self.left = if batch.converged { 0 } else { self.left - batch.steps };
        self.settled = batch.converged && self.eased <= goal.ridge.factors;
        self.steps += batch.steps;
        let is_exact = self.last.insert(sweep).squared_error <= least_gain;
        Ok(match (is_exact, self.steps >= MOST_STEPS) {
            (true, _) => Some(Outcome::Exact),
            (false, true) => Some(Outcome::OutOfSteps),
            (false, false) => None,
        })
    }

    /// Balances the factors, and raises the rank or lowers the ridge. Says whether there is more to do.
    fn begin_round(&mut self, cells: &Cells, goal: Goal, size: f64, random: &mut Random) -> Result<bool, Error> {
        (self.lbfgs, self.last, self.left) = (Lbfgs::default(), None, PASSING_ROUND);
        // The residual says nothing until the fit is that of these cells and this goal.
        if self.steps == 0 && self.fit.width() > 0 {
            return Ok(true);
        }
        self.fit.balance(cells, goal.ridge, EXACT * size)?;
        if self.fit.rank < goal.rank && self.grow(cells, goal, random)? {
            return Ok(true);
        }
        self.easing_rounds = self.easing_rounds.saturating_sub(1);
        self.eased = if self.easing_rounds > 0 { EASING * self.eased } else { 0.0 };
        if self.eased <= goal.ridge.factors {
            self.round = (2 * self.round).max(FIRST_ROUND);
            self.left = self.round;
        }
        Ok(!self.settled)
    }

    /// Adds the strongest directions of the residual, if they are stronger than the ridge.
    fn grow(&mut self, cells: &Cells, goal: Goal, random: &mut Random) -> Result<bool, Error> {
        let (found, rank, kept) = (leading_residual(cells, &self.fit, random)?, self.fit.rank, smaller(cells));
        let most = if goal.ridge.factors > 0.0 { usize::MAX } else { 1 + rank / GROWTH_SHARE };
        let mut values = worth_adding(&found.values, goal.ridge.factors, most.min(goal.rank - rank));
        values.retain(|excess| *excess > WORTHWHILE * goal.ridge.factors);
        let Some(weakest) = values.last() else { return Ok(false) };
        (self.eased, self.easing_rounds) = (EASING * (weakest + goal.ridge.factors), EASING_ROUNDS + 1);

        // The seen cells show a singular value in proportion to their share of the matrix.
        let dim @ (rows, cols) = cells.dim();
        scale(&mut values, rows as f64 * cols as f64 / cells.values().len() as f64);
        self.fit.extend(dim, &values, [0, 1].map(|side| if side == kept { &found.vectors[..] } else { &[] }));
        Ok(true)
    }
}
