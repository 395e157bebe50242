use std::marker::PhantomData;
use std::sync::Arc;

use argmin::core::Error;

use super::quadratic::{ASYMMETRY, add_linear_part};
use super::{Loss, argmin_loss};
use crate::error::{all_finite, require};
use crate::linalg::scratch::with_scratch;
use crate::operator::{LinearMap, Sparse};
use crate::{Shape, Variable};

/// `½ xᵀQx + qᵀx`, for a sparse symmetric `Q` that may be indefinite or zero, and a `q` of the variable's own type.
/// Clones share the data.
#[derive(Clone, Debug)]
pub struct SparseQuadratic<P> {
    shape: Shape,
    matrix: Sparse,
    linear: Arc<Vec<f64>>,
    variable: PhantomData<fn() -> P>,
}

impl<P: Variable> SparseQuadratic<P> {
    /// `matrix` holds both triangles of `Q`.
    ///
    /// # Errors
    /// Unless `linear` is finite, and `matrix` is symmetric up to rounding with a row for each of its entries.
    pub fn new(matrix: Sparse, linear: P) -> Result<Self, Error> {
        let (shape, linear) = (linear.extent(), linear.into_entries());
        all_finite("the linear part of a quadratic", &linear)?;
        let (len, stored) = (linear.len(), matrix.rows());
        let (rows, cols) = stored.dims();
        require!(
            (rows, cols) == (len, len),
            "a quadratic in {len} entries needs a {len} x {len} matrix, not a {rows} x {cols} matrix"
        );
        let entries = || (0..len).flat_map(|i| stored.row(i).map(move |(j, value)| (i, j, value)));
        let tolerance = ASYMMETRY * entries().fold(0.0, |largest, entry| entry.2.abs().max(largest));
        for (i, j, value) in entries() {
            let mirror = stored.get(j, i);
            require!(
                (value - mirror).abs() <= tolerance,
                "the matrix of a quadratic must be symmetric, but entry ({i}, {j}) is {value} and ({j}, {i}) is {mirror}"
            );
        }
        Ok(Self { shape, matrix, linear: Arc::new(linear), variable: PhantomData })
    }

    /// The linear loss `qᵀx`.
    ///
    /// # Errors
    /// Unless `linear` is finite.
    pub fn linear(linear: P) -> Result<Self, Error> {
        let len = linear.extent().size();
        Self::new(Sparse::from_triplets((len, len), &[])?, linear)
    }
}

impl<P: Variable> Loss for SparseQuadratic<P> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        with_scratch(x.len(), |gradient| self.value_and_gradient(x, gradient))
    }

    fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.value_and_gradient(x, out).map(drop)
    }

    fn value_and_gradient(&self, x: &[f64], out: &mut [f64]) -> Result<f64, Error> {
        self.matrix.apply_into(x, out).map(|()| add_linear_part(out, x, &self.linear))
    }

    fn shape(&self) -> Option<Shape> {
        Some(self.shape)
    }

    fn is_quadratic(&self) -> Option<bool> {
        Some(true)
    }

    fn hessian_product(&self, _: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool, Error> {
        self.matrix.apply_into(direction, out).map(|()| true)
    }

    fn sparse_hessian(&self, _: &[f64], entries: &mut Vec<(usize, usize, f64)>) -> Result<bool, Error> {
        for i in 0..self.linear.len() {
            entries.extend(self.matrix.rows().row(i).filter(|entry| entry.0 <= i).map(|(j, value)| (i, j, value)));
        }
        Ok(true)
    }
}

argmin_loss!(SparseQuadratic);
