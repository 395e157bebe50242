use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use argmin::core::Error;

use crate::deadline::{Cancellation, Deadline, Stopped};
use crate::{SolverState, Variable};

/// Limits on all of a model's work: the estimates that choose its weights, and then the solve.
///
/// An estimate that runs into them returns its value so far, and [`has_cut_short`](Self::has_cut_short) then says so. The
/// default has no limits. Clones share the clock and that flag.
///
/// ```
/// use std::time::Duration;
///
/// use sdcam::model::{Budget, Fused, Method};
///
/// let budget = Budget::new().with_time_limit(Duration::from_secs(600));
/// let state = Fused::new(vec![1.0, 2.0, 6.0])?.with_budget(budget.clone()).setup(Method::Auto)?.solve()?;
/// assert!(state.report().status == sdcam::Status::Converged && !budget.has_cut_short());
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Budget {
    cancellation: Option<Cancellation>,
    end: Option<Instant>,
    cut_short: Arc<AtomicBool>,
}

impl Budget {
    /// With no limits.
    pub fn new() -> Self {
        Self::default()
    }

    /// Ends the work this long from now.
    #[must_use]
    pub fn with_time_limit(self, limit: Duration) -> Self {
        Self { end: Instant::now().checked_add(limit), ..self }
    }

    /// Ends the work when the handle is cancelled.
    #[must_use]
    pub fn with_cancellation(self, handle: Cancellation) -> Self {
        Self { cancellation: Some(handle), ..self }
    }

    /// Whether an estimate was left unfinished. The model's problem is then not the one that a run without limits solves,
    /// so do not checkpoint it.
    pub fn has_cut_short(&self) -> bool {
        self.cut_short.load(Ordering::Relaxed)
    }

    /// The time that is left, if it is limited.
    pub fn time_left(&self) -> Option<Duration> {
        self.end.map(|end| end.saturating_duration_since(Instant::now()))
    }

    /// Gives a run what is left.
    pub(super) fn limit<P: Variable>(&self, state: SolverState<P>) -> SolverState<P> {
        let state = self.cancellation.clone().into_iter().fold(state, SolverState::cancellation);
        self.time_left().into_iter().fold(state, SolverState::time_limit)
    }

    /// Does the work of an estimate, and gives nothing if the limits stop it.
    pub(super) fn attempt<T>(&self, work: impl FnOnce() -> Result<T, Error>) -> Result<Option<T>, Error> {
        match Deadline::new(self.cancellation.clone(), self.end).during(work) {
            Err(why) if why.is::<Stopped>() => {
                self.cut_short.store(true, Ordering::Relaxed);
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }
}
