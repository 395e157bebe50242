//! The method of multipliers, for penalties as for sets.
//!
//! Minimising with `e_λ P(Ax + λy)` and then moving `y` closes the gap at a moderate `λ`. Nothing guarantees that for a
//! nonconvex `P`, so `λ` falls whenever the gap does not, and rounds that get nowhere hand over to the paper's stages.

mod residuals;
mod step;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::incumbent::ROUND_GAP;
use super::report::{Phase, StageEnd};
use super::run::{End, Flow, Halt, Run};
use super::seed::Seed;
use super::stages::Stage;
use super::work::{Model, Work};
use super::{conclusion, inner};
use crate::linalg::vector::sum;
use crate::newton::{Damping, Metric};
use crate::problem::Smoothing;
use residuals::Residuals;
use step::Aim;

/// A round of so few steps has met no new pattern, so `λ` can fall at no cost, down to this size in the metric.
const FEW_STEPS: u64 = 2;
const CHEAP_LEVEL: f64 = 1e-5;

/// A round that ends flat with a relative residual above this has stalled, and a stiffer one would be no easier.
const STALLED: f64 = 1e-3;

/// The rounds in a row, at a `λ` that can fall no further, after which no gain means none to come.
const IDLE_ROUNDS: usize = 8;

/// A loss whose curvature has changed by this factor is measured again.
const DRIFT: f64 = 100.0;

/// A round of so many Newton steps ends, so that its metric and its constraints are looked at.
const LONG_ROUND: u64 = 200;

/// A gap that a round leaves above this share of the last may be one that cannot close.
const STANDING: f64 = 0.9;

/// The `λ` at which rounds begin from an earlier answer. Where its pattern stands, one or two steps then close the gaps.
const WARM_LEVEL: f64 = 1e-7;

/// The fewest and the most steps that they are given. The most is about what an interior path takes, and each run in which
/// they do not suffice halves it.
const PATIENCE: [u64; 2] = [4, 16];

/// After fewer rounds than this, the rows near a corner were sometimes too few to bound the problem.
const ROUGH_ROUNDS: usize = 3;

/// An iterate this many times the problem's size from the anchor may be on a ray, and at the second number is lost.
const RUNAWAY: f64 = 1e6;
const HORIZON: f64 = 1e30;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Rounds {
    pub(super) stage: Stage,
    aim: Aim,
    /// The steps of the rounds in a row that were cut short, which together count as one.
    cut_steps: u64,
    /// The error that the next round must halve.
    least_error: f64,
    /// Whether a level point leaves the best in place, whose exact structure is worth more than a gain within the slack.
    defers: bool,
    /// Whether the constraints alone have been tried.
    has_doubted: bool,
    /// The steps that are left to rounds from a warm start, before a cold run's method takes over.
    trial: Option<u64>,
    /// Whether `λ` has risen, and whether it has fallen again since.
    turns: (bool, bool),
    /// Whether they only make a rough solution.
    is_rough: bool,
}

/// Drops the shifts, and brings the iterate back into the domain of `P0`.
pub(super) fn leave(run: &mut Run<'_>) {
    run.work.descent.keep_domain(run.problem);
    for smoothing in &mut run.work.descent.smoothing {
        (smoothing.shift, smoothing.by_row) = Default::default();
    }
}

/// The place in the schedule that the iterate's smoothing has.
pub(super) fn stage_reached(run: &Run<'_>) -> usize {
    let Work { descent, model, .. } = &*run.work;
    descent.smoothing.first().map_or(0, |smoothing| run.settings.stage_at(smoothing.level / model.metric.unit(0)))
}

