use argmin::core::Error;

use super::{Form, L1, Penalty, SquaredL2};

/// `l1 · Σ|xᵢ| + ½·l2 · Σxᵢ²`. Convex: the prox is that of [`L1`], then that of [`SquaredL2`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ElasticNet {
    l1: L1,
    l2: SquaredL2,
}

impl ElasticNet {
    /// # Errors
    /// Unless both weights are finite and not negative.
    pub fn new(l1: f64, l2: f64) -> Result<Self, Error> {
        Ok(Self { l1: L1::new(l1)?, l2: SquaredL2::new(l2)? })
    }
}

impl Penalty for ElasticNet {
    fn at(&self, u: f64) -> f64 {
        self.l1.at(u) + self.l2.at(u)
    }

    fn slope(&self, u: f64) -> f64 {
        self.l1.slope(u) + self.l2.slope(u)
    }

    fn form(&self) -> Form {
        if self.l2.form() == Form::Zero { self.l1.form() } else { Form::Convex }
    }

    fn candidates(&self, v: f64, step: f64) -> [f64; 3] {
        [self.shrink(v, step), 0.0, 0.0]
    }

    fn convexity(&self, u: f64) -> f64 {
        self.l2.convexity(u)
    }

    fn threshold(&self, step: f64) -> f64 {
        self.l1.threshold(step)
    }

    fn shrink(&self, v: f64, step: f64) -> f64 {
        self.l2.shrink(self.l1.shrink(v, step), step)
    }
}
