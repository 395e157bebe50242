use argmin::core::Error;

use super::{Form, Penalty};
use crate::error::nonnegative;

/// `½·weight · Σxᵢ²`. Convex: the prox divides by `1 + step · weight`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SquaredL2 {
    weight: f64,
}

impl SquaredL2 {
    /// # Errors
    /// Unless `weight` is finite and not negative.
    pub fn new(weight: f64) -> Result<Self, Error> {
        Ok(Self { weight: nonnegative("the weight of a quadratic penalty", weight)? })
    }
}

impl Penalty for SquaredL2 {
    fn at(&self, u: f64) -> f64 {
        0.5 * self.weight * u * u
    }

    fn slope(&self, u: f64) -> f64 {
        self.weight * u
    }

    fn form(&self) -> Form {
        Form::Convex.times(self.weight)
    }

    fn candidates(&self, v: f64, step: f64) -> [f64; 3] {
        [self.shrink(v, step), 0.0, 0.0]
    }

    fn convexity(&self, _: f64) -> f64 {
        self.weight
    }

    fn shrink(&self, v: f64, step: f64) -> f64 {
        v / (1.0 + step * self.weight)
    }
}
