use argmin::core::observers::Observe;
use argmin::core::{Error, KV, KvValue, State};
use slog::{Logger, Record, Serializer, info};

use crate::{SolverState, Variable};

/// The keys of a step, in the order they are logged.
const KEYS: [&str; 10] = [
    "phase",
    "stage",
    "stage_end",
    "lambda",
    "smoothed_cost",
    "objective",
    "violation",
    "residual",
    "step_size",
    "backtracks",
];

/// Logs to your own [`slog::Logger`], with numbers as numbers: a `step` or `stage` record for each step that it is
/// shown, and an `end` record with the status.
///
/// ```
/// use argmin::core::{Executor, observers::ObserverMode};
/// use sdcam::{Composite, Sdcam, loss::SquaredDistance, observer::LogObserver};
///
/// let logger = slog::Logger::root(slog::Discard, slog::o!("job" => 7));
/// let result = Executor::new(Composite::from_loss(SquaredDistance::new(vec![1.0, 2.0])?), Sdcam::new())
///     .configure(|state| state.param(vec![0.0; 2]))
///     .add_observer(LogObserver::per_stage(logger), ObserverMode::Always)
///     .run()?;
/// assert_eq!(result.state.report().objective, 0.0);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct LogObserver {
    logger: Logger,
    every_step: bool,
}

impl LogObserver {
    /// Logs every step that its `ObserverMode` shows it.
    pub fn new(logger: Logger) -> Self {
        Self { logger, every_step: true }
    }

    /// Logs only the step that ends each stage. Add it with `ObserverMode::Always`, so that it sees them.
    pub fn per_stage(logger: Logger) -> Self {
        Self { logger, every_step: false }
    }
}

struct Fields<'a>(&'a KV);

impl slog::KV for Fields<'_> {
    #[allow(clippy::useless_conversion, reason = "slog's key type depends on its `dynamic-keys` feature")]
    fn serialize(&self, _: &Record<'_>, serializer: &mut dyn Serializer) -> slog::Result {
        for key in KEYS {
            match self.0.get(key) {
                Some(KvValue::Float(value)) => serializer.emit_f64(key.into(), *value)?,
                Some(KvValue::Uint(value)) => serializer.emit_u64(key.into(), *value)?,
                Some(KvValue::Bool(value)) => serializer.emit_bool(key.into(), *value)?,
                Some(value) => serializer.emit_str(key.into(), &value.as_string())?,
                None => {}
            }
        }
        Ok(())
    }
}

impl<P: Variable> Observe<SolverState<P>> for LogObserver {
    fn observe_iter(&mut self, state: &SolverState<P>, kv: &KV) -> Result<(), Error> {
        let ends = kv.get("stage_end").and_then(KvValue::get_bool).unwrap_or(false);
        if ends || self.every_step {
            let seconds = state.get_time().unwrap_or_default().as_secs_f64();
            let message = if self.every_step { "step" } else { "stage" };
            info!(self.logger, "{message}"; Fields(kv), "seconds" => seconds, "iter" => state.get_iter());
        }
        Ok(())
    }

    fn observe_final(&mut self, state: &SolverState<P>) -> Result<(), Error> {
        let report = state.report();
        info!(self.logger, "end";
            "seconds" => report.seconds,
            "iterations" => report.iterations,
            "violation" => report.violation,
            "objective" => report.objective,
            "message" => report.message,
            "status" => %report.status,
        );
        Ok(())
    }
}
