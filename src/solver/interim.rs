//! What a run has to show before its end: for a stop on the caller's limits, and for a gap that is good enough.

use argmin::core::Error;

use super::incumbent::Answer;
use super::route::{Leg, Source};
use super::run::Run;
use super::search;
use super::seed::Seed;
use super::work::Work;
use crate::Memory;
use crate::problem::Rows;
use crate::verify::{self, Candidate};

/// A bound costs as much as a few first-order steps, so between those it is taken only this often.
const CHEAP_STEPS: u64 = 10;

/// What a phase has under way.
pub(super) enum Progress<'a> {
    None,
    /// The iterate, which is evaluated.
    Iterate,
    Seed(Seed),
    /// The refinement's memory.
    Search(&'a Memory),
}

/// The point that stands for the phase's progress, with its multipliers.
fn weigh(run: &Run<'_>, progress: Progress<'_>) -> Result<Option<(Answer, Vec<Rows>)>, Error> {
    let tolerance = run.settings.iterate_tolerance();
    Ok(match progress {
        Progress::Iterate => Some((run.answer(&run.work.descent, tolerance)?, run.work.descent.multipliers())),
        Progress::Seed(seed) => run.weigh(seed, tolerance)?.map(|(answer, descent)| (answer, descent.multipliers())),
        Progress::None | Progress::Search(_) => None,
    }
    .filter(|(answer, _)| answer.assessment.objective().is_finite()))
}

pub(super) fn bound(run: &mut Run<'_>, answer: &Answer, multipliers: &[Rows]) -> Result<Option<f64>, Error> {
    let Work { descent, scales, model, .. } = &mut *run.work;
    let candidate = Candidate { x: &answer.x, assessment: &answer.assessment, multipliers, warm: descent };
    verify::lower_bound(run.problem, candidate, model.gauge(run.problem, scales)?)
}

pub(super) fn is_gap_due(run: &Run<'_>) -> bool {
    run.settings.gap.is_some()
        && (run.work.model.has_system
            || run.structure.specialist.is_some()
            || run.iteration.is_multiple_of(CHEAP_STEPS))
}

/// Makes the phase's progress the answer if it is feasible and proven within the settings' gap, and says whether it is.
pub(super) fn closes_gap(run: &mut Run<'_>, progress: Progress<'_>) -> Result<bool, Error> {
    let found = match progress {
        Progress::Search(_) => run.incumbent.best.clone().map(|best| (best, run.incumbent.multipliers.clone())),
        progress => weigh(run, progress)?,
    };
    let found = found.filter(|(answer, _)| answer.assessment.feasible);
    let Some((answer, multipliers)) = found else { return Ok(false) };
    let objective = answer.assessment.objective();
    let gap = bound(run, &answer, &multipliers)?.map(|bound| (objective - bound).abs());
    let closes = gap.zip(run.settings.gap).is_some_and(|(gap, allowed)| gap <= allowed * objective.abs());
    if closes {
        run.adopt(answer);
        run.incumbent.multipliers = multipliers;
    }
    Ok(closes)
}

/// Offers the phase's progress, and what the refinement can cheaply make of the iterate, as the answer of a run that
/// ends early, with a lower bound if there is one. It steers nothing. What fails here is only left out.
pub(super) fn weigh_early_end(run: &mut Run<'_>, progress: Progress<'_>) {
    let Run { settings, problem, .. } = *run;
    let empty = Memory::default();
    let memory = if let Progress::Search(memory) = progress { memory } else { &empty };
    let is_open = matches!(progress, Progress::Iterate);
    let found = weigh(run, progress).ok().flatten();
    // Only an entry of the report that is still open will be written again by a run that goes on.
    found.iter().filter(|_| is_open).for_each(|(answer, _)| run.log.note(&answer.assessment, None));

    let mut offers: Vec<Answer> = found.iter().map(|(answer, _)| answer.clone()).collect();
    if run.structure.refinement != Source::None {
        let mut x = run.work.descent.current.inside(problem.terms().len()).to_vec();
        if search::lend(run, Leg::Refinement, |search, context| search.finish_early(context, &mut x, memory))
            .unwrap_or(false)
        {
            offers.extend(run.assess_aside(x, settings.feasibility_tolerance).ok().flatten());
        }
    }
    for answer in offers.into_iter().filter(|answer| answer.assessment.objective().is_finite()) {
        if !settings.refine || run.incumbent.yields_to(&answer.assessment) {
            run.incumbent.interim = Some(answer);
        }
    }
    if verify::may_have_bound(problem) && !settings.is_its_own_judge() {
        let found = found.or_else(|| Some((run.incumbent.answer()?.clone(), run.incumbent.multipliers.clone())));
        run.incumbent.evidence.lower_bound = found.and_then(|(answer, y)| bound(run, &answer, &y).ok()?);
    }
}
