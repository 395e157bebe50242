use std::marker::PhantomData;

use argmin::core::Error;

use super::regression::{Regression, Term, regression_loss};
use super::{Loss, SquaredDistance};
use crate::Variable;
use crate::error::positive;
use crate::operator::LinearMap;

/// `Σ wᵢ·h((Ax)ᵢ − bᵢ)`, where `h(r)` is `r²/2` up to `|r| = knee` and `knee·(|r| − knee/2)` beyond.
///
/// Clones share the map and the data. The variable has the type of the target `b`, unless
/// [`for_variable`](Self::for_variable) names another.
#[derive(Clone, Debug)]
pub struct Huber<P> {
    regression: Regression<Knee>,
    variable: PhantomData<fn() -> P>,
}

impl<P: Variable> Huber<P> {
    /// With unit weights.
    ///
    /// # Errors
    /// Unless `target` fits the map's output and is finite, and `knee` is finite and above 0.
    pub fn new(map: impl LinearMap + 'static, target: P, knee: f64) -> Result<Self, Error> {
        let regression = Regression::new(Knee::new(knee)?, map, target, SquaredDistance::new)?;
        Ok(Self { regression, variable: PhantomData })
    }

    /// As [`new`](Self::new), but a NaN in `target` is a missing row, which has no term.
    ///
    /// # Errors
    /// Unless `target` fits the map's output and has no infinite entry, and `knee` is finite and above 0.
    pub fn masked(map: impl LinearMap + 'static, target: P, knee: f64) -> Result<Self, Error> {
        let regression = Regression::new(Knee::new(knee)?, map, target, SquaredDistance::masked)?;
        Ok(Self { regression, variable: PhantomData })
    }
}

#[derive(Clone, Copy, Debug)]
struct Knee(f64);

impl Knee {
    fn new(knee: f64) -> Result<Self, Error> {
        positive("the knee of the Huber loss", knee).map(Self)
    }
}

impl Term for Knee {
    const LARGEST_BEND: f64 = 1.0;

    #[inline(always)]
    fn slope_and_value(self, prediction: f64, target: f64) -> (f64, f64) {
        let residual = prediction - target;
        let slope = if residual.abs() > self.0 { self.0.copysign(residual) } else { residual };
        (slope, slope * (residual - 0.5 * slope))
    }

    #[inline(always)]
    fn bend(self, prediction: f64, target: f64) -> f64 {
        f64::from((prediction - target).abs() <= self.0)
    }
}

regression_loss!(Huber);
