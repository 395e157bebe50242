//! The commands, one file each. A command reads its files, hands them to a model, and writes what comes back.

mod changes;
mod covariance;
mod fused;
mod matrix;
mod penalty;
mod portfolio;
mod sparse_nnls;
mod sparse_pca;
mod units;

use std::process::ExitCode;

use clap::Subcommand;

use crate::failure::Failure;

/// The commands.
#[derive(Debug, Subcommand)]
pub enum Command {
    /// Fit a signal or an image with few jumps
    Fused(fused::Arguments),
    /// Find where a series changes its level or its slope
    Changes(changes::Arguments),
    /// Find the portfolio of least variance with few holdings
    Portfolio(portfolio::Arguments),
    /// Find a principal component with few nonzero loadings
    SparsePca(sparse_pca::Arguments),
    /// Fit a regression with few, nonnegative coefficients
    SparseNnls(sparse_nnls::Arguments),
    /// Fill the gaps of a matrix with one of low rank
    Complete(matrix::Complete),
    /// Find the nearest correlation matrix, of low rank if wanted
    Correlation(matrix::Correlation),
    /// Approximate a matrix by one that is sparse and of low rank
    SparseLowRank(matrix::SparseLowRank),
}

impl Command {
    /// Runs the command, and returns its exit status.
    pub fn run(self) -> Result<ExitCode, Failure> {
        match self {
            Self::Fused(arguments) => arguments.run(),
            Self::Changes(arguments) => arguments.run(),
            Self::Portfolio(arguments) => arguments.run(),
            Self::SparsePca(arguments) => arguments.run(),
            Self::SparseNnls(arguments) => arguments.run(),
            Self::Complete(arguments) => arguments.run(),
            Self::Correlation(arguments) => arguments.run(),
            Self::SparseLowRank(arguments) => arguments.run(),
        }
    }
}
