//! The course of the refinement on factors: descents, multiplier updates, a last push onto the held entries, restarts.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::Entries;
use super::held::Held;
use super::lbfgs::{Landscape, Lbfgs};
use super::start::{disturb, factorise};
use super::surface::{Buffers, Layout, Surface};
use crate::linalg::dense::symmetrise;
use crate::linalg::random::Random;
use crate::linalg::vector::{norm, sized};
use crate::loss::Loss;
use crate::problem::Hessian;
use crate::refine::{Context, Progress};

/// A descent ends when steps gain less than this fraction of the value.
const TOLERANCE: f64 = 1e-10;

/// A value below this fraction of the matrix's squared norm, in units of the curvature, is an exact fit.
const ROUNDING: f64 = 1e-27;

/// The most steps in one iteration of the solver, in one descent between multiplier updates, and from one start.
const BATCH: usize = 40;
const ROUND_STEPS: usize = 400;
const MOST_STEPS: usize = 20_000;

/// The relative violation from which the held entries are pursued alone, and the most multiplier updates before that.
const CLOSE: f64 = 1e-8;
const ROUNDS: usize = 60;

/// Restarts go on while all the work stays under this many multiplications, about a tenth of a second's worth, or five
/// times that where they also choose zeros.
const RESTART_BUDGET: f64 = 3e8;
const RESTARTS: usize = 48;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Search {
    attempt: Attempt,
    held: Held,
    curvature: f64,
    random: Random,
    /// The best attempt that ended on the held entries: its loss, its factors, and whether it converged.
    best: Option<(f64, Vec<f64>, bool)>,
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
    /// The step count at which the next proposal is due.
    due: usize,
}

impl Search {
    pub(super) fn new(context: &Context<'_>, layout: Layout, entries: &Entries, x: &[f64]) -> Result<Self, Error> {
        let mut search = Self { random: Random::new(context.seed()), ..Self::default() };
        let Self { attempt, held, curvature, random, buffers, .. } = &mut search;
        *curvature = Hessian::default().largest(context.problem, x)?.unwrap_or(1.0);
        *held = Held::new(entries, (x, layout.cols), true, &mut buffers.x)?;
        held.stiffness = 10.0 * *curvature;
        *attempt = Attempt { z: factorise(layout, x, held, random)?, due: 4 * BATCH, ..Attempt::default() };
        Ok(search)
    }

    /// Writes the matrix of the present factors.
    pub(super) fn write(&self, layout: Layout, x: &mut [f64]) {
        layout.expand(&self.attempt.z, x);
        if layout.correlation {
            symmetrise(x, layout.cols);
            x.iter_mut().for_each(|entry| *entry = entry.clamp(-1.0, 1.0));
        }
        // A larger change to a correlation would leave it indefinite.
        if !layout.correlation || self.held.violation(x) <= 1e-14 * layout.cols as f64 {
            self.held.impose(x);
        }
        if layout.correlation {
            x.iter_mut().step_by(layout.cols + 1).for_each(|entry| *entry = 1.0);
        }
    }

    pub(super) fn step(
        &mut self,
        context: &Context<'_>,
        layout: Layout,
        entries: &Entries,
        x: &mut [f64],
    ) -> Result<Progress, Error> {
        let Self { attempt, held, buffers, .. } = self;
        if let Some(distance) = context.loss().as_distance().filter(|_| layout.correlation && layout.rank == 1) {
            super::signs::flip(&mut attempt.z, distance, held);
        }
        let loss = attempt.restoring.is_none().then_some(context.loss());
        let mut surface = Surface::new(layout, loss, self.curvature, held, buffers);
        let value = match attempt.value {
            Some(value) => value,
            None => surface.evaluate(&mut attempt.z.clone(), &mut vec![0.0; attempt.z.len()])?,
        };
        if !value.is_finite() {
            return Err(Error::msg(format!("the loss or its gradient is {value} on the factors")));
        }
        surface.prepare(&attempt.z, value)?;
        // Early rounds need not be exact, and the preconditioner is refitted soon while the factors still move far.
        let tolerance = match attempt.restoring {
            Some(_) => 1e-3,
            None if held.is_empty() => TOLERANCE,
            None => TOLERANCE * 10f64.powi(4 - attempt.rounds.min(8) as i32).max(1e-3),
        };
        let floor = ROUNDING * self.curvature * surface.energy;
        let batch = attempt.lbfgs.descend(
            &mut surface,
            &mut attempt.z,
            (attempt.steps + BATCH / 4).min(BATCH),
            (tolerance, floor),
        )?;
        attempt.value = Some(batch.value);
        attempt.steps += batch.steps;
        attempt.round_steps += batch.steps;
        self.steps += batch.steps;

        let spent = attempt.steps >= MOST_STEPS;
        if held.is_empty() && !batch.converged && !spent {
            if attempt.steps < attempt.due || self.best.is_some() {
                return Ok(Progress::Working);
            }
            // A proposal costs as much as many steps, so they come at growing intervals.
            attempt.due = 3 * attempt.steps;
            self.write(layout, x);
            return Ok(Progress::Proposed);
        } else if held.is_empty() {
            return self.end_attempt(context, layout, entries, x, batch.converged);
        } else if !batch.converged && attempt.round_steps < ROUND_STEPS {
            return Ok(Progress::Working);
        }
        match self.end_round(layout, batch.converged, spent) {
            Some(converged) => self.end_attempt(context, layout, entries, x, converged),
            None => Ok(Progress::Working),
        }
    }

