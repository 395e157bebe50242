//! The problems that the solvers take, and how they are evaluated.

mod assessment;
mod composite;
mod curvature;
mod dc;
mod objective;
mod point;
mod refinement;

pub use composite::{Composite, Solvable};
pub use dc::DcProblem;
pub use refinement::{Context, Progress, Refinement};

pub(crate) use assessment::Assessment;
pub(crate) use composite::sealed::Parts;
pub(crate) use composite::{Blocks, Term};
pub(crate) use curvature::Hessian;
pub(crate) use objective::{Counts, Objective};
pub(crate) use point::{Point, Smoothing};
