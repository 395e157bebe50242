//! The end of a run: the best point goes to [`verify`](crate::verify), and what that shows is the status.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::report::{Phase, StageEnd, Status};
use super::route::Source;
use super::run::{End, Flow, Halt, Run};
use super::sdcam::Acceleration;
use super::seed::Seed;
use super::work::{Model, Work};
use crate::linalg::vector::{largest_magnitude, update};
use crate::loss::Loss;
use crate::newton::Storage;
use crate::problem::Rows;
use crate::verify::{self, Candidate, Constraints, Criteria, Gauge, Refutation};

/// The rounds go on from a refused answer so many times whatever comes of it, and up to the second number while each
/// lowers the objective.
const RETRIES: usize = 2;
const MOST_RETRIES: usize = 12;

/// The verification's own lower points are followed so many times. Each is a step of Gauss and Newton's method.
const MOST_LEADS: usize = 200;

/// Where two nonconvex sets meet, a minimum may have no multipliers, or only huge ones. If no Newton steps can follow a
/// search, its answer there may leave this share of the objective to a gradient step.
const DEGENERATE: f64 = 1e-3;

/// A violation that the last stage left above this share of the least before it has stopped shrinking.
const STUCK: f64 = 0.5;

/// An objective within this share of the earlier problem's may be that of the same problem.
const SAME: f64 = 1e-9;

/// What the course has seen that bears on the end.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct History {
    /// How the last descent or search ended.
    pub(super) halt: Halt,
    /// The answers that were refused, and the objective of the last that was feasible.
    pub(super) refusals: usize,
    pub(super) refused: Option<f64>,
    /// The lower points that the verification has itself made the answer.
    leads: usize,
    /// The objective that a warm start had in its own problem, until it is known whether it solves this one too.
    pub(super) expected: Option<f64>,
}

impl History {
    /// Whether the start is likely to be the answer. Only on a convex problem would being one settle the matter.
    pub(super) fn expects(&mut self, run: &Run<'_>) -> bool {
        let found = run.incumbent.objective().filter(|_| run.structure.is_convex && !run.settings.is_its_own_judge());
        self.expected.take_if(|before| !found.is_some_and(|now| (now - *before).abs() <= SAME * before.abs()));
        self.expected.is_some()
    }
}

/// Ends the run, or sends it on.
pub(super) fn step(run: &mut Run<'_>, history: &mut History) -> Result<Flow, Error> {
    let objective = run.incumbent.objective();
    let has_gained = objective.zip(history.refused).is_some_and(|(now, before)| now < before);
    let retries = if has_gained { MOST_RETRIES } else { RETRIES };
    // The first limit may have been met under a pattern that cannot be made feasible, and says nothing of the answer's.
    let is_spent = history.halt == Halt::Limit
        && !(run.structure.has_patterns && run.structure.refinement == Source::None && history.refusals == 0);
    let goes_on = run.settings.has_rounds() && !is_spent && history.refusals < retries;
    let end = match objective {
        None if run.has_fallback() => End::Unsolved { is_near: false },
        None => without_feasible_point(run, *history, goes_on)?,
        Some(_) if !run.settings.is_its_own_judge() => with_feasible_point(run, *history, goes_on)?,
        Some(_) if history.halt == Halt::Settled => End::Verdict(Status::Converged, None),
        Some(_) => short(history.halt, "the stages ended short of their tolerance".into()),
    };
    if matches!(end, End::Led) {
        history.leads += 1;
    } else if history.expected.take().is_none() {
        (history.refusals, history.refused) = (history.refusals + 1, objective);
    }
    Ok(Flow::Done(end))
}

/// The status of a run that fell short. Only one that met a limit names one.
fn short(halt: Halt, what: String) -> End {
    End::Verdict(if halt == Halt::Limit { Status::IterationLimit } else { Status::Stalled }, Some(what))
}

/// What the answer must meet, and whether a specialist who found it could have missed a valley.
fn criteria(run: &Run<'_>, refusals: usize) -> (Criteria, bool) {
    let (&Run { settings, problem, structure, .. }, has_system) = (run, run.work.model.has_system);
    // With no Newton steps, nothing has looked at the curvature of a loss that comes with a search of its own.
    let is_convex = structure.is_convex && (has_system || structure.refinement != Source::Own || problem.is_convex());
    let may_be_fooled = structure.specialist.is_some_and(|specialist| specialist.may_miss_valleys(problem));
    let is_thorough =
        is_convex || (settings.has_rounds() && has_system) || (may_be_fooled && settings.has_newton_rounds());
    let bent = problem.smoothable().filter(|block| block.is_nonconvex_set());
    let is_degenerate = bent.count() > 1 && !is_thorough && structure.refinement != Source::None && !run.has_fallback();
    let criteria = Criteria {
        tolerance: run.accuracy(),
        objective: run.accuracy().max(if is_degenerate { DEGENERATE } else { 0.0 }),
        blur: if is_thorough && settings.has_newton_rounds() { 0.0 } else { run.accuracy() },
        gap: settings.gap,
        is_thorough,
        is_wary: false,
        is_convex,
        is_soft: structure.has_corners && refusals == 0 && !run.incumbent.multipliers.is_empty(),
        first: run.log.entries.first().map_or(0.0, |entry| entry.objective),
    };
    (criteria, may_be_fooled)
}

