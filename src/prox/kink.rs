//! Penalties that are linear on either side of one point.

use argmin::core::Error;

use super::{Prox, check_by_entry, check_call, fits_curvature};
use crate::error::{nonnegative, require};
use crate::linalg::vector::{sum, update};

/// `below · max(at − x, 0) + above · max(x − at, 0)` of each entry.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Kink {
    at: f64,
    below: f64,
    above: f64,
}

impl Kink {
    fn total(self, x: &[f64]) -> f64 {
        sum([x], move |[x]| if x < self.at { self.below * (self.at - x) } else { self.above * (x - self.at) })
    }

    #[inline(always)]
    fn nearest(self, v: f64, step: f64) -> f64 {
        let (raised, lowered) = (v + step * self.below, v - step * self.above);
        if lowered > self.at {
            lowered
        } else if raised >= self.at {
            self.at
        } else {
            raised
        }
    }
}

/// The hinge loss `weight · Σ max(1 − xᵢ, 0)`. Convex. On the margins of labelled rows it gives a support vector machine.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hinge(Kink);

impl Hinge {
    /// # Errors
    /// Unless `weight` is finite and not negative.
    pub fn new(weight: f64) -> Result<Self, Error> {
        Ok(Self(Kink { at: 1.0, below: nonnegative("the weight of the hinge", weight)?, above: 0.0 }))
    }
}

/// The quantile loss `weight · Σ (1 − level)·max(xᵢ, 0) + level·max(−xᵢ, 0)`, of predictions less data. Convex.
///
/// [Translated](super::Translated) to the data, it is least where the share `level` of them lie below their predictions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quantile(Kink);

impl Quantile {
    /// # Errors
    /// Unless `0 ≤ level ≤ 1`, and `weight` is finite and not negative.
    pub fn new(level: f64, weight: f64) -> Result<Self, Error> {
        require!((0.0..=1.0).contains(&level), "the level of a quantile must be from 0 to 1, not {level}");
        let weight = nonnegative("the weight of the quantile loss", weight)?;
        Ok(Self(Kink { at: 0.0, below: weight * level, above: weight * (1.0 - level) }))
    }
}

macro_rules! kinked {
    ($penalty:ty) => {
        impl Prox for $penalty {
            fn value(&self, x: &[f64]) -> Result<f64, Error> {
                Ok(self.0.total(x))
            }

            fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
                check_call(self, v, step, out)?;
                update(out, [v], |_, [v]| self.0.nearest(v, step));
                self.value(out)
            }

            fn prox_by_entry(&self, v: &[f64], steps: &[f64], out: &mut [f64]) -> Result<Option<f64>, Error> {
                check_by_entry(self, v, steps, out)?;
                update(out, [v, steps], |_, [v, step]| self.0.nearest(v, step));
                self.value(out).map(Some)
            }

            fn is_norm(&self) -> bool {
                self.0.at == 0.0
            }

            fn floor(&self) -> Option<f64> {
                Some(0.0)
            }

            fn is_convex(&self) -> Option<bool> {
                Some(true)
            }

            fn curvature(&self, nearest: &[f64], _: f64, out: &mut [f64]) -> bool {
                let (Kink { at, below, above }, fits) = (self.0, fits_curvature(self, nearest, out));
                if fits {
                    update(out, [nearest], |_, [u]| f64::from(u == at && below + above > 0.0));
                }
                fits
            }
        }
    };
}

kinked!(Hinge);
kinked!(Quantile);
