use argmin::core::Error;

use super::{Form, Penalty};
use crate::error::{nonnegative, positive};

/// `weight · Σ min(|xᵢ|, cap)`. At a tie the prox gives the smaller magnitude.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CappedL1 {
    cap: f64,
    weight: f64,
}

impl CappedL1 {
    /// # Errors
    /// Unless `cap` is above 0 and `weight` is not negative.
    pub fn new(cap: f64, weight: f64) -> Result<Self, Error> {
        Ok(Self {
            cap: positive("the cap of capped l1", cap)?,
            weight: nonnegative("the weight of capped l1", weight)?,
        })
    }
}

impl Penalty for CappedL1 {
    fn at(&self, u: f64) -> f64 {
        self.weight * u.min(self.cap)
    }

    fn slope(&self, u: f64) -> f64 {
        if u < self.cap { self.weight } else { 0.0 }
    }

    fn form(&self) -> Form {
        Form::Nonconvex.times(self.weight)
    }

    fn candidates(&self, v: f64, step: f64) -> [f64; 3] {
        [(v - step * self.weight).min(self.cap), v, 0.0]
    }

    fn threshold(&self, step: f64) -> f64 {
        let pull = step * self.weight;
        pull.min((2.0 * pull).sqrt() * self.cap.sqrt())
    }
}
