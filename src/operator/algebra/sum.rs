use std::sync::Arc;

use argmin::core::Error;

use crate::Shape;
use crate::error::require;
use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::add_scaled;
use crate::operator::{LinearMap, argmin_operator, shapes_as_debug};

/// `x ↦ Ax + Bx`.
#[derive(Clone)]
pub struct Sum([Arc<dyn LinearMap>; 2]);

impl Sum {
    /// It has the shapes of the first.
    ///
    /// # Errors
    /// Unless the two take and give shapes that fit. A vector fits any matrix of its size.
    pub fn new(first: impl LinearMap + 'static, second: impl LinearMap + 'static) -> Result<Self, Error> {
        let (ours, theirs) = (first.input_shape(), second.input_shape());
        require!(ours.fits(theirs), "one map of a sum takes {ours}, but the other takes {theirs}");
        let (ours, theirs) = (first.output_shape(), second.output_shape());
        require!(ours.fits(theirs), "one map of a sum gives {ours}, but the other gives {theirs}");
        Ok(Self([Arc::new(first), Arc::new(second)]))
    }

    fn add(
        &self,
        out: &mut [f64],
        write: impl Fn(&dyn LinearMap, &mut [f64]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        write(self.0[0].as_ref(), out)?;
        with_scratch(out.len(), |other| write(self.0[1].as_ref(), other).map(|()| add_scaled(out, 1.0, other)))
    }
}

impl LinearMap for Sum {
    fn input_shape(&self) -> Shape {
        self.0[0].input_shape()
    }

    fn output_shape(&self) -> Shape {
        self.0[0].output_shape()
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.add(out, |map, out| map.apply_into(x, out))
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.add(out, |map, out| map.adjoint_into(y, out))
    }

    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        let mut terms = Vec::new();
        self.0.iter().all(|map| map.row(index, &mut terms)).then(|| super::add_merged(terms, entries)).is_some()
    }

    fn is_fast(&self) -> bool {
        self.0.iter().any(|map| map.is_fast())
    }
}

argmin_operator!(Sum);
shapes_as_debug!(Sum);
