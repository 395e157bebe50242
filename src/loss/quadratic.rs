use std::marker::PhantomData;
use std::sync::Arc;

use argmin::core::Error;
use ndarray::Array2;

use super::{Loss, argmin_loss};
use crate::error::{all_finite, has_len, require};
use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::{largest_magnitude, update_sum};
use crate::operator::{Dense, LinearMap};
use crate::variable::sealed::Entries;
use crate::{Shape, Variable};

/// `½ xᵀQx + qᵀx`, for a symmetric `Q` that may be indefinite, and a `q` of the variable's own type.
///
/// Clones share the data. An evaluation reads one row of `Q` for each nonzero entry of `x`.
#[derive(Clone, Debug)]
pub struct Quadratic<P> {
    shape: Shape,
    matrix: Dense,
    linear: Arc<Vec<f64>>,
    variable: PhantomData<fn() -> P>,
}

/// The share of the largest entry by which mirror entries may differ.
pub(super) const ASYMMETRY: f64 = 1e-10;

/// Turns `Qx` into the gradient, and returns the value.
pub(super) fn add_linear_part(product: &mut [f64], x: &[f64], linear: &[f64]) -> f64 {
    update_sum(product, [x, linear], |product, [x, q]| (product + q, x * (0.5 * product + q)))
}

impl<P: Variable> Quadratic<P> {
    /// Takes `Q` as an `Array2<f64>`, or shares an `Arc` of one.
    ///
    /// # Errors
    /// Unless all is finite, and `matrix` is symmetric up to rounding with a row for each entry of `linear`.
    pub fn new(matrix: impl Into<Arc<Array2<f64>>>, linear: P) -> Result<Self, Error> {
        let (dense, shape, linear) = (Dense::new(matrix)?, linear.extent(), linear.into_entries());
        all_finite("the linear part of a quadratic", &linear)?;
        let (matrix, len) = (dense.matrix(), linear.len());
        let found = matrix.extent();
        require!(matrix.dim() == (len, len), "a quadratic in {len} entries needs a {len} x {len} matrix, not {found}");
        let tolerance = ASYMMETRY * largest_magnitude(&matrix.entries());
        for (i, j) in (0..len).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let (below, above) = (matrix[(i, j)], matrix[(j, i)]);
            require!(
                (below - above).abs() <= tolerance,
                "the matrix of a quadratic must be symmetric, but entry ({i}, {j}) is {below} and ({j}, {i}) is {above}"
            );
        }
        Ok(Self { shape, matrix: dense, linear: Arc::new(linear), variable: PhantomData })
    }

    /// `Qx`, as `Qᵀx`: that direction skips whole rows.
    fn product(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        has_len("the variable", x, self.linear.len())?;
        has_len("the gradient", out, x.len())?;
        self.matrix.adjoint_into(x, out)
    }
}

impl<P: Variable> Loss for Quadratic<P> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        with_scratch(x.len(), |gradient| self.value_and_gradient(x, gradient))
    }

    fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.value_and_gradient(x, out).map(drop)
    }

    fn value_and_gradient(&self, x: &[f64], out: &mut [f64]) -> Result<f64, Error> {
        self.product(x, out)?;
        Ok(add_linear_part(out, x, &self.linear))
    }

    fn shape(&self) -> Option<Shape> {
        Some(self.shape)
    }

    fn is_quadratic(&self) -> Option<bool> {
        Some(true)
    }

    fn dense_hessian(&self) -> Option<Arc<Array2<f64>>> {
        Some(self.matrix.shared())
    }

    fn hessian_product(&self, _: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool, Error> {
        self.product(direction, out).map(|()| true)
    }
}

argmin_loss!(Quadratic);
