use argmin::core::Error;
use ndarray::Array2;

use super::{Formulation, Matrix, distance_from, formulation_setters, marked, paper_solver, seen_in};
use crate::Shape;
use crate::error::{all_nonnegative, nonnegative, require};
use crate::linalg::dense::symmetrise;
use crate::linalg::vector::largest_magnitude;
use crate::loss::SquaredDistance;
use crate::model::data::check_magnitude;
use crate::model::{Method, ModelLoss, Setup};
use crate::prox::{FixedEntries, Semidefinite, Translated};
use crate::variable::sealed::Entries;

/// Mirror entries that differ by this fraction of the largest entry are equal, as files round them.
const ASYMMETRY: f64 = 1e-10;

/// A fixed diagonal entry this close to 1 is 1.
const ROUNDING: f64 = 1e-12;

/// The paper's Example 4: the correlation matrix nearest to a symmetric `M`, by `½‖H∘(X − M)‖²`.
///
/// The rank may be limited and entries may be fixed. A NaN in `M` is an entry with no term. The default method's result
/// is exactly symmetric with an exact unit diagonal, and positive semidefinite to rounding.
///
/// ```
/// use ndarray::array;
/// use sdcam::model::{Correlation, Method};
///
/// // Higham's example, whose published answer has 0.7607 beside the diagonal.
/// let matrix = array![[1.0, 1.0, 0.0], [1.0, 1.0, 1.0], [0.0, 1.0, 1.0]];
/// let nearest = Correlation::new(matrix)?.setup(Method::Auto)?.solve()?.into_best_param().unwrap();
/// assert!((nearest[(0, 1)] - 0.7607).abs() < 1e-4);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Correlation {
    data: SquaredDistance<Matrix>,
    squared_weights: Option<Matrix>,
    /// Off the diagonal, in mirror pairs.
    fixed: Vec<(usize, f64)>,
    /// The diagonal of the covariance that was given, or ones.
    variances: Vec<f64>,
    min_eigenvalue: f64,
    formulation: Formulation,
}

/// The matrix made exactly symmetric, if it is so to rounding.
fn symmetric(name: &str, matrix: Matrix) -> Result<Matrix, Error> {
    let (size, cols) = matrix.dim();
    require!(size == cols, "{name} must be square and symmetric, but is {size} x {cols}");
    let mut entries = matrix.into_entries();
    let allowed = ASYMMETRY * largest_magnitude(&entries);
    for (i, j) in (0..size).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let (below, above) = (entries[i * size + j], entries[j * size + i]);
        require!(
            below == above || (below - above).abs() <= allowed || (below.is_nan() && above.is_nan()),
            "{name} must be symmetric, but row {}, column {} is {below} and its mirror image is {above}",
            i + 1,
            j + 1
        );
    }
    symmetrise(&mut entries, size);
    Ok(Matrix::from_entries(Shape::Matrix(size, size), entries))
}

impl Correlation {
    /// With unit weights, any rank and nothing fixed.
    ///
    /// # Errors
    /// Unless the matrix is symmetric to rounding, is not empty, and has no infinite entry.
    pub fn new(matrix: Array2<f64>) -> Result<Self, Error> {
        let formulation = Formulation::new(matrix.dim(), usize::MAX)?;
        Ok(Self {
            data: distance_from(symmetric("the matrix", matrix)?)?,
            squared_weights: None,
            fixed: Vec::new(),
            variances: vec![1.0; formulation.dim.0],
            min_eigenvalue: 0.0,
            formulation,
        })
    }

    /// Repairs the correlations of a covariance matrix. The variable, the weights and the objective are those of the
    /// correlations, and [`to_covariance`](Self::to_covariance) scales the answer back.
    ///
    /// # Errors
    /// As [`new`](Self::new), and unless every variance is given and not negative.
    pub fn of_covariance(covariance: Array2<f64>) -> Result<Self, Error> {
        let mut matrix = symmetric("the matrix", covariance)?;
        let variances = matrix.diag().to_vec();
        for (variance, row) in variances.iter().zip(1..) {
            nonnegative(&format!("the variance in row {row}"), *variance)?;
        }
        for ((i, j), entry) in matrix.indexed_iter_mut() {
            let unit = variances[i].sqrt() * variances[j].sqrt();
            let ratio = if unit > 0.0 { *entry / unit } else { 0.0 };
            *entry = if i == j || (ratio.abs() - 1.0).abs() <= ROUNDING { ratio.signum() } else { ratio };
        }
        Ok(Self { variances, ..Self::new(matrix)? })
    }

    /// Turns an answer into the repaired covariance, which has exactly the diagonal that was given.
    ///
    /// # Errors
    /// Unless it has the matrix's shape.
    pub fn to_covariance(&self, mut answer: Array2<f64>) -> Result<Array2<f64>, Error> {
        let (variances, (rows, cols)) = (&self.variances, answer.dim());
        require!(answer.dim() == self.formulation.dim, "the answer is {rows} x {cols}, unlike the matrix");
        for ((i, j), entry) in answer.indexed_iter_mut() {
            *entry *= if i == j { variances[i] } else { variances[i].sqrt() * variances[j].sqrt() };
        }
        Ok(answer)
    }

