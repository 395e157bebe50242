//! What a run says of itself.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Why a run ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// It has not ended.
    #[default]
    Running,
    /// The answer is feasible, and was measured to have no more than the tolerance left to gain: in all for a convex
    /// problem, and near by for any other. Under [`Sdcam::paper`](super::Sdcam::paper) and for
    /// [`NpgMajor`](super::NpgMajor) it says that their own stopping rules were met:
    /// [`StoppingRule::Practical`](super::StoppingRule::Practical) also counts a stage's limit on steps, as the paper does.
    Converged,
    /// The state's target cost was reached at a feasible point.
    TargetReached,
    /// The state's iteration limit was reached, or the solver's own on its rounds, its stages or their steps.
    IterationLimit,
    /// The time limit was reached.
    TimeLimit,
    /// The run was cancelled.
    Interrupted,
    /// No point meets the constraints: [`conflict`](super::SolverState::conflict) has the proof. Where they are not convex
    /// there is none, and it says that the run could get no nearer to them.
    Infeasible,
    /// A part of the problem failed or was not finite. [`Report::message`] names it. The step was taken back, so a
    /// checkpoint of the run goes on from before it.
    NumericalFailure,
    /// The run met no limit, but could get no further, short of the tolerance. [`Report::message`] says by how much.
    Stalled,
    /// The objective of a convex problem falls without bound, along a [ray](super::SolverState::ray) from a feasible
    /// point.
    Unbounded,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Running => "running",
            Self::Converged => "converged",
            Self::TargetReached => "target reached",
            Self::IterationLimit => "iteration limit",
            Self::TimeLimit => "time limit",
            Self::Interrupted => "interrupted",
            Self::Infeasible => "infeasible",
            Self::NumericalFailure => "numerical failure",
            Self::Stalled => "stalled",
            Self::Unbounded => "unbounded",
        })
    }
}

/// The kinds of part that a run has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Phase {
    /// The given point, and the work to improve it.
    #[default]
    Start,
    /// A round with the envelopes shifted by multiplier estimates.
    Multipliers,
    /// The minimisation of one smoothed objective.
    Stage,
    /// The work after the last stage.
    Refinement,
    /// The search for a start that heavy smoothing, lowered slowly, makes for a nonconvex problem.
    Graduation,
}

impl fmt::Display for Phase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Start => "start",
            Self::Multipliers => "multipliers",
            Self::Stage => "stage",
            Self::Refinement => "refinement",
            Self::Graduation => "graduation",
        })
    }
}

/// Why one part of a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StageEnd {
    /// The stopping rule's tolerance was met, or a refinement's own.
    Tolerance,
    /// The cost no longer fell by a measurable amount.
    Flat,
    /// It used all the steps that it may take.
    StepLimit,
}

/// The work and the result of one part of a run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct StageReport {
    /// Which kind of part it was.
    pub phase: Phase,
    /// Each term's `λ`. Empty except for a round or a stage.
    pub smoothing: Vec<f64>,
    /// Iterations.
    pub steps: u64,
    /// Evaluations of the loss.
    pub evaluations: u64,
    /// The true objective at its last point, as in [`Report::objective`].
    pub objective: f64,
    /// The largest distance of that point from a constraint.
    pub violation: f64,
    /// The stationarity residual of its last step, if it took inner steps.
    pub residual: Option<f64>,
    /// Whether Step 1 began it at the feasible point in place of the iterate.
    pub restarted: bool,
    /// Why it ended, unless it was cut short or has no test.
    pub end: Option<StageEnd>,
}

/// How a run ended, and how good its answer is. From [`SolverState::report`](super::SolverState::report).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// Why the run ended.
    pub status: Status,
    /// The cause, where the status alone does not give it.
    pub message: Option<String>,
    /// The true, unsmoothed objective at the answer. A constraint counts as zero, and shows in `violations`.
    pub objective: f64,
    /// The largest of `violations`.
    pub violation: f64,
    /// The answer's distance from the domain of `P0`, then that of `Ai x` from the domain of each `Pi`.
    pub violations: Vec<f64>,
    /// The stationarity residual `L‖u − x‖` of the smoothed objective, at the last inner step.
    pub residual: Option<f64>,
    /// Iterations over all parts, and across resumes.
    pub iterations: u64,
    /// The iteration that a checkpoint supplied.
    pub resumed_from: Option<u64>,
    /// Solve time, across resumes.
    pub seconds: f64,
    /// The start, each round and stage, and the refinement.
    pub stages: Vec<StageReport>,
    /// The largest entry of `∇f + Σ Aᵀy` at the answer, as a fraction of the largest in any of its parts, the variables
    /// being scaled alike. `None` unless the answer was measured, as a feasible one is at the end of a default run.
    #[serde(default)]
    pub stationarity: Option<f64>,
    /// A proven bound below the optimum, also where a limit stopped the run. `None` where the problem's parts declare too
    /// little for one: `docs/method.md` lists what suffices.
    #[serde(default)]
    pub lower_bound: Option<f64>,
    /// What the solver chose for this problem, in words.
    #[serde(default)]
    pub plan: String,
    /// What the run did that its caller may not expect.
    #[serde(default)]
    pub notes: Vec<String>,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.status)?;
        if let Some(message) = &self.message {
            write!(f, " ({message})")?;
        }
        write!(
            f,
            ": objective {:.9e}, violation {:.1e}, {} iterations, {:.3} s",
            self.objective, self.violation, self.iterations, self.seconds
        )?;
        self.notes.iter().try_for_each(|note| write!(f, "; {note}"))
    }
}
