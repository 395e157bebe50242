use argmin::core::Error;

use super::affine::{Plane, project_onto};
use super::{indicator, projection};
use crate::Shape;
use crate::error::require;
use crate::linalg::vector::norm;
use crate::prox::{Prox, ProxJacobian, check_point};

/// The half-space `normal · x ≤ offset`. Convex.
#[derive(Clone, Debug, PartialEq)]
pub struct HalfSpace {
    boundary: Plane,
}

impl HalfSpace {
    /// # Errors
    /// Unless all is finite and `normal` is not zero.
    pub fn new(normal: Vec<f64>, offset: f64) -> Result<Self, Error> {
        require!(normal.iter().any(|entry| *entry != 0.0), "the normal of a half-space must not be zero");
        Ok(Self { boundary: Plane::new("a half-space", normal, offset)? })
    }

    fn project(&self, v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        out.copy_from_slice(v);
        if self.boundary.height(v) > 0.0 {
            project_onto(std::slice::from_ref(&self.boundary), out);
        }
        Ok(())
    }
}

impl Prox for HalfSpace {
    projection!();

    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        check_point(self, x)?;
        Ok(indicator(self.boundary.height(x), norm(x)))
    }

    fn shape(&self) -> Option<Shape> {
        Some(Shape::Vector(self.boundary.normal.len()))
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], _: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        out.diagonal().fill(1.0);
        self.boundary.hold(f64::from(self.boundary.height(v) > 0.0), out).map(|()| true)
    }

    fn is_convex(&self) -> Option<bool> {
        Some(true)
    }
}
