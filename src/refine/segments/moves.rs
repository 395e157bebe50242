//! Moves of a chain's cuts that are judged by the true objective.
//!
//! A loss that blurs its entries barely sees where in a short stretch a jump falls, and a diagonal model of it sees
//! that far too well. These moves keep the sum over the stretch, so they cost such a loss little.

use argmin::core::Error;

use super::cuts;
use crate::refine::Context;

/// Each move costs an evaluation, so a chain with more cuts than this is left to the diagonal models.
const MOST_CUTS: usize = 500;

/// A gain below this fraction of the objective may be rounding, on which moves could cycle.
const ROUNDING: f64 = 1e-12;

/// Tries the moves at each cut in turn, keeping those that lower the objective.
pub(super) fn sweep(context: &Context<'_>, x: &mut [f64]) -> Result<(), Error> {
    let (mut cost, mut trial, mut at) = (context.objective(x)?, x.to_vec(), 1);
    let mut held = cuts::of(x, 0.0);
    while at + 1 < held.len() && held.len() <= MOST_CUTS {
        let (start, cut, end) = (held[at - 1], held[at], held[at + 1]);
        // Each move is a stretch, and the place of the one cut that is left in it.
        let mut moves = vec![(start, cut - 1, end), (start, cut + 1, end), (start, end, end)];
        if let Some(&beyond) = held.get(at + 2) {
            let share = ((x[cut] - x[end]) / (x[start] - x[end])).clamp(0.0, 1.0);
            moves.push((start, cut + (share * (end - cut) as f64).round() as usize, beyond));
        }
        let before = cost;
        for (start, cut, end) in moves {
            let (left, right) = (x[start], x[end - 1]);
            let total: f64 = x[start..end].iter().sum();
            let excess = total - left * (cut - start) as f64 - right * (end - cut) as f64;
            for lift in [excess / (end - start) as f64, 0.0] {
                trial[start..cut].fill(left + lift);
                trial[cut..end].fill(right + lift);
                let found = context.objective(&trial)?;
                if found < cost - ROUNDING * cost.abs() {
                    cost = found;
                    break;
                }
            }
            if cost < before {
                break;
            }
            trial[start..end].copy_from_slice(&x[start..end]);
        }
        if cost < before {
            x.copy_from_slice(&trial);
            held = cuts::of(x, 0.0);
        } else {
            at += 1;
        }
    }
    Ok(())
}
