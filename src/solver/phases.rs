//! The order of a run: the start, the multiplier rounds, the stages, the refinement, and the verdict.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::acceleration::Accelerator;
use super::descent::{Descent, Step};
use super::driver::Method;
use super::record::Record;
use super::scales::Scales;
use super::{Acceleration, Phase, Sdcam, StageEnd, Status};
use crate::Memory;
use crate::problem::{Assessment, Context, Objective, Progress, Refinement};
use crate::refine::{Projection, Segments};

/// After a start that is close to a solution, the stages begin at this fraction of the first smoothing level.
const FINE: f64 = 2e-6;

/// Where a run stands.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Position {
    phase: Phase,
    /// Whether the phase's next step continues a part, as opposed to beginning one.
    open: bool,
    /// The paper's `t`: the place in the smoothing schedule.
    pub(super) stage: usize,
    /// Multiplier rounds done.
    pub(super) rounds: usize,
    /// The relative gap after the last round.
    pub(super) gap: f64,
    /// Whether the tolerance has gone to its floor.
    pub(super) tight: bool,
    /// Whether the last stage or the refinement ended by its own test, and whether at a feasible point.
    pub(super) settled: bool,
    pub(super) feasible: bool,
    pub(super) accelerator: Accelerator,
    /// The start's or the refinement's.
    memory: Memory,
}

impl Position {
    pub(super) fn phase(&self) -> Phase {
        self.phase
    }

    pub(super) fn is_open(&self) -> bool {
        self.open
    }

    /// Whether the iterate is in the middle of a round or a stage, and so has not been assessed.
    pub(super) fn is_descending(&self) -> bool {
        self.open && matches!(self.phase, Phase::Multipliers | Phase::Stage)
    }

    pub(super) fn enter(&mut self, phase: Phase) {
        (self.phase, self.open) = (phase, true);
    }

    /// Ends a part. The next step begins one of this phase.
    pub(super) fn proceed_to(&mut self, phase: Phase) {
        (self.phase, self.open, self.memory) = (phase, false, Memory::default());
    }

    pub(super) fn release(&mut self) {
        (self.accelerator, self.memory) = Default::default();
    }
}

impl Method for Sdcam {
    fn begin(&self, problem: &Objective<'_>, record: &mut Record) -> Result<(), Error> {
        self.check(problem.terms().len())?;
        let measured = self.acceleration != Acceleration::None || self.schedules().any(|schedule| schedule.relative);
        record.scales = Scales::measure(problem, &record.descent.current.x, measured)?;
        record.scales.has_segments = self.refine && Segments::applies(problem);
        record.scales.overfits =
            record.scales.has_segments && Segments::invites_overfitting(problem, &record.descent.current.x)?;
        self.set_smoothing(record);
        record.open(Phase::Start);
        if let Some((_, feasible)) = problem.blocks.feasible.as_ref().filter(|_| self.refine) {
            let start = std::mem::replace(&mut record.descent.current.x, feasible.clone());
            record.descent.locate(problem)?;
            record.descent.evaluate(problem, false)?;
            self.offer(problem, record, None)?;
            record.descent.current.x = start;
            record.descent.enter_domain(problem)?;
        }
        record.descent.evaluate(problem, false)?;
        self.offer(problem, record, None)?;
        match self.start(problem, record) {
            Some(_) => record.position.enter(Phase::Start),
            None => record.position.proceed_to(self.first_smoothed_phase(problem)),
        }
        Ok(())
    }

    fn step(&self, problem: &Objective<'_>, record: &mut Record) -> Result<Option<Step>, Error> {
        match record.position.phase {
            Phase::Start => {
                let start = self.start(problem, record).unwrap_or(&Projection);
                match self.improve(problem, record, start)? {
                    Some((Progress::Converged, true)) => {
                        let fine = |stage: &usize| self.smoothing.at(*stage) <= FINE * self.smoothing.at(0);
                        record.position.stage = (0..self.stages).take(1000).find(fine).unwrap_or(self.stages - 1);
                        record.position.proceed_to(Phase::Stage);
                    }
                    Some(_) => record.position.proceed_to(self.first_smoothed_phase(problem)),
                    None => {}
                }
                Ok(None)
            }
            Phase::Multipliers | Phase::Stage => self.stage_step(problem, record).map(Some),
            Phase::Refinement => {
                if !record.position.open {
                    record.position.release();
                    record.descent.release();
                    record.position.enter(Phase::Refinement);
                    record.open(Phase::Refinement);
                }
                let refinement = self.refinement(problem, record).unwrap_or(&Projection);
                if let Some((progress, feasible)) = self.improve(problem, record, refinement)? {
                    record.position.settled |= progress == Progress::Converged && feasible;
                    record.position.settled &= progress != Progress::Exhausted;
                    record.position.feasible |= feasible;
                    self.conclude(problem, record);
                }
                Ok(None)
            }
        }
    }

    fn assess(&self, problem: &Objective<'_>, record: &Record) -> Result<Assessment, Error> {
        let is_proposal = record.position.open && !record.position.is_descending();
        let exact = self.exact_iterates && !is_proposal;
        record.assess(problem, if exact { 0.0 } else { self.feasibility_tolerance })
    }

    fn keeps_best(&self) -> bool {
        self.refine
    }
}