fn with_feasible_point(run: &mut Run<'_>, history: History, goes_on: bool) -> Result<End, Error> {
    let (&mut Run { settings, problem, structure, .. }, History { halt, refusals, expected, leads, .. }) =
        (&mut *run, history);
    let ((criteria, may_be_fooled), has_fallback) = (criteria(run, refusals), run.has_fallback());
    let (Work { descent, scales, model, .. }, Some(best)) = (&mut *run.work, &run.incumbent.best) else {
        return Ok(short(halt, "there is no answer".into()));
    };
    if model.has_system && model.metric.is_outgrown(&best.x) {
        *model = Model::measure(problem, &best.x, scales, (Acceleration::Newton, None))?;
    }
    let (spare, is_iterate) = (descent.take_buffers(), best.x == descent.current.x);
    let candidate =
        Candidate { x: &best.x, assessment: &best.assessment, multipliers: &run.incumbent.multipliers, warm: descent };
    let verdict = verify::verify(problem, candidate, Gauge { spare, ..model.gauge(problem, scales)? }, criteria)?;

    let exact = verdict.lead.as_ref().filter(|_| verdict.is_lead_exact && settings.refine && leads < MOST_LEADS);
    let exact = exact.map_or(Ok(None), |x| run.assess_aside(x.clone(), settings.feasibility_tolerance))?;
    if let Some(answer) = exact.filter(|answer| answer.assessment.feasible) {
        // If the last answer is lower, it has bought that by missing the constraint.
        run.adopt(answer);
        return Ok(End::Led);
    } else if expected.is_some() && !verdict.is_optimal {
        return Ok(End::Seeds(Vec::new()));
    } else if has_fallback && !(verdict.is_optimal && (verdict.is_firm || halt != Halt::Limit)) {
        // A search that ended beyond a cap has left the answer behind, and its multipliers. One that stuck in a valley may
        // be far from it too.
        let is_of_use = is_iterate && !may_be_fooled;
        run.incumbent.multipliers.retain(|_| is_of_use);
        return Ok(End::Unsolved { is_near: structure.has_patterns && is_of_use });
    } else if verdict.is_optimal || !goes_on {
        (run.incumbent.evidence, run.incumbent.multipliers) = (verdict.evidence, Vec::new());
        run.log.notes.extend(verdict.notes.into_iter().map(String::from));
        return Ok(match verdict.is_optimal {
            true if verdict.is_firm || halt != Halt::Limit => End::Verdict(Status::Converged, None),
            true => short(halt, "the stages or the refinement reached their own limit".into()),
            false => short(halt, format!("the objective may be {:.1e} from a minimum", verdict.shortfall)),
        });
    }
    let from = best.x.clone();
    if (refusals > 0 && criteria.is_convex)
        || verdict.shortfall > best.assessment.objective().abs().max(criteria.first.abs())
    {
        // Multipliers that have failed twice, or leave the whole objective in doubt, are worse than none.
        run.incumbent.keep_multipliers(Vec::new());
    }
    let Some(lead) = verdict.lead else { return Ok(go_on(run, from)) };
    if let Some(end) = refute(run, &from, lead.iter().zip(&from).map(|(to, from)| to - from).collect())? {
        return Ok(end);
    }
    // The prox of `P0` may have put it where the loss is not defined.
    let Some(found) = problem.if_defined(&from, || run.assess_aside(lead.clone(), 0.0))?.flatten() else {
        return Ok(go_on(run, from));
    };
    if run.work.model.has_system && (problem.is_quadratic() != Some(true) || run.work.model.metric.dwarfs(&lead)) {
        run.work.model = Model::measure(problem, &lead, &run.work.scales, (Acceleration::Newton, None))?;
    }
    // The rounds may lose to rounding what the verification has gained.
    if found.assessment.feasible {
        run.offer_aside(found);
    }
    Ok(go_on(run, lead))
}

/// Sends the rounds on from `x`: at a `λ` that keeps its pattern, if it has one.
fn go_on(run: &mut Run<'_>, x: Vec<f64>) -> End {
    let stage = if run.structure.has_patterns { run.settings.fine_stage() } else { 0 };
    run.incumbent.solved = None;
    End::Refused(Seed::new(&run.work.model.metric, x, &run.incumbent.multipliers, run.settings.smoothing.at(stage)))
}

