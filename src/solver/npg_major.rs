use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::driver::{Method, argmin_solver};
use super::line_search::LineSearch;
use super::record::Record;
use super::report::{Phase, StageEnd, Status};
use super::stopping::{StoppingRule, Tolerance};
use crate::DcProblem;
use crate::error::nonnegative;
use crate::problem::{Assessment, Objective, Standard, Step};

/// The steps without a new lowest cost after which the cost counts as flat.
const IDLE_STEPS: u64 = 1000;

/// A step that promises no more than this many roundings of the cost is at its rounding level.
const ROUNDINGS: f64 = 1e3;

/// A run of `k` steps that rounding ends may have left `k` roundings of the cost. It has converged if that is this little.
const LEFT_OVER: f64 = 1e-4;

/// The nonmonotone proximal gradient method with majorisation (the paper's Algorithm 2), for a [`DcProblem`]
/// `h + P − g`. With `g = 0` it is plain NPG.
///
/// Each step is `u = prox(x − (∇h(x) − ζ)/L; 1/L)` of `P`, with `ζ ∈ ∂g(x)` and `L` from the [`LineSearch`]. A run that
/// meets its tolerance returns its last iterate, and any other the lowest so far. The only limit on steps is the
/// state's `max_iters`, so set one if the objective may be unbounded below.
///
/// Reference: Liu, Pong and Takeda, "A successive difference-of-convex approximation method for a class of nonconvex
/// nonsmooth optimization problems", appendix.
///
/// ```
/// use argmin::core::{Executor, State};
/// use sdcam::{DcProblem, NpgMajor, loss::SquaredDistance, prox::L1};
///
/// let problem = DcProblem::from_loss(SquaredDistance::new(vec![3.0, 0.5])?).with_prox(L1::new(1.0)?);
/// let result = Executor::new(problem, NpgMajor::new()).configure(|state| state.param(vec![0.0; 2])).run()?;
/// assert_eq!(result.state.get_best_param(), Some(&vec![2.0, 0.0]));
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct NpgMajor {
    line_search: LineSearch,
    stopping_rule: StoppingRule,
    tolerance: f64,
}

impl Default for NpgMajor {
    fn default() -> Self {
        Self { line_search: LineSearch::new(), stopping_rule: StoppingRule::Condition, tolerance: 1e-8 }
    }
}

impl NpgMajor {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The parameters of a step. Default: the paper's.
    #[must_use]
    pub fn with_line_search(self, line_search: LineSearch) -> Self {
        Self { line_search, ..self }
    }

    /// When to stop. Default: [`StoppingRule::Condition`].
    #[must_use]
    pub fn with_stopping_rule(self, stopping_rule: StoppingRule) -> Self {
        Self { stopping_rule, ..self }
    }

    /// The stopping rule's `ε`, in the problem's units. Default: 1e-8.
    ///
    /// The cost may stop falling first. The run has then converged if its residual is at most `√ε`, or if the cost is at
    /// its rounding level and, in `f32`, got there within about 800 steps. Otherwise it is [`Status::Stalled`]: rescale
    /// the problem, or raise `L_max` if the curvature exceeds it.
    ///
    /// # Errors
    /// Unless it is finite and not negative.
    pub fn with_tolerance(self, tolerance: f64) -> Result<Self, Error> {
        Ok(Self { tolerance: nonnegative("the tolerance", tolerance)?, ..self })
    }

    /// Whether a run whose cost has stopped falling counts as converged. Rounding ends a run when one step gains too
    /// little to show, so the slower the run was, the more it may have left.
    fn is_nearly_done(&self, problem: &Objective<'_>, record: &Record, step: &Step) -> bool {
        let at_rounding = 0.5 * step.residual * step.length <= ROUNDINGS * record.work.descent.noise(problem);
        self.stopping_rule == StoppingRule::Practical
            || step.residual <= self.tolerance.sqrt()
            || (at_rounding && problem.precision * record.iteration as f64 <= LEFT_OVER)
    }
}

impl Method for NpgMajor {
    fn begin(&self, problem: &Objective<'_>, record: &mut Record) -> Result<(), Error> {
        nonnegative("the tolerance", self.tolerance)?;
        self.line_search.check()?;
        record.work.descent.evaluate(problem, false)?;
        record.work.descent.begin(problem, self.line_search.first())?;
        let assessment = self.assess(problem, record)?;
        record.log.open(Phase::Stage, &[]);
        record.log.note(&assessment, None);
        record.incumbent.keep(&record.work.descent.current.x, assessment, record.iteration);
        Ok(())
    }

    fn step(&self, problem: &Objective<'_>, record: &mut Record) -> Result<(Option<Step>, bool), Error> {
        let descent = &mut record.work.descent;
        if descent.current.direction.is_empty() {
            // Format 1 saved a failed run without its gradient.
            descent.enter_domain(problem)?;
            descent.evaluate(problem, false)?;
            descent.begin(problem, self.line_search.first()).inspect_err(|_| descent.release())?;
        }
        // A step that fails leaves the warm start of the prox as it was.
        descent.save_memories();
        let step = descent.npg_step(problem, &self.line_search, 0.0).inspect_err(|_| descent.restore_memories())?;
        record.log.entry().residual = Some(step.residual);
        let mut end = self.stopping_rule.test(&mut record.work.descent, &step, Tolerance::absolute(self.tolerance));
        let assessment = self.assess(problem, record)?;
        // Within rounding of a solution, steps go on being accepted without lowering anything.
        let idle = record.incumbent.best.as_ref().map_or(0, |best| record.iteration - best.iteration);
        end = end.or((idle > IDLE_STEPS && idle > self.line_search.memory as u64).then_some(StageEnd::Flat));
        record.log.note(&assessment, end);
        if end.is_some() {
            record.work.descent.check_gradient()?;
        }
        if end == Some(StageEnd::Tolerance)
            || record.incumbent.best.as_ref().is_none_or(|best| assessment.merit < best.assessment.merit)
        {
            record.incumbent.keep(&record.work.descent.current.x, assessment, record.iteration);
        }
        match end {
            Some(StageEnd::Flat) if !self.is_nearly_done(problem, record, &step) => {
                let message = format!("the cost has stopped falling, at a residual of {:.1e}", step.residual);
                record.finish(Status::Stalled, Some(message));
            }
            Some(_) => record.finish(Status::Converged, None),
            None => {}
        }
        Ok((Some(step), end.is_some()))
    }

    fn assess(&self, problem: &Objective<'_>, record: &mut Record) -> Result<Assessment, Error> {
        let standard = Standard { norms: &[], allowance: 0.0, rows: None, literal: true };
        Assessment::new(problem, &record.work.descent.current, &[], standard)
    }
}

argmin_solver!(NpgMajor, DcProblem, "NPG_major");
