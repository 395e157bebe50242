//! Everything that a run has done and found. A checkpoint is this and the solver's settings.

use std::time::Duration;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::chain::Chain;
use super::descent::Descent;
use super::exchange::Sweep;
use super::inner::Stepper;
use super::interior::{Path, Vectors};
use super::plan::Plan;
use super::position::Position;
use super::scales::Scales;
use super::undo::Undo;
use super::{Limits, Phase, StageEnd, StageReport, Status};
use crate::Shape;
use crate::linalg::vector::sized;
use crate::newton::System;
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

/// The best point that met the optimality conditions.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Certificate {
    pub(super) objective: f64,
    /// The change of the objective that the measurement could not resolve.
    pub(super) slack: f64,
    pub(super) stationarity: f64,
}

/// An answer this many slacks from a certified objective is the same solution, made exact in some way.
const SAME_SOLUTION: f64 = 10.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct Multipliers(#[serde(with = "crate::floats")] pub(super) Vec<f64>);

/// What is neither saved nor copied, because it can be made again with the same bits.
#[derive(Debug, Default)]
pub(super) struct Cache<T>(pub(super) T);

impl<T: Default> Clone for Cache<T> {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Cache<Option<System>> {
    pub(super) fn get(&mut self, problem: &Objective<'_>, anchor: &[f64]) -> Result<&mut System, Error> {
        let system = self.0.take().map_or_else(|| System::new(problem, anchor), Ok)?;
        Ok(self.0.insert(system))
    }
}

/// Fields are stored by name and have defaults, so that a release with more of them reads this one's checkpoints.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Record {
    pub(super) shape: Option<Shape>,
    pub(super) terms: usize,
    pub(super) limits: Limits,
    pub(super) iteration: u64,
    pub(super) elapsed: Duration,
    pub(super) cost_count: u64,
    pub(super) gradient_count: u64,
    pub(super) prox_count: u64,
    /// How the solver itself ended. A failure or a stop on the caller's limits is not kept, so that the run can go on.
    pub(super) status: Status,
    pub(super) message: Option<String>,
    pub(super) notes: Vec<String>,
    pub(super) stages: Vec<StageReport>,
    pub(super) best: Option<Answer>,
    /// The answer of an early stop, where it is not `best`. It is kept apart so that stopping steers nothing.
    pub(super) interim: Option<Answer>,
    pub(super) certificate: Option<Certificate>,
    /// Those of the certified point, or without one of the last round or stage. The last may be those of `P0`.
    pub(super) multipliers: Vec<Multipliers>,
    /// Whether the start is an earlier run's answer.
    pub(super) is_warm: bool,
    pub(super) sets_feasible_aside: bool,
    pub(super) knows_feasible_point: bool,
    pub(super) descent: Descent,
    pub(super) scales: Scales,
    pub(super) plan: Plan,
    pub(super) position: Position,
    pub(super) path: Path,
    pub(super) sweep: Sweep,
    /// Graduation's runs that are under way, each with its number.
    pub(super) runs: Vec<(usize, Chain)>,
    /// The points that wait for rounds.
    pub(super) chains: Vec<Chain>,
    #[serde(skip)]
    pub(super) system: Cache<Option<System>>,
    #[serde(skip)]
    pub(super) stepper: Cache<Stepper>,
    #[serde(skip)]
    pub(super) path_vectors: Cache<Vectors>,
    #[serde(skip)]
    pub(super) undo: Cache<Undo>,
}

impl Record {
    pub(super) fn answer(&self) -> Option<&Answer> {
        self.interim.as_ref().or(self.best.as_ref())
    }

    /// The iterate. A finished run does not keep a second copy of its answer.
    pub(super) fn iterate(&self) -> &[f64] {
        let own = self.descent.current.inside(self.terms);
        self.best.as_ref().filter(|_| own.is_empty() && self.status != Status::Running).map_or(own, |best| &best.x)
    }

    /// The best point, if it is feasible.
    pub(super) fn best_feasible(&self) -> Option<&Answer> {
        self.best.as_ref().filter(|best| best.assessment.feasible)
    }

    /// Whether the best point is the certified one.
    pub(super) fn is_certified(&self) -> bool {
        self.best_feasible().zip(self.certificate.as_ref()).is_some_and(|(best, certificate)| {
            (best.assessment.objective() - certificate.objective).abs() <= SAME_SOLUTION * certificate.slack
        })
    }

    /// Whether the best point came from outside the rounds, so that new ones could still certify it.
    pub(super) fn has_unmeasured_answer(&self) -> bool {
        let was_fallen_back_on = self.stages.iter().any(|stage| stage.phase == Phase::Stage) && self.plan.convex;
        self.best_feasible().is_some() && !self.is_certified() && !was_fallen_back_on
    }

    /// Whether a point so assessed should replace the best.
    pub(super) fn is_improved_by(&self, assessment: &Assessment) -> bool {
        self.best.as_ref().is_none_or(|best| assessment.beats(&best.assessment))
    }

    /// Makes the iterate the best point.
    pub(super) fn keep(&mut self, problem: &Objective<'_>, assessment: Assessment) {
        let (best, x) = (self.best.get_or_insert_default(), self.descent.current.inside(problem.terms().len()));
        sized(&mut best.x, x.len()).copy_from_slice(x);
        (best.assessment, best.iteration) = (assessment, self.iteration);
    }

    /// Keeps the multipliers of the iterate.
    pub(super) fn keep_multipliers(&mut self) {
        let Descent { current, smoothing, .. } = &self.descent;
        self.multipliers.resize_with(smoothing.len(), Multipliers::default);
        for ((kept, envelope), smoothing) in self.multipliers.iter_mut().zip(&current.envelopes).zip(smoothing) {
            envelope.multipliers(&current.x, smoothing, sized(&mut kept.0, envelope.nearest.len()));
        }
    }

    /// Begins the report of a new part of the run.
    pub(super) fn open(&mut self, phase: Phase) {
        let count = if matches!(phase, Phase::Multipliers | Phase::Stage) { self.terms } else { 0 };
        let smoothing = self.descent.smoothing.iter().take(count).map(|smoothing| smoothing.level).collect();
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

    /// Ends the run, and frees what only further steps would need.
    pub(super) fn finish(&mut self, status: Status, message: Option<String>) {
        (self.status, self.message) = (status, message);
        self.descent.release();
        (self.descent.other.x, self.descent.current.envelopes, self.position.memory) = Default::default();
        if self.best.as_ref().is_some_and(|best| best.x == self.descent.current.x) {
            self.descent.current.x = Vec::new();
        }
        (self.plan.start_point, self.plan.corners) = Default::default();
        (self.plan.anchor, self.plan.metric, self.system, self.stepper, self.undo) = Default::default();
    }
}
