use argmin::core::Error;

use super::{Form, Penalty};
use crate::error::nonnegative;
use crate::linalg::vector::{sum, update_sum};

/// `weight · Σ|xᵢ|`. Convex: the prox moves each entry `step · weight` towards zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct L1 {
    weight: f64,
}

impl L1 {
    /// No penalty at all.
    pub(crate) const ZERO: Self = Self { weight: 0.0 };

    /// # Errors
    /// Unless `weight` is finite and not negative.
    pub fn new(weight: f64) -> Result<Self, Error> {
        Ok(Self { weight: nonnegative("the weight of l1", weight)? })
    }
}

impl Penalty for L1 {
    fn at(&self, u: f64) -> f64 {
        self.weight * u
    }

    fn slope(&self, _: f64) -> f64 {
        self.weight
    }

    fn form(&self) -> Form {
        Form::Linear.times(self.weight)
    }

    fn candidates(&self, v: f64, step: f64) -> [f64; 3] {
        [self.shrink(v, step), 0.0, 0.0]
    }

    fn threshold(&self, step: f64) -> f64 {
        step * self.weight
    }

    fn shrink(&self, v: f64, step: f64) -> f64 {
        (v - self.threshold(step)).max(0.0)
    }

    fn total(&self, x: &[f64]) -> f64 {
        self.weight * sum([x], |[x]| x.abs())
    }

    fn shrink_all(&self, v: &[f64], step: f64, out: &mut [f64]) -> f64 {
        let threshold = self.threshold(step);
        let total = update_sum(out, [v], |_, [v]| {
            let capped = if v < threshold { v } else { threshold };
            let u = v - if capped > -threshold { capped } else { -threshold };
            (u, u.abs())
        });
        self.weight * total
    }
}
