//! The two solvers, their settings, their state and their report.
//!
//! The paper's Algorithm 1 is in `stages.rs` and its Algorithm 2 in `npg_step.rs`. What the default setting adds is in
//! the files beside them.

mod acceleration;
mod descent;
mod driver;
mod limits;
mod line_search;
mod momentum;
mod multipliers;
mod newton;
mod npg_major;
mod npg_step;
mod phases;
mod record;
mod report;
mod scales;
mod schedule;
mod sdcam;
mod stages;
mod state;
mod stopping;

pub use crate::deadline::Cancellation;
pub use acceleration::Acceleration;
pub use limits::Keys;
pub use line_search::{FirstTrial, LineSearch};
pub use npg_major::NpgMajor;
pub use report::{Phase, Report, StageEnd, StageReport, Status};
pub use schedule::Schedule;
pub use sdcam::Sdcam;
pub use state::SolverState;
pub use stopping::StoppingRule;

pub(crate) use limits::Limits;
