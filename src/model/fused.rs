//! A signal or an image with few jumps.

use std::fmt;
use std::sync::Arc;

use argmin::core::Error;
use ndarray::Array2;

use super::data::check_magnitude;
use super::noise::noise_level;
use super::setup::searching;
use super::{Budget, Method, ModelLoss, Setup};
use crate::deadline::Stopped;
use crate::error::{interval, nonnegative, require};
use crate::linalg::vector::{norm, sum};
use crate::loss::{LeastSquares, Loss, SquaredDistance};
use crate::operator::{Dense, Difference, GridDifference, LinearMap, Sparse};
use crate::prox::{Entrywise, Form, L1, Lp, Penalty};
use crate::refine::Segments;
use crate::variable::sealed::Entries;
use crate::{Composite, Sdcam, Shape, Status, Variable};

/// Exact steps with gaps are given this fraction of their range as noise. Without any weight on jumps, nothing would tie a
/// missing sample to its neighbours.
const TRACE: f64 = 1e-9;

/// A design with at most one nonzero in this many places, such as a narrow blur, is faster as a sparse matrix.
const SPARSE: usize = 6;

/// The steps of a least-squares fit whose residual gives the noise. Further ones would hardly change it.
const LEAST_SQUARES_STEPS: u64 = 20;

/// A fit that looks for the noise takes this fraction of the weight that the last estimate gives, so that it can find the
/// jumps which that estimate took for noise.
const LIGHTER: f64 = 0.25;

/// Such fits end when one leaves this fraction of the last estimate, or its residual has fewer degrees of freedom than
/// this fraction of the samples, or the estimate has fallen to this fraction of the first, as it does without noise.
const SETTLED: f64 = 0.9;
const LEAST_FREEDOM: f64 = 0.25;
const NOISELESS: f64 = 1e-4;

/// The paper's Example 2: `½‖Ax − b‖² + φ1(x) + φ2(Dx)`, a signal or an image with few jumps.
///
/// `D` takes the differences of neighbours: along a vector, or along both axes of a matrix. `A` is the identity unless
/// there is a [design](Self::with_design). A NaN in the data is a missing sample, which has no term in the fit and
/// still gets a value. The [module's example](super) solves one.
#[derive(Clone)]
pub struct Fused<P> {
    data: SquaredDistance<P>,
    shape: Shape,
    design: Option<Dense>,
    sparsity: Option<Arc<dyn Penalty>>,
    jumps: Option<Arc<dyn Penalty>>,
    bounds: Option<(f64, f64)>,
    budget: Budget,
}

impl<P: Variable> Fused<P> {
    /// With no `φ1`, and for `φ2` the square root at its [`jump_weight`](Self::jump_weight).
    ///
    /// # Errors
    /// If a sample is infinite, or none is there.
    pub fn new(data: P) -> Result<Self, Error> {
        let (shape, data) = (data.extent(), SquaredDistance::masked(data)?);
        check_magnitude("the data", data.target())?;
        let seen = data.weights().map_or(shape.size() > 0, |weights| weights.contains(&1.0));
        require!(seen, "the data have no sample that is not missing");
        Ok(Self { data, shape, design: None, sparsity: None, jumps: None, bounds: None, budget: Budget::new() })
    }

    /// The matrix `A`, with a row for each sample and a column for each entry of the solution.
    ///
    /// # Errors
    /// Unless the data are a vector with a sample for each row, and the matrix is finite and has a column.
    pub fn with_design(self, design: Array2<f64>) -> Result<Self, Error> {
        let (rows, cols) = design.dim();
        require!(self.shape == Shape::Vector(rows), "the design has {rows} rows, but the data are {}", self.shape);
        require!(cols > 0, "the design has no columns");
        let design = Dense::new(design)?;
        check_magnitude("the design", design.matrix().as_slice().unwrap_or_default())?;
        Ok(Self { design: Some(design), ..self })
    }

    /// `φ1`, the penalty on the values, with its weight.
    #[must_use]
    pub fn with_sparsity(self, penalty: impl Penalty + 'static) -> Self {
        Self { sparsity: Some(Arc::new(penalty)), ..self }
    }

    /// `φ2`, the penalty on the differences, with its weight.
    #[must_use]
    pub fn with_jumps(self, penalty: impl Penalty + 'static) -> Self {
        Self { jumps: Some(Arc::new(penalty)), ..self }
    }

