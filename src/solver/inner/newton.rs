//! Semismooth Newton steps on `F_λ`.
//!
//! In a round `P0` is smoothed like a term, so `F_λ` is smooth and the step ends in a nearly exact line search. In a
//! stage `P0` is kept: it enters by its Jacobian at a gradient step, and its prox brings the step back to its domain.

use argmin::core::Error;

use super::extrapolation::{Extrapolation, WINDOW};
use super::line::{Found, resolution};
use super::{Inner, Outcome, fraction, tolerance};
use crate::linalg::vector::{dot, norm, sized, sum};
use crate::newton::Metric;
use crate::problem::Objective;
use crate::solver::descent::{Descent, Step};
use crate::solver::optimality::{self, Optimality};
use crate::solver::position::{Evidence, Position};
use crate::solver::record::Record;
use crate::solver::{Run, StageEnd};

/// A round may end once its residual is this share of the move that the multipliers are about to make.
const OUTWEIGHED: f64 = 0.1;

/// Closed gaps leave only the residual, which is then taken to this share of its tolerance for the objective's sake,
/// and again for each round that did not suffice.
const TIGHTENING: f64 = 0.1;

/// The steps in a row that gain nothing measurable before a round counts as flat.
const IDLE_STEPS: u32 = 3;

/// A promise of this many times the cost's resolution cannot have been lost to rounding.
const VISIBLE: f64 = 1e4;

/// An iterate this many times the problem's size is on its way to infinity, if no constraint stops it further out.
const RUNAWAY: f64 = 1e9;
const HORIZON: f64 = 1e20;
const GRAZING: f64 = 1e-6;

pub(super) struct Newton;

impl Inner for Newton {
    fn step(&self, run: Run<'_>, record: &mut Record, is_last: bool) -> Outcome {
        if record.position.part.has_shifts() && record.descent.kept(run.problem).is_none() {
            return round_step(run, record);
        }
        let (tolerance, taken, pace) = (tolerance(run, record), record.stage().steps, record.position.pace);
        if !(pace.close || pace.flat || is_last) && taken >= pace.newton_from {
            let Record { descent, scales, position: Position { pace, .. }, plan, system, stepper, .. } = record;
            let (system, before) = (system.get(run.problem, &plan.anchor)?, descent.current.cost);
            let curvature = scales.lipschitz + scales.stiffness(&descent.smoothing);
            let step = match descent.kept(run.problem) {
                Some(_) => stepper.0.kept_step(run.problem, descent, (system, &plan.metric), pace, curvature)?,
                None => stepper.0.smooth_step(run.problem, descent, (system, &plan.metric), pace)?.0,
            };
            if let Some(step) = step {
                (pace.close, pace.streak) = (step.residual <= tolerance.residual, 0);
                if before - descent.current.cost <= resolution(run.problem, descent) {
                    pace.newton_from = taken + WINDOW.max(taken / 4);
                }
                return Ok((step, None));
            }
            pace.newton_from = taken + WINDOW.max(taken / 4);
        }
        Extrapolation.step(run, record, is_last)
    }
}