impl Rounds {
    /// From the iterate, with any multipliers that came with it, at this place in the schedule.
    pub(super) fn from_iterate(run: &mut Run<'_>, stage: usize) -> Self {
        let Work { descent, model: Model { metric, has_system, .. }, keeps_domain, .. } = run.work;
        let relaxes = *has_system && !*keeps_domain;
        let blocks = if relaxes { run.problem.smoothable().count() } else { run.problem.terms().len() };
        descent.smoothing.resize_with(blocks, Smoothing::default);
        for (index, smoothing) in descent.smoothing.iter_mut().enumerate() {
            let schedule = run.settings.schedule(index);
            let unit = if schedule.relative { 1.0 } else { metric.unit(index) };
            metric.smooth(index, schedule.at(stage) / unit, smoothing);
            run.incumbent.multipliers.get(index).iter().for_each(|y| smoothing.set_multipliers(&y.0));
        }
        (descent.current.kept, descent.current.outside) = (0.0, if relaxes { 0.0 } else { f64::INFINITY });
        let aim = Aim { gap: f64::MAX, ..Aim::default() };
        Self { stage: Stage::at(stage), aim, least_error: f64::MAX, ..Self::default() }
    }

    pub(super) fn from_seed(run: &mut Run<'_>, seed: Seed, defers: bool) -> Self {
        let mut rounds = Self { defers, ..Self::from_iterate(run, 0) };
        run.work.descent.current.x = seed.x;
        run.work.descent.smoothing.iter_mut().zip(seed.smoothing).for_each(|(smoothing, own)| *smoothing = own);
        rounds.stage.index = stage_reached(run);
        rounds
    }

    /// From an earlier answer, for as many steps as a cold start would take.
    pub(super) fn warm(run: &mut Run<'_>) -> Self {
        let mut rounds = Self::from_iterate(run, run.settings.stage_at(WARM_LEVEL));
        rounds.trial = Some(run.incumbent.patience.unwrap_or(PATIENCE[1]));
        rounds.stage.pace.damping.is_bold = run.structure.has_corners
            && run.work.model.metric.is_curved_throughout
            && run.problem.smoothable().all(|block| block.prox.is_set());
        rounds
    }

    pub(super) fn rough(run: &mut Run<'_>) -> Self {
        Self { is_rough: true, ..Self::from_iterate(run, 0) }
    }

    /// The first refusal may only have lacked the answer's multipliers.
    pub(super) fn after_refusal(run: &mut Run<'_>, seed: Seed, refusals: usize) -> Self {
        let mut rounds = Self::from_seed(run, seed, refusals == 1);
        rounds.stage.pace.damping = Damping::DEEP;
        rounds
    }

    pub(super) fn step(&mut self, run: &mut Run<'_>) -> Result<Flow, Error> {
        if !self.stage.is_open {
            self.aim.idle_steps = 0;
            return self.stage.open(run, Phase::Multipliers);
        } else if let Some(end) = self.stage.ending {
            self.stage.close(run.work)?;
            return self.end(run, end);
        } else if self.trial == Some(0) {
            run.incumbent.patience = Some((run.incumbent.patience.unwrap_or(PATIENCE[1]) / 2).max(PATIENCE[0]));
            run.log.entry().end = Some(StageEnd::StepLimit);
            return Ok(Flow::Done(End::Descended(Halt::Settled)));
        } else if let Some(flow) = self.follow_runaway(run)? {
            return Ok(flow);
        }
        let outcome = if run.work.model.has_system && run.work.descent.kept(run.problem).is_none() {
            let (step, end) = self.aim.step(run, &mut self.stage)?;
            (step, end.or((run.log.entry().steps + 1 >= LONG_ROUND).then_some(StageEnd::Flat)))
        } else {
            inner::step(run, self.stage.fraction(run, self.aim.done), self.stage.is_tight, &mut self.stage.pace)?
        };
        self.trial = self.trial.map(|left| left - 1);
        Ok(self.stage.stepped(run, outcome))
    }

