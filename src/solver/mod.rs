//! The two solvers, their settings, their state and their report.
//!
//! Three files have a whole run: `route.rs` chooses its legs, `course.rs` follows them, and `conclusion.rs` ends it. The
//! paper's Algorithm 1 is in `stages.rs` and its Algorithm 2 in `npg_step.rs`.

mod conclusion;
mod course;
mod driver;
mod engine;
mod exchange;
mod formats;
mod graduation;
mod incumbent;
mod inner;
mod interim;
mod interior;
mod limits;
mod line_search;
mod log;
mod npg_major;
mod npg_step;
mod phase;
mod record;
mod report;
mod rounds;
mod route;
mod run;
mod scales;
mod schedule;
mod sdcam;
mod search;
mod seed;
mod stages;
mod state;
mod stopping;
mod survey;
mod work;

pub use crate::deadline::Cancellation;
pub use limits::Keys;
pub use line_search::{FirstTrial, LineSearch};
pub use npg_major::NpgMajor;
pub use report::{Phase, Report, StageEnd, StageReport, Status};
pub use schedule::Schedule;
pub use sdcam::{Acceleration, Sdcam};
pub use state::SolverState;
pub use stopping::StoppingRule;

pub(crate) use limits::Limits;
