use argmin::core::Error;

use super::{LinearMap, argmin_operator, check_sides};
use crate::Shape;

/// `Ax = x`. The solvers recognise it and make no copy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity {
    shape: Shape,
}

impl Identity {
    /// On vectors of length `len`.
    pub fn new(len: usize) -> Self {
        Self { shape: Shape::Vector(len) }
    }

    /// On matrices of these rows and columns.
    pub fn matrix((rows, cols): (usize, usize)) -> Self {
        Self { shape: Shape::Matrix(rows, cols) }
    }
}

impl LinearMap for Identity {
    fn input_shape(&self) -> Shape {
        self.shape
    }

    fn output_shape(&self) -> Shape {
        self.shape
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, x, out)?;
        out.copy_from_slice(x);
        Ok(())
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.apply_into(y, out)
    }

    fn norm_bound(&self) -> Option<f64> {
        Some(1.0)
    }

    fn stencil(&self) -> Option<&[f64]> {
        Some(&[1.0])
    }
}

argmin_operator!(Identity);
