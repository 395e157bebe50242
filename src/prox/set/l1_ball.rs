use argmin::core::Error;

use super::{Simplex, indicator, projection};
use crate::error::nonnegative;
use crate::linalg::vector::{sum, update};
use crate::prox::{Prox, ProxJacobian};

/// The ball `Σ|xᵢ| ≤ radius`. Convex.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct L1Ball {
    radius: f64,
}

impl L1Ball {
    /// # Errors
    /// Unless `radius` is finite and not negative.
    pub fn new(radius: f64) -> Result<Self, Error> {
        Ok(Self { radius: nonnegative("the radius of a ball", radius)? })
    }

    fn excess(&self, x: &[f64]) -> f64 {
        sum([x], |[x]| x.abs()) - self.radius
    }

    fn project(&self, v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        if self.excess(v) <= 0.0 {
            out.copy_from_slice(v);
        } else if self.radius == 0.0 {
            out.fill(0.0);
        } else {
            update(out, [v], |_, [v]| v.abs());
            Simplex::new(self.radius)?.project_in_place(out)?;
            update(out, [v], |u, [v]| u.copysign(v) + 0.0);
        }
        Ok(())
    }
}

impl Prox for L1Ball {
    projection!();

    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(indicator(self.excess(x), self.radius))
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], _: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        if self.excess(v) <= 0.0 && self.radius > 0.0 {
            out.diagonal().fill(1.0)
        } else {
            out.face(nearest)?
        }
        Ok(true)
    }

    fn is_convex(&self) -> Option<bool> {
        Some(true)
    }

    fn diameter(&self, _: usize) -> Option<f64> {
        Some(2.0 * self.radius)
    }
}
