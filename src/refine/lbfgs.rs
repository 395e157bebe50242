//! Preconditioned L-BFGS, a few steps at a time. argmin's own takes no preconditioner and no retraction, and without
//! the first a factor's columns converge as slowly as their singular values differ.

use std::collections::VecDeque;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use crate::linalg::vector::{add_scaled, dot, update};

/// The steps remembered. More cost memory traffic and save few steps.
const PAIRS: usize = 8;

/// The line search: its most trials, Armijo's fraction of the predicted fall, and the range of each cut in length.
const TRIALS: usize = 20;
const ARMIJO: f64 = 1e-4;
const CUTS: (f64, f64) = (0.1, 0.5);

/// One small gain can be an accident of the line search. So many in a row are convergence.
const IDLE_STEPS: usize = 3;

/// The most by which a preconditioned gradient is taken to understate what is left to gain.
const UNDERSTATEMENT: f64 = 1e3;

/// A smooth function on a manifold.
pub(super) trait Landscape {
    /// Moves `z` onto the manifold, and gives the value and the tangent gradient there.
    fn evaluate(&mut self, z: &mut [f64], gradient: &mut [f64]) -> Result<f64, Error>;

    /// Writes a tangent vector that is about the inverse Hessian at `z` times `v`.
    fn precondition(&self, z: &[f64], v: &[f64], out: &mut [f64]);
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Pair {
    #[serde(with = "crate::floats")]
    step: Vec<f64>,
    #[serde(with = "crate::floats")]
    change: Vec<f64>,
    /// `stepᵀchange`, which is positive.
    product: f64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Lbfgs {
    pairs: VecDeque<Pair>,
    /// The last steps in a row that gained little.
    idle: usize,
}

/// How a batch of steps ended.
pub(super) struct Batch {
    pub(super) value: f64,
    pub(super) steps: usize,
    /// No more could be gained than was asked for, or than rounding shows.
    pub(super) converged: bool,
}

impl Lbfgs {
    /// Takes up to `steps` steps from `z`. It stops once several in a row gain less than `tolerance` of the value, or
    /// less than `floor`.
    pub(super) fn descend(
        &mut self,
        landscape: &mut impl Landscape,
        z: &mut Vec<f64>,
        steps: usize,
        (tolerance, floor): (f64, f64),
    ) -> Result<Batch, Error> {
        let [mut gradient, mut direction, mut trial, mut trial_gradient] = std::array::from_fn(|_| vec![0.0; z.len()]);
        let mut value = landscape.evaluate(z, &mut gradient)?;
        for step in 1..=steps {
            crate::deadline::check()?;
            self.direction(landscape, z, &gradient, &mut direction, &mut trial);
            let slope = dot(&gradient, &direction);
            // A fresh direction is right to within the preconditioner's accuracy, so a tiny slope settles it at once.
            if self.pairs.is_empty() && slope <= (tolerance * value.abs() / UNDERSTATEMENT).max(floor) {
                return Ok(Batch { value, steps: step, converged: true });
            }
            let (mut length, mut found) = (1.0, None);
            for _ in (0..TRIALS).take_while(|_| slope > 0.0) {
                update(&mut trial, [z, &direction], |_, [z, d]| z - length * d);
                let next = landscape.evaluate(&mut trial, &mut trial_gradient)?;
                if next < value - ARMIJO * length * slope {
                    found = Some(next);
                    break;
                } else if length * slope <= f64::EPSILON * value.abs() {
                    break;
                }
                length *= (0.5 * length * slope / (next - value + length * slope)).max(CUTS.0).min(CUTS.1);
            }
            let Some(next) = found else {
                if self.pairs.is_empty() {
                    return Ok(Batch { value, steps: step, converged: true });
                }
                self.pairs.clear();
                continue;
            };
            self.remember([&trial, z], [&trial_gradient, &gradient], PAIRS);
            self.idle = if value - next <= (tolerance * next.abs()).max(floor) { self.idle + 1 } else { 0 };
            value = next;
            std::mem::swap(z, &mut trial);
            std::mem::swap(&mut gradient, &mut trial_gradient);
            if self.idle >= IDLE_STEPS {
                self.idle = 0;
                return Ok(Batch { value, steps: step, converged: true });
            }
        }
        Ok(Batch { value, steps, converged: false })
    }

    /// The two-loop recursion. `out` is the step to subtract.
    fn direction(&self, landscape: &impl Landscape, z: &[f64], gradient: &[f64], out: &mut [f64], rest: &mut [f64]) {
        rest.copy_from_slice(gradient);
        let mut shares = [0.0; PAIRS];
        for (pair, share) in self.pairs.iter().zip(&mut shares).rev() {
            *share = dot(&pair.step, rest) / pair.product;
            add_scaled(rest, -*share, &pair.change);
        }
        if let Some(last) = self.pairs.back() {
            landscape.precondition(z, &last.change, out);
            crate::linalg::vector::scale(rest, last.product / dot(&last.change, out));
        }
        landscape.precondition(z, rest, out);
        for (pair, share) in self.pairs.iter().zip(shares) {
            add_scaled(out, share - dot(&pair.change, out) / pair.product, &pair.step);
        }
    }

    /// Each remembered step, the oldest first, with its change of the gradient and their product.
    pub(super) fn pairs(&self) -> impl DoubleEndedIterator<Item = (&[f64], &[f64], f64)> {
        self.pairs.iter().map(|pair| (&pair.step[..], &pair.change[..], pair.product))
    }

    pub(super) fn remember(&mut self, points: [&[f64]; 2], gradients: [&[f64]; 2], most: usize) {
        let mut pair =
            if self.pairs.len() >= most { self.pairs.pop_front().unwrap_or_default() } else { Pair::default() };
        for (difference, ends) in [(&mut pair.step, points), (&mut pair.change, gradients)] {
            difference.resize(ends[0].len(), 0.0);
            update(difference, ends, |_, [next, last]| next - last);
        }
        pair.product = dot(&pair.step, &pair.change);
        if pair.product > 0.0 {
            self.pairs.push_back(pair);
        } else {
            // The function is concave along this step, and the older pairs would keep the next one as short.
            self.pairs.clear();
        }
    }
}
