//! A faster Step 2. Algorithm 1 accepts any inner method that meets its condition, so a fast step is proposed, kept
//! only if it passes the descent test, and every stage ends on an NPG_major step that tests the stopping rule.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::descent::Step;
use super::momentum::Momentum;
use super::newton::Newton;
use super::record::Record;
use super::stopping::Tolerance;
use super::{Sdcam, StageEnd};
use crate::loss::Loss;
use crate::problem::{Hessian, Objective};

/// The fast inner steps that [`Sdcam`] may propose.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Acceleration {
    /// Only NPG_major steps, as in the paper.
    None,
    /// Extrapolation with restarts. It needs nothing beyond the required methods.
    FirstOrder,
    /// Newton steps where every prox offers its [curvature](crate::prox::Prox::curvature) and every map's
    /// [rows](crate::operator::LinearMap::row) lie in a narrow band, and extrapolation otherwise.
    #[default]
    Newton,
}

/// Steps between measurements of a loss's curvature, where the loss gives no bound.
const REMEASURE: u64 = 200;

/// The ratios of the envelopes' curvature to the loss's beyond which first-order steps are slow, and all but useless.
const SLUGGISH: f64 = 2e3;
const STIFF: f64 = 3e4;

/// The steps after which a sluggish stage is judged by the loosest tolerance.
const PATIENCE: f64 = 200.0;

/// The fewest first-order steps over which progress is judged, and the pause after a failed Newton step.
const WINDOW: u64 = 10;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Accelerator {
    momentum: Momentum,
    newton: Newton,
    /// The step of this stage from which Newton is tried again.
    newton_from: u64,
    /// The step and the cost at which the present window of progress began.
    window: (u64, f64),
    /// The last fast step was within the tolerance.
    close: bool,
    /// The cost has stopped falling.
    flat: bool,
}

impl Accelerator {
    pub(super) fn forget_prediction(&mut self) {
        self.newton.forget_prediction();
    }
}

impl Sdcam {
    /// Readies the accelerator for a new stage, while the iterate is still linearised for the `earlier` levels.
    pub(super) fn prepare_acceleration(
        &self,
        problem: &Objective<'_>,
        record: &mut Record,
        earlier: Option<&Vec<f64>>,
    ) -> Result<(), Error> {
        let accelerator = &mut record.position.accelerator;
        *accelerator = Accelerator { newton: std::mem::take(&mut accelerator.newton), ..Accelerator::default() };
        let scales = &record.scales;
        if scales.overfits && scales.stiffness(&record.descent.smoothing) <= STIFF * scales.curvature {
            accelerator.newton_from = u64::MAX;
            return Ok(());
        }
        match earlier {
            Some(earlier) if self.acceleration == Acceleration::Newton => {
                accelerator.newton.predict(problem, &mut record.descent, &record.scales, earlier)
            }
            _ => Ok(()),
        }
    }

    /// One inner step. With `last`, it is the stage's last.
    pub(super) fn accelerated_step(
        &self,
        problem: &Objective<'_>,
        record: &mut Record,
        tolerance: Tolerance,
        last: bool,
    ) -> Result<(Step, Option<StageEnd>), Error> {
        let taken = record.stage().steps;
        let refined = self.tolerance.relative && self.refinement(problem, record).is_some();
        let looser = 2.0 * self.tolerance.at(0) / self.tolerance_now(&record.position);
        let Record { descent, scales, position, .. } = record;
        let accelerator = &mut position.accelerator;
        let stiffness = scales.stiffness(&descent.smoothing);
        if taken % REMEASURE == REMEASURE - 1 && problem.lipschitz().is_none() && scales.curvature > 0.1 * stiffness {
            scales.remeasure(Hessian::default().largest(problem, &descent.current.x)?.unwrap_or(0.0));
        }
        let search = self.line_search.monotone(scales.curvature);
        let (curvature, before) = (scales.curvature + stiffness, descent.current.cost);
        // What a residual at the tolerance would gain, were the loss alone to resist the step.
        // An absolute tolerance is the caller's own, and only rounding excuses a stage from meeting it.
        let worth = if self.tolerance.relative { tolerance.residual * tolerance.length } else { 0.0 };
        let negligible = worth.max(4.0 * descent.noise(problem));
        if taken == 0 {
            accelerator.window = (0, before);
        }

        // In a stiff stage a pattern changes one entry at a time, which a refinement does far better.
        let stiff = stiffness > STIFF * scales.curvature;
        let hurried =
            stiff && refined && accelerator.newton.is_available() && self.acceleration == Acceleration::Newton;
        let last = last || (hurried && taken >= WINDOW);

        let mut fast = None;
        if !(accelerator.close || accelerator.flat || last) {
            if self.acceleration == Acceleration::Newton && taken >= accelerator.newton_from {
                fast = accelerator.newton.step(problem, descent, scales, negligible)?;
                accelerator.momentum.restart();
                match fast {
                    Some(step) => accelerator.flat = !step.provisional && before - descent.current.cost <= negligible,
                    None if accelerator.newton.is_exhausted() || (hurried && accelerator.newton.is_available()) => {
                        accelerator.flat = true
                    }
                    None if accelerator.newton.is_available() => {
                        accelerator.newton_from = taken + WINDOW.max(taken / 4)
                    }
                    None => accelerator.newton_from = u64::MAX,
                }
            }
            if fast.is_none() && !accelerator.flat {
                fast = accelerator.momentum.step(problem, descent, curvature, search.decrease)?;
            }
        }

        let (step, end) = match fast {
            Some(step) => {
                accelerator.close = !step.provisional && tolerance.admits(&step);
                (step, None)
            }
            None => {
                let step = descent.backtrack(problem, &search, (curvature, stiffness), true)?;
                if step.backtracks > 0 && !step.stalled && before - descent.current.cost > negligible {
                    scales.curvature = (step.curvature - stiffness).min(scales.curvature * step.curvature / curvature);
                }
                accelerator.close = false;
                accelerator.momentum.follow_plain_step();
                let end = self.stopping_rule.test(descent, &step, tolerance);
                (step, end.or(accelerator.flat.then_some(StageEnd::Flat)).or(last.then_some(StageEnd::StepLimit)))
            }
        };

        let (since, cost) = accelerator.window;
        if taken + 1 - since >= WINDOW.max(taken / 4) {
            // First-order steps cannot reach a tight tolerance in a stiff stage, so the longer one takes, the closer it
            // comes to being judged as the first stage was.
            let impatience =
                if stiffness > SLUGGISH * scales.curvature { (taken as f64 / PATIENCE).min(1.0) } else { 0.0 };
            let allowed = (impatience.powi(2) * looser).powi(2) * worth;
            accelerator.flat |= cost - descent.current.cost <= negligible.max(allowed);
            accelerator.window = (taken + 1, descent.current.cost);
        }
        Ok((step, end))
    }
}
