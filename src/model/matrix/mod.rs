//! The three models with a limit on the rank, and what they share.

mod completion;
mod correlation;
mod coverage;
mod factored;
mod sparse_low_rank;

use argmin::core::Error;
use ndarray::Array2;

pub use completion::Completion;
pub use correlation::Correlation;
pub use coverage::Coverage;
pub use factored::{FactoredCompletion, FittedFactors};
pub use sparse_low_rank::SparseLowRank;

use super::data::check_magnitude;
use super::{ModelLoss, Setup};
use crate::error::require;
use crate::linalg::factor::singular;
use crate::loss::SquaredDistance;
use crate::operator::Identity;
use crate::prox::Prox;
use crate::solver::Acceleration;
use crate::{Composite, Sdcam};

type Matrix = Array2<f64>;

/// Under a cap the stages close their gap this far, so that making the end exact leaves the cap met.
const CAPPED_GAP: f64 = 1e-9;

/// Section 5.2's tolerance on the gap, and enough stages to reach it.
const PAPER_GAP: f64 = 1e-6;
const PAPER_STAGES: usize = 14;

/// Which constraint of a matrix model is `P0`, and so holds at every iterate: the paper's two formulations.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Keep {
    /// The rank. The constraint on the entries is smoothed.
    #[default]
    Rank,
    /// The constraint on the entries. The rank is smoothed.
    Entries,
}

/// The choices that every matrix model offers.
#[derive(Clone, Copy, Debug)]
struct Formulation {
    dim: (usize, usize),
    rank: usize,
    keep: Keep,
    /// The paper's `τ`, on whichever constraint is kept.
    cap: f64,
}

/// The setters of a model's field `formulation`.
macro_rules! formulation_setters {
    () => {
        /// The formulation: the paper's SDCAM_r or SDCAM_s. Default: [`Keep::Rank`](crate::model::Keep::Rank).
        #[must_use]
        pub fn with_keep(mut self, keep: $crate::model::Keep) -> Self {
            self.formulation.keep = keep;
            self
        }

        /// The paper's `τ`: a cap on the spectrum or on the entries, whichever is kept.
        ///
        /// # Errors
        /// Unless it is above 0. An infinite cap is none.
        pub fn with_cap(mut self, cap: f64) -> Result<Self, Error> {
            require!(cap > 0.0, "the cap must be above 0, not {cap}");
            self.formulation.cap = cap;
            Ok(self)
        }
    };
}
use formulation_setters;

impl Formulation {
    fn new(dim: (usize, usize), rank: usize) -> Result<Self, Error> {
        require!(dim.0 > 0 && dim.1 > 0, "the matrix has no entries");
        require!(rank > 0, "the rank must be at least 1");
        Ok(Self { dim, rank, keep: Keep::default(), cap: f64::INFINITY })
    }

    /// The cap on the spectrum, and that on the entries.
    fn caps(&self) -> (f64, f64) {
        match self.keep {
            Keep::Rank => (self.cap, f64::INFINITY),
            Keep::Entries => (f64::INFINITY, self.cap),
        }
    }

    /// Adds the two constraints. Smoothing a constraint on no entries would add nothing, so then there is none.
    fn constrain(
        &self,
        problem: Composite<ModelLoss<Matrix>>,
        spectrum: impl Prox + 'static,
        entries: Option<impl Prox + 'static>,
    ) -> Composite<ModelLoss<Matrix>> {
        let identity = Identity::matrix(self.dim);
        match (self.keep, entries) {
            (Keep::Rank, None) => problem.with_prox(spectrum),
            (Keep::Rank, Some(entries)) => problem.with_prox(spectrum).with_term(entries, identity),
            (Keep::Entries, None) => problem.with_term(spectrum, identity),
            (Keep::Entries, Some(entries)) => problem.with_prox(entries).with_term(spectrum, identity),
        }
    }

    /// The default method. The search that the parts call for does all the work unless a cap binds, so only a cap needs
    /// the general method to stand by.
    fn setup(&self, problem: Composite<ModelLoss<Matrix>>, start: Matrix) -> Result<Setup<Matrix>, Error> {
        match self.cap.is_finite() {
            true => Ok(Setup::new(problem, first_order(Sdcam::new().with_gap_tolerance(CAPPED_GAP)?), start)),
            false => direct(problem, start),
        }
    }
}

/// What the default method of every matrix model sets. Newton steps on a whole matrix would not pay.
fn first_order(solver: Sdcam) -> Sdcam {
    solver.with_acceleration(Acceleration::FirstOrder).with_exact_iterates(true)
}

/// The default method of a model for which a search does all the work.
fn direct<P: crate::Variable>(problem: Composite<ModelLoss<P>>, start: P) -> Result<Setup<P>, Error> {
    Ok(Setup::new(
        problem,
        first_order(Sdcam::new().with_multiplier_rounds(0).with_stages(1)?.with_stage_steps(1)?),
        start,
    ))
}

/// Section 5.2's setting.
fn paper_solver() -> Result<Sdcam, Error> {
    Sdcam::paper().with_gap_tolerance(PAPER_GAP)?.with_stages(PAPER_STAGES)
}

/// The distance from a matrix in which NaN is a missing entry.
fn distance_from(matrix: Matrix) -> Result<SquaredDistance<Matrix>, Error> {
    let data = SquaredDistance::masked(matrix)?;
    check_magnitude("the matrix", data.target())?;
    Ok(data)
}

/// The `(index, value)` pairs of the entries that `mask` marks, none of which may be missing.
fn marked(
    data: &SquaredDistance<Matrix>,
    dim: (usize, usize),
    mask: &Array2<bool>,
    seen: &[bool],
) -> Result<Vec<(usize, f64)>, Error> {
    require!(
        mask.dim() == dim,
        "the mask is {} x {}, but the matrix is {} x {}",
        mask.nrows(),
        mask.ncols(),
        dim.0,
        dim.1
    );
    let indices = mask.iter().enumerate().filter(|(_, marked)| **marked).map(|(index, _)| index);
    indices
        .map(|index| {
            let (row, col) = (index / dim.1 + 1, index % dim.1 + 1);
            require!(
                seen.get(index) != Some(&false),
                "the mask holds the cell in row {row}, column {col}, which is missing"
            );
            Ok((index, data.target()[index]))
        })
        .collect()
}

/// Which entries are not missing. Empty if none is.
fn seen_in(data: &SquaredDistance<Matrix>) -> Vec<bool> {
    data.weights().unwrap_or_default().iter().map(|weight| *weight > 0.0).collect()
}

/// A matrix's singular values, largest first, by which to choose a rank. A missing entry counts as the mean of the rest.
///
/// # Errors
/// If an entry is infinite, or the decomposition fails.
pub fn singular_values(matrix: &Array2<f64>) -> Result<Vec<f64>, Error> {
    let (total, count) = matrix
        .iter()
        .filter(|entry| !entry.is_nan())
        .fold((0.0, 0.0), |(total, count), entry| (total + entry, count + 1.0));
    let filled: Vec<f64> =
        matrix.iter().map(|entry| if entry.is_nan() { total / f64::max(count, 1.0) } else { *entry }).collect();
    if filled.is_empty() { Ok(filled) } else { Ok(singular(&filled, matrix.ncols())?.right.values) }
}
