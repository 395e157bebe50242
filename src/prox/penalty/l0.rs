use argmin::core::Error;

use super::{Form, Penalty};
use crate::error::nonnegative;

/// `weight` for each nonzero entry. The prox keeps an entry above `√(2·step·weight)`, and at a tie gives zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct L0 {
    weight: f64,
}

impl L0 {
    /// # Errors
    /// Unless `weight` is finite and not negative.
    pub fn new(weight: f64) -> Result<Self, Error> {
        Ok(Self { weight: nonnegative("the weight of l0", weight)? })
    }
}

impl Penalty for L0 {
    fn at(&self, u: f64) -> f64 {
        if u == 0.0 { 0.0 } else { self.weight }
    }

    fn slope(&self, u: f64) -> f64 {
        if u == 0.0 && self.weight > 0.0 { f64::INFINITY } else { 0.0 }
    }

    fn form(&self) -> Form {
        Form::Step.times(self.weight)
    }

    fn candidates(&self, v: f64, _: f64) -> [f64; 3] {
        [v, 0.0, 0.0]
    }

    fn threshold(&self, step: f64) -> f64 {
        (2.0 * step * self.weight).sqrt()
    }

    fn shrink(&self, v: f64, step: f64) -> f64 {
        if v <= self.threshold(step) { 0.0 } else { v }
    }
}
