//! A point with multipliers, as one part of a run hands it to the rounds.

use serde::{Deserialize, Serialize};

use crate::newton::Metric;
use crate::problem::Smoothing;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Chain {
    #[serde(with = "crate::floats")]
    pub(super) x: Vec<f64>,
    /// The levels and the shift of each term, and last of `P0`.
    pub(super) smoothing: Vec<Smoothing>,
}

impl Chain {
    /// The point with no multipliers, and every `λ` at this fraction of its unit.
    pub(super) fn new(metric: &Metric, x: Vec<f64>, fraction: f64) -> Self {
        let mut smoothing = vec![Smoothing::default(); metric.rows.len()];
        smoothing.iter_mut().enumerate().for_each(|(index, smoothing)| metric.smooth(index, fraction, smoothing));
        Self { x, smoothing }
    }
}
