use std::marker::PhantomData;

use argmin::core::Error;

use super::regression::{Regression, Term, regression_loss};
use super::{Loss, SquaredDistance};
use crate::Variable;
use crate::error::require;
use crate::operator::LinearMap;

/// `Σ wᵢ·log(1 + exp(−yᵢ(Ax)ᵢ))`, for labels `yᵢ = ±1`. No margin is large enough to overflow it.
///
/// Clones share the map and the data. The variable has the type of the labels, unless
/// [`for_variable`](Self::for_variable) names another.
#[derive(Clone, Debug)]
pub struct Logistic<P> {
    regression: Regression<Margin>,
    variable: PhantomData<fn() -> P>,
}

impl<P: Variable> Logistic<P> {
    /// With unit weights.
    ///
    /// # Errors
    /// Unless `labels` fits the map's output, and each is −1 or 1.
    pub fn new(map: impl LinearMap + 'static, labels: P) -> Result<Self, Error> {
        Ok(Self { regression: Regression::new(Margin, map, labels, SquaredDistance::new)?, variable: PhantomData })
    }
}

#[derive(Clone, Copy, Debug)]
struct Margin;

impl Term for Margin {
    const LARGEST_BEND: f64 = 0.25;

    fn check(labels: &[f64]) -> Result<(), Error> {
        for (row, label) in labels.iter().enumerate() {
            require!(label.abs() == 1.0, "a label of the logistic loss must be -1 or 1, but label {row} is {label}");
        }
        Ok(())
    }

    fn slope_and_value(self, prediction: f64, label: f64) -> (f64, f64) {
        let margin = label * prediction;
        let odds = (-margin.abs()).exp();
        let wrong = if margin > 0.0 { odds } else { 1.0 } / (1.0 + odds);
        (-label * wrong, (-margin).max(0.0) + odds.ln_1p())
    }

    fn bend(self, prediction: f64, _: f64) -> f64 {
        let odds = (-prediction.abs()).exp();
        odds / ((1.0 + odds) * (1.0 + odds))
    }
}

regression_loss!(Logistic);
