//! The two solvers, their settings, their state and their report.
//!
//! The paper's Algorithm 1 is in `stages.rs` and its Algorithm 2 in `npg_step.rs`. `course.rs` has the order of the
//! parts of a run, and what the default setting adds is in the files beside them.

mod chain;
mod course;
mod descent;
mod driver;
mod exchange;
mod graduation;
mod inner;
mod interior;
mod judge;
mod limits;
mod line_search;
mod migration;
mod npg_major;
mod npg_step;
mod optimality;
mod plan;
mod position;
mod proposals;
mod record;
mod report;
mod rounds;
mod scales;
mod schedule;
mod sdcam;
mod stages;
mod state;
mod stopping;
mod undo;
mod verdict;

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

/// What every part of a run of [`Sdcam`] is given.
#[derive(Clone, Copy)]
struct Run<'a> {
    settings: &'a Sdcam,
    problem: &'a crate::problem::Objective<'a>,
}
