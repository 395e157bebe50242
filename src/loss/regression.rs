//! What the losses of the form `Σ wᵢ·ℓ((Ax)ᵢ, bᵢ)` share.

use std::fmt;
use std::sync::Arc;

use argmin::core::Error;

use super::{Loss, Rowwise, SquaredDistance};
use crate::error::{has_len, require};
use crate::linalg::vector::{sized, update, update_sum};
use crate::operator::{LinearMap, with_scratch};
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
}

/// Holds the targets and the weights.
type Rows = SquaredDistance<Vec<f64>>;

#[derive(Clone)]
pub(super) struct Regression<T> {
    term: T,
    map: Arc<dyn LinearMap>,
    rows: Rows,
}

impl<T: fmt::Debug> fmt::Debug for Regression<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Regression");
        fields.field("term", &self.term).field("input", &self.map.input_shape()).field("rows", &self.rows).finish()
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
        Ok(Self { term, rows: read(per_row("data", &map, target)?)?, map: Arc::new(map) })
    }

    pub(super) fn with_weights(self, weights: impl Variable) -> Result<Self, Error> {
        Ok(Self { rows: self.rows.with_weights(per_row("weights", self.map.as_ref(), weights)?)?, ..self })
    }

    pub(super) fn target(&self) -> &[f64] {
        self.rows.target()
    }

    /// Lends `work` the image `Ax`.
    fn with_image<R>(&self, x: &[f64], work: impl FnOnce(&mut [f64]) -> Result<R, Error>) -> Result<R, Error> {
        has_len("the variable", x, self.map.input_shape().size())?;
        with_scratch(self.target().len(), |image| self.map.apply_into(x, image).and_then(|()| work(image)))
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

    pub(super) fn value(&self, x: &[f64]) -> Result<f64, Error> {
        self.with_image(x, |image| Ok(self.differentiate(image)))
    }

    pub(super) fn value_and_gradient(&self, x: &[f64], out: &mut [f64]) -> Result<f64, Error> {
        has_len("the gradient", out, x.len())?;
        self.with_image(x, |image| {
            let value = self.differentiate(image);
            self.map.adjoint_into(image, out).map(|()| value)
        })
    }

    pub(super) fn shape(&self) -> Shape {
        self.map.input_shape()
    }

    pub(super) fn is_square(&self) -> bool {
        T::IS_SQUARE
    }

    pub(super) fn lipschitz(&self) -> Option<f64> {
        Some(T::LARGEST_BEND * self.rows.lipschitz()? * self.map.norm_bound()?.powi(2))
    }

    pub(super) fn as_distance(&self) -> Option<(&[f64], Option<&[f64]>)> {
        let identity = self.map.stencil() == Some(&[1.0]) && self.shape().size() == self.target().len();
        self.rows.as_distance().filter(|_| T::IS_SQUARE && identity)
    }

    pub(super) fn hessian_product(&self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<(), Error> {
        has_len("the direction", direction, x.len())?;
        has_len("the product", out, x.len())?;
        self.with_image(direction, |change| {
            if !T::IS_SQUARE {
                self.with_image(x, |image| {
                    update(change, [image, self.target()], |change, [z, b]| change * self.term.bend(z, b));
                    Ok(())
                })?;
            }
            if let Some(weights) = self.rows.weights() {
                update(change, [weights], |change, [w]| change * w);
            }
            self.map.adjoint_into(change, out)
        })
    }

    pub(super) fn factored_hessian(&self, x: &[f64], weights: &mut Vec<f64>) -> Result<&dyn LinearMap, Error> {
        let weights = sized(weights, self.target().len());
        if !T::IS_SQUARE {
            self.map.apply_into(x, weights)?;
        }
        self.bend(weights);
        Ok(self.map.as_ref())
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
        self.map.as_ref()
    }

    fn evaluate(&self, predictions: &[f64], slopes: &mut [f64], bends: &mut [f64]) -> Result<f64, Error> {
        for rows in [predictions, slopes, bends] {
            has_len("a list of the rows' figures", rows, self.target().len())?;
        }
        slopes.copy_from_slice(predictions);
        bends.copy_from_slice(predictions);
        self.bend(bends);
        Ok(self.differentiate(slopes))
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

            /// The same loss on a variable of another type than the data's: a matrix, say, where they are a vector.
            pub fn for_variable<Q: $crate::Variable>(self) -> $loss<Q> {
                $loss { regression: self.regression, variable: std::marker::PhantomData }
            }
        }

        impl<P: $crate::Variable> Loss for $loss<P> {
            fn value(&self, x: &[f64]) -> Result<f64, Error> {
                self.regression.value(x)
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
                self.regression.factored_hessian(x, weights).map(Some)
            }
            fn as_rowwise(&self) -> Option<&dyn $crate::loss::Rowwise> {
                Some(&self.regression)
            }
        }

        $crate::loss::argmin_loss!($loss);
    };
}
pub(super) use regression_loss;
