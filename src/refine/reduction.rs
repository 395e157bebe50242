//! The searches that spare a large problem its Newton steps. Probes choose them, so the general method judges and finishes.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::ascent::Ascent;
use super::band::Band;
use super::order::Order;
use super::projection::or_projection;
use super::secant::Secant;
use super::sieve::Sieve;
use super::{Coordinates, Refinement, Segments, low_rank};
use crate::problem::{Corner, Objective};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Reduction {
    Entries(Sieve),
    /// It needs a rough solution.
    Rows,
    Dual,
    Secant,
    Order,
    Factors,
    /// It gives up cheaply, so another may follow it.
    Coordinates,
}

impl Reduction {
    /// The one for a problem that seems convex or not. `hessian` counts the entries of a loss's dense, constant one, and
    /// is `None` if only its diagonal is guessed. `corners` are its rows, if all are such.
    pub(crate) fn find(
        problem: &Objective<'_>,
        is_convex: bool,
        hessian: Option<usize>,
        corners: &[Corner],
    ) -> Option<Self> {
        let (is_guessed, hessian) = (hessian.is_none(), hessian.unwrap_or(0));
        match () {
            // Sets that could have been the whole run have had their turn.
            () if problem.blocks.is_restricted || Sieve::suffices(problem) => None,
            () if low_rank::beside_sets(problem).is_some() => Some(Self::Factors),
            () if Sieve::applies(problem, hessian) => Some(Self::Entries(Sieve { is_convex, is_dense: hessian > 0 })),
            () if is_guessed && problem.terms().is_empty() => Some(Self::Secant),
            () if Order::applies(problem, corners) && !Segments::applies(problem) => Some(Self::Order),
            () if is_convex && Band::applies(problem) => Some(Self::Rows),
            () => (is_convex && Ascent::applies(problem)).then_some(Self::Dual),
        }
    }

    /// Lends its search to `job`.
    pub(crate) fn lend<R>(
        self,
        problem: &Objective<'_>,
        job: impl FnOnce(&dyn Refinement) -> Result<R, Error>,
    ) -> Result<R, Error> {
        match self {
            Self::Entries(sieve) => job(&sieve),
            Self::Rows => job(&Band),
            Self::Dual => job(&Ascent),
            Self::Secant => job(&Secant),
            Self::Order => job(&Order),
            Self::Factors => job(or_projection(&low_rank::beside_sets(problem))),
            Self::Coordinates => job(&Coordinates),
        }
    }

    /// What the report's plan calls it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Entries(_) => "working sets",
            Self::Rows => "working sets of rows",
            Self::Dual => "coordinate ascent on the dual",
            Self::Secant => "quasi-Newton steps",
            Self::Order => "a programme along the chain",
            Self::Factors => "a descent on the factors",
            Self::Coordinates => "coordinate descent",
        }
    }
}