impl Sdcam {
    fn start<'a>(&self, problem: &Objective<'a>, record: &Record) -> Option<&'a dyn Refinement> {
        problem
            .blocks
            .start
            .as_deref()
            .or(record.scales.has_segments.then_some(&Segments::ONCE))
            .filter(|_| self.refine)
    }

    /// The refinement that uses the problem's structure, if there is one.
    pub(super) fn refinement<'a>(&self, problem: &Objective<'a>, record: &Record) -> Option<&'a dyn Refinement> {
        let generic = record.scales.has_segments.then_some(&Segments::FULL as &dyn Refinement);
        problem.blocks.refinement.as_deref().or(generic).filter(|_| self.refine)
    }

    /// Whether the search over segments should take over from the stages, though their gaps are still open.
    pub(super) fn is_ready_for_segments(&self, problem: &Objective<'_>, record: &Record) -> bool {
        let Record { scales, descent, .. } = record;
        let is_default = scales.has_segments && self.gap_tolerance.is_none() && problem.blocks.refinement.is_none();
        is_default && scales.stiffness(&descent.smoothing) >= Segments::useful_stiffness(problem) * scales.curvature
    }

    fn first_smoothed_phase(&self, problem: &Objective<'_>) -> Phase {
        let constrained = problem.terms().iter().any(|term| term.prox.is_set());
        if constrained && self.multiplier_rounds > 0 { Phase::Multipliers } else { Phase::Stage }
    }

    /// Assesses the iterate, notes it in the report, and keeps it if it is the answer so far. Says if it is feasible.
    pub(super) fn offer(
        &self,
        problem: &Objective<'_>,
        record: &mut Record,
        end: Option<StageEnd>,
    ) -> Result<bool, Error> {
        let assessment = self.assess(problem, record)?;
        if !assessment.objective().is_finite() {
            return Err(Error::msg(format!("the objective is {}", assessment.objective())));
        }
        let feasible = assessment.feasible;
        record.note(&assessment, end);
        if !self.refine || record.is_improved_by(&assessment) {
            record.keep(assessment);
        }
        Ok(feasible)
    }

    /// One step of a start or a refinement. After the last, says how it ended, and whether it is feasible.
    fn improve(
        &self,
        problem: &Objective<'_>,
        record: &mut Record,
        refinement: &dyn Refinement,
    ) -> Result<Option<(Progress, bool)>, Error> {
        let best = record.best.as_ref().filter(|best| best.assessment.feasible).map(|best| best.x.as_slice());
        let context = Context { problem, best, smoothing: &record.descent.smoothing, seed: self.seed };
        let progress = refinement.step(&context, &mut record.descent.current.x, &mut record.position.memory)?;
        if progress == Progress::Working {
            return Ok(None);
        }
        let end = match progress {
            Progress::Converged => Some(StageEnd::Tolerance),
            Progress::Exhausted => Some(StageEnd::StepLimit),
            _ => None,
        };
        let known = record.best.as_ref().filter(|best| best.x == record.descent.current.x);
        let feasible = match known.map(|best| best.assessment.clone()).filter(|_| record.position.phase != Phase::Start)
        {
            Some(assessment) => {
                record.note(&assessment, end);
                assessment.feasible
            }
            None => {
                crate::error::all_finite("a proposed point", &record.descent.current.x)?;
                record.descent.locate(problem)?;
                let Descent { current, smoothing, .. } = &mut record.descent;
                current.evaluate(problem, smoothing, false)?;
                if current.cost.is_finite() {
                    self.offer(problem, record, end)?
                } else {
                    // The loss is not defined there, so the proposal is dropped.
                    record.best.iter().for_each(|best| current.x.copy_from_slice(&best.x));
                    record.descent.locate(problem)?;
                    record.descent.evaluate(problem, false)?;
                    false
                }
            }
        };
        Ok((progress != Progress::Proposed).then_some((progress, feasible)))
    }

    /// Goes on from the last stage.
    pub(super) fn leave_stages(&self, problem: &Objective<'_>, record: &mut Record) {
        let projects = self.refine && record.descent.gaps().any(|gap| gap > 0.0);
        record.position.proceed_to(Phase::Refinement);
        if !projects && self.refinement(problem, record).is_none() {
            self.conclude(problem, record);
        }
    }

    fn conclude(&self, problem: &Objective<'_>, record: &mut Record) {
        let Position { settled, feasible, .. } = record.position;
        let (status, message) = if record.best_feasible().is_none() {
            let violation = record.best.as_ref().map_or(f64::INFINITY, |best| best.assessment.violation());
            let mut stages = record.stages.iter().rev().filter(|stage| stage.phase == Phase::Stage);
            let shrinking = stages.next().zip(stages.next()).is_some_and(|(a, b)| a.violation < 0.5 * b.violation);
            let hopeful =
                problem.blocks.feasible.is_some() || (shrinking && self.refinement(problem, record).is_none());
            let status = if hopeful { Status::IterationLimit } else { Status::Infeasible };
            (status, Some(format!("the constraints are still missed by {violation:.3e}")))
        } else if !feasible {
            let message = "the stages ended short of the constraints, so the answer is an earlier point";
            (Status::IterationLimit, Some(message.into()))
        } else if !settled {
            (Status::IterationLimit, Some("the stages or the refinement reached their own limit".into()))
        } else {
            (Status::Converged, None)
        };
        record.finish(status, message);
    }
}
