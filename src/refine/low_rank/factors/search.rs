//! The course of the refinement on factors: descents, a growing rank, multiplier updates, a last push onto the held entries, restarts.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::growth::{Growth, grow};
use super::held::Held;
use super::lines::Lines;
use super::mend::mend;
use super::start::factorise;
use super::surface::{Buffers, Form, Layout, Surface};
use super::{Factors, Role};
use crate::linalg::dense::symmetrise;
use crate::linalg::random::Random;
use crate::linalg::vector::{norm, sized};
use crate::loss::Loss;
use crate::problem::Hessian;
use crate::refine::lbfgs::Lbfgs;
use crate::refine::low_rank::{PROVEN_TOLERANCE, restarts};
use crate::refine::{Context, Progress};

/// A descent ends when steps gain less than this fraction of the value.
const TOLERANCE: f64 = 1e-10;

/// A value below this fraction of the matrix's squared norm, in units of the curvature, is an exact fit.
const ROUNDING: f64 = 1e-27;

/// The most steps in one iteration of the solver, in one descent between multiplier updates, and from one start.
const BATCH: usize = 40;
const ROUND_STEPS: usize = 400;
const MOST_STEPS: usize = 20_000;

/// The first batches are shorter, so that the preconditioner is refitted soon while the factors still move far.
const FIRST_BATCH: usize = BATCH / 4;

/// The relative violation from which the held entries are pursued alone, and the most multiplier updates before that.
const CLOSE: f64 = 1e-8;
const ROUNDS: usize = 60;

/// An attempt has met the held entries if its relative violation is within the solver's default tolerance.
const MET: f64 = 1e-6;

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
const FIRST_STIFFNESS: f64 = 10.0;
const MOST_STIFFNESS: f64 = 1e9;

/// A round that leaves more than this fraction of the violation multiplies the stiffness by the first factor, or by the
/// second for movable zeros, which settle better under a gentle rise.
const SLOW_RATIO: f64 = 0.25;
const GROWTH: f64 = 4.0;
const MOVABLE_GROWTH: f64 = 2.0;

/// The first proposal comes after so many steps, and each later one after so many times those of the last.
const FIRST_PROPOSAL: usize = 4 * BATCH;
const PROPOSAL_GROWTH: usize = 3;

/// A step's cost in multiplications beside its products: for each entry of the matrix, for each of the factors, and
/// fixed, which is most of it on a small matrix.
const ENTRY_COST: f64 = 4.0;
const FACTOR_COST: f64 = 100.0;
const STEP_COST: f64 = 2e4;

/// An entry of any loss but a distance counts for about an exponential.
const LOSS_COST: f64 = 40.0;

/// Restarts that also choose zeros gain more, and get this many times the budget.
const MOVABLE_BUDGET: f64 = 5.0;

/// Some choice of zeros can always be met, so an attempt that missed its own is repeated this often at any price.
const REPEATS: usize = 3;

/// Losses that differ by this fraction of the matrix's squared norm, in units of the curvature, are both exact fits.
const NOISE: f64 = 1e-24;

