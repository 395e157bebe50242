//! Stopping, resuming and watching a run.

mod faults;
mod files;
mod migration;
mod observers;
mod resume;
#[path = "../../examples/support/mod.rs"]
mod support;
