//! The sizes and the structure that the solver measures in a problem, so that its settings need no units.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::Schedule;
use super::stopping::Tolerance;
use crate::linalg::vector::norm;
use crate::loss::Loss;
use crate::operator::estimate_norm;
use crate::problem::{Hessian, Objective, Smoothing};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Scales {
    /// The loss's curvature at the start: the unit of relative schedules.
    pub(super) unit: f64,
    /// The loss's curvature near the iterate.
    pub(super) curvature: f64,
    /// Each map's norm.
    norms: Vec<f64>,
    /// The largest `‖x‖` at either end of a stage, which stands in where the solution is zero.
    pub(super) longest: f64,
    /// The largest `‖∇f‖` seen, likewise.
    steepest: f64,
    /// The last `‖∇f‖` measured.
    slope: f64,
    /// Whether the search over segments applies, and so makes flat stretches exact.
    pub(super) has_segments: bool,
    /// Whether the coarse stages should choose the jumps by first-order steps, which are slow to fit the noise.
    pub(super) overfits: bool,
}

impl Scales {
    /// Measures the maps, and with `curvature` also the loss at `x`.
    pub(super) fn measure(problem: &Objective<'_>, x: &[f64], curvature: bool) -> Result<Self, Error> {
        let mut norms = Vec::new();
        for (term, number) in problem.terms().iter().zip(1..) {
            let estimate = estimate_norm(term.map.as_ref())?;
            crate::error::nonnegative(&format!("the norm of the map of term {number}"), estimate)?;
            norms.push(if estimate > 0.0 { estimate } else { 1.0 });
        }
        let mut unit = if curvature { Hessian::default().largest(problem, x)? } else { Some(1.0) };
        if unit.is_none() {
            // A loss without curvature: let a gradient step be as long as the point.
            let mut gradient = vec![0.0; x.len()];
            problem.gradient_into(x, &mut gradient)?;
            unit = Some(norm(&gradient) / norm(x)).filter(|ratio| ratio.is_normal());
        }
        let unit = unit.unwrap_or(1.0);
        Ok(Self { unit, curvature: unit, norms, ..Self::default() })
    }

    /// `λ` of term `index + 1` at this stage.
    pub(super) fn level(&self, schedule: &Schedule, index: usize, stage: usize) -> f64 {
        let unit = if schedule.relative { self.norms[index].powi(2) / self.unit } else { 1.0 };
        (unit * schedule.at(stage)).max(f64::MIN_POSITIVE)
    }

    /// A bound on the curvature of the envelopes.
    pub(super) fn stiffness(&self, smoothing: &[Smoothing]) -> f64 {
        self.norms.iter().zip(smoothing).map(|(norm, smoothing)| norm * norm / smoothing.level).sum()
    }

    /// The size of the argument of `P_number` at a point of this length, against which its gap is measured.
    pub(super) fn extent(&self, number: usize, length: f64) -> f64 {
        number.checked_sub(1).map_or(1.0, |index| self.norms[index]) * length.max(1e-6 * self.longest)
    }

    /// Takes a new measurement of the loss's curvature. The steep slopes of a region that has been left no longer count.
    pub(super) fn remeasure(&mut self, curvature: f64) {
        let curvature = curvature.max(1e-3 * self.curvature);
        self.steepest *= (curvature / self.curvature).min(1.0);
        self.curvature = curvature;
    }

    /// The relative tolerance `fraction` at a point where `‖∇f‖` is `slope`, or as last measured.
    pub(super) fn tolerance(&mut self, fraction: f64, slope: Option<f64>) -> Tolerance {
        self.slope = slope.filter(|slope| slope.is_finite()).unwrap_or(self.slope);
        self.steepest = self.steepest.max(self.slope);
        let residual = fraction * self.slope.max(1e-6 * self.steepest);
        Tolerance { residual, length: residual / self.curvature }
    }
}
