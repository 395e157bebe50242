//! Entries that must keep given values, met by the method of multipliers.

use serde::{Deserialize, Serialize};

use crate::linalg::vector::scale;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Held {
    indices: Vec<usize>,
    /// The values, or none if all are zero.
    #[serde(with = "crate::floats")]
    values: Vec<f64>,
    /// Each multiplier over the stiffness.
    #[serde(with = "crate::floats")]
    shifts: Vec<f64>,
    /// The weight of the squared misses.
    pub(super) stiffness: f64,
}

impl Held {
    pub(super) fn new(indices: Vec<usize>, values: Vec<f64>, stiffness: f64) -> Self {
        Self { shifts: vec![0.0; indices.len()], indices, values, stiffness }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.indices.is_empty()
    }

    pub(super) fn indices(&self) -> &[usize] {
        &self.indices
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = (usize, f64)> {
        self.indices.iter().copied().zip(self.values.iter().copied().chain(std::iter::repeat(0.0)))
    }

    /// The penalty at `x`. Its gradient is added to `gradient`.
    pub(super) fn penalty(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let mut total = 0.0;
        for ((index, value), shift) in self.entries().zip(&self.shifts) {
            let miss = x[index] - value + shift;
            gradient[index] += self.stiffness * miss;
            total += miss * miss;
        }
        0.5 * self.stiffness * total
    }

    /// The distance of `x` from holding them.
    pub(super) fn violation(&self, x: &[f64]) -> f64 {
        self.entries().map(|(index, value)| (x[index] - value).powi(2)).sum::<f64>().sqrt()
    }

    /// Updates the multipliers from the minimiser `x`, and multiplies the stiffness by `growth`.
    pub(super) fn update(&mut self, x: &[f64], growth: f64) {
        let mut shifts = std::mem::take(&mut self.shifts);
        self.entries().zip(&mut shifts).for_each(|((index, value), shift)| *shift += x[index] - value);
        scale(&mut shifts, 1.0 / growth);
        (self.shifts, self.stiffness) = (shifts, self.stiffness * growth);
    }

    pub(super) fn forget_multipliers(&mut self) {
        self.shifts.fill(0.0);
    }

    pub(super) fn impose(&self, x: &mut [f64]) {
        self.entries().for_each(|(index, value)| x[index] = value);
    }
}
