//! What both solvers do around a step: erase the problem's types, count, keep time, stop, and tell observers.

use std::time::Instant;

use argmin::core::{ArgminError, Error, KV, Problem, State, TerminationReason, TerminationStatus};

use super::descent::Step;
use super::record::{Answer, Record};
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

    /// Whether the answer is the best feasible point, as opposed to the last iterate.
    fn keeps_best(&self) -> bool;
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
    let (keys, stop) = run(problem, &mut state, |problem, record| {
        if resumed {
            let (terms, descent) = (problem.terms(), &record.descent);
            let fits = problem.check().is_ok()
                && terms.len() == descent.smoothing.len()
                && terms.iter().zip(&descent.current.envelopes).all(|(term, saved)| term.len == saved.nearest.len());
            require!(fits, "the checkpoint is of a problem with other shapes or terms");
        }
        Ok::<_, Error>(iterate(method, problem, record, began))
    })??;
    Ok((stop.into_iter().fold(state, State::terminate_with), keys))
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
fn iterate(
    method: &dyn Method,
    problem: &Objective<'_>,
    record: &mut Record,
    began: Instant,
) -> (Option<KV>, Option<TerminationReason>) {
    record.interim = None;
    let deadline = record.limits.deadline(began);
    let step = deadline.clone().during(|| method.step(problem, record)).unwrap_or_else(|why| {
        if !why.is::<Stopped>() {
            weigh_iterate(method, problem, record);
            record.finish(Status::NumericalFailure, Some(format!("{why:#}")));
        }
        None
    });
    let stage = record.stage();
    stage.steps += 1;
    stage.residual = step.map(|step| step.residual).or(stage.residual);

    let stop = match deadline.reached() {
        _ if record.status != Status::Running => None,
        Some(Stopped::Cancelled) => Some(TerminationReason::Interrupt),
        Some(Stopped::OutOfTime) => Some(TerminationReason::Timeout),
        None => limit_reached(record, record.iteration + 1),
    };
    if stop.is_some() {
        weigh_iterate(method, problem, record);
    }
    (keys(method, problem, record, step), stop)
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

/// Offers the iterate as the answer of a run that ends early.
fn weigh_iterate(method: &dyn Method, problem: &Objective<'_>, record: &mut Record) {
    if !record.position.is_descending() || !record.descent.current.cost.is_finite() {
        return;
    }
    // A part that fails here leaves the last point that could be assessed as the answer.
    let Some(assessment) = method.assess(problem, record).ok().filter(|found| found.objective().is_finite()) else {
        return;
    };
    record.note(&assessment, None);
    if !method.keeps_best() || record.is_improved_by(&assessment) {
        record.interim = Some(Answer { x: record.descent.current.x.clone(), assessment, iteration: record.iteration });
    }
}

/// The keys that `docs/observers.md` lists.
fn keys(method: &dyn Method, problem: &Objective<'_>, record: &Record, step: Option<Step>) -> Option<KV> {
    let stage = record.stages.last().filter(|_| record.limits.keys != Keys::None)?;
    let current = &record.descent.current;
    let ended = record.status != Status::Running || !record.position.is_open();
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
