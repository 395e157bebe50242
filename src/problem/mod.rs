//! The problems that the solvers take, and how they are evaluated.

mod assessment;
mod composite;
mod corners;
mod dc;
mod descent;
mod domain;
mod hessian;
mod objective;
mod point;
mod refinement;
mod smoothed;
mod smoothing;

pub use composite::{Composite, Solvable};
pub use dc::DcProblem;
pub use refinement::{Context, Progress, Refinement};
pub use smoothed::Smoothed;

pub(crate) use assessment::{Assessment, Sizes, Standard};
pub(crate) use composite::sealed::Parts;
pub(crate) use composite::{Blocks, Term};
pub(crate) use corners::{Corner, ENDLESS};
pub(crate) use descent::{Descent, Step};
pub(crate) use domain::VANISHING_STEP;
pub(crate) use hessian::Hessian;
pub(crate) use objective::{Block, Counts, Objective};
pub(crate) use point::{Envelope, Point};
pub(crate) use refinement::{Engine, Solved};
pub(crate) use smoothing::{Rows, Smoothing};
