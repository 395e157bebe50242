use argmin::core::Error;

use super::{L1, Penalty, Prox, ProxJacobian, check_call, is_finite, undefined};
use crate::error::nonnegative;
use crate::linalg::vector::{norm, update};

/// `weight · ‖x‖₂`, not squared. Convex: the prox shortens `x` by `step · weight`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct L2 {
    of_norm: L1,
}

impl L2 {
    /// # Errors
    /// Unless `weight` is finite and not negative.
    pub fn new(weight: f64) -> Result<Self, Error> {
        Ok(Self { of_norm: L1::new(nonnegative("the weight of l2", weight)?)? })
    }
}

impl Prox for L2 {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(self.of_norm.at(norm(x)))
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        if !is_finite(v) {
            return Ok(undefined(out));
        }
        let length = norm(v);
        let shortened = self.of_norm.shrink(length, step);
        update(out, [v], |_, [v]| if shortened > 0.0 { v * (shortened / length) } else { 0.0 });
        Ok(self.of_norm.at(shortened))
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], step: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        let (length, shortened) = (norm(v), norm(nearest));
        let follows = f64::from(shortened > 0.0 || self.of_norm.threshold(step) == 0.0);
        let share = if length > 0.0 { shortened / length } else { follows };
        out.rescale(v.iter().copied().enumerate(), length, (share, follows)).map(|()| true)
    }

    fn is_norm(&self) -> bool {
        true
    }

    fn is_convex(&self) -> Option<bool> {
        Some(true)
    }
}
