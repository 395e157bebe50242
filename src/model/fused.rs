use std::fmt;
use std::sync::Arc;

use argmin::core::{Error, Executor};
use ndarray::Array2;

use super::data::check_magnitude;
use super::{Method, ModelLoss, Setup};
use crate::error::{interval, nonnegative, require};
use crate::linalg::vector::{norm, sum};
use crate::loss::{LeastSquares, Loss, SquaredDistance};
use crate::operator::{Dense, Difference, GridDifference, LinearMap};
use crate::prox::{Entrywise, L1, Lp, Penalty};
use crate::variable::sealed::Entries;
use crate::{Composite, Sdcam, Shape, Variable};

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
        Ok(Self { data, shape, design: None, sparsity: None, jumps: None, bounds: None })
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

    /// The standard deviation of the noise, from the median difference of neighbouring samples, which jumps hardly
    /// move. A design may mix the samples, and the residual of a fit then serves if it is smaller: of least squares with
    /// over twice as many rows as columns, and otherwise of a few solves with falling weights.
    ///
    /// # Errors
    /// If such a fit cannot be run.
    pub fn noise_level(&self) -> Result<f64, Error> {
        let (level, seen) = self.roughness();
        let unknowns = self.variable().size();
        if self.design.is_none() {
            return Ok(level);
        } else if seen > 2 * unknowns {
            let start = P::from_entries(self.variable(), vec![0.0; unknowns]);
            let fit =
                Executor::new(self.fit()?, Sdcam::new()).configure(|state| state.param(start).max_iters(20)).run()?;
            return Ok(level.min((2.0 * fit.state.report().objective / (seen - unknowns) as f64).sqrt()));
        }
        // Each fit leaves a smaller residual, which allows a lighter penalty, until only the noise is left.
        let (mut level, first) = (level, level);
        while level > 1e-4 * first {
            let jumps = Lp::new(0.5, 0.25 * self.jump_weight(&Lp::new(0.5, 1.0)?, level)?)?;
            let setup = Self { sparsity: None, ..self.clone() }.with_jumps(jumps).setup(Method::Auto)?;
            let fit = setup.solve()?.into_best_param().map(Entries::into_entries).unwrap_or_default();
            // A segment fits a level and a place.
            let freedom = seen as f64 - 2.0 * fit.chunk_by(|a, b| a == b).count() as f64;
            let left = (2.0 * self.fit()?.loss().value(&fit)? / freedom).sqrt();
            if freedom < 0.25 * seen as f64 || left > 0.9 * level {
                break;
            }
            level = left;
        }
        Ok(level)
    }

    /// The noise that the differences of neighbouring samples suggest, and the number of samples.
    fn roughness(&self) -> (f64, usize) {
        let (target, cols) = (self.data.target(), self.shape.dims().1);
        let (mut sizes, mut seen) = (Vec::with_capacity(target.len()), 0);
        let mut above: Vec<Option<f64>> = vec![None; cols];
        for (i, sample) in
            target.iter().enumerate().filter(|(i, _)| self.data.weights().is_none_or(|weights| weights[*i] > 0.0))
        {
            let column = if target.len() == cols { 0 } else { i % cols };
            sizes.extend(above[column].replace(*sample).map(|above| (sample - above).abs()));
            seen += 1;
        }
        if sizes.is_empty() {
            return (0.0, seen);
        }
        let (middle, mean) = (sizes.len() / 2, sum([&sizes], |[size]| size) / sizes.len() as f64);
        let median = *sizes.select_nth_unstable_by(middle, f64::total_cmp).1;
        // For Gaussian noise the median is 0.954σ and the mean 2σ/√π. Coarsely rounded data have only the mean.
        (if median > 0.0 { median / 0.9539 } else { mean / std::f64::consts::FRAC_2_SQRT_PI }, seen)
    }

    /// A weight for `unit`, a penalty of weight 1, at the [noise level](Self::noise_level) `σ`: a jump that is as
    /// large as the noise then costs `1.5 σ² ln n` in a vector of `n` entries, and `σ²` for each pair in a matrix.
    ///
    /// # Errors
    /// Unless `noise` is finite and not negative.
    pub fn jump_weight(&self, unit: &impl Penalty, noise: f64) -> Result<f64, Error> {
        let noise = nonnegative("the noise level", noise)?;
        let (rows, cols) = self.variable().dims();
        let column = |design: &Dense| norm(design.matrix().as_slice().unwrap_or_default()) / (rows as f64).sqrt();
        let jump = noise / self.design.as_ref().map_or(1.0, column);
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
        let mut problem = self.fit()?;
        // A penalty never decreases, so one that is zero at the largest number is zero everywhere. NaN proves nothing.
        if jumps.at(f64::MAX) != 0.0 {
            problem = problem.with_term(jumps, differences);
        }
        problem = match (self.sparsity.filter(|penalty| penalty.at(f64::MAX) != 0.0), self.bounds) {
            (None, None) => problem,
            (Some(penalty), None) => problem.with_prox(penalty),
            (penalty, Some((lower, upper))) => {
                problem.with_prox(Entrywise::new(penalty.unwrap_or(Arc::new(L1::ZERO))).with_bounds(lower, upper)?)
            }
        };

        let (lower, upper) = self.bounds.unwrap_or((f64::NEG_INFINITY, f64::INFINITY));
        let constant = |level: f64| P::from_entries(shape, vec![level.clamp(lower, upper); shape.size()]);
        if method == Method::Paper {
            return Ok(Setup::new(problem.with_feasible(constant(1.0)), Sdcam::paper(), constant(1.0)));
        } else if self.design.is_some() {
            return Ok(Setup::new(problem, Sdcam::new(), constant(0.0)));
        }
        let seen = self.data.weights().map_or(shape.size() as f64, |weights| sum([weights], |[weight]| weight));
        let mean = sum([self.data.target()], |[sample]| sample) / seen;

        Ok(Setup::new(problem, Sdcam::new(), constant(mean)))
    }

    fn variable(&self) -> Shape {
        self.design.as_ref().map_or(self.shape, LinearMap::input_shape)
    }

    /// The problem of the fit alone.
    fn fit(&self) -> Result<Composite<ModelLoss<P>>, Error> {
        let Some(design) = &self.design else { return Ok(ModelLoss::problem(self.data.clone())) };
        let mut samples = self.data.target().to_vec();
        for (sample, _) in
            samples.iter_mut().zip(self.data.weights().unwrap_or_default()).filter(|(_, weight)| **weight == 0.0)
        {
            *sample = f64::NAN;
        }
        Ok(ModelLoss::problem(LeastSquares::masked(design.clone(), samples)?))
    }
}

impl<P: Variable> fmt::Debug for Fused<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fused").field("data", &self.data.shape()).field("bounds", &self.bounds).finish_non_exhaustive()
    }
}
