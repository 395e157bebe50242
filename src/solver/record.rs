//! Everything that a run has done and found. A checkpoint is this and the solver's settings.

use std::time::Duration;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::descent::Descent;
use super::phases::Position;
use super::scales::Scales;
use super::{Limits, Phase, StageEnd, StageReport, Status};
use crate::Shape;
use crate::linalg::vector::{norm, sized};
use crate::problem::{Assessment, Objective};

/// A point that may be returned.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Answer {
    #[serde(with = "crate::floats")]
    pub(super) x: Vec<f64>,
    pub(super) assessment: Assessment,
    pub(super) iteration: u64,
}

/// Fields are stored by name and have defaults, so that a release with more of them reads this one's checkpoints.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Record {
    pub(super) shape: Option<Shape>,
    pub(super) limits: Limits,
    pub(super) iteration: u64,
    pub(super) elapsed: Duration,
    pub(super) cost_count: u64,
    pub(super) gradient_count: u64,
    pub(super) prox_count: u64,
    /// How the solver itself ended. A stop on the caller's limits is not kept, so that the run can go on.
    pub(super) status: Status,
    pub(super) message: Option<String>,
    pub(super) stages: Vec<StageReport>,
    pub(super) best: Option<Answer>,
    /// The answer of an early stop, where it is not `best`. It is kept apart so that stopping steers nothing.
    pub(super) interim: Option<Answer>,
    pub(super) descent: Descent,
    pub(super) scales: Scales,
    pub(super) position: Position,
}

impl Record {
    pub(super) fn answer(&self) -> Option<&Answer> {
        self.interim.as_ref().or(self.best.as_ref())
    }

    /// The best point, if it is feasible.
    pub(super) fn best_feasible(&self) -> Option<&Answer> {
        self.best.as_ref().filter(|best| best.assessment.feasible)
    }

    /// Assesses the iterate, which has been evaluated. `tolerance` is relative.
    pub(super) fn assess(&self, problem: &Objective<'_>, tolerance: f64) -> Result<Assessment, Error> {
        let Descent { current, smoothing, .. } = &self.descent;
        let length = norm(&current.x);
        let allowance = |number| tolerance * self.scales.extent(number, length);
        Assessment::new(problem, current, smoothing, allowance, self.scales.has_segments)
    }

    /// Whether a point so assessed should replace the best: a feasible one on merit, and else the later one.
    pub(super) fn is_improved_by(&self, assessment: &Assessment) -> bool {
        self.best_feasible().is_none_or(|best| assessment.feasible && assessment.rivals(&best.assessment))
    }

    /// Makes the iterate the best point.
    pub(super) fn keep(&mut self, assessment: Assessment) {
        let (best, x) = (self.best.get_or_insert_default(), &self.descent.current.x);
        sized(&mut best.x, x.len()).copy_from_slice(x);
        (best.assessment, best.iteration) = (assessment, self.iteration);
    }

    /// Begins the report of a new part of the run.
    pub(super) fn open(&mut self, phase: Phase) {
        let smoothed = matches!(phase, Phase::Multipliers | Phase::Stage);
        let smoothing = self.descent.smoothing.iter().filter(|_| smoothed).map(|smoothing| smoothing.level).collect();
        let (objective, violation) = self.stages.last().map_or((0.0, 0.0), |last| (last.objective, last.violation));
        self.stages.push(StageReport { phase, smoothing, objective, violation, ..StageReport::default() });
    }

    /// The report of the part under way.
    pub(super) fn stage(&mut self) -> &mut StageReport {
        if self.stages.is_empty() {
            self.open(Phase::Start);
        }
        let last = self.stages.len() - 1;
        &mut self.stages[last]
    }

    /// Notes where the part under way stands, and how it ended if it has.
    pub(super) fn note(&mut self, assessment: &Assessment, end: Option<StageEnd>) {
        let stage = self.stage();
        (stage.objective, stage.violation) = (assessment.objective(), assessment.violation());
        stage.end = end.or(stage.end);
    }

    pub(super) fn finish(&mut self, status: Status, message: Option<String>) {
        (self.status, self.message) = (status, message);
        self.descent.release();
        (self.descent.other.x, self.descent.current.envelopes) = Default::default();
        self.position.release();
    }
}
