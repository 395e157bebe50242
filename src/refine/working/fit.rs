//! The loss at some predictions.

use argmin::core::Error;

use crate::linalg::vector::{squared_norm, sum};
use crate::loss::Rowwise;
use crate::problem::Objective;

/// Moves of this share of the objective, in energy, leave slopes whose error a proof of the optimum does not feel.
const SETTLED: f64 = 1e-19;

/// The roundings that a prediction may hold.
pub(super) const ROUNDINGS: f64 = 16.0;

/// With the derivatives of each row's part.
pub(super) struct Fit {
    pub(super) predictions: Vec<f64>,
    pub(super) loss: f64,
    pub(super) slopes: Vec<f64>,
    pub(super) bends: Vec<f64>,
    pub(super) has_intercept: bool,
}

impl Fit {
    pub(super) fn at(problem: &Objective<'_>, rows: &dyn Rowwise, predictions: Vec<f64>) -> Result<Self, Error> {
        let [mut slopes, mut bends] = [(); 2].map(|()| vec![0.0; predictions.len()]);
        problem.count_cost()?;
        Ok(Self {
            loss: rows.evaluate(&predictions, &mut slopes, &mut bends)?,
            predictions,
            slopes,
            bends,
            has_intercept: rows.has_intercept(),
        })
    }

    /// A row's typical second derivative. Where all are nil, it is that of a parabola with the loss's height and slope.
    pub(super) fn bend(&self) -> f64 {
        let guesses =
            [sum([&self.bends], |[bend]| bend) / self.bends.len() as f64, 0.5 * squared_norm(&self.slopes) / self.loss];
        guesses.into_iter().find(|bend| bend.is_normal()).map_or(1.0, f64::abs)
    }

    /// The energy of moves that are nothing beside this objective, or beside the rounding of the predictions.
    pub(super) fn negligible(&self, objective: f64) -> f64 {
        let energy = sum([&self.predictions, &self.bends], |[z, bend]| bend * z * z);
        SETTLED * objective.abs() + (ROUNDINGS * f64::EPSILON).powi(2) * energy
    }

    /// The least change of the loss that is more than rounding.
    pub(super) fn resolution(&self) -> f64 {
        ROUNDINGS * f64::EPSILON * (self.loss.abs() + sum([&self.predictions, &self.slopes], |[z, y]| (z * y).abs()))
    }
}
