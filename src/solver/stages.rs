//! The paper's Algorithm 1, one inner step at a time. A round is a stage whose envelopes are shifted by multipliers.

use argmin::core::Error;

use super::descent::Step;
use super::plan::{self, Search};
use super::position::Pace;
use super::record::Record;
use super::scales::Scales;
use super::undo::{undoable, undoable_in_place};
use super::{Phase, Run, StageEnd, StoppingRule, inner, judge, rounds};
use crate::linalg::vector::{norm, sized};

/// The gaps that end the stages by default: of the answer, and where a refinement on the structure will close the rest.
const GAP: f64 = 1e-9;
const GAP_BEFORE_REFINEMENT: f64 = 1e-5;

/// A point that rounding alone keeps outside the domain of `P0`, as a fraction of its length, is left where it is.
const ROUNDING: f64 = 1e-12;

/// Step 1 prefers the best point so far only if it is lower by this many roundings of the cost.
const MARGIN: f64 = 8.0;

/// Step 0: take the sequences `λ_t` and `ε_t`, a feasible point if there is one, and a start in the domain of `P0`.
pub(super) fn begin(run: Run<'_>, record: &mut Record) -> Result<(), Error> {
    record.scales = Scales::measure(run, &record.descent.current.x)?;
    (record.plan.start, record.plan.refinement) = plan::searches(run);
    set_levels(run, record);
    record.open(Phase::Start);
    judge::admit_feasible_point(run, record)?;
    record.descent.evaluate(run.problem, false)?;
    judge::offer(run, record, None).map(drop)
}

/// One inner step, with the beginning of its stage before it and the end after it. Says whether the part is done.
pub(super) fn step(run: Run<'_>, record: &mut Record) -> Result<(Option<Step>, bool), Error> {
    if !record.position.open {
        undoable(record, |record| step_1(run, record))?;
    }
    let step = match record.position.ending {
        None => Some(undoable_in_place(record, |record| step_2(run, record))?),
        Some(_) => None,
    };
    match record.position.ending {
        Some(end) => Ok((step, undoable_in_place(record, |record| step_3(run, record, end))?)),
        None => Ok((step, false)),
    }
}

/// Step 1: begin at the last stage's point, or at a feasible point if `F_λ` is lower there.
fn step_1(run: Run<'_>, record: &mut Record) -> Result<(), Error> {
    let (Run { settings, problem }, part, eager) = (run, record.position.part, run.settings.is_eager());
    if !part.has_shifts() {
        record.position.tight |= problem.terms().is_empty() && record.plan.refinement == Search::None;
        set_levels(run, record);
    }
    record.open(part.phase());
    if record.descent.current.outside > ROUNDING * norm(&record.descent.current.x) {
        record.descent.enter_domain(problem)?;
    }
    record.descent.evaluate(problem, eager)?;

    let (Record { descent, best, sets_feasible_aside, .. }, mut restarted) = (&mut *record, false);
    let feasible = problem.blocks.feasible.as_ref().filter(|_| !part.has_shifts() && !*sets_feasible_aside);
    if let Some((_, feasible)) = feasible.filter(|(_, x)| *x != descent.current.x) {
        sized(&mut descent.other.x, feasible.len()).copy_from_slice(feasible);
        descent.other.kept = problem.kept().map_or(Ok(0.0), |prox| prox.value(feasible))?;
        descent.try_point(problem, eager)?;
        restarted = descent.other.cost < descent.current.cost;
        if restarted {
            std::mem::swap(&mut descent.current, &mut descent.other);
        }
    }
    // The best feasible point so far serves as well, and its bound needs no evaluation.
    let lower = descent.current.cost - MARGIN * descent.noise(problem);
    let best = best.as_ref().filter(|best| settings.refine && !part.has_shifts() && best.assessment.feasible);
    if let Some(best) = best.filter(|best| best.assessment.ceiling(&descent.smoothing) < lower) {
        descent.current.x.copy_from_slice(&best.x);
        descent.enter_domain(problem)?;
        descent.evaluate(problem, eager)?;
        restarted = true;
    }

    record.descent.begin(problem, &settings.line_search)?;
    record.stage().restarted = restarted;
    record.scales.longest = record.scales.longest.max(norm(&record.descent.current.x));
    let damping = record.position.pace.damping;
    record.position.pace = Pace { damping, window: (0, record.descent.current.cost), ..Pace::default() };
    record.position.open = true;
    Ok(())
}

