//! The choices that are made once, from the settings and from what the problem's parts declare.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::record::Record;
use super::{Acceleration, Run};
use crate::loss::Loss;
use crate::newton::{Corner, Metric, System, Traits};
use crate::problem::{Objective, Refinement};
use crate::refine::{self, Projection, Searches};

/// Where a start or a refinement comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Search {
    #[default]
    None,
    /// The problem brings it.
    Own,
    /// The library has one for the problem's structure.
    Structure,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Plan {
    pub(super) inner: Acceleration,
    /// Whether every prox is convex, and the loss shows no negative curvature.
    pub(super) convex: bool,
    /// Whether the envelopes are shifted by multipliers before the stages are fallen back on.
    pub(super) rounds: bool,
    pub(super) splits: bool,
    pub(super) graduates: bool,
    pub(super) exchanges: bool,
    pub(super) projects: bool,
    /// Whether one projection meets a term exactly, because it is on the variable itself with no `P0` in the way.
    pub(super) has_exact_term: bool,
    pub(super) start: Search,
    pub(super) refinement: Search,
    /// The point where the metric was measured and the loss's Hessian is probed.
    #[serde(with = "crate::floats")]
    pub(super) anchor: Vec<f64>,
    pub(super) metric: Metric,
    /// Where graduation begins.
    #[serde(with = "crate::floats")]
    pub(super) start_point: Vec<f64>,
    /// Every row of every block, if the run begins on the interior path.
    pub(super) corners: Vec<Corner>,
    /// The plan in words, for the report.
    pub(super) summary: String,
}

/// Which start and which refinement the run has.
pub(super) fn searches(Run { settings, problem }: Run<'_>) -> (Search, Search) {
    let found = settings.refine && refine::for_structure(problem).is_some();
    let source = |own: bool| match (settings.refine && own, found) {
        (true, _) => Search::Own,
        (false, true) => Search::Structure,
        (false, false) => Search::None,
    };
    (source(problem.blocks.start.is_some()), source(problem.blocks.refinement.is_some()))
}

pub(super) fn start<'a>(problem: &Objective<'a>, found: Option<&'a Searches>) -> &'a dyn Refinement {
    problem.blocks.start.as_deref().or_else(|| found?.start.as_deref()).unwrap_or(&Projection)
}

pub(super) fn refinement<'a>(problem: &Objective<'a>, found: Option<&'a Searches>) -> &'a dyn Refinement {
    problem.blocks.refinement.as_deref().or_else(|| Some(found?.refinement.as_ref())).unwrap_or(&Projection)
}

pub(super) fn make(run: Run<'_>, record: &mut Record) -> Result<(), Error> {
    let (Run { settings, problem }, (start, refinement)) = (run, searches(run));
    let mut plan = Plan { inner: settings.acceleration, start, refinement, ..Plan::default() };
    plan.rounds = settings.multiplier_rounds > 0 && settings.gap_tolerance != Some(0.0);
    plan.convex = problem.smoothable().all(|block| Traits::declared(block).convex);
    let mut how = "";
    if plan.rounds || plan.inner == Acceleration::Newton {
        let (metric, system) = measure(problem, record, plan.inner)?;
        how = system.as_ref().map_or("", |system| system.describe(&metric));
        plan.convex = metric.traits.iter().all(|traits| traits.convex) && metric.concavity == 0.0;
        if plan.convex && plan.rounds && settings.refine && system.as_ref().is_some_and(System::knows_maps) {
            plan.corners = metric.corners(problem, &record.descent.current.x)?;
        }
        (plan.metric, record.system.0) = (metric, system);
        plan.anchor = record.descent.current.x.clone();
    }
    // The nearest point to the data is what one prox gives, and no search can better that.
    let is_one_prox = problem.terms().is_empty() && problem.as_distance().is_some_and(|(_, weights)| weights.is_none());
    let searches = settings.refine && plan.rounds && plan.inner == Acceleration::Newton && !is_one_prox;
    let has_patterns = plan.metric.traits.iter().any(|traits| !traits.convex);
    let needs_start = searches && start != Search::Own && !record.is_warm;
    plan.splits = needs_start && plan.convex && plan.corners.is_empty() && !plan.metric.rows.is_empty();
    plan.graduates = needs_start && has_patterns && settings.graduation;
    // Prices are quotients by the curvature of the loss.
    plan.exchanges = searches && has_patterns && refinement == Search::None && plan.metric.share_of_loss > 0.0;
    if plan.graduates || plan.splits {
        plan.start_point = plan.anchor.clone();
    }
    plan.projects = settings.refine && refinement == Search::None && !problem.terms().is_empty();
    plan.has_exact_term = problem.kept().is_none() && problem.terms().iter().any(|term| term.is_identity);

    let steps = match plan.inner {
        Acceleration::None => "NPG_major steps".into(),
        Acceleration::FirstOrder => "extrapolated steps".into(),
        Acceleration::Newton => format!("Newton steps by {how}"),
    };
    let words = [
        (plan.convex, "convex"),
        (start != Search::None, "a start from the structure"),
        (!plan.corners.is_empty(), "an interior path"),
        (plan.splits, "splitting steps"),
        (plan.graduates, "graduation"),
        (plan.rounds, "multipliers"),
        (true, steps.as_str()),
        (refinement != Search::None, "a refinement on the structure"),
        (plan.exchanges, "exchanges"),
    ];
    plan.summary = words.iter().filter(|word| word.0).map(|word| word.1).collect::<Vec<_>>().join(", ");
    record.plan = plan;
    Ok(())
}

/// The metric at the iterate, and for Newton steps the system that is anchored there.
pub(super) fn measure(
    problem: &Objective<'_>,
    record: &Record,
    inner: Acceleration,
) -> Result<(Metric, Option<System>), Error> {
    let (x, scales) = (&record.descent.current.x, &record.scales);
    if inner != Acceleration::Newton {
        return Ok((Metric::uniform(problem, x, scales.lipschitz, &scales.norms), None));
    }
    let system = System::new(problem, x)?;
    Ok((Metric::measure(problem, &system, x)?, Some(system)))
}
