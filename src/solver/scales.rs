//! The sizes that first-order steps and the paper's stages measure in a problem, so that their settings need no units.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::schedule::Schedule;
use super::sdcam::{Acceleration, Sdcam};
use super::stopping::Tolerance;
use crate::linalg::vector::norm;
use crate::loss::Loss;
use crate::newton::{LEAST_SHARE, Metric, SATURATED};
use crate::operator::{estimate_norm, power_iteration};
use crate::problem::{Descent, Hessian, Objective, Smoothing};

/// One measurement lowers the loss's curvature by at most this factor, in case it was taken at a flat spot.
const MOST_FALL: f64 = 1e-3;

/// Newton steps use a map's norm only to judge feasibility, so its iteration may end at this gain.
const ROUGH_NORM: f64 = 0.05;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Scales {
    /// The loss's largest second derivative at the start: the unit of relative schedules.
    pub(super) unit: f64,
    /// The same near the iterate.
    #[serde(rename = "curvature")]
    pub(super) lipschitz: f64,
    /// Whether those two are only a specialist's guess.
    pub(super) is_rough: bool,
    /// Each map's norm.
    pub(super) norms: Vec<f64>,
    /// The largest `‖x‖` at either end of a stage.
    pub(super) longest: f64,
    /// The largest `‖∇f‖` seen.
    steepest: f64,
    /// The last `‖∇f‖` measured.
    slope: f64,
}

impl Scales {
    /// Measures the maps, and the loss at `x` unless the settings are all absolute or there is a guess.
    pub(super) fn measure(
        settings: &Sdcam,
        problem: &Objective<'_>,
        x: &[f64],
        guess: Option<f64>,
    ) -> Result<Self, Error> {
        let mut norms = Vec::new();
        for (term, number) in problem.terms().iter().zip(1..) {
            let is_rough = settings.acceleration == Acceleration::Newton && term.map.norm_bound().is_none();
            let estimate = if is_rough {
                power_iteration(term.map.as_ref(), ROUGH_NORM)?
            } else {
                estimate_norm(term.map.as_ref())?
            };
            crate::error::nonnegative(&format!("the norm of the map of term {number}"), estimate)?;
            norms.push(if estimate > 0.0 { estimate } else { 1.0 });
        }
        let is_used =
            settings.acceleration != Acceleration::None || settings.schedules().any(|schedule| schedule.relative);
        let mut unit =
            if is_used && guess.is_none() { Hessian::default().largest(problem, x)? } else { guess.or(Some(1.0)) };
        let has_no_metric = is_used && guess.is_none() && settings.acceleration != Acceleration::Newton;
        if unit.is_none() || has_no_metric {
            // A loss without curvature: let a gradient step be as long as the point. A saturated one has next to none.
            let mut gradient = vec![0.0; x.len()];
            problem.gradient_into(x, &mut gradient)?;
            let ratio = Some(norm(&gradient) / norm(x)).filter(|ratio| ratio.is_normal());
            unit = unit.map(|unit| unit.max(SATURATED * ratio.unwrap_or(0.0))).or(ratio);
        }
        if unit.is_none() && has_no_metric {
            // Only the other parts can tell.
            unit = Metric::by_products(problem, x)?.1.columns.first().copied();
        }
        let unit = unit.unwrap_or(1.0);
        Ok(Self { unit, lipschitz: unit, is_rough: guess.is_some(), norms, ..Self::default() })
    }

    /// Takes over what a step may change.
    pub(super) fn copy_measurements(&mut self, other: &Self) {
        *self = Self { norms: std::mem::take(&mut self.norms), ..*other };
    }

    /// `λ` of term `index + 1` at this stage.
    pub(super) fn level(&self, schedule: &Schedule, index: usize, stage: usize) -> f64 {
        let unit = if schedule.relative { self.norms[index].powi(2) / self.unit } else { 1.0 };
        (unit * schedule.at(stage)).max(f64::MIN_POSITIVE)
    }

    /// A bound on the curvature of the envelopes.
    pub(super) fn stiffness(&self, smoothing: &[Smoothing]) -> f64 {
        let least =
            |smoothing: &Smoothing| smoothing.by_row.iter().copied().reduce(f64::min).unwrap_or(smoothing.level);
        self.norms.iter().chain([&1.0]).zip(smoothing).map(|(norm, smoothing)| norm * norm / least(smoothing)).sum()
    }

    /// The size of a point of this length, against which its gaps are measured.
    pub(super) fn extent(&self, length: f64) -> f64 {
        length.max(LEAST_SHARE * self.longest)
    }

    /// The largest of the terms' gaps, each as a fraction of `‖A‖‖x‖`.
    pub(super) fn relative_gap(&self, descent: &Descent) -> f64 {
        let extent = self.extent(norm(&descent.current.x));
        let relative = |(gap, norm): (f64, &f64)| if gap == 0.0 { 0.0 } else { gap / (norm * extent) };
        descent.gaps().zip(&self.norms).map(relative).fold(0.0, f64::max)
    }

    /// Takes a new measurement of the loss's curvature. The steep slopes of a region that has been left no longer count.
    pub(super) fn remeasure(&mut self, lipschitz: f64) {
        let lipschitz = lipschitz.max(MOST_FALL * self.lipschitz);
        self.steepest *= (lipschitz / self.lipschitz).min(1.0);
        self.lipschitz = lipschitz;
    }

    /// The relative tolerance `fraction` at a point where `‖∇f‖` is `slope`, or as last measured.
    pub(super) fn tolerance(&mut self, fraction: f64, slope: Option<f64>) -> Tolerance {
        self.slope = slope.filter(|slope| slope.is_finite()).unwrap_or(self.slope);
        self.steepest = self.steepest.max(self.slope);
        let residual = fraction * self.slope.max(LEAST_SHARE * self.steepest);
        Tolerance { residual, length: residual / self.lipschitz }
    }
}
