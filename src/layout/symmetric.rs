//! A prox on symmetric matrices.

use std::sync::Arc;

use argmin::core::Error;

use crate::error::require;
use crate::linalg::dense::symmetrise;
use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::{norm, squared_distance};
use crate::prox::{Prox, check_call, check_point, indicator};
use crate::{Memory, Shape};

/// The share of its argument by which a prox that iterates may leave a matrix unsymmetric.
const SKEW: f64 = 1e-8;

/// The inner prox of the symmetric part, which is the constrained prox wherever it is symmetric itself.
pub(super) struct Symmetric {
    pub(super) inner: Arc<dyn Prox>,
    pub(super) side: usize,
    pub(super) name: String,
}

impl Symmetric {
    /// Lends `work` the symmetric part of `x`.
    fn with_part<R>(&self, x: &[f64], work: impl FnOnce(&[f64]) -> R) -> R {
        with_scratch(x.len(), |part| {
            part.copy_from_slice(x);
            symmetrise(part, self.side);
            work(part)
        })
    }

    fn skew(&self, x: &[f64]) -> f64 {
        self.with_part(x, |part| squared_distance(part, x).sqrt())
    }
}

impl Prox for Symmetric {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        check_point(self, x)?;
        Ok(self.inner.value(x)? + indicator(self.skew(x), norm(x)))
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.prox_warm(v, step, out, &mut Memory::default())
    }

    fn prox_warm(&self, v: &[f64], step: f64, out: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        let value = self.with_part(v, |part| self.inner.prox_warm(part, step, out, memory))?;
        let is_skew = self.skew(out) > SKEW * norm(v).max(norm(out));
        require!(!is_skew, "the prox of the symmetric block {:?} does not treat mirror entries alike", self.name);
        symmetrise(out, self.side);
        Ok(value)
    }

    fn shape(&self) -> Option<Shape> {
        Some(Shape::Matrix(self.side, self.side))
    }

    fn is_set(&self) -> bool {
        self.inner.is_set()
    }

    fn is_convex(&self) -> Option<bool> {
        self.inner.is_convex()
    }

    fn diameter(&self, len: usize) -> Option<f64> {
        self.inner.diameter(len)
    }

    fn floor(&self) -> Option<f64> {
        self.inner.floor()
    }
}
