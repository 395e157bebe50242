//! The paper's applications. Each checks its data and gives a [`Setup`]: a problem, a solver and a start.
//!
//! ```
//! use argmin::core::State;
//! use sdcam::model::{Fused, Method};
//! use sdcam::prox::L0;
//!
//! let state = Fused::new(vec![1.0, 2.0, 6.0])?.with_jumps(L0::new(1.0)?).setup(Method::Auto)?.solve()?;
//! assert_eq!(state.get_best_param(), Some(&vec![1.5, 1.5, 6.0]));
//! # Ok::<(), sdcam::Error>(())
//! ```

mod budget;
mod changes;
mod covariance;
mod data;
mod fused;
mod matrix;
mod noise;
mod portfolio;
mod setup;
mod sparse;
mod sparse_nnls;
mod sparse_pca;

pub use budget::Budget;
pub use changes::Changes;
pub use covariance::nearest_covariance;
pub use fused::Fused;
pub use matrix::{
    Completion, Correlation, Coverage, FactoredCompletion, FittedFactors, Keep, SparseLowRank, singular_values,
};
pub use portfolio::Portfolio;
pub use setup::{Method, ModelLoss, Setup};
pub use sparse_nnls::SparseNnls;
pub use sparse_pca::SparsePca;
