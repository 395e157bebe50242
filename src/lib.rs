//! [argmin] solvers for a smooth loss plus several nonsmooth, possibly nonconvex regularisers or constraints:
//!
//! ```text
//! minimise  f(x) + P0(x) + P1(A1 x) + … + Pm(Am x)
//! ```
//!
//! | symbol | what it is | from |
//! | --- | --- | --- |
//! | `x` | a `Vec`, `Array1` or `Array2` of `f64` or `f32`, or another [`Variable`] | [`layout`] names blocks of it |
//! | `f` | a loss with a Lipschitz gradient | any argmin `CostFunction + Gradient`, or [`loss`] |
//! | `P0` | an optional regulariser or constraint, in whose domain every iterate lies | [`prox`] |
//! | `Pi` | further regularisers or constraints, which are smoothed and met in the limit | [`prox`] |
//! | `Ai` | linear maps | [`operator`] |
//!
//! Assemble a [`Composite`], and run [`Sdcam`] on it in an argmin `Executor`:
//!
//! ```
//! use sdcam::argmin::core::{Executor, State};
//! use sdcam::{Composite, Sdcam, Status, loss::SquaredDistance, operator::Difference, prox::{L0, L1}};
//!
//! let problem = Composite::from_loss(SquaredDistance::new(vec![0.1, -0.1, 4.0, 6.0])?)
//!     .with_prox(L1::new(0.5)?)
//!     .with_term(L0::new(2.0)?, Difference::new(4));
//! let result = Executor::new(problem, Sdcam::new()).configure(|state| state.param(vec![0.0; 4])).run()?;
//!
//! assert_eq!(result.state.report().status, Status::Converged);
//! assert_eq!(result.state.get_best_param(), Some(&vec![0.0, 0.0, 4.5, 4.5]));
//! # Ok::<(), sdcam::Error>(())
//! ```
//!
//! `run` fails only if the run cannot begin, or if an observer or a checkpoint fails. Any other ending is a [`Status`]
//! in the [`Report`], with the best point so far as the answer. A default run measures that point before it says
//! `Converged`. On a nonconvex problem that is a local minimum, unless the report's `lower_bound` shows more.
//!
//! | to | see |
//! | --- | --- |
//! | solve one of the paper's six applications | [`model`] |
//! | re-solve in a loop, follow a path of weights, or cross-validate | [`again`] |
//! | minimise `h + P − g` with `g` convex | [`NpgMajor`] and [`DcProblem`] |
//! | follow the paper to the letter | [`Sdcam::paper`] |
//! | stop and resume | [`checkpoint`] and [`solver::Cancellation`] |
//! | log or plot progress | [`observer`] |
//! | test a gradient, adjoint or prox of your own | [`check`] |
//! | finish on a structure that you know | [`refine`] |
//!
//! The package's `docs/` folder is the manual.
//!
//! # Features
//!
//! | feature | effect |
//! | --- | --- |
//! | `cli` (default) | builds the `sdcam` command. A library user sets `default-features = false` |
//! | `fft` | convolution, and the Fourier, cosine and wavelet transforms, in [`operator`] |
//! | `nalgebra`, `faer` | their vectors and matrices as variables |
//! | `openblas` | dense factorisations by ndarray-linalg and the system's OpenBLAS, in place of faer |
//! | `mpi` | `loss::Sharded`, a loss that is a sum over MPI ranks. It needs the system's MPI and libclang |
//!
//! The crate needs Rust 1.87. It re-exports [argmin], [ndarray] and [slog], whose versions its API depends on.
//!
//! # Reference
//!
//! Tianxiang Liu, Ting Kei Pong and Akiko Takeda, "A successive difference-of-convex approximation method for a class
//! of nonconvex nonsmooth optimization problems".

pub mod again;
pub mod check;
pub mod checkpoint;
mod deadline;
mod error;
mod floats;
pub mod layout;
mod linalg;
pub mod loss;
mod memory;
pub mod model;
mod newton;
pub mod observer;
pub mod operator;
mod problem;
mod programme;
pub mod prox;
pub mod refine;
pub mod solver;
mod variable;
mod verify;

pub use argmin::core::Error;
pub use memory::Memory;
#[cfg(feature = "mpi")]
pub use mpi;
pub use problem::{Composite, DcProblem, Smoothed, Solvable};
pub use solver::{NpgMajor, Report, Sdcam, SolverState, Status};
pub use variable::{Flat, Shape, Variable};
pub use {argmin, ndarray, slog};

/// The README's and the manual's code, as doctests.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../README.md")]
    struct Readme;
    #[doc = include_str!("../docs/composing.md")]
    struct Composing;
    #[doc = include_str!("../docs/again.md")]
    struct Again;
    #[doc = include_str!("../docs/checkpoints.md")]
    struct Checkpoints;
    #[doc = include_str!("../docs/observers.md")]
    struct Observers;
    #[doc = include_str!("../docs/models.md")]
    struct Models;
}
