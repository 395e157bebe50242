use std::sync::Arc;

use argmin::core::Error;

use crate::Shape;
use crate::error::require;
use crate::linalg::vector::scale;
use crate::operator::{LinearMap, argmin_operator, shapes_as_debug};

/// `x ↦ factor · Ax`.
#[derive(Clone)]
pub struct Multiple {
    factor: f64,
    map: Arc<dyn LinearMap>,
}

impl Multiple {
    /// # Errors
    /// Unless `factor` is finite.
    pub fn new(factor: f64, map: impl LinearMap + 'static) -> Result<Self, Error> {
        require!(factor.is_finite(), "the factor of a map must be finite, not {factor}");
        Ok(Self { factor, map: Arc::new(map) })
    }
}

impl LinearMap for Multiple {
    fn input_shape(&self) -> Shape {
        self.map.input_shape()
    }

    fn output_shape(&self) -> Shape {
        self.map.output_shape()
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.map.apply_into(x, out).map(|()| scale(out, self.factor))
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.map.adjoint_into(y, out).map(|()| scale(out, self.factor))
    }

    fn norm_bound(&self) -> Option<f64> {
        Some(self.factor.abs() * self.map.norm_bound()?)
    }

    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        let (start, is_known) = (entries.len(), self.map.row(index, entries));
        entries[start..].iter_mut().for_each(|entry| entry.1 *= self.factor);
        is_known
    }

    fn is_fast(&self) -> bool {
        self.map.is_fast()
    }
}

argmin_operator!(Multiple);
shapes_as_debug!(Multiple);
