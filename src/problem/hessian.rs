//! The loss's curvature, from its own Hessian products or from differences of gradients.

use argmin::core::Error;

use super::Objective;
use crate::linalg::random::Random;
use crate::linalg::vector::{dot, norm, scale, sized, sum, update};
use crate::loss::Loss;

/// The most lengths that are tried for one difference.
const TRIES: usize = 6;

/// A difference is taken again if its size is off by more than this factor, and at most by the second.
const LEEWAY: f64 = 100.0;
const MOST_CHANGE: f64 = 1e6;

/// The curvature along a direction counts as at least this share of its parts, which cancel in an indefinite Hessian.
const UNCANCELLED: f64 = 1e-4;

/// Products with `∇²f` at one point. It holds only scratch space.
#[derive(Clone, Debug, Default)]
pub(crate) struct Hessian {
    gradient: Vec<f64>,
    displaced: Vec<f64>,
    /// The length of the last displacement for a difference, once the gradient at the point is known.
    reach: Option<f64>,
    /// The size of the loss's values around the point. Without it, every displacement has that length.
    energy: Option<f64>,
}

impl Hessian {
    /// Forgets the point. Call it before the first product at a new one.
    pub(crate) fn reset(&mut self) {
        self.reach = None;
    }

    /// Takes differences at `x` over this distance, which for a quadratic may be long enough to lose no digits.
    pub(crate) fn reach_out(&mut self, problem: &Objective<'_>, x: &[f64], reach: f64) -> Result<(), Error> {
        problem.gradient_into(x, sized(&mut self.gradient, x.len()))?;
        (self.reach, self.energy) = (Some(reach), None);
        Ok(())
    }

    /// Overwrites `out` with `∇²f(x)·direction`.
    ///
    /// The variables may be in any units, so no length suits every direction. A difference is sized by what it changes: a
    /// small share of the loss's values and of its slope, yet well above their rounding and the point's.
    pub(crate) fn product(
        &mut self,
        problem: &Objective<'_>,
        x: &[f64],
        direction: &[f64],
        out: &mut [f64],
    ) -> Result<(), Error> {
        let length = norm(direction);
        if length == 0.0 {
            out.fill(0.0);
            return Ok(());
        } else if problem.hessian_product(x, direction, out)? {
            return Ok(());
        }
        let (share, weighed) =
            (problem.precision.powf(0.4), |a: &[f64], b: &[f64]| sum([a, b], |[a, b]| (a * b).abs()));
        if self.reach.is_none() {
            let value = problem.value_and_gradient(x, sized(&mut self.gradient, x.len()))?;
            self.energy = Some(value.abs() + weighed(&self.gradient, x));
        }
        let reach = self.reach.unwrap_or(share * Some(norm(x)).filter(|length| *length > 0.0).unwrap_or(share));
        let least = problem.precision.powf(0.6) * weighed(x, direction) / length / length;
        let (mut step, mut bracket) = ((reach / length).max(least), (0.0, f64::INFINITY));
        for left in (0..TRIES).rev() {
            update(sized(&mut self.displaced, x.len()), [x, direction], |_, [x, d]| x + step * d);
            if problem.if_defined(x, || problem.gradient_into(&self.displaced, out))?.is_none() {
                out.fill(f64::NAN);
            }
            update(out, [&self.gradient], |moved, [gradient]| (moved - gradient) / step);
            let Some(energy) = self.energy.filter(|_| left > 0) else { break };
            let parts = weighed(direction, out);
            let of_values = step * (dot(direction, out).abs().max(UNCANCELLED * parts) / energy).sqrt();
            let size = of_values.min(step * parts / weighed(direction, &self.gradient));
            // With no size to go by, as at the origin of a linear loss, any step will do.
            let factor = if !parts.is_finite() {
                0.0
            } else if size.is_finite() {
                share / size
            } else {
                1.0
            };
            bracket = if factor > 1.0 { (step, bracket.1) } else { (bracket.0, step) };
            let next = (step * factor.clamp(1.0 / MOST_CHANGE, MOST_CHANGE)).max(least);
            let next =
                if next > bracket.0 && next < bracket.1 { next } else { (bracket.0 * bracket.1).sqrt().max(least) };
            if (1.0 / LEEWAY..LEEWAY).contains(&factor) || next == step || !next.is_normal() {
                // Only a length that was right is worth passing on.
                self.reach = Some(step * length);
                break;
            }
            step = next;
        }
        self.reach.get_or_insert(reach);
        Ok(())
    }

    /// The loss's Lipschitz bound, or else an estimate of `‖∇²f(x)‖` by power iteration. `None` if the loss shows no
    /// finite curvature.
    pub(crate) fn largest(&mut self, problem: &Objective<'_>, x: &[f64]) -> Result<Option<f64>, Error> {
        let usable = |value: &f64| *value > 0.0 && value.is_finite();
        if let Some(bound) = problem.lipschitz() {
            return Ok(Some(bound).filter(usable));
        }
        self.reset();
        let (mut direction, mut image) = (Random::new(0).vector(x.len()), vec![0.0; x.len()]);
        let (mut length, mut estimate) = (norm(&direction), 0.0);
        for _ in 0..12 {
            scale(&mut direction, 1.0 / length);
            self.product(problem, x, &direction, &mut image)?;
            length = norm(&image);
            if !usable(&length) || length <= 1.01 * std::mem::replace(&mut estimate, length) {
                break;
            }
            std::mem::swap(&mut direction, &mut image);
        }
        Ok(Some(estimate).filter(usable))
    }
}
