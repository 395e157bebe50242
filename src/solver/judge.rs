//! Which point is the answer. Every part of a run offers its points here.

use argmin::core::Error;

use super::descent::Descent;
use super::optimality::Optimality;
use super::plan::{self, Search};
use super::position::Part;
use super::record::{Answer, Certificate, Record};
use super::{Run, StageEnd};
use crate::Memory;
use crate::linalg::vector::norm;
use crate::problem::{Assessment, Context, Standard};

/// A point given as feasible may miss the constraints by this fraction of its size, whatever the run's own tolerance.
const GIVEN_TOLERANCE: f64 = 1e-6;

/// A round's point can be the best only with gaps within this fraction of their rows. A wider one could buy more
/// objective than its multipliers show, where a pattern is about to change.
const ROUND_GAP: f64 = 1e-7;

fn assess_within(run: Run<'_>, record: &Record, descent: &Descent, tolerance: f64) -> Result<Assessment, Error> {
    let allowance = tolerance * record.scales.extent(norm(&descent.current.x));
    let standard =
        Standard { norms: &record.scales.norms, allowance, literal: record.plan.refinement == Search::Structure };
    Assessment::new(run.problem, &descent.current, &descent.smoothing, standard)
}

/// Assesses the evaluated iterate of `descent`.
pub(super) fn assess(run: Run<'_>, record: &Record, descent: &Descent) -> Result<Assessment, Error> {
    let is_proposal = record.position.open && !record.position.is_descending();
    let is_exact = run.settings.exact_iterates && !is_proposal;
    assess_within(run, record, descent, if is_exact { 0.0 } else { run.settings.feasibility_tolerance })
}

/// Assesses the iterate, notes it in the report, and keeps it if it is the answer so far. Says if it is feasible.
pub(super) fn offer(run: Run<'_>, record: &mut Record, end: Option<StageEnd>) -> Result<bool, Error> {
    let assessment = assess(run, record, &record.descent)?;
    if !assessment.objective().is_finite() {
        return Err(Error::msg(format!("the objective is {}", assessment.objective())));
    }
    let feasible = assessment.feasible;
    record.note(&assessment, end);
    if !run.settings.refine || record.is_improved_by(&assessment) {
        record.keep(run.problem, assessment);
    }
    Ok(feasible)
}

/// As [`offer`], for the evaluated point of another descent.
pub(super) fn offer_aside(run: Run<'_>, record: &mut Record, aside: &Descent) -> Result<(), Error> {
    let assessment = assess_within(run, record, aside, ROUND_GAP.min(run.settings.feasibility_tolerance))?;
    if assessment.feasible && record.is_improved_by(&assessment) {
        record.note(&assessment, None);
        let x = aside.current.inside(run.problem.terms().len()).to_vec();
        record.best = Some(Answer { x, assessment, iteration: record.iteration });
    }
    Ok(())
}

/// As [`offer`], for a point with multipliers. One that meets the optimality conditions is certified.
pub(super) fn measure_and_offer(run: Run<'_>, record: &mut Record, end: StageEnd) -> Result<Optimality, Error> {
    let measured =
        Optimality::measure(run, &mut record.descent, &record.plan.metric, &record.scales, record.position.gap)?;
    let is_strict = run.settings.exact_iterates || record.plan.refinement == Search::Structure;
    let mut assessment = if is_strict { assess(run, record, &record.descent)? } else { measured.assessment.clone() };
    if !assessment.objective().is_finite() {
        return Ok(measured);
    }
    record.note(&assessment, Some(end));
    assessment.feasible &= measured.is_closed || measured.feasibility <= ROUND_GAP;
    // An exact structure is worth more than a gain that the measurement cannot resolve.
    let is_measuring = record.position.part == Part::Measurement;
    let is_level = |best: &Answer| is_measuring && assessment.merit >= best.assessment.merit - measured.slack;
    if !run.settings.refine || (record.is_improved_by(&assessment) && !record.best_feasible().is_some_and(is_level)) {
        record.keep(run.problem, assessment);
    }
    certify(record, &measured);
    if record.certificate.is_none() {
        record.keep_multipliers();
    }
    Ok(measured)
}

