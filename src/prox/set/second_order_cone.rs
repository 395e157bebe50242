use argmin::core::Error;

use super::{indicator, projection};
use crate::linalg::vector::{norm, scale};
use crate::prox::{Prox, ProxJacobian};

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

    fn jacobian(&self, v: &[f64], nearest: &[f64], _: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        let Some((&height, rest)) = v.split_first() else { return Ok(true) };
        let width = norm(rest);
        let on_surface = width > height.abs();
        let share = if on_surface { 0.5 + 0.5 * height / width } else { f64::from(height > 0.0) };
        out.diagonal().fill(share);
        // A move along the ray through the projection passes whole, and one along the normal not at all.
        for (sign, passed) in [(1.0, 1.0), (-1.0, 0.0)] {
            let across = rest.iter().map(|entry| if on_surface { entry / width } else { 0.0 });
            let coefficient = if on_surface { 0.5 * (passed - share) } else { 0.0 };
            out.add_outer(coefficient, std::iter::once(sign).chain(across).enumerate())?;
        }
        Ok(true)
    }

    fn is_convex(&self) -> Option<bool> {
        Some(true)
    }
}