    /// The distance of the present factors from the held entries, as a fraction of the matrix's norm.
    fn violation(&mut self, layout: Layout) -> f64 {
        let x = sized(&mut self.buffers.x, layout.rows * layout.cols);
        layout.expand(&self.attempt.z, x);
        self.held.violation(x) / norm(x).max(f64::MIN_POSITIVE)
    }

    /// Prepares the next round, after one whose descent `settled` or ran out of steps. If there is none, says whether the
    /// attempt converged.
    fn end_round(&mut self, layout: Layout, settled: bool, spent: bool) -> Option<bool> {
        let violation = self.violation(layout);
        let Self { attempt, held, buffers, .. } = self;
        let ratio = violation / std::mem::replace(&mut attempt.violation, violation);
        if attempt.restoring.is_some() && (violation <= CLOSE || ratio > 0.95 || spent) {
            return attempt.restoring;
        }
        (attempt.value, attempt.round_steps) = (None, 0);
        attempt.rounds += 1;
        let stiffens = attempt.restoring.is_none() && attempt.rounds > 1 && ratio > 0.25 && violation > CLOSE;
        // Movable zeros settle better under a gentle rise.
        let growth = if held.is_movable() { 2.0 } else { 4.0 };
        if held.update((&mut buffers.x, layout.cols), if stiffens { growth } else { 1.0 }) || stiffens {
            attempt.lbfgs = Lbfgs::default();
        }
        let ends = (violation <= CLOSE && attempt.rounds > 4 && settled) || attempt.rounds >= ROUNDS || spent;
        if attempt.restoring.is_none() && (ends || held.stiffness > 1e9 * self.curvature) {
            (attempt.restoring, attempt.lbfgs) = (Some(settled), Lbfgs::default());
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
        layout: Layout,
        entries: &Entries,
        x: &mut [f64],
        converged: bool,
    ) -> Result<Progress, Error> {
        let Layout { rows, cols, rank, correlation } = layout;
        // Each step has a fixed cost too, which is most of it on a small matrix.
        let work = |steps: usize| {
            steps as f64 * (rows as f64 * cols as f64 * (rank as f64 + 4.0) + 100.0 * self.attempt.z.len() as f64 + 2e4)
        };
        let budget = if self.held.is_movable() { 5.0 * RESTART_BUDGET } else { RESTART_BUDGET };
        let affordable = work(self.steps + self.steps / (self.restarts + 1)) < budget && work(BATCH * 4) < budget;
        // Neither a full rank nor a plain distance with nothing held has a local minimum that is not global.
        let plain = context.loss().as_distance().is_some_and(|(_, weights)| weights.is_none());
        let convex = rank == rows.min(cols) || (plain && !correlation && self.held.is_empty());
        let met = self.held.is_empty() || self.violation(layout) <= 100.0 * CLOSE;
        // Some choice of zeros can always be met, so an attempt that missed its own is repeated at any price.
        let unmet = !met && self.held.is_movable() && self.best.as_ref().is_none_or(|best| best.0 == f64::INFINITY);
        let again = (affordable && self.restarts < RESTARTS && !convex) || (unmet && self.restarts < 3);
        if !again && self.best.is_none() {
            self.write(layout, x);
            return Ok(if converged { Progress::Converged } else { Progress::Exhausted });
        }

        layout.expand(&self.attempt.z, sized(&mut self.buffers.x, x.len()));
        let loss = if met { context.problem.value(&self.buffers.x)? } else { f64::INFINITY };
        let noise = 1e-24 * self.curvature * norm(&self.buffers.x).powi(2);
        // An equal fit is not worth leaving the first for, whose free parts came from the solver's point.
        let improved = self.best.as_ref().is_none_or(|(best, ..)| loss < best - 1e-8 * loss.abs() - noise);
        if improved {
            self.write(layout, x);
            self.best = Some((loss, self.attempt.z.clone(), converged));
        }
        let Some((_, mut z, converged)) = self.best.clone() else { return Ok(Progress::Stopped) };
        if !again {
            return Ok(if converged { Progress::Converged } else { Progress::Exhausted });
        }
        self.restarts += 1;
        disturb(layout, &mut z, [0.5, 1.0, 4.0][self.restarts % 3], &mut self.random);
        layout.expand(&z, &mut self.buffers.x);
        self.held = Held::new(entries, (&self.buffers.x, cols), false, &mut Vec::new())?;
        self.held.stiffness = self.curvature * if self.held.is_movable() { 1.0 } else { 10.0 };
        self.attempt = Attempt { z, ..Attempt::default() };
        Ok(if improved { Progress::Proposed } else { Progress::Working })
    }
}
