//! The descent from one start: steps, a growing rank, multiplier updates, and a last push onto the held entries.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::growth::{Growth, grow};
use super::held::Held;
use super::layout::{Form, Layout};
use super::search::Search;
use super::surface::Surface;
use super::{Factors, Role};
use crate::linalg::vector::{norm, sized};
use crate::loss::Loss;
use crate::refine::lbfgs::Lbfgs;
use crate::refine::low_rank::PROVEN_TOLERANCE;

/// A descent ends when steps gain less than this fraction of the value.
const TOLERANCE: f64 = 1e-10;

/// A value below this fraction of the matrix's squared norm, in units of the curvature, is an exact fit.
const ROUNDING: f64 = 1e-27;

/// The most steps in one iteration of the solver, in one descent between multiplier updates, and from one start.
pub(super) const BATCH: usize = 40;
const ROUND_STEPS: usize = 400;
const MOST_STEPS: usize = 20_000;

/// Where the general method stands by, so many steps have cost about what it would.
const TRIAL_STEPS: usize = 3000;

/// The first batches are shorter, so that the preconditioner is refitted soon while the factors still move far.
const FIRST_BATCH: usize = BATCH / 4;

/// The relative violation from which the held entries are pursued alone, and the most multiplier updates before that.
const CLOSE: f64 = 1e-8;
const ROUNDS: usize = 60;

/// The first round's tolerance. It falls by this factor in each round, down to the last's.
const FIRST_TOLERANCE: f64 = 1e-6;
const TIGHTENING: f64 = 10.0;
const LAST_TOLERANCE: f64 = 1e-13;

/// The rounds until that is the tolerance of a plain descent, before which none is the last.
const LEAST_ROUNDS: usize = 5;

/// While the held entries are pursued alone their misses vanish, so a step that gains less than this fraction is stuck,
/// and so is a round that leaves more than this fraction of the violation.
const RESTORING_TOLERANCE: f64 = 1e-3;
const RESTORING_RATIO: f64 = 0.95;

/// The stiffness of the held entries in units of the loss's curvature: at first, and where rounding hides the loss.
pub(super) const FIRST_STIFFNESS: f64 = 10.0;
const MOST_STIFFNESS: f64 = 1e9;

/// A round that leaves more than this fraction of the violation multiplies the stiffness by the first factor, or by the
/// second for movable zeros, which settle better under a gentle rise.
const SLOW_RATIO: f64 = 0.25;
const GROWTH: f64 = 4.0;
const MOVABLE_GROWTH: f64 = 2.0;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Attempt {
    #[serde(with = "crate::floats")]
    pub(super) z: Vec<f64>,
    lbfgs: Lbfgs,
    value: Option<f64>,
    pub(super) steps: usize,
    round_steps: usize,
    rounds: usize,
    /// The relative violation after the last round.
    violation: f64,
    /// Whether only the held entries count now, and if so whether the descent before that had converged.
    restoring: Option<bool>,
    /// What was held then, with its multipliers.
    pub(super) last_held: Held,
    /// The step count at which the next proposal is due.
    pub(super) due: usize,
    /// Whether the rank is still rising, so that each descent is brief.
    is_growing: bool,
}

pub(super) enum Outcome {
    Working,
    /// It says whether it converged.
    Ended(bool),
    /// No low rank will do: the loss is not defined there or falls without end, or the rank keeps growing.
    Abandoned,
}

impl Attempt {
    pub(super) fn new(layout: Layout<'_>, z: Vec<f64>) -> Self {
        Self { is_growing: layout.rank(&z) < layout.most, z, ..Self::default() }
    }

    /// The share of the value below which a step's gain ends the descent. Early rounds need not be exact.
    fn tolerance(&self, held: &Held, role: Role) -> f64 {
        match self.restoring {
            Some(_) => RESTORING_TOLERANCE,
            None if held.is_empty() && role == Role::Trial => PROVEN_TOLERANCE,
            None if held.is_empty() => TOLERANCE,
            None => (FIRST_TOLERANCE / TIGHTENING.powi(self.rounds as i32)).max(LAST_TOLERANCE),
        }
    }
}

