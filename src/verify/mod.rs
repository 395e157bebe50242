//! What can be shown of a point, whichever phase made it. Every status of a default run comes from here.
//!
//! With `ζ` a prox at `Ax + λy`, the multipliers `y + (Ax − ζ)/λ` are a subgradient at `ζ`, exactly. So a point with any
//! guess at its multipliers has two residuals, `Ax − ζ` and `r = ∇f + Σ Aᵀy`, and the question is what they can still
//! cost. [`balance`] finds them. [`bound`] answers with a proof where the parts declare enough, and [`gain`] with Newton
//! steps, which under a rank are taken on its [`tangent`] plane. [`verdict`] chooses between them. [`conflict`] and
//! [`ray`] show that there is no answer.

mod balance;
mod bound;
mod conflict;
mod evidence;
mod gain;
mod ray;
mod tangent;
mod units;
mod verdict;

use argmin::core::Error;

pub(crate) use bound::may_exist as may_have_bound;
pub(crate) use conflict::{Constraints, meet_constraints};
pub(crate) use evidence::{Candidate, Criteria, Evidence, Refutation};
pub(crate) use ray::falls_without_bound;
pub(crate) use units::Gauge;

use crate::loss::Loss;
use crate::problem::Objective;
use balance::Balance;
use units::{curvature_at, is_skewed};
use verdict::{Holds, Verdict, in_own_units, in_units};

/// The roundings by which a point is moved to see those of its loss, and how many times their sum a digit is.
const NUDGES: [f64; 3] = [3.0, 7.0, 19.0];
const DIGIT: f64 = 10.0;

/// Measures a feasible candidate: as cheaply as the criteria allow, and again with care if the loss could have fooled that.
pub(crate) fn verify(
    problem: &Objective<'_>,
    candidate: Candidate<'_>,
    mut gauge: Gauge<'_>,
    criteria: Criteria,
) -> Result<Verdict, Error> {
    if gauge.newton.is_none() && problem.lipschitz().is_none() && problem.is_quadratic() != Some(true) {
        gauge.curvature = curvature_at(problem, candidate.x)?.unwrap_or(gauge.curvature);
    }
    let mut verdict = in_units(problem, candidate, &mut gauge, criteria)?;
    let is_oversized = verdict.is_optimal && verdict.holds == Holds::IfLarge;
    if is_oversized {
        verdict = in_own_units(problem, candidate, &gauge, criteria)?;
    }
    let is_doubtful = verdict.is_optimal
        && verdict.holds != Holds::Always
        && is_skewed(problem, candidate.x, gauge.curvature)?.unwrap_or(verdict.holds == Holds::IfEven);
    if is_doubtful && has_digits(problem, candidate)? {
        let criteria = Criteria { is_thorough: true, is_wary: true, ..criteria };
        return match gauge.newton.is_some() && !is_oversized {
            true => in_units(problem, candidate, &mut gauge, criteria),
            false => in_own_units(problem, candidate, &gauge, criteria),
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
