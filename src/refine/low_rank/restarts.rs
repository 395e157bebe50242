//! When and how a small problem on factors is solved again from a disturbance of its best point.

use crate::linalg::random::Random;
use crate::linalg::vector::norm;

/// Restarts go on while all the work stays under this many multiplications, about a tenth of a second's worth.
const BUDGET: f64 = 3e8;
const MOST_RESTARTS: usize = 48;

/// The noise as a multiple of the factors' own size, in turn: from a near neighbour to a fresh start.
const STRENGTHS: [f64; 3] = [0.5, 1.0, 4.0];

/// A fit that is better by less than this fraction is the same one, and the first keeps its place.
const GAIN: f64 = 1e-8;

/// Whether there is room for one more attempt, after so many that took this much `work` in all.
pub(super) fn are_affordable(attempts: usize, work: f64) -> bool {
    attempts <= MOST_RESTARTS && work + work / (attempts as f64) < BUDGET
}

pub(super) fn improves(value: f64, best: f64) -> bool {
    value < best - GAIN * value.abs()
}

/// Adds noise to the factors, for the restart of this number.
pub(super) fn disturb(z: &mut [f64], restart: usize, random: &mut Random) {
    let size = STRENGTHS[restart % STRENGTHS.len()] * norm(z) / (z.len() as f64).sqrt();
    z.iter_mut().for_each(|entry| *entry += size * random.signed());
}
