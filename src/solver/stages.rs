//! The paper's Algorithm 1, one inner step at a time.

use argmin::core::Error;

use super::descent::Step;
use super::phases::Position;
use super::record::Record;
use super::stopping::Tolerance;
use super::{Acceleration, Phase, Sdcam, StageEnd, StoppingRule};
use crate::linalg::vector::{norm, sized};
use crate::problem::Objective;

impl Sdcam {
    pub(super) fn stage_step(&self, problem: &Objective<'_>, record: &mut Record) -> Result<Step, Error> {
        if !record.position.is_open() {
            self.begin_stage(problem, record)?;
        }

        // Step 2: lower F_λ until an NPG_major step meets the stopping rule.
        let tolerance = self.inner_tolerance(record);
        let last = record.stage().steps + 1 >= self.stage_steps;
        let (step, end) = if self.acceleration == Acceleration::None {
            let step = record.descent.npg_step(
                problem,
                &self.line_search,
                record.scales.stiffness(&record.descent.smoothing),
            )?;
            (step, self.stopping_rule.test(&mut record.descent, &step, tolerance))
        } else {
            self.accelerated_step(problem, record, tolerance, last)?
        };

        // Step 3: the point reached begins the next stage.
        if let Some(end) = end.or(last.then_some(StageEnd::StepLimit)) {
            record.descent.check_gradient()?;
            record.scales.longest = record.scales.longest.max(norm(&record.descent.current.x));
            match record.position.phase() {
                Phase::Multipliers => self.end_round(problem, record, end)?,
                _ => self.end_stage(problem, record, end)?,
            }
        }
        Ok(step)
    }

    fn begin_stage(&self, problem: &Objective<'_>, record: &mut Record) -> Result<(), Error> {
        let phase = record.position.phase();
        record.position.tight |= problem.terms().is_empty() && self.refinement(problem, record).is_none();
        let continues = record.stage().phase == Phase::Stage;
        let earlier: Vec<f64> = record.descent.smoothing.iter().map(|smoothing| smoothing.level).collect();
        self.set_smoothing(record);
        self.prepare_acceleration(problem, record, continues.then_some(&earlier))?;
        record.position.enter(phase);
        record.open(phase);

        if record.descent.current.outside > 1e-12 * norm(&record.descent.current.x) {
            record.descent.enter_domain(problem)?;
        }
        record.descent.evaluate(problem, self.is_eager())?;
        if record.descent.smoothing.iter().all(|smoothing| smoothing.shift.is_empty()) {
            self.safeguard(problem, record)?;
        }
        record.scales.longest = record.scales.longest.max(norm(&record.descent.current.x));
        record.descent.begin(problem, &self.line_search)
    }

    /// Step 1: begin at a feasible point instead, if `F_λ` is lower there.
    fn safeguard(&self, problem: &Objective<'_>, record: &mut Record) -> Result<(), Error> {
        let Record { descent, best, .. } = record;
        let mut restarted = false;
        if let Some((_, feasible)) = problem.blocks.feasible.as_ref().filter(|(_, x)| *x != descent.current.x) {
            sized(&mut descent.other.x, feasible.len()).copy_from_slice(feasible);
            descent.other.kept = problem.kept().map_or(Ok(0.0), |prox| prox.value(feasible))?;
            descent.try_point(problem, self.is_eager())?;
            if descent.other.cost < descent.current.cost {
                std::mem::swap(&mut descent.current, &mut descent.other);
                restarted = true;
            }
        }
        // The best feasible point so far serves as well, and its bound needs no evaluation.
        let margin = 8.0 * descent.noise(problem);
        let better = best.as_ref().filter(|best| {
            self.refine
                && best.assessment.feasible
                && best.assessment.ceiling(&descent.smoothing) < descent.current.cost - margin
        });
        if let Some(best) = better {
            descent.current.x.copy_from_slice(&best.x);
            descent.enter_domain(problem)?;
            descent.evaluate(problem, self.is_eager())?;
            restarted = true;
        }
        if restarted {
            record.stage().restarted = true;
            record.position.accelerator.forget_prediction();
        }
        Ok(())
    }

