//! Proven lower bounds on the optimum. They rest on what the parts declare, and on no probe.
//!
//! For convex parts, `objective(z) ≥ lagrangian + r·(z − x)` at every `z`. What is left is to keep the last term from
//! falling without bound: by the loss's curvature, by a bounded domain, or by shrinking the multipliers into a norm's
//! dual ball. Each way that applies gives a bound, and the best counts.

use argmin::core::Error;

use super::balance::Balance;
use super::units::Gauge;
use crate::Memory;
use crate::linalg::vector::{add_scaled, dot, norm, squared_distance, squared_norm, sum, update};
use crate::loss::Loss;
use crate::problem::{Block, Objective};

/// A Hessian is definite if it still is with this share of the metric taken off, and convex if it is with the second
/// added, which is its own rounding.
const DEFINITE: f64 = 1e-10;
const SEMIDEFINITE: f64 = 1e-14;

/// Any prox has `P(z) ≥ P(ζ) + y·(z − ζ) − ‖z − ζ‖²/2λ`. One that does not say whether it is convex is taken at so many
/// times its unit of `λ`. The loss's curvature then pays for the last term with the second share of itself, which is far
/// more than enough, since a map's norm is only estimated.
const LONG_STEP: f64 = 1e4;
const SPENT: f64 = 0.01;

/// The most steps towards the edge of a dual ball, and the share by which the first stops short of it.
const SHRINKINGS: i32 = 40;
const MARGIN: f64 = 1e-12;

/// Whether the loss declares enough for any bound.
pub(crate) fn may_exist(problem: &Objective<'_>) -> bool {
    let mut nonconvex = problem.smoothable().filter(|block| block.prox.is_convex() == Some(false));
    match (nonconvex.next(), nonconvex.next()) {
        (None, _) => problem.is_convex() || problem.is_quadratic() == Some(true),
        (Some(only), None) => only.map.is_none() && problem.as_distance().is_some(),
        _ => false,
    }
}

/// The best bound from a balance at `x`. No dearer way is tried once one reaches `wanted`.
pub(super) fn of(
    problem: &Objective<'_>,
    x: &[f64],
    balance: &Balance,
    gauge: &mut Gauge<'_>,
    wanted: f64,
) -> Result<Option<f64>, Error> {
    if !may_exist(problem) {
        return Ok(None);
    }
    let (r, lagrangian) = (balance.residual.as_slice(), balance.lagrangian - balance.rounding);
    let floors: Vec<_> = problem.smoothable().map(|block| block.prox.floor()).chain([problem.floor()]).collect();
    let floor = floors.iter().copied().sum::<Option<f64>>().unwrap_or(f64::NEG_INFINITY);
    if problem.smoothable().any(|block| block.prox.is_convex() != Some(true)) {
        let fall = through_curvature(problem, x, balance, gauge.norms)?;
        return Ok(fall.map(|fall| floor.max(lagrangian - fall)).filter(|bound| bound.is_finite()));
    }
    let mut best = match problem.as_distance() {
        Some((_, None)) => lagrangian - 0.5 * squared_norm(r),
        Some((_, Some(weights))) => {
            lagrangian - 0.5 * sum([r, weights], |[r, w]| if r == 0.0 { 0.0 } else { r * r / w })
        }
        None => f64::NEG_INFINITY,
    };
    let mut decrement =
        |shift: f64| gauge.newton.as_mut().and_then(|(system, metric)| system.decrement(problem, metric, r, shift));
    if best < wanted && (problem.is_convex() || decrement(SEMIDEFINITE).is_some()) {
        best = best.max(floor);
        for (index, block) in problem.smoothable().enumerate().filter(|(_, block)| block.map.is_none()) {
            if let Some(diameter) = block.prox.diameter(block.len) {
                let outside = squared_distance(x, &nearest(problem, block, x, 1.0)?.0).sqrt();
                best = best.max(lagrangian - norm(r) * (diameter + outside));
            }
            let others = floors.iter().enumerate().filter(|(other, _)| *other != index).map(|(_, floor)| *floor);
            if let Some(floor) = others.sum::<Option<f64>>().filter(|_| block.prox.is_norm() && best < wanted) {
                let mut pull = r.to_vec();
                add_scaled(&mut pull, -1.0, &balance.multipliers[index].0);
                let (share, height) = (
                    within_dual_ball(problem, block, &pull, balance.smoothing[index].memory.clone())?,
                    lagrangian - balance.minorants[index],
                );
                best = best.max(share * (height - dot(&pull, x)) + (1.0 - share) * floor);
            }
        }
    }
    if best < wanted && problem.as_distance().is_none() {
        best = best.max(decrement(-DEFINITE).map_or(best, |decrement| lagrangian - 0.5 * decrement));
    }
    Ok(Some(best).filter(|bound| bound.is_finite()))
}

