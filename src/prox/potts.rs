//! The exact prox of the number of jumps.

use std::ops::Range;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Prox, ProxJacobian, check_call, is_finite, nan_in};
use crate::Memory;
use crate::deadline::Deadline;
use crate::error::nonnegative;
use crate::linalg::threads;
use crate::programme::{FIRST, Trail};

/// `weight` for each `i` with `xᵢ₊₁ ≠ xᵢ`. The prox is the best piecewise constant fit, exactly.
///
/// At a tie the last jump comes as early as it can, or not at all; from 32,768 samples on, jumps keep away from the
/// middle instead. The time is close to linear on noisy data. On a smooth trend without noise it grows with the length
/// of the signal times that of a segment, and the prox fails once the limits of the run that calls it are reached.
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
        memory.get::<Workspace>()?.solve(v, |_| 1.0, step * self.weight, usize::MAX, out)?;
        self.value(out)
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], _: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        out.pool_runs(nearest).map(|()| true)
    }

    fn floor(&self) -> Option<f64> {
        Some(0.0)
    }

    fn is_convex(&self) -> Option<bool> {
        Some(self.weight == 0.0)
    }
}

/// Writes a minimiser of `½ Σ massᵢ(xᵢ − vᵢ)² + weight · #jumps` to `out`. The masses are positive, or all 1.
pub(crate) fn potts(v: &[f64], masses: Option<&[f64]>, weight: f64, out: &mut [f64]) -> Result<(), Error> {
    match masses {
        Some(masses) => Workspace::default().solve(v, |i| masses[i], weight, usize::MAX, out).map(drop),
        None => potts_within(v, weight, usize::MAX, out).map(drop),
    }
}

/// As [`potts`] with masses of 1, but gives up and returns `false` once a pass has visited `most_work` pieces.
pub(crate) fn potts_within(v: &[f64], weight: f64, most_work: usize, out: &mut [f64]) -> Result<bool, Error> {
    Workspace::default().solve(v, |_| 1.0, weight, most_work, out)
}

/// A signal this long is worked from both ends, on two threads.
const LONG: usize = 1 << 15;

/// On the levels up to `end`, the cheapest fit so far has its last segment from `start` on, and costs
/// `cost + ½·count·(level − mean)²`.
#[derive(Clone, Copy, Default)]
struct Piece {
    end: f64,
    start: usize,
    /// The starts of the segments before that.
    link: usize,
    count: f64,
    /// `1 / count`.
    inverse: f64,
    mean: f64,
    cost: f64,
}

