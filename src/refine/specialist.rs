//! The searches that solve a problem alone, and the structure that each needs.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::changes::Cuts;
use super::low_rank::{self, LowRank, NearestCorrelation, SeenCells};
use super::projection::or_projection;
use super::sieve::Sieve;
use super::support::Supports;
use super::working::WorkingSet;
use super::{Projection, Refinement};
use crate::loss::Loss;
use crate::problem::Objective;

const SEEN_CELLS: SeenCells = SeenCells { is_start: false };

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Specialist {
    /// The problem's own refinement.
    Own,
    Cuts,
    SeenCells,
    Correlation,
    LowRank,
    Supports,
    WorkingSet,
    Sieve,
}

impl Specialist {
    /// The one that the parts' declarations call for. Only the working sets store matrices, and some need the general
    /// method to fall back on.
    pub(crate) fn find(problem: &Objective<'_>, has_fallback: bool, may_store: bool) -> Option<Self> {
        match (&problem.blocks.start, &problem.blocks.refinement) {
            (None, Some(_)) => problem.blocks.is_searched_alone.then_some(Self::Own),
            (Some(_), _) => None,
            _ if Cuts::of(problem).is_some() => Some(Self::Cuts),
            _ if !has_fallback && low_rank::is_capped(problem) => None,
            _ if SEEN_CELLS.applies(problem) => Some(Self::SeenCells),
            _ if NearestCorrelation::of(problem).is_some() => Some(Self::Correlation),
            _ if LowRank::of(problem).is_some_and(|search| search.serves(problem, has_fallback, may_store)) => {
                Some(Self::LowRank)
            }
            _ if Supports::applies(problem) => Some(Self::Supports),
            _ if may_store && WorkingSet::applies(problem) => Some(Self::WorkingSet),
            _ => (may_store && Sieve::suffices(problem)).then_some(Self::Sieve),
        }
    }

    /// Lends its search to `job`.
    pub(crate) fn lend<R>(
        self,
        problem: &Objective<'_>,
        job: impl FnOnce(&dyn Refinement) -> Result<R, Error>,
    ) -> Result<R, Error> {
        match self {
            Self::Own => job(problem.blocks.refinement.as_deref().unwrap_or(&Projection)),
            Self::Cuts => job(or_projection(&Cuts::of(problem))),
            Self::SeenCells => job(&SEEN_CELLS),
            Self::Correlation => job(or_projection(&NearestCorrelation::of(problem))),
            Self::LowRank => job(LowRank::of(problem).as_ref().map_or(&Projection, |found| &*found.search)),
            Self::Supports => job(&Supports),
            Self::WorkingSet => job(&WorkingSet),
            Self::Sieve => job(&Sieve { is_convex: true, is_dense: false }),
        }
    }

    /// A second derivative of the loss that costs nothing to find, where the largest would cost as much as the search.
    pub(crate) fn curvature(self, problem: &Objective<'_>) -> Option<f64> {
        match self {
            Self::WorkingSet | Self::Sieve => WorkingSet::curvature(problem).filter(|curvature| curvature.is_normal()),
            // Its search has no use for one, and the verification measures its own.
            Self::Own => Some(1.0),
            _ => None,
        }
    }

    /// Whether it takes only gradients of a loss that may couple the entries, and so could end in a flat valley.
    pub(crate) fn may_miss_valleys(self, problem: &Objective<'_>) -> bool {
        self == Self::LowRank && problem.as_distance().is_none()
    }

    /// What the report's plan calls it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Own => "the problem's own search",
            Self::Cuts => "a programme over the places of the changes",
            Self::SeenCells => "factors on the seen cells",
            Self::Correlation => "the search for a correlation matrix",
            Self::LowRank => "a descent on the factors",
            Self::Supports => "a search over supports",
            Self::WorkingSet => "working sets",
            Self::Sieve => "the general method on working sets",
        }
    }
}
