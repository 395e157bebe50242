//! The steps of a start or a refinement, whose proposals the solver judges.

use argmin::core::Error;

use super::descent::Descent;
use super::plan::Search;
use super::position::{Evidence, Part};
use super::record::Record;
use super::{Phase, Run, StageEnd, judge, plan};
use crate::error::all_finite;
use crate::problem::{Context, Progress};
use crate::refine::Projection;

/// One step. Says whether it was the last.
pub(super) fn step(run: Run<'_>, record: &mut Record) -> Result<bool, Error> {
    let (Run { settings, problem }, part) = (run, record.position.part);
    if !record.position.open {
        record.descent.release();
        record.open(Phase::Refinement);
        record.position.open = true;
        // The last part may have led away from a better point. A search of its own looks at both.
        if let Some(best) = record.best.as_ref().filter(|_| part == Part::Projection && record.plan.rounds) {
            record.descent.current.x.clone_from(&best.x);
        }
    }
    let found = crate::refine::for_structure(problem);
    let search = match part {
        Part::Start => plan::start(problem, found.as_ref()),
        Part::Refinement => plan::refinement(problem, found.as_ref()),
        _ => &Projection,
    };
    let best = record.best.as_ref().filter(|best| best.assessment.feasible).map(|best| best.x.as_slice());
    let context = Context { problem, best, smoothing: &record.descent.smoothing, seed: settings.seed };
    let mut progress = search.step(&context, &mut record.descent.current.x, &mut record.position.memory)?;
    // At a proven optimum, the library's search has nothing left to find once it has made the structure exact.
    let is_optimal = record.plan.convex && record.certificate.is_some();
    if progress == Progress::Proposed && is_optimal && record.plan.refinement == Search::Structure {
        progress = Progress::Stopped;
    }
    let end = match progress {
        Progress::Working => return Ok(false),
        Progress::Converged => Some(StageEnd::Tolerance),
        Progress::Exhausted => Some(StageEnd::StepLimit),
        Progress::Proposed | Progress::Stopped | Progress::Infeasible => None,
    };
    let feasible = judge_proposal(run, record, end)?;
    let (position, has_converged) = (&mut record.position, progress == Progress::Converged && feasible);
    if progress == Progress::Infeasible && !feasible {
        position.evidence = Some(Evidence::Infeasible);
    }
    if part == Part::Start {
        position.near = has_converged;
    } else if progress != Progress::Proposed {
        position.settled = (position.settled || has_converged) && progress != Progress::Exhausted;
        position.feasible |= feasible;
    }
    Ok(progress != Progress::Proposed)
}

/// Offers the proposal, and says whether it is feasible.
fn judge_proposal(run: Run<'_>, record: &mut Record, end: Option<StageEnd>) -> Result<bool, Error> {
    let known = record.best.as_ref().filter(|best| best.x == record.descent.current.x);
    if let Some(assessment) = known.map(|best| best.assessment.clone()).filter(|_| record.position.part != Part::Start)
    {
        record.note(&assessment, end);
        return Ok(assessment.feasible);
    }
    all_finite("a proposed point", &record.descent.current.x)?;
    record.descent.locate(run.problem)?;
    let Descent { current, smoothing, .. } = &mut record.descent;
    current.evaluate(run.problem, smoothing, false)?;
    if current.cost.is_finite() {
        return judge::offer(run, record, end);
    }
    // The loss is not defined there, so the proposal is dropped.
    record.best.iter().for_each(|best| current.x.copy_from_slice(&best.x));
    record.descent.locate(run.problem)?;
    record.descent.evaluate(run.problem, false).map(|()| false)
}
