//! The domain of a function, as a set.

use argmin::core::Error;

use crate::prox::{Prox, ProxJacobian};

/// A step so short that a prox only moves a point into the domain.
pub(crate) const VANISHING_STEP: f64 = 1e-300;

pub(super) struct Domain<'a>(pub(super) &'a dyn Prox);

impl Prox for Domain<'_> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(if self.0.value(x)?.is_finite() { 0.0 } else { f64::INFINITY })
    }

    fn prox(&self, v: &[f64], _: f64, out: &mut [f64]) -> Result<f64, Error> {
        if self.0.is_set() || self.value(v)? > 0.0 {
            self.0.prox(v, VANISHING_STEP, out)?;
        } else {
            out.copy_from_slice(v);
        }
        Ok(0.0)
    }

    fn is_set(&self) -> bool {
        true
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], step: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        if self.0.is_set() { self.0.jacobian(v, nearest, step, out) } else { Ok(false) }
    }

    fn is_convex(&self) -> Option<bool> {
        self.0.is_convex().filter(|is_convex| *is_convex || self.0.is_set())
    }
}
