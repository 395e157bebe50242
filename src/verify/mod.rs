//! What can be shown of a point, whichever phase made it. Every status of a default run comes from here.
//!
//! With `ζ` a prox at `Ax + λy`, the multipliers `y + (Ax − ζ)/λ` are a subgradient at `ζ`, exactly. So a point with any
//! guess at its multipliers has two residuals, `Ax − ζ` and `r = ∇f + Σ Aᵀy`, and the question is what they can still
//! cost. [`balance`] finds them. [`bound`] answers with a proof where the parts declare enough, and [`gain`] with Newton
//! steps. [`conflict`] and [`ray`] show that there is no answer.

mod balance;
mod bound;
mod conflict;
mod evidence;
mod gain;
mod ray;
mod tangent;
mod units;

use argmin::core::Error;

pub(crate) use bound::may_exist as may_have_bound;
pub(crate) use conflict::{Constraints, meet_constraints};
pub(crate) use evidence::{Candidate, Criteria, Evidence, Refutation, Rows};
pub(crate) use ray::falls_without_bound;
pub(crate) use units::Gauge;

use crate::loss::Loss;
use crate::newton::DEEPEST;
use crate::problem::{Descent, Objective};
use balance::Balance;
use tangent::Tangent;
use units::{curvature_at, is_skewed, measured};

/// The measurement of a feasible point.
pub(crate) struct Verdict {
    pub(crate) evidence: Evidence,
    /// What the objective can still gain, or has gained by missing a constraint.
    pub(crate) shortfall: f64,
    pub(crate) is_optimal: bool,
    /// Whether that rests on more than a gradient step.
    pub(crate) is_firm: bool,
    /// Whether it holds however the loss is scaled and coupled.
    sees_valleys: bool,
    /// Whether it needs no allowance for rounding, which in one unit for all is only as good as that unit.
    is_plain: bool,
    /// A lower point that the measurement came upon, and whether that meets every constraint exactly.
    pub(crate) lead: Option<Vec<f64>>,
    pub(crate) is_lead_exact: bool,
    pub(crate) notes: Vec<&'static str>,
}

/// The multipliers are replaced up to so many times, while each leaves less than this share of the shortfall.
const SECOND_CHANCES: usize = 4;
const CLOSING: f64 = 0.5;

/// A projection on a rank that has some to spare places a point ten times less exactly than another, which costs the square.
const ROUNDED_FIT: f64 = 100.0;

/// The roundings by which a point is moved to see those of its loss, and how many times their sum a digit is.
const NUDGES: [f64; 3] = [3.0, 7.0, 19.0];
const DIGIT: f64 = 10.0;

const NO_MINIMISER: &str = "the objective never rises along a ray from the answer, so the problem has no minimiser, or has \
                            them arbitrarily far away: add a penalty or a bound";
const SADDLE: &str =
    "the loss has negative curvature at the answer that the constraints may allow, so it may be a saddle";

/// Measures a feasible candidate.
pub(crate) fn verify(
    problem: &Objective<'_>,
    candidate: Candidate<'_>,
    mut gauge: Gauge<'_>,
    criteria: Criteria,
) -> Result<Verdict, Error> {
    if gauge.newton.is_none() && problem.lipschitz().is_none() && problem.is_quadratic() != Some(true) {
        gauge.curvature = curvature_at(problem, candidate.x)?.unwrap_or(gauge.curvature);
    }
    let verdict = in_units(problem, candidate, &mut gauge, criteria)?;
    let is_excused = gauge.newton.is_none() && !verdict.is_plain;
    let is_doubtful = verdict.is_optimal
        && (!verdict.sees_valleys || is_excused)
        && is_skewed(problem, candidate.x, gauge.curvature)?.unwrap_or(is_excused);
    if is_doubtful && has_digits(problem, candidate)? {
        let criteria = Criteria { is_thorough: true, is_wary: true, ..criteria };
        return match gauge.newton {
            Some(_) => in_units(problem, candidate, &mut gauge, criteria),
            None => in_own_units(problem, candidate, &gauge, criteria),
        };
    }
    Ok(verdict)
}

/// Whether the objective is more than what a few roundings of the point make of it. That of a perfect hedge is not.
fn has_digits(problem: &Objective<'_>, Candidate { x, assessment, .. }: Candidate<'_>) -> Result<bool, Error> {
    let (loss, mut noise) = (problem.value(x)?, 0.0);
    for roundings in NUDGES {
        let nudged: Vec<f64> = x.iter().map(|x| x * (1.0 - roundings * problem.precision)).collect();
        noise += problem.if_defined(x, || problem.value(&nudged))?.map_or(0.0, |value| (value - loss).abs());
    }
    Ok(assessment.objective().abs() > DIGIT * noise)
}

/// The verdict of Newton steps, in units that are measured at the point.
fn in_own_units(
    problem: &Objective<'_>,
    candidate: Candidate<'_>,
    &Gauge { curvature, norms, .. }: &Gauge<'_>,
    criteria: Criteria,
) -> Result<Verdict, Error> {
    let (mut system, metric) = measured(problem, candidate.x)?;
    let mut gauge = Gauge { curvature, norms, newton: Some((&mut system, &metric)), spare: Vec::new() };
    in_units(problem, candidate, &mut gauge, criteria)
}

/// The verdict in the gauge's units, under the best multipliers that it can find.
fn in_units(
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
                let (mut system, metric) = measured(problem, candidate.x)?;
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
    let sees_valleys = is_proven(lower_bound) || (sees_valleys && gauge.newton.is_some());
    let evidence = evidence(lower_bound, multipliers.unwrap_or(balance.multipliers));
    Ok((
        Verdict { evidence, shortfall, is_optimal, is_firm, sees_valleys, is_plain, lead, is_lead_exact: false, notes },
        better,
    ))
}

/// A proven lower bound on the optimum, from any point and any multipliers. It is cheap where there can be none.
pub(crate) fn lower_bound(
    problem: &Objective<'_>,
    candidate: Candidate<'_>,
    mut gauge: Gauge<'_>,
) -> Result<Option<f64>, Error> {
    if !bound::may_exist(problem) {
        return Ok(None);
    }
    let balance = Balance::at(problem, candidate, gauge.units())?;
    bound::of(problem, candidate.x, &balance, &mut gauge, f64::INFINITY)
}