    /// What becomes of an iterate that has run far from the anchor, unless it may go on.
    fn follow_runaway(&mut self, run: &mut Run<'_>) -> Result<Option<Flow>, Error> {
        let (x, Model { anchor, metric, has_system, .. }) = (&run.work.descent.current.x, &run.work.model);
        let squares = || sum([x, anchor, &metric.columns], |[x, from, column]| (x - from) * (x - from) * column);
        let travelled = if *has_system { (squares() / x.len() as f64).sqrt() / metric.size } else { 0.0 };
        if travelled <= RUNAWAY {
            return Ok(None);
        }
        let (anchor, way) = (anchor.clone(), x.iter().zip(anchor).map(|(x, from)| x - from).collect::<Vec<_>>());
        let flat = run.work.model.newton(run.problem)?.flat_part(&run.work.descent, &way)?;
        for ray in [flat, way] {
            if let Some(end) = conclusion::refute(run, &anchor, ray)? {
                return Ok(Some(Flow::Done(end)));
            }
        }
        if travelled <= HORIZON {
            return Ok(None);
        }
        // A nonconvex `F_λ` can be unbounded where the problem is not, until its envelopes are stiff enough.
        let Work { descent, model, .. } = run.work;
        descent.current.x.clone_from(&model.anchor);
        descent.current.envelopes.clear();
        descent.smoothing.iter_mut().for_each(|smoothing| smoothing.rescale(run.settings.smoothing.ratio));
        (self.stage.index, self.stage.is_open) = (self.stage.index + 1, false);
        if run.structure.is_convex || descent.smoothing.is_empty() || self.stage.index >= run.settings.stages {
            descent.current.outside = f64::INFINITY;
            return Ok(Some(Flow::Done(End::Descended(Halt::Settled))));
        }
        Ok(Some(Flow::Lap))
    }

    /// Measures the round's point, and then moves the multipliers and perhaps `λ`.
    fn end(&mut self, run: &mut Run<'_>, end: StageEnd) -> Result<Flow, Error> {
        let Run { settings, problem, .. } = *run;
        let steps = run.log.entry().steps + 1;
        let remeasured = remeasure(run)?;
        let measured = Residuals::measure(run, self.aim.gap, self.stage.pace.damping.is_deep())?;
        let is_doubtful = measured.gap > STANDING * self.aim.gap || steps >= LONG_ROUND;
        let has_none = !measured.assessment.feasible && run.incumbent.feasible().is_none();
        let may_conflict = has_none && !problem.smoothable().any(|block| block.is_nonconvex_set());
        if is_doubtful && may_conflict && self.trial.is_none() && !std::mem::replace(&mut self.has_doubted, true) {
            if let Some(end) = conclusion::meet_constraints(run, &run.work.model.anchor.clone())? {
                return Ok(Flow::Done(end));
            }
        }
        self.offer(run, &measured, end)?;
        if (measured.is_solved && remeasured.is_none()) || (self.is_rough && self.aim.done + 1 >= ROUGH_ROUNDS) {
            run.incumbent.patience = run.incumbent.patience.filter(|_| self.trial.is_none());
            return Ok(Flow::Done(End::Descended(Halt::Settled)));
        }

        let stage = self.stage.index;
        let is_noisy = measured.is_closed && end == StageEnd::Flat;
        let is_cheap = steps <= FEW_STEPS && settings.smoothing.at(stage + 1) >= CHEAP_LEVEL;
        let has_stalled = end == StageEnd::Flat && measured.stationarity > STALLED;
        let falls =
            (measured.is_slow || is_cheap) && !measured.is_closed && !has_stalled && stage + 1 < settings.stages;
        let is_idle = !falls && measured.error > 0.5 * self.least_error;
        // Between a `λ` that is too stiff and one that loses a nonconvex minimum, the rounds would swing for ever.
        let swings = is_noisy && is_idle && self.turns.1 && !run.structure.is_convex;
        self.turns = (self.turns.0 || is_noisy, self.turns.1 || (self.turns.0 && falls));
        (self.aim.done, self.aim.idle_rounds) = (self.aim.done + 1, if is_idle { self.aim.idle_rounds + 1 } else { 0 });
        (self.aim.gap, self.least_error) =
            (measured.gap, if is_idle { self.least_error } else { self.least_error.min(measured.error) });
        (self.aim.force, self.aim.slack, self.stage.is_tight) = (measured.force, measured.slack, measured.is_closed);
        self.cut_steps = if steps >= LONG_ROUND && end != StageEnd::Tolerance { self.cut_steps + steps } else { 0 };
        if self.cut_steps > 0 && run.work.model.has_system && !run.work.model.newton(problem)?.system.knows_maps() {
            self.stage.pace.damping = Damping::DEEP;
        }
        // Rounds that crawl above a local minimum which is already known are not worth more of their steps.
        let objective = measured.assessment.objective();
        let is_behind = !run.structure.is_convex && run.incumbent.solved.is_some_and(|(least, _)| least < objective);
        if self.aim.done >= settings.multiplier_rounds
            || end == StageEnd::StepLimit
            || self.cut_steps >= settings.stage_steps
        {
            return Ok(Flow::Done(End::Descended(Halt::Limit)));
        } else if self.aim.idle_rounds >= IDLE_ROUNDS || swings || (self.cut_steps > 0 && is_behind) {
            return Ok(Flow::Done(End::Descended(Halt::Settled)));
        }

        // A noisy round has only the rounding of its gaps, divided by λ, left of its residual.
        self.stage.index = if is_noisy { stage.saturating_sub(1) } else { stage + usize::from(falls) };
        let Work { descent, model, keeps_domain, .. } = run.work;
        descent.move_multipliers();
        for (index, smoothing) in descent.smoothing.iter_mut().enumerate() {
            smoothing.rescale(settings.schedule(index).at(self.stage.index) / settings.schedule(index).at(stage));
        }
        if *keeps_domain {
            descent.keep_domain(problem);
        }
        if let Some(new) = remeasured {
            rebase(&mut descent.smoothing, &model.metric, &new.metric);
            (*model, self.aim.gap, self.least_error, self.aim.force) = (new, f64::MAX, f64::MAX, 0.0);
        }
        Ok(Flow::Lap)
    }

