//! What the objective is seen to do along a ray.

use argmin::core::Error;

use crate::linalg::vector::{add_scaled, norm, sum};
use crate::loss::Loss;
use crate::newton::Metric;
use crate::problem::{Objective, VANISHING_STEP};

/// A ray is followed over so many rungs, each this many times as far as the last. The first is that many sizes out.
const RUNGS: i32 = 9;
const RUNG: f64 = 1e3;

/// A direction is known to this share, so a constraint that cuts it by less does not stop it. What such a cut could buy,
/// at the second number times the loss's slope, does not count as a fall.
const GRAZING: f64 = 1e-9;
const BOUGHT: f64 = 1e3;

/// The roundings of its parts that a far value may hold.
const ROUNDINGS: f64 = 64.0;

/// Each rung must keep this share of the slope of the one before.
const STEADY: f64 = 0.1;

/// The objective at `x` with each block taken at the nearest point of its domain, and the distance from those points.
fn at(problem: &Objective<'_>, metric: &Metric, known: &[f64], x: &[f64]) -> Result<(f64, f64), Error> {
    let (mut value, mut cut) = (problem.if_defined(known, || problem.value(x))?.unwrap_or(f64::NAN), 0.0);
    for (block, units) in problem.smoothable().zip(&metric.rows) {
        let (mut image, mut nearest) = (vec![0.0; block.len], vec![0.0; block.len]);
        block.apply(x, &mut image)?;
        value += problem.call(block.prox, &image, VANISHING_STEP, &mut nearest, &mut Default::default())?;
        cut += sum([&image, &nearest, units], |[image, nearest, unit]| (image - nearest).powi(2) / unit);
    }
    Ok((value, cut.sqrt()))
}

/// Whether the objective falls steadily from `from` along `direction`, as far as arithmetic can follow it, with no
/// constraint in the way. Parts that all declare a floor rule that out.
pub(crate) fn falls_without_bound(
    problem: &Objective<'_>,
    metric: &Metric,
    from: &[f64],
    direction: &[f64],
) -> Result<bool, Error> {
    if problem.floor().is_some() && problem.smoothable().all(|block| block.prox.floor().is_some()) {
        return Ok(false);
    }
    let mut gradient = vec![0.0; from.len()];
    problem.gradient_into(from, &mut gradient)?;
    let (steepness, unit) = (metric.steepness(&gradient), metric.length(direction));
    let (extent, (first, first_cut)) = (metric.length(from).max(metric.size), at(problem, metric, from, from)?);
    let (mut last, mut slope, mut depth) = (first, 0.0, 0.0);
    for (rung, distance) in (1..=RUNGS).map(|rung| (rung, extent * RUNG.powi(rung))) {
        let mut x = from.to_vec();
        add_scaled(&mut x, distance / unit, direction);
        let (value, cut) = at(problem, metric, from, &x)?;
        let (fall, cut) = (last - value, (cut - first_cut).max(0.0));
        let parts = distance * (metric.share_of_loss * distance + steepness);
        let noise = ROUNDINGS * problem.precision * parts + BOUGHT * steepness * cut;
        if cut > GRAZING * distance || value.is_nan() || fall + noise < STEADY * slope * distance {
            return Ok(false);
        } else if value == f64::NEG_INFINITY {
            return Ok(true);
        } else if rung > 1 && fall > noise {
            (slope, depth) = (fall / distance, first - value);
        }
        last = value;
    }
    Ok(depth > RUNG * first.abs())
}

/// Whether the objective is no higher than at `x` far along `direction`, and much further still. A quadratic loss is
/// not asked, since it has a minimiser if it is bounded.
pub(super) fn never_rises(
    problem: &Objective<'_>,
    x: &[f64],
    direction: &[f64],
    objective: f64,
) -> Result<bool, Error> {
    let Some(unit) = Some(norm(x) / norm(direction)).filter(|unit| unit.is_normal()) else { return Ok(false) };
    if problem.is_quadratic() == Some(true) {
        return Ok(false);
    }
    for distance in [RUNG, RUNG * RUNG] {
        let mut far = x.to_vec();
        add_scaled(&mut far, distance * unit, direction);
        // The loss is called only in the domain of P0, and only if P0 has not risen by more than the rest could fall.
        let kept = problem.kept().map_or(Ok(0.0), |prox| prox.value(&far))?;
        let floors = problem.terms().iter().map(|term| term.prox.floor()).chain([problem.floor()]);
        let has_risen = !kept.is_finite() || floors.sum::<Option<f64>>().is_some_and(|floor| kept + floor > objective);
        if has_risen || !problem.if_defined(x, || problem.literal(&far))?.is_some_and(|value| value <= objective) {
            return Ok(false);
        }
    }
    Ok(true)
}
