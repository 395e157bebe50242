use std::sync::Arc;

use argmin::core::Error;
use ndarray::Array2;

use super::{Coverage, Formulation, Matrix, distance_from, formulation_setters, marked, paper_solver, seen_in};
use crate::error::require;
use crate::linalg::cells::Cells;
use crate::loss::SquaredDistance;
use crate::model::{Method, ModelLoss, Setup};
use crate::prox::{FixedEntries, Rank};

/// The paper's Example 3: the matrix of limited rank that best fits the cells that were seen, and meets the exact ones.
///
/// It minimises half the squared error on the seen cells. A NaN is a cell that was not seen. Exact cells that no matrix
/// of the rank is found to meet end the run as [`Status::Infeasible`](crate::Status::Infeasible). Its variable
/// is the whole matrix: for a ridge, offsets or a large matrix with few cells seen, see
/// [`FactoredCompletion`](super::FactoredCompletion).
///
/// ```
/// use ndarray::array;
/// use sdcam::model::{Completion, Method};
///
/// let state = Completion::new(array![[1.0, 2.0], [2.0, f64::NAN]], 1)?.setup(Method::Auto)?.solve()?;
/// assert!((state.into_best_param().unwrap()[(1, 1)] - 4.0).abs() < 1e-6);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Completion {
    data: SquaredDistance<Matrix>,
    /// The seen cells, unless all are.
    cells: Option<Arc<Cells>>,
    exact: Vec<(usize, f64)>,
    formulation: Formulation,
}

impl Completion {
    /// With no exact cells.
    ///
    /// # Errors
    /// If the rank is 0, a cell is infinite, or none was seen.
    pub fn new(matrix: Array2<f64>, rank: usize) -> Result<Self, Error> {
        let (formulation, data) = (Formulation::new(matrix.dim(), rank)?, distance_from(matrix)?);
        let cols = formulation.dim.1;
        let cells = data.weights().map(|seen| Arc::new(Cells::of_dense(data.target(), cols, |at| seen[at] > 0.0)));
        require!(cells.as_ref().is_none_or(|cells| !cells.values().is_empty()), "no cell of the matrix was seen");
        Ok(Self { data, cells, exact: Vec::new(), formulation })
    }

    /// Marks the cells that have no noise, which the result holds exactly.
    ///
    /// # Errors
    /// Unless the mask has the matrix's shape and marks only cells that were seen.
    pub fn with_exact(self, mask: &Array2<bool>) -> Result<Self, Error> {
        Ok(Self { exact: marked(&self.data, self.formulation.dim, mask, &seen_in(&self.data))?, ..self })
    }

    formulation_setters!();

    /// The rows and then the columns, from 0, in which nothing was seen. They get finite values, which rest on the
    /// means of the others and not on any data of their own.
    pub fn unseen(&self) -> (Vec<usize>, Vec<usize>) {
        let Coverage { unseen_rows, unseen_columns, .. } = self.coverage();
        (unseen_rows, unseen_columns)
    }

    /// How far the seen cells can determine the rest.
    pub fn coverage(&self) -> Coverage {
        let Formulation { dim, rank, .. } = self.formulation;
        self.cells
            .as_ref()
            .map_or_else(|| Coverage::full(dim, self.data.target(), rank), |cells| Coverage::new(cells, rank, false))
    }

    /// The problem, solver and start. The paper's start is zero, which is its feasible point if no cell is exact.
    ///
    /// # Errors
    /// Never, for data that the other methods accepted.
    pub fn setup(self, method: Method) -> Result<Setup<Array2<f64>>, Error> {
        let Formulation { dim, rank, .. } = self.formulation;
        let (spectrum_cap, entry_cap) = self.formulation.caps();
        let entries = FixedEntries::new(dim.0 * dim.1, self.exact.clone())?.with_cap(entry_cap)?;
        let problem = self.formulation.constrain(
            ModelLoss::problem(self.data.clone()),
            Rank::new(rank, dim).with_cap(spectrum_cap)?,
            (!self.exact.is_empty() || entry_cap.is_finite()).then_some(entries),
        );
        if method == Method::Paper {
            let problem = if self.exact.is_empty() { problem.with_feasible(Matrix::zeros(dim)) } else { problem };
            return Ok(Setup::new(problem, paper_solver()?, Matrix::zeros(dim)));
        }
        self.formulation.setup(problem, Matrix::zeros(dim))
    }
}
