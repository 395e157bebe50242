//! Step 3 under multiplier shifts: the method of multipliers, for penalties as for sets.
//!
//! Minimising with `e_λ P(Ax + λy)` and then moving `y` closes the gap at a moderate `λ`. Nothing guarantees that for a
//! nonconvex `P`, so `λ` falls whenever the gap does not, and rounds that get nowhere hand over to the paper's stages.

use argmin::core::Error;

use super::position::{Evidence, Pace, Part};
use super::record::Record;
use super::{Acceleration, Run, StageEnd, judge, plan};
use crate::newton::Metric;
use crate::problem::Smoothing;

/// A round of so few steps has met no new pattern, so `λ` can fall at no cost, down to this size in the metric.
const FEW_STEPS: u64 = 2;
const CHEAP_LEVEL: f64 = 1e-5;

/// A round that ends flat with a relative residual above this has stalled, and a stiffer one would be no easier.
const STALLED: f64 = 1e-3;

/// The envelopes begin at least this many times as stiff as the loss is concave, so that `F_λ` is bounded below.
pub(super) const OVER_CONCAVITY: f64 = 4.0;

/// The rounds in a row, at a `λ` that can fall no further, after which no gain means none to come.
const IDLE_ROUNDS: usize = 8;

/// A loss whose curvature has changed by this factor is measured again.
const DRIFT: f64 = 100.0;

/// Readies the first round of a part.
pub(super) fn enter(run: Run<'_>, record: &mut Record) {
    let Record { descent, position, plan, chains, best, .. } = record;
    let relaxes = plan.inner == Acceleration::Newton && !position.keeps_domain;
    let blocks = if relaxes { run.problem.smoothable().count() } else { run.problem.terms().len() };
    let is_near = position.near || position.part == Part::Measurement;
    position.stage = if is_near { run.settings.fine_stage() } else { 0 };
    descent.smoothing.resize_with(blocks, Smoothing::default);
    for (index, smoothing) in descent.smoothing.iter_mut().enumerate() {
        smooth(run, &plan.metric, (index, position.stage), smoothing);
    }
    if let Some(chain) = chains.pop() {
        descent.current.x = chain.x;
        position.stage = run.settings.stage_at(chain.smoothing[0].level / plan.metric.unit(0));
        for (smoothing, own) in descent.smoothing.iter_mut().zip(chain.smoothing) {
            *smoothing = own;
        }
    } else if let Some(best) = best.as_ref().filter(|_| position.part == Part::Measurement) {
        descent.current.x.clone_from(&best.x);
    }
    (descent.current.kept, descent.current.outside) = (0.0, if relaxes { 0.0 } else { f64::INFINITY });
    (position.rounds, position.idle_rounds, position.force, position.tight) = (0, 0, 0.0, false);
    (position.gap, position.least_error, position.pace) = (f64::MAX, f64::MAX, Pace::default());
}

/// Gives the block at this index the `λ` of this stage, with no multipliers.
fn smooth(run: Run<'_>, metric: &Metric, (index, stage): (usize, usize), smoothing: &mut Smoothing) {
    let schedule = run.settings.schedule(index);
    let fraction = schedule.at(stage) / if schedule.relative { 1.0 } else { metric.unit(index) };
    metric.smooth(index, fraction.min(1.0 / (OVER_CONCAVITY * metric.concavity)), smoothing);
}

/// Drops the shifts, and brings the iterate back into the domain of `P0`.
pub(super) fn leave(run: Run<'_>, record: &mut Record) {
    record.descent.keep_domain(run.problem);
    for smoothing in &mut record.descent.smoothing {
        (smoothing.shift, smoothing.by_row) = Default::default();
    }
}

/// Measures the round's point, and then moves the multipliers and perhaps `λ`. Says whether the rounds are done.
pub(super) fn end(run: Run<'_>, record: &mut Record, end: StageEnd) -> Result<bool, Error> {
    let Run { settings, problem } = run;
    let Record { system, plan, descent, scales, .. } = record;
    let drift = match plan.inner {
        Acceleration::Newton => system.get(problem, &plan.anchor)?.drift(problem, &descent.current.x, &plan.metric)?,
        _ => scales.lipschitz / plan.metric.columns[0],
    };
    let remeasured = match (1.0 / DRIFT..DRIFT).contains(&drift) {
        true => None,
        false => Some(plan::measure(problem, record, record.plan.inner)?),
    };
    let measured = judge::measure_and_offer(run, record, end)?;
    let is_solved = measured.is_solved && remeasured.is_none();
    let steps = record.stage().steps + 1;
    let Record { descent, position, plan, .. } = record;
    position.rounds += 1;
    if is_solved {
        return Ok(true);
    } else if position.evidence == Some(Evidence::Unbounded)
        && !plan.convex
        && can_fall(run, position.stage)
        && !descent.smoothing.is_empty()
    {
        // A nonconvex `F_λ` can be unbounded where the problem is not, until its envelopes are stiff enough.
        (position.evidence, position.stage) = (None, position.stage + 1);
        descent.current.x.clone_from(&plan.anchor);
        descent.smoothing.iter_mut().for_each(|smoothing| smoothing.rescale(settings.smoothing.ratio));
        return Ok(false);
    } else if measured.proves_infeasible() {
        position.evidence = Some(Evidence::Infeasible);
    }

    let is_noisy = measured.is_closed && end == StageEnd::Flat;
    let is_cheap = steps <= FEW_STEPS && settings.smoothing.at(position.stage + 1) >= CHEAP_LEVEL;
    let has_stalled = end == StageEnd::Flat && measured.stationarity > STALLED;
    let falls = (measured.is_slow || is_cheap) && !measured.is_closed && !has_stalled && can_fall(run, position.stage);
    let is_idle = !falls && measured.error() > 0.5 * position.least_error;
    position.idle_rounds = if is_idle { position.idle_rounds + 1 } else { 0 };
    (position.gap, position.least_error) = (measured.gap, position.least_error.min(measured.error()));
    (position.force, position.tight) = (measured.force, measured.is_closed);
    let has_failed = position.rounds >= settings.multiplier_rounds || position.idle_rounds >= IDLE_ROUNDS;
    if has_failed || position.evidence.is_some() || end == StageEnd::StepLimit {
        return Ok(true);
    }

    for (index, (smoothing, envelope)) in descent.smoothing.iter_mut().zip(&descent.current.envelopes).enumerate() {
        let (schedule, stage) = (settings.schedule(index), position.stage);
        smoothing.move_multipliers(envelope.image(&descent.current.x), &envelope.nearest);
        if falls {
            smoothing.rescale(schedule.at(stage + 1) / schedule.at(stage));
        } else if is_noisy && stage > 0 {
            // Rounding in the gaps, divided by λ, is all that is left of the residual.
            smoothing.rescale(schedule.at(stage - 1) / schedule.at(stage));
        }
    }
    position.stage = if is_noisy { position.stage.saturating_sub(1) } else { position.stage + usize::from(falls) };
    if position.keeps_domain {
        descent.keep_domain(problem);
    }
    if let Some((metric, system)) = remeasured {
        rebase(&mut descent.smoothing, &plan.metric, &metric);
        (plan.metric, plan.anchor, record.system.0) = (metric, descent.current.x.clone(), system);
        (position.gap, position.least_error, position.force) = (f64::MAX, f64::MAX, 0.0);
    }
    Ok(false)
}

fn can_fall(run: Run<'_>, stage: usize) -> bool {
    stage + 1 < run.settings.stages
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