/// Gives a symmetric matrix that is semidefinite its unit diagonal, and its `fixed` entries if it misses them only by
/// rounding. A larger change would leave it indefinite.
pub(in crate::refine::low_rank) fn finish_correlation(
    x: &mut [f64],
    size: usize,
    fixed: impl Iterator<Item = (usize, f64)> + Clone,
) {
    /// The rounding error of an entry of a product.
    const ENTRY_ROUNDING: f64 = 1e-14;
    let miss = fixed.clone().map(|(index, value)| (x[index] - value).powi(2)).sum::<f64>().sqrt();
    if miss <= ENTRY_ROUNDING * size as f64 {
        fixed.for_each(|(index, value)| x[index] = value);
    }
    x.iter_mut().step_by(size + 1).for_each(|entry| *entry = 1.0);
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Search {
    attempt: Attempt,
    #[serde(deserialize_with = "Held::read")]
    held: Held,
    curvature: f64,
    lines: Lines,
    random: Random,
    /// The best attempt that ended on the held entries: its loss, its factors, and whether it converged.
    best: Option<(f64, Vec<f64>, bool)>,
    /// The multipliers of its held entries.
    pulls: Vec<(usize, f64)>,
    restarts: usize,
    steps: usize,
    #[serde(skip)]
    buffers: Buffers,
}

/// The descent from one start.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Attempt {
    #[serde(with = "crate::floats")]
    z: Vec<f64>,
    lbfgs: Lbfgs,
    value: Option<f64>,
    steps: usize,
    round_steps: usize,
    rounds: usize,
    /// The relative violation after the last round.
    violation: f64,
    /// Whether only the held entries count now, and if so whether the descent before that had converged.
    restoring: Option<bool>,
    /// The multipliers that the held entries had then.
    pulls: Vec<(usize, f64)>,
    /// The step count at which the next proposal is due.
    due: usize,
    /// Whether the rank is still rising, so that each descent is brief.
    is_growing: bool,
}

impl Search {
    pub(super) fn new(context: &Context<'_>, layout: Layout<'_>, factors: &Factors, x: &[f64]) -> Result<Self, Error> {
        let mut search = Self { random: Random::new(context.seed()), ..Self::default() };
        let Self { attempt, held, curvature, random, buffers, .. } = &mut search;
        *curvature = Hessian::default().largest(context.problem, x)?.unwrap_or(1.0);
        *held = Held::new(&factors.entries, (x, layout.cols), true, &mut buffers.x)?;
        held.set_stiffness(FIRST_STIFFNESS * *curvature);
        let z = factorise((context, factors.role), layout, x, held, random)?;
        let is_growing = layout.rank(&z) < layout.most;
        *attempt = Attempt { z, due: FIRST_PROPOSAL, is_growing, ..Attempt::default() };
        Ok(search)
    }

    /// Writes the matrix of the present factors.
    pub(super) fn write(&self, layout: Layout<'_>, x: &mut [f64]) {
        layout.expand(&self.attempt.z, x);
        if layout.form != Form::Product {
            symmetrise(x, layout.cols);
        }
        if layout.form == Form::Correlation {
            x.iter_mut().for_each(|entry| *entry = entry.clamp(-1.0, 1.0));
            finish_correlation(x, layout.cols, self.held.entries());
        } else {
            self.held.impose(x);
        }
    }

    /// The held entries of the best attempt, each with its multiplier.
    pub(super) fn pulls(&self) -> &[(usize, f64)] {
        if self.best.is_some() { &self.pulls } else { &self.attempt.pulls }
    }

    /// Writes the present factors after a quick move onto the held entries.
    pub(super) fn finish_early(&mut self, layout: Layout<'_>, x: &mut [f64]) {
        if layout.form == Form::Product {
            mend(layout, &self.held, &mut self.attempt.z);
        }
        self.write(layout, x);
    }

