use std::marker::PhantomData;
use std::sync::Arc;

use argmin::core::Error;

use super::{Loss, argmin_loss};
use crate::error::{all_finite, all_nonnegative, has_len, require};
use crate::linalg::vector::{largest_magnitude, squared_distance, sum, update, update_sum};
use crate::{Shape, Variable};

/// `½ Σ wᵢ(xᵢ − bᵢ)²`, for a target `b` of the variable's own type. Clones share the data.
#[derive(Clone, Debug)]
pub struct SquaredDistance<P> {
    shape: Shape,
    target: Arc<Vec<f64>>,
    weights: Option<Arc<Vec<f64>>>,
    variable: PhantomData<fn() -> P>,
}

impl<P: Variable> SquaredDistance<P> {
    /// With unit weights.
    ///
    /// # Errors
    /// Unless every entry of `target` is finite.
    pub fn new(target: P) -> Result<Self, Error> {
        let (shape, target) = (target.extent(), target.into_entries());
        all_finite("the data", &target)?;
        Ok(Self { shape, target: Arc::new(target), weights: None, variable: PhantomData })
    }

    /// As [`new`](Self::new), but a NaN in `target` is a missing entry, which has no term.
    ///
    /// # Errors
    /// If an entry is infinite.
    pub fn masked(target: P) -> Result<Self, Error> {
        let (shape, mut target) = (target.extent(), target.into_entries());
        let mut weights = None;
        if !sum([&target], |[b]| b).is_finite() {
            weights = Some(Arc::new(target.iter().map(|b| f64::from(!b.is_nan())).collect()));
            target.iter_mut().filter(|b| b.is_nan()).for_each(|b| *b = 0.0);
            all_finite("the data", &target)?;
        }
        Ok(Self { shape, target: Arc::new(target), weights, variable: PhantomData })
    }

    /// Multiplies each term by its weight. Missing entries stay missing.
    ///
    /// # Errors
    /// Unless `weights` has the target's shape, and is finite and not negative.
    pub fn with_weights(self, weights: P) -> Result<Self, Error> {
        let (shape, mut weights) = (weights.extent(), weights.into_entries());
        require!(shape == self.shape, "the weights are {shape}, but the data are {}", self.shape);
        all_nonnegative("the weights", &weights)?;
        if let Some(earlier) = &self.weights {
            update(&mut weights, [earlier], |weight, [earlier]| weight * earlier);
        }
        Ok(Self { weights: Some(Arc::new(weights)), ..self })
    }

    /// Replaces the data, and keeps the weights.
    ///
    /// # Errors
    /// Unless they have the same shape and are finite. The loss is then as it was.
    pub fn set_target(&mut self, target: P) -> Result<(), Error> {
        require!(target.extent() == self.shape, "the new data are {}, but the old are {}", target.extent(), self.shape);
        Self::new(target).map(|new| self.target = new.target)
    }

    pub(crate) fn target(&self) -> &[f64] {
        &self.target
    }

    pub(crate) fn weights(&self) -> Option<&[f64]> {
        self.weights.as_deref().map(Vec::as_slice)
    }
}

impl<P: Variable> Loss for SquaredDistance<P> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        has_len("the variable", x, self.target.len())?;
        Ok(0.5
            * match self.weights() {
                None => squared_distance(x, &self.target),
                Some(weights) => sum([x, &self.target, weights], |[x, b, w]| w * (x - b) * (x - b)),
            })
    }

    fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.value_and_gradient(x, out).map(drop)
    }

    fn value_and_gradient(&self, x: &[f64], out: &mut [f64]) -> Result<f64, Error> {
        has_len("the variable", x, self.target.len())?;
        has_len("the gradient", out, x.len())?;
        Ok(0.5
            * match self.weights() {
                None => update_sum(out, [x, &self.target], |_, [x, b]| (x - b, (x - b) * (x - b))),
                Some(w) => update_sum(out, [x, &self.target, w], |_, [x, b, w]| (w * (x - b), w * (x - b) * (x - b))),
            })
    }

    fn shape(&self) -> Option<Shape> {
        Some(self.shape)
    }

    fn lipschitz(&self) -> Option<f64> {
        Some(self.weights().map_or(1.0, largest_magnitude))
    }

    fn as_distance(&self) -> Option<(&[f64], Option<&[f64]>)> {
        Some((self.target(), self.weights()))
    }

    fn floor(&self) -> Option<f64> {
        Some(0.0)
    }

    fn hessian_product(&self, _: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool, Error> {
        has_len("the direction", direction, self.target.len())?;
        has_len("the product", out, direction.len())?;
        match self.weights() {
            None => out.copy_from_slice(direction),
            Some(weights) => update(out, [direction, weights], |_, [d, w]| w * d),
        }
        Ok(true)
    }
}

argmin_loss!(SquaredDistance);
