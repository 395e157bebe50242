//! The exact prox of the number of jumps.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Prox, check_call, nan_in};
use crate::Memory;
use crate::error::nonnegative;

/// `weight` for each `i` with `xᵢ₊₁ ≠ xᵢ`. The prox is the best piecewise constant fit, exactly.
///
/// At a tie the last jump comes as early as it can, or not at all. The time is close to linear on noisy data. On a
/// smooth trend without noise it grows with the length of the signal times that of a segment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Potts {
    weight: f64,
}

impl Potts {
    /// # Errors
    /// Unless `weight` is finite and not negative.
    pub fn new(weight: f64) -> Result<Self, Error> {
        Ok(Self { weight: nonnegative("the weight of the Potts penalty", weight)? })
    }
}

impl Prox for Potts {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(nan_in(x) + self.weight * x.windows(2).filter(|pair| pair[0] != pair[1]).count() as f64)
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.prox_warm(v, step, out, &mut Memory::default())
    }

    fn prox_warm(&self, v: &[f64], step: f64, out: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        memory.get::<Workspace>()?.solve(v, |_| 1.0, step * self.weight, out);
        self.value(out)
    }
}

/// Writes a minimiser of `½ Σ massᵢ(xᵢ − vᵢ)² + weight · #jumps` to `out`. The masses are positive, or all 1.
pub(crate) fn potts(v: &[f64], masses: Option<&[f64]>, weight: f64, out: &mut [f64]) {
    Workspace::default().solve(v, |i| masses.map_or(1.0, |masses| masses[i]), weight, out);
}

/// On the levels up to `end`, the cheapest fit so far has its last segment from `start` on, and costs
/// `cost + ½·count·(level − mean)²`.
#[derive(Clone, Copy)]
struct Piece {
    end: f64,
    start: usize,
    count: f64,
    mean: f64,
    cost: f64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Workspace {
    #[serde(skip)]
    pieces: Vec<Piece>,
    #[serde(skip)]
    next: Vec<Piece>,
    #[serde(skip)]
    starts: Vec<usize>,
}

impl Workspace {
    /// Dynamic programming with functional pruning: a start is dropped once it is the cheapest at no level. Costs are
    /// kept relative to the cheapest fit so far.
    fn solve(&mut self, v: &[f64], mass: impl Fn(usize) -> f64, weight: f64, out: &mut [f64]) {
        if weight == 0.0 || v.iter().any(|v| !v.is_finite()) {
            return out.copy_from_slice(v);
        }
        let Self { pieces, next, starts } = self;
        starts.clear();
        pieces.clear();
        pieces.push(Piece { end: f64::INFINITY, start: 0, count: 0.0, mean: 0.0, cost: 0.0 });
        for (i, &v) in v.iter().enumerate() {
            let (mut least, mut start) = (f64::INFINITY, i);
            for piece in pieces.iter_mut() {
                let (deviation, share) = (v - piece.mean, mass(i) / (piece.count + mass(i)));
                piece.cost += 0.5 * (piece.count * share * deviation) * deviation;
                piece.mean += share * deviation;
                piece.count += mass(i);
                if piece.cost < least || (piece.cost == least && piece.start < start) {
                    (least, start) = (piece.cost, piece.start);
                }
            }
            starts.push(start);

            // Wherever staying costs more than a jump, a segment that starts at the next sample takes over.
            let fresh = |end| Piece { end, start: i + 1, count: 0.0, mean: 0.0, cost: weight };
            let (mut begin, mut covered) = (f64::NEG_INFINITY, f64::NEG_INFINITY);
            next.clear();
            for piece in pieces.iter() {
                let cost = piece.cost - least;
                let reach = (2.0 * (weight - cost) / piece.count).sqrt();
                let (low, high) = (piece.mean - reach, piece.mean + reach);
                // A NaN reach, from a cost above the weight, fails both comparisons.
                if low <= piece.end && high >= begin {
                    if low.max(begin) > covered {
                        next.push(fresh(low.max(begin)));
                    }
                    covered = high.min(piece.end);
                    next.push(Piece { end: covered, cost, ..*piece });
                }
                begin = piece.end;
            }
            if covered < f64::INFINITY {
                next.push(fresh(f64::INFINITY));
            }
            std::mem::swap(pieces, next);
        }
        let mut end = v.len();
        while end > 0 {
            let start = starts[end - 1];
            let (first, count) = (v[start], (start..end).map(&mass).sum::<f64>());
            out[start..end].fill(first + (start..end).map(|i| (v[i] - first) * (mass(i) / count)).sum::<f64>());
            end = start;
        }
    }
}