/// With no `P0` kept, the residual of an NPG_major step is the gradient itself, so the condition is tested on that.
fn round_step(run: Run<'_>, record: &mut Record) -> Outcome {
    let (problem, fraction) = (run.problem, fraction(run, record));
    let Record { descent, scales, position, plan, system, stepper, .. } = record;
    let (system, metric) = (system.get(problem, &plan.anchor)?, &plan.metric);
    if position.force == 0.0 {
        let measured = Optimality::measure(run, descent, metric, scales, position.gap)?;
        position.force = measured.force;
        if measured.is_solved {
            return Ok((standing(descent), Some(StageEnd::Tolerance)));
        }
    }
    let (before, residual) = (descent.current.cost, optimality::scaled_size(&descent.current.direction, metric));
    let is_running_away = runs_away(problem, &descent.current.x, &plan.anchor, metric)?;
    let (step, found) = match is_running_away {
        true => (None, Found::default()),
        false => stepper.0.smooth_step(problem, descent, (system, metric), &mut position.pace)?,
    };
    let is_relaxed = descent.smoothing.len() > problem.terms().len();
    position.keeps_domain |= found.is_cut_short && is_relaxed;
    let Some(step) = step.filter(|_| !position.keeps_domain || !is_relaxed) else {
        position.evidence = position.evidence.or(is_running_away.then_some(Evidence::Unbounded));
        let is_explained = is_running_away || (position.keeps_domain && is_relaxed);
        if !is_explained && stepper.0.promised() > VISIBLE * resolution(problem, descent) {
            // NPG_major tells a wrong gradient or a broken loss from a point that is stationary.
            let (search, stiffness) =
                (run.settings.line_search.monotone(scales.lipschitz), scales.stiffness(&descent.smoothing));
            let step = descent.backtrack(problem, &search, (scales.lipschitz + stiffness, stiffness), true)?;
            return Ok((step, Some(StageEnd::Flat)));
        }
        return Ok((
            step.unwrap_or(standing(descent)),
            Some(if residual == 0.0 { StageEnd::Tolerance } else { StageEnd::Flat }),
        ));
    };

    let left = optimality::scaled_size(&descent.current.direction, metric);
    let is_idle = before - descent.current.cost <= resolution(problem, descent) && left > 0.5 * residual;
    position.pace.idle = if is_idle { position.pace.idle + 1 } else { 0 };
    let noise =
        optimality::gradient_noise(run, descent, metric, optimality::sizes(&descent.current.x, metric, scales).1);
    let fraction = if position.tight {
        optimality::tolerance(run) * TIGHTENING.powi(position.idle_rounds as i32 + 1)
    } else {
        fraction
    };
    let meets = left <= noise + fraction * position.force || (!position.tight && is_outweighed(descent, metric));
    Ok((
        step,
        if meets { Some(StageEnd::Tolerance) } else { (position.pace.idle >= IDLE_STEPS).then_some(StageEnd::Flat) },
    ))
}

/// The step that was not taken.
fn standing(descent: &Descent) -> Step {
    Step { curvature: 1.0, residual: norm(&descent.current.direction), stalled: true, ..Step::default() }
}

/// Rockafellar's test: the residual is small beside the move that the multipliers are about to make.
fn is_outweighed(descent: &mut Descent, metric: &Metric) -> bool {
    let (current, mut moved) = (&descent.current, 0.0);
    for (envelope, smoothing) in current.envelopes.iter().zip(&descent.smoothing) {
        let miss = sized(&mut descent.scratch[0], envelope.nearest.len());
        envelope.miss(&current.x, smoothing, miss);
        moved += match smoothing.by_row.as_slice() {
            [] => dot(miss, miss) / smoothing.level,
            levels => sum([miss, levels], |[miss, level]| miss * miss / level),
        };
    }
    sum([&current.direction, &metric.columns], |[g, column]| g * g / column) <= OUTWEIGHED.powi(2) * moved
}

/// Whether the iterate has run off along a direction that no constraint cuts.
fn runs_away(problem: &Objective<'_>, x: &[f64], anchor: &[f64], metric: &Metric) -> Result<bool, Error> {
    let travelled = sum([x, anchor, &metric.columns], |[x, from, column]| (x - from) * (x - from) * column).sqrt();
    if travelled <= RUNAWAY * metric.size * (x.len() as f64).sqrt() {
        return Ok(false);
    }
    let far: Vec<f64> = x.iter().zip(anchor).map(|(x, from)| from + HORIZON * (x - from)).collect();
    for (block, rows) in problem.smoothable().zip(&metric.rows).filter(|(block, _)| block.prox.is_set()) {
        let (mut image, mut nearest) = (vec![0.0; block.len], vec![0.0; block.len]);
        block.apply(&far, &mut image)?;
        problem.count_prox()?;
        block.prox.prox(&image, 1.0, &mut nearest)?;
        let cut = sum([&image, &nearest, rows], |[v, u, row]| (v - u) * (v - u) / row).sqrt();
        // Convex envelopes would have stopped the iterate at such a constraint, and others have been overcome.
        if cut > GRAZING * HORIZON * travelled && travelled <= HORIZON * metric.size {
            return Ok(false);
        }
    }
    Ok(true)
}
