//! The end of a run: the best point goes to [`verify`](crate::verify), and what that shows is the status.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::incumbent::Answer;
use super::report::{Phase, StageEnd, Status};
use super::route::Source;
use super::run::{End, Flow, Halt, Run};
use super::sdcam::Acceleration;
use super::seed::Seed;
use super::work::{Model, Work};
use crate::linalg::vector::{largest_magnitude, update};
use crate::loss::Loss;
use crate::newton::Storage;
use crate::verify::{self, Candidate, Constraints, Criteria, Gauge, Refutation, Rows};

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
    refused: Option<f64>,
    /// The lower points that the verification has itself made the answer.
    leads: usize,
    /// The objective that a warm start had in its own problem, until it is known whether it solves this one too.
    pub(super) expected: Option<f64>,
}

impl History {
    /// Whether the start is likely to be the answer. Only on a convex problem would being one settle the matter.
    pub(super) fn expects(&mut self, run: &Run<'_>) -> bool {
        let found = run.incumbent.feasible().filter(|_| run.structure.is_convex && !run.settings.is_its_own_judge());
        let is_same = |before: &f64| {
            found.is_some_and(|best| (best.assessment.objective() - before).abs() <= SAME * before.abs())
        };
        self.expected = self.expected.filter(is_same);
        self.expected.is_some()
    }
}

