//! Smooth losses. Each is a plain argmin `CostFunction + Gradient`, and also a [`Loss`], which is faster.

mod adapter;
mod design;
mod huber;
mod intercept;
mod least_squares;
mod log_determinant;
mod logistic;
mod multinomial;
mod poisson;
mod quadratic;
mod regression;
#[cfg(feature = "mpi")]
mod sharded;
mod sparse_quadratic;
mod squared_distance;
mod sum;
mod zero;

use std::sync::Arc;

use argmin::core::{CostFunction, Error, Gradient};
use ndarray::Array2;

pub use huber::Huber;
pub use least_squares::LeastSquares;
pub use log_determinant::LogDeterminant;
pub use logistic::Logistic;
pub use multinomial::Multinomial;
pub use poisson::Poisson;
pub use quadratic::Quadratic;
pub use regression::RegressionLoss;
#[cfg(feature = "mpi")]
pub use sharded::{Shard, Sharded, Traffic};
pub use sparse_quadratic::SparseQuadratic;
pub use squared_distance::SquaredDistance;
pub use sum::Sum;
pub use zero::Zero;

pub(crate) use adapter::{Adapter, Owned};

use crate::operator::LinearMap;
use crate::{Shape, Variable};

/// Any argmin `CostFunction + Gradient` whose parameter is a [`Variable`], whose gradient has the same type, and whose
/// cost is that variable's float. It is implemented for all of them, and only shortens bounds.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a smooth loss that sdcam can use",
    note = "it needs argmin 0.11's `CostFunction` and `Gradient`, with `Param` and `Gradient` the same type",
    note = "that type is an `sdcam::Variable`, such as `Vec`, `Array1` or `Array2` (ndarray 0.16), and `Output` is its float",
    note = "if this is a `Result`, is a `?` missing?"
)]
pub trait Differentiable:
    CostFunction<Param = Self::Variable, Output = <Self::Variable as Variable>::Float>
    + Gradient<Param = Self::Variable, Gradient = Self::Variable>
{
    /// The type of the parameter and of the gradient.
    type Variable: Variable;
}

#[diagnostic::do_not_recommend]
impl<L, P> Differentiable for L
where
    P: Variable,
    L: CostFunction<Param = P, Output = P::Float> + Gradient<Param = P, Gradient = P>,
{
    type Variable = P;
}

/// A smooth loss evaluated in place, with what it knows of its curvature.
///
/// It is optional: [`Composite::new`](crate::Composite::new) takes any argmin problem and estimates the rest.
/// [`Composite::from_loss`](crate::Composite::from_loss) calls these methods instead, which saves the copies, the
/// allocations and the estimates. Slices hold a vector's entries, or a matrix's row by row.
#[diagnostic::on_unimplemented(
    message = "`{Self}` does not implement `sdcam::loss::Loss`",
    note = "for a plain argmin `CostFunction + Gradient`, use `new` in place of `from_loss`",
    note = "if this is a `Result`, is a `?` missing?"
)]
pub trait Loss {
    /// `f(x)`.
    fn value(&self, x: &[f64]) -> Result<f64, Error>;

    /// Overwrites `out` with `∇f(x)`.
    fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error>;

    /// Both at once, where they share work.
    fn value_and_gradient(&self, x: &[f64], out: &mut [f64]) -> Result<f64, Error> {
        self.gradient_into(x, out)?;
        self.value(x)
    }

    /// The shape of `x`, if only one will do. The solvers check it before the first step.
    fn shape(&self) -> Option<Shape> {
        None
    }

    /// A close upper bound on the Lipschitz constant of the gradient.
    fn lipschitz(&self) -> Option<f64> {
        None
    }

    /// If `f(x) = ½ Σ wᵢ(xᵢ − bᵢ)²` plus a constant, with every `wᵢ ≥ 0`, gives `b` and `w` (`None` for all ones).
    fn as_distance(&self) -> Option<(&[f64], Option<&[f64]>)> {
        None
    }