    /// Offers the round's point, and its multipliers unless those of a better solution are known.
    fn offer(&self, run: &mut Run<'_>, measured: &Residuals, end: StageEnd) -> Result<(), Error> {
        let mut assessment =
            if run.settings.exact_iterates { run.assess_iterate()? } else { measured.assessment.clone() };
        let (objective, incumbent) = (assessment.objective(), &mut *run.incumbent);
        if !objective.is_finite() {
            return Ok(());
        }
        assessment.feasible &= measured.is_closed || measured.widest <= ROUND_GAP;
        if measured.is_solved {
            assessment.limit_charge(measured.slack);
        }
        let is_best_solution = measured.is_solved && incumbent.solved.is_none_or(|(least, _)| objective <= least);
        if is_best_solution || incumbent.solved.is_none() {
            incumbent.keep_multipliers(run.work.descent.multipliers());
            incumbent.solved = is_best_solution.then_some((objective, measured.slack));
        }
        let is_level = incumbent.feasible().is_some_and(|best| {
            assessment.charged(&incumbent.pulls) >= best.assessment.charged(&incumbent.pulls) - measured.slack
        });
        if self.defers && is_level && run.settings.refine {
            run.log.note(&assessment, Some(end));
        } else if run.offer(assessment, Some(end))? && !run.incumbent.is_solved() {
            run.incumbent.keep_multipliers(run.work.descent.multipliers());
        }
        Ok(())
    }
}

/// A new model at the iterate, if the loss's curvature has drifted from the old one.
fn remeasure(run: &mut Run<'_>) -> Result<Option<Model>, Error> {
    let (Work { descent, scales, model, .. }, problem) = (&mut *run.work, run.problem);
    let drift = match model.has_system {
        true => model.newton(problem).and_then(|own| own.system.drift(problem, &descent.current.x, own.metric))?,
        false => scales.lipschitz / model.metric.columns[0],
    };
    let has_drifted = !(1.0 / DRIFT..DRIFT).contains(&drift);
    has_drifted
        .then(|| Model::measure(problem, &descent.current.x, scales, (run.settings.acceleration, None)))
        .transpose()
}

/// Gives each `λ` the same size in a new metric that it had in the old, and keeps the multipliers.
fn rebase(smoothing: &mut [Smoothing], old: &Metric, new: &Metric) {
    for (index, smoothing) in smoothing.iter_mut().enumerate() {
        let mut multipliers = std::mem::take(&mut smoothing.shift);
        smoothing.divide(&mut multipliers);
        new.smooth(index, smoothing.level / old.unit(index), smoothing);
        smoothing.set_multipliers(&multipliers);
    }
}
