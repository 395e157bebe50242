//! A loss and a prox for the smaller problems that searches hand to the general method.

use argmin::core::Error;

use crate::linalg::vector::{add_scaled, dot};
use crate::loss::Loss;
use crate::operator::LinearMap;
use crate::problem::Corner;
use crate::prox::Prox;

/// A loss plus `height + slope·x`.
pub(super) struct Tilted<'a> {
    pub(super) loss: &'a dyn Loss,
    pub(super) slope: Vec<f64>,
    pub(super) height: f64,
}

impl Loss for Tilted<'_> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(self.loss.value(x)? + self.height + dot(&self.slope, x))
    }

    fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.loss.gradient_into(x, out).map(|()| add_scaled(out, 1.0, &self.slope))
    }

    fn hessian_product(&self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool, Error> {
        self.loss.hessian_product(x, direction, out)
    }

    fn sparse_hessian(&self, x: &[f64], entries: &mut Vec<(usize, usize, f64)>) -> Result<bool, Error> {
        self.loss.sparse_hessian(x, entries)
    }

    fn dense_hessian(&self) -> Option<std::sync::Arc<ndarray::Array2<f64>>> {
        self.loss.dense_hessian()
    }

    fn factored_hessian(&self, x: &[f64], weights: &mut Vec<f64>) -> Result<Option<&dyn LinearMap>, Error> {
        self.loss.factored_hessian(x, weights)
    }

    fn is_convex(&self) -> bool {
        self.loss.is_convex()
    }

    fn is_quadratic(&self) -> Option<bool> {
        self.loss.is_quadratic()
    }
}

/// The sum of these functions of one entry each.
pub(super) struct Corners {
    pub(super) rows: Vec<Corner>,
    pub(super) is_set: bool,
}

impl Corners {
    fn nearest(&self, v: &[f64], step: impl Fn(usize) -> f64, out: &mut [f64]) -> Result<f64, Error> {
        out.iter_mut().enumerate().for_each(|(row, out)| *out = self.rows[row].nearest(v[row], step(row)));
        self.value(out)
    }
}

impl Prox for Corners {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(self.rows.iter().zip(x).map(|(corner, x)| corner.value(*x)).sum())
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.nearest(v, |_| step, out)
    }

    fn prox_by_entry(&self, v: &[f64], steps: &[f64], out: &mut [f64]) -> Result<Option<f64>, Error> {
        self.nearest(v, |row| steps[row], out).map(Some)
    }

    fn is_set(&self) -> bool {
        self.is_set
    }

    fn is_convex(&self) -> Option<bool> {
        Some(true)
    }
}
