use std::ops::Range;

use argmin::core::Error;

use crate::Shape;
use crate::operator::{LinearMap, argmin_operator, check_sides};

/// The map from a variable to one of its blocks, which [`Layout::block`](super::Layout::block) gives.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    pub(super) len: usize,
    pub(super) range: Range<usize>,
    pub(super) shape: Shape,
}

impl LinearMap for Part {
    fn input_shape(&self) -> Shape {
        Shape::Vector(self.len)
    }

    fn output_shape(&self) -> Shape {
        self.shape
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, x, out).map(|()| out.copy_from_slice(&x[self.range.clone()]))
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, out, y)?;
        out[..self.range.start].fill(0.0);
        out[self.range.clone()].copy_from_slice(y);
        out[self.range.end..].fill(0.0);
        Ok(())
    }

    fn norm_bound(&self) -> Option<f64> {
        Some(1.0)
    }

    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        self.range.clone().nth(index).map(|col| entries.push((col, 1.0))).is_some()
    }
}

argmin_operator!(Part);
