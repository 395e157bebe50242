use argmin::core::Error;

use super::{Sphere, indicator, projection};
use crate::error::nonnegative;
use crate::linalg::vector::norm;
use crate::prox::{Prox, ProxJacobian};

/// The ball `‖x‖₂ ≤ radius`. Convex.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct L2Ball {
    radius: f64,
}

impl L2Ball {
    /// # Errors
    /// Unless `radius` is finite and not negative.
    pub fn new(radius: f64) -> Result<Self, Error> {
        Ok(Self { radius: nonnegative("the radius of a ball", radius)? })
    }

    fn project(&self, v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        if norm(v) <= self.radius {
            out.copy_from_slice(v);
        } else if self.radius == 0.0 {
            out.fill(0.0);
        } else {
            Sphere::new(self.radius)?.project(v, out)?;
        }
        Ok(())
    }
}

impl Prox for L2Ball {
    projection!();

    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(indicator(norm(x) - self.radius, self.radius))
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], _: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        let length = norm(v);
        let change = if length < self.radius { (1.0, 1.0) } else { (self.radius / length.max(f64::MIN_POSITIVE), 0.0) };
        out.rescale(v.iter().copied().enumerate(), length, change).map(|()| true)
    }

    fn is_convex(&self) -> Option<bool> {
        Some(true)
    }

    fn diameter(&self, _: usize) -> Option<f64> {
        Some(2.0 * self.radius)
    }
}
