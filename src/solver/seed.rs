//! A point with multipliers, as a phase hands it to the rounds.

use serde::{Deserialize, Serialize};

use crate::newton::Metric;
use crate::problem::{Rows, Smoothing};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Seed {
    #[serde(with = "crate::floats")]
    pub(super) x: Vec<f64>,
    /// The levels and the shift of each term, and last of `P0`.
    pub(super) smoothing: Vec<Smoothing>,
}

impl Seed {
    /// The point with the multipliers of its leading blocks, and every `λ` at this fraction of its unit.
    pub(super) fn new(metric: &Metric, x: Vec<f64>, multipliers: &[Rows], fraction: f64) -> Self {
        let mut smoothing = metric.smoothing(fraction);
        smoothing.iter_mut().zip(multipliers).for_each(|(smoothing, y)| smoothing.set_multipliers(&y.0));
        Self { x, smoothing }
    }

    pub(super) fn is_finite(&self) -> bool {
        crate::prox::is_finite(&self.x)
    }

    /// Multiplies every `λ` by `factor`, and keeps the multipliers.
    pub(super) fn rescale(&mut self, factor: f64) {
        self.smoothing.iter_mut().for_each(|smoothing| smoothing.rescale(factor));
    }
}
