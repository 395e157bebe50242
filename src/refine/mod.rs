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

/// The searches that the library has for one structure.
pub(crate) struct Searches {
    /// What the report's plan calls them.
    pub(crate) name: &'static str,
    pub(crate) start: Option<Box<dyn Refinement>>,
    pub(crate) refinement: Box<dyn Refinement>,
    /// Whether they reach the answer and its multipliers alone, so that nothing else is measured or tried unless that
    /// answer is refused.
    pub(crate) suffice: bool,
}

/// Those for this problem's structure, if any. They depend on the problem alone, and a run asks once.
pub(crate) fn for_structure(problem: &crate::problem::Objective<'_>) -> Option<Searches> {
    Segments::applies(problem).then(|| Searches {
        name: "a search over segments",
        start: Some(Box::new(Segments::ONCE)),
        refinement: Box::new(Segments::FULL),
        suffice: false,
    })
}
