//! The exact prox of one-dimensional total variation.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Prox, ProxJacobian, check_call, nan_in};
use crate::Memory;
use crate::error::nonnegative;
use crate::linalg::threads;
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

    fn jacobian(&self, v: &[f64], nearest: &[f64], _: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        out.pool_runs(nearest).map(|()| true)
    }

    fn is_norm(&self) -> bool {
        true
    }

    fn is_convex(&self) -> Option<bool> {
        Some(true)
    }
}

/// Writes the minimiser of `½ Σ massᵢ(xᵢ − vᵢ)² + weight · Σ edgeᵢ|xᵢ₊₁ − xᵢ|` to `out`. The masses are positive.
/// Masses and edges that are not given are 1.
pub(crate) fn total_variation(v: &[f64], masses: Option<&[f64]>, weight: f64, edges: Option<&[f64]>, out: &mut [f64]) {
    let edge = |i: usize| weight * edges.map_or(1.0, |edges| edges[i]);
    match masses {
        Some(masses) => Workspace::default().solve(v, |i| masses[i], edge, out),
        None => Workspace::default().solve(v, |_| 1.0, edge, out),
    }
}

/// A signal this long is worked on two threads.
const LONG: usize = 1 << 15;

/// A point where the derivative of the cost so far bends, and by how much its slope changes.
#[derive(Clone, Copy, Default)]
struct Knot {
    at: f64,
    bend: f64,
}

/// The piecewise linear derivative of the best cost of the samples so far, as a function of the next level.
#[derive(Clone, Default)]
#[repr(align(128))] // Two threads each write to one, so they must not share a cache line.
struct Derivative {
    /// A ring, whose length is a power of two. The knots ascend from the place `first` up to `end`.
    knots: Vec<Knot>,
    first: usize,
    end: usize,
    /// The derivative is `∓clipped` before the first knot and after the last.
    clipped: f64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Workspace {
    #[serde(skip)]
    halves: [Derivative; 2],
    #[serde(skip)]
    ceilings: Vec<f64>,
}

impl Workspace {
    /// Johnson's dynamic programme, from both ends to the middle sample. Each sample is left a floor and a ceiling, between
    /// which it follows its neighbour towards the middle.
    fn solve(
        &mut self,
        v: &[f64],
        mass: impl Fn(usize) -> f64 + Sync,
        weight: impl Fn(usize) -> f64 + Sync,
        out: &mut [f64],
    ) {
        let Some(last) = v.len().checked_sub(1) else { return };
        let inverse = 1.0 / (0..=last).map(&mass).sum::<f64>();
        let mean: f64 = v[0] + (0..=last).map(|i| (v[i] - v[0]) * (mass(i) * inverse)).sum::<f64>();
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

        let (middle, [ahead, behind]) = (last / 2, &mut self.halves);
        let (front, rest) = out.split_at_mut(middle);
        let (centre, back) = rest.split_at_mut(1);
        let (front_ceilings, back_ceilings) = sized(&mut self.ceilings, last).split_at_mut(middle);
        let forwards = (0..middle).map(|i| [v[i], mass(i), weight(i)]).zip(front.iter_mut().zip(&mut *front_ceilings));
        let backwards = (middle + 1..last + 1).map(|i| [v[i], mass(i), weight(i - 1)]);
        let backwards = backwards.zip(back.iter_mut().zip(&mut *back_ceilings)).rev();
        if last < LONG {
            ahead.advance(forwards);
            behind.advance(backwards);
        } else {
            threads::join(|| ahead.advance(forwards), || behind.advance(backwards));
        }
        ahead.add(behind);
        centre[0] = ahead.rise_to(v[middle] + ahead.clipped / mass(middle), mass(middle)).0;

        let follow = |level: f64, (x, ceiling): (&mut f64, &mut f64)| {
            let raised = if level > *x { level } else { *x };
            *x = if raised < *ceiling { raised } else { *ceiling };
            *x
        };
        front.iter_mut().zip(front_ceilings).rev().fold(centre[0], follow);
        back.iter_mut().zip(back_ceilings).fold(centre[0], follow);
    }
}

impl Derivative {
    fn knot(&mut self, place: usize) -> &mut Knot {
        let mask = self.knots.len() - 1;
        &mut self.knots[place & mask]
    }

    /// Takes in samples, each with its mass and the weight of the edge after it, and gives each its floor and ceiling:
    /// the points at which that edge clips the derivative. A knot is pushed and popped once at most.
    fn advance<'a>(&mut self, samples: impl Iterator<Item = ([f64; 3], (&'a mut f64, &'a mut f64))>) {
        // Places start far from zero, so that they can fall by one for each sample.
        (self.first, self.end, self.clipped) = (usize::MAX / 2, usize::MAX / 2, 0.0);
        for ([v, mass, weight], (floor, ceiling)) in samples {
            self.reserve(2);
            let offset = (weight - self.clipped) / mass;
            let (low, slope) = self.rise_to(v - offset, mass);
            self.first -= 1;
            *self.knot(self.first) = Knot { at: low, bend: slope };
            let (mut high, mut slope) = (v + offset, mass);
            while self.end > self.first + 1 && self.knot(self.end - 1).at > high {
                self.end -= 1;
                let knot = *self.knot(self.end);
                (high, slope) = knot.pass(high, slope, slope - knot.bend, mass);
            }
            high = if high > low { high } else { low };
            *self.knot(self.end) = Knot { at: high, bend: -slope };
            self.end += 1;
            (*floor, *ceiling, self.clipped) = (low, high, weight);
        }
    }

    /// Walks in from the left to where the derivative has the level that its leftmost piece, of slope `mass`, has at
    /// `root`. Returns that point and the slope there.
    #[inline(always)]
    fn rise_to(&mut self, mut root: f64, mass: f64) -> (f64, f64) {
        let mut slope = mass;
        while self.first < self.end && self.knot(self.first).at < root {
            let knot = *self.knot(self.first);
            (root, slope) = knot.pass(root, slope, slope + knot.bend, mass);
            self.first += 1;
        }
        (root, slope)
    }

    /// Makes room for `more` knots.
    #[inline(always)]
    fn reserve(&mut self, more: usize) {
        while self.end - self.first + more > self.knots.len() {
            // In a ring that is repeated, each place still finds its knot.
            self.knots.extend_from_within(..);
            self.knots.resize(self.knots.len().max(1), Knot::default());
        }
    }

    /// Becomes the sum of the two derivatives.
    fn add(&mut self, other: &mut Self) {
        let (len, room) = (self.end - self.first, self.knots.len());
        self.knots.rotate_left(self.first % room.max(1));
        self.knots.truncate(len);
        self.knots.extend((other.first..other.end).map(|place| *other.knot(place)));
        // The sort is stable, so a clip's two knots stay in order where they coincide.
        self.knots.sort_by(|a, b| a.at.total_cmp(&b.at));
        (self.first, self.end, self.clipped) = (0, self.knots.len(), self.clipped + other.clipped);
        self.knots.resize(self.end.next_power_of_two(), Knot::default());
    }
}

impl Knot {
    /// Where a line of this `slope` with this `root` has its root once the slope has become `next` here, and that slope,
    /// which only rounding could take below `least`.
    #[inline(always)]
    fn pass(self, root: f64, slope: f64, next: f64, least: f64) -> (f64, f64) {
        let next = if next > least { next } else { least };
        (self.at + (root - self.at) * (slope / next), next)
    }
}
