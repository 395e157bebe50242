//! Whether constraints can be met: Newton's method on the sum of their squared distances.
//!
//! If they are convex, the misses at its least are weights `y` with `Σ Aᵀy = 0`. Any feasible `z` has
//! `(Σ Aᵀy)·(z − x) ≤ −Σ y·(Ax − ζ)`, so there is none within the ratio of those two.

use argmin::core::Error;

use crate::linalg::vector::{dot, largest_magnitude, scale, sum, update};
use crate::newton::{Damping, Metric, Newton, Storage, System};
use crate::problem::{Descent, Objective, Rows};

/// The weights must exclude every point within this many lengths of the one that misses least.
const EXCLUDED: f64 = 1e6;

/// The roundings of the weights that their sum may hold.
const ROUNDINGS: f64 = 64.0;

/// The most minimisations, and the most steps in all. One ends sooner at a residual of this share of the point.
const ROUNDS: usize = 4;
const STEPS: usize = 200;
const SETTLED: f64 = 1e-13;

/// Nonconvex constraints prove nothing, so the search ends at a step that leaves this share of the squared distances.
const STUCK: f64 = 0.9;

/// A weight below this share of the largest is rounding.
const TRACE: f64 = 1e-9;

pub(crate) enum Constraints {
    /// At this point.
    Met(Vec<f64>),
    /// The point that misses them least, and the weights.
    Conflict(Vec<f64>, Vec<Rows>),
    /// The steps showed neither.
    Unknown,
}

/// Searches from `x`. `is_feasible` is the run's own test, of a point in the domain of `P0`.
pub(crate) fn meet_constraints(
    problem: &Objective<'_>,
    x: &[f64],
    storage: Storage,
    is_feasible: impl Fn(&[f64]) -> Result<bool, Error>,
) -> Result<Constraints, Error> {
    problem.constraints_alone(|view| {
        let mut system = System::new(view, x, storage)?;
        let metric = Metric::measure(view, &mut system, x)?;
        let mut newton = Newton { problem: view, system: &mut system, metric: &metric };
        let mut descent = Descent::at(x.to_vec(), metric.smoothing(1.0));
        let (mut closest, mut steps, is_convex) = (None, 0, metric.traits.iter().all(|traits| traits.convex));
        for _ in 0..ROUNDS {
            descent.evaluate(view, true)?;
            descent.begin(view, 1.0)?;
            let mut damping = if is_convex { Damping::DEEP } else { Damping::default() };
            while steps < STEPS {
                steps += 1;
                // A residual that is only rounding would lead far off along any direction that no constraint sees.
                let before = descent.current.cost;
                let sizes = metric.length(&descent.current.x) + before.sqrt();
                if metric.steepness(&descent.current.direction) <= SETTLED * sizes
                    || newton.step(&mut descent, &mut damping)?.step.is_none()
                    || (!is_convex && descent.current.cost > STUCK * before)
                {
                    break;
                }
            }
            let inside = problem.inside(&descent.current.x)?;
            if is_feasible(&inside)? {
                return Ok(Constraints::Met(inside));
            } else if !is_convex {
                break;
            }
            let closest = closest.get_or_insert(inside);
            let (weights, mut separation, mut weight) = (descent.multipliers(), 0.0, 0.0);
            for (((envelope, smoothing), Rows(y)), units) in
                descent.current.envelopes.iter().zip(&descent.smoothing).zip(&weights).zip(&metric.rows)
            {
                let mut miss = vec![0.0; y.len()];
                envelope.miss(&descent.current.x, smoothing, &mut miss);
                separation += dot(y, &miss);
                weight += sum([y, units], |[y, unit]| y * y * unit);
            }
            // Later steps may drift along a direction that no constraint sees.
            let (extent, drift) =
                (metric.typical(closest).max(metric.size) * (x.len() as f64).sqrt(), metric.length(&descent.current.x));
            let pulled = metric.steepness(&descent.current.direction) + ROUNDINGS * f64::EPSILON * weight.sqrt();
            if separation > (EXCLUDED * extent + drift) * pulled {
                return Ok(Constraints::Conflict(std::mem::take(closest), tidied(weights, &metric)));
            }
            // A narrow miss has few digits. Shifted out to the size of the point, it gives the same weights in full.
            descent.move_multipliers();
            let factor = Some(extent / weight.sqrt()).filter(|factor| factor.is_finite()).unwrap_or(1.0).max(1.0);
            descent.smoothing.iter_mut().for_each(|smoothing| scale(&mut smoothing.shift, factor));
        }
        Ok(Constraints::Unknown)
    })
}

/// The weights without their rounding, the largest being 1.
fn tidied(mut weights: Vec<Rows>, metric: &Metric) -> Vec<Rows> {
    let scaled =
        weights.iter().flat_map(|y| &y.0).zip(metric.rows.iter().flatten()).map(|(y, unit)| y.abs() * unit.sqrt());
    let trace = TRACE * scaled.fold(0.0, f64::max);
    for (Rows(y), units) in weights.iter_mut().zip(&metric.rows) {
        update(y, [units], |y, [unit]| if y.abs() * unit.sqrt() > trace { y } else { 0.0 });
    }
    let largest = weights.iter().map(|Rows(y)| largest_magnitude(y)).fold(0.0, f64::max);
    weights.iter_mut().for_each(|Rows(y)| update(y, [], |y, []| y / largest));
    weights
}
