//! Solvers for `f(x) + P0(x) + Σ Pi(Ai x)`.

pub mod check;
pub mod checkpoint;
mod error;
mod floats;
mod linalg;
pub mod loss;
mod memory;
pub mod model;
pub mod observer;
pub mod operator;
mod problem;
pub mod prox;
pub mod refine;
pub mod solver;
mod variable;

pub use argmin::core::Error;
pub use memory::Memory;
pub use problem::{Composite, DcProblem, Solvable};
pub use solver::{NpgMajor, Report, Sdcam, SolverState, Status};
pub use variable::{Shape, Variable};
pub use {argmin, ndarray, slog};
