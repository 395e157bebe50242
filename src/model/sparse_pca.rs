use std::sync::Arc;

use argmin::core::Error;
use ndarray::{Array1, Array2};

use super::{Method, ModelLoss, Setup, covariance, sparse};
use crate::error::require;
use crate::loss::{Loss, Quadratic};
use crate::prox::Cardinality;

/// A variance below this share of what it was before deflation is rounding.
const SPENT: f64 = 1e-10;

/// The first sparse principal component: the least `−xᵀVx` over unit vectors with at most `K` nonzeros.
///
/// The method is local and gives no certificate. [`deflated`](Self::deflated) gives the model of the next component.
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
    /// `−2V`, which the loss shares.
    hessian: Arc<Array2<f64>>,
    variances: Vec<f64>,
    /// The variances before any deflation.
    original: Vec<f64>,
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
        Self::of_hessian(covariance * -2.0, variances, nonzeros)
    }

    fn of_hessian(hessian: Array2<f64>, original: Vec<f64>, nonzeros: usize) -> Result<Self, Error> {
        let (variances, hessian) = (hessian.diag().iter().map(|entry| -0.5 * entry).collect(), Arc::new(hessian));
        let loss = Quadratic::new(Arc::clone(&hessian), Array1::zeros(original.len()))?;
        Ok(Self { loss, hessian, variances, original, nonzeros })
    }

    /// The model of the next component, or `None` if these loadings leave no variance.
    ///
    /// Its covariance is `V − Vx xᵀV / xᵀVx`: that of the variables once the component's scores are regressed out. So
    /// the variance of each later component is its adjusted variance, and these add up although the scores may be
    /// correlated.
    ///
    /// # Errors
    /// Unless there is a finite loading for each variable, and they have some variance.
    pub fn deflated(&self, loadings: &Array1<f64>) -> Result<Option<Self>, Error> {
        let loadings = sparse::entries("the loadings", loadings, self.variances.len())?;
        let mut slopes = vec![0.0; loadings.len()];
        let variance = -self.loss.value_and_gradient(&loadings, &mut slopes)?;
        require!(variance > 0.0, "loadings without variance cannot be deflated");
        // The slopes are −2Vx, so that the new Hessian is the old one plus the outer product of these.
        let shares: Vec<f64> = slopes.iter().map(|slope| slope / (2.0 * variance).sqrt()).collect();
        let entry = |i: usize, j: usize| self.hessian[(i, j)] + shares[i] * shares[j];
        let left: Vec<bool> = (0..shares.len()).map(|i| -0.5 * entry(i, i) > SPENT * self.original[i]).collect();
        let hessian =
            Array2::from_shape_fn(self.hessian.dim(), |(i, j)| if left[i] && left[j] { entry(i, j) } else { 0.0 });
        left.contains(&true).then(|| Self::of_hessian(hessian, self.original.clone(), self.nonzeros)).transpose()
    }

    /// The share of the total variance that unit loadings explain: `xᵀVx` over the trace of `V`. After a
    /// deflation it is their adjusted variance, over the trace of the first `V`.
    ///
    /// # Errors
    /// Unless there is a finite loading for each variable.
    pub fn variance_explained(&self, loadings: &Array1<f64>) -> Result<f64, Error> {
        let loadings = sparse::entries("the loadings", loadings, self.variances.len())?;
        Ok(-self.loss.value(&loadings)? / self.original.iter().sum::<f64>())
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
        sparse::setup(ModelLoss::problem(self.loss).with_prox(limit), start, method)
    }
}
