//! Stopping, resuming and watching a run.

mod files;
mod observers;
mod resume;
#[path = "../../examples/support/mod.rs"]
mod support;