/// Makes the iterate the certified point, if it is solved and the best such.
pub(super) fn certify(record: &mut Record, measured: &Optimality) {
    let objective = measured.assessment.objective();
    if measured.is_solved && record.certificate.as_ref().is_none_or(|earlier| objective <= earlier.objective) {
        record.certificate =
            Some(Certificate { objective, slack: measured.slack, stationarity: measured.stationarity });
        record.keep_multipliers();
    }
}

/// Assesses a point that is not the iterate, and leaves the run as it is. `None` where the loss is not finite.
fn assess_aside(run: Run<'_>, record: &Record, x: Vec<f64>, tolerance: f64) -> Result<Option<Answer>, Error> {
    let mut aside = record.descent.beside(run.problem, x);
    aside.locate(run.problem)?;
    aside.current.evaluate(run.problem, &mut aside.smoothing, false)?;
    if !aside.current.cost.is_finite() {
        return Ok(None);
    }
    let assessment = assess_within(run, record, &aside, tolerance)?;
    Ok(Some(Answer { x: aside.current.x, assessment, iteration: record.iteration }))
}

/// Makes the problem's feasible point the first answer, or sets it aside if it is not feasible.
pub(super) fn admit_feasible_point(run: Run<'_>, record: &mut Record) -> Result<(), Error> {
    let Some((_, given)) = &run.problem.blocks.feasible else { return Ok(()) };
    let tolerance = run.settings.feasibility_tolerance.max(GIVEN_TOLERANCE);
    match assess_aside(run, record, given.clone(), tolerance)? {
        Some(mut answer) if answer.assessment.feasible => {
            let allowed = if run.settings.exact_iterates { 0.0 } else { run.settings.feasibility_tolerance };
            let largest = record.scales.norms.iter().fold(1.0, |largest, norm| norm.max(largest));
            answer.assessment.feasible = answer.assessment.violation() <= allowed * largest * norm(given);
            (record.best, record.knows_feasible_point) = (Some(answer).filter(|_| run.settings.refine), true);
        }
        found => {
            let why = found.map_or("the cost is not finite there".into(), |answer| {
                format!("it misses the constraints by {:.3e}", answer.assessment.violation())
            });
            record.notes.push(format!("the point given as feasible was set aside: {why}"));
            record.sets_feasible_aside = true;
        }
    }
    Ok(())
}

/// Offers the iterate, and what the refinement can cheaply make of it, as the answer of a run that ends early. A part
/// that fails here leaves the last point that could be assessed as the answer.
pub(super) fn weigh_early_end(run: Run<'_>, record: &mut Record) {
    let (Run { settings, problem }, current) = (run, &record.descent.current);
    let mut x = current.inside(problem.terms().len()).to_vec();
    let mut offers = Vec::new();
    if record.position.is_descending() && current.cost.is_finite() {
        let assessed = assess(run, record, &record.descent).ok();
        // Only an entry of the report that is still open will be written again by a run that goes on.
        assessed.iter().for_each(|assessment| record.note(assessment, None));
        offers.extend(assessed.map(|assessment| Answer { x: x.clone(), assessment, iteration: record.iteration }));
    }
    if record.plan.refinement != Search::None {
        let (best, empty) = (record.best_feasible().map(|best| best.x.as_slice()), Memory::default());
        let context = Context { problem, best, smoothing: &record.descent.smoothing, seed: settings.seed };
        let memory = if record.position.part == Part::Refinement { &record.position.memory } else { &empty };
        if plan::refinement(problem, crate::refine::for_structure(problem).as_ref())
            .finish_early(&context, &mut x, memory)
            .unwrap_or(false)
        {
            offers.extend(assess_aside(run, record, x, settings.feasibility_tolerance).ok().flatten());
        }
    }
    for answer in offers.into_iter().filter(|answer| answer.assessment.objective().is_finite()) {
        if !settings.refine || record.answer().is_none_or(|rival| answer.assessment.beats(&rival.assessment)) {
            record.interim = Some(answer);
        }
    }
}
