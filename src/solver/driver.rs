//! What both solvers do around a step: erase the problem's types, count, keep time, stop, and tell observers.

use std::time::Instant;

use argmin::core::{ArgminError, Error, KV, Problem, State, TerminationReason, TerminationStatus};

use super::descent::Step;
use super::record::Record;
use super::state::Halt;
use super::{Keys, SolverState, Status};
use crate::Variable;
use crate::deadline::Stopped;
use crate::error::{all_finite, invalid, require};
use crate::loss::Differentiable;
use crate::problem::{Assessment, Counts, Objective, Parts, Smoothing};
use crate::variable::sealed::Entries;

/// A solver, free of type parameters.
pub(super) trait Method {
    /// Prepares a record whose iterate is the start, in the domain of `P0`.
    fn begin(&self, problem: &Objective<'_>, record: &mut Record) -> Result<(), Error>;

    /// One iteration. It returns its inner step, if it was one.
    fn step(&self, problem: &Objective<'_>, record: &mut Record) -> Result<Option<Step>, Error>;

    /// Assesses the iterate.
    fn assess(&self, problem: &Objective<'_>, record: &Record) -> Result<Assessment, Error>;

    /// Offers what is at hand as the answer of a run that ends early. It steers nothing.
    fn weigh_early_end(&self, _: &Objective<'_>, _: &mut Record) {}
}

type Outcome<L> = Result<(SolverState<<L as Differentiable>::Variable>, Option<KV>), Error>;

pub(super) fn init<L: Differentiable>(
    method: &dyn Method,
    problem: &mut Problem<impl Parts<L>>,
    mut state: SolverState<L::Variable>,
) -> Outcome<L> {
    if state.record.shape.is_some() {
        return Ok((state, None));
    }
    let start = state.param.take().ok_or_else(|| ArgminError::NotInitialized {
        text: "the solver needs a start: call `.configure(|state| state.param(x0))` on the executor".into(),
    })?;
    state.record.shape = Some(start.extent());
    state.record.descent.current.x = start.into_entries();
    run(problem, &mut state, |problem, record| begin(method, problem, record))??;
    Ok((state, None))
}

fn begin(method: &dyn Method, problem: &Objective<'_>, record: &mut Record) -> Result<(), Error> {
    problem.check()?;
    all_finite("the start", &record.descent.current.x)?;
    require!(!record.limits.target_cost.is_some_and(f64::is_nan), "the target cost is NaN");
    record.terms = problem.terms().len();
    record.descent.smoothing.resize_with(problem.terms().len(), Smoothing::default);
    record.descent.enter_domain(problem)?;
    method.begin(problem, record).map_err(|why| match why.is::<ArgminError>() {
        true => why,
        false => {
            let text = format!("at the start, {why}");
            why.context(text)
        }
    })
}

pub(super) fn next_iter<L: Differentiable>(
    method: &dyn Method,
    problem: &mut Problem<impl Parts<L>>,
    mut state: SolverState<L::Variable>,
) -> Outcome<L> {
    let resumed = state.clock.is_none();
    let (began, _) = *state.clock.get_or_insert((Instant::now(), state.record.elapsed));
    let (keys, halt) = run(problem, &mut state, |problem, record| {
        if resumed {
            let (blocks, descent) = (problem.smoothable(), &record.descent);
            // A step that failed may have left an envelope empty, to be evaluated anew.
            let fits = problem.check().is_ok()
                && problem.terms().len() == record.terms
                && blocks.clone().count() >= descent.smoothing.len()
                && blocks
                    .zip(&descent.current.envelopes)
                    .all(|(block, saved)| [0, block.len].contains(&saved.nearest.len()));
            require!(fits, "the checkpoint is of a problem with other shapes or terms");
        }
        Ok::<_, Error>(iterate(method, problem, record, began))
    })??;
    Ok((state.halted(halt), keys))
}

/// Runs `job` on the erased problem, and then brings the counts, the time and argmin's view up to date.
fn run<L: Differentiable, R>(
    problem: &mut Problem<impl Parts<L>>,
    state: &mut SolverState<L::Variable>,
    job: impl FnOnce(&Objective<'_>, &mut Record) -> R,
) -> Result<R, Error> {
    let (began, earlier) = *state.clock.get_or_insert((Instant::now(), state.record.elapsed));
    let parts = problem.problem.as_ref().ok_or_else(|| invalid("the problem was taken out of the executor"))?.parts();
    let shape = state.record.shape.ok_or_else(|| invalid("the solver was not initialised"))?;
    let (counts, record) = (Counts::default(), state.record.as_mut());
    let result = parts.erased(shape, &mut state.spare, &counts, |problem| job(problem, record));

    record.cost_count += counts.cost.get();
    record.gradient_count += counts.gradient.get();
    record.prox_count += counts.prox.get();
    record.stage().evaluations += counts.cost.get();
    record.elapsed = earlier + began.elapsed();
    state.param.take();
    state.best_param.take();
    state.publish();
    for (name, count) in state.named_counts() {
        problem.counts.insert(name, count);
    }
    Ok(result)
}

/// One iteration. A failure ends the run but is no `Err`, with which argmin would drop the state.
fn iterate(method: &dyn Method, problem: &Objective<'_>, record: &mut Record, began: Instant) -> (Option<KV>, Halt) {
    record.interim = None;
    let deadline = record.limits.deadline(began);
    let outcome = deadline.clone().during(|| method.step(problem, record));
    let mut halt = Halt { is_taken_back: outcome.is_err(), ..Halt::default() };
    record.stage().steps += u64::from(outcome.is_ok());
    halt.failure = outcome.as_ref().err().filter(|why| !why.is::<Stopped>()).map(|why| format!("{why:#}"));
    let stopped = outcome.as_ref().err().and_then(|why| why.downcast_ref().copied()).or(deadline.reached());
    halt.reason = match (&halt.failure, stopped) {
        _ if record.status != Status::Running => None,
        (Some(cause), _) => Some(TerminationReason::SolverExit(format!("{}: {cause}", Status::NumericalFailure))),
        (None, Some(Stopped::Cancelled)) => Some(TerminationReason::Interrupt),
        (None, Some(Stopped::OutOfTime)) => Some(TerminationReason::Timeout),
        (None, None) => limit_reached(record, record.iteration + 1),
    };
    if halt.reason.is_some() {
        method.weigh_early_end(problem, record);
    }
    (keys(method, problem, record, outcome.ok().flatten()), halt)
}

fn limit_reached(record: &Record, iterations: u64) -> Option<TerminationReason> {
    let best = record.best_feasible().map(|best| best.assessment.objective());
    if best.zip(record.limits.target_cost).is_some_and(|(best, target)| best <= target) {
        return Some(TerminationReason::TargetCostReached);
    }
    record.limits.max_iters.is_some_and(|limit| iterations >= limit).then_some(TerminationReason::MaxItersReached)
}

/// argmin's own test would take an infeasible point's objective for reaching the target.
pub(super) fn terminate<P: Variable>(state: &SolverState<P>) -> TerminationStatus {
    limit_reached(&state.record, state.get_iter())
        .map_or(TerminationStatus::NotTerminated, TerminationStatus::Terminated)
}

/// The keys that `docs/observers.md` lists.
fn keys(method: &dyn Method, problem: &Objective<'_>, record: &Record, step: Option<Step>) -> Option<KV> {
    let stage = record.stages.last().filter(|_| record.limits.keys != Keys::None)?;
    let current = &record.descent.current;
    let ended = record.status != Status::Running || !record.position.open;
    let mut keys = KV::new();
    keys.kv.reserve(12);
    keys.insert("phase", stage.phase.to_string().into());
    keys.insert("stage", (record.stages.len() as u64 - 1).into());
    keys.insert("stage_end", ended.into());
    let mut violation = stage.violation;
    if let Some(step) = step {
        if !ended {
            violation = record.descent.gaps().fold(0.0, f64::max);
        }
        if let Some(level) = stage.smoothing.iter().copied().reduce(f64::max) {
            keys.insert("lambda", level.into());
        }
        keys.insert("smoothed_cost", current.cost.into());
        keys.insert("residual", step.residual.into());
        keys.insert("step_size", (1.0 / step.curvature).into());
        keys.insert("backtracks", step.backtracks.into());
    }
    keys.insert("violation", violation.into());
    if ended || step.is_none() {
        keys.insert("objective", stage.objective.into());
    } else if record.limits.keys == Keys::All {
        keys.insert("objective", method.assess(problem, record).map_or(f64::NAN, |found| found.objective()).into());
    }
    Some(keys)
}

/// Implements argmin's `Solver` for a [`Method`].
macro_rules! argmin_solver {
    ($solver:ty, $problem:ident, $name:literal) => {
        impl<L: $crate::loss::Differentiable> argmin::core::Solver<$problem<L>, $crate::SolverState<L::Variable>>
            for $solver
        {
            fn name(&self) -> &str {
                $name
            }

            fn init(
                &mut self,
                problem: &mut argmin::core::Problem<$problem<L>>,
                state: $crate::SolverState<L::Variable>,
            ) -> Result<($crate::SolverState<L::Variable>, Option<argmin::core::KV>), Error> {
                $crate::solver::driver::init::<L>(self, problem, state)
            }

            fn next_iter(
                &mut self,
                problem: &mut argmin::core::Problem<$problem<L>>,
                state: $crate::SolverState<L::Variable>,
            ) -> Result<($crate::SolverState<L::Variable>, Option<argmin::core::KV>), Error> {
                $crate::solver::driver::next_iter::<L>(self, problem, state)
            }

            fn terminate_internal(
                &mut self,
                state: &$crate::SolverState<L::Variable>,
            ) -> argmin::core::TerminationStatus {
                $crate::solver::driver::terminate(state)
            }
        }
    };
}
pub(super) use argmin_solver;
