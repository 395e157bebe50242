use argmin::core::Error;

use super::jacobian::Change;
use super::{Kind, matrix_set, rebuild};
use crate::Memory;
use crate::error::nonnegative;
use crate::linalg::factor::singular;
use crate::prox::{Prox, ProxJacobian, Simplex};

/// Matrices whose singular values sum to at most a radius. Convex: the projection lowers them all by one amount.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NuclearBall {
    radius: f64,
    rows: usize,
    cols: usize,
}

impl NuclearBall {
    /// # Errors
    /// Unless `radius` is finite and not negative.
    pub fn new(radius: f64, (rows, cols): (usize, usize)) -> Result<Self, Error> {
        Ok(Self { radius: nonnegative("the radius of a nuclear ball", radius)?, rows, cols })
    }

    fn project(&self, v: &[f64], out: &mut [f64], _: &mut Memory) -> Result<(), Error> {
        let spectrum = singular(v, self.cols)?.right;
        let mut lowered = vec![0.0; spectrum.values.len()];
        if spectrum.values.iter().sum::<f64>() <= self.radius {
            out.copy_from_slice(v);
            return Ok(());
        } else if self.radius > 0.0 {
            Simplex::new(self.radius)?.prox(&spectrum.values, 1.0, &mut lowered)?;
        }
        rebuild(v, self.cols, &spectrum, |index, _| lowered[index], out);
        Ok(())
    }

    fn differentiate(&self, v: &[f64], out: &mut ProxJacobian) -> Result<(), Error> {
        let change = Change::of_singular_values(v, self.cols)?;
        if change.values.iter().sum::<f64>() < self.radius {
            out.diagonal().fill(1.0);
        } else if self.radius > 0.0 {
            let mut lowered = vec![0.0; change.values.len()];
            Simplex::new(self.radius)?.prox(&change.values, 1.0, &mut lowered)?;
            change.write(|index, _| (lowered[index], f64::from(lowered[index] > 0.0)), true, out);
        }
        Ok(())
    }
}

impl Prox for NuclearBall {
    matrix_set!();

    fn is_convex(&self) -> Option<bool> {
        Some(true)
    }

    fn diameter(&self, _: usize) -> Option<f64> {
        Some(2.0 * self.radius)
    }

    fn parameters(&self) -> Option<Vec<f64>> {
        Kind::NuclearBall.parameters((self.rows, self.cols), 0, self.radius)
    }
}
