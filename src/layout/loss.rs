use std::fmt;

use argmin::core::{CostFunction, Error, Gradient};

use super::{Layout, Views, ViewsMut};
use crate::Shape;
use crate::linalg::scratch::with_scratch;
use crate::loss::Loss;

/// A loss of your own on named blocks, which [`Layout::loss`] gives.
#[derive(Clone)]
pub struct BlockLoss<F> {
    pub(super) layout: Layout,
    pub(super) loss: F,
}

impl<F: Fn(Views<'_>, &mut ViewsMut<'_>) -> Result<f64, Error>> Loss for BlockLoss<F> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        with_scratch(x.len(), |gradient| self.value_and_gradient(x, gradient))
    }

    fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.value_and_gradient(x, out).map(drop)
    }

    fn value_and_gradient(&self, x: &[f64], out: &mut [f64]) -> Result<f64, Error> {
        out.fill(0.0);
        (self.loss)(self.layout.view(x)?, &mut self.layout.view_mut(out)?)
    }

    fn shape(&self) -> Option<Shape> {
        Some(Shape::Vector(self.layout.len()))
    }
}

impl<F: Fn(Views<'_>, &mut ViewsMut<'_>) -> Result<f64, Error>> CostFunction for BlockLoss<F> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        self.value(x)
    }
}

impl<F: Fn(Views<'_>, &mut ViewsMut<'_>) -> Result<f64, Error>> Gradient for BlockLoss<F> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        let mut out = vec![0.0; x.len()];
        self.gradient_into(x, &mut out).map(|()| out)
    }
}

impl<F> fmt::Debug for BlockLoss<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BlockLoss").field("layout", &self.layout).finish_non_exhaustive()
    }
}
