use argmin::core::Error;
use ndarray::Array2;

use super::{Formulation, Keep, Matrix, distance_from, marked, paper_solver, seen_in};
use crate::Sdcam;
use crate::error::require;
use crate::loss::SquaredDistance;
use crate::model::{Method, ModelLoss, Setup};
use crate::prox::{FixedEntries, Rank};
use crate::refine::Factors;

/// The paper's Example 3: the matrix of limited rank that best fits the cells that were seen, and meets the exact ones.
///
/// It minimises half the squared error on the seen cells. A NaN is a cell that was not seen. Exact cells that no matrix
/// of the rank is found to meet end the run as [`Status::Infeasible`](crate::Status::Infeasible).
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
        require!(data.weights().is_none_or(|weights| weights.contains(&1.0)), "no cell of the matrix was seen");
        Ok(Self { data, exact: Vec::new(), formulation })
    }

    /// Marks the cells that have no noise, which the result holds exactly.
    ///
    /// # Errors
    /// Unless the mask has the matrix's shape and marks only cells that were seen.
    pub fn with_exact(self, mask: &Array2<bool>) -> Result<Self, Error> {
        Ok(Self { exact: marked(&self.data, self.formulation.dim, mask, &seen_in(&self.data))?, ..self })
    }

    /// The formulation. Default: [`Keep::Rank`].
    #[must_use]
    pub fn with_keep(mut self, keep: Keep) -> Self {
        self.formulation.keep = keep;
        self
    }

    /// The paper's `τ`: a cap on the singular values or on the entries, whichever is kept.
    ///
    /// # Errors
    /// Unless it is above 0. An infinite cap is none.
    pub fn with_cap(self, cap: f64) -> Result<Self, Error> {
        Ok(Self { formulation: self.formulation.with_cap(cap)?, ..self })
    }

    /// The rows and then the columns, from 0, in which nothing was seen. They get finite values, which rest on the
    /// means of the others and not on any data of their own.
    pub fn unseen(&self) -> (Vec<usize>, Vec<usize>) {
        let empty = |lines: Vec<(f64, f64)>| {
            lines.iter().enumerate().filter(|(_, line)| line.1 == 0.0).map(|(at, _)| at).collect()
        };
        let (rows, cols) = self.margins();
        (empty(rows), empty(cols))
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
        let solver = Sdcam::new().with_multiplier_rounds(0).with_stages(2)?.with_stage_steps(20)?;
        let start = self.filled();
        self.formulation.refined(problem, solver, Factors::new(rank).with_fixed(self.exact)?, start)
    }

    fn is_seen(&self, index: usize) -> bool {
        self.data.weights().is_none_or(|weights| weights[index] > 0.0)
    }

    /// The sum and the number of the seen cells of each row, and of each column.
    #[allow(clippy::type_complexity)]
    fn margins(&self) -> (Vec<(f64, f64)>, Vec<(f64, f64)>) {
        let (rows, cols) = self.formulation.dim;
        let (mut across, mut down) = (vec![(0.0, 0.0); rows], vec![(0.0, 0.0); cols]);
        for (i, (row, line)) in self.data.target().chunks_exact(cols).zip(&mut across).enumerate() {
            for (j, (cell, column)) in row.iter().zip(&mut down).enumerate() {
                let seen = f64::from(self.is_seen(i * cols + j));
                (*line, *column) = ((line.0 + cell, line.1 + seen), (column.0 + cell, column.1 + seen));
            }
        }
        (across, down)
    }

    /// The matrix with each unseen cell at the overall mean plus the effects of its row and its column. Zeros there
    /// would add a noise as large as the mean, which hides the smaller singular directions.
    fn filled(&self) -> Matrix {
        let ((across, down), dim) = (self.margins(), self.formulation.dim);
        let mean = across.iter().map(|line| line.0).sum::<f64>() / across.iter().map(|line| line.1).sum::<f64>();
        let effect = |(total, count): (f64, f64)| (total - count * mean) / (count + 1.0);
        Matrix::from_shape_fn(dim, |(i, j)| match i * dim.1 + j {
            index if self.is_seen(index) => self.data.target()[index],
            _ => mean + effect(across[i]) + effect(down[j]),
        })
    }
}
