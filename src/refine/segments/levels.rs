//! The best levels of given regions under a general loss, by Newton's method.

use argmin::core::Error;

use super::fit::Fit;
use super::graph::Graph;
use super::regions::Regions;
use crate::linalg::krylov::{ConjugateGradients, Effort};
use crate::linalg::vector::update;
use crate::loss::Loss;
use crate::problem::{Hessian, Objective};
use crate::refine::Context;

/// A step ends where two regions meet, so this also bounds the merges of one call.
const NEWTON_STEPS: usize = 30;

/// A step that fails is cut to this fraction, so many times at most: by then it is 1e-5 of Newton's.
const BACKTRACK: f64 = 0.25;
const BACKTRACKS: usize = 8;

/// A gain below this fraction of the objective is rounding.
const ROUNDING: f64 = 1e-13;

/// A step leaves out the penalties' curvature, so more than two digits of it gain nothing. Regions are few, so the limit
/// binds only behind a severe blur.
const EFFORT: Effort = Effort::new(1e-2, 200);

/// Moves the levels of `x`'s flat regions to a minimum of the true objective, which it returns. A region stops at
/// zero, at a bound, or at a neighbour's level.
pub(super) fn settle(context: &Context<'_>, graph: &Graph, fit: &Fit<'_>, x: &mut [f64]) -> Result<f64, Error> {
    let (mut regions, values) = (Regions::singletons(fit, graph, x), &fit.values);
    let (mut cost, mut trial) = (context.objective(x)?, x.to_vec());
    for _ in 0..NEWTON_STEPS {
        regions.contract(0.0);
        let start = regions.levels.clone();
        let step = newton_step(context.problem, fit, &regions, x)?;
        let (mut fraction, before) = (1.0, cost);
        let (blocked, pair) = first_meeting(&regions, &step);
        for _ in 0..BACKTRACKS {
            for (((level, start), step), pool) in regions.levels.iter_mut().zip(&start).zip(&step).zip(&regions.pools) {
                let moved = start + fraction * step;
                *level =
                    if pool.count > 0.0 && moved * start < 0.0 { 0.0 } else { moved }.clamp(values.lower, values.upper);
            }
            if fraction == blocked {
                regions.levels[pair.0] = regions.levels[pair.1];
            }
            regions.write(&mut trial);
            let found = context.objective(&trial)?;
            if found < cost {
                cost = found;
                x.copy_from_slice(&trial);
                break;
            }
            fraction = if fraction > blocked && fraction <= BACKTRACK { blocked } else { BACKTRACK * fraction };
        }
        if before - cost <= ROUNDING * cost.abs() && !(fraction == blocked && cost < before) {
            break;
        }
    }
    Ok(cost)
}

/// The fraction of the step at which two neighbours first meet, and those two, the one that moves first.
fn first_meeting(regions: &Regions<'_>, step: &[f64]) -> (f64, (usize, usize)) {
    let mut first = (f64::INFINITY, (0, 0));
    for a in (0..step.len()).filter(|a| step[*a] != 0.0) {
        for b in regions.neighbours(a) {
            let fraction = (regions.levels[b] - regions.levels[a]) / (step[a] - step[b]);
            if fraction > 0.0 && fraction < first.0 {
                first = (fraction, (a, b));
            }
        }
    }
    first
}

/// Solves the loss's Hessian, summed over regions, against the whole gradient. The penalties are concave between their
/// corners, so leaving out their curvature only shortens the step.
fn newton_step(problem: &Objective<'_>, fit: &Fit<'_>, regions: &Regions<'_>, x: &[f64]) -> Result<Vec<f64>, Error> {
    let (count, values) = (regions.levels.len(), &fit.values);
    let gather = |entries: &[f64], sums: &mut [f64]| {
        sums.fill(0.0);
        entries.iter().zip(&regions.labels).for_each(|(entry, label)| sums[*label as usize] += entry);
    };
    let (mut step, mut inverse) = (vec![0.0; count], vec![0.0; count]);
    let (mut spread, mut image) = (vec![0.0; x.len()], vec![0.0; x.len()]);
    problem.gradient_into(x, &mut image)?;
    gather(&image, &mut step);
    for (region, (&level, pool)) in regions.levels.iter().zip(&regions.pools).enumerate() {
        let held = (level == 0.0 && pool.count > 0.0) || level <= values.lower || level >= values.upper;
        let own = if held || pool.count == 0.0 {
            0.0
        } else {
            (pool.count * values.penalty.slope(level.abs())).copysign(level)
        };
        step[region] = -(step[region] + own + regions.pull(region, level, usize::MAX));
        inverse[region] = f64::from(!held) / pool.weight;
    }
    let mut hessian = Hessian::default();
    let precondition = |residual: &mut [f64]| update(residual, [&inverse], |entry, [inverse]| entry * inverse);
    ConjugateGradients::default().solve(&mut step, EFFORT, precondition, |levels, product| {
        spread.iter_mut().zip(&regions.labels).for_each(|(entry, label)| *entry = levels[*label as usize]);
        hessian.product(problem, x, &spread, &mut image).map(|()| gather(&image, product))
    })?;
    Ok(step)
}
