mod holdings;
mod reach;

use argmin::core::Error;
use ndarray::{Array1, Array2, Axis, array};

use super::data::check_magnitude;
use super::{Method, ModelLoss, Setup, covariance, sparse};
use crate::error::{all_finite, has_len, invalid, positive, require};
use crate::linalg::vector::dot;
use crate::loss::{Loss, Quadratic};
use crate::operator::Identity;
use crate::prox::{Affine, Cardinality};
use holdings::Holdings;
use reach::Reach;

/// The paper's Example 1: the least `½xᵀQx` over weights `0 ≤ x ≤ U` that sum to 1, with at most `K` holdings and, if
/// there is a target, the expected return `rᵀx = R`. A holding may also have a least weight.
///
/// The method is local and gives no certificate. The [`relaxation`](Self::relaxation) gives a lower bound. Clones share
/// the covariance.
///
/// ```
/// use sdcam::model::{Method, Portfolio};
/// use sdcam::ndarray::{Array2, array};
///
/// let model = Portfolio::new(Array2::from_diag(&array![1.0, 2.0, 4.0]), 2)?.with_means(array![0.1, 0.2, 0.3])?;
/// let weights = model.with_target(0.25)?.setup(Method::Auto)?.solve()?.into_best_param().unwrap();
/// assert!((weights - array![0.0, 0.5, 0.5]).iter().all(|error| error.abs() < 1e-12));
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Portfolio {
    loss: Quadratic<Array1<f64>>,
    variances: Vec<f64>,
    means: Option<Vec<f64>>,
    holdings: usize,
    min_weight: f64,
    max_weight: f64,
    target: Option<f64>,
}

impl Portfolio {
    /// At most `holdings` of the assets that have this covariance, which may be singular.
    ///
    /// # Errors
    /// Unless `holdings` is at least 1, and the covariance is finite, and symmetric and positive semidefinite but for
    /// rounding.
    pub fn new(covariance: Array2<f64>, holdings: usize) -> Result<Self, Error> {
        Self::of(covariance::checked(covariance)?, holdings)
    }

    /// With the means and the sample covariance of returns: a row for each period, and a column for each asset.
    ///
    /// NaN is a gap. A mean and a variance use all of an asset's returns, and a correlation the periods that two assets
    /// share. Correlations that contradict each other are shrunk until the covariance is positive semidefinite.
    ///
    /// # Errors
    /// Unless `holdings` is at least 1, each asset has two returns, and none is infinite.
    pub fn from_returns(returns: Array2<f64>, holdings: usize) -> Result<Self, Error> {
        let (means, covariance) = covariance::estimate(returns)?;
        Self::of(covariance, holdings)?.with_means(means)
    }

    /// As [`from_returns`](Self::from_returns), with the simple returns between successive rows of prices, oldest
    /// first. A row with no price at all is skipped. Otherwise a return needs the prices at both of its ends.
    ///
    /// # Errors
    /// As [`from_returns`](Self::from_returns), or if a price is infinite or not above 0.
    pub fn from_prices(prices: Array2<f64>, holdings: usize) -> Result<Self, Error> {
        if let Some(((row, column), price)) = prices.indexed_iter().find(|(_, p)| **p <= 0.0 || p.is_infinite()) {
            let (row, column) = (row + 1, column + 1);
            return Err(invalid(format!(
                "a price must be finite and above 0, but row {row}, column {column} is {price}"
            )));
        }
        let open: Vec<_> = prices.axis_iter(Axis(0)).filter(|row| row.iter().any(|price| !price.is_nan())).collect();
        require!(open.len() >= 3, "a variance of returns needs at least 3 rows of prices, not {}", open.len());
        let change = |(row, asset): (usize, usize)| open[row + 1][asset] / open[row][asset] - 1.0;
        Self::from_returns(Array2::from_shape_fn((open.len() - 1, prices.ncols()), change), holdings)
    }

    fn of(covariance: Array2<f64>, holdings: usize) -> Result<Self, Error> {
        require!(holdings > 0, "a portfolio needs at least 1 holding");
        let (variances, len) = (covariance.diag().to_vec(), covariance.nrows());
        let loss = Quadratic::new(covariance, Array1::zeros(len))?;
        Ok(Self {
            loss,
            variances,
            means: None,
            holdings: holdings.min(len),
            min_weight: 0.0,
            max_weight: 1.0,
            target: None,
        })
    }

    /// The assets' expected returns `r`, in place of any estimated ones.
    ///
    /// # Errors
    /// Unless there is one for each asset, and all are finite.
    pub fn with_means(self, means: Array1<f64>) -> Result<Self, Error> {
        let means = means.to_vec();
        has_len("the list of mean returns", &means, self.variances.len())?;
        all_finite("the mean returns", &means)?;
        check_magnitude("the mean returns", &means)?;
        Ok(Self { means: Some(means), ..self })
    }

    /// The cap `U` on each weight. Default: 1.
    ///
    /// # Errors
    /// Unless it is finite, and the holdings can sum to 1 under it.
    pub fn with_max_weight(self, max_weight: f64) -> Result<Self, Error> {
        let (max_weight, holdings) = (positive("the cap on a weight", max_weight)?.min(1.0), self.holdings);
        let needed = reach::fewest_holdings(max_weight);
        if needed > holdings {
            let or = if needed <= self.variances.len() {
                format!(", or the holdings at least {needed}")
            } else {
                String::new()
            };
            return Err(invalid(format!(
                "{holdings} holdings of at most {max_weight} cannot sum to 1: the cap must be at least {}{or}",
                1.0 / holdings as f64
            )));
        }
        Self { max_weight, ..self }.with_room()
    }