    pub(super) fn step(
        &mut self,
        context: &Context<'_>,
        layout: Layout<'_>,
        factors: &Factors,
        x: &mut [f64],
    ) -> Result<Progress, Error> {
        let Self { attempt, held, lines, random, buffers, .. } = self;
        let problem = context.problem;
        if let Some(distance) = problem.as_distance().filter(|_| layout.form == Form::Correlation && layout.most == 1) {
            super::signs::flip(&mut attempt.z, distance, held);
        }
        let loss = attempt.restoring.is_none().then_some((problem, &*x));
        let value = match attempt.value {
            Some(value) => value,
            None => Surface::new(layout, loss, (lines, self.curvature), held, buffers).value(&mut attempt.z.clone())?,
        };
        if !value.is_finite() {
            // The loss is not defined at so low a rank.
            return Ok(Progress::Stopped);
        } else if loss.is_some() && problem.as_distance().is_none() {
            layout.expand(&attempt.z, sized(&mut buffers.x, x.len()));
            lines.measure(problem, (&buffers.x, layout.cols), random)?;
        }
        let mut surface = Surface::new(layout, loss, (lines, self.curvature), held, buffers);
        surface.prepare(&attempt.z, value, lines)?;
        // Early rounds need not be exact.
        let tolerance = match attempt.restoring {
            Some(_) => RESTORING_TOLERANCE,
            None if held.is_empty() && factors.role == Role::Trial => PROVEN_TOLERANCE,
            None if held.is_empty() => TOLERANCE,
            None => (FIRST_TOLERANCE / TIGHTENING.powi(attempt.rounds as i32)).max(LAST_TOLERANCE),
        };
        let floor = ROUNDING * self.curvature * surface.energy;
        let steps = if attempt.is_growing { FIRST_BATCH } else { (attempt.steps + FIRST_BATCH).min(BATCH) };
        let batch = attempt.lbfgs.descend(&mut surface, &mut attempt.z, steps, (tolerance, floor))?;
        attempt.value = Some(batch.value);
        attempt.steps += batch.steps;
        attempt.round_steps += batch.steps;
        self.steps += batch.steps;

        let spent = attempt.steps >= MOST_STEPS;
        let has_room = layout.rank(&attempt.z) < layout.most || norm(&attempt.z) == 0.0;
        if has_room && (attempt.is_growing || batch.converged) && loss.is_some() && !spent {
            let (least, columns) = ((tolerance * batch.value.abs()).max(floor), attempt.z.len());
            let growth = grow(&mut surface, &mut attempt.z, (batch.value, least), self.curvature)?;
            let is_full = layout.rank(&attempt.z) == layout.most;
            attempt.is_growing = growth == Growth::Grown && !is_full;
            if growth == Growth::Endless || (is_full && factors.role == Role::Trial) {
                return Ok(Progress::Stopped);
            } else if growth != Growth::Whole || attempt.z.len() != columns {
                (attempt.value, attempt.lbfgs) = (None, Lbfgs::default());
                return Ok(Progress::Working);
            }
        }
        if batch.converged && layout.form == Form::Product && factors.role == Role::Alone {
            let mut fit = layout.unpack(&attempt.z);
            fit.fill_unseen(|side, line| surface.is_seen(side, line) || loss.is_none());
            attempt.z = layout.pack(fit);
        }
        if held.is_empty() && !batch.converged && !spent {
            if attempt.steps < attempt.due || self.best.is_some() {
                return Ok(Progress::Working);
            }
            // A proposal costs as much as many steps, so they come at growing intervals.
            attempt.due = PROPOSAL_GROWTH * attempt.steps;
            self.write(layout, x);
            return Ok(Progress::Proposed);
        } else if held.is_empty() {
            return self.end_attempt(context, layout, factors, x, batch.converged);
        } else if !batch.converged && attempt.round_steps < ROUND_STEPS {
            return Ok(Progress::Working);
        }
        match self.end_round(layout, batch.converged, spent) {
            Some(converged) => self.end_attempt(context, layout, factors, x, converged),
            None => Ok(Progress::Working),
        }
    }

    /// The distance of the present factors from the held entries, as a fraction of the matrix's norm.
    fn violation(&mut self, layout: Layout<'_>) -> f64 {
        let x = sized(&mut self.buffers.x, layout.rows * layout.cols);
        layout.expand(&self.attempt.z, x);
        self.held.violation(x) / norm(x).max(f64::MIN_POSITIVE)
    }