impl Search {
    /// A batch of steps, and what follows if they end a descent. The loss is defined at `x`.
    pub(super) fn advance(&mut self, layout: Layout<'_>, factors: &Factors, x: &[f64]) -> Result<Outcome, Error> {
        let Self { attempt, held, lines, random, buffers, curvature, .. } = self;
        let (distance, known) = (layout.problem.as_distance(), attempt.restoring.is_none().then_some(x));
        if let Some(distance) = distance.filter(|_| layout.form == Form::Correlation && layout.most == 1) {
            super::signs::flip(&mut attempt.z, distance, held);
        }
        let value = match attempt.value {
            Some(value) => value,
            None => Surface::new(layout, known, (lines, *curvature), held, buffers).value(&mut attempt.z.clone())?,
        };
        if !value.is_finite() {
            return Ok(Outcome::Abandoned);
        } else if known.is_some() && distance.is_none() {
            layout.expand(&attempt.z, sized(&mut buffers.x, x.len()));
            lines.measure(layout.problem, (&buffers.x, layout.cols), random)?;
        }
        let mut surface = Surface::new(layout, known, (lines, *curvature), held, buffers);
        surface.prepare(&attempt.z, value, lines)?;
        let (tolerance, floor) = (attempt.tolerance(held, factors.role), ROUNDING * *curvature * surface.energy);
        let steps = if attempt.is_growing { FIRST_BATCH } else { (attempt.steps + FIRST_BATCH).min(BATCH) };
        let batch = attempt.lbfgs.descend(&mut surface, &mut attempt.z, steps, (tolerance, floor))?;
        attempt.value = Some(batch.value);
        attempt.steps += batch.steps;
        attempt.round_steps += batch.steps;
        self.steps += batch.steps;

        let is_trial = factors.role == Role::Trial;
        let spent = attempt.steps >= if is_trial || factors.beside.is_some() { TRIAL_STEPS } else { MOST_STEPS };
        let has_room = layout.rank(&attempt.z) < layout.most || norm(&attempt.z) == 0.0;
        if has_room && (attempt.is_growing || batch.converged) && known.is_some() && !spent {
            let (least, before) = ((tolerance * batch.value.abs()).max(floor), attempt.z.len());
            let growth = grow(&mut surface, &mut attempt.z, (batch.value, least), *curvature, is_trial)?;
            let is_full = layout.rank(&attempt.z) == layout.most;
            attempt.is_growing = growth == Growth::Grown && !is_full;
            if growth == Growth::Endless || (is_full && is_trial) {
                return Ok(Outcome::Abandoned);
            } else if growth == Growth::Grown || attempt.z.len() != before {
                (attempt.value, attempt.lbfgs) = (None, Lbfgs::default());
                return Ok(Outcome::Working);
            }
        }
        if batch.converged && known.is_some() && layout.form == Form::Product && factors.role == Role::Alone {
            let mut fit = layout.unpack(&attempt.z);
            fit.fill_unseen(|side, line| surface.is_seen(side, line));
            attempt.z = layout.pack(fit);
        }
        match held.is_empty() {
            true if batch.converged || spent => Ok(Outcome::Ended(batch.converged)),
            false if batch.converged || attempt.round_steps >= ROUND_STEPS => {
                Ok(self.end_round(layout, batch.converged, spent)?.map_or(Outcome::Working, Outcome::Ended))
            }
            _ => Ok(Outcome::Working),
        }
    }

    /// The distance of the present factors from what is held, as a fraction of the matrix's norm.
    pub(super) fn violation(&mut self, layout: Layout<'_>) -> Result<f64, Error> {
        let x = sized(&mut self.buffers.x, layout.rows * layout.cols);
        layout.expand(&self.attempt.z, x);
        let gap = self.held.sets.squared_gap(layout.problem, x)?.sqrt();
        Ok(self.held.violation(x).hypot(gap) / norm(x).max(f64::MIN_POSITIVE))
    }

    /// Prepares the next round, after one whose descent `settled` or ran out of steps. If there is none, says whether the
    /// attempt converged.
    fn end_round(&mut self, layout: Layout<'_>, settled: bool, spent: bool) -> Result<Option<bool>, Error> {
        let violation = self.violation(layout)?;
        let Self { attempt, held, buffers, .. } = self;
        let ratio = violation / std::mem::replace(&mut attempt.violation, violation);
        if attempt.restoring.is_some() && (violation <= CLOSE || ratio > RESTORING_RATIO || spent) {
            return Ok(attempt.restoring);
        }
        (attempt.value, attempt.round_steps) = (None, 0);
        attempt.rounds += 1;
        let stiffens = attempt.restoring.is_none() && attempt.rounds > 1 && ratio > SLOW_RATIO && violation > CLOSE;
        let growth = if held.is_movable() { MOVABLE_GROWTH } else { GROWTH };
        let growth = if stiffens { growth } else { 1.0 };
        held.sets.update(layout.problem, &buffers.x, growth)?;
        if held.update((&mut buffers.x, layout.cols), growth) || stiffens {
            attempt.lbfgs = Lbfgs::default();
        }
        let ends =
            (violation <= CLOSE && attempt.rounds >= LEAST_ROUNDS && settled) || attempt.rounds >= ROUNDS || spent;
        if attempt.restoring.is_none() && (ends || held.stiffness() > MOST_STIFFNESS * self.curvature) {
            (attempt.restoring, attempt.last_held, attempt.lbfgs) = (Some(settled), held.clone(), Lbfgs::default());
        }
        if attempt.restoring.is_some() && !held.sets.is_empty() {
            // A push would go past an inequality.
            return Ok(attempt.restoring);
        } else if attempt.restoring.is_some() {
            held.forget_multipliers();
        }
        Ok(None)
    }
}
