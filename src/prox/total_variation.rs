//! The exact prox of one-dimensional total variation.

use std::collections::VecDeque;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Prox, check_call, nan_in};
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
        Ok(nan_in(x) + x.get(1..).map_or(0.0, |next| self.weight * sum([next, x], |[next, x]| (next - x).abs())))
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.prox_warm(v, step, out, &mut Memory::default())
    }

    fn prox_warm(&self, v: &[f64], step: f64, out: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        memory.get::<Workspace>()?.solve(v, |_| 1.0, |_| step * self.weight, out);
        self.value(out)
    }
}

/// Writes the minimiser of `½ Σ massᵢ(xᵢ − vᵢ)² + weight · Σ edgeᵢ|xᵢ₊₁ − xᵢ|` to `out`. The masses are positive.
/// Masses and edges that are not given are 1.
pub(crate) fn total_variation(v: &[f64], masses: Option<&[f64]>, weight: f64, edges: Option<&[f64]>, out: &mut [f64]) {
    let entry = |values: Option<&[f64]>, i: usize| values.map_or(1.0, |values| values[i]);
    Workspace::default().solve(v, |i| entry(masses, i), |i| weight * entry(edges, i), out);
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
    fn solve(&mut self, v: &[f64], mass: impl Fn(usize) -> f64, weight: impl Fn(usize) -> f64, out: &mut [f64]) {
        let Some(last) = v.len().checked_sub(1) else { return };
        let total: f64 = (0..=last).map(&mass).sum();
        let mean: f64 = (0..=last).map(|i| v[i] * (mass(i) / total)).sum();
        // From these weights on the answer is the mean, and larger ones would only drown the data in rounding.
        let mut running = 0.0;
        let mut held = (0..last).map(|i| {
            running += mass(i) * (v[i] - mean);
            running.abs() <= weight(i)
        });
        if (0..last).all(|i| weight(i) == 0.0) {
            return out.copy_from_slice(v);
        } else if !mean.is_finite() || held.all(|held| held) {
            return out.fill(mean);
        }
        self.knots.clear();
        let ceilings = sized(&mut self.ceilings, last);
        let mut clipped = 0.0;
        for (i, (floor, ceiling)) in out.iter_mut().zip(ceilings.iter_mut()).enumerate() {
            let (mass, offset) = (mass(i), (weight(i) - clipped) / mass(i));
            let (low, slope) = rise_to(&mut self.knots, v[i] - offset, mass);
            self.knots.push_front(Knot { at: low, bend: slope });
            let (mut high, mut slope) = (v[i] + offset, mass);
            while let Some(knot) = self.knots.back().filter(|knot| knot.at > high && self.knots.len() > 1) {
                let next = (slope - knot.bend).max(mass);
                (high, slope) = (knot.at + (high - knot.at) * (slope / next), next);
                self.knots.pop_back();
            }
            high = high.max(low);
            self.knots.push_back(Knot { at: high, bend: -slope });
            (*floor, *ceiling, clipped) = (low, high, weight(i));
        }
        let (mut level, _) = rise_to(&mut self.knots, v[last] + clipped / mass(last), mass(last));
        out[last] = level;
        for (x, ceiling) in out.iter_mut().zip(ceilings).rev() {
            level = level.max(*x).min(*ceiling);
            *x = level;
        }
    }
}

/// Walks in from the left to where the derivative has the level that its leftmost piece, of slope `mass`, has at
/// `root`. Returns that point and the slope there.
fn rise_to(knots: &mut VecDeque<Knot>, mut root: f64, mass: f64) -> (f64, f64) {
    let mut slope = mass;
    while let Some(knot) = knots.front().filter(|knot| knot.at < root) {
        let next = (slope + knot.bend).max(mass);
        (root, slope) = (knot.at + (root - knot.at) * (slope / next), next);
        knots.pop_front();
    }
    (root, slope)
}
