use std::fmt;
use std::sync::Arc;

use argmin::core::observers::Observe;
use argmin::core::{Error, KV, State};

use super::Prepared;
use crate::error::{all_nonnegative, invalid, require};
use crate::linalg::vector::{add_scaled, dot, largest_magnitude, scale, squared_norm};
use crate::loss::{Differentiable, Loss};
use crate::problem::{Block, Counts, Hessian, Objective};
use crate::prox::Prox;
use crate::{Composite, Report, Sdcam, SolverState, Status};

/// The weights of a grid by default, and its last as a share of its first.
const GRID: (usize, f64) = (100, 1e-3);

/// The weights between which the first is looked for, and the bisections that find it to twelve digits.
const RANGE: [f64; 2] = [1e-100, 1e100];
const BISECTIONS: usize = 50;

/// A prox is at rest within the first share of the push on it. One that only tends there, as a ridge does, needs more
/// than the last number times the weight that brings it within the second share, and counts as at rest from that weight.
const AT_REST: [f64; 2] = [1e-10, 1e-3];
const ABRUPT: f64 = 2.0;

/// The answer at rest is sought at this many times the weight that seems to give it, so many times at most.
const MARGIN: f64 = 4.0;
const TRIES: usize = 30;

type ProxAt = Arc<dyn Fn(f64) -> Result<Box<dyn Prox>, Error> + Send + Sync>;

/// A path's answers, and the course that gave them.
type Followed<P> = (Vec<PathPoint<P>>, Course<P>);

/// The answers of one problem along falling weights of one of its proxes.
///
/// ```
/// use sdcam::{Composite, SolverState, again::Path, loss::SquaredDistance, prox::L1};
///
/// let problem = Composite::from_loss(SquaredDistance::new(vec![4.0_f64, -1.0])?);
/// let points = Path::new(problem, SolverState::new().param(vec![0.0; 2]), L1::new).with_grid(3, 0.25)?.solve()?;
/// assert!((points[0].weight - 4.0).abs() < 1e-6 && points[0].answer == [0.0, 0.0]);
/// assert!((points[1].weight - 2.0).abs() < 1e-6 && (points[1].report.objective - 6.5).abs() < 1e-5);
/// # Ok::<(), sdcam::Error>(())
/// ```
pub struct Path<L: Differentiable> {
    pub(super) problem: Composite<L>,
    pub(super) course: Course<L::Variable>,
    grid: (usize, f64),
    weights: Option<Vec<f64>>,
    observers: Vec<Box<dyn Observe<SolverState<L::Variable>>>>,
}

/// What every problem on a path shares.
pub(super) struct Course<P> {
    state: SolverState<P>,
    solver: Sdcam,
    term: usize,
    prox: ProxAt,
}

/// One answer of a [`Path`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PathPoint<P> {
    /// The weight that the prox was made with.
    pub weight: f64,
    /// The answer there.
    pub answer: P,
    /// Its report, which says whether it converged.
    pub report: Report,
}

impl<L: Differentiable> Path<L> {
    /// A path of `P0`, which `prox` makes for a weight. `state` has the first start, and the limits of each solve.
    pub fn new<T: Prox + 'static>(
        problem: Composite<L>,
        state: SolverState<L::Variable>,
        prox: impl Fn(f64) -> Result<T, Error> + Send + Sync + 'static,
    ) -> Self {
        let prox: ProxAt = Arc::new(move |weight| Ok(Box::new(prox(weight)?)));
        let course = Course { state, solver: Sdcam::new(), term: 0, prox };
        Self { problem, course, grid: GRID, weights: None, observers: Vec::new() }
    }

    /// The term, counted from 1, whose prox is replaced instead of `P0`.
    #[must_use]
    pub fn with_term(mut self, term: usize) -> Self {
        self.course.term = term;
        self
    }

    /// The solver. Default: [`Sdcam::new`].
    #[must_use]
    pub fn with_solver(mut self, solver: Sdcam) -> Self {
        self.course.solver = solver;
        self
    }

    /// So many weights in geometric steps, from the least at which the prox holds its whole argument at rest, down to
    /// this share of that. Default: 100, down to 0.001.
    ///
    /// # Errors
    /// Unless there is a weight, and the share is above 0 and at most 1.
    pub fn with_grid(self, count: usize, share: f64) -> Result<Self, Error> {
        require!(count > 0, "a path needs at least one weight");
        require!(share > 0.0 && share <= 1.0, "the last weight's share must be above 0 and at most 1, not {share}");
        Ok(Self { grid: (count, share), weights: None, ..self })
    }

    /// These weights in place of a grid. They are solved from the largest down.
    ///
    /// # Errors
    /// Unless there are some, each finite and not negative.
    pub fn with_weights(self, mut weights: Vec<f64>) -> Result<Self, Error> {
        require!(!weights.is_empty(), "a path needs at least one weight");
        all_nonnegative("the weights of a path", &weights)?;
        weights.sort_by(|a, b| b.total_cmp(a));
        Ok(Self { weights: Some(weights), ..self })
    }

    /// Adds an observer, which sees the state after each weight, with the keys `weight`, `index`, `count` and `objective`.
    #[must_use]
    pub fn with_observer(mut self, observer: impl Observe<SolverState<L::Variable>> + 'static) -> Self {
        self.observers.push(Box::new(observer));
        self
    }

    /// Solves at each weight. A solve that is cancelled is the last.
    ///
    /// # Errors
    /// Those of the prox's maker and of the observers, and if a solve cannot begin or no weight brings the prox to rest.
    pub fn solve(self) -> Result<Vec<PathPoint<L::Variable>>, Error> {
        self.follow().map(|(points, _)| points)
    }

    pub(super) fn follow(mut self) -> Result<Followed<L::Variable>, Error> {
        let mut prepared = self.course.prepare(self.problem);
        let weights = match self.weights {
            Some(weights) => weights,
            None => {
                let (first, (count, share)) = (self.course.first_weight(&mut prepared)?, self.grid);
                (0..count).map(|index| first * share.powf(index as f64 / (count - 1).max(1) as f64)).collect()
            }
        };
        let mut points = Vec::new();
        for (index, weight) in weights.iter().enumerate() {
            let (point, state) = self.course.solve(&mut prepared, *weight)?;
            let mut keys = KV::new();
            keys.insert("weight", point.weight.into()).insert("objective", point.report.objective.into());
            keys.insert("index", (index as u64).into()).insert("count", (weights.len() as u64).into());
            self.observers.iter_mut().try_for_each(|observer| observer.observe_iter(state, &keys))?;
            let is_last = point.report.status == Status::Interrupted;
            points.push(point);
            if is_last {
                break;
            }
        }
        Ok((points, self.course))
    }
}

