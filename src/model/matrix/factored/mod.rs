mod fitted;
mod variable;

use std::sync::Arc;

use argmin::core::Error;
use ndarray::Array2;

pub use fitted::FittedFactors;

use super::{Coverage, Formulation, direct};
use crate::error::{nonnegative, require};
use crate::linalg::cells::Cells;
use crate::model::data::check_magnitude;
use crate::model::{ModelLoss, Setup};
use crate::refine::{Alternating, Encoding, Factorisation, Ridge, affordable_rank};
use crate::solver::Schedule;
use crate::variable::sealed::Entries;
use variable::{Packed, RIDGES};

/// A fit whose ridge is only an estimate may leave this share of its objective to gain.
const ESTIMATED: f64 = 1e-3;

/// Completion whose variable is the factors, so that time and memory follow the seen cells: the model for ratings.
///
/// It fits `mean + a1ᵀ + 1bᵀ + X`, or `X` alone, with `X` of limited rank. It minimises
///
/// ```text
/// ½ Σ (error of a seen cell)²  +  ridge · Σ (singular value of X)  +  ½ offset_ridge · (‖a‖² + ‖b‖²)
/// ```
///
/// ```
/// use sdcam::model::FactoredCompletion;
///
/// let cells = [(0, 0, 1.0), (0, 1, 2.0), (1, 0, 3.0)];
/// let model = FactoredCompletion::new((2, 2), &cells, 1)?;
/// let fitted = model.fitted(&model.setup()?.solve()?.into_best_param().unwrap())?;
/// assert!((fitted.predict(Some(1), Some(1))? - 6.0).abs() < 1e-6);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct FactoredCompletion(Packed);

impl FactoredCompletion {
    /// From the `(row, column, value)` of each seen cell of a matrix of `dim` rows and columns, with no ridge and no
    /// offsets. A NaN is a cell that was not seen, and a cell that is given twice has two terms.
    ///
    /// # Errors
    /// If the rank is 0, a cell is infinite or lies outside the matrix, or none was seen.
    pub fn new(dim: (usize, usize), cells: &[(usize, usize, f64)], rank: usize) -> Result<Self, Error> {
        let (rows, cols) = Formulation::new(dim, rank)?.dim;
        require!(rows.max(cols) <= Cells::MOST_LINES, "a {rows} x {cols} matrix is too large");
        for (row, col, _) in cells {
            require!(*row < rows && *col < cols, "cell ({row}, {col}) lies outside a {rows} x {cols} matrix");
        }
        Self::of(Cells::new(dim, cells.iter().copied().filter(|cell| !cell.2.is_nan())), rank)
    }

    /// From a matrix in which NaN is a cell that was not seen.
    ///
    /// # Errors
    /// As [`new`](Self::new).
    pub fn from_matrix(matrix: &Array2<f64>, rank: usize) -> Result<Self, Error> {
        let (cols, entries) = (Formulation::new(matrix.dim(), rank)?.dim.1, matrix.entries());
        Self::of(Cells::of_dense(&entries, cols, |at| !entries[at].is_nan()), rank)
    }

    fn of(cells: Cells, rank: usize) -> Result<Self, Error> {
        require!(!cells.values().is_empty(), "no cell of the matrix was seen");
        require!(cells.values().iter().all(|value| value.is_finite()), "the matrix has an infinite cell");
        check_magnitude("the matrix", cells.values())?;
        let rank = rank.min(cells.dim().0).min(cells.dim().1);
        Ok(Self(Packed { cells: Arc::new(cells), rank, has_offsets: false, ridge: Some(0.0), offset_ridge: None }))
    }

    /// The weight of the sum of the singular values, in the data's units. Default: 0.
    ///
    /// # Errors
    /// Unless it is finite and not negative.
    pub fn with_ridge(self, ridge: f64) -> Result<Self, Error> {
        Ok(Self(Packed { ridge: Some(nonnegative("the ridge", ridge)?), ..self.0 }))
    }

    /// Has the run choose the ridge that best predicts a tenth of the cells, drawn by the solver's seed, before it fits
    /// them all. It then chooses the offsets' ridge too, unless that is given. Such a fit has a tolerance of 1e-3.
    #[must_use]
    pub fn with_chosen_ridge(self) -> Self {
        Self(Packed { ridge: None, ..self.0 })
    }

    /// Whether to add a mean, and an offset for each row and column, outside the rank. Default: no.
    #[must_use]
    pub fn with_offsets(self, has_offsets: bool) -> Self {
        Self(Packed { has_offsets, ..self.0 })
    }

    /// Shrinks each offset as so many more cells at the mean would. Default: 0, or chosen with the ridge.
    ///
    /// # Errors
    /// Unless it is finite and not negative.
    pub fn with_offset_ridge(self, ridge: f64) -> Result<Self, Error> {
        Ok(Self(Packed { offset_ridge: Some(nonnegative("the ridge on the offsets", ridge)?), ..self.0 }))
    }

    /// How far the seen cells can determine the rest.
    pub fn coverage(&self) -> Coverage {
        Coverage::new(&self.0.cells, self.0.rank, self.0.has_offsets)
    }

    /// Whether some cells are missing, and few enough are seen for the rank that this model is the one to use. Otherwise
    /// [`Completion`](super::Completion) is quicker.
    pub fn is_sparse(&self) -> bool {
        let (rows, cols) = self.0.cells.dim();
        self.0.rank <= affordable_rank(self.0.cells.values().len(), rows.saturating_mul(cols))
    }

    /// The problem, solver and start. [`fitted`](Self::fitted) reads the answer. The answer of the same model at another
    /// given ridge is a warm start.
    ///
    /// # Errors
    /// Never, for data that the other methods accepted.
    pub fn setup(&self) -> Result<Setup<Vec<f64>>, Error> {
        let (Packed { cells, rank, has_offsets, ridge, offset_ridge }, encoding) = (self.0.clone(), self.0.clone());
        let mut start = vec![0.0; encoding.len()];
        encoding.write(Factorisation::new(&cells, has_offsets), Ridge::default(), &mut start);
        let sweeps = Alternating { cells, rank, has_offsets, ridge, offset_ridge, encoding, is_start: false };
        let mut setup = direct(ModelLoss::problem(self.0.clone()).with_parameters(RIDGES).with_search(sweeps), start)?;
        if ridge.is_none() {
            setup.solver = setup.solver.with_tolerance(Schedule::relative(ESTIMATED, 1.0)?).into_defaults();
        }
        Ok(setup)
    }

    /// What a value of the variable stands for.
    ///
    /// # Errors
    /// Unless it has the variable's length.
    pub fn fitted(&self, variable: &[f64]) -> Result<FittedFactors, Error> {
        let ((fit, ridge), cells) = (self.0.unpack(variable)?, &self.0.cells);
        let typical = if fit.has_offsets { fit.mean } else { cells.mean() };
        Ok(FittedFactors { fit, ridge, dim: cells.dim(), typical })
    }
}
