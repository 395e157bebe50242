use argmin::core::Error;
use ndarray::{Array1, Array2};

use super::covariance::centre;
use super::data::check_magnitude;
use super::{Method, ModelLoss, Setup, sparse};
use crate::error::{all_finite, require};
use crate::linalg::vector::{dot, update};
use crate::loss::LeastSquares;
use crate::operator::Dense;
use crate::prox::Cardinality;

/// Sparse nonnegative least squares: the least `½‖Ax − b‖²` over `x ≥ 0` with at most `K` nonzeros.
///
/// `A` may have more columns than rows, and each column its own units. The method is local and gives no certificate.
/// Clones share the design.
///
/// ```
/// use sdcam::model::{Method, SparseNnls};
/// use sdcam::ndarray::array;
///
/// let design = array![[1.0, 0.0], [2.0, 5.0], [3.0, 1.0]];
/// let model = SparseNnls::new(design, array![-8.0, -6.0, -4.0], 1)?.with_intercept();
/// let x = model.clone().setup(Method::Auto)?.solve()?.into_best_param().unwrap();
/// assert!((x[0] - 2.0).abs() < 1e-12 && x[1] == 0.0);
/// assert!((model.intercept(&x)? + 10.0).abs() < 1e-12);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SparseNnls {
    design: Dense,
    response: Array1<f64>,
    nonzeros: usize,
    has_intercept: bool,
}

impl SparseNnls {
    /// At most `nonzeros` columns of the design `A`, to fit the response `b`.
    ///
    /// # Errors
    /// Unless `nonzeros` is at least 1, the design is not empty and has a row for each response, and all is finite.
    pub fn new(design: Array2<f64>, response: Array1<f64>, nonzeros: usize) -> Result<Self, Error> {
        let ((rows, cols), response) = (design.dim(), response.to_vec());
        require!(nonzeros > 0, "a regression needs at least 1 nonzero coefficient");
        require!(rows > 0 && cols > 0, "a regression needs a row and a predictor, but the design is {rows} x {cols}");
        require!(response.len() == rows, "the design has {rows} rows, but there are {} responses", response.len());
        all_finite("the response", &response)?;
        check_magnitude("the response", &response)?;
        let design = Dense::new(design)?;
        let mut largest = vec![0.0; cols];
        for row in design.matrix().as_slice().unwrap_or_default().chunks_exact(cols) {
            update(&mut largest, [row], |largest, [entry]| largest.max(entry.abs()));
        }
        for (largest, column) in largest.into_iter().zip(1..) {
            check_magnitude(&format!("column {column} of the design"), &[largest])?;
        }
        Ok(Self { design, response: response.into(), nonzeros, has_intercept: false })
    }

    /// Also fits a constant, which may have either sign and does not count as a nonzero. The solution stays one
    /// coefficient for each column, and [`intercept`](Self::intercept) gives the constant.
    #[must_use]
    pub fn with_intercept(self) -> Self {
        Self { has_intercept: true, ..self }
    }

    /// The constant that goes with these coefficients: zero, unless the model has one.
    ///
    /// # Errors
    /// Unless there is a finite coefficient for each column.
    pub fn intercept(&self, coefficients: &Array1<f64>) -> Result<f64, Error> {
        let (design, cols) = (self.design.matrix(), self.design.matrix().ncols());
        let x = sparse::entries("the coefficients", coefficients, cols)?;
        if !self.has_intercept {
            return Ok(0.0);
        }
        let rows = design.as_slice().unwrap_or_default().chunks_exact(cols);
        let mut residuals: Array1<f64> = rows.zip(&self.response).map(|(row, b)| b - dot(row, &x)).collect();
        Ok(centre(residuals.view_mut()))
    }

    /// The problem, solver and start. `P0` is the sparse part of the orthant, and the start is zero. With an intercept
    /// the data are centred, which leaves the objective as it is.
    ///
    /// # Errors
    /// None for a model that was built without one.
    pub fn setup(self, method: Method) -> Result<Setup<Array1<f64>>, Error> {
        let Self { mut design, mut response, nonzeros, has_intercept } = self;
        if has_intercept {
            let mut centred = design.matrix().clone();
            for values in centred.columns_mut().into_iter().chain([response.view_mut()]) {
                centre(values);
            }
            design = Dense::new(centred)?;
        }
        let cols = design.matrix().ncols();
        let limit = Cardinality::new(nonzeros).on_orthant();
        let problem = ModelLoss::problem(LeastSquares::new(design, response)?).with_prox(limit);
        sparse::setup(problem, Array1::zeros(cols), method)
    }
}
