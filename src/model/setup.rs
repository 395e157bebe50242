use std::fmt;
use std::marker::PhantomData;

use argmin::core::{Error, Executor};

use crate::loss::{Loss, argmin_loss};
use crate::operator::LinearMap;
use crate::solver::Acceleration;
use crate::{Composite, Sdcam, Shape, SolverState, Variable};

/// How a model is solved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// The fastest way to the best feasible answer.
    #[default]
    Auto,
    /// The settings, start and stopping rules of the paper's Section 5, and the last iterate as it is.
    Paper,
}

/// A model that is ready to run. Change any part, then call [`solve`](Self::solve) or [`executor`](Self::executor).
#[derive(Debug)]
#[non_exhaustive]
pub struct Setup<P> {
    /// The problem, in the data's own units.
    pub problem: Composite<ModelLoss<P>>,
    /// The solver, set for the model and the method.
    pub solver: Sdcam,
    /// The state, with the start.
    pub state: SolverState<P>,
}

impl<P: Variable> Setup<P> {
    pub(super) fn new(problem: Composite<ModelLoss<P>>, solver: Sdcam, start: P) -> Self {
        Self { problem, solver: solver.into_defaults(), state: SolverState::new().param(start) }
    }

    /// Changes the state, as `Executor::configure` does: for limits, or a warm start.
    #[must_use]
    pub fn configure(self, change: impl FnOnce(SolverState<P>) -> SolverState<P>) -> Self {
        Self { state: change(self.state), ..self }
    }

    /// An argmin executor, to which observers and a checkpoint can be added.
    pub fn executor(self) -> Executor<Composite<ModelLoss<P>>, Sdcam, SolverState<P>> {
        Executor::new(self.problem, self.solver).configure(|_| self.state)
    }

    /// Runs to the end. The state's [`report`](SolverState::report) says whether it converged.
    ///
    /// # Errors
    /// If the run cannot begin, as with a start of the wrong shape.
    pub fn solve(self) -> Result<SolverState<P>, Error> {
        Ok(self.executor().run()?.state)
    }
}

/// The solver of a model whose structure has a search that reaches the answer. Newton steps and multipliers would only
/// cost it their measurements.
pub(super) fn searching() -> Sdcam {
    Sdcam::new().with_multiplier_rounds(0).with_acceleration(Acceleration::FirstOrder)
}

/// A model's loss, on the variable `P`.
pub struct ModelLoss<P>(Box<dyn Loss + Send + Sync>, PhantomData<fn() -> P>);

impl<P: Variable> ModelLoss<P> {
    pub(super) fn new(loss: impl Loss + Send + Sync + 'static) -> Self {
        Self(Box::new(loss), PhantomData)
    }

    /// A problem with this loss and nothing else yet.
    pub(super) fn problem(loss: impl Loss + Send + Sync + 'static) -> Composite<Self> {
        Composite::from_loss(Self::new(loss))
    }
}

impl<P> fmt::Debug for ModelLoss<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ModelLoss").finish_non_exhaustive()
    }
}

impl<P> Loss for ModelLoss<P> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        self.0.value(x)
    }
    fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.0.gradient_into(x, out)
    }
    fn value_and_gradient(&self, x: &[f64], out: &mut [f64]) -> Result<f64, Error> {
        self.0.value_and_gradient(x, out)
    }
    fn shape(&self) -> Option<Shape> {
        self.0.shape()
    }
    fn lipschitz(&self) -> Option<f64> {
        self.0.lipschitz()
    }
    fn as_distance(&self) -> Option<(&[f64], Option<&[f64]>)> {
        self.0.as_distance()
    }
    fn is_convex(&self) -> bool {
        self.0.is_convex()
    }
    fn is_quadratic(&self) -> Option<bool> {
        self.0.is_quadratic()
    }
    fn floor(&self) -> Option<f64> {
        self.0.floor()
    }
    fn hessian_product(&self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool, Error> {
        self.0.hessian_product(x, direction, out)
    }

    fn sparse_hessian(&self, x: &[f64], entries: &mut Vec<(usize, usize, f64)>) -> Result<bool, Error> {
        self.0.sparse_hessian(x, entries)
    }
    fn dense_hessian(&self) -> Option<std::sync::Arc<ndarray::Array2<f64>>> {
        self.0.dense_hessian()
    }
    fn factored_hessian(&self, x: &[f64], weights: &mut Vec<f64>) -> Result<Option<&dyn LinearMap>, Error> {
        self.0.factored_hessian(x, weights)
    }
}

argmin_loss!(ModelLoss);
