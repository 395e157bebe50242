use argmin::core::Error;

use super::jacobian::Change;
use super::{Kind, matrix_set};
use crate::Memory;
use crate::error::require;
use crate::linalg::dense::{View, product};
use crate::linalg::factor::singular;
use crate::prox::{Prox, ProxJacobian, diagonal_of_cube};

/// Matrices with orthonormal columns, `XᵀX = I`.
///
/// The projection sets every singular value to 1. For a matrix of deficient rank there are many, and it completes the
/// columns as the decomposition does: the same way for the same input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Orthonormal {
    rows: usize,
    cols: usize,
}

impl Orthonormal {
    /// # Errors
    /// If there are more columns than rows.
    pub fn new((rows, cols): (usize, usize)) -> Result<Self, Error> {
        require!(cols <= rows, "a {rows} x {cols} matrix has too many columns for them to be orthonormal");
        Ok(Self { rows, cols })
    }

    fn project(&self, v: &[f64], out: &mut [f64], _: &mut Memory) -> Result<(), Error> {
        let found = singular(v, self.cols)?;
        product(out, View::new(&found.left, self.rows).t(), View::new(&found.right.vectors, self.cols));
        Ok(())
    }

    fn differentiate(&self, v: &[f64], _: &[f64], out: &mut ProxJacobian) -> Result<(), Error> {
        Change::of_singular_values(v, self.cols)?.write(|_, _| (1.0, 0.0), false, out);
        Ok(())
    }
}

impl Prox for Orthonormal {
    matrix_set!();

    fn is_convex(&self) -> Option<bool> {
        Some(false)
    }

    fn diameter(&self, _: usize) -> Option<f64> {
        diagonal_of_cube(2.0, self.cols)
    }

    fn parameters(&self) -> Option<Vec<f64>> {
        Kind::Orthonormal.parameters((self.rows, self.cols), self.cols, 1.0)
    }
}
