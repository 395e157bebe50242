use std::collections::HashMap;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use argmin::core::{Problem, State, TerminationReason, TerminationStatus};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::formats;
use super::limits::{Keys, Limits};
use super::record::Record;
use super::report::{Report, Status};
use crate::Variable;
use crate::deadline::Cancellation;
use crate::problem::{Rows, Smoothing};
use crate::variable::narrow;
use crate::verify::Refutation;

/// Why the last iteration ended the run before the solver had finished. It is not saved, so that the run can go on.
#[derive(Clone, Debug, Default)]
pub(super) struct Halt {
    pub(super) reason: Option<TerminationReason>,
    pub(super) failure: Option<String>,
    /// The step was taken back, and does not count.
    pub(super) is_taken_back: bool,
}

/// The argmin [`State`] of both solvers: the start and the limits going in, the answer and the [`Report`] coming out.
///
/// `get_best_param` is the answer and `get_best_cost` its true objective. `get_param` is the iterate and `get_cost`
/// its smoothed cost, which rises from stage to stage. Neither point is copied until it is asked for.
///
/// The state of a run that stopped on a limit or a failure goes on in a new executor, once it is given a new limit.
///
/// ```
/// use argmin::core::Executor;
/// use sdcam::{Composite, Sdcam, Status, loss::SquaredDistance};
///
/// let problem = Composite::from_loss(SquaredDistance::new(vec![1.0, 2.0])?);
/// let result = Executor::new(problem, Sdcam::new()).configure(|state| state.param(vec![0.0; 2]).max_iters(50)).run()?;
/// assert_eq!(result.state.report().status, Status::Converged);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SolverState<P> {
    pub(super) record: Box<Record>,
    /// The start before the run, and then a copy of the iterate, if anyone asked since the last step.
    pub(super) param: OnceLock<P>,
    pub(super) best_param: OnceLock<P>,
    /// The argument of a plain argmin loss, kept between steps.
    pub(super) spare: Option<P>,
    /// When this run began, and the time that earlier ones took.
    pub(super) clock: Option<(Instant, Duration)>,
    termination: TerminationStatus,
    halt: Halt,
    counts: HashMap<String, u64>,
    resumed_from: Option<u64>,
}

impl<P: Variable> SolverState<P> {
    /// A state with no start and no limits.
    pub fn new() -> Self {
        Self::holding(Box::default(), None)
    }

    fn holding(record: Box<Record>, resumed_from: Option<u64>) -> Self {
        let mut state = Self {
            record,
            param: OnceLock::new(),
            best_param: OnceLock::new(),
            spare: None,
            clock: None,
            termination: TerminationStatus::NotTerminated,
            halt: Halt::default(),
            counts: HashMap::new(),
            resumed_from,
        };
        state.publish();
        state
    }

    fn forget_run(&mut self) {
        if self.record.shape.is_some() {
            *self = Self::holding(Box::new(Record { limits: self.record.limits.clone(), ..Record::default() }), None);
        }
    }

    pub(super) fn halted(self, halt: Halt) -> Self {
        halt.reason.clone().into_iter().fold(Self { halt, ..self }, State::terminate_with)
    }

    /// Changes the limits. A run that stopped on the old ones can then go on, in a new executor.
    fn limited(mut self, change: impl FnOnce(&mut Limits)) -> Self {
        change(&mut self.record.limits);
        if self.record.status == Status::Running {
            (self.termination, self.clock, self.halt) = (TerminationStatus::NotTerminated, None, Halt::default());
        }
        self
    }

    /// The start. One outside the domain of `P0` is first moved into it. A state that has run begins afresh, and keeps
    /// only its limits.
    #[must_use]
    pub fn param(mut self, start: P) -> Self {
        self.forget_run();
        Self { param: OnceLock::from(start), ..self }
    }

