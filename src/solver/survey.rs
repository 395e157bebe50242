//! What is found out about a problem before its first step.

use argmin::core::Error;

use super::report::Phase;
use super::route::{Leg, Source, Structure};
use super::run::Run;
use super::scales::Scales;
use super::sdcam::Acceleration;
use super::stages;
use super::work::Model;
use crate::linalg::vector::norm;
use crate::loss::Loss;
use crate::newton::{Newton, Traits};
use crate::problem::Corner;
use crate::refine::{Coordinates, Reduction, Segments, Specialist, finish};

/// A point given as feasible may miss the constraints by this fraction of its size, whatever the run's own tolerance.
const GIVEN_TOLERANCE: f64 = 1e-6;

/// The paper's Step 0: the sequences `λ_t` and `ε_t`, a feasible point if there is one, and a start in the domain of
/// `P0`. It leaves in the run what the parts declare.
pub(super) fn begin(run: &mut Run<'_>) -> Result<(), Error> {
    let Run { settings, problem, .. } = *run;
    let specialist = specialist(run);
    let curvature = specialist.and_then(|specialist| specialist.curvature(problem));
    run.work.scales = Scales::measure(settings, problem, &run.work.descent.current.x, curvature)?;
    run.structure.specialist = specialist;
    run.structure = declared(run);
    stages::set_levels(run, 0);
    run.log.open(Phase::Start, &[]);
    admit_feasible_point(run)?;
    run.work.descent.evaluate(run.problem, false)?;
    run.offer(run.assess_iterate()?, None).map(drop)
}

/// The search that solves the problem alone, if there is one and the settings allow it.
pub(super) fn specialist(&Run { settings, problem, .. }: &Run<'_>) -> Option<Specialist> {
    let may_store = settings.has_newton_rounds();
    // Restarts are those of graduation, which needs the same.
    (settings.refine && !(may_store && settings.restarts > 0))
        .then(|| Specialist::find(problem, settings.has_rounds(), may_store))?
}

fn declared(&Run { settings, problem, structure: Structure { specialist, is_warm, .. }, .. }: &Run<'_>) -> Structure {
    let (found, terms) = (settings.refine && (specialist.is_some() || Segments::applies(problem)), problem.terms());
    let source = |own: bool| match (settings.refine && own, found) {
        (true, _) => Source::Own,
        (false, true) => Source::Structure,
        (false, false) => Source::None,
    };
    let has_patterns = problem.smoothable().any(|block| !Traits::declared(block).convex);
    Structure {
        specialist,
        is_warm,
        start: source(problem.blocks.start.is_some()),
        refinement: match source(problem.blocks.refinement.is_some()) {
            Source::None if settings.refine && settings.exact_iterates && finish(problem).is_some() => Source::Factors,
            source => source,
        },
        has_terms: !terms.is_empty(),
        has_blocks: problem.smoothable().next().is_some(),
        has_exact_term: problem.kept().is_none() && terms.iter().any(|term| term.is_identity),
        is_one_prox: terms.is_empty() && problem.as_distance().is_some_and(|(_, weights)| weights.is_none()),
        has_patterns,
        is_convex: !has_patterns,
        is_curved: true,
        has_corners: false,
        has_coordinates: false,
        reduction: None,
    }
}

/// Makes the problem's feasible point the first answer, or sets it aside if it is not feasible.
fn admit_feasible_point(run: &mut Run<'_>) -> Result<(), Error> {
    let (Some((_, given)), settings) = (&run.problem.blocks.feasible, run.settings) else { return Ok(()) };
    let found = run.assess_aside(given.clone(), settings.feasibility_tolerance.max(GIVEN_TOLERANCE))?;
    run.incumbent.given = Some(found.as_ref().is_some_and(|answer| answer.assessment.feasible));
    match found {
        Some(mut answer) if answer.assessment.feasible => {
            let allowed = settings.iterate_tolerance();
            let largest = run.work.scales.norms.iter().fold(1.0, |largest, norm| norm.max(largest));
            answer.assessment.feasible = answer.assessment.violation() <= allowed * largest * norm(given);
            run.offer_aside(answer);
        }
        found => {
            let why = found.map_or("the cost is not finite there".into(), |answer| {
                format!("it misses the constraints by {:.3e}", answer.assessment.violation())
            });
            run.log.notes.push(format!("the point given as feasible was set aside: {why}"));
        }
    }
    Ok(())
}

/// Measures the problem as far as the settings need, and adds what that suggests to the run's structure. Returns the
/// rows, if they are all corners.
pub(super) fn probe(run: &mut Run<'_>) -> Result<Vec<Corner>, Error> {
    let Run { settings, problem, .. } = *run;
    let (mut structure, mut corners) = (declared(run), Vec::new());
    if structure.specialist.is_none() && (settings.has_rounds() || settings.acceleration == Acceleration::Newton) {
        if run.work.scales.is_rough {
            run.work.scales = Scales::measure(settings, problem, &run.work.descent.current.x, None)?;
        }
        let x = &run.work.descent.current.x;
        let mut model = Model::measure(problem, x, &run.work.scales, (settings.acceleration, run.work.take_spare()))?;
        structure.has_patterns = model.metric.traits.iter().any(|traits| !traits.convex);
        structure.is_convex = !structure.has_patterns && model.metric.concavity == 0.0;
        structure.is_curved = model.metric.share_of_loss > 0.0;
        if model.has_system && settings.has_rounds() && settings.refine {
            let Newton { system, metric, .. } = model.newton(problem)?;
            if structure.is_convex && system.knows_maps() {
                corners = metric.corners(problem, x)?;
            }
            // Quasi-Newton steps would keep the first pattern of a nonconvex prox, where graduation finds a better one.
            let hessian = system.dense_entries().or(structure.has_patterns.then_some(0));
            structure.has_coordinates = metric.traits.iter().all(|traits| traits.separable)
                && Coordinates::applies(problem, system.square().len());
            structure.reduction = Reduction::find(problem, structure.is_convex, hessian, &corners);
        }
        run.work.model = model;
        // The start was judged before its rows had sizes.
        if let Some(best) = run.incumbent.feasible().filter(|best| best.assessment.violation() > 0.0) {
            let again = run.assess_aside(best.x.clone(), settings.feasibility_tolerance)?;
            if let Some((best, again)) = run.incumbent.best.as_mut().zip(again) {
                best.assessment.feasible = again.assessment.feasible;
            }
        }
    }
    run.structure = Structure { has_corners: !corners.is_empty(), ..structure };
    Ok(corners)
}

/// The plan in words, for the report, after that of a specialist who has failed.
pub(super) fn summary(run: &mut Run<'_>, legs: &[Leg], before: &str) -> Result<String, Error> {
    let convex = run.structure.is_convex.then_some("convex").into_iter();
    let steps = match (run.structure.specialist, run.settings.acceleration) {
        (Some(specialist), _) => return Ok(convex.chain([specialist.name()]).collect::<Vec<_>>().join(", ")),
        (_, Acceleration::None) => "NPG_major steps".into(),
        (_, Acceleration::FirstOrder) => "extrapolated steps".into(),
        (_, Acceleration::Newton) => {
            let Newton { system, metric, .. } = run.work.model.newton(run.problem)?;
            format!("Newton steps by {}", system.describe(metric))
        }
    };
    let plan = convex.chain(legs.iter().map(|leg| leg.name())).chain([steps.as_str()]).collect::<Vec<_>>().join(", ");
    Ok(if before.is_empty() { plan } else { format!("{before}, which fell short; then {plan}") })
}