fn without_feasible_point(run: &mut Run<'_>, history: History, goes_on: bool) -> Result<End, Error> {
    let (is_open, halt) = (run.incumbent.given != Some(true), history.halt);
    let from = run.incumbent.best.as_ref().map_or(&run.work.descent.current.x, |best| &best.x).clone();
    let is_judged = !run.settings.is_its_own_judge();
    if is_open && is_judged && !(halt == Halt::Infeasible && run.structure.has_patterns) {
        // Nonconvex constraints may be met only under another pattern than the best point's, and zero prefers none.
        for from in [Some(from.clone()), run.structure.has_patterns.then(|| vec![0.0; from.len()])].iter().flatten() {
            if let Some(end) = if run.incumbent.feasible().is_none() { meet_constraints(run, from)? } else { None } {
                return Ok(end);
            }
        }
        if let Some(found) = run.incumbent.feasible().map(|best| best.x.clone()) {
            return if goes_on { Ok(go_on(run, found)) } else { with_feasible_point(run, history, false) };
        }
    }
    // No run can prove that nonconvex constraints conflict. It can only see that a search or a falling `λ` gets no nearer.
    let mut descents =
        run.log.entries.iter().rev().filter(|entry| matches!(entry.phase, Phase::Stage | Phase::Multipliers));
    let (last, before) = (descents.next(), descents.map(|entry| entry.violation).reduce(f64::min));
    let stays = last.zip(before).is_some_and(|(last, before)| {
        last.violation >= STUCK * before && (last.end != Some(StageEnd::StepLimit) || run.structure.has_patterns)
    });
    let was_searched = run.structure.refinement != Source::None && run.structure.has_patterns;
    let is_stuck = (stays || was_searched) && (run.structure.has_patterns || !is_judged);
    Ok(match is_open && (is_stuck || halt == Halt::Infeasible) {
        true => End::Verdict(Status::Infeasible, Some(still_missed(run))),
        false => short(if is_judged { halt } else { Halt::Limit }, still_missed(run)),
    })
}

fn still_missed(run: &Run<'_>) -> String {
    let violation = run.incumbent.best.as_ref().map_or(f64::INFINITY, |best| best.assessment.violation());
    format!("the constraints are still missed by {violation:.3e}")
}

/// Looks from `x` for a point that meets the constraints, and offers the nearest to that. Ends the run if they are proven
/// to conflict.
pub(super) fn meet_constraints(run: &mut Run<'_>, x: &[f64]) -> Result<Option<End>, Error> {
    let storage = if run.work.model.has_system { Storage::Entries } else { Storage::None };
    let (known, tolerance) = (&run.work.descent.current.x, run.settings.feasibility_tolerance);
    let assess = |x: &[f64]| run.problem.if_defined(known, || run.assess_aside(x.to_vec(), tolerance));
    let is_feasible = |x: &[f64]| Ok(assess(x)?.flatten().is_some_and(|answer| answer.assessment.feasible));
    let (x, conflict) = match verify::meet_constraints(run.problem, x, storage, is_feasible)? {
        Constraints::Met(x) => (x, None),
        Constraints::Conflict(x, weights) => (x, Some(weights)),
        Constraints::Unknown => return Ok(None),
    };
    assess(&x)?.flatten().into_iter().for_each(|answer| run.offer_aside(answer));
    let Some(weights) = conflict else { return Ok(None) };
    run.incumbent.refutation = Some(Refutation::Conflict(weights));
    Ok(Some(End::Verdict(Status::Infeasible, Some(still_missed(run)))))
}

/// Ends the run if this ray shows that the problem has no solution.
pub(super) fn refute(run: &mut Run<'_>, from: &[f64], mut ray: Vec<f64>) -> Result<Option<End>, Error> {
    let largest = largest_magnitude(&ray);
    update(&mut ray, [], |entry, []| entry / largest);
    let falls =
        |run: &Run<'_>, from: &[f64]| verify::falls_without_bound(run.problem, &run.work.model.metric, from, &ray);
    if !falls(run, from)? {
        return Ok(None);
    }
    // A problem can have a ray and no feasible point.
    let conflict = if run.incumbent.feasible().is_none() { meet_constraints(run, from)? } else { None };
    if conflict.is_some() || !run.incumbent.feasible().map_or(Ok(false), |best| falls(run, &best.x))? {
        return Ok(conflict);
    }
    run.incumbent.refutation = Some(Refutation::Ray(Rows(ray)));
    let status = if run.structure.is_convex { Status::Unbounded } else { Status::NumericalFailure };
    Ok(Some(End::Verdict(status, Some("the objective is unbounded below along a ray from the answer".into()))))
}
