use argmin::core::Error;

use super::{Form, Penalty};
use crate::error::{nonnegative, positive};

/// `weight · Σ log(1 + |xᵢ|/scale)`. At a tie the prox gives zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LogSum {
    scale: f64,
    weight: f64,
}

impl LogSum {
    /// # Errors
    /// Unless `scale` is above 0 and `weight` is not negative.
    pub fn new(scale: f64, weight: f64) -> Result<Self, Error> {
        Ok(Self {
            scale: positive("the scale of log-sum", scale)?,
            weight: nonnegative("the weight of log-sum", weight)?,
        })
    }
}

impl Penalty for LogSum {
    fn at(&self, u: f64) -> f64 {
        let ratio = u / self.scale;
        self.weight * if ratio.is_finite() { ratio.ln_1p() } else { u.ln() - self.scale.ln() }
    }

    fn slope(&self, u: f64) -> f64 {
        self.weight / (self.scale + u)
    }

    fn form(&self) -> Form {
        Form::Nonconvex.times(self.weight)
    }

    fn candidates(&self, v: f64, step: f64) -> [f64; 3] {
        // The larger root of (u − v)(u + scale) + step·weight, in a form that does not cancel.
        let pull = step * self.slope(v);
        let discriminant = 1.0 - 4.0 * pull / (v + self.scale);
        [if discriminant >= 0.0 { v - 2.0 * pull / (1.0 + discriminant.sqrt()) } else { 0.0 }, 0.0, 0.0]
    }

    fn threshold(&self, step: f64) -> f64 {
        let root = (step * self.weight).sqrt();
        if root <= self.scale { step * self.slope(0.0) } else { 2.0 * root - self.scale }
    }
}
