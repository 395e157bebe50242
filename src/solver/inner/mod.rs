//! The inner methods of Step 2. Algorithm 1 accepts any that meets its condition, so a fast step is kept only if `F_λ`
//! falls, and a stage ends on the test of an NPG_major step.

mod extrapolation;
mod pace;

pub(super) use pace::{Outcome, Pace, is_last};

use super::run::Run;
use super::sdcam::Acceleration;
use super::stopping::Tolerance;
use super::work::Work;
use crate::newton::resolution;
use extrapolation::WINDOW;

/// Lowers `F_λ` by one step towards the tolerance that the schedule gives as `fraction`. With `is_strict`, a cost that
/// hardly falls is no reason to stop short of it. The iterate moves only once nothing can fail.
pub(super) fn step(run: &mut Run<'_>, fraction: f64, is_strict: bool, pace: &mut Pace) -> Outcome {
    let Run { settings, problem, .. } = *run;
    let (taken, is_last) = (run.log.entry().steps, is_last(run));
    let Work { descent, scales, model, .. } = run.work;
    let tolerance = match settings.tolerance.relative {
        true => scales.tolerance(fraction, descent.current.slope),
        false => Tolerance::absolute(fraction),
    };
    let stiffness = scales.stiffness(&descent.smoothing);
    if settings.acceleration == Acceleration::None {
        let step = descent.npg_step(problem, &settings.line_search, stiffness)?;
        return Ok((step, settings.stopping_rule.test(descent, &step, tolerance)));
    }
    if model.has_system && !(pace.close || pace.flat || is_last) && taken >= pace.newton_from {
        // A kept `P0` enters by its Jacobian at a gradient step, and its prox brings the step back to its domain.
        let (mut newton, before) = (model.newton(problem)?, descent.current.cost);
        let step = match descent.kept(problem) {
            Some(_) => newton.kept_step(descent, &mut pace.damping, scales.lipschitz + stiffness)?,
            None => newton.step(descent, &mut pace.damping)?.step,
        };
        if before - descent.current.cost <= resolution(problem, descent, newton.metric) {
            pace.newton_from = taken + WINDOW.max(taken / 4);
        }
        if let Some(step) = step {
            (pace.close, pace.streak) = (step.residual <= tolerance.residual, 0);
            return Ok((step, None));
        }
    }
    extrapolation::step(run, tolerance, is_strict, pace)
}
