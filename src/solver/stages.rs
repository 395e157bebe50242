//! The paper's Algorithm 1, one inner step at a time.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::inner::{self, Pace};
use super::report::{Phase, StageEnd};
use super::route::Source;
use super::run::{End, Flow, Halt, Run};
use super::stopping::StoppingRule;
use super::work::Work;
use crate::linalg::vector::{norm, sized};
use crate::problem::Step;

/// The gaps that end the stages by default: of the answer, and where a refinement on the structure will close the rest.
const GAP: f64 = 1e-9;
const GAP_BEFORE_REFINEMENT: f64 = 1e-5;

/// A point that rounding alone keeps outside the domain of `P0`, as a fraction of its length, is left where it is.
const ROUNDING: f64 = 1e-12;

/// Step 1 prefers the best point so far only if it is lower by this many roundings of the cost.
const MARGIN: f64 = 8.0;

/// One minimisation of `F_λ`: a stage of the paper's, or a round, whose envelopes are shifted by multipliers.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Stage {
    /// The paper's `t`: the place in the smoothing schedule.
    pub(super) index: usize,
    /// Whether Step 1 has been taken, and how the inner steps ended, until Step 3 has.
    pub(super) is_open: bool,
    pub(super) ending: Option<StageEnd>,
    /// Whether the tolerance has gone to its floor.
    pub(super) is_tight: bool,
    pub(super) pace: Pace,
}

impl Stage {
    /// The one at this place in the schedule.
    pub(super) fn at(index: usize) -> Self {
        Self { index, ..Self::default() }
    }

    /// The next piece of the paper's stages.
    pub(super) fn step(&mut self, run: &mut Run<'_>) -> Result<Flow, Error> {
        if !self.is_open {
            self.is_tight |= !run.structure.has_terms && run.structure.refinement == Source::None;
            set_levels(run, self.index);
            return self.open(run, Phase::Stage);
        }
        let Some(end) = self.ending else {
            let outcome = inner::step(run, self.fraction(run, 0), false, &mut self.pace)?;
            return Ok(self.stepped(run, outcome));
        };
        self.close(run.work)?;
        self.end(run, end)
    }

    /// Step 1: begin at the last point, or for a stage of the paper's at a feasible point if `F_λ` is lower there.
    pub(super) fn open(&mut self, run: &mut Run<'_>, phase: Phase) -> Result<Flow, Error> {
        let Run { settings, problem, .. } = *run;
        let descent = &mut run.work.descent;
        run.log.open(phase, &descent.smoothing[..problem.terms().len()]);
        if descent.current.outside > ROUNDING * norm(&descent.current.x) {
            descent.enter_domain(problem)?;
        }
        descent.evaluate(problem, settings.is_eager())?;
        run.log.entry().restarted = phase == Phase::Stage && restart(run)?;
        let Work { descent, scales, .. } = run.work;
        descent.begin(problem, settings.line_search.first())?;
        scales.longest = scales.longest.max(norm(&descent.current.x));
        self.pace = Pace { damping: self.pace.damping, window: (0, descent.current.cost), ..Pace::default() };
        self.is_open = true;
        Ok(Flow::Again)
    }

    /// `ε_t` as the schedule has it, after at least so many minimisations.
    pub(super) fn fraction(&self, run: &Run<'_>, done: usize) -> f64 {
        let schedule = &run.settings.tolerance;
        if self.is_tight && schedule.floor > 0.0 { schedule.floor } else { schedule.at(self.index.max(done)) }
    }

    /// Step 2, once an inner step has lowered `F_λ`.
    pub(super) fn stepped(&mut self, run: &mut Run<'_>, (step, end): (Step, Option<StageEnd>)) -> Flow {
        self.ending = end.or(inner::is_last(run).then_some(StageEnd::StepLimit));
        (run.log.entry().residual, run.step) = (Some(step.residual), Some(step));
        if self.ending.is_some() { Flow::Again } else { Flow::Pause }
    }

