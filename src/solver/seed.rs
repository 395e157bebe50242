//! A point with multipliers, as a phase hands it to the rounds.

use serde::{Deserialize, Serialize};

use crate::newton::Metric;
use crate::problem::Smoothing;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Seed {
    #[serde(with = "crate::floats")]
    pub(super) x: Vec<f64>,
    /// The levels and the shift of each term, and last of `P0`.
    pub(super) smoothing: Vec<Smoothing>,
}

impl Seed {
    /// The point with no multipliers, and every `λ` at this fraction of its unit.
    pub(super) fn new(metric: &Metric, x: Vec<f64>, fraction: f64) -> Self {
        Self { x, smoothing: metric.smoothing(fraction) }
    }

    pub(super) fn is_finite(&self) -> bool {
        crate::prox::is_finite(&self.x)
    }

    /// The same with the multipliers of its leading blocks.
    pub(super) fn pulled<'a>(mut self, multipliers: impl IntoIterator<Item = &'a [f64]>) -> Self {
        self.smoothing.iter_mut().zip(multipliers).for_each(|(smoothing, y)| smoothing.set_multipliers(y));
        self
    }
}
