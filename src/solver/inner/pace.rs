//! What every inner method keeps and returns.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use crate::newton::Damping;
use crate::problem::Step;
use crate::solver::report::StageEnd;
use crate::solver::run::Run;

/// A step, and how the stage ended if it did.
pub(in crate::solver) type Outcome = Result<(Step, Option<StageEnd>), Error>;

/// What the inner methods remember within a stage.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::solver) struct Pace {
    /// Extrapolated steps since the last restart.
    pub(in crate::solver) streak: u64,
    /// The step and the cost at which the present window of progress began.
    pub(in crate::solver) window: (u64, f64),
    /// The last fast step was within the tolerance.
    pub(in crate::solver) close: bool,
    /// The cost has stopped falling.
    pub(in crate::solver) flat: bool,
    /// The step from which Newton's method is tried again.
    pub(in crate::solver) newton_from: u64,
    /// It carries over from stage to stage.
    pub(in crate::solver) damping: Damping,
}

/// Whether the next step is the last that the stage may take.
pub(in crate::solver) fn is_last(run: &mut Run<'_>) -> bool {
    run.log.entry().steps + 1 >= run.settings.stage_steps
}
