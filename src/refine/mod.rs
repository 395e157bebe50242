//! Ways to improve a point by using a problem's structure, before the stages or after them.
//!
//! [`Sdcam`](crate::Sdcam) needs none from its user. It finds its own from what the parts
//! [declare](crate::prox::Prox::outline): working sets for a wide or a tall matrix, factors for a rank, Newton steps on
//! the dual for a correlation matrix, a programme for few changes, searches over segments and supports. Otherwise it makes
//! exchanges on the pattern of any nonconvex prox, and ends by projecting on each term in turn. Attach your own with
//! [`Composite::with_start`](crate::Composite::with_start) or
//! [`Composite::with_refinement`](crate::Composite::with_refinement). [`SupportSearch`] is one for a limit on nonzeros
//! that also knows bounds, budgets and spheres.

mod ascent;
mod band;
mod chain;
pub(crate) mod changes;
mod coordinates;
mod lbfgs;
mod low_rank;
mod multipliers;
mod order;
mod parts;
mod projection;
mod reduction;
mod secant;
mod segments;
mod sieve;
mod specialist;
mod support;
mod working;

pub use crate::problem::{Context, Progress, Refinement};
pub use low_rank::Factors;
pub use support::SupportSearch;

pub(crate) use coordinates::Coordinates;
pub(crate) use low_rank::{Alternating, Encoding, Factorisation, Ridge, Side, affordable_rank, finish};
pub(crate) use projection::{Projection, or_projection};
pub(crate) use reduction::Reduction;
pub(crate) use segments::Segments;
pub(crate) use specialist::Specialist;

/// The one weight that a distance gives to all the entries that it does not leave out.
fn common_weight(weights: Option<&[f64]>) -> Option<f64> {
    use crate::linalg::vector::{largest_magnitude, sum};
    let Some(weights) = weights else { return Some(1.0) };
    let most = largest_magnitude(weights);
    (most > 0.0 && sum([weights], |[weight]| f64::from(weight != 0.0 && weight != most)) == 0.0).then_some(most)
}
