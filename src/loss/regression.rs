//! What the losses of the form `Σ wᵢ·ℓ((Ax)ᵢ, bᵢ)` share.

use std::fmt;
use std::sync::Arc;

use argmin::core::Error;

use super::design::Design;
use super::{Differentiable, Loss, Rowwise, SquaredDistance, intercept};
use crate::error::{all_finite, has_len, require};
use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::{add_scaled, dot, sized, sum, update, update_sum};
use crate::operator::LinearMap;
use crate::{Shape, Variable};

/// The loss `ℓ` of one prediction against its target. It is convex, and not negative.
pub(super) trait Term: Copy + Sync {
    /// The largest second derivative.
    const LARGEST_BEND: f64;

    /// Whether the loss is half the squared residual, whose second derivative needs no prediction.
    const IS_SQUARE: bool = false;

    /// The derivative in the prediction, and the value.
    fn slope_and_value(self, prediction: f64, target: f64) -> (f64, f64);

    /// The second derivative in the prediction.
    fn bend(self, prediction: f64, target: f64) -> f64;

    /// Refuses targets that the loss has no meaning for.
    fn check(_: &[f64]) -> Result<(), Error> {
        Ok(())
    }

    /// A prediction that suits the target, or a fair one if none is best.
    fn aim(self, target: f64) -> f64 {
        target
    }
}

/// A regression loss of the catalogue, whose rows can be [held out](crate::again::Path::cross_validate). It is sealed.
pub trait RegressionLoss: Differentiable + sealed::Folds + Send {}

pub(crate) mod sealed {
    use argmin::core::Error;

    /// What cross-validation asks of a loss.
    pub trait Folds: Sized {
        #[doc(hidden)]
        fn row_weights(&self) -> Vec<f64>;
        /// The same with each row's weight multiplied by its factor.
        #[doc(hidden)]
        fn reweighted(&self, factors: Vec<f64>) -> Result<Self, Error>;
        /// The loss at `x`, with the intercept that `fitted` has there.
        #[doc(hidden)]
        fn value_as_fitted(&self, fitted: &Self, x: &[f64]) -> Result<f64, Error>;
    }
}

/// Holds the targets and the weights.
type Rows = SquaredDistance<Vec<f64>>;

#[derive(Clone)]
pub(super) struct Regression<T> {
    term: T,
    design: Design,
    rows: Rows,
    offset: Option<Arc<Vec<f64>>>,
    pub(super) has_intercept: bool,
}

impl<T: fmt::Debug> fmt::Debug for Regression<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Regression");
        fields.field("term", &self.term).field("input", &self.design.input_shape()).field("rows", &self.rows).finish()
    }
}

/// The entries of `values`, which must be one for each output of `map`.
fn per_row(name: &str, map: &dyn LinearMap, values: impl Variable) -> Result<Vec<f64>, Error> {
    let (found, expected) = (values.extent(), map.output_shape());
    require!(found.fits(expected), "the {name} are {found}, but the linear map gives {expected}");
    Ok(values.into_entries())
}

impl<T: Term> Regression<T> {
    /// `read` is the constructor of [`SquaredDistance`] that says what a NaN target means.
    pub(super) fn new(
        term: T,
        map: impl LinearMap + 'static,
        target: impl Variable,
        read: fn(Vec<f64>) -> Result<Rows, Error>,
    ) -> Result<Self, Error> {
        let rows = read(per_row("data", &map, target)?)?;
        T::check(rows.target())?;
        Ok(Self { term, rows, design: Design::new(Arc::new(map)), offset: None, has_intercept: false })
    }

    pub(super) fn with_weights(self, weights: impl Variable) -> Result<Self, Error> {
        Ok(Self { rows: self.rows.with_weights(per_row("weights", &self.design, weights)?)?, ..self })
    }

    pub(super) fn with_offset(self, offset: impl Variable) -> Result<Self, Error> {
        let offset = per_row("offsets", &self.design, offset)?;
        all_finite("the offsets", &offset)?;
        Ok(Self { offset: Some(Arc::new(offset)), ..self })
    }

    pub(super) fn set_target(&mut self, target: impl Variable) -> Result<(), Error> {
        let target = per_row("data", &self.design, target)?;
        T::check(&target)?;
        self.rows.set_target(target)
    }

    pub(super) fn row_weights(&self) -> Vec<f64> {
        self.rows.weights().map_or_else(|| vec![1.0; self.target().len()], <[f64]>::to_vec)
    }

    /// `Σ wᵢ·term(predictionᵢ, targetᵢ)`, to which a row of no weight adds nothing.
    fn total(&self, image: &[f64], term: impl Fn(f64, f64) -> f64 + Sync) -> f64 {
        match self.rows.weights() {
            None => sum([image, self.target()], |[z, b]| term(z, b)),
            Some(weights) => {
                sum([image, self.target(), weights], |[z, b, w]| if w == 0.0 { 0.0 } else { w * term(z, b) })
            }
        }
    }

