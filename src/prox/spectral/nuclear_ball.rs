use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::jacobian::Change;
use super::{Kind, matrix_set, rebuild};
use crate::Memory;
use crate::error::nonnegative;
use crate::linalg::factor::singular;
use crate::linalg::partial::Subspace;
use crate::prox::{Prox, ProxJacobian, Simplex};

/// Values are looked for down to this share of the last call's cut, which changes little between the steps of a run.
const BELOW: f64 = 0.95;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Warm {
    subspace: Subspace,
    /// What the last call took off each value, and how many were near or above that.
    cut: f64,
    rank: Option<usize>,
}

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

    fn project(&self, v: &[f64], out: &mut [f64], memory: &mut Memory) -> Result<(), Error> {
        let warm = memory.get::<Warm>()?;
        let mut floor = BELOW * warm.cut;
        // The amount that some leading values would have to fall by is never more than the true one.
        let spectrum = loop {
            let found = match warm.rank {
                Some(_) => warm.subspace.singular_above(v, self.cols, warm.rank, floor)?,
                None => {
                    Subspace::exact(v, self.cols).map_or_else(|| singular(v, self.cols).map(|all| all.right), Ok)?
                }
            };
            let sums =
                found.values.iter().scan(-self.radius, |sum, value| Some(*sum + value).inspect(|next| *sum = *next));
            warm.cut = sums.zip(1..).fold(0.0, |cut, (excess, count)| (excess / f64::from(count)).max(cut));
            if warm.cut >= floor {
                break found;
            }
            floor = BELOW * warm.cut;
        };
        warm.rank =
            (warm.cut > 0.0).then_some(spectrum.values.iter().filter(|value| **value > BELOW * warm.cut).count());
        let mut lowered = vec![0.0; spectrum.values.len()];
        if warm.cut == 0.0 {
            out.copy_from_slice(v);
            return Ok(());
        } else if self.radius > 0.0 {
            Simplex::new(self.radius)?.prox(&spectrum.values, 1.0, &mut lowered)?;
        }
        rebuild(v, self.cols, &spectrum, |index, _| lowered[index], out);
        Ok(())
    }

    fn differentiate(&self, v: &[f64], nearest: &[f64], out: &mut ProxJacobian) -> Result<(), Error> {
        let few = Change::of_survivors(v, nearest, self.cols, true)?;
        let change = few.map_or_else(|| Change::of_singular_values(v, self.cols), Ok)?;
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
