//! Ways to improve a point by using a problem's structure, before the stages or after them.
//!
//! [`Sdcam`](crate::Sdcam) needs none from its user. Where the one term is a scalar penalty on differences, it searches
//! over segments; otherwise it makes exchanges on the pattern of any nonconvex prox, and ends by projecting on each term
//! in turn. Attach your own with [`Composite::with_start`](crate::Composite::with_start) or
//! [`Composite::with_refinement`](crate::Composite::with_refinement). [`SupportSearch`] is one for a limit on nonzeros
//! that also knows bounds, budgets and spheres.

mod alternating;
mod correlation;
mod factors;
mod lbfgs;
mod multipliers;
mod projection;
mod restarts;
mod segments;
mod support;
mod zeros;

pub use crate::problem::{Context, Progress, Refinement};
pub use factors::Factors;
pub use support::SupportSearch;

pub(crate) use alternating::{Alternating, Encoding, Factorisation, Ridge, Side};
pub(crate) use correlation::NearestCorrelation;
pub(crate) use projection::Projection;
pub(crate) use segments::Segments;
pub(crate) use support::Truncation;
pub(crate) use zeros::Zeros;

/// The start and the refinement that the library has for this problem's structure, if any.
pub(crate) fn for_structure(problem: &crate::problem::Objective<'_>) -> Option<[&'static dyn Refinement; 2]> {
    Segments::applies(problem).then_some([&Segments::ONCE, &Segments::FULL])
}