    fn end_stage(&self, problem: &Objective<'_>, record: &mut Record, end: StageEnd) -> Result<(), Error> {
        record.position.feasible = self.offer(problem, record, Some(end))?;
        // Section 5 counts its limit on steps among its stopping rules. Otherwise a flat cost does not make up for a
        // stage that ran out of them: the stiffer stages after it only move more slowly.
        let decisive = record.stages.iter().rev().filter_map(|stage| stage.end).find(|end| *end != StageEnd::Flat);
        record.position.settled =
            decisive != Some(StageEnd::StepLimit) || self.stopping_rule == StoppingRule::Practical;
        record.position.stage += 1;
        let done = problem.terms().is_empty() || self.has_closed_gap(problem, record);
        if done || self.is_ready_for_segments(problem, record) {
            self.leave_stages(problem, record);
        } else if record.position.stage >= self.stages {
            // With no gap to aim for, the stages were meant to run out.
            let allowed = self.allowed_gap(problem, record);
            record.position.settled &= allowed == 0.0
                || relative_gap(record, record.descent.gaps()) <= allowed.max(self.feasibility_tolerance);
            self.leave_stages(problem, record);
        } else {
            record.position.proceed_to(Phase::Stage);
        }
        Ok(())
    }

    /// Whether the gaps are small enough to go on from. The first time that they are, at a loose tolerance and with no
    /// refinement to follow, the tolerance goes to its floor instead.
    pub(super) fn has_closed_gap(&self, problem: &Objective<'_>, record: &mut Record) -> bool {
        let allowed = self.allowed_gap(problem, record);
        if allowed == 0.0 || relative_gap(record, record.descent.gaps()) > allowed {
            return false;
        }
        let at_floor = self.tolerance.at(record.position.stage.max(record.position.rounds).saturating_sub(1))
            <= self.tolerance.floor;
        let as_scheduled = !self.refine && !self.tolerance.relative;
        let needs_no_more = at_floor || as_scheduled || self.refinement(problem, record).is_some();
        std::mem::replace(&mut record.position.tight, !needs_no_more) || needs_no_more
    }

    pub(super) fn allowed_gap(&self, problem: &Objective<'_>, record: &Record) -> f64 {
        self.gap_tolerance.unwrap_or_else(|| if self.refinement(problem, record).is_some() { 1e-5 } else { 1e-9 })
    }

    /// Sets each `λ` for the present stage. A multiplier's shift keeps its proportion to `λ`.
    pub(super) fn set_smoothing(&self, record: &mut Record) {
        for (index, smoothing) in record.descent.smoothing.iter_mut().enumerate() {
            let schedule = self.term_smoothing.get(&(index + 1)).unwrap_or(&self.smoothing);
            let level = record.scales.level(schedule, index, record.position.stage);
            if level != smoothing.level {
                crate::linalg::vector::scale(&mut smoothing.shift, level / smoothing.level);
                smoothing.level = level;
            }
        }
    }

    /// `ε_t`, as the schedule has it.
    pub(super) fn tolerance_now(&self, position: &Position) -> f64 {
        let tight = position.tight && self.tolerance.floor > 0.0;
        if tight { self.tolerance.floor } else { self.tolerance.at(position.stage.max(position.rounds)) }
    }

    fn inner_tolerance(&self, record: &mut Record) -> Tolerance {
        let tolerance = self.tolerance_now(&record.position);
        if !self.tolerance.relative {
            return Tolerance::absolute(tolerance);
        }
        record.scales.tolerance(tolerance, record.descent.current.slope)
    }

    /// Whether a point's gradient is wanted with its cost, because the point is likely to be accepted.
    fn is_eager(&self) -> bool {
        self.acceleration != Acceleration::None || self.tolerance.relative
    }
}

/// The largest of the terms' `gaps`, each as a fraction of the size of its argument.
pub(super) fn relative_gap(record: &Record, gaps: impl Iterator<Item = f64>) -> f64 {
    let length = norm(&record.descent.current.x);
    let relative = |(gap, number)| if gap == 0.0 { 0.0 } else { gap / record.scales.extent(number, length) };
    gaps.zip(1..).map(relative).fold(0.0, f64::max)
}
