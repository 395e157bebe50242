use argmin::core::Error;

use super::{LinearMap, argmin_operator, check_sides};
use crate::Shape;
use crate::error::require;
use crate::linalg::vector::{add_scaled, update};

/// Differences of neighbours, `(Dx)ᵢ = xᵢ₊₁ − xᵢ`, or those of a higher order. Each order has one output fewer.
#[derive(Clone, Debug, PartialEq)]
pub struct Difference {
    len: usize,
    stencil: Vec<f64>,
}

impl Difference {
    /// First differences of a vector of length `len`.
    pub fn new(len: usize) -> Self {
        Self { len, stencil: vec![-1.0, 1.0] }
    }

    /// Differences of this order: 2 is zero on straight lines, 3 on parabolas.
    ///
    /// # Errors
    /// Unless `order` is from 1 to 56, beyond which the binomial coefficients are not exact in `f64`.
    pub fn with_order(self, order: usize) -> Result<Self, Error> {
        require!((1..=56).contains(&order), "the order of a difference must be from 1 to 56, not {order}");
        let mut stencil = vec![1.0];
        for _ in 0..order {
            stencil.insert(0, 0.0);
            for k in 1..stencil.len() {
                stencil[k - 1] -= stencil[k];
            }
        }
        Ok(Self { stencil, ..self })
    }
}

impl LinearMap for Difference {
    fn input_shape(&self) -> Shape {
        Shape::Vector(self.len)
    }

    fn output_shape(&self) -> Shape {
        Shape::Vector(self.len.saturating_sub(self.stencil.len() - 1))
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, x, out)?;
        if !out.is_empty() {
            let (a, b) = (self.stencil[0], self.stencil[1]);
            update(out, [x, &x[1..]], |_, [x, next]| a * x + b * next);
            for (k, coefficient) in self.stencil.iter().enumerate().skip(2) {
                add_scaled(out, *coefficient, &x[k..]);
            }
        }
        Ok(())
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, out, y)?;
        let len = y.len();
        if len > 0 && self.stencil.len() == 2 {
            update(&mut out[1..len], [y, &y[1..]], |_, [y, next]| y - next);
            (out[0], out[len]) = (-y[0], y[len - 1]);
            return Ok(());
        }
        out.fill(0.0);
        for (k, coefficient) in self.stencil.iter().enumerate().filter(|_| len > 0) {
            add_scaled(&mut out[k..k + len], *coefficient, y);
        }
        Ok(())
    }

    fn norm_bound(&self) -> Option<f64> {
        Some(self.stencil.iter().map(|coefficient| coefficient.abs()).sum())
    }

    fn stencil(&self) -> Option<&[f64]> {
        Some(&self.stencil)
    }
}

argmin_operator!(Difference);
