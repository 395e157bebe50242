use argmin::core::Error;

use super::{indicator, projection};
use crate::linalg::vector::{norm, scale};
use crate::prox::Prox;

/// The cone `‖(x₁, x₂, …)‖₂ ≤ x₀`. Convex.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SecondOrderCone;

impl SecondOrderCone {
    /// The cone of any length.
    pub fn new() -> Self {
        Self
    }

    fn project(&self, v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        out.copy_from_slice(v);
        let Some((height, rest)) = out.split_first_mut() else { return Ok(()) };
        let width = norm(rest);
        if width <= -*height {
            out.fill(0.0);
        } else if width > *height {
            *height = 0.5 * *height + 0.5 * width;
            scale(rest, *height / width);
        }
        Ok(())
    }
}

impl Prox for SecondOrderCone {
    projection!();

    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(x.split_first().map_or(0.0, |(height, rest)| indicator(norm(rest) - height, height.abs())))
    }
}
