//! The exact prox of one-dimensional total variation.

use std::collections::VecDeque;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Prox, check_call};
use crate::Memory;
use crate::error::nonnegative;
use crate::linalg::vector::{sized, sum};

/// `weight · Σ|xᵢ₊₁ − xᵢ|`. Convex. The prox is exact and takes linear time, and its flat stretches are exactly flat.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TotalVariation {
    weight: f64,
}

impl TotalVariation {
    /// # Errors
    /// Unless `weight` is finite and not negative.
    pub fn new(weight: f64) -> Result<Self, Error> {
        Ok(Self { weight: nonnegative("the weight of total variation", weight)? })
    }
}

impl Prox for TotalVariation {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(x.get(1..).map_or(0.0, |next| self.weight * sum([next, x], |[next, x]| (next - x).abs())))
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.prox_warm(v, step, out, &mut Memory::default())
    }

    fn prox_warm(&self, v: &[f64], step: f64, out: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        memory.get::<Workspace>()?.solve(v, step * self.weight, out);
        self.value(out)
    }
}

/// Writes the minimiser of `½‖x − v‖² + weight · Σ|xᵢ₊₁ − xᵢ|` to `out`.
pub(crate) fn total_variation(v: &[f64], weight: f64, out: &mut [f64]) {
    Workspace::default().solve(v, weight, out);
}

/// A point where the derivative of the cost so far bends, and by how much its slope changes.
#[derive(Clone, Copy)]
struct Knot {
    at: f64,
    bend: f64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Workspace {
    #[serde(skip)]
    knots: VecDeque<Knot>,
    #[serde(skip)]
    ceilings: Vec<f64>,
}

impl Workspace {
    /// Dynamic programming on the piecewise linear derivative of the best cost of `x₀..=xᵢ` as a function of `xᵢ`.
    /// Passing to the next sample clips that derivative to `±weight`, and the two clipping points bound `xᵢ` given
    /// `xᵢ₊₁`. A knot is pushed and popped once at most.
    fn solve(&mut self, v: &[f64], weight: f64, out: &mut [f64]) {
        let Some((&last, earlier)) = v.split_last() else { return };
        let mean = sum([v], |[x]| x / v.len() as f64);
        // From this weight on the answer is the mean, and a larger one would only drown the data in rounding.
        let running = v.iter().scan(0.0, |total, v| {
            *total += v - mean;
            Some(f64::abs(*total))
        });
        if weight == 0.0 {
            return out.copy_from_slice(v);
        } else if !mean.is_finite() || running.fold(0.0, f64::max) <= weight {
            return out.fill(mean);
        }
        self.knots.clear();
        let ceilings = sized(&mut self.ceilings, earlier.len());
        let mut clipped = 0.0;
        for ((&v, floor), ceiling) in earlier.iter().zip(out.iter_mut()).zip(ceilings.iter_mut()) {
            let (low, slope) = rise_to(&mut self.knots, v, clipped - weight);
            self.knots.push_front(Knot { at: low, bend: slope });
            let (mut high, mut slope) = (v + (weight - clipped), 1.0);
            while let Some(knot) = self.knots.back().filter(|knot| knot.at > high && self.knots.len() > 1) {
                high = knot.at + (high - knot.at) * slope / (slope - knot.bend);
                slope -= knot.bend;
                self.knots.pop_back();
            }
            high = high.max(low);
            self.knots.push_back(Knot { at: high, bend: -slope });
            (*floor, *ceiling, clipped) = (low, high, weight);
        }
        let (mut level, _) = rise_to(&mut self.knots, last, clipped);
        out[earlier.len()] = level;
        for (x, ceiling) in out.iter_mut().zip(ceilings).rev() {
            level = level.max(*x).min(*ceiling);
            *x = level;
        }
    }
}

/// Walks in from the left to where the derivative has the level that its leftmost piece has at `v + offset`. Returns
/// that point and the slope there.
fn rise_to(knots: &mut VecDeque<Knot>, v: f64, offset: f64) -> (f64, f64) {
    let (mut root, mut slope) = (v + offset, 1.0);
    while let Some(knot) = knots.front().filter(|knot| knot.at < root) {
        root = knot.at + (root - knot.at) * slope / (slope + knot.bend);
        slope += knot.bend;
        knots.pop_front();
    }
    (root, slope)
}
