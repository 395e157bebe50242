//! The loss's curvature, from its own Hessian products or from differences of gradients.

use argmin::core::Error;

use super::Objective;
use crate::linalg::random::Random;
use crate::linalg::vector::{norm, scale, sized, update};
use crate::loss::Loss;

/// Products with `∇²f` at one point. It holds only scratch space.
#[derive(Clone, Debug, Default)]
pub(crate) struct Hessian {
    gradient: Vec<f64>,
    displaced: Vec<f64>,
    /// The length of the displacement for differences, once the gradient at the point is known.
    reach: Option<f64>,
}

impl Hessian {
    /// Forgets the point. Call it before the first product at a new one.
    pub(crate) fn reset(&mut self) {
        self.reach = None;
    }

    /// Takes differences at `x` over this distance, which for a quadratic may be long enough to lose no digits.
    pub(crate) fn reach_out(&mut self, problem: &Objective<'_>, x: &[f64], reach: f64) -> Result<(), Error> {
        problem.gradient_into(x, sized(&mut self.gradient, x.len()))?;
        self.reach = Some(reach);
        Ok(())
    }

    /// Overwrites `out` with `∇²f(x)·direction`.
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
        let fraction = problem.precision.cbrt();
        // At a new point the variable's units may be unknown, so the reach grows until the gradient visibly changes.
        let tries = if self.reach.is_some() { 1 } else { 12 };
        let mut reach = match self.reach {
            Some(reach) => reach,
            None => {
                problem.gradient_into(x, sized(&mut self.gradient, x.len()))?;
                fraction * Some(norm(x)).filter(|length| *length > 0.0).unwrap_or(fraction)
            }
        };
        for left in (0..tries).rev() {
            let step = reach / length;
            update(sized(&mut self.displaced, x.len()), [x, direction], |_, [x, d]| x + step * d);
            problem.gradient_into(&self.displaced, out)?;
            update(out, [&self.gradient], |moved, [gradient]| (moved - gradient) / step);
            let unseen = left > 0 && norm(out) * step < 0.01 * fraction * norm(&self.gradient);
            if !unseen {
                break;
            }
            reach *= 100.0;
        }
        self.reach = Some(reach);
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
