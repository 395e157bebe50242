//! How a run that format 1 saved goes on. Its iterate, best point, counts and history are read as they are.

use super::plan::Search;
use super::position::Part;
use super::record::Record;
use super::{Acceleration, Phase, Run, Status};

/// Completes a record of format 1 as it is read, and leaves any other alone.
pub(super) fn open(record: &mut Record) {
    let Some(phase) = record.position.format_1_phase else { return };
    record.terms = record.descent.smoothing.len();
    if record.status != Status::NumericalFailure {
        return;
    }
    // Format 1 saved a failure as the end of the run, without what its stage or its search was holding. Such a run
    // begins that part again, from its last good point.
    (record.status, record.message) = (Status::Running, None);
    let was_descending = record.position.open && matches!(phase, Phase::Multipliers | Phase::Stage);
    if let Some(answer) = record.interim.as_ref().or(record.best.as_ref()).filter(|_| !was_descending) {
        record.descent.current.x.clone_from(&answer.x);
    }
    (record.descent.current.outside, record.position.open) = (f64::INFINITY, phase == Phase::Start);
}

/// The part in which a run of format 1 goes on, once it has a plan. `None` for any other run.
pub(super) fn resume(run: Run<'_>, record: &mut Record) -> Option<Part> {
    let (plan, position) = (&record.plan, &mut record.position);
    let part = match position.format_1_phase.take()? {
        Phase::Start if plan.start != Search::None => Part::Start,
        Phase::Refinement if plan.refinement != Search::None => Part::Refinement,
        _ if plan.rounds => Part::Descent,
        Phase::Refinement => Part::Projection,
        _ => Part::Stages,
    };
    if part == Part::Stages && run.settings.acceleration != Acceleration::None {
        // What the faster steps remembered is gone, so the window of progress begins here.
        position.pace.window = (record.stages.last().map_or(0, |stage| stage.steps), record.descent.current.cost);
    }
    if !part.has_shifts() {
        super::rounds::leave(run, record);
    }
    Some(part)
}