/// The cost of the samples so far as a function of the last level, by dynamic programming with functional pruning
/// (Maidstone, Hocking, Rigaill and Fearnhead): a start is dropped once it is the cheapest at no level.
#[derive(Clone, Default)]
#[repr(align(128))] // Two threads each write to one, so they must not share a cache line.
struct Envelope {
    pieces: Vec<Piece>,
    next: Vec<Piece>,
    trail: Trail,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Workspace {
    #[serde(skip)]
    halves: [Envelope; 2],
}

impl Workspace {
    fn solve(
        &mut self,
        v: &[f64],
        mass: impl Fn(usize) -> f64 + Sync,
        weight: f64,
        most_work: usize,
        out: &mut [f64],
    ) -> Result<bool, Error> {
        if weight == 0.0 || v.is_empty() || !is_finite(v) {
            out.copy_from_slice(v);
            return Ok(true);
        }
        let (len, deadline, [ahead, behind]) = (v.len(), Deadline::current(), &mut self.halves);
        let middle = if len < LONG { len } else { len / 2 };
        let (limits, sample) = ((most_work, &deadline), |i: usize| (v[i], mass(i)));
        let mut forwards = || ahead.advance((0..middle).map(sample), weight, limits);
        // The starts of the segments, counted from each end. Those of a segment across the middle bound it.
        let (links, across) = if middle < len {
            let backwards = || behind.advance((middle..len).rev().map(sample), weight, limits);
            let (first, second) = threads::join(forwards, backwards);
            let (Some(first), Some(second)) = (first?, second?) else { return Ok(false) };
            match ahead.bridge(behind) {
                (cost, [a, b]) if cost <= first.0 + second.0 + weight => ([a.link, b.link], a.start..len - b.start),
                _ => ([first.1, second.1], middle..middle),
            }
        } else {
            let Some((_, link)) = forwards()? else { return Ok(false) };
            ([link, FIRST], len..len)
        };

        let fit = |out: &mut [f64], range: Range<usize>| {
            let Some(&first) = v[range.clone()].first() else { return };
            let inverse = 1.0 / range.clone().map(&mass).sum::<f64>();
            out[range.clone()].fill(first + range.map(|i| (v[i] - first) * (mass(i) * inverse)).sum::<f64>());
        };
        let Range { mut start, mut end } = across;
        fit(out, start..end);
        for (earlier, ()) in ahead.trail.back(links[0]) {
            fit(out, earlier..std::mem::replace(&mut start, earlier));
        }
        for later in behind.trail.back(links[1]).map(|(start, ())| len - start) {
            fit(out, std::mem::replace(&mut end, later)..later);
        }
        Ok(true)
    }
}

/// `f64::max` without its slower rule for NaN.
fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

impl Envelope {
    /// Takes in samples with their masses. Returns the least cost of the pieces and the link to the starts of that fit's
    /// segments, unless it gave up. Costs are relative to the cheapest fit one sample earlier.
    fn advance(
        &mut self,
        samples: impl Iterator<Item = (f64, f64)>,
        weight: f64,
        limits: (usize, &Deadline),
    ) -> Result<Option<(f64, usize)>, Error> {
        // The cheapest fit so far: its cost, the start of its last segment, and its link with that start.
        let (mut len, mut least, mut start, mut link) = (0, 0.0, usize::MAX, FIRST);
        self.trail.clear();
        let is_done = self.trail.sweep(samples.enumerate(), limits, |(taken, (v, mass)), trail| {
            if self.next.len() <= 2 * len {
                self.next.resize(4 * len + 1, Piece::default());
            }
            // Wherever staying costs more than a jump, a segment that starts at this sample takes over.
            let cost = if taken == 0 { 0.0 } else { weight };
            let fresh =
                Piece { end: f64::INFINITY, start: taken, link, count: mass, inverse: 1.0 / mass, mean: v, cost };
            let (mut begin, mut covered, mut kept) = (f64::NEG_INFINITY, f64::NEG_INFINITY, 0);
            let mut best = (cost, taken, link);
            for piece in &self.pieces[..len] {
                let (mut low, mut high, cost) =
                    (std::mem::replace(&mut begin, piece.end), piece.end, piece.cost - least);
                // It stays within the root of `room` from its mean. Most pieces lie wholly inside or outside.
                let (room, below, above) = (2.0 * (weight - cost) * piece.inverse, piece.mean - low, high - piece.mean);
                if larger(below, above).powi(2) > room {
                    if larger(larger(-below, -above), 0.0).powi(2) > room {
                        continue;
                    }
                    let reach = room.sqrt();
                    (low, high) = (larger(low, piece.mean - reach), -larger(-high, -piece.mean - reach));
                }
                if low > covered {
                    self.next[kept] = Piece { end: low, ..fresh };
                    kept += 1;
                }
                let (count, deviation) = (piece.count + mass, v - piece.mean);
                let inverse = 1.0 / count;
                let (mean, moved) = (piece.mean + mass * inverse * deviation, piece.count * mass * inverse * deviation);
                let cost = cost + 0.5 * moved * deviation;
                self.next[kept] = Piece { end: high, count, inverse, mean, cost, ..*piece };
                (kept, covered) = (kept + 1, high);
                if cost <= best.0 && (cost < best.0 || piece.start < best.1) {
                    best = (cost, piece.start, piece.link);
                }
            }
            self.next[kept] = fresh;
            std::mem::swap(&mut self.pieces, &mut self.next);
            least = best.0;
            if std::mem::replace(&mut start, best.1) != best.1 {
                link = trail.extend(best.2, start, ());
            }
            std::mem::replace(&mut len, kept + usize::from(covered < f64::INFINITY))
        })?;
        self.pieces.truncate(len);
        Ok(is_done.then_some((least, link)))
    }

    /// The cheapest segment that passes from these samples into those of `other`: its cost, and its piece in each.
    fn bridge(&self, other: &Self) -> (f64, [Piece; 2]) {
        let (mut ours, mut theirs, mut best) =
            (&self.pieces[..], &other.pieces[..], (f64::INFINITY, Default::default()));
        while let ([a, later @ ..], [b, others @ ..]) = (ours, theirs) {
            let cost = a.cost + b.cost + 0.5 * (a.mean - b.mean).powi(2) / (a.inverse + b.inverse);
            if cost < best.0 {
                best = (cost, [*a, *b]);
            }
            (ours, theirs) = if a.end <= b.end { (later, theirs) } else { (ours, others) };
        }
        best
    }
}
