use argmin::core::Error;

use super::Rule;
use crate::error::positive;
use crate::linalg::scratch::with_scratch;
use crate::prox::Outline;
use crate::prox::{Prox, ProxJacobian, Separable, check_by_entry, check_call};
use crate::{Memory, Shape};

/// `weight · P(x)`. The prox is that of `P` at `weight` times the step, with its tie rule.
#[derive(Clone, Debug, PartialEq)]
pub struct Scaled<T> {
    inner: T,
    weight: f64,
}

impl<T: Prox> Scaled<T> {
    /// # Errors
    /// Unless `weight` is finite and above 0.
    pub fn new(inner: T, weight: f64) -> Result<Self, Error> {
        Ok(Self { inner, weight: positive("the weight of a scaled prox", weight)? })
    }

    fn inner_step(&self, step: f64) -> f64 {
        (step * self.weight).clamp(f64::MIN_POSITIVE, f64::MAX)
    }
}

impl<T: Prox> Prox for Scaled<T> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(self.weight * self.inner.value(x)?)
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.prox_warm(v, step, out, &mut Memory::default())
    }

    fn prox_warm(&self, v: &[f64], step: f64, out: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        Ok(self.weight * self.inner.prox_warm(v, self.inner_step(step), out, memory)?)
    }

    fn shape(&self) -> Option<Shape> {
        self.inner.shape()
    }

    fn is_set(&self) -> bool {
        self.inner.is_set()
    }

    fn separable(&self) -> Option<Separable<'_>> {
        // The view has no place for a common factor, but a set is the same under any.
        self.inner.separable().filter(|_| self.is_set())
    }

    fn curvature(&self, nearest: &[f64], step: f64, out: &mut [f64]) -> bool {
        self.inner.curvature(nearest, self.inner_step(step), out)
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], step: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        self.inner.jacobian(v, nearest, self.inner_step(step), out)
    }

    fn is_norm(&self) -> bool {
        self.inner.is_norm()
    }

    fn floor(&self) -> Option<f64> {
        Some(self.weight * self.inner.floor()?)
    }

    fn outline(&self, len: usize) -> Option<Outline<'_>> {
        Some(self.inner.outline(len)?.scaled(self.weight))
    }

    fn is_convex(&self) -> Option<bool> {
        self.inner.is_convex()
    }

    fn diameter(&self, len: usize) -> Option<f64> {
        self.inner.diameter(len)
    }

    fn parameters(&self) -> Option<Vec<f64>> {
        Some(Rule::Scaled.around([self.weight], self.inner.parameters()?))
    }

    fn prox_by_entry(&self, v: &[f64], steps: &[f64], out: &mut [f64]) -> Result<Option<f64>, Error> {
        check_by_entry(self, v, steps, out)?;
        with_scratch(steps.len(), |inner| {
            inner.iter_mut().zip(steps).for_each(|(inner, step)| *inner = self.inner_step(*step));
            Ok(self.inner.prox_by_entry(v, inner, out)?.map(|value| self.weight * value))
        })
    }
}