impl<P: crate::Variable> Course<P> {
    pub(super) fn prepare<L: Differentiable<Variable = P>>(&self, problem: Composite<L>) -> Prepared<L> {
        Prepared::new(problem, self.solver.clone(), self.state.clone())
    }

    pub(super) fn solve<'a, L: Differentiable<Variable = P>>(
        &self,
        prepared: &'a mut Prepared<L>,
        weight: f64,
    ) -> Result<(PathPoint<P>, &'a SolverState<P>), Error> {
        prepared.set_prox(self.term, (self.prox)(weight)?)?;
        let state = prepared.solve()?;
        let answer = state.get_best_param().ok_or_else(|| invalid("a solve of the path has no answer"))?.clone();
        Ok((PathPoint { weight, answer, report: state.report() }, state))
    }

    /// The least weight at which the answer is that of any greater one.
    fn first_weight<L: Differentiable<Variable = P>>(&self, prepared: &mut Prepared<L>) -> Result<f64, Error> {
        let start = self.state.get_param().ok_or_else(|| invalid("a path needs a state with a start"))?;
        prepared.set_prox(self.term, (self.prox)(1.0)?)?;
        let rest = |problem: &Composite<L>, x: &P, y: Option<&[f64]>| {
            let job =
                |problem: &Objective<'_>| problem.check().and_then(|()| self.resting_weight(problem, &x.entries(), y));
            problem.erased(x.extent(), &mut None, &Counts::default(), job)
        };
        let mut weight = rest(prepared.problem(), start, None)?.unwrap_or(1.0);
        for _ in 0..TRIES {
            let (point, state) = self.solve(prepared, MARGIN * weight)?;
            let (y, report) = (state.multipliers(self.term).map(<[f64]>::to_vec), point.report);
            require!(report.status == Status::Converged, "the search for a path's first weight ended as {report}");
            // Where nothing pushes, every weight gives the same answer.
            let found = rest(prepared.problem(), &point.answer, y.as_deref())?.unwrap_or(weight);
            if found * ABRUPT <= MARGIN * weight {
                return Ok(found);
            }
            weight = found;
        }
        Err(invalid("no weight brings the path's prox to rest: give the weights"))
    }

    /// The least weight at which the prox rests against the multipliers `y` at `x`, or else against the loss's slope.
    /// `None` if any does.
    fn resting_weight(&self, problem: &Objective<'_>, x: &[f64], y: Option<&[f64]>) -> Result<Option<f64>, Error> {
        let index = self.term.checked_sub(1).unwrap_or(problem.terms().len());
        let block: Block<'_> = problem.smoothable().nth(index).ok_or_else(|| invalid("the path's term is gone"))?;
        let ([mut force, mut bent], [mut v, mut push]) =
            ([(); 2].map(|()| vec![0.0; x.len()]), [(); 2].map(|()| vec![0.0; block.len]));
        problem.gradient_into(x, &mut force)?;
        scale(&mut force, -1.0);
        block.apply(&force, &mut push)?;
        y.into_iter().for_each(|y| push.copy_from_slice(y));
        // A nonconvex prox's threshold depends on the step, which is that of the loss along the push.
        Hessian::default().product(problem, x, &force, &mut bent)?;
        let step = Some(squared_norm(&force) / dot(&force, &bent))
            .filter(|step| step.is_normal() && *step > 0.0)
            .unwrap_or(1.0);
        block.apply(x, &mut v)?;
        let size = largest_magnitude(&v) * f64::EPSILON / AT_REST[0] + step * largest_magnitude(&push);
        add_scaled(&mut v, step, &push);
        let nearest = |weight: f64| {
            let mut out = vec![0.0; v.len()];
            (self.prox)(weight)?.prox(&v, step, &mut out).map(|_| out)
        };
        let (rest, mut found) = (nearest(RANGE[1])?, [0.0; 2]);
        for (found, share) in found.iter_mut().zip(AT_REST) {
            let [mut low, mut high] = RANGE;
            for _ in 0..BISECTIONS {
                let (middle, mut miss) = ((low * high).sqrt(), nearest((low * high).sqrt())?);
                add_scaled(&mut miss, -1.0, &rest);
                *if largest_magnitude(&miss) <= share * size { &mut high } else { &mut low } = middle;
            }
            *found = high;
        }
        let weight = if found[0] <= ABRUPT * found[1] { found[0] * (1.0 + MARGIN * AT_REST[0]) } else { found[1] };
        Ok(Some(weight).filter(|weight| *weight > MARGIN * RANGE[0]))
    }
}

impl<L: Differentiable> fmt::Debug for Path<L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Path").field("problem", &self.problem).field("term", &self.course.term).finish_non_exhaustive()
    }
}
