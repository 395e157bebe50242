//! The inner methods of Step 2. Algorithm 1 accepts any that meets its condition, so a fast step is kept only if `F_λ`
//! falls, and a stage ends on the test of an NPG_major step.

mod extrapolation;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::report::StageEnd;
use super::run::Run;
use super::sdcam::Acceleration;
use super::stopping::Tolerance;
use super::work::Work;
use crate::newton::{Damping, resolution};
use crate::problem::Step;
use extrapolation::WINDOW;

/// A step, and how the stage ended if it did.
pub(super) type Outcome = Result<(Step, Option<StageEnd>), Error>;

/// What the inner methods remember within a stage.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Pace {
    /// Extrapolated steps since the last restart.
    pub(super) streak: u64,
    /// The step and the cost at which the present window of progress began.
    pub(super) window: (u64, f64),
    /// The last fast step was within the tolerance.
    pub(super) close: bool,
    /// The cost has stopped falling.
    pub(super) flat: bool,
    /// The step from which Newton's method is tried again.
    pub(super) newton_from: u64,
    /// It carries over from stage to stage.
    pub(super) damping: Damping,
}

/// Whether the next step is the last that the stage may take.
pub(super) fn is_last(run: &mut Run<'_>) -> bool {
    run.log.entry().steps + 1 >= run.settings.stage_steps
}

/// Lowers `F_λ` by one step towards the tolerance that the schedule gives as `fraction`. With `is_strict`, a cost that
/// hardly falls is no reason to stop short of it. The iterate moves only once nothing can fail.
pub(super) fn step(run: &mut Run<'_>, fraction: f64, is_strict: bool, pace: &mut Pace) -> Outcome {
    let Run { settings, problem, .. } = *run;
    let (taken, is_last) = (run.log.entry().steps, is_last(run));
    let Work { descent, scales, model, stepper, .. } = run.work;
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
        let ((system, metric), before, damping) = (model.newton(problem)?, descent.current.cost, &mut pace.damping);
        let step = match descent.kept(problem) {
            Some(_) => {
                stepper.0.kept_step(problem, descent, (system, metric), damping, scales.lipschitz + stiffness)?
            }
            None => stepper.0.smooth_step(problem, descent, (system, metric), damping)?.0,
        };
        if before - descent.current.cost <= resolution(problem, descent, metric) {
            pace.newton_from = taken + WINDOW.max(taken / 4);
        }
        if let Some(step) = step {
            (pace.close, pace.streak) = (step.residual <= tolerance.residual, 0);
            return Ok((step, None));
        }
    }
    extrapolation::step(run, tolerance, is_strict, pace)
}