    /// The least eigenvalue allowed in the answer, or in the repaired covariance if one was given. Default: 0.
    ///
    /// # Errors
    /// Unless it lies between 0 and the least entry of the diagonal.
    pub fn with_min_eigenvalue(self, min_eigenvalue: f64) -> Result<Self, Error> {
        let most = self.variances.iter().copied().fold(f64::INFINITY, f64::min);
        require!(
            nonnegative("the least eigenvalue", min_eigenvalue)? <= most,
            "the least eigenvalue cannot be {min_eigenvalue}, which is above the diagonal entry {most}"
        );
        Ok(Self { min_eigenvalue, ..self })
    }

    /// The largest rank allowed.
    ///
    /// # Errors
    /// If it is 0.
    pub fn with_rank(self, rank: usize) -> Result<Self, Error> {
        let rank = Formulation::new(self.formulation.dim, rank)?.rank;
        Ok(Self { formulation: Formulation { rank, ..self.formulation }, ..self })
    }

    /// The weights `H`, which multiply the errors before they are squared.
    ///
    /// # Errors
    /// Unless they have the matrix's shape and are symmetric, finite and not negative.
    pub fn with_weights(self, weights: Array2<f64>) -> Result<Self, Error> {
        let (weights, size) = (symmetric("the weights", weights)?, self.formulation.dim.0);
        require!(weights.nrows() == size, "the weights have {} rows, but the matrix has {size}", weights.nrows());
        all_nonnegative("the weights", &weights.entries())?;
        check_magnitude("the weights", &weights.entries())?;
        Ok(Self { squared_weights: Some(weights.mapv_into(|weight| weight * weight)), ..self })
    }

    /// Marks the entries that keep their values. Marking one marks its mirror image.
    ///
    /// # Errors
    /// Unless the mask has the matrix's shape, and each marked entry is one that a correlation matrix can have.
    pub fn with_fixed(self, mask: &Array2<bool>) -> Result<Self, Error> {
        let (size, mut fixed) = (self.formulation.dim.0, Vec::new());
        for (index, value) in marked(&self.data, self.formulation.dim, mask, &seen_in(&self.data))? {
            let (i, j) = (index / size, index % size);
            let possible = if i == j { (value - 1.0).abs() <= ROUNDING } else { value.abs() <= 1.0 };
            require!(
                possible,
                "row {}, column {} is fixed at {value}, which no correlation matrix has there",
                i + 1,
                j + 1
            );
            if i != j {
                fixed.extend([(index, value), (j * size + i, value)]);
            }
        }
        fixed.sort_unstable_by_key(|entry| entry.0);
        fixed.dedup();
        Ok(Self { fixed, ..self })
    }

    formulation_setters!();

    /// The problem, solver and start. The paper's start is all ones, which is its feasible point if nothing is fixed.
    ///
    /// # Errors
    /// If the cap on the eigenvalues is too low for them to sum to the matrix's size, or a least eigenvalue above 0
    /// meets a limit on the rank, or a cap on the eigenvalues of a covariance's correlations.
    pub fn setup(self, method: Method) -> Result<Setup<Array2<f64>>, Error> {
        let (dim @ (size, _), (spectrum_cap, entry_cap)) = (self.formulation.dim, self.formulation.caps());
        let (rank, floor) = (self.formulation.rank.min(size), self.min_eigenvalue);
        let least = size as f64 / rank as f64;
        require!(
            spectrum_cap >= least,
            "a cap of {spectrum_cap} is too low: {rank} eigenvalues that sum to {size} need at least {least}"
        );
        require!(floor == 0.0 || rank == size, "a least eigenvalue above 0 needs the full rank, {size}, not {rank}");
        let floors: Vec<f64> = self.variances.iter().map(|own| if floor > 0.0 { floor / own } else { 0.0 }).collect();
        require!(
            spectrum_cap == f64::INFINITY || floors.iter().all(|own| *own == floors[0]),
            "a covariance cannot have both a least eigenvalue and a cap on the eigenvalues"
        );
        let start = if method == Method::Auto && rank == size { Matrix::eye(size) } else { Matrix::ones(dim) };

        let problem =
            ModelLoss::problem(self.squared_weights.into_iter().try_fold(self.data, SquaredDistance::with_weights)?);
        let entries = (0..size).map(|i| (i * size + i, 1.0)).chain(self.fixed.iter().copied()).collect();
        let entries = Some(FixedEntries::new(size * size, entries)?.with_cap(entry_cap)?);
        let cone = Semidefinite::new(size).with_rank(rank).with_cap(spectrum_cap - floors[0])?;
        let problem = if floor > 0.0 {
            let apex = Matrix::from_diag(&ndarray::aview1(&floors)).into_entries();
            self.formulation.constrain(problem, Translated::new(cone, apex)?, entries)
        } else {
            self.formulation.constrain(problem, cone, entries)
        };
        if method == Method::Paper {
            let feasible = self.fixed.is_empty() && spectrum_cap >= size as f64 && entry_cap >= 1.0 && floor == 0.0;
            let problem = if feasible { problem.with_feasible(start.clone()) } else { problem };
            return Ok(Setup::new(problem, paper_solver()?, start));
        }
        self.formulation.setup(problem, start)
    }
}
