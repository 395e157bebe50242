use argmin::core::Error;

use super::{L1Ball, Prox, ProxJacobian, check_call, is_finite, nan_in, undefined};
use crate::error::nonnegative;
use crate::linalg::vector::{largest_magnitude, update};

/// `weight · maxᵢ|xᵢ|`. Convex: the prox clips at the level that takes `step · weight` off the entries in all.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LInfinity {
    weight: f64,
}

impl LInfinity {
    /// # Errors
    /// Unless `weight` is finite and not negative.
    pub fn new(weight: f64) -> Result<Self, Error> {
        Ok(Self { weight: nonnegative("the weight of l-infinity", weight)? })
    }
}

impl Prox for LInfinity {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(nan_in(x) + self.weight * largest_magnitude(x))
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        if !is_finite(v) {
            return Ok(undefined(out));
        }
        // By Moreau's identity the part taken off is a projection. Clipping, unlike subtracting it, keeps the top flat.
        L1Ball::new((step * self.weight).min(f64::MAX))?.prox(v, step, out)?;
        let level = (largest_magnitude(v) - largest_magnitude(out)).max(0.0);
        update(out, [v], |_, [v]| v.clamp(-level, level) + 0.0);
        Ok(self.weight * level)
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], _: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        if self.weight == 0.0 || largest_magnitude(nearest) > 0.0 {
            update(out.diagonal(), [v, nearest], |_, [v, u]| f64::from(u == v));
            let clipped = v.iter().zip(nearest).enumerate().filter(|(_, (v, u))| u != v);
            out.pool(clipped.map(|(index, (v, _))| (index, v.signum())))?;
        }
        Ok(true)
    }

    fn is_norm(&self) -> bool {
        true
    }

    fn is_convex(&self) -> Option<bool> {
        Some(true)
    }
}
