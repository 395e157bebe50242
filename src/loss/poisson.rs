use std::marker::PhantomData;

use argmin::core::Error;

use super::regression::{Regression, Term, regression_loss};
use super::{Loss, SquaredDistance};
use crate::Variable;
use crate::error::all_nonnegative;
use crate::operator::LinearMap;

/// `Σ wᵢ·(exp(zᵢ) − bᵢzᵢ − bᵢ + bᵢ log bᵢ)` for `z = Ax`: half the deviance of counts `b` with the means `exp(z)`. It is
/// the negative log-likelihood, less its value at a perfect fit.
///
/// The logarithm of an exposure is an [offset](Self::with_offset). Clones share the map and the data. The variable has the
/// type of the counts, unless [`for_variable`](Self::for_variable) names another.
#[derive(Clone, Debug)]
pub struct Poisson<P> {
    regression: Regression<Count>,
    variable: PhantomData<fn() -> P>,
}

impl<P: Variable> Poisson<P> {
    /// With unit weights.
    ///
    /// # Errors
    /// Unless `counts` fits the map's output, and is finite and not negative.
    pub fn new(map: impl LinearMap + 'static, counts: P) -> Result<Self, Error> {
        Ok(Self { regression: Regression::new(Count, map, counts, SquaredDistance::new)?, variable: PhantomData })
    }
}

#[derive(Clone, Copy, Debug)]
struct Count;

impl Term for Count {
    const LARGEST_BEND: f64 = f64::INFINITY;

    fn check(counts: &[f64]) -> Result<(), Error> {
        all_nonnegative("the counts", counts)
    }

    fn slope_and_value(self, prediction: f64, count: f64) -> (f64, f64) {
        if count == 0.0 {
            return (prediction.exp(), prediction.exp());
        }
        // In this form nothing large cancels near a good fit.
        let miss = prediction - count.ln();
        let excess = miss.exp_m1();
        (count * excess, count * (excess - miss))
    }

    fn bend(self, prediction: f64, _: f64) -> f64 {
        prediction.exp()
    }

    fn aim(self, count: f64) -> f64 {
        (count + 0.5).ln()
    }
}

regression_loss!(Poisson);
