//! What the caller asks of one run, as opposed to how the problem is solved.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A handle that stops a run after its current step, from any thread. Clones share one flag.
///
/// The run ends as [`Status::Interrupted`](super::Status::Interrupted) with the best point so far. The library installs
/// no signal handler: to stop on a signal, convert the `Arc<AtomicBool>` that your handler sets.
#[derive(Clone, Debug, Default)]
pub struct Cancellation(Arc<AtomicBool>);

impl Cancellation {
    /// A handle that is not cancelled.
    pub fn new() -> Self {
        Self::default()
    }

    /// Asks the run to stop.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether it was asked to.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

impl From<Arc<AtomicBool>> for Cancellation {
    fn from(flag: Arc<AtomicBool>) -> Self {
        Self(flag)
    }
}

/// Which keys each step gives to observers. argmin does not tell a solver whether it is observed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Keys {
    /// No keys, which saves the allocation of argmin's map at each step.
    None,
    /// Those that the step computes anyway.
    #[default]
    Cheap,
    /// Also `objective`, which evaluates each penalty again.
    All,
}

/// The part of the state that a resumed run takes from its caller, not from the checkpoint.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Limits {
    pub(super) max_iters: Option<u64>,
    pub(super) time: Option<Duration>,
    pub(super) target_cost: Option<f64>,
    pub(super) keys: Keys,
    #[serde(skip)]
    pub(super) cancellation: Option<Cancellation>,
}
