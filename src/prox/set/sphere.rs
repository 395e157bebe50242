use argmin::core::Error;

use super::{indicator, projection};
use crate::error::{positive, require};
use crate::linalg::vector::{largest_magnitude, norm, update};
use crate::prox::{Prox, ProxJacobian};

/// The sphere `‖x‖₂ = radius`. Zero, which is as near to every point, goes to `(radius, 0, …, 0)`.
///
/// It has no point of length zero, so that is an error.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sphere {
    radius: f64,
}

impl Sphere {
    /// # Errors
    /// Unless `radius` is finite and above 0.
    pub fn new(radius: f64) -> Result<Self, Error> {
        Ok(Self { radius: positive("the radius of a sphere", radius)? })
    }

    pub(crate) fn radius(&self) -> f64 {
        self.radius
    }

    pub(super) fn project(&self, v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        out.copy_from_slice(v);
        self.project_in_place(out)
    }

    pub(super) fn project_in_place(&self, x: &mut [f64]) -> Result<(), Error> {
        require!(!x.is_empty(), "a sphere needs at least one entry");
        let largest = largest_magnitude(x);
        if largest == 0.0 {
            x[0] = self.radius;
            return Ok(());
        }
        // The norm of the entries as they came may overflow, or be a subnormal number with few digits.
        update(x, [], |x, []| x / largest);
        let length = norm(x);
        update(x, [], |x, []| x / length * self.radius);
        Ok(())
    }
}

impl Prox for Sphere {
    projection!();

    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(indicator((norm(x) - self.radius).abs(), self.radius))
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], _: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        let length = norm(v);
        out.rescale(v.iter().copied().enumerate(), length, (self.radius / length, 0.0)).map(|()| true)
    }

    fn is_convex(&self) -> Option<bool> {
        Some(false)
    }

    fn diameter(&self, _: usize) -> Option<f64> {
        Some(2.0 * self.radius)
    }
}
