use argmin::core::Error;

use super::{LinearMap, argmin_operator, check_sides};
use crate::error::all_finite;
use crate::linalg::vector::{largest_magnitude, update};
use crate::{Shape, Variable};

/// Each entry times its own factor: `(Ax)ᵢ = factorᵢ · xᵢ`.
#[derive(Clone, Debug, PartialEq)]
pub struct Diagonal {
    shape: Shape,
    factors: Vec<f64>,
}

impl Diagonal {
    /// On vectors or matrices of the shape of `factors`.
    ///
    /// # Errors
    /// Unless every factor is finite.
    pub fn new(factors: impl Variable) -> Result<Self, Error> {
        let (shape, factors) = (factors.extent(), factors.into_entries());
        all_finite("the factors of a diagonal map", &factors)?;
        Ok(Self { shape, factors })
    }
}

impl LinearMap for Diagonal {
    fn input_shape(&self) -> Shape {
        self.shape
    }

    fn output_shape(&self) -> Shape {
        self.shape
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, x, out)?;
        update(out, [x, &self.factors], |_, [x, factor]| factor * x);
        Ok(())
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.apply_into(y, out)
    }

    fn norm_bound(&self) -> Option<f64> {
        Some(largest_magnitude(&self.factors))
    }

    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        self.factors.get(index).map(|&factor| entries.push((index, factor))).is_some()
    }
}

argmin_operator!(Diagonal);
