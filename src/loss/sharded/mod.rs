//! A loss that is a sum over MPI ranks.

mod link;
mod rank;
mod shard;

use std::cell::RefCell;
use std::fmt;
use std::marker::PhantomData;

use argmin::core::Error;
use mpi::traits::Communicator;

pub use shard::Shard;

use super::{Loss, argmin_loss};
use crate::deadline::Cancellation;
use crate::error::{has_len, require};
use crate::{Shape, Variable};
use link::Link;
use rank::{Rank, Request, caught};

/// MPI counts in an `i32`, and a reply is a little longer than the variable.
const LONGEST: usize = 2_000_000_000;

/// The sum of one [`Shard`] from each MPI rank, as a [`Loss`] and an argmin `CostFunction + Gradient` on rank 0.
///
/// Rank 0 runs the solver with its observers and its checkpoint, and evaluates a shard like the others. Only the variable
/// and the sums travel. Sums are taken in the order of the ranks, so a run on the same ranks gives the same bits.
///
/// ```no_run
/// use sdcam::argmin::core::Executor;
/// use sdcam::loss::{Shard, Sharded, SquaredDistance};
/// use sdcam::mpi::{self, Threading, traits::Communicator};
/// use sdcam::{Composite, Sdcam, prox::L1};
///
/// let (universe, _) = mpi::initialize_with_threading(Threading::Funneled).unwrap();
/// let world = universe.world();
/// let shard = || Ok(Shard::from_loss(SquaredDistance::new(vec![f64::from(world.rank()); 3])?));
/// let report = Sharded::run(&world, shard, |loss| {
///     let problem = Composite::from_loss(loss).with_prox(L1::new(0.5)?);
///     Ok(Executor::new(problem, Sdcam::new()).configure(|state| state.param(vec![0.0; 3])).run()?.state.report())
/// })?;
/// assert_eq!(report.is_some(), world.rank() == 0);
/// # Ok::<(), sdcam::Error>(())
/// ```
pub struct Sharded<'a, P> {
    rank: &'a RefCell<Rank<'a>>,
    cancellation: &'a Cancellation,
    shape: Option<Shape>,
    lipschitz: Option<f64>,
    variable: PhantomData<fn() -> P>,
}

/// What a [`Sharded`] loss has exchanged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// The calls of the loss that reached the ranks.
    pub calls: u64,
    /// The size of the points and directions that each rank was given, and of the terms that it gave back.
    pub bytes: u64,
}

impl<P: Variable> Sharded<'_, P> {
    /// Call this on every rank. Each makes its `shard`. Rank 0 then runs `solve` and gets its result, while the others
    /// serve the loss, and get `None` once it has returned.
    ///
    /// An error or a panic of any shard is an error of that call of the loss. So a solver ends as a numerical failure
    /// that names the rank, and its checkpoint can be resumed.
    ///
    /// # Errors
    /// On every rank, if `shard` fails or panics on any, or `solve` does.
    pub fn run<'s, R>(
        ranks: &impl Communicator,
        shard: impl FnOnce() -> Result<Shard<'s, P>, Error>,
        solve: impl FnOnce(Sharded<'_, P>) -> Result<R, Error>,
    ) -> Result<Option<R>, Error> {
        let mut link = Link::new(ranks);
        let (bound, shape, shard) =
            link.agree(caught(|| shard().map(|shard| (shard.loss.lipschitz(), shard.loss.shape(), shard))))?;
        let mut bounds = vec![bound.unwrap_or(f64::NAN)];
        link.sum(&mut bounds);

        let (is_root, cancellation) = (link.is_root(), &shard.cancellation);
        let rank = RefCell::new(Rank::new(link, shard.loss.as_ref(), cancellation));
        let outcome = if is_root {
            let lipschitz = Some(bounds[0]).filter(|bound| !bound.is_nan());
            let outcome =
                caught(|| solve(Sharded { rank: &rank, cancellation, shape, lipschitz, variable: PhantomData }));
            rank.borrow().announce(Request::End, false);
            outcome.map(Some)
        } else {
            rank.borrow_mut().serve();
            Ok(None)
        };
        rank.borrow().link.agree(outcome)
    }

    /// The handle that a stop on any rank cancels. Give it to the [state](crate::SolverState::cancellation).
    pub fn cancellation(&self) -> Cancellation {
        self.cancellation.clone()
    }

    /// What has been exchanged so far.
    pub fn traffic(&self) -> Traffic {
        self.rank.borrow().traffic
    }

    fn ask(&self, request: Request, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<f64, Error> {
        require!(x.len() <= LONGEST, "a sharded loss takes at most {LONGEST} entries, not {}", x.len());
        if request != Request::Value {
            has_len("the output of a sharded loss", out, x.len())?;
        }
        self.rank.borrow_mut().ask(request, x, direction, out)
    }
}

impl<P: Variable> Loss for Sharded<'_, P> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        self.ask(Request::Value, x, &[], &mut [])
    }

    fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.ask(Request::Gradient, x, &[], out).map(drop)
    }

    fn value_and_gradient(&self, x: &[f64], out: &mut [f64]) -> Result<f64, Error> {
        self.ask(Request::ValueAndGradient, x, &[], out)
    }

    fn shape(&self) -> Option<Shape> {
        self.shape
    }

    fn lipschitz(&self) -> Option<f64> {
        self.lipschitz
    }

    fn hessian_product(&self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool, Error> {
        has_len("the direction", direction, x.len())?;
        if self.rank.borrow().has_products {
            self.ask(Request::HessianProduct, x, direction, out)?;
        }
        Ok(self.rank.borrow().has_products)
    }
}

argmin_loss!(Sharded<'_>);

impl<P> Clone for Sharded<'_, P> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P> Copy for Sharded<'_, P> {}

impl<P> fmt::Debug for Sharded<'_, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sharded").field("shape", &self.shape).finish_non_exhaustive()
    }
}
