//! Solvers for `f(x) + P0(x) + Σ Pi(Ai x)`.

mod error;
mod linalg;
pub mod loss;
mod memory;
pub mod operator;
pub mod prox;
mod variable;

pub use argmin::core::Error;
pub use memory::Memory;
pub use variable::{Shape, Variable};
pub use {argmin, ndarray, slog};
