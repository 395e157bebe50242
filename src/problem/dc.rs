use argmin::core::Error;

use super::composite::sealed::Parts;
use super::{Composite, Solvable};
use crate::Shape;
use crate::loss::{Adapter, Differentiable, Loss};
use crate::prox::Prox;

/// The problem `h(x) + P(x) − g(x)` of the paper's appendix, which [`NpgMajor`](crate::NpgMajor) solves.
///
/// `h` is smooth, `P` has a prox, and `g` is convex and continuous. `P` and `g` are zero unless they are set.
#[derive(Debug)]
pub struct DcProblem<L>(Composite<L>);

impl<L: Differentiable> DcProblem<L> {
    /// A problem whose `h` is any argmin `CostFunction + Gradient`, unchanged.
    pub fn new(loss: L) -> Self {
        Self(Composite::new(loss))
    }

    /// As [`new`](Self::new), but `h` is called through [`Loss`], which is faster.
    pub fn from_loss(loss: L) -> Self
    where
        L: Loss,
    {
        Self(Composite::from_loss(loss))
    }

    /// Sets `P`.
    #[must_use]
    pub fn with_prox(self, prox: impl Prox + 'static) -> Self {
        Self(self.0.with_prox(prox))
    }

    /// Sets `g`: an argmin `CostFunction`, whose `Gradient` may return any subgradient.
    #[must_use]
    pub fn with_subtracted(
        mut self,
        convex: impl Differentiable<Variable = L::Variable> + Send + Sync + 'static,
    ) -> Self {
        self.0.blocks.subtracted = Some(std::sync::Arc::new(convex));
        self
    }

    /// The smooth part `h`.
    pub fn loss(&self) -> &L {
        self.0.loss()
    }
}

impl<L> Solvable<L> for DcProblem<L> {}

impl<L> Parts<L> for DcProblem<L> {
    fn parts(&self) -> &Composite<L> {
        &self.0
    }
}

/// `g` with its type erased.
pub(crate) trait Subtracted: Send + Sync {
    fn value(&self, shape: Shape, x: &[f64]) -> Result<f64, Error>;
    fn subgradient(&self, shape: Shape, x: &[f64], out: &mut [f64]) -> Result<(), Error>;
}

impl<G: Differentiable + Send + Sync> Subtracted for G {
    fn value(&self, shape: Shape, x: &[f64]) -> Result<f64, Error> {
        Loss::value(&Adapter::new(self, shape, None), x)
    }

    fn subgradient(&self, shape: Shape, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        Adapter::new(self, shape, None).gradient_into(x, out)
    }
}