    /// Starts from the answer of an earlier run, with all of that run that still applies: its multipliers, the warm starts
    /// of its proxes, and the entries, the order and the factorisation of matrices that have not changed.
    ///
    /// The run descends from there, with no graduation. It falls back on a cold run's method where that does not pay, so
    /// the problem may have changed in any way. If its variable has another size, it starts from zero.
    #[must_use]
    pub fn warm_start(mut self, earlier: &Self) -> Self {
        self.forget_run();
        let (ours, theirs) = (&mut *self.record, &*earlier.record);
        let hand_on =
            |smoothing: &Smoothing| Smoothing { memory: smoothing.memory.handed_on(), ..Smoothing::default() };
        ours.work.descent.memory = theirs.work.descent.memory.handed_on();
        ours.work.descent.smoothing = theirs.work.descent.smoothing.iter().take(theirs.terms).map(hand_on).collect();
        ours.work.inherit(theirs.work.take_spare());
        ours.incumbent.multipliers = earlier.all_multipliers().to_vec();
        (ours.incumbent.patience, ours.course.structure.is_warm) = (theirs.incumbent.patience, true);
        let solved = theirs.incumbent.answer().filter(|_| theirs.status == Status::Converged);
        ours.course.history.expected = solved.map(|answer| answer.assessment.objective());
        match earlier.get_best_param().or(earlier.get_param()) {
            Some(start) => self.param(start.clone()),
            None => self,
        }
    }

    /// Stops once this many iterations are done, counting those before a resume.
    #[must_use]
    pub fn max_iters(self, iterations: u64) -> Self {
        self.limited(|limits| limits.max_iters = Some(iterations))
    }

    /// Stops this long after the run began or was resumed. A long step is cut short and taken back. Unlike argmin's
    /// `Executor::timeout`, this stop weighs the last iterate as an answer and lets a checkpoint be saved.
    #[must_use]
    pub fn time_limit(self, limit: Duration) -> Self {
        self.limited(|limits| limits.time = Some(limit))
    }

    /// Stops once a feasible point with this objective or less is known.
    #[must_use]
    pub fn target_cost(self, cost: f64) -> Self {
        self.limited(|limits| limits.target_cost = Some(cost))
    }

    /// Stops when `handle` is cancelled.
    #[must_use]
    pub fn cancellation(self, handle: Cancellation) -> Self {
        self.limited(|limits| limits.cancellation = Some(handle))
    }

    /// Which keys observers get. Default: [`Keys::Cheap`].
    #[must_use]
    pub fn keys(mut self, keys: Keys) -> Self {
        self.record.limits.keys = keys;
        self
    }

    /// Why the run ended, how good the answer is, and what each part did. Before the run the objective is infinite.
    pub fn report(&self) -> Report {
        let record = &self.record;
        let assessment = record.incumbent.answer().map(|answer| &answer.assessment);
        let status = match (record.status, self.get_termination_reason()) {
            _ if self.halt.failure.is_some() => Status::NumericalFailure,
            (Status::Running, Some(TerminationReason::MaxItersReached)) => Status::IterationLimit,
            (Status::Running, Some(TerminationReason::Timeout)) => Status::TimeLimit,
            (Status::Running, Some(TerminationReason::TargetCostReached)) => Status::TargetReached,
            (Status::Running, Some(_)) => Status::Interrupted,
            (status, _) => status,
        };
        Report {
            status,
            message: self.halt.failure.clone().or_else(|| record.message.clone()),
            notes: record.log.notes.clone(),
            plan: record.course.summary.clone(),
            stationarity: record.incumbent.evidence.stationarity,
            lower_bound: record.incumbent.evidence.lower_bound,
            objective: assessment.map_or(f64::INFINITY, |assessment| assessment.objective()),
            violation: assessment.map_or(f64::INFINITY, |assessment| assessment.violation()),
            violations: assessment.map_or_else(Vec::new, |assessment| assessment.violations().collect()),
            residual: record.log.entries.iter().rev().find_map(|stage| stage.residual),
            iterations: record.iteration,
            resumed_from: self.resumed_from,
            seconds: record.elapsed.as_secs_f64(),
            stages: record.log.entries.clone(),
        }
    }

