use std::cell::Cell;
use std::fmt;

use argmin::core::Error;

use super::{Corner, Objective, Smoothing};
use crate::loss::Loss;
use crate::{Memory, Shape};

/// A way to improve a point by using the problem's structure, before the stages or after them.
///
/// [`Sdcam`](crate::Sdcam) calls [`step`](Self::step) once per iteration, so the work can be observed, limited and
/// resumed. It judges every proposed point itself and keeps the best feasible one, so a poor proposal does no harm.
///
/// ```
/// use argmin::core::{Executor, State};
/// use sdcam::refine::{Context, Progress, Refinement};
/// use sdcam::{Composite, Error, Memory, Sdcam, loss::SquaredDistance};
///
/// struct Round;
///
/// impl Refinement for Round {
///     fn step(&self, _: &Context<'_>, x: &mut [f64], _: &mut Memory) -> Result<Progress, Error> {
///         x.iter_mut().for_each(|x| *x = x.round());
///         Ok(Progress::Converged)
///     }
/// }
///
/// let problem = Composite::from_loss(SquaredDistance::new(vec![3.0, -1.0])?).with_refinement(Round);
/// let result = Executor::new(problem, Sdcam::new()).configure(|state| state.param(vec![0.0; 2])).run()?;
/// assert_eq!(result.state.get_best_param(), Some(&vec![3.0, -1.0]));
/// # Ok::<(), Error>(())
/// ```
pub trait Refinement: Send + Sync {
    /// Does a bounded piece of work. At the first call `x` is the solver's point and `memory` is empty; later calls
    /// find both as they were left. Anything else that steers the work would be lost at a checkpoint. A proposal
    /// at which the loss is not finite is dropped, and `x` is then the answer so far.
    ///
    /// # Errors
    /// An error ends the run as a numerical failure, with the best point so far.
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error>;

    /// Cheaply turns `x`, a copy of the present point of a run that stops early, into a valid answer, and says whether
    /// it did. The solver judges that like any proposal, and it steers nothing. `memory` is the refinement's own if it
    /// is under way, and otherwise empty. The default does nothing.
    ///
    /// # Errors
    /// An error leaves the best point so far as the answer.
    fn finish_early(&self, context: &Context<'_>, x: &mut [f64], memory: &Memory) -> Result<bool, Error> {
        let _ = (context, x, memory);
        Ok(false)
    }

    /// Writes the multipliers of the answer `x`, and says whether it knows them: for each term in turn a subgradient
    /// `yi` of `Pi` at `Ai x`, such that `−∇f − Σ Aiᵀyi` is one of `P0` at `x`. They come in as zeros of the right
    /// lengths, and `memory` is as the last step left it.
    ///
    /// The solver trusts none of this: it measures the answer with them. Without them, the default, it has to find
    /// its own, which can take as long as the search did.
    ///
    /// # Errors
    /// As for [`step`](Self::step).
    fn multipliers(
        &self,
        context: &Context<'_>,
        x: &[f64],
        memory: &mut Memory,
        out: &mut [Vec<f64>],
    ) -> Result<bool, Error> {
        let _ = (context, x, memory, out);
        Ok(false)
    }
}

/// What a [`Refinement`]'s step achieved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Progress {
    /// There is more to do, and `x` is unchanged.
    Working,
    /// `x` is a new proposal, and there is more to do.
    Proposed,
    /// `x` is the last proposal, and met the refinement's own test of optimality, which the solver still measures.
    /// From a start, it says that `x` is close to a solution, so the solver skips the coarse smoothing.
    Converged,
    /// `x` is the last proposal, with no such claim.
    Stopped,
    /// `x` is the last proposal, because the refinement reached a limit of its own. The run has converged only if a
    /// bound or Newton steps show it.
    Exhausted,
    /// `x` is the last proposal, and the refinement has proof that no point meets the constraints.
    Infeasible,
}

/// What a [`Refinement`] may see of the problem and the run.
pub struct Context<'a> {
    pub(crate) problem: &'a Objective<'a>,
    pub(crate) best: Option<&'a [f64]>,
    pub(crate) smoothing: &'a [Smoothing],
    pub(crate) seed: u64,
    /// Whether the start is an earlier answer, or one that the caller only wants descended from.
    pub(crate) is_warm: bool,
    /// The multipliers of each term and of `P0` that came with it, as far as any did.
    pub(crate) multipliers: Vec<&'a [f64]>,
    /// The unit of each row of each block, and the problem's size, where a run has measured them.
    pub(crate) units: (&'a [Vec<f64>], f64),
    /// That of each variable, as a second derivative.
    pub(crate) columns: &'a [f64],
    /// The loss's Hessian, if the run holds it as a constant, dense matrix. Otherwise it is empty.
    pub(crate) square: &'a [f64],
    pub(crate) engine: &'a dyn Engine,
    /// With its multipliers, a search may leave here a warm start for the prox of the block of this number.
    pub(crate) warm: Cell<Option<(usize, Memory)>>,
}

/// The run's own method, for a search that has a smaller problem to solve.
pub(crate) trait Engine {
    /// From `x`. `None` unless it converges or is proven infeasible.
    fn solve(&self, problem: &Objective<'_>, x: Vec<f64>) -> Result<Option<Solved>, Error>;
}

pub(crate) struct Solved {
    /// The answer and its objective. Without one, the multipliers are the weights of a conflict.
    pub(crate) x: Option<(Vec<f64>, f64)>,
    pub(crate) multipliers: Vec<Vec<f64>>,
}

impl Context<'_> {
    /// The rows of the problem's block of this number, if all are intervals or kinks. Otherwise none.
    pub(crate) fn corners(&self, number: usize, x: &[f64]) -> Result<Vec<Corner>, Error> {
        let (Some(block), Some(units)) = (self.problem.smoothable().nth(number), self.units.0.get(number)) else {
            return Ok(Vec::new());
        };
        let mut image = vec![0.0; block.len];
        block.apply(x, &mut image)?;
        Corner::of(self.problem, block, &image, (units, self.units.1)).map(Option::unwrap_or_default)
    }

    /// The multipliers of `P0` that came with the start.
    pub(crate) fn pull(&self) -> Option<&[f64]> {
        self.multipliers.get(self.problem.terms().len()).copied()
    }

    /// The shape of the variable.
    pub fn shape(&self) -> Shape {
        self.problem.shape
    }

    /// The loss `f`. Its calls are counted.
    pub fn loss(&self) -> &dyn Loss {
        self.problem
    }

    /// The whole objective at `x`, which is infinite where a constraint is broken.
    ///
    /// # Errors
    /// Those of the problem's parts.
    pub fn objective(&self, x: &[f64]) -> Result<f64, Error> {
        self.problem.literal(x)
    }

    /// The best feasible point so far.
    pub fn best(&self) -> Option<&[f64]> {
        self.best
    }

    /// Asks whether the run should go on. Call it in any loop that may take long, and return its error: the solver then
    /// takes the step back and stops, and a resumed run repeats it. Each call of the [loss](Self::loss) asks too.
    ///
    /// # Errors
    /// Once the time limit has passed or the run was cancelled.
    pub fn check_limits(&self) -> Result<(), Error> {
        crate::deadline::Deadline::current().check()
    }

    /// The solver's seed, for random restarts.
    pub fn seed(&self) -> u64 {
        self.seed
    }
}

impl fmt::Debug for Context<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context").field("shape", &self.shape()).field("seed", &self.seed).finish_non_exhaustive()
    }
}
