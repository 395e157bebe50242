use std::ops::Range;

use argmin::core::Error;
use ndarray::{ArrayView1, ArrayView2, ArrayViewMut1, ArrayViewMut2};

use super::{Complex, Kind, Layout};
use crate::error::invalid;

/// The blocks of a point, by name. Each method fails unless there is such a block, of its kind.
#[derive(Clone, Copy, Debug)]
pub struct Views<'a> {
    pub(super) layout: &'a Layout,
    pub(super) x: &'a [f64],
}

/// The same, to write to.
#[derive(Debug)]
pub struct ViewsMut<'a> {
    pub(super) layout: &'a Layout,
    pub(super) x: &'a mut [f64],
}

impl Layout {
    /// The entries of a block and its rows and columns, if it is what is `wanted`.
    fn locate(&self, name: &str, wanted: &str) -> Result<(Range<usize>, (usize, usize)), Error> {
        let block = self.find(name)?;
        let (kind, dim) = match block.kind {
            Kind::Vector => (VECTOR, (block.range.len(), 1)),
            Kind::Matrix(..) | Kind::Symmetric(_) => (MATRIX, block.shape().dims()),
            Kind::Complex(rows, cols) => (COMPLEX, (rows, cols)),
        };
        let found = (kind == wanted).then(|| (block.range.clone(), dim));
        found.ok_or_else(|| invalid(format!("the block {name:?} is {kind}, not {wanted}")))
    }
}

const VECTOR: &str = "a vector";
const MATRIX: &str = "a matrix";
const COMPLEX: &str = "a complex array";

impl<'a> Views<'a> {
    /// A vector.
    pub fn vector(&self, name: &str) -> Result<ArrayView1<'a, f64>, Error> {
        Ok(self.x[self.layout.locate(name, VECTOR)?.0].into())
    }

    /// A matrix, symmetric or not.
    pub fn matrix(&self, name: &str) -> Result<ArrayView2<'a, f64>, Error> {
        let (range, dim) = self.layout.locate(name, MATRIX)?;
        Ok(ArrayView2::from_shape(dim, &self.x[range])?)
    }

    /// A complex array.
    pub fn complex(&self, name: &str) -> Result<ArrayView2<'a, Complex>, Error> {
        let (range, dim) = self.layout.locate(name, COMPLEX)?;
        Ok(ArrayView2::from_shape(dim, bytemuck::cast_slice(&self.x[range]))?)
    }
}

impl ViewsMut<'_> {
    /// A vector.
    pub fn vector(&mut self, name: &str) -> Result<ArrayViewMut1<'_, f64>, Error> {
        Ok((&mut self.x[self.layout.locate(name, VECTOR)?.0]).into())
    }

    /// A matrix, symmetric or not.
    pub fn matrix(&mut self, name: &str) -> Result<ArrayViewMut2<'_, f64>, Error> {
        let (range, dim) = self.layout.locate(name, MATRIX)?;
        Ok(ArrayViewMut2::from_shape(dim, &mut self.x[range])?)
    }

    /// A complex array. In a gradient, an entry has the derivatives in the real and in the imaginary part.
    pub fn complex(&mut self, name: &str) -> Result<ArrayViewMut2<'_, Complex>, Error> {
        let (range, dim) = self.layout.locate(name, COMPLEX)?;
        Ok(ArrayViewMut2::from_shape(dim, bytemuck::cast_slice_mut(&mut self.x[range]))?)
    }
}
