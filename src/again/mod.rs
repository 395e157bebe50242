//! Solving again: in a loop, along a path of weights, and over folds.
//!
//! Each solve begins [warm](crate::SolverState::warm_start) from the last, and is verified like any other.

mod path;
mod prepared;
mod validation;

pub use path::{Path, PathPoint};
pub use prepared::Prepared;
pub use validation::CrossValidation;
