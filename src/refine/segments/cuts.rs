//! Places where a chain might jump. A list of cuts ascends from 0 to the chain's length.

use std::ops::Range;

use argmin::core::Error;

use super::fit::{Fit, Pool};

/// The fractions of a jump's penalty up to which each pass merges. The last leaves several cuts for each that pays.
const FRACTIONS: [f64; 3] = [0.03, 0.08, 0.25];

/// The cuts of `x`, differences up to `residue` aside.
pub(super) fn of(x: &[f64], residue: f64) -> Vec<usize> {
    let mut cuts = vec![0];
    cuts.extend(x.windows(2).zip(1..).filter(|(pair, _)| (pair[1] - pair[0]).abs() > residue).map(|(_, cut)| cut));
    cuts.push(x.len());
    cuts
}

/// More cuts than a solution needs: neighbours merge, from single samples up, while that adds less error than
/// a fraction of their jump's penalty. Gentler passes come first, so that no long segment swallows a faint step sample
/// by sample.
pub(super) fn oversegment(fit: &Fit<'_>) -> Result<Vec<usize>, Error> {
    let mut segments: Vec<(usize, Pool)> = Vec::new();
    let push = |segments: &mut Vec<(usize, Pool)>, mut start: usize, mut pool: Pool, fraction: f64| {
        while let Some(&(earlier, mut merged)) = segments.last() {
            let penalty = fit.jumps.weight(start - 1) * fit.jumps.penalty.at((pool.mean - merged.mean).abs());
            if merged.absorb(&pool) > fraction * penalty {
                break;
            }
            (start, pool) = (earlier, merged);
            segments.pop();
        }
        segments.push((start, pool));
    };

    for i in 0..fit.len() {
        fit.check_at(i)?;
        push(&mut segments, i, fit.entry(i), FRACTIONS[0]);
    }
    for &fraction in &FRACTIONS[1..] {
        for (start, pool) in std::mem::take(&mut segments) {
            push(&mut segments, start, pool, fraction);
        }
    }
    let mut cuts: Vec<usize> = segments.iter().map(|segment| segment.0).chain([fit.len()]).collect();
    // Merging is greedy, so the ends of a short feature may be a few samples off.
    for index in 1..segments.len() {
        let (left, right) = (segments[index - 1], segments[index]);
        let cut = best_boundary(fit, left.0..cuts[index + 1], left.1.mean, right.1.mean);
        cuts.push(cut);
    }
    cuts.sort();
    cuts.dedup();
    Ok(cuts)
}

/// The `held` cuts of `x`, with their neighbours, the best shift of each, the best single cut in place of two, and the
/// best splits of each segment to this `depth`. The list is in no order and has repeats.
pub(super) fn near(fit: &Fit<'_>, held: &[usize], x: &[f64], depth: u32) -> Vec<usize> {
    let mut offered = held.to_vec();

    for (index, pair) in held.windows(2).enumerate() {
        let (start, end) = (pair[0], pair[1]);
        offered.extend([start + 1, end - 1]);
        split(fit, start..end, depth, &mut offered);
        for &beyond in held.iter().skip(index + 2).take(2) {
            offered.push(best_boundary(fit, start..beyond, x[start], x[beyond - 1]));
        }
    }
    offered
}

/// Offers the best split of a range, and of its parts to this depth.
fn split(fit: &Fit<'_>, range: Range<usize>, depth: u32, offered: &mut Vec<usize>) {
    if let Some(cut) = (depth > 0).then(|| best_split(fit, range.clone())).flatten() {
        offered.push(cut);
        split(fit, range.start..cut, depth - 1, offered);
        split(fit, cut..range.end, depth - 1, offered);
    }
}

/// The cut that most lowers the squared error of a range.
fn best_split(fit: &Fit<'_>, range: Range<usize>) -> Option<usize> {
    let whole = (range.len() > 1).then(|| fit.pool(range.clone()))?;
    let (mut weight, mut excess) = (0.0, 0.0);
    let (mut best, mut gain) = (range.start + 1, 0.0);
    for i in range.start..range.end - 1 {
        weight += fit.weight(i);
        excess += fit.weight(i) * (fit.target[i] - whole.mean);
        let balance = weight * (whole.weight - weight);
        if excess * excess > gain * balance && balance > 0.0 {
            (best, gain) = (i + 1, excess * excess / balance);
        }
    }
    Some(best)
}

/// The best place in a range to pass from the level `left` to the level `right`.
fn best_boundary(fit: &Fit<'_>, range: Range<usize>, left: f64, right: f64) -> usize {
    let (middle, rise) = (0.5 * (left + right), right - left);
    let dearer = fit.values.penalty.at(left.abs()) - fit.values.penalty.at(right.abs());
    let (mut cost, mut least, mut best) = (0.0, 0.0, range.start);
    for i in range {
        cost += fit.weight(i) * rise * (fit.target[i] - middle) + fit.values.weight(i) * dearer;
        if cost < least {
            (least, best) = (cost, i + 1);
        }
    }
    best
}
