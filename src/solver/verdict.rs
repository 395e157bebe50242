//! What a finished run may claim.

use super::plan::Search;
use super::position::{Evidence, Position};
use super::record::Record;
use super::{Phase, StageEnd, Status};

/// A violation that the last stage left above this share of the one before has stopped shrinking.
const STUCK: f64 = 0.5;

/// The status of a run with no part left, and its cause.
pub(super) fn of(record: &Record) -> (Status, Option<String>) {
    let Position { settled, feasible, evidence, .. } = record.position;
    let limit = |cause: &str| (Status::IterationLimit, Some(cause.into()));
    if evidence == Some(Evidence::Unbounded) && record.certificate.is_none() {
        // Only with convex parts is the direction that the iterates took a proof.
        let status = if record.plan.convex { Status::Unbounded } else { Status::NumericalFailure };
        (status, Some("the objective is unbounded below along the direction of the iterates".into()))
    } else if record.best_feasible().is_none() {
        let violation = record.best.as_ref().map_or(f64::INFINITY, |best| best.assessment.violation());
        let status = if shows_infeasibility(record) { Status::Infeasible } else { Status::IterationLimit };
        (status, Some(format!("the constraints are still missed by {violation:.3e}")))
    } else if record.is_certified() || (settled && feasible) {
        (Status::Converged, None)
    } else if record.plan.rounds && record.plan.refinement != Search::Own {
        limit("the rounds and the stages ended short of the optimality conditions")
    } else if !feasible {
        limit("the stages ended short of the constraints, so the answer is an earlier point")
    } else {
        limit("the stages or the refinement reached their own limit")
    }
}

/// Whether the multipliers diverged along a fixed direction. In a stage they are the gap over `λ`, so they do where the
/// gap stays as `λ` falls, provided that the stage found its minimum. Of a nonconvex problem no run can show more.
fn shows_infeasibility(record: &Record) -> bool {
    let mut stages = record.stages.iter().rev().filter(|stage| stage.phase == Phase::Stage);
    let stays = stages.next().zip(stages.next()).map(|(last, before)| {
        last.violation >= STUCK * before.violation && (last.end != Some(StageEnd::StepLimit) || !record.plan.convex)
    });
    let was_searched = !record.plan.convex && record.plan.refinement != Search::None;
    !record.knows_feasible_point
        && match record.position.evidence {
            Some(evidence) => evidence == Evidence::Infeasible,
            None => !(record.plan.rounds && record.plan.convex) && (was_searched || stays == Some(true)),
        }
}