    /// Bounds on the values: the paper's `±τ`.
    ///
    /// # Errors
    /// Unless `lower ≤ upper`.
    pub fn with_bounds(self, lower: f64, upper: f64) -> Result<Self, Error> {
        interval(lower, upper)?;
        Ok(Self { bounds: Some((lower, upper)), ..self })
    }

    /// Limits the estimate of the noise and the solve together.
    #[must_use]
    pub fn with_budget(self, budget: Budget) -> Self {
        Self { budget, ..self }
    }

    /// The standard deviation of the noise, from the median difference of neighbouring samples, which jumps hardly
    /// move. It is zero for exact steps without gaps. A design may mix the samples, and the residual of a fit then serves if it is
    /// smaller: of least squares with over twice as many rows as columns, and otherwise of a few solves with falling
    /// weights. Those obey the [budget](Self::with_budget).
    ///
    /// # Errors
    /// If such a fit cannot be run.
    pub fn noise_level(&self) -> Result<f64, Error> {
        let (target, weights) = (self.data.target(), self.data.weights());
        let stride = Some(self.shape.dims().1).filter(|cols| *cols < target.len()).unwrap_or(1);
        let sample = |at: usize| weights.is_none_or(|weights| weights[at] > 0.0).then(|| target[at]);
        let mut level = noise_level((0..stride).map(|first| (first..target.len()).step_by(stride).filter_map(sample)));
        if level == 0.0 && weights.is_some() {
            let seen = || (0..target.len()).filter_map(sample);
            level = TRACE * (seen().fold(f64::NEG_INFINITY, f64::max) - seen().fold(f64::INFINITY, f64::min));
        }
        if self.design.is_some() {
            self.budget.attempt(|| self.lower_by_residuals(&mut level))?;
        }
        Ok(level)
    }

    fn lower_by_residuals(&self, level: &mut f64) -> Result<(), Error> {
        let (seen, unknowns, first) = (self.seen(), self.variable().size(), *level);
        let problem = self.fit(Method::Auto)?;
        let noise = |fit: &[f64], freedom: f64| Ok::<_, Error>((2.0 * problem.loss().value(fit)? / freedom).sqrt());
        if seen > 2.0 * unknowns as f64 {
            let setup =
                Setup::new(self.fit(Method::Auto)?, searching(), P::from_entries(self.variable(), vec![0.0; unknowns]));
            let fit = answer(setup.configure(|state| self.budget.limit(state).max_iters(LEAST_SQUARES_STEPS)))?;
            *level = level.min(noise(&fit, seen - unknowns as f64)?);
            return Ok(());
        }
        // Each fit leaves a smaller residual, which allows a lighter penalty, until only the noise is left.
        while *level > NOISELESS * first {
            let jumps = Lp::new(0.5, LIGHTER * self.jump_weight(&Lp::new(0.5, 1.0)?, *level)?)?;
            let fit = answer(Self { sparsity: None, ..self.clone() }.with_jumps(jumps).setup(Method::Auto)?)?;
            // A segment fits a level and a place.
            let freedom = seen - 2.0 * fit.chunk_by(|a, b| a == b).count() as f64;
            let left = noise(&fit, freedom)?;
            if freedom < LEAST_FREEDOM * seen || left > SETTLED * *level {
                break;
            }
            *level = left;
        }
        Ok(())
    }

    /// The root mean square of the lengths of the columns of `A`.
    fn column_length(&self) -> f64 {
        let length = |design: &Dense| norm(design.matrix().as_slice().unwrap_or_default());
        self.design.as_ref().map_or(1.0, |design| length(design) / (design.matrix().ncols() as f64).sqrt())
    }

    /// The number of samples that are not missing.
    fn seen(&self) -> f64 {
        self.data.weights().map_or(self.shape.size() as f64, |weights| sum([weights], |[weight]| weight))
    }

    /// A weight for `unit`, a penalty of weight 1, at the [noise level](Self::noise_level) `σ`: a jump that is as
    /// large as the noise then costs `1.5 σ² ln n` in a vector of `n` entries, and `σ²` for each pair in a matrix.
    ///
    /// # Errors
    /// Unless `noise` is finite and not negative.
    pub fn jump_weight(&self, unit: &impl Penalty, noise: f64) -> Result<f64, Error> {
        let noise = nonnegative("the noise level", noise)?;
        let (rows, cols) = self.variable().dims();
        let jump = noise / self.column_length();
        let cost = if rows.min(cols) > 1 { 1.0 } else { 1.5 * ((rows * cols) as f64).ln() };
        Ok(Some(cost * noise * noise / unit.at(jump)).filter(|weight| weight.is_finite()).unwrap_or(0.0))
    }

