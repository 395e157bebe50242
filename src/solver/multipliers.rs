//! Rounds of the method of multipliers, which give the stages their start when some term is a constraint.
//!
//! Minimising with `e_λ P(Ax + λy)` and then updating `y` closes the gap at a moderate `λ`, where the inner problem is
//! well conditioned. Nothing guarantees that for a nonconvex set, so `λ` falls whenever the gap does not, and the
//! stages follow in any case.

use argmin::core::Error;

use super::record::Record;
use super::stages::relative_gap;
use super::{Phase, Sdcam, StageEnd};
use crate::linalg::vector::{sized, update};
use crate::problem::Objective;

impl Sdcam {
    pub(super) fn end_round(&self, problem: &Objective<'_>, record: &mut Record, end: StageEnd) -> Result<(), Error> {
        self.offer(problem, record, Some(end))?;
        record.position.rounds += 1;
        let gap = relative_gap(record, record.descent.gaps());
        let closed = self.has_closed_gap(problem, record);
        let position = &mut record.position;
        let slow = position.rounds > 1 && gap > 0.5 * position.gap && !position.tight;
        position.gap = gap;
        position.stage += usize::from(slow && !closed);

        if closed || position.rounds >= self.multiplier_rounds || position.stage + 1 >= self.stages {
            if closed {
                self.skip_stages(problem, record);
            }
            record.position.stage = record.position.stage.min(self.stages - 1);
            record.descent.smoothing.iter_mut().for_each(|smoothing| smoothing.shift = Vec::new());
            record.position.proceed_to(Phase::Stage);
            return Ok(());
        }
        let current = &record.descent.current;
        for (smoothing, envelope) in record.descent.smoothing.iter_mut().zip(&current.envelopes) {
            let shift = sized(&mut smoothing.shift, envelope.nearest.len());
            update(shift, [envelope.image(&current.x), &envelope.nearest], |_, [image, nearest]| image - nearest);
        }
        record.position.proceed_to(Phase::Multipliers);
        Ok(())
    }

    /// Without its shift a stage settles at a gap of `λ‖y‖`, so those where that is too large would only undo the work.
    fn skip_stages(&self, problem: &Objective<'_>, record: &mut Record) {
        let (allowed, from) = (self.allowed_gap(problem, record), record.position.stage);
        let gap_at = |stage: usize| {
            let gaps = record.descent.current.envelopes.iter().zip(1..).map(|(envelope, number)| {
                let schedule = self.term_smoothing.get(&number).unwrap_or(&self.smoothing);
                envelope.gap * schedule.at(stage) / schedule.at(from)
            });
            relative_gap(record, gaps)
        };
        record.position.stage =
            (from..self.stages).take(1000).find(|stage| gap_at(*stage) <= allowed).unwrap_or(self.stages - 1);
    }
}