    /// The multipliers `y` of a term, counted from 1: a subgradient of `Pi` at `Ai x`, with `∇f + y0 + Σ Aiᵀyi = 0` at a
    /// solution. For a convex problem they solve the dual. Number 0 gives `y0`, those of `P0`.
    ///
    /// They are those with which the answer was measured, where the report has a
    /// [`stationarity`](Report::stationarity), and otherwise the estimate of the last round or stage. `None` if there is no
    /// such term, or no estimate for it.
    pub fn multipliers(&self, term: usize) -> Option<&[f64]> {
        self.of_term(self.all_multipliers(), term)
    }

    fn all_multipliers(&self) -> &[Rows] {
        let incumbent = &self.record.incumbent;
        if incumbent.evidence.multipliers.is_empty() { &incumbent.multipliers } else { &incumbent.evidence.multipliers }
    }

    /// For convex constraints that were proven [infeasible](Status::Infeasible), the weight `yi` of each row of a term in
    /// their conflict. Terms count from 1, and number 0 is `P0`.
    ///
    /// A row of weight zero plays no part. One above zero would need a higher limit, and one below a lower. The largest
    /// weight is ±1. They are a proof: `y0 + Σ Aiᵀyi = 0`, while `Σ yi·zi < 0` for all `zi` in the constraints' sets.
    pub fn conflict(&self, term: usize) -> Option<&[f64]> {
        let Some(Refutation::Conflict(weights)) = &self.record.incumbent.refutation else { return None };
        self.of_term(weights, term)
    }

    /// For a problem that was found [unbounded](Status::Unbounded), the direction from the answer along which its
    /// objective falls. The largest entry is ±1.
    pub fn ray(&self) -> Option<&[f64]> {
        let Some(Refutation::Ray(ray)) = &self.record.incumbent.refutation else { return None };
        Some(&ray.0)
    }

    /// The rows of a term, from a list that ends with those of `P0`.
    fn of_term<'a>(&self, blocks: &'a [Rows], term: usize) -> Option<&'a [f64]> {
        let terms = self.record.terms;
        blocks.get(term.checked_sub(1).unwrap_or(terms)).filter(|_| term <= terms).map(|rows| rows.0.as_slice())
    }

    /// The answer, without a copy.
    pub fn into_best_param(self) -> Option<P> {
        let Record { shape, incumbent, .. } = *self.record;
        Some(P::from_entries(shape?, incumbent.interim.or(incumbent.best)?.x))
    }

    pub(crate) fn limits(&self) -> &Limits {
        &self.record.limits
    }

    pub(crate) fn with_limits(self, limits: Limits) -> Self {
        self.limited(|own| *own = limits)
    }

    /// Whether a later solve does well to start from this one's answer.
    pub(crate) fn is_worth_following(&self) -> bool {
        self.record.incumbent.feasible().is_some()
            && self.record.incumbent.refutation.is_none()
            && self.halt.failure.is_none()
    }

    pub(crate) fn set_limits(&mut self, limits: Limits) {
        self.record.limits = limits;
    }

    /// argmin's names for the counts, with their values.
    pub(super) fn named_counts(&self) -> [(&'static str, u64); 3] {
        let [cost, gradient, prox] = self.record.counts;
        [("cost_count", cost), ("gradient_count", gradient), ("prox_count", prox)]
    }

    /// Brings argmin's view of the state up to date with the record.
    pub(super) fn publish(&mut self) {
        for (name, count) in self.named_counts() {
            match self.counts.get_mut(name) {
                Some(slot) => *slot = count,
                None => drop(self.counts.insert(name.to_owned(), count)),
            }
        }
        let Record { status, message, .. } = self.record.as_ref();
        self.termination = TerminationStatus::Terminated(match (status, message) {
            (Status::Running, _) => return,
            (Status::Converged, _) => TerminationReason::SolverConverged,
            (_, Some(message)) => TerminationReason::SolverExit(format!("{status}: {message}")),
            (_, None) => TerminationReason::SolverExit(status.to_string()),
        });
    }
}

