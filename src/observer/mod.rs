//! Observers for argmin's `Executor`. argmin's own work too.
//!
//! A step gives observers the keys `phase`, `stage`, `stage_end`, `objective` and `violation`, and an inner step also
//! `lambda`, `smoothed_cost`, `residual`, `step_size` and `backtracks`. [`Keys`](crate::solver::Keys) chooses among them.
//! The fields of a [`Sample`] say what they mean, and `docs/observers.md` when each is given.

mod history;
mod log;

pub use history::{History, Sample};
pub use log::LogObserver;