/// Ends the run, or sends it on.
pub(super) fn step(run: &mut Run<'_>, history: &mut History) -> Result<Flow, Error> {
    let objective = run.incumbent.feasible().map(|best| best.assessment.objective());
    let has_gained = objective.zip(history.refused).is_some_and(|(now, before)| now < before);
    let retries = if has_gained { MOST_RETRIES } else { RETRIES };
    let goes_on = run.settings.has_rounds() && history.halt != Halt::Limit && history.refusals < retries;
    let end = match objective {
        None if run.has_fallback() => End::Unsolved { is_near: false },
        None => without_feasible_point(run, *history, goes_on)?,
        Some(_) if run.settings.is_its_own_judge() && history.halt == Halt::Settled => {
            End::Verdict(Status::Converged, None)
        }
        Some(_) if run.settings.is_its_own_judge() => {
            short(history.halt, "the stages ended short of their tolerance".into())
        }
        Some(_) => with_feasible_point(run, *history, goes_on)?,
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

fn with_feasible_point(
    run: &mut Run<'_>,
    History { halt, refusals, expected, leads, .. }: History,
    goes_on: bool,
) -> Result<End, Error> {
    let Run { settings, problem, structure, .. } = *run;
    let has_fallback = run.has_fallback();
    let (Work { descent, scales, model, .. }, Some(best)) = (&mut *run.work, &run.incumbent.best) else {
        return Ok(short(halt, "there is no answer".into()));
    };
    let has_newton_rounds = settings.has_rounds() && model.has_system;
    // With no Newton steps, nothing has looked at the curvature of a loss that comes with a search of its own.
    let is_convex =
        structure.is_convex && (model.has_system || structure.refinement != Source::Own || problem.is_convex());
    let may_be_fooled = structure.specialist.is_some_and(|specialist| specialist.may_miss_valleys(problem));
    let is_thorough = is_convex || has_newton_rounds || (may_be_fooled && settings.has_newton_rounds());
    let bent = problem.smoothable().filter(|block| block.prox.is_set() && block.prox.is_convex() == Some(false));
    let is_degenerate = bent.count() > 1 && !is_thorough && structure.refinement != Source::None && !has_fallback;
    let criteria = Criteria {
        tolerance: settings.accuracy(problem.precision),
        objective: settings.accuracy(problem.precision).max(if is_degenerate { DEGENERATE } else { 0.0 }),
        blur: if is_thorough && settings.has_newton_rounds() { 0.0 } else { settings.accuracy(problem.precision) },
        gap: settings.gap,
        is_thorough,
        is_wary: false,
        is_convex,
        is_soft: structure.has_corners && refusals == 0 && !run.incumbent.multipliers.is_empty(),
        first: run.log.entries.first().map_or(0.0, |entry| entry.objective),
    };
    let (spare, is_iterate) = (descent.take_buffers(), best.x == descent.current.x);
    let candidate =
        Candidate { x: &best.x, assessment: &best.assessment, multipliers: &run.incumbent.multipliers, warm: descent };
    let verdict = verify::verify(problem, candidate, Gauge { spare, ..model.gauge(problem, scales)? }, criteria)?;

    let exact = verdict.lead.as_ref().filter(|_| verdict.is_lead_exact && settings.refine && leads < MOST_LEADS);
    let exact = exact.map_or(Ok(None), |x| run.assess_aside(x.clone(), settings.feasibility_tolerance))?;
    if let Some(answer) = exact.filter(|answer| answer.assessment.feasible) {
        // If the last answer is lower, it has bought that by missing the constraint.
        run.log.note(&answer.assessment, None);
        run.incumbent.best = Some(answer);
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
    if (refusals > 0 && is_convex) || verdict.shortfall > best.assessment.objective().abs().max(criteria.first.abs()) {
        // Multipliers that have failed twice, or leave the whole objective in doubt, are worse than none.
        run.incumbent.keep_multipliers(Vec::new());
    }
    let Some(lead) = verdict.lead else { return Ok(go_on(run, from)) };
    if let Some(refutation) = refute(run, &from, lead.iter().zip(&from).map(|(to, from)| to - from).collect())? {
        return Ok(refuted(run, refutation));
    }
    let found = run.assess_aside(lead.clone(), 0.0)?.filter(|answer| answer.assessment.feasible);
    if run.work.model.has_system && (problem.is_quadratic() != Some(true) || run.work.model.metric.dwarfs(&lead)) {
        run.work.model = Model::measure(problem, &lead, &run.work.scales, (Acceleration::Newton, None))?;
    }
    // The rounds may lose to rounding what the verification has gained.
    found.into_iter().for_each(|answer| run.offer_aside(answer));
    Ok(go_on(run, lead))
}

/// Sends the rounds on from `x`: at a `λ` that keeps its pattern, if it has one.
fn go_on(run: &mut Run<'_>, x: Vec<f64>) -> End {
    let stage = if run.structure.has_patterns { run.settings.fine_stage() } else { 0 };
    let seed = Seed::new(&run.work.model.metric, x, run.settings.smoothing.at(stage));
    run.incumbent.solved = None;
    End::Refused(seed.pulled(run.incumbent.multipliers.iter().map(|y| y.0.as_slice())))
}

fn without_feasible_point(run: &mut Run<'_>, history: History, goes_on: bool) -> Result<End, Error> {
    let (is_open, halt) = (run.incumbent.given != Some(true), history.halt);
    let from = run.incumbent.best.as_ref().map_or(&run.work.descent.current.x, |best| &best.x).clone();
    let is_judged = !run.settings.is_its_own_judge();
    if is_open && is_judged {
        if let Some(refutation) = meet_constraints(run, &from)? {
            return Ok(refuted(run, refutation));
        } else if let Some(found) = run.incumbent.feasible().map(|best| best.x.clone()) {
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

/// Looks from `x` for a point that meets the constraints, and offers the nearest to that. Returns their conflict, if
/// they are proven to have one.
pub(super) fn meet_constraints(run: &mut Run<'_>, x: &[f64]) -> Result<Option<Refutation>, Error> {
    let storage = if run.work.model.has_system { Storage::Entries } else { Storage::None };
    let assess = |x: Vec<f64>| {
        run.problem
            .if_defined(&run.work.descent.current.x, || run.assess_aside(x.clone(), run.settings.feasibility_tolerance))
    };
    let is_feasible =
        |x: &[f64]| Ok(assess(x.to_vec())?.flatten().is_some_and(|answer: Answer| answer.assessment.feasible));
    let (x, conflict) = match verify::meet_constraints(run.problem, x, storage, is_feasible)? {
        Constraints::Met(x) => (x, None),
        Constraints::Conflict(x, weights) => (x, Some(Refutation::Conflict(weights))),
        Constraints::Unknown => return Ok(None),
    };
    assess(x)?.flatten().into_iter().for_each(|answer| run.offer_aside(answer));
    Ok(conflict)
}

/// Why the problem has no solution, if this ray shows it.
pub(super) fn refute(run: &mut Run<'_>, from: &[f64], mut ray: Vec<f64>) -> Result<Option<Refutation>, Error> {
    let largest = largest_magnitude(&ray);
    update(&mut ray, [], |entry, []| entry / largest);
    if !verify::falls_without_bound(run.problem, &run.work.model.metric, from, &ray)? {
        return Ok(None);
    }
    // A problem can have a ray and no feasible point.
    if let Some(conflict) = if run.incumbent.feasible().is_none() { meet_constraints(run, from)? } else { None } {
        return Ok(Some(conflict));
    }
    let Some(best) = run.incumbent.feasible() else { return Ok(None) };
    Ok(verify::falls_without_bound(run.problem, &run.work.model.metric, &best.x, &ray)?
        .then_some(Refutation::Ray(Rows(ray))))
}

/// The status of a problem that has been shown to have no solution.
pub(super) fn refuted(run: &mut Run<'_>, refutation: Refutation) -> End {
    let falls = || Some("the objective is unbounded below along a ray from the answer".into());
    match run.incumbent.refutation.insert(refutation) {
        Refutation::Conflict(_) => End::Verdict(Status::Infeasible, Some(still_missed(run))),
        Refutation::Ray(_) if run.structure.is_convex => End::Verdict(Status::Unbounded, falls()),
        Refutation::Ray(_) => End::Verdict(Status::NumericalFailure, falls()),
    }
}
