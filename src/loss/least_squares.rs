use std::marker::PhantomData;

use argmin::core::Error;

use super::regression::{Regression, Term, regression_loss};
use super::{Loss, SquaredDistance};
use crate::Variable;
use crate::operator::LinearMap;

/// `½ Σ wᵢ((Ax)ᵢ − bᵢ)²`, for any [`LinearMap`] `A`. Clones share the map and the data.
///
/// The variable has the type of the target `b`, unless [`for_variable`](Self::for_variable) names another.
///
/// ```
/// use sdcam::{argmin::core::CostFunction, loss::LeastSquares, ndarray::array, operator::Dense};
///
/// let loss = LeastSquares::new(Dense::new(array![[1.0, 2.0], [0.0, 1.0]])?, vec![1.0_f64, 1.0])?;
/// assert_eq!(loss.cost(&vec![1.0, 1.0])?, 2.0);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct LeastSquares<P> {
    regression: Regression<Square>,
    variable: PhantomData<fn() -> P>,
}

impl<P: Variable> LeastSquares<P> {
    /// With unit weights.
    ///
    /// # Errors
    /// Unless `target` fits the map's output and is finite.
    pub fn new(map: impl LinearMap + 'static, target: P) -> Result<Self, Error> {
        Ok(Self { regression: Regression::new(Square, map, target, SquaredDistance::new)?, variable: PhantomData })
    }

    /// As [`new`](Self::new), but a NaN in `target` is a missing row, which has no term.
    ///
    /// # Errors
    /// Unless `target` fits the map's output and has no infinite entry.
    pub fn masked(map: impl LinearMap + 'static, target: P) -> Result<Self, Error> {
        Ok(Self { regression: Regression::new(Square, map, target, SquaredDistance::masked)?, variable: PhantomData })
    }
}

#[derive(Clone, Copy, Debug)]
struct Square;

impl Term for Square {
    const LARGEST_BEND: f64 = 1.0;
    const IS_SQUARE: bool = true;

    #[inline(always)]
    fn slope_and_value(self, prediction: f64, target: f64) -> (f64, f64) {
        let residual = prediction - target;
        (residual, 0.5 * residual * residual)
    }

    fn bend(self, _: f64, _: f64) -> f64 {
        1.0
    }
}

regression_loss!(LeastSquares);
