//! Extrapolation with restarts.
//!
//! Nesterov's step needs the gradient at an extrapolated point. Extrapolating the gradient steps themselves gives the
//! same point wherever `F_λ` is quadratic, and needs one evaluation per step instead of two.

use argmin::core::Error;

use super::pace::{Outcome, Pace, is_last};
use crate::linalg::vector::{sized, update};
use crate::loss::Loss;
use crate::problem::{Descent, Hessian, Objective, Step};
use crate::solver::report::StageEnd;
use crate::solver::run::Run;
use crate::solver::stopping::Tolerance;
use crate::solver::work::Work;

/// Steps between measurements of a loss's curvature, where the loss gives no bound. A measurement costs about twelve.
const REMEASURE: u64 = 200;

/// The loss's curvature is worth measuring while it is at least this share of the envelopes'.
const MATTERS: f64 = 0.1;

/// Progress is judged over a quarter of the steps so far, and over at least this many.
pub(super) const WINDOW: u64 = 10;

/// A change of the cost by this many roundings is none.
const ROUNDINGS: f64 = 4.0;

pub(super) fn step(run: &mut Run<'_>, tolerance: Tolerance, is_strict: bool, pace: &mut Pace) -> Outcome {
    let Run { settings, problem, .. } = *run;
    let (taken, is_last) = (run.log.entry().steps, is_last(run));
    let Work { descent, scales, .. } = run.work;
    let stiffness = scales.stiffness(&descent.smoothing);
    if taken % REMEASURE == REMEASURE - 1 && problem.lipschitz().is_none() && scales.lipschitz > MATTERS * stiffness {
        scales.remeasure(Hessian::default().largest(problem, &descent.current.x)?.unwrap_or(0.0));
    }
    let search = settings.line_search.monotone(scales.lipschitz);
    let (curvature, before) = (scales.lipschitz + stiffness, descent.current.cost);
    // What a residual at the tolerance would gain, were the loss alone to resist the step. An absolute tolerance is
    // the caller's own, and only rounding excuses a stage from meeting it, or one whose residual will be measured.
    let is_excused = settings.tolerance.relative && !is_strict;
    let worth = if is_excused { tolerance.residual * tolerance.length } else { 0.0 };
    let negligible = worth.max(ROUNDINGS * descent.noise(problem));

    let may_extrapolate = pace.streak > 0 && !(pace.close || pace.flat || is_last);
    let fast =
        if may_extrapolate { extrapolate(problem, descent, pace.streak, curvature, search.decrease)? } else { None };
    let (step, end) = match fast {
        Some(step) => {
            (pace.close, pace.streak) = (tolerance.admits(&step), pace.streak + 1);
            (step, None)
        }
        None => {
            let step = descent.backtrack(problem, &search, (curvature, stiffness), true)?;
            if step.backtracks > 0 && !step.stalled && before - descent.current.cost > negligible {
                scales.lipschitz = (step.curvature - stiffness).min(scales.lipschitz * step.curvature / curvature);
            }
            (pace.close, pace.streak) = (false, 1);
            (step, settings.stopping_rule.test(descent, &step, tolerance).or(pace.flat.then_some(StageEnd::Flat)))
        }
    };
    if end.is_none() {
        let (previous, length) = (&descent.other, 1.0 / (scales.lipschitz + stiffness));
        update(sized(&mut descent.last_step, previous.x.len()), [&previous.x, &previous.direction], |_, [x, d]| {
            x - length * d
        });
    }
    let (since, cost) = pace.window;
    if taken + 1 - since >= WINDOW.max(taken / 4) {
        pace.flat |= cost - descent.current.cost <= negligible;
        pace.window = (taken + 1, descent.current.cost);
    }
    Ok((step, end))
}

/// Takes the extrapolated step if it descends. `streak` steps have been taken since the last restart.
fn extrapolate(
    problem: &Objective<'_>,
    descent: &mut Descent,
    streak: u64,
    curvature: f64,
    decrease: f64,
) -> Result<Option<Step>, Error> {
    let (weight, step, current) = (streak as f64 / (streak as f64 + 3.0), 1.0 / curvature, &descent.current);
    let parts = [current.x.as_slice(), &current.direction, &descent.last_step];
    update(sized(&mut descent.other.direction, current.x.len()), parts, |_, [x, d, last]| {
        let forward = x - step * d;
        forward + weight * (forward - last)
    });
    descent.backward(problem, curvature)?;
    let length = descent.try_point(problem, true)?;
    if !descent.descends(decrease, length) {
        return Ok(None);
    }
    descent.accept(problem, 0)?;
    // At a steady pace a step is 1/(1 − weight) plain ones.
    Ok(Some(Step { length, curvature, residual: curvature * length * (1.0 - weight), ..Step::default() }))
}