    /// The least weight `L` of an asset that is held: each weight is 0, or from `L` to the cap. Default: 0.
    ///
    /// # Errors
    /// Unless it is at least 0, and some number of weights from it to the cap can sum to 1.
    pub fn with_min_weight(self, min_weight: f64) -> Result<Self, Error> {
        require!(min_weight >= 0.0, "the least weight must be at least 0, not {min_weight}");
        Self { min_weight, ..self }.with_room()
    }

    fn with_room(self) -> Result<Self, Error> {
        let (floor, cap, fewest) = (self.min_weight, self.max_weight, reach::fewest_holdings(self.max_weight));
        require!(
            floor <= cap && fewest <= reach::most_holdings(floor),
            "no weights from {floor} to {cap} sum to 1: under that cap, the least weight must be at most {}",
            cap.min(1.0 / fewest as f64)
        );
        Ok(self)
    }

    /// The expected return `R`, to be met exactly. [`setup`](Self::setup) checks that it is in reach. Default: none.
    ///
    /// # Errors
    /// Unless it is finite.
    pub fn with_target(self, target: f64) -> Result<Self, Error> {
        require!(target.is_finite(), "the target return must be finite, not {target}");
        Ok(Self { target: Some(target), ..self })
    }

    /// The same model with any number of holdings, of any size under the cap. It is convex, so the objective at which it converges is a lower
    /// bound on this one's.
    #[must_use]
    pub fn relaxation(&self) -> Self {
        Self { holdings: self.variances.len(), min_weight: 0.0, ..self.clone() }
    }

    /// The least and the greatest expected return under the cap. Everything between is in reach, unless there is a
    /// least weight, or the cap needs every one of the holdings, as with a single holding.
    ///
    /// # Errors
    /// If there are no means.
    pub fn return_range(&self) -> Result<(f64, f64), Error> {
        Ok(self.reach()?.range())
    }

    /// `count` targets, evenly spaced from the expected return of `least_risk` to the greatest. Each that is out of
    /// reach moves to the nearest return found that is not. `least_risk` is the answer with no target.
    ///
    /// # Errors
    /// Unless `count` is at least 2, there are means, and `least_risk` has a finite weight for each asset.
    pub fn frontier_targets(&self, least_risk: &Array1<f64>, count: usize) -> Result<Vec<f64>, Error> {
        require!(count >= 2, "a frontier needs at least 2 points, not {count}");
        let reach = self.reach()?;
        let (first, last) = (self.expected_return(least_risk)?, reach.range().1);
        let spaced = (0..count).map(|point| point as f64 / (count - 1) as f64);
        Ok(spaced.map(|share| reach.nearest((1.0 - share) * first + share * last).1).collect())
    }

    /// `rᵀx`.
    ///
    /// # Errors
    /// Unless there are means, and a finite weight for each asset.
    pub fn expected_return(&self, weights: &Array1<f64>) -> Result<f64, Error> {
        Ok(dot(self.means()?, &sparse::entries("the weights", weights, self.variances.len())?))
    }

    /// The standard deviation of the return, `√(xᵀQx)`.
    ///
    /// # Errors
    /// Unless there is a finite weight for each asset.
    pub fn risk(&self, weights: &Array1<f64>) -> Result<f64, Error> {
        let weights = sparse::entries("the weights", weights, self.variances.len())?;
        Ok((2.0 * self.loss.value(&weights)?).max(0.0).sqrt())
    }

    /// The problem, solver and start. `P0` is the capped sparse set and `P1` the budget and the target, and the start
    /// is a point that meets them all.
    ///
    /// # Errors
    /// If there is a target but no means, or the target is out of reach. The message says what would work.
    pub fn setup(self, method: Method) -> Result<Setup<Array1<f64>>, Error> {
        let len = self.variances.len();
        let (feasible, equalities) = match self.target {
            None => {
                let safest = self.reach_of(&self.variances).lowest();
                (safest, Affine::new(Array2::ones((1, len)), array![1.0])?)
            }
            Some(target) => {
                let reach = self.reach()?;
                let (feasible, target) = reach.meet(target)?;
                // Measured from the target, the returns keep their digits however close together they are.
                let means = self.means()?;
                let excess =
                    |i: usize| Some(means[i] - target).filter(|gap| gap.abs() > reach.rounding()).unwrap_or(0.0);
                let rows = Array2::from_shape_fn((2, len), |(row, i)| if row == 0 { 1.0 } else { excess(i) });
                (feasible, Affine::new(rows, array![1.0, 0.0])?)
            }
        };
        let limit = Cardinality::new(self.most_holdings()).with_bounds(0.0, self.max_weight)?;
        let problem = match (ModelLoss::problem(self.loss), self.min_weight) {
            (problem, 0.0) => problem.with_prox(limit),
            (problem, floor) => problem.with_prox(Holdings { limit, floor }),
        };
        sparse::setup(problem.with_term(equalities, Identity::new(len)), feasible, method)
    }

    fn means(&self) -> Result<&[f64], Error> {
        self.means.as_deref().ok_or_else(|| invalid("an expected return needs the assets' mean returns"))
    }

    fn reach(&self) -> Result<Reach<'_>, Error> {
        Ok(self.reach_of(self.means()?))
    }

    fn reach_of<'a>(&self, means: &'a [f64]) -> Reach<'a> {
        Reach::new(means, self.most_holdings(), (self.min_weight, self.max_weight))
    }

    fn most_holdings(&self) -> usize {
        self.holdings.min(reach::most_holdings(self.min_weight))
    }
}
