//! Functions of a matrix's singular values or eigenvalues. Each takes the matrix's `(rows, cols)`, or its size.

mod cone;
mod jacobian;
mod nuclear_ball;
mod orthonormal;
mod penalty;
mod rank;
mod semidefinite;

use argmin::core::Error;

pub use nuclear_ball::NuclearBall;
pub use orthonormal::Orthonormal;
pub use penalty::Spectral;
pub use rank::Rank;
pub use semidefinite::Semidefinite;

use super::{Prox, check_point, indicator};
use crate::error::require;
use crate::linalg::dense::{View, product, product_of};
use crate::linalg::factor::Spectrum;
use crate::linalg::vector::{add_scaled, norm, update};

/// The first of a spectral function's parameters. Checkpoints hold these numbers.
#[derive(Clone, Copy)]
enum Kind {
    Rank = 1,
    Semidefinite = 2,
    NuclearBall = 3,
    Orthonormal = 4,
    Penalty = 5,
}

impl Kind {
    /// The parameters of a set of this kind, with its rank and its cap or radius.
    fn parameters(self, (rows, cols): (usize, usize), rank: usize, size: f64) -> Option<Vec<f64>> {
        Some(vec![f64::from(self as u8), rows as f64, cols as f64, rank as f64, size])
    }
}

/// Writes `matrix` with each singular value of `kept` replaced by `change` of it, and the others by zero.
fn rebuild(matrix: &[f64], cols: usize, kept: &Spectrum, change: impl Fn(usize, f64) -> f64, out: &mut [f64]) {
    let shares: Vec<f64> = kept
        .values
        .iter()
        .enumerate()
        .map(|(i, value)| change(i, *value) / value)
        .take_while(|share| *share > 0.0)
        .collect();
    if shares.is_empty() {
        return out.fill(0.0);
    }
    let right = View::new(&kept.vectors[..shares.len() * cols], cols);
    let mut left = product_of(View::new(matrix, cols), right.t());
    if shares.iter().any(|share| *share != 1.0) {
        left.chunks_exact_mut(shares.len()).for_each(|row| update(row, [&shares], |entry, [share]| entry * share));
    }
    product(out, View::new(&left, shares.len()), right);
}

/// The value of a set, from the distance to its projection.
fn value_by_projection(set: &impl Prox, x: &[f64]) -> Result<f64, Error> {
    check_point(set, x)?;
    let mut nearest = vec![0.0; x.len()];
    set.prox(x, 1.0, &mut nearest)?;
    add_scaled(&mut nearest, -1.0, x);
    Ok(indicator(norm(&nearest), norm(x)))
}

fn check_cap(cap: f64) -> Result<f64, Error> {
    require!(cap >= 0.0, "the cap on a spectrum must be at least 0, not {cap}");
    Ok(cap)
}

/// The methods that all sets of matrices share. The set has fields `rows` and `cols`, and its
/// `project(&self, v, out, memory)` wants a finite `v` that is not empty, as does its `differentiate`.
macro_rules! matrix_set {
    () => {
        fn value(&self, x: &[f64]) -> Result<f64, Error> {
            super::value_by_projection(self, x)
        }

        fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
            self.prox_warm(v, step, out, &mut Memory::default())
        }

        fn prox_warm(&self, v: &[f64], step: f64, out: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
            $crate::prox::check_call(self, v, step, out)?;
            match if v.is_empty() { Ok(()) } else { self.project(v, out, memory) } {
                // Looking only after a failure saves a pass over the matrix.
                Err(_) if !$crate::prox::is_finite(v) => Ok($crate::prox::undefined(out)),
                outcome => outcome.map(|()| 0.0),
            }
        }

        fn shape(&self) -> Option<$crate::Shape> {
            Some($crate::Shape::Matrix(self.rows, self.cols))
        }

        fn is_set(&self) -> bool {
            true
        }

        fn jacobian(&self, v: &[f64], nearest: &[f64], _: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
            out.check(self, v, nearest)?;
            if v.is_empty() { Ok(true) } else { self.differentiate(v, nearest, out).map(|()| true) }
        }
    };
}
use matrix_set;
