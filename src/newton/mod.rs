//! The linear algebra of a semismooth Newton step on `F_λ`: what the parts offer of their second derivatives, or what
//! probes find, the units that equilibrate them, and the system `∇²f + Σ Aᵀ(I − J)A/λ` that they add up to.

mod corners;
mod derivative;
mod loss_hessian;
mod matrix;
mod metric;
mod system;
mod traits;

pub(crate) use corners::Corner;
pub(crate) use metric::Metric;
pub(crate) use system::{Piece, System};
pub(crate) use traits::Traits;