    /// Whether `f` is known to be convex everywhere. A [lower bound](crate::solver::Report::lower_bound) rests on it, so
    /// it must be true. The default is that only a [distance](Self::as_distance) is.
    fn is_convex(&self) -> bool {
        self.as_distance().is_some()
    }

    /// Whether `f` is a polynomial of degree two at most. `None`, the default unless it is a distance, has the solver
    /// guess from a few gradients, and rest no claim on that.
    fn is_quadratic(&self) -> Option<bool> {
        self.as_distance().map(|_| true)
    }

    /// A number that `f` is never below. The default, `None`, claims none.
    fn floor(&self) -> Option<f64> {
        None
    }

    /// Overwrites `out` with `∇²f(x)·direction`. Returns `false`, the default, to have it taken from a difference of
    /// gradients.
    fn hessian_product(&self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool, Error> {
        let _ = (x, direction, out);
        Ok(false)
    }

    /// Appends the `(row, column, value)` entries of one triangle of `∇²f(x)`, diagonal included. Those of one place are
    /// summed. Returns `false`, the default, to have Newton steps find the entries from products, or do without them.
    fn sparse_hessian(&self, x: &[f64], entries: &mut Vec<(usize, usize, f64)>) -> Result<bool, Error> {
        let _ = (x, entries);
        Ok(false)
    }

    /// If `∇²f(x) = Bᵀ diag(w) B` for a fixed map `B`, as for a sum over the rows of a design, overwrites `weights` with
    /// `w` and returns `B`. A wide design then costs a Newton step only its shorter side. The default is `None`.
    fn factored_hessian(&self, x: &[f64], weights: &mut Vec<f64>) -> Result<Option<&dyn LinearMap>, Error> {
        let _ = (x, weights);
        Ok(None)
    }

    /// The whole Hessian of a quadratic that holds it as a dense, symmetric matrix. The solver then shares it, at any size,
    /// and neither probes nor copies it. The default is `None`.
    fn dense_hessian(&self) -> Option<Arc<Array2<f64>>> {
        None
    }

    /// `f` as a sum over the rows of a design, if it is one. With a penalty on each entry, the solver then works on a few
    /// of the design's columns at a time. The default is `None`.
    fn as_rowwise(&self) -> Option<&dyn Rowwise> {
        None
    }
}

/// A loss `Σ ℓᵢ((Bx)ᵢ)`, for a design `B` and a convex `ℓᵢ` of each row's prediction.
pub trait Rowwise {
    /// `B`.
    fn design(&self) -> &dyn LinearMap;

    /// Overwrites `slopes` and `bends` with the first and the second derivative of each `ℓᵢ` at its prediction, and
    /// returns the loss.
    fn evaluate(&self, predictions: &[f64], slopes: &mut [f64], bends: &mut [f64]) -> Result<f64, Error>;

    /// Whether [`evaluate`](Self::evaluate) first adds to all predictions the one number that makes the loss least. The
    /// default is that it does not.
    fn has_intercept(&self) -> bool {
        false
    }
}

/// Makes a [`Loss`] that is generic in its variable `P` an argmin `CostFunction + Gradient`.
macro_rules! argmin_loss {
    ($loss:ident $(<$life:lifetime>)?) => {
        impl<P: $crate::Variable> argmin::core::CostFunction for $loss<$($life,)? P> {
            type Param = P;
            type Output = P::Float;

            fn cost(&self, x: &P) -> Result<P::Float, argmin::core::Error> {
                Ok($crate::variable::narrow(self.value(&x.entries())?))
            }
        }

        impl<P: $crate::Variable> argmin::core::Gradient for $loss<$($life,)? P> {
            type Param = P;
            type Gradient = P;

            fn gradient(&self, x: &P) -> Result<P, argmin::core::Error> {
                let mut out = vec![0.0; x.extent().size()];
                self.gradient_into(&x.entries(), &mut out)?;
                Ok(P::from_entries(x.extent(), out))
            }
        }
    };
}
pub(crate) use argmin_loss;
