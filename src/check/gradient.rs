use argmin::core::Error;

use super::{some_indices, verify, violated};
use crate::Variable;
use crate::linalg::random::Random;
use crate::linalg::vector::{dot, largest_magnitude, sum};
use crate::loss::Differentiable;
use crate::prox::is_finite;
use crate::variable::sealed::Entries;
use crate::variable::widen;

/// Compares the gradient at `x` with central differences of the cost, along some axes and some random directions.
///
/// Choose an `x` where the loss is smooth and the gradient is not zero. Points nearby where the cost fails or is not
/// finite are passed over.
///
/// # Errors
/// If the two disagree, the gradient has another shape than `x`, or either fails or is not finite at `x`.
pub fn gradient<L: Differentiable>(loss: &L, x: &L::Variable) -> Result<(), Error> {
    let (cost, gradient) = (widen(loss.cost(x)?), loss.gradient(x)?);
    verify!(cost.is_finite(), "the cost is {cost} at the point to be checked");
    verify!(gradient.extent() == x.extent(), "the gradient is {}, but the point is {}", gradient.extent(), x.extent());
    let (gradient, entries) = (gradient.entries(), x.entries());
    verify!(is_finite(&gradient), "the gradient is not finite at the point to be checked");

    let mut random = Random::new(0);
    for entry in some_indices(entries.len(), 32, &mut random) {
        let mut axis = vec![0.0; entries.len()];
        axis[entry] = 1.0;
        if let Some(found) = other_slope(loss, x, cost, &gradient, &axis) {
            let claimed = gradient[entry];
            return Err(violated(format!(
                "entry {entry} of the gradient is {claimed:e}, but the cost has slope {found:e}"
            )));
        }
    }
    for _ in 0..4 {
        let direction = random.vector(entries.len());
        if let Some(found) = other_slope(loss, x, cost, &gradient, &direction) {
            let claimed = dot(&gradient, &direction);
            return Err(violated(format!(
                "along a random direction the gradient gives slope {claimed:e}, but the cost has {found:e}"
            )));
        }
    }
    Ok(())
}

/// The slope of the cost along `direction`, if it is not the gradient's.
fn other_slope<L: Differentiable>(
    loss: &L,
    x: &L::Variable,
    cost: f64,
    gradient: &[f64],
    direction: &[f64],
) -> Option<f64> {
    let (epsilon, entries) = (<L::Variable as Entries>::EPSILON, x.entries());
    let allowed = 4.0 * epsilon.sqrt() * sum([gradient, direction], |[g, d]| (g * d).abs());
    let rounding = epsilon * (cost.abs() + sum([gradient, &entries], |[g, x]| (g * x).abs()));
    let size = largest_magnitude(&entries);
    let (longest, shortest) = (size.max(1.0), 16.0 * epsilon * if size > 0.0 { size } else { 1.0 });

    // The right step is not known, so try them all, and believe the one that agrees best with its neighbours.
    let (mut trials, mut grain) = (Vec::new(), f64::INFINITY);
    for step in std::iter::successors(Some(longest / 7.3), |step| Some(step / 4.0)).take_while(|step| *step > shortest)
    {
        let [ahead, behind] = [step, -step].map(|step| moved(x, step, direction));
        let (Ok(high), Ok(low)) = (loss.cost(&ahead), loss.cost(&behind)) else { continue };
        let predicted = sum([gradient, &ahead.entries(), &behind.entries()], |[g, ahead, behind]| g * (ahead - behind));
        let (high, low) = (widen(high), widen(low));
        grain = grain.min(lowest_bit(high)).min(lowest_bit(low));
        let noise = (rounding + if grain.is_finite() { grain } else { 0.0 }) / step;
        let gap = (high - low - predicted) / (2.0 * step);
        if gap.abs() <= allowed && noise <= allowed {
            return None;
        } else if gap.is_finite() {
            trials.push((gap, noise));
        }
    }
    let estimates = trials.windows(3).map(|near| {
        let (gap, noise) = near[1];
        (gap, (near[0].0 - gap).abs() + (near[2].0 - gap).abs() + noise)
    });
    let (gap, doubt) = estimates.min_by(|a, b| a.1.total_cmp(&b.1))?;
    (gap.abs() > allowed + 4.0 * doubt).then(|| dot(gradient, direction) + gap)
}

/// The worth of the lowest bit that is set, or infinity if none counts. A cost that is a difference of large numbers is only
/// as fine as they are, which shows in its trailing zeros.
fn lowest_bit(value: f64) -> f64 {
    if !value.is_normal() {
        return f64::INFINITY;
    }
    let (size, zeros) = (value.abs(), value.to_bits().trailing_zeros().min(f64::MANTISSA_DIGITS - 1));
    (size.next_up() - size) * (1_u64 << zeros) as f64
}

fn moved<P: Variable>(x: &P, step: f64, direction: &[f64]) -> P {
    P::from_entries(x.extent(), x.entries().iter().zip(direction).map(|(x, d)| x + step * d).collect())
}
