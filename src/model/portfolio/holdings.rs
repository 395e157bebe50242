//! The set of weights with a limit on holdings and a least weight.

use argmin::core::Error;

use crate::prox::outline::{Kind, Outline};
use crate::prox::{Cardinality, Prox};

/// The points of `limit`, which is within `[0, U]`, whose nonzero entries are at least `floor ≤ U`.
pub(super) struct Holdings {
    pub(super) limit: Cardinality,
    pub(super) floor: f64,
}

impl Prox for Holdings {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        let is_short = x.iter().any(|weight| 0.0 < *weight && *weight < self.floor);
        Ok(self.limit.value(x)? + if is_short { f64::INFINITY } else { 0.0 })
    }

    /// The gain from holding an entry rises with it, with a floor as without, so the same entries are candidates. One
    /// halfway to the floor goes to zero.
    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        let value = self.limit.prox(v, step, out)?;
        for weight in out.iter_mut().filter(|weight| **weight < self.floor) {
            *weight = if *weight > 0.5 * self.floor { self.floor } else { 0.0 };
        }
        Ok(value)
    }

    fn outline(&self, len: usize) -> Option<Outline<'_>> {
        Some(Outline::new(Kind::Sparse(&self.limit, self.floor), len))
    }

    fn is_set(&self) -> bool {
        true
    }

    fn is_convex(&self) -> Option<bool> {
        Some(false)
    }
}
