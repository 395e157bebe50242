use std::sync::Arc;

use argmin::core::Error;

use crate::Shape;
use crate::error::require;
use crate::linalg::scratch::with_scratch;
use crate::operator::{LinearMap, argmin_operator, check_sides, shapes_as_debug};

/// One map after another: `x ↦ outer(inner(x))`. Clones share the maps.
///
/// It offers no bound on its norm, since the product of two bounds can be far too large.
#[derive(Clone)]
pub struct Composition {
    outer: Arc<dyn LinearMap>,
    inner: Arc<dyn LinearMap>,
}

impl Composition {
    /// The maps come in the order of their matrix product.
    ///
    /// # Errors
    /// Unless the output of `inner` fits the input of `outer`. A vector fits any matrix of its size.
    pub fn new(outer: impl LinearMap + 'static, inner: impl LinearMap + 'static) -> Result<Self, Error> {
        let (given, taken) = (inner.output_shape(), outer.input_shape());
        require!(given.fits(taken), "the inner map of a composition gives {given}, but the outer one takes {taken}");
        Ok(Self { outer: Arc::new(outer), inner: Arc::new(inner) })
    }

    /// The terms of a row of the product, in which a column may come several times.
    fn terms(&self, index: usize) -> Option<Vec<(usize, f64)>> {
        let (mut factors, mut terms) = (Vec::new(), Vec::new());
        self.outer.row(index, &mut factors).then_some(())?;
        for (middle, factor) in factors {
            let start = terms.len();
            self.inner.row(middle, &mut terms).then_some(())?;
            terms[start..].iter_mut().for_each(|(_, value)| *value *= factor);
        }
        Some(terms)
    }
}

impl LinearMap for Composition {
    fn input_shape(&self) -> Shape {
        self.inner.input_shape()
    }

    fn output_shape(&self) -> Shape {
        self.outer.output_shape()
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, x, out)?;
        with_scratch(self.inner.output_shape().size(), |middle| {
            self.inner.apply_into(x, middle)?;
            self.outer.apply_into(middle, out)
        })
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, out, y)?;
        with_scratch(self.inner.output_shape().size(), |middle| {
            self.outer.adjoint_into(y, middle)?;
            self.inner.adjoint_into(middle, out)
        })
    }

    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        self.terms(index).map(|terms| super::add_merged(terms, entries)).is_some()
    }

    fn is_fast(&self) -> bool {
        self.outer.is_fast() || self.inner.is_fast()
    }
}

argmin_operator!(Composition);
shapes_as_debug!(Composition);
