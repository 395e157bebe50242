//! The verdict on a feasible point in one set of units: by a bound, by Newton steps, or by a gradient step.

use argmin::core::Error;

use super::balance::Balance;
use super::evidence::{Candidate, Criteria, Evidence};
use super::tangent::Tangent;
use super::units::Gauge;
use super::{bound, gain, ray};
use crate::newton::{DEEPEST, Metric};
use crate::problem::{Descent, Objective, Rows};

/// The multipliers are replaced up to so many times, while each leaves less than this share of the shortfall.
const SECOND_CHANCES: usize = 4;
const CLOSING: f64 = 0.5;

/// A projection on a rank that has some to spare places a point ten times less exactly than another, which costs the square.
const ROUNDED_FIT: f64 = 100.0;

const NO_MINIMISER: &str = "the objective never rises along a ray from the answer, so the problem has no minimiser, or has \
                            them arbitrarily far away: add a penalty or a bound";
const SADDLE: &str =
    "the loss has negative curvature at the answer that the constraints may allow, so it may be a saddle";

pub(crate) struct Verdict {
    pub(crate) evidence: Evidence,
    /// What the objective can still gain, or has gained by missing a constraint.
    pub(crate) shortfall: f64,
    pub(crate) is_optimal: bool,
    /// Whether that rests on more than a gradient step.
    pub(crate) is_firm: bool,
    pub(super) holds: Holds,
    /// A lower point that the measurement came upon, and whether it is a Newton step's that meets the constraints.
    pub(crate) lead: Option<Vec<f64>>,
    pub(crate) is_lead_exact: bool,
    pub(crate) notes: Vec<&'static str>,
}

/// The losses for which a verdict holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Holds {
    Always,
    /// Its steps could have missed a valley.
    UnlessSkewed,
    /// It allowed for rounding in one unit for all, so the loss must show that this unit is right.
    IfEven,
    /// It allowed for the rounding of a problem far larger than the point, and that size may have been only the start's.
    IfLarge,
}

/// The verdict of Newton steps, in units that are measured at the point.
pub(super) fn in_own_units(
    problem: &Objective<'_>,
    candidate: Candidate<'_>,
    &Gauge { curvature, norms, .. }: &Gauge<'_>,
    criteria: Criteria,
) -> Result<Verdict, Error> {
    let (mut system, metric) = Metric::by_products(problem, candidate.x)?;
    let mut gauge = Gauge { curvature, norms, newton: Some((&mut system, &metric)), spare: Vec::new() };
    in_units(problem, candidate, &mut gauge, criteria)
}

/// The verdict in the gauge's units, under the best multipliers that it can find.
pub(super) fn in_units(
    problem: &Objective<'_>,
    candidate: Candidate<'_>,
    gauge: &mut Gauge<'_>,
    criteria: Criteria,
) -> Result<Verdict, Error> {
    if criteria.is_soft {
        let (verdict, _) = measure(problem, candidate, gauge, criteria)?;
        if verdict.is_optimal {
            return Ok(verdict);
        }
    }
    let criteria = Criteria { is_soft: false, ..criteria };
    let (mut verdict, mut better) = measure(problem, candidate, gauge, criteria)?;
    // What was gained may have been owed to poor multipliers, and not to the point.
    for _ in 0..SECOND_CHANCES {
        let Some(multipliers) = better.filter(|_| !verdict.is_optimal) else { break };
        let again = measure(problem, Candidate { multipliers: &multipliers, ..candidate }, gauge, criteria)?;
        let is_closing = again.0.shortfall < CLOSING * verdict.shortfall;
        (verdict, better) = if again.0.is_optimal || is_closing { again } else { (verdict, None) };
    }
    Ok(verdict)
}