/// A block's prox, and its value there.
fn nearest(problem: &Objective<'_>, block: Block<'_>, v: &[f64], step: f64) -> Result<(Vec<f64>, f64), Error> {
    let mut out = vec![0.0; v.len()];
    problem.call(block.prox, v, step, &mut out, &mut Default::default()).map(|value| (out, value))
}

/// A share `t ≤ 1` for which `P(z) + t·pull·z ≥ 0` at every `z`, which a prox of zero proves. Dinkelbach's method finds
/// the largest.
fn within_dual_ball(problem: &Objective<'_>, block: Block<'_>, pull: &[f64], mut memory: Memory) -> Result<f64, Error> {
    let (mut share, mut v, mut excess) = (1.0_f64, pull.to_vec(), pull.to_vec());
    for step in 0..SHRINKINGS {
        update(&mut v, [pull], |_, [pull]| -share * pull);
        let value = problem.call(block.prox, &v, 1.0, &mut excess, &mut memory)?;
        if norm(&excess) == 0.0 {
            return Ok(share);
        }
        share = share.min((-value / dot(pull, &excess)).max(0.0)) * (1.0 - MARGIN * 2f64.powi(step));
    }
    Ok(0.0)
}

/// How far the optimum can lie below the Lagrangian, where the loss is a distance and some prox is not known to be
/// convex. One on the variable itself may be anything: its prox minimises it together with the loss's parabola.
fn through_curvature(
    problem: &Objective<'_>,
    x: &[f64],
    balance: &Balance,
    norms: &[f64],
) -> Result<Option<f64>, Error> {
    let least = |(_, weights): (_, Option<&[f64]>)| weights.and_then(|all| all.iter().copied().reduce(f64::min));
    let Some(whole) = problem.as_distance().map(|loss| least(loss).unwrap_or(1.0)).filter(|least| *least > 0.0) else {
        return Ok(None);
    };
    let (mut pull, mut fall, mut curvature, mut inner) = (balance.residual.clone(), 0.0, whole, None);
    for (index, block) in problem.smoothable().enumerate().filter(|(_, block)| block.prox.is_convex() != Some(true)) {
        let (y, mut image) = (&balance.multipliers[index].0, vec![0.0; block.len]);
        block.add_adjoint(&mut pull, -1.0, y, &mut Vec::new())?;
        fall += balance.minorants[index];
        if block.prox.is_convex() == Some(false) {
            inner = Some((block, balance.smoothing[index].memory.clone()));
            continue;
        }
        let step = LONG_STEP * norms.get(index).map_or(1.0, |norm| norm * norm) / whole;
        block.apply(x, &mut image)?;
        let mut v = image.clone();
        add_scaled(&mut v, step, y);
        let (point, value) = nearest(problem, block, &v, step)?;
        update(&mut v, [&point], |v, [point]| (v - point) / step);
        add_scaled(&mut image, -1.0, &point);
        block.add_adjoint(&mut pull, 1.0, &v, &mut Vec::new())?;
        fall -= value + dot(&v, &image) - squared_norm(&image) / step;
        curvature *= 1.0 - SPENT;
    }
    let Some((block, mut memory)) = inner else { return Ok(Some(fall + 0.5 * squared_norm(&pull) / curvature)) };
    let mut v = x.to_vec();
    add_scaled(&mut v, -1.0 / curvature, &pull);
    let mut point = vec![0.0; x.len()];
    let value = problem.call(block.prox, &v, 1.0 / curvature, &mut point, &mut memory)?;
    Ok(Some(fall - value - sum([&point, x, &pull], |[z, x, pull]| (z - x) * (pull + 0.5 * curvature * (z - x)))))
}
