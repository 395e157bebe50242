use std::fmt;
use std::marker::PhantomData;

use crate::Variable;
use crate::deadline::Cancellation;
use crate::loss::{Differentiable, Loss, Owned};

/// One rank's part of a [`Sharded`](super::Sharded) loss on the variable `P`.
pub struct Shard<'a, P> {
    pub(super) loss: Box<dyn Loss + 'a>,
    pub(super) cancellation: Cancellation,
    variable: PhantomData<fn() -> P>,
}

impl<'a, P: Variable> Shard<'a, P> {
    /// Any argmin `CostFunction + Gradient`, on variables of the shape of `example`.
    pub fn new(loss: impl Differentiable<Variable = P> + 'a, example: &P) -> Self {
        Self::boxed(Box::new(Owned::new(loss, example.extent())))
    }

    /// A loss that is called through [`Loss`], with its Hessian products. Use it for this crate's losses.
    pub fn from_loss(loss: impl Loss + Differentiable<Variable = P> + 'a) -> Self {
        Self::boxed(Box::new(loss))
    }

    fn boxed(loss: Box<dyn Loss + 'a>) -> Self {
        Self { loss, cancellation: Cancellation::new(), variable: PhantomData }
    }

    /// This rank's handle for a stop. Cancelling it cancels [the root's](super::Sharded::cancellation) at the next call of
    /// the loss.
    #[must_use]
    pub fn with_cancellation(self, handle: Cancellation) -> Self {
        Self { cancellation: handle, ..self }
    }
}

impl<P> fmt::Debug for Shard<'_, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shard").field("shape", &self.loss.shape()).finish_non_exhaustive()
    }
}