/// Step 2: lower `F_λ` until the point meets the condition with `ε_t`.
fn step_2(run: Run<'_>, record: &mut Record) -> Result<Step, Error> {
    let is_last = record.stage().steps + 1 >= run.settings.stage_steps;
    let (step, end) = inner::method(record.plan.inner).step(run, record, is_last)?;
    record.position.ending = end.or(is_last.then_some(StageEnd::StepLimit));
    record.stage().residual = Some(step.residual);
    Ok(step)
}

/// Step 3: go on to `t + 1`, unless the point is the answer. Says whether the part is done.
fn step_3(run: Run<'_>, record: &mut Record, end: StageEnd) -> Result<bool, Error> {
    record.descent.check_gradient()?;
    record.scales.longest = record.scales.longest.max(norm(&record.descent.current.x));
    let is_done = match record.position.part.has_shifts() {
        true => rounds::end(run, record, end)?,
        false => end_stage(run, record, end)?,
    };
    (record.position.open, record.position.ending) = (false, None);
    Ok(is_done)
}

fn end_stage(run: Run<'_>, record: &mut Record, end: StageEnd) -> Result<bool, Error> {
    let Run { settings, problem } = run;
    let is_refined = record.plan.refinement != Search::None;
    // Stages that the rounds fell back on are held to the rounds' own measure.
    record.position.feasible = match record.plan.rounds {
        true => judge::measure_and_offer(run, record, end)?.assessment.feasible,
        false => judge::offer(run, record, Some(end))?,
    };
    if record.certificate.is_none() && !is_refined {
        record.keep_multipliers();
    }
    let allowed = settings.gap_tolerance.unwrap_or(if is_refined { GAP_BEFORE_REFINEMENT } else { GAP });
    let gap = record.scales.relative_gap(&record.descent);
    let position = &mut record.position;
    // Section 5 counts its limit on steps among its stopping rules. Otherwise a flat cost does not make up for a stage
    // that ran out of them: the stiffer stages after it only move more slowly.
    let decisive = record.stages.iter().rev().filter_map(|stage| stage.end).find(|end| *end != StageEnd::Flat);
    position.settled = !record.plan.rounds
        && (decisive != Some(StageEnd::StepLimit) || settings.stopping_rule == StoppingRule::Practical);
    let is_exact_enough = position.tight
        || is_refined
        || settings.tolerance.at(position.stage) <= settings.tolerance.floor
        || (!settings.refine && !settings.tolerance.relative);
    let is_closed = allowed > 0.0 && gap <= allowed;
    // Gaps that close at a loose tolerance are followed by one stage at its floor.
    position.tight |= is_closed;
    position.stage += 1;
    if problem.terms().is_empty() || record.certificate.is_some() || (is_closed && is_exact_enough) {
        return Ok(true);
    }
    let has_run_out = position.stage >= settings.stages;
    // With no gap to aim for, the stages were meant to run out.
    position.settled &= !has_run_out || allowed == 0.0 || gap <= allowed.max(settings.feasibility_tolerance);
    Ok(has_run_out)
}

/// Readies the first of the stages, which goes on from the level that the start or the rounds have reached.
pub(super) fn enter(run: Run<'_>, record: &mut Record) {
    let position = &mut record.position;
    let reached = if position.near { run.settings.fine_stage() } else { position.stage };
    (position.stage, position.rounds, position.tight) = (reached.min(run.settings.stages - 1), 0, false);
}

/// Sets each `λ` from its schedule.
fn set_levels(run: Run<'_>, record: &mut Record) {
    for (index, smoothing) in record.descent.smoothing.iter_mut().enumerate() {
        smoothing.level = record.scales.level(run.settings.schedule(index), index, record.position.stage);
    }
}
