//! Preconditioned conjugate gradients.

use argmin::core::Error;

use super::vector::{add_scaled, dot, sized, update};

/// The method's vectors, kept from one solve to the next.
#[derive(Clone, Debug, Default)]
pub(crate) struct ConjugateGradients {
    vectors: [Vec<f64>; 3],
    bend: Option<f64>,
}

/// When a solve ends.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Effort {
    /// The fraction to which the residual must fall, in the preconditioner's norm.
    pub(crate) tolerance: f64,
    pub(crate) steps: usize,
    /// It also ends at a step that gains less than this share of the mean so far (Nash and Sofer's test).
    pub(crate) plateau: f64,
}

impl Effort {
    pub(crate) const fn new(tolerance: f64, steps: usize) -> Self {
        Self { tolerance, steps, plateau: 0.0 }
    }
}

impl ConjugateGradients {
    /// The direction of negative curvature at which the last solve ended, if it did, and the step along it that the same
    /// curvature would ask for if it were positive.
    pub(crate) fn negative_direction(&self) -> Option<(&[f64], f64)> {
        self.bend.map(|length| (self.vectors[1].as_slice(), length))
    }

    /// Replaces the right-hand side `x` by the solution of a symmetric system, and returns the number of products.
    ///
    /// It ends early at a direction of no positive curvature. `x` then still lowers the system's quadratic form.
    pub(crate) fn solve(
        &mut self,
        x: &mut [f64],
        effort: Effort,
        mut precondition: impl FnMut(&mut [f64]),
        mut product: impl FnMut(&[f64], &mut [f64]) -> Result<(), Error>,
    ) -> Result<usize, Error> {
        let [residual, search, image] = self.vectors.each_mut().map(|vector| sized(vector, x.len()));
        residual.copy_from_slice(x);
        x.fill(0.0);
        self.bend = None;
        search.fill(0.0);
        let (mut previous, mut first, mut gained) = (f64::INFINITY, None, 0.0);
        for step in 0..effort.steps {
            crate::deadline::check()?;
            image.copy_from_slice(residual);
            precondition(image);
            let size = dot(residual, image);
            if size.is_nan() || size <= effort.tolerance.powi(2) * *first.get_or_insert(size) || size <= 0.0 {
                return Ok(step);
            }
            let carried = size / std::mem::replace(&mut previous, size);
            update(search, [image], |search, [preconditioned]| preconditioned + carried * search);
            product(search, image)?;
            let length = size / dot(search, image);
            if !(length > 0.0 && length.is_finite()) {
                self.bend = Some(-length).filter(|length| length.is_finite() && *length > 0.0);
                if step == 0 {
                    x.copy_from_slice(search);
                }
                return Ok(step + 1);
            }
            add_scaled(x, length, search);
            add_scaled(residual, -length, image);
            gained += length * size;
            if (step + 1) as f64 * length * size < effort.plateau * gained {
                return Ok(step + 1);
            }
        }
        Ok(effort.steps)
    }
}
