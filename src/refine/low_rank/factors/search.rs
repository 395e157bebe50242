//! The course of the search on factors: one attempt after another, and their proposals.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::Factors;
use super::attempt::{Attempt, BATCH, FIRST_STIFFNESS, Outcome};
use super::held::Held;
use super::layout::{Form, Layout, finish_correlation};
use super::lines::Lines;
use super::mend::mend;
use super::sets::Sets;
use super::start::factorise;
use super::surface::Buffers;
use crate::linalg::dense::symmetrise;
use crate::linalg::random::Random;
use crate::linalg::vector::{norm, sized};
use crate::loss::Loss;
use crate::problem::Hessian;
use crate::refine::low_rank::restarts;
use crate::refine::{Context, Progress};

/// An attempt has met the held entries if its relative violation is within the solver's default tolerance.
const MET: f64 = 1e-6;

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

/// A slope over a distance counts for this many times as much curvature. On semidefinite programmes a tenth of that took up
/// to twice the steps, and ten times that up to five times.
const STAND_IN: f64 = 10.0;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Search {
    pub(super) attempt: Attempt,
    #[serde(deserialize_with = "Held::read")]
    pub(super) held: Held,
    pub(super) curvature: f64,
    pub(super) lines: Lines,
    pub(super) random: Random,
    /// The best attempt that ended on the held entries: its loss, its factors, and whether it converged.
    best: Option<(f64, Vec<f64>, bool)>,
    /// What it held, with the multipliers.
    best_held: Held,
    restarts: usize,
    pub(super) steps: usize,
    #[serde(skip)]
    pub(super) buffers: Buffers,
}

/// For a loss with no curvature, one from its slope and the penalty's, and from how far `x` has to go.
fn stand_in(layout: Layout<'_>, held: &Held, x: &[f64]) -> Result<f64, Error> {
    let mut gradient = vec![0.0; x.len()];
    layout.problem.gradient_into(x, &mut gradient)?;
    let size = norm(x).max(held.violation(x)).max(held.sets.squared_gap(layout.problem, x)?.sqrt());
    let size = if size > 0.0 { size } else { (layout.rows as f64).sqrt() };
    let slope =
        norm(&gradient) / (layout.rows as f64).sqrt() + layout.penalty.map_or(0.0, |penalty| penalty.at(size) / size);
    Ok(Some(STAND_IN * slope / size).filter(|curvature| curvature.is_normal()).unwrap_or(1.0))
}

impl Search {
    pub(super) fn new(context: &Context<'_>, layout: Layout<'_>, factors: &Factors, x: &[f64]) -> Result<Self, Error> {
        let mut search = Self { random: Random::new(context.seed()), ..Self::default() };
        let Self { attempt, held, curvature, random, buffers, .. } = &mut search;
        *held = Held::new(&factors.entries, (x, layout.cols), true, &mut buffers.x)?;
        held.sets = factors.beside.map_or(Ok(Sets::default()), |spectrum| Sets::beside(context.problem, spectrum))?;
        *curvature = Hessian::default().largest(context.problem, x)?.map_or_else(|| stand_in(layout, held, x), Ok)?;
        held.set_stiffness(FIRST_STIFFNESS * *curvature);
        let z = factorise((context, factors.role), layout, x, held, random)?;
        *attempt = Attempt::new(layout, z);
        attempt.due = FIRST_PROPOSAL;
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

    /// What the best attempt held, with the multipliers.
    pub(super) fn pulls(&self) -> &Held {
        if self.best.is_some() { &self.best_held } else { &self.attempt.last_held }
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
        match self.advance(layout, factors, x)? {
            Outcome::Ended(converged) => self.end_attempt(context, layout, factors, x, converged),
            Outcome::Abandoned => Ok(Progress::Stopped),
            Outcome::Working
                if self.held.is_empty() && self.best.is_none() && self.attempt.steps >= self.attempt.due =>
            {
                // A proposal costs as much as many steps, so they come at growing intervals.
                self.attempt.due = PROPOSAL_GROWTH * self.attempt.steps;
                self.write(layout, x);
                Ok(Progress::Proposed)
            }
            Outcome::Working => Ok(Progress::Working),
        }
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
        let met = self.held.is_empty() || self.violation(layout)? <= MET;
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
            (self.best, self.best_held) =
                (Some((loss, self.attempt.z.clone(), converged)), self.attempt.last_held.clone());
        }
        let Some((_, mut z, converged)) = self.best.clone() else { return Ok(Progress::Stopped) };
        if !again {
            return Ok(if converged { Progress::Converged } else { Progress::Exhausted });
        }
        self.restarts += 1;
        restarts::disturb(&mut z, self.restarts, &mut self.random);
        layout.retract(&mut z);
        layout.expand(&z, &mut self.buffers.x);
        let sets = std::mem::take(&mut self.held.sets);
        self.held = Held::new(&factors.entries, (&self.buffers.x, cols), false, &mut Vec::new())?;
        self.held.sets = sets;
        self.held.forget_multipliers();
        self.held.set_stiffness(self.curvature * if self.held.is_movable() { 1.0 } else { FIRST_STIFFNESS });
        self.attempt = Attempt::new(layout, z);
        Ok(if improved { Progress::Proposed } else { Progress::Working })
    }
}
