//! Where a run stands between two steps.

use serde::{Deserialize, Serialize};

use super::{Phase, StageEnd};
use crate::Memory;

/// The parts of a run. [`course`](super::course) has their order, and says which are due.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Part {
    #[default]
    Plan,
    /// The problem's own way to improve the start.
    Start,
    /// The primal-dual path of a problem of intervals and kinks.
    Interior,
    /// A few levels of graduation's steps, for any other convex problem.
    Splitting,
    /// Rounds with multipliers, from the start.
    Descent,
    Graduation,
    /// Rounds from where graduation ended.
    Polish,
    /// The paper's stages, with no shifts.
    Stages,
    /// The search that the problem brings, or that its structure has.
    Refinement,
    /// Moves on the pattern of held rows.
    Exchange,
    /// Rounds from an answer that has not been measured.
    Measurement,
    Projection,
}

impl Part {
    pub(super) fn phase(self) -> Phase {
        match self {
            Self::Plan | Self::Start | Self::Interior | Self::Splitting => Phase::Start,
            Self::Descent | Self::Polish | Self::Measurement => Phase::Multipliers,
            Self::Graduation => Phase::Graduation,
            Self::Stages => Phase::Stage,
            Self::Refinement | Self::Exchange | Self::Projection => Phase::Refinement,
        }
    }

    pub(super) fn has_shifts(self) -> bool {
        self.phase() == Phase::Multipliers
    }
}

/// It is copied before every step, so it holds no long vector but a refinement's memory.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Position {
    pub(super) part: Part,
    /// Only format 1 has this, in place of the part.
    #[serde(rename = "phase")]
    pub(super) format_1_phase: Option<Phase>,
    /// Whether the next step continues an entry of the report, as opposed to beginning one.
    pub(super) open: bool,
    /// How the stage's inner steps ended, until Step 3 has been taken.
    pub(super) ending: Option<StageEnd>,
    /// The paper's `t`: the place in the smoothing schedule.
    pub(super) stage: usize,
    /// The rounds of this part that are done, and how many of the last brought nothing.
    pub(super) rounds: usize,
    pub(super) idle_rounds: usize,
    /// The gap after the last round, and the least of the errors that the rounds have measured.
    pub(super) gap: f64,
    pub(super) least_error: f64,
    /// The size of the forces at the iterate, in the metric, against which stationarity is judged.
    pub(super) force: f64,
    /// Whether the tolerance has gone to its floor.
    pub(super) tight: bool,
    /// Whether the start said that it is close to a solution.
    pub(super) near: bool,
    /// Whether the loss proved undefined outside the domain of `P0`, which the rounds then keep.
    pub(super) keeps_domain: bool,
    /// Whether the last stage or the refinement ended by its own test, and whether at a feasible point.
    pub(super) settled: bool,
    pub(super) feasible: bool,
    pub(super) evidence: Option<Evidence>,
    pub(super) pace: Pace,
    /// The start's or the refinement's.
    pub(super) memory: Memory,
}

/// What the rounds have shown of a problem that has no solution.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Evidence {
    Infeasible,
    Unbounded,
}

/// What the inner methods remember within a stage.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Pace {
    /// Extrapolated steps since the last restart.
    pub(super) streak: u64,
    /// The step and the cost at which the present window of progress began.
    pub(super) window: (u64, f64),
    /// The last fast step was within the tolerance.
    pub(super) close: bool,
    /// The cost has stopped falling.
    pub(super) flat: bool,
    /// The step from which Newton's method is tried again.
    pub(super) newton_from: u64,
    /// What a Newton step adds to the Hessian, in the metric. It carries over from stage to stage.
    pub(super) damping: f64,
    /// Newton steps in a row that gained nothing measurable.
    pub(super) idle: u32,
}

impl Position {
    /// Whether the iterate is in the middle of a round or a stage, and so has not been assessed.
    pub(super) fn is_descending(&self) -> bool {
        self.open && matches!(self.part.phase(), Phase::Multipliers | Phase::Stage)
    }
}