    /// Turns `Ax` into the predictions, and returns the intercept: the one that is `given`, or else the best.
    fn predict(&self, image: &mut [f64], given: Option<f64>) -> f64 {
        self.offset.iter().for_each(|offset| add_scaled(image, 1.0, offset));
        if !self.has_intercept {
            return 0.0;
        }
        let (term, rows) = (self.term, self.target().iter().zip(&*image).enumerate());
        let derivatives = |at: f64| {
            rows.clone().fold([0.0; 3], |[slope, parts, bend], (row, (b, z))| {
                let weight = self.rows.weights().map_or(1.0, |weights| weights[row]);
                let own = if weight == 0.0 {
                    return [slope, parts, bend];
                } else {
                    weight * term.slope_and_value(z + at, *b).0
                };
                [slope + own, parts + own.abs(), bend + weight * term.bend(z + at, *b)]
            })
        };
        let mean = || self.total(image, |z, b| term.aim(b) - z) / self.total(image, |_, _| 1.0).max(f64::MIN_POSITIVE);
        let found =
            given.unwrap_or_else(|| if T::IS_SQUARE { mean() } else { intercept::minimiser(mean(), derivatives) });
        update(image, [], |z, []| z + found);
        found
    }

    pub(super) fn intercept(&self, x: &[f64]) -> Result<f64, Error> {
        self.with_image(x, |image| Ok(self.predict(image, None)))
    }

    pub(super) fn target(&self) -> &[f64] {
        self.rows.target()
    }

    /// Lends `work` the image `Ax`.
    fn with_image<R>(&self, x: &[f64], work: impl FnOnce(&mut [f64]) -> Result<R, Error>) -> Result<R, Error> {
        has_len("the variable", x, self.design.input_shape().size())?;
        with_scratch(self.target().len(), |image| self.design.apply_into(x, image).and_then(|()| work(image)))
    }

    /// Replaces each prediction by the derivative of its term, and returns the loss.
    fn differentiate(&self, image: &mut [f64]) -> f64 {
        let term = self.term;
        match self.rows.weights() {
            None => update_sum(image, [self.target()], |z, [b]| term.slope_and_value(z, b)),
            Some(weights) => update_sum(image, [self.target(), weights], |z, [b, w]| {
                let (slope, value) = term.slope_and_value(z, b);
                if w == 0.0 { (0.0, 0.0) } else { (w * slope, w * value) }
            }),
        }
    }

    pub(super) fn value(&self, x: &[f64], intercept: Option<f64>) -> Result<f64, Error> {
        self.with_image(x, |image| {
            self.predict(image, intercept);
            Ok(self.differentiate(image))
        })
    }

    pub(super) fn value_and_gradient(&self, x: &[f64], out: &mut [f64]) -> Result<f64, Error> {
        has_len("the gradient", out, x.len())?;
        self.with_image(x, |image| {
            self.predict(image, None);
            let value = self.differentiate(image);
            self.design.adjoint_into(image, out).map(|()| value)
        })
    }

    pub(super) fn shape(&self) -> Shape {
        self.design.input_shape()
    }

    pub(super) fn is_square(&self) -> bool {
        T::IS_SQUARE
    }

    pub(super) fn lipschitz(&self) -> Option<f64> {
        Some(T::LARGEST_BEND * self.rows.lipschitz()? * self.design.norm_bound()?.powi(2))
            .filter(|bound| bound.is_finite())
    }

    pub(super) fn as_distance(&self) -> Option<(&[f64], Option<&[f64]>)> {
        let identity = self.design.stencil() == Some(&[1.0]) && self.shape().size() == self.target().len();
        self.rows.as_distance().filter(|_| T::IS_SQUARE && identity && self.offset.is_none() && !self.has_intercept)
    }

    pub(super) fn hessian_product(&self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<(), Error> {
        has_len("the direction", direction, x.len())?;
        has_len("the product", out, x.len())?;
        // A direction would push the point out of the design's memory.
        with_scratch(self.target().len(), |change| {
            self.design.map.apply_into(direction, change)?;
            with_scratch(change.len(), |bends| {
                self.bends_at(x, bends)?;
                // The intercept follows, and takes off the weighted mean of the change.
                let mean = Some(dot(change, bends) / sum([bends], |[bend]| bend))
                    .filter(|mean| self.has_intercept && mean.is_finite());
                update(change, [bends], |change, [bend]| (change - mean.unwrap_or(0.0)) * bend);
                self.design.map.adjoint_into(change, out)
            })
        })
    }

    /// An intercept takes a further term off such a product.
    pub(super) fn factored_hessian(&self, x: &[f64], weights: &mut Vec<f64>) -> Result<Option<&dyn LinearMap>, Error> {
        if self.has_intercept {
            return Ok(None);
        }
        self.bends_at(x, sized(weights, self.target().len())).map(|()| Some(self.design()))
    }

    fn bends_at(&self, x: &[f64], bends: &mut [f64]) -> Result<(), Error> {
        if !T::IS_SQUARE {
            self.design.apply_into(x, bends)?;
            self.predict(bends, None);
        }
        self.bend(bends);
        Ok(())
    }

    /// Replaces each prediction by the second derivative of its term.
    fn bend(&self, image: &mut [f64]) {
        update(image, [self.target()], |z, [b]| self.term.bend(z, b));
        if let Some(weights) = self.rows.weights() {
            update(image, [weights], |bend, [w]| bend * w);
        }
    }
}

impl<T: Term> Rowwise for Regression<T> {
    fn design(&self) -> &dyn LinearMap {
        &self.design
    }