    /// What Step 3 begins with.
    pub(super) fn close(&mut self, work: &mut Work) -> Result<(), Error> {
        (self.is_open, self.ending) = (false, None);
        work.scales.longest = work.scales.longest.max(norm(&work.descent.current.x));
        work.descent.check_gradient()
    }

    /// Step 3: go on to `t + 1`, unless the point is the answer.
    fn end(&mut self, run: &mut Run<'_>, end: StageEnd) -> Result<Flow, Error> {
        let (settings, is_refined) = (run.settings, run.structure.refinement != Source::None);
        run.offer(run.assess_iterate()?, Some(end))?;
        if !is_refined {
            run.incumbent.keep_multipliers(run.work.descent.multipliers());
        }
        let allowed = settings.gap_tolerance.unwrap_or(if is_refined { GAP_BEFORE_REFINEMENT } else { GAP });
        let gap = run.work.scales.relative_gap(&run.work.descent);
        let is_exact_enough = self.is_tight
            || is_refined
            || settings.tolerance.at(self.index) <= settings.tolerance.floor
            || (!settings.refine && !settings.tolerance.relative);
        let is_closed = allowed > 0.0 && gap <= allowed;
        // Gaps that close at a loose tolerance are followed by one stage at its floor.
        (self.is_tight, self.index) = (self.is_tight || is_closed, self.index + 1);
        let is_finished = !run.structure.has_terms || (is_closed && is_exact_enough);
        if !is_finished && self.index < settings.stages {
            return Ok(Flow::Lap);
        }
        // Section 5 counts its limit on steps among its stopping rules. Otherwise a flat cost does not make up for a stage
        // that ran out of them: the stiffer stages after it only move more slowly.
        let decisive = run.log.entries.iter().rev().filter_map(|entry| entry.end).find(|end| *end != StageEnd::Flat);
        let had_steps = decisive != Some(StageEnd::StepLimit) || settings.stopping_rule == StoppingRule::Practical;
        // With no gap to aim for, the stages were meant to run out.
        let had_stages = is_finished || allowed == 0.0 || gap <= allowed.max(settings.feasibility_tolerance);
        Ok(Flow::Done(End::Descended(if had_steps && had_stages { Halt::Settled } else { Halt::Limit })))
    }
}

/// Moves the evaluated iterate to a feasible point where `F_λ` is lower, and says whether there was one.
fn restart(run: &mut Run<'_>) -> Result<bool, Error> {
    let Run { settings, problem, .. } = *run;
    let (descent, mut restarted) = (&mut run.work.descent, false);
    let feasible = problem.blocks.feasible.as_ref().filter(|_| run.incumbent.given != Some(false));
    if let Some((_, feasible)) = feasible.filter(|(_, x)| *x != descent.current.x) {
        sized(&mut descent.other.x, feasible.len()).copy_from_slice(feasible);
        descent.other.kept = problem.kept().map_or(Ok(0.0), |prox| prox.value(feasible))?;
        descent.try_point(problem, settings.is_eager())?;
        restarted = descent.other.cost < descent.current.cost;
        if restarted {
            std::mem::swap(&mut descent.current, &mut descent.other);
        }
    }
    // The best feasible point so far serves as well, and its bound needs no evaluation.
    let lower = descent.current.cost - MARGIN * descent.noise(problem);
    let best = run.incumbent.feasible().filter(|_| settings.refine);
    if let Some(best) = best.filter(|best| best.assessment.ceiling(&descent.smoothing) < lower) {
        descent.current.x.copy_from_slice(&best.x);
        descent.enter_domain(problem)?;
        descent.evaluate(problem, settings.is_eager())?;
        restarted = true;
    }
    Ok(restarted)
}

/// Sets each `λ` from its schedule.
pub(super) fn set_levels(run: &mut Run<'_>, stage: usize) {
    for (index, smoothing) in run.work.descent.smoothing.iter_mut().enumerate() {
        smoothing.level = run.work.scales.level(run.settings.schedule(index), index, stage);
    }
}