    /// Prepares the next round, after one whose descent `settled` or ran out of steps. If there is none, says whether the
    /// attempt converged.
    fn end_round(&mut self, layout: Layout<'_>, settled: bool, spent: bool) -> Option<bool> {
        let violation = self.violation(layout);
        let Self { attempt, held, buffers, .. } = self;
        let ratio = violation / std::mem::replace(&mut attempt.violation, violation);
        if attempt.restoring.is_some() && (violation <= CLOSE || ratio > RESTORING_RATIO || spent) {
            return attempt.restoring;
        }
        (attempt.value, attempt.round_steps) = (None, 0);
        attempt.rounds += 1;
        let stiffens = attempt.restoring.is_none() && attempt.rounds > 1 && ratio > SLOW_RATIO && violation > CLOSE;
        let growth = if held.is_movable() { MOVABLE_GROWTH } else { GROWTH };
        if held.update((&mut buffers.x, layout.cols), if stiffens { growth } else { 1.0 }) || stiffens {
            attempt.lbfgs = Lbfgs::default();
        }
        let ends =
            (violation <= CLOSE && attempt.rounds >= LEAST_ROUNDS && settled) || attempt.rounds >= ROUNDS || spent;
        if attempt.restoring.is_none() && (ends || held.stiffness() > MOST_STIFFNESS * self.curvature) {
            (attempt.restoring, attempt.pulls, attempt.lbfgs) = (Some(settled), held.multipliers(), Lbfgs::default());
        }
        if attempt.restoring.is_some() {
            held.forget_multipliers();
        }
        None
    }

    /// Proposes the attempt if it is the best, and begins another if there is budget for one.
    fn end_attempt(
        &mut self,
        context: &Context<'_>,
        layout: Layout<'_>,
        factors: &Factors,
        x: &mut [f64],
        converged: bool,
    ) -> Result<Progress, Error> {
        let (Layout { rows, cols, most, form, .. }, rank) = (layout, layout.rank(&self.attempt.z));
        let entry = if context.loss().as_distance().is_some() { ENTRY_COST } else { LOSS_COST };
        let step = (rows * cols) as f64 * (rank as f64 + entry) + FACTOR_COST * self.attempt.z.len() as f64;
        let step = (step + STEP_COST) / if self.held.is_movable() { MOVABLE_BUDGET } else { 1.0 };
        let affordable = restarts::are_affordable(self.restarts + 1, step * self.steps.max(2 * BATCH) as f64);
        // Neither a full rank nor a plain distance with nothing held has a local minimum that is not global.
        let plain = context.loss().as_distance().is_some_and(|(_, weights)| weights.is_none());
        let convex = most == rows.min(cols) || (plain && form != Form::Correlation && self.held.is_empty());
        let met = self.held.is_empty() || self.violation(layout) <= MET;
        let unmet = !met && self.held.is_movable() && self.best.as_ref().is_none_or(|best| best.0 == f64::INFINITY);
        let again = factors.restarts && ((affordable && !convex) || (unmet && self.restarts < REPEATS));
        if !again && self.best.is_none() {
            self.write(layout, x);
            return Ok(if converged { Progress::Converged } else { Progress::Exhausted });
        }

        layout.expand(&self.attempt.z, sized(&mut self.buffers.x, x.len()));
        let loss = if met { context.problem.value(&self.buffers.x)? } else { f64::INFINITY };
        let noise = NOISE * self.curvature * norm(&self.buffers.x).powi(2);
        // An equal fit is not worth leaving the first for, whose free parts came from the solver's point.
        let improved = self.best.as_ref().is_none_or(|(best, ..)| restarts::improves(loss, best - noise));
        if improved {
            self.write(layout, x);
            (self.best, self.pulls) = (Some((loss, self.attempt.z.clone(), converged)), self.attempt.pulls.clone());
        }
        let Some((_, mut z, converged)) = self.best.clone() else { return Ok(Progress::Stopped) };
        if !again {
            return Ok(if converged { Progress::Converged } else { Progress::Exhausted });
        }
        self.restarts += 1;
        restarts::disturb(&mut z, self.restarts, &mut self.random);
        layout.retract(&mut z);
        layout.expand(&z, &mut self.buffers.x);
        self.held = Held::new(&factors.entries, (&self.buffers.x, cols), false, &mut Vec::new())?;
        self.held.set_stiffness(self.curvature * if self.held.is_movable() { 1.0 } else { FIRST_STIFFNESS });
        self.attempt = Attempt { z, ..Attempt::default() };
        Ok(if improved { Progress::Proposed } else { Progress::Working })
    }
}