impl<P: Variable> Default for SolverState<P> {
    fn default() -> Self {
        Self::new()
    }
}

impl<P: Variable> State for SolverState<P> {
    type Param = P;
    type Float = P::Float;

    fn new() -> Self {
        Self::default()
    }

    /// The solvers choose the best point themselves: the lowest smoothed cost is an early, infeasible iterate.
    fn update(&mut self) {}

    fn get_param(&self) -> Option<&P> {
        let Some(shape) = self.record.shape else { return self.param.get() };
        Some(self.param.get_or_init(|| P::from_entries(shape, self.record.iterate().to_vec())))
    }

    fn get_best_param(&self) -> Option<&P> {
        let (shape, answer) = (self.record.shape?, self.record.incumbent.answer()?);
        Some(self.best_param.get_or_init(|| P::from_entries(shape, answer.x.clone())))
    }

    fn get_max_iters(&self) -> u64 {
        self.record.limits.max_iters.unwrap_or(u64::MAX)
    }

    fn increment_iter(&mut self) {
        self.record.iteration += u64::from(!std::mem::take(&mut self.halt.is_taken_back));
    }

    fn get_iter(&self) -> u64 {
        self.record.iteration
    }

    fn get_cost(&self) -> P::Float {
        narrow(self.record.shape.map_or(f64::INFINITY, |_| self.record.work.descent.current.cost))
    }

    fn get_best_cost(&self) -> P::Float {
        narrow(self.record.incumbent.answer().map_or(f64::INFINITY, |answer| answer.assessment.objective()))
    }

    fn get_target_cost(&self) -> P::Float {
        narrow(self.record.limits.target_cost.unwrap_or(f64::NEG_INFINITY))
    }

    /// The state keeps the counts itself, because the problem's restart at a resume.
    fn func_counts<O>(&mut self, _: &Problem<O>) {}

    fn get_func_counts(&self) -> &HashMap<String, u64> {
        &self.counts
    }

    /// The state keeps the time itself, because the executor's restarts at a resume.
    fn time(&mut self, _: Option<Duration>) -> &mut Self {
        self
    }

    fn get_time(&self) -> Option<Duration> {
        Some(self.record.elapsed)
    }

    fn get_last_best_iter(&self) -> u64 {
        self.record.incumbent.answer().map_or(0, |answer| answer.iteration)
    }

    fn is_best(&self) -> bool {
        self.get_last_best_iter() == self.get_iter()
    }

    fn terminate_with(mut self, reason: TerminationReason) -> Self {
        if !self.terminated() {
            self.termination = TerminationStatus::Terminated(reason);
        }
        self
    }

    fn get_termination_status(&self) -> &TerminationStatus {
        &self.termination
    }

    fn get_termination_reason(&self) -> Option<&TerminationReason> {
        match &self.termination {
            TerminationStatus::Terminated(reason) => Some(reason),
            TerminationStatus::NotTerminated => None,
        }
    }
}

/// A state that has begun its run. The start given to one that has not is not saved.
impl<P> Serialize for SolverState<P> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        formats::write(&self.record, serializer)
    }
}

impl<'de, P: Variable> Deserialize<'de> for SolverState<P> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let record = Box::new(formats::read(deserializer)?);
        let size = record.shape.map_or(0, |shape| shape.size());
        let mut points = record.incumbent.best.iter().chain(&record.incumbent.interim).map(|answer| &answer.x);
        let iterate = if record.status == Status::Running { &record.work.descent.current.x } else { record.iterate() };
        if points.any(|x| x.len() != size) || iterate.len() != size {
            return Err(serde::de::Error::custom("a point does not have the state's shape"));
        }
        let iteration = record.iteration;
        Ok(Self::holding(record, Some(iteration)))
    }
}
