use argmin::core::Error;
use ndarray::{Array1, Array2};

use super::{Method, ModelLoss, Setup, covariance, sparse};
use crate::error::require;
use crate::loss::{Loss, Quadratic};
use crate::prox::Cardinality;
use crate::refine::SupportSearch;

/// The first sparse principal component: the least `−xᵀVx` over unit vectors with at most `K` nonzeros.
///
/// The method is local and gives no certificate.
///
/// ```
/// use sdcam::model::{Method, SparsePca};
/// use sdcam::ndarray::array;
///
/// let model = SparsePca::new(array![[3.0, 0.0, 0.0], [0.0, 2.5, 2.0], [0.0, 2.0, 2.5]], 2)?;
/// let loadings = SparsePca::oriented(model.clone().setup(Method::Auto)?.solve()?.into_best_param().unwrap());
/// assert!(loadings[0] == 0.0 && loadings[1] > 0.7);
/// assert!((model.variance_explained(&loadings)? - 4.5 / 8.0).abs() < 1e-12);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SparsePca {
    loss: Quadratic<Array1<f64>>,
    variances: Vec<f64>,
    nonzeros: usize,
}

impl SparsePca {
    /// At most `nonzeros` loadings on the variables that have this covariance, or this correlation matrix.
    ///
    /// # Errors
    /// Unless `nonzeros` is at least 1, and the covariance is finite, not zero, and symmetric and positive semidefinite
    /// but for rounding.
    pub fn new(covariance: Array2<f64>, nonzeros: usize) -> Result<Self, Error> {
        Self::of(covariance::checked(covariance)?, nonzeros)
    }

    /// With the sample covariance of observations in rows. The columns are centred but not scaled. NaN is a gap, as in
    /// [`Portfolio::from_returns`](super::Portfolio::from_returns).
    ///
    /// # Errors
    /// Unless `nonzeros` is at least 1, each column has two observations, none is infinite, and some column varies.
    pub fn from_data(data: Array2<f64>, nonzeros: usize) -> Result<Self, Error> {
        Self::of(covariance::estimate(data)?.1, nonzeros)
    }

    fn of(covariance: Array2<f64>, nonzeros: usize) -> Result<Self, Error> {
        require!(nonzeros > 0, "a principal component needs at least 1 nonzero loading");
        let variances = covariance.diag().to_vec();
        require!(variances.iter().any(|variance| *variance > 0.0), "every variance is zero, so none can be explained");
        Ok(Self { loss: Quadratic::new(covariance * -2.0, Array1::zeros(variances.len()))?, variances, nonzeros })
    }

    /// The share of the total variance that unit loadings explain: `xᵀVx` over the trace of `V`.
    ///
    /// # Errors
    /// Unless there is a finite loading for each variable.
    pub fn variance_explained(&self, loadings: &Array1<f64>) -> Result<f64, Error> {
        let loadings = sparse::entries("the loadings", loadings, self.variances.len())?;
        Ok(-self.loss.value(&loadings)? / self.variances.iter().sum::<f64>())
    }

    /// The loadings with the sign that makes the largest positive, or the first of several as large. The objective is
    /// the same for both signs, so a solver may return either.
    pub fn oriented(loadings: Array1<f64>) -> Array1<f64> {
        let largest =
            loadings.fold(0.0, |largest, loading| if loading.abs() > f64::abs(largest) { *loading } else { largest });
        if largest < 0.0 { loadings.mapv_into(|loading| 0.0 - loading) } else { loadings }
    }

    /// The problem, solver and start. `P0` is the sparse part of the sphere, and the start is the variable with the
    /// largest variance.
    ///
    /// # Errors
    /// None for a model that was built without one.
    pub fn setup(self, method: Method) -> Result<Setup<Array1<f64>>, Error> {
        let (variances, limit) = (&self.variances, Cardinality::new(self.nonzeros).on_sphere(1.0)?);
        let widest =
            (0..variances.len()).fold(0, |widest, i| if variances[i] > variances[widest] { i } else { widest });
        let start = Array1::from_shape_fn(variances.len(), |i| f64::from(i == widest));
        let search =
            SupportSearch::new(limit.clone()).for_quadratic(variances.iter().map(|variance| -2.0 * variance).collect());
        sparse::setup(ModelLoss::problem(self.loss).with_prox(limit), search, start, method)
    }
}
