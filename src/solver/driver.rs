//! What both solvers do around a step: erase the problem's types, count, keep time, stop, and tell observers.

use std::time::Instant;

use argmin::core::{ArgminError, Error, KV, Problem, State, TerminationReason, TerminationStatus};

use super::course::Outcome;
use super::limits::Keys;
use super::record::Record;
use super::report::Status;
use super::sdcam::Sdcam;
use super::state::{Halt, SolverState};
use super::{interim, survey};
use crate::deadline::Stopped;
use crate::error::{all_finite, invalid, require};
use crate::loss::Differentiable;
use crate::problem::{Assessment, Block, Counts, Descent, Objective, Parts, Rows, Smoothing, Step};
use crate::variable::sealed::Entries;
use crate::{Composite, Variable};

/// A solver, free of type parameters.
pub(super) trait Method {
    /// Prepares a record whose iterate is the start, in the domain of `P0`.
    fn begin(&self, problem: &Objective<'_>, record: &mut Record) -> Result<(), Error>;

    /// One iteration. It returns its inner step, if it had one, and whether an entry of the report has ended.
    fn step(&self, problem: &Objective<'_>, record: &mut Record) -> Result<(Option<Step>, bool), Error>;

    /// Assesses the iterate.
    fn assess(&self, problem: &Objective<'_>, record: &mut Record) -> Result<Assessment, Error>;

    /// Offers what is at hand as the answer of a run that ends early. It steers nothing.
    fn weigh_early_end(&self, _: &Objective<'_>, _: &mut Record) {}
}

impl Method for Sdcam {
    fn begin(&self, problem: &Objective<'_>, record: &mut Record) -> Result<(), Error> {
        self.check(problem.terms().len())?;
        let (course, mut run) = record.split(self, problem);
        survey::begin(&mut run).map(|()| course.structure = run.structure)
    }

    fn step(&self, problem: &Objective<'_>, record: &mut Record) -> Result<(Option<Step>, bool), Error> {
        let (course, mut run) = record.split(self, problem);
        let (outcome, step) = (course.step(&mut run)?, run.step);
        match outcome {
            Outcome::Running(has_ended) => return Ok((step, has_ended)),
            Outcome::Ended(status, message) => record.finish(status, message),
        }
        Ok((step, true))
    }

    fn assess(&self, problem: &Objective<'_>, record: &mut Record) -> Result<Assessment, Error> {
        record.split(self, problem).1.assess_iterate()
    }

    fn weigh_early_end(&self, problem: &Objective<'_>, record: &mut Record) {
        let (course, mut run) = record.split(self, problem);
        let progress = course.phase.progress(&run);
        interim::weigh_early_end(&mut run, progress);
    }
}

type Stepped<L> = Result<(SolverState<<L as Differentiable>::Variable>, Option<KV>), Error>;

pub(super) fn init<L: Differentiable>(
    method: &dyn Method,
    problem: &mut Problem<impl Parts<L>>,
    mut state: SolverState<L::Variable>,
) -> Stepped<L> {
    if state.record.shape.is_some() {
        return Ok((state, None));
    }
    let start = state.param.take().ok_or_else(|| ArgminError::NotInitialized {
        text: "the solver needs a start: call `.configure(|state| state.param(x0))` on the executor".into(),
    })?;
    state.record.shape = Some(start.extent());
    state.record.work.descent.current.x = start.into_entries();
    let wanted = problem.problem.as_ref().and_then(|problem| problem.parts().shape());
    if let Some(shape) =
        wanted.filter(|_| state.record.course.structure.is_warm).and_then(|shape| state.record.shape?.resized(shape))
    {
        (state.record.shape, state.record.course.structure.is_warm) = (Some(shape), false);
        state.record.work.descent = Descent::at(vec![0.0; shape.size()], Vec::new());
    }
    run(problem, &mut state, |problem, record| begin(method, problem, record))??;
    Ok((state, None))
}

pub(super) fn begin(method: &dyn Method, problem: &Objective<'_>, record: &mut Record) -> Result<(), Error> {
    problem.check()?;
    all_finite("the start", &record.work.descent.current.x)?;
    require!(!record.limits.target_cost.is_some_and(f64::is_nan), "the target cost is NaN");
    (record.terms, record.has_prox) = (problem.terms().len(), Some(problem.kept().is_some()));
    record.work.descent.smoothing.resize_with(problem.terms().len(), Smoothing::default);
    let fits = |(block, y): (Block<'_>, &Rows)| y.0.len() == block.len;
    if !(record.course.structure.is_warm && problem.smoothable().zip(&record.incumbent.multipliers).all(fits)) {
        record.incumbent.multipliers.clear();
    }
    record.incumbent.multipliers.truncate(problem.smoothable().count());
    record.work.descent.enter_domain(problem)?;
    method.begin(problem, record).map_err(|why| {
        let text = format!("at the start, {why}");
        if why.is::<ArgminError>() { why } else { why.context(text) }
    })
}

pub(super) fn next_iter<L: Differentiable>(
    method: &dyn Method,
    problem: &mut Problem<impl Parts<L>>,
    mut state: SolverState<L::Variable>,
) -> Stepped<L> {
    let resumed = state.clock.is_none();
    let (began, _) = *state.clock.get_or_insert((Instant::now(), state.record.elapsed));
    let (keys, halt) = run(problem, &mut state, |problem, record| {
        if resumed {
            let (blocks, descent, rows) = (problem.smoothable(), &record.work.descent, &record.work.model.metric.rows);
            // A step that failed may have left an envelope empty, to be evaluated anew.
            let fits = problem.check().is_ok()
                && problem.terms().len() == record.terms
                && *record.has_prox.get_or_insert(problem.kept().is_some()) == problem.kept().is_some()
                && (rows.is_empty() || blocks.clone().map(|block| block.len).eq(rows.iter().map(Vec::len)))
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

    let calls = [&counts.cost, &counts.gradient, &counts.prox];
    record.counts.iter_mut().zip(calls).for_each(|(total, calls)| *total += calls.get());
    record.log.entry().evaluations += counts.cost.get();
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
    (record.incumbent.interim, record.incumbent.evidence) = Default::default();
    let deadline = record.limits.deadline(began);
    let outcome = deadline.clone().during(|| method.step(problem, record));
    let mut halt = Halt { is_taken_back: outcome.is_err(), ..Halt::default() };
    record.log.entry().steps += u64::from(outcome.is_ok());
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
        // What a stop costs is left out of the counts, which are then the same however often a run was stopped.
        problem.uncounted(|problem| method.weigh_early_end(problem, record));
    }
    (keys(method, problem, record, outcome.unwrap_or_default()), halt)
}

fn limit_reached(record: &Record, iterations: u64) -> Option<TerminationReason> {
    if record.incumbent.objective().zip(record.limits.target_cost).is_some_and(|(best, target)| best <= target) {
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
fn keys(
    method: &dyn Method,
    problem: &Objective<'_>,
    record: &mut Record,
    (step, ended): (Option<Step>, bool),
) -> Option<KV> {
    let is_asked = record.limits.keys == Keys::All && !ended && step.is_some();
    let objective = is_asked.then(|| method.assess(problem, record).map_or(f64::NAN, |found| found.objective()));
    let stage = record.log.entries.last().filter(|_| record.limits.keys != Keys::None)?;
    let current = &record.work.descent.current;
    let mut keys = KV::new();
    keys.kv.reserve(12);
    keys.insert("phase", stage.phase.to_string().into());
    keys.insert("stage", (record.log.entries.len() as u64 - 1).into());
    keys.insert("stage_end", ended.into());
    let mut violation = stage.violation;
    if let Some(step) = step {
        if !ended {
            violation = record.work.descent.gaps().fold(0.0, f64::max);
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
    if let Some(objective) = objective.or((ended || step.is_none()).then_some(stage.objective)) {
        keys.insert("objective", objective.into());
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

argmin_solver!(Sdcam, Composite, "SDCAM");