    /// The problem, solver and start. The paper's start and feasible point are all ones.
    ///
    /// # Errors
    /// As [`noise_level`](Self::noise_level), if that is needed.
    pub fn setup(self, method: Method) -> Result<Setup<P>, Error> {
        let shape = self.variable();
        let jumps = match &self.jumps {
            Some(jumps) => Arc::clone(jumps),
            None => Arc::new(Lp::new(0.5, self.jump_weight(&Lp::new(0.5, 1.0)?, self.noise_level()?)?)?),
        };
        let differences: Box<dyn LinearMap> = match shape.dims() {
            (rows, cols) if rows.min(cols) > 1 => Box::new(GridDifference::new((rows, cols))),
            _ => Box::new(Difference::new(shape.size())),
        };
        let values = self.sparsity.as_deref().unwrap_or(&L1::ZERO);
        let is_searched = jumps.form() == Form::Zero || Segments::suffices(values, jumps.as_ref());
        let mut problem = self.fit(method)?;
        if jumps.form() != Form::Zero {
            problem = problem.with_term(jumps, differences);
        }
        problem = match (self.sparsity.clone().filter(|penalty| penalty.form() != Form::Zero), self.bounds) {
            (None, None) => problem,
            (Some(penalty), None) => problem.with_prox(penalty),
            (penalty, Some((lower, upper))) => {
                problem.with_prox(Entrywise::new(penalty.unwrap_or(Arc::new(L1::ZERO))).with_bounds(lower, upper)?)
            }
        };

        let (lower, upper) = self.bounds.unwrap_or((f64::NEG_INFINITY, f64::INFINITY));
        let constant = |level: f64| P::from_entries(shape, vec![level.clamp(lower, upper); shape.size()]);
        let setup = match (method, &self.design) {
            (Method::Paper, _) => Setup::new(problem.with_feasible(constant(1.0)), Sdcam::paper(), constant(1.0)),
            (_, Some(_)) => Setup::new(problem, Sdcam::new(), constant(0.0)),
            _ => {
                let mean = sum([self.data.target()], |[sample]| sample) / self.seen();
                Setup::new(problem, if is_searched { searching() } else { Sdcam::new() }, constant(mean))
            }
        };
        Ok(setup.configure(|state| self.budget.limit(state)))
    }

    fn variable(&self) -> Shape {
        self.design.as_ref().map_or(self.shape, LinearMap::input_shape)
    }

    /// The problem of the fit alone.
    fn fit(&self, method: Method) -> Result<Composite<ModelLoss<P>>, Error> {
        let Some(design) = &self.design else { return Ok(ModelLoss::problem(self.data.clone())) };
        let mut samples = self.data.target().to_vec();
        for (sample, _) in
            samples.iter_mut().zip(self.data.weights().unwrap_or_default()).filter(|(_, weight)| **weight == 0.0)
        {
            *sample = f64::NAN;
        }
        let matrix = design.matrix();
        let nonzeros =
            matrix.indexed_iter().filter(|entry| *entry.1 != 0.0).map(|((row, col), value)| (row, col, *value));
        // The two forms round differently, and the paper's iterates are those of the dense one.
        if method == Method::Paper || SPARSE * matrix.iter().filter(|value| **value != 0.0).count() > matrix.len() {
            return Ok(ModelLoss::problem(LeastSquares::masked(design.clone(), samples)?));
        }
        let design = Sparse::from_triplets(matrix.dim(), &nonzeros.collect::<Vec<_>>())?;
        Ok(ModelLoss::problem(LeastSquares::masked(design, samples)?))
    }
}

/// The answer of a solve that is one piece of other work, which its limits stop too.
fn answer<P: Variable>(setup: Setup<P>) -> Result<Vec<f64>, Error> {
    let state = setup.solve()?;
    match state.report().status {
        Status::TimeLimit => Err(Stopped::OutOfTime.into()),
        Status::Interrupted => Err(Stopped::Cancelled.into()),
        _ => state.into_best_param().map(Entries::into_entries).ok_or_else(|| Error::msg("the solver gave no answer")),
    }
}

impl<P: Variable> fmt::Debug for Fused<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fused").field("data", &self.data.shape()).field("bounds", &self.bounds).finish_non_exhaustive()
    }
}
