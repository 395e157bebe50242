//! A Newton step of a round. `P0` is smoothed like a term there, so `F_λ` is smooth, and the residual of an NPG_major
//! step is the gradient itself.

use serde::{Deserialize, Serialize};

use super::residuals::{self, Residuals};
use crate::linalg::vector::{norm, sized};
use crate::newton::{Metric, resolution};
use crate::problem::{Descent, Step};
use crate::solver::inner::Outcome;
use crate::solver::report::StageEnd;
use crate::solver::run::Run;
use crate::solver::stages::Stage;
use crate::solver::work::Work;

/// A round may end once its residual is this share of the move that the multipliers are about to make.
const OUTWEIGHED: f64 = 0.1;

/// Closed gaps leave only the residual, which is then taken to this share of its tolerance for the objective's sake,
/// and again for each round that did not suffice.
const TIGHTENING: f64 = 0.1;

/// Deep steps go on until one promises this share of the error that is allowed.
const DEPTH: f64 = 1e-3;

/// The steps in a row that gain nothing measurable before a round counts as flat.
const IDLE_STEPS: u32 = 3;

/// A promise of this many times the cost's resolution cannot have been lost to rounding.
const VISIBLE: f64 = 1e4;

/// How near the rounds have come, which decides how far the steps of the next must go.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Aim {
    /// The rounds that are done, and how many of the last rounds and steps brought nothing.
    pub(super) done: usize,
    pub(super) idle_rounds: usize,
    pub(super) idle_steps: u32,
    /// The gap after the last round.
    pub(super) gap: f64,
    /// The size of the forces at the iterate, in the metric, and the error that the objective may have.
    pub(super) force: f64,
    pub(super) slack: f64,
}

impl Aim {
    pub(super) fn step(&mut self, run: &mut Run<'_>, stage: &mut Stage) -> Outcome {
        let Run { settings, problem, .. } = *run;
        let (is_deep, accuracy) = (stage.pace.damping.is_deep(), run.accuracy());
        if self.force == 0.0 {
            let measured = Residuals::measure(run, self.gap, is_deep)?;
            (self.force, self.slack) = (measured.force, measured.slack);
            if measured.is_solved && !is_deep {
                return Ok((standing(&run.work.descent), Some(StageEnd::Tolerance)));
            }
        }
        let fraction = match stage.is_tight {
            true => accuracy * TIGHTENING.powi(self.idle_rounds as i32 + 1),
            false => stage.fraction(run, self.done),
        };
        let Work { descent, scales, model, keeps_domain, .. } = run.work;
        let (before, residual) = (descent.current.cost, model.metric.largest(&descent.current.direction));
        let (found, metric) = (model.newton(problem)?.step(descent, &mut stage.pace.damping)?, &model.metric);
        let resolution = resolution(problem, descent, metric);
        if found.is_cut_short && problem.kept().is_some() {
            *keeps_domain = true;
            return Ok((standing(descent), Some(StageEnd::Flat)));
        }
        let Some(step) = found.step else {
            if found.promised > VISIBLE * resolution {
                // NPG_major tells a wrong gradient or a broken loss from a point that is stationary.
                let (search, stiffness) =
                    (settings.line_search.monotone(scales.lipschitz), scales.stiffness(&descent.smoothing));
                let step = descent.backtrack(problem, &search, (scales.lipschitz + stiffness, stiffness), true)?;
                return Ok((step, Some(StageEnd::Flat)));
            }
            return Ok((standing(descent), Some(if residual == 0.0 { StageEnd::Tolerance } else { StageEnd::Flat })));
        };

        let left = metric.largest(&descent.current.direction);
        // A convex round may creep from kink to kink. A nonconvex one that creeps is at the noise of a prox that iterates.
        let least = if run.structure.is_convex { resolution } else { resolution.max(DEPTH * self.slack) };
        let is_idle = (before - descent.current.cost).abs() <= least && left > 0.5 * residual;
        self.idle_steps = if is_idle { self.idle_steps + 1 } else { 0 };
        let is_small = match is_deep {
            true => found.promised <= DEPTH * self.slack.min(accuracy * descent.current.magnitude),
            false => left <= residuals::noise(problem, descent, metric) + fraction * self.force,
        };
        let meets = is_small || (!stage.is_tight && is_outweighed(descent, metric));
        let is_flat = self.idle_steps >= IDLE_STEPS;
        Ok((step, if meets { Some(StageEnd::Tolerance) } else { is_flat.then_some(StageEnd::Flat) }))
    }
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
        moved += smoothing.energy(miss);
    }
    metric.steepness(&current.direction) <= OUTWEIGHED * moved.sqrt()
}
