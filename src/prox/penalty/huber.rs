use argmin::core::Error;

use super::{Form, Penalty};
use crate::error::{nonnegative, positive};

/// `weight · Σ h(|xᵢ|)`, where `h(u)` is `u²/2` up to `knee` and `knee·(u − knee/2)` beyond. Convex.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Huber {
    knee: f64,
    weight: f64,
}

impl Huber {
    /// # Errors
    /// Unless `knee` is above 0 and `weight` is not negative.
    pub fn new(knee: f64, weight: f64) -> Result<Self, Error> {
        Ok(Self {
            knee: positive("the knee of the Huber penalty", knee)?,
            weight: nonnegative("the weight of the Huber penalty", weight)?,
        })
    }
}

impl Penalty for Huber {
    fn at(&self, u: f64) -> f64 {
        self.slope(u) * (u - 0.5 * u.min(self.knee))
    }

    fn slope(&self, u: f64) -> f64 {
        self.weight * u.min(self.knee)
    }

    fn form(&self) -> Form {
        Form::Convex.times(self.weight)
    }

    fn candidates(&self, v: f64, step: f64) -> [f64; 3] {
        [self.shrink(v, step), 0.0, 0.0]
    }

    fn convexity(&self, u: f64) -> f64 {
        if u < self.knee { self.weight } else { 0.0 }
    }

    fn shrink(&self, v: f64, step: f64) -> f64 {
        let pull = step * self.weight;
        (v / (1.0 + pull)).max(v - pull * self.knee)
    }
}
