use std::sync::{Arc, Mutex, PoisonError};

use argmin::core::observers::Observe;
use argmin::core::{Error, KV, KvValue, State};
use serde::Serialize;

use crate::{SolverState, Variable};

/// One observed step. A key that the step did not give is `None`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Sample {
    /// The iteration, from 0.
    pub iteration: u64,
    /// Solve time so far.
    pub seconds: f64,
    /// The index of the step's part in [`Report::stages`](crate::Report::stages).
    pub stage: Option<usize>,
    /// The largest smoothing level.
    pub lambda: Option<f64>,
    /// `F_λ`.
    pub smoothed_cost: Option<f64>,
    /// The true cost.
    pub objective: Option<f64>,
    /// The largest distance from a constraint, or the largest gap.
    pub violation: Option<f64>,
    /// The stationarity residual.
    pub residual: Option<f64>,
    /// The step size.
    pub step_size: Option<f64>,
    /// Rejected trials.
    pub backtracks: Option<u64>,
}

/// Records steps for a convergence plot. Clones share one record, so give one to the executor and keep one.
///
/// ```
/// use argmin::core::{Executor, observers::ObserverMode};
/// use sdcam::{Composite, Sdcam, loss::SquaredDistance, observer::History};
///
/// let history = History::new();
/// let result = Executor::new(Composite::from_loss(SquaredDistance::new(vec![1.0, 2.0])?), Sdcam::new())
///     .configure(|state| state.param(vec![0.0; 2]))
///     .add_observer(history.clone(), ObserverMode::Always)
///     .run()?;
/// assert_eq!(history.samples().len() as u64, result.state.report().iterations);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct History(Arc<Mutex<Vec<Sample>>>);

impl History {
    /// An empty record.
    pub fn new() -> Self {
        Self::default()
    }

    /// The steps so far, in order.
    pub fn samples(&self) -> Vec<Sample> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl<P: Variable> Observe<SolverState<P>> for History {
    fn observe_iter(&mut self, state: &SolverState<P>, kv: &KV) -> Result<(), Error> {
        let (float, count) =
            (|key| kv.get(key).and_then(KvValue::get_float), |key| kv.get(key).and_then(KvValue::get_uint));
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(Sample {
            iteration: state.get_iter(),
            seconds: state.get_time().unwrap_or_default().as_secs_f64(),
            stage: count("stage").map(|stage| stage as usize),
            lambda: float("lambda"),
            smoothed_cost: float("smoothed_cost"),
            objective: float("objective"),
            violation: float("violation"),
            residual: float("residual"),
            step_size: float("step_size"),
            backtracks: count("backtracks"),
        });
        Ok(())
    }
}
