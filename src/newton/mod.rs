//! A semismooth Newton step on `F_λ`: what the parts offer of their second derivatives, or what probes find, the units
//! that equilibrate them, the system `∇²f + Σ Aᵀ(I − J)A/λ` that they add up to, and the search along its solution.

mod derivative;
mod line;
mod loss_hessian;
mod matrix;
mod measure;
mod metric;
mod stepper;
mod system;
mod traits;

pub(crate) use line::resolution;
pub(crate) use matrix::Storage;
pub(crate) use measure::SATURATED;
pub(crate) use metric::{LEAST_SHARE, Metric};
pub(crate) use stepper::{AT_ONCE, DEEPEST, Damping, Newton, REFINING};
pub(crate) use system::System;
pub(crate) use traits::Traits;
