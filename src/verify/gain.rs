//! What Newton steps can still gain from a point. No change of variables alters that.
//!
//! For a convex problem the least of `F_λ`, less a constant of the multipliers, lies below the optimum. So the gain of
//! steps on it, with the misses' own worth, is an estimate of the whole gap.

use argmin::core::Error;

use super::balance::Balance;
use super::evidence::{Candidate, Criteria};
use super::ray::never_rises;
use super::units::Units;
use crate::linalg::vector::add_scaled;
use crate::newton::{DEEPEST, Damping, Metric, Newton, System, resolution};
use crate::problem::{Descent, Objective, Rows};

/// The most steps. Each may only bring one more kink into the system.
const STEPS: usize = 8;

/// A step that promises less than this share of what is allowed is calm. One that has freed a row hides the gain of the
/// next, so it takes two in a row, or one that cut the residual by the second factor, as its model said it would. That
/// counts from the least residual so far, since a step that only undoes the last shows nothing.
const CALM: f64 = 0.1;
const AS_MODELLED: f64 = 1e3;

/// A step of less than this share of its direction was stopped by a kink.
const STOPPED: f64 = 0.5;

/// A step that leaves this share of the residual has failed too: its model is wrong, or only rounding was left.
const STUCK: f64 = 0.5;

/// Beside a loss with valleys, a nonconvex prox may hold its pattern only at a `λ` whose rounding hides them. What a failed
/// step leaves of the residual is then taken to lie along one this flat.
const HIDDEN: f64 = 1e-6;

/// A step of this many directions has left a nonconvex minimum for another, which is nothing against the first.
const LEAP: f64 = 1e3;

/// The way down from a saddle is tried at lengths that fall by this factor, so many times.
const SHORTER: f64 = 4.0;
const LENGTHS: i32 = 12;

#[derive(Default)]
pub(super) struct Gain {
    pub(super) shortfall: f64,
    /// A point to go on from.
    pub(super) lead: Option<Vec<f64>>,
    /// Where the steps ended, and the multipliers there.
    pub(super) end: Vec<f64>,
    pub(super) multipliers: Vec<Rows>,
    /// The objective never rises along the last step's direction.
    pub(super) is_level: bool,
    pub(super) may_be_saddle: bool,
    /// Whether every step had a factorisation of its system, and no kink stopped one. A valley would then have shown.
    pub(super) sees_valleys: bool,
}

pub(super) fn measure(
    problem: &Objective<'_>,
    candidate: Candidate<'_>,
    balance: &Balance,
    (system, metric): (&mut System, &Metric),
    criteria: Criteria,
) -> Result<Gain, Error> {
    let (x, units, objective) = (candidate.x, Units::Measured(metric), candidate.assessment.objective());
    let (allowed, extent) = (balance.allowance(candidate, units, criteria), units.length(x));
    let mut descent = Descent::at(x.to_vec(), balance.shifted());
    descent.evaluate(problem, true)?;
    descent.begin(problem, 1.0)?;
    let (mut gained, mut left, mut least, mut damping) = (0.0, f64::INFINITY, f64::INFINITY, Damping::DEEP);
    let flattest = if criteria.is_wary && !criteria.is_convex && !descent.smoothing.is_empty() { HIDDEN } else { 1.0 };
    let mut sees_valleys = true;
    for taken in 1..=STEPS {
        let (before, steepness) = (descent.current.cost, metric.steepness(&descent.current.direction));
        if criteria.is_wary {
            // The damping that a stopped step leaves would hide the valley from the next.
            damping = Damping::DEEP;
        }
        let found = Newton { problem, system, metric }.step(&mut descent, &mut damping)?;
        // Along a direction with no curvature the promise is endless, but a kink ends it within the point's own size.
        // And a model whose step failed may have overrated the curvature, which the metric puts at about 1.
        let (promised, earlier) = (0.5 * found.promised, left);
        sees_valleys &= system.is_factorised() && (found.fraction >= STOPPED || promised <= CALM * allowed);
        let has_leapt = !criteria.is_convex && found.fraction > LEAP;
        let after = metric.steepness(&descent.current.direction);
        left = if found.fraction < STOPPED || has_leapt || after > STUCK * steepness {
            promised.max(0.5 * steepness * steepness / flattest).min(steepness * extent)
        } else {
            promised
        };
        if found.step.is_none() || has_leapt {
            break;
        }
        gained +=
            (found.fraction * promised).max(before - descent.current.cost - resolution(problem, &descent, metric));
        // A step finds a valley only if it begins with little else left of the residual.
        let is_bare = steepness * steepness <= DEEPEST * allowed || (taken > 2 && steepness > STUCK * least);
        least = least.min(steepness);
        let is_modelled = AS_MODELLED * after <= least;
        let is_calm = left <= CALM * allowed && (earlier <= CALM * allowed || is_modelled);
        if gained > allowed || (is_calm && (is_bare || !criteria.is_wary)) {
            break;
        } else if taken == STEPS && criteria.is_wary {
            left = left.max(earlier) / CALM;
        } else if taken == STEPS && !is_modelled {
            left = left.max(earlier);
        }
    }

    let mut found = Gain { shortfall: balance.mismatch(objective) + gained + left, sees_valleys, ..Gain::default() };
    found.is_level =
        criteria.is_convex && !system.is_quadratic() && never_rises(problem, x, &system.direction, objective)?;
    let keeps_pattern = criteria.is_convex || descent.smoothing.is_empty();
    found.lead = (keeps_pattern && gained > allowed).then(|| descent.current.inside(problem.terms().len()).to_vec());
    (found.end, found.multipliers) = (descent.current.x.clone(), descent.multipliers());
    if found.shortfall > allowed || system.is_semidefinite(problem) {
        return Ok(found);
    }
    let Some(direction) = system.negative_direction(problem, &descent.current.x, metric)? else { return Ok(found) };
    let reach = extent.max(metric.size) / metric.length(&direction);
    for length in (0..LENGTHS).map(|power| reach / SHORTER.powi(power)).flat_map(|length| [length, -length]) {
        let mut trial = x.to_vec();
        add_scaled(&mut trial, length, &direction);
        let trial = problem.inside(&trial)?;
        let fall = problem.if_defined(x, || problem.literal(&trial))?.map(|value| objective - value);
        if let Some(fall) = fall.filter(|fall| *fall > allowed) {
            return Ok(Gain { shortfall: fall, lead: Some(trial), ..found });
        }
    }
    // A trial that misses a term's constraint has no objective to show.
    Ok(Gain { may_be_saddle: problem.terms().iter().any(|term| term.prox.is_set()), ..found })
}
