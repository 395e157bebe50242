use argmin::core::Error;

use super::{Form, Penalty, SquaredL2};
use crate::error::positive;

/// `½·weight · Σ min(|xᵢ|, cap)²`.
///
/// The prox leaves alone an entry above `cap·√(1 + step·weight)` and shrinks the rest. At a tie it shrinks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TruncatedQuadratic {
    cap: f64,
    square: SquaredL2,
}

impl TruncatedQuadratic {
    /// # Errors
    /// Unless `cap` is above 0 and `weight` is not negative.
    pub fn new(cap: f64, weight: f64) -> Result<Self, Error> {
        Ok(Self { cap: positive("the cap of a truncated quadratic", cap)?, square: SquaredL2::new(weight)? })
    }
}

impl Penalty for TruncatedQuadratic {
    fn at(&self, u: f64) -> f64 {
        self.square.at(u.min(self.cap))
    }

    fn slope(&self, u: f64) -> f64 {
        if u < self.cap { self.square.slope(u) } else { 0.0 }
    }

    fn form(&self) -> Form {
        if self.square.form() == Form::Zero { Form::Zero } else { Form::Nonconvex }
    }

    fn candidates(&self, v: f64, step: f64) -> [f64; 3] {
        [self.square.shrink(v, step), v, 0.0]
    }

    fn convexity(&self, u: f64) -> f64 {
        if u < self.cap { self.square.convexity(u) } else { 0.0 }
    }

    fn shrink(&self, v: f64, step: f64) -> f64 {
        let reach = self.cap * (1.0 + step * self.convexity(0.0)).sqrt();
        if v <= reach { self.square.shrink(v, step) } else { v }
    }
}
