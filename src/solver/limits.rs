//! What the caller asks of one run, as opposed to how the problem is solved.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::deadline::{Cancellation, Deadline};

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

impl Limits {
    /// The deadline of work that begins now, in a run that began at `began`.
    pub(crate) fn deadline(&self, began: Instant) -> Deadline {
        Deadline::new(self.cancellation.clone(), self.time.and_then(|limit| began.checked_add(limit)))
    }
}