/// The verdict under the candidate's multipliers, and those that Newton steps on a convex problem ended with.
fn measure(
    problem: &Objective<'_>,
    candidate: Candidate<'_>,
    gauge: &mut Gauge<'_>,
    criteria: Criteria,
) -> Result<(Verdict, Option<Vec<Rows>>), Error> {
    let (units, objective) = (gauge.units(), candidate.assessment.objective());
    let mut balance = Balance::find(problem, candidate, (units, std::mem::take(&mut gauge.spare)), criteria)?;
    let allowed = balance.allowance(candidate, units, criteria);
    let enough = allowed.max(criteria.gap.map_or(0.0, |gap| gap * objective.abs()));
    let mut lower_bound = bound::of(problem, candidate.x, &balance, gauge, objective - enough)?;
    // A point that misses a constraint can lie below the bound by what that buys.
    let is_honest = balance.lagrangian - objective <= enough;
    let is_proven = |bound: Option<f64>| is_honest && bound.is_some_and(|bound| objective - bound <= enough);
    let (stationarity, mut multipliers, mut better) =
        (Some(balance.stationarity).filter(|figure| figure.is_finite()), None, None);
    let evidence = |lower_bound, multipliers| Evidence { stationarity, lower_bound, multipliers };
    let (mut shortfall, mut lead, mut notes) = (balance.shortfall(objective), None, Vec::new());
    let is_level = criteria.is_convex && ray::never_rises(problem, candidate.x, candidate.x, objective)?;

    // A residual this small could gain nothing even where there is no curvature.
    let is_nil = criteria.is_convex && balance.steepness.powi(2) <= DEEPEST * allowed && shortfall <= allowed;
    // A search has fitted the data exactly if all is gone of the first objective. Steps would only follow the rounding.
    let rounding = (ROUNDED_FIT * balance.nought).min(criteria.tolerance.powi(2) * criteria.first.abs());
    let is_searched = !criteria.is_convex && (gauge.newton.is_none() || criteria.is_wary);
    let is_exact = is_searched && shortfall.max(objective.abs()) < rounding;
    let mut sees_valleys = is_nil;
    let is_stepped = criteria.is_thorough && !is_nil && !is_exact && !is_proven(lower_bound);
    if is_proven(lower_bound) {
        shortfall = lower_bound.map_or(shortfall, |bound| (objective - bound).abs());
    } else if let Some(tangent) = if is_stepped { Tangent::at(problem, candidate.x)? } else { None } {
        let candidate = Candidate { multipliers: &[], warm: &Descent::default(), ..candidate };
        let along = tangent.lend(|plane, x| in_own_units(plane, Candidate { x, ..candidate }, gauge, criteria))?;
        let lead = along.lead.as_ref().map(|z| tangent.follow(candidate.x, z, criteria.objective * objective.abs()));
        let (evidence, lead) = (evidence(lower_bound, balance.multipliers), lead.transpose()?.flatten());
        return Ok((Verdict { evidence, is_lead_exact: lead.is_some(), lead, ..along }, None));
    } else if is_stepped {
        let found = match gauge.newton.as_mut() {
            Some((system, metric)) => gain::measure(problem, candidate, &balance, (system, metric), criteria)?,
            None => {
                let (mut system, metric) = Metric::by_products(problem, candidate.x)?;
                gain::measure(problem, candidate, &balance, (&mut system, &metric), criteria)?
            }
        };
        (shortfall, lead, sees_valleys) = (found.shortfall, found.lead, found.sees_valleys);
        better = Some(found.multipliers).filter(|all| criteria.is_convex && !all.is_empty());
        notes.extend(
            [(found.is_level && !is_level, NO_MINIMISER), (found.may_be_saddle, SADDLE)]
                .map(|(holds, note)| holds.then_some(note))
                .into_iter()
                .flatten(),
        );
        // The steps have cut the residual, on which a bound's slack depends.
        if lower_bound.is_some() && gauge.newton.is_some() {
            multipliers = Some(balance.multipliers.clone());
            balance.settle(problem, &found.end, units, None)?;
            let bound = bound::of(problem, &found.end, &balance, gauge, objective - enough)?;
            lower_bound = lower_bound.into_iter().chain(bound).reduce(f64::max);
        }
    }
    notes.extend(is_level.then_some(NO_MINIMISER));

    // An objective that only tends to zero is never small beside itself.
    let has_vanished = is_level && shortfall.max(objective.abs()) <= criteria.tolerance * criteria.first.abs();
    let is_firm = is_proven(lower_bound) || criteria.is_thorough;
    let is_optimal = is_proven(lower_bound) || shortfall <= allowed || has_vanished || is_exact;
    let is_plain = shortfall <= criteria.objective.max(criteria.gap.unwrap_or(0.0)) * objective.abs();
    let holds = match &gauge.newton {
        None if !is_plain => Holds::IfEven,
        Some((_, metric)) if !is_plain && metric.dwarfs(candidate.x) => Holds::IfLarge,
        newton if is_proven(lower_bound) || (newton.is_some() && sees_valleys) => Holds::Always,
        _ => Holds::UnlessSkewed,
    };
    let evidence = evidence(lower_bound, multipliers.unwrap_or(balance.multipliers));
    Ok((Verdict { evidence, shortfall, is_optimal, is_firm, holds, lead, is_lead_exact: false, notes }, better))
}