    fn evaluate(&self, predictions: &[f64], slopes: &mut [f64], bends: &mut [f64]) -> Result<f64, Error> {
        for rows in [predictions, slopes, bends] {
            has_len("a list of the rows' figures", rows, self.target().len())?;
        }
        slopes.copy_from_slice(predictions);
        self.predict(slopes, None);
        bends.copy_from_slice(slopes);
        self.bend(bends);
        Ok(self.differentiate(slopes))
    }

    fn has_intercept(&self) -> bool {
        self.has_intercept
    }
}

/// Gives a loss with the fields `regression` and `variable` its common methods and its traits.
macro_rules! regression_loss {
    ($loss:ident) => {
        impl<P: $crate::Variable> $loss<P> {
            /// Multiplies each row's term by its weight. Missing rows stay missing.
            ///
            /// # Errors
            /// Unless there is one weight for each row, finite and not negative.
            pub fn with_weights(self, weights: impl $crate::Variable) -> Result<Self, Error> {
                Ok(Self { regression: self.regression.with_weights(weights)?, ..self })
            }

            /// Adds an intercept to every prediction. It is no part of the variable, so no penalty touches it: the loss
            /// takes the best one at each point, which [`intercept`](Self::intercept) gives.
            #[must_use]
            pub fn with_intercept(mut self) -> Self {
                self.regression.has_intercept = true;
                self
            }

            /// The intercept that goes with `x`, or zero if the loss has none.
            ///
            /// # Errors
            /// Unless `x` fits the map.
            pub fn intercept(&self, x: &P) -> Result<f64, Error> {
                self.regression.intercept(&x.entries())
            }

            /// Adds a known number to each row's prediction, in place of any earlier one.
            ///
            /// # Errors
            /// Unless there is one for each row, and it is finite.
            pub fn with_offset(self, offset: impl $crate::Variable) -> Result<Self, Error> {
                Ok(Self { regression: self.regression.with_offset(offset)?, ..self })
            }

            /// Replaces the data, and keeps the design and the weights.
            ///
            /// # Errors
            /// Unless `new` would take them. The loss is then as it was.
            pub fn set_target(&mut self, target: impl $crate::Variable) -> Result<(), Error> {
                self.regression.set_target(target)
            }

            /// The same loss on a variable of another type than the data's: a matrix, say, where they are a vector.
            pub fn for_variable<Q: $crate::Variable>(self) -> $loss<Q> {
                $loss { regression: self.regression, variable: std::marker::PhantomData }
            }
        }

        impl<P: $crate::Variable> Loss for $loss<P> {
            fn value(&self, x: &[f64]) -> Result<f64, Error> {
                self.regression.value(x, None)
            }
            fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
                self.value_and_gradient(x, out).map(drop)
            }
            fn value_and_gradient(&self, x: &[f64], out: &mut [f64]) -> Result<f64, Error> {
                self.regression.value_and_gradient(x, out)
            }
            fn shape(&self) -> Option<$crate::Shape> {
                Some(self.regression.shape())
            }
            fn lipschitz(&self) -> Option<f64> {
                self.regression.lipschitz()
            }
            fn as_distance(&self) -> Option<(&[f64], Option<&[f64]>)> {
                self.regression.as_distance()
            }
            fn is_convex(&self) -> bool {
                true
            }
            fn is_quadratic(&self) -> Option<bool> {
                Some(self.regression.is_square())
            }
            fn floor(&self) -> Option<f64> {
                Some(0.0)
            }
            fn hessian_product(&self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool, Error> {
                self.regression.hessian_product(x, direction, out).map(|()| true)
            }
            fn factored_hessian(&self, x: &[f64], weights: &mut Vec<f64>) -> Result<Option<&dyn LinearMap>, Error> {
                self.regression.factored_hessian(x, weights)
            }
            fn as_rowwise(&self) -> Option<&dyn $crate::loss::Rowwise> {
                Some(&self.regression)
            }
        }

        impl<P: $crate::Variable> super::RegressionLoss for $loss<P> {}

        impl<P: $crate::Variable> super::regression::sealed::Folds for $loss<P> {
            fn row_weights(&self) -> Vec<f64> {
                self.regression.row_weights()
            }
            fn reweighted(&self, factors: Vec<f64>) -> Result<Self, Error> {
                self.clone().with_weights(factors)
            }
            fn value_as_fitted(&self, fitted: &Self, x: &[f64]) -> Result<f64, Error> {
                self.regression.value(x, Some(fitted.regression.intercept(x)?))
            }
        }

        $crate::loss::argmin_loss!($loss);
    };
}
pub(super) use regression_loss;
