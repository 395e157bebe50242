use argmin::core::Error;
use ndarray::Array2;

use super::{Formulation, Matrix, distance_from, formulation_setters, paper_solver};
use crate::error::require;
use crate::loss::{Differentiable, Loss, Owned};
use crate::model::{Method, ModelLoss, Setup};
use crate::prox::{Cardinality, Rank};

/// The paper's Example 5: a smooth loss over matrices of limited rank with a limited number of nonzero entries.
///
/// The default method's result has at most that many nonzeros exactly, and is within 1e-6 of the rank, relative to its
/// norm.
///
/// ```
/// use ndarray::array;
/// use sdcam::model::{Method, SparseLowRank};
///
/// let matrix = array![[2.0, 4.0, 0.1], [1.0, 2.0, 0.0], [0.0, 0.1, 0.1]];
/// let fit = SparseLowRank::new(matrix, 1, 4)?.setup(Method::Auto)?.solve()?.into_best_param().unwrap();
/// assert!((&fit - &array![[2.0, 4.0, 0.0], [1.0, 2.0, 0.0], [0.0, 0.0, 0.0]]).iter().all(|error| error.abs() < 1e-6));
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Debug)]
pub struct SparseLowRank {
    loss: ModelLoss<Matrix>,
    nonzeros: usize,
    formulation: Formulation,
}

impl SparseLowRank {
    /// With the paper's loss, `½‖X − M‖²`. A NaN in `M` is an entry with no term.
    ///
    /// # Errors
    /// If the matrix is empty or has an infinite entry, or either limit is 0.
    pub fn new(matrix: Array2<f64>, rank: usize, nonzeros: usize) -> Result<Self, Error> {
        let dim = matrix.dim();
        Self::of(distance_from(matrix)?, dim, rank, nonzeros)
    }

    /// With any argmin `CostFunction + Gradient` on matrices of `dim` rows and columns.
    ///
    /// # Errors
    /// If the matrix is empty, or either limit is 0.
    pub fn from_cost(
        loss: impl Differentiable<Variable = Array2<f64>> + Send + Sync + 'static,
        dim: (usize, usize),
        rank: usize,
        nonzeros: usize,
    ) -> Result<Self, Error> {
        Self::of(Owned::new(loss, crate::Shape::Matrix(dim.0, dim.1)), dim, rank, nonzeros)
    }

    fn of(
        loss: impl Loss + Send + Sync + 'static,
        dim: (usize, usize),
        rank: usize,
        nonzeros: usize,
    ) -> Result<Self, Error> {
        require!(nonzeros > 0, "the number of nonzeros must be at least 1");
        Ok(Self { loss: ModelLoss::new(loss), nonzeros, formulation: Formulation::new(dim, rank)? })
    }

    formulation_setters!();

    /// The problem, solver and start. The paper's start and feasible point are zero.
    ///
    /// # Errors
    /// Never, for data that the other methods accepted.
    pub fn setup(self, method: Method) -> Result<Setup<Array2<f64>>, Error> {
        let (Formulation { dim, rank, .. }, nonzeros) = (self.formulation, self.nonzeros);
        let (spectrum_cap, entry_cap) = self.formulation.caps();
        let entries = Cardinality::new(nonzeros);
        let problem = self.formulation.constrain(
            crate::Composite::from_loss(self.loss),
            Rank::new(rank, dim).with_cap(spectrum_cap)?,
            Some(if entry_cap.is_finite() { entries.with_bounds(-entry_cap, entry_cap)? } else { entries }),
        );
        if method == Method::Paper {
            return Ok(Setup::new(problem.with_feasible(Matrix::zeros(dim)), paper_solver()?, Matrix::zeros(dim)));
        }
        self.formulation.setup(problem, Matrix::zeros(dim))
    }
}
