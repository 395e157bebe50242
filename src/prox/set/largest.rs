//! Selection of the entries with the largest scores, in linear time and two passes.

use std::cmp::Ordering;

use super::nan_or_zero;
use crate::linalg::random::Random;
use crate::linalg::vector::{update_sum, vectorised};

/// Below this length, gathering every score costs less than a sample.
const SAMPLED_FROM: usize = 2048;

/// Writes `kept(vᵢ)` for the `count` entries of largest score, the lowest indices at a tie, and `dropped` for the
/// rest. Returns zero, or NaN if `v` holds one. What `scratch` holds beforehand has no effect.
#[inline(always)]
pub(super) fn keep_largest(
    (v, out): (&[f64], &mut [f64]),
    count: usize,
    score: impl Fn(f64) -> f64 + Copy + Sync,
    (kept, dropped): (impl Fn(f64) -> f64 + Copy + Sync, f64),
    scratch: &mut Vec<f64>,
) -> f64 {
    let (threshold, end) = cut(v, count, score, scratch);
    let (early, late) = out.split_at_mut(end);
    let choose = move |keep: bool, v: f64| {
        // A mask, because the compiler turns a plain choice into a branch that random data mispredict.
        let mask = u64::from(keep).wrapping_neg();
        (f64::from_bits((kept(v).to_bits() & mask) | (dropped.to_bits() & !mask)), nan_or_zero(v))
    };
    update_sum(early, [v], move |_, [v]| choose(score(v) >= threshold, v))
        + update_sum(late, [&v[end..]], move |_, [v]| choose(score(v) > threshold, v))
}

/// The `count`-th largest score, and the index before which an entry of just that score survives.
fn cut(v: &[f64], count: usize, score: impl Fn(f64) -> f64 + Copy, scratch: &mut Vec<f64>) -> (f64, usize) {
    if count == 0 {
        return (f64::INFINITY, 0);
    } else if count >= v.len() {
        return (f64::NEG_INFINITY, v.len());
    }
    let (mut low, mut high) = bracket(v, count, score, scratch);
    let (threshold, above, reaching) = loop {
        let [above_high, from_high, from_low] = tally(v, low, high, score, scratch);
        let above_low = from_high + scratch.len();
        if count <= above_high {
            (low, high) = (high, f64::INFINITY);
        } else if count <= from_high {
            break (high, above_high, from_high);
        } else if count <= above_low {
            let threshold = *scratch.select_nth_unstable_by(count - from_high - 1, descending).1;
            let above = from_high + scratch.iter().filter(|score| **score > threshold).count();
            break (threshold, above, above + scratch.iter().filter(|score| **score == threshold).count());
        } else if count <= from_low {
            break (low, above_low, from_low);
        } else if low > f64::NEG_INFINITY {
            (low, high) = (f64::NEG_INFINITY, low);
        } else {
            // Too many scores are NaN.
            return (f64::NEG_INFINITY, v.len());
        }
    };
    if reaching == count {
        return (threshold, v.len());
    }
    let mut ties = v.iter().enumerate().filter(|(_, v)| score(**v) == threshold);
    (threshold, ties.nth(count - above).map_or(v.len(), |(first_dropped, _)| first_dropped))
}

fn descending(a: &f64, b: &f64) -> Ordering {
    b.total_cmp(a)
}

/// Two scores that very likely enclose the `count`-th largest. Neither is NaN.
fn bracket(v: &[f64], count: usize, score: impl Fn(f64) -> f64, sample: &mut Vec<f64>) -> (f64, f64) {
    let (mut low, mut high) = (f64::NEG_INFINITY, f64::INFINITY);
    if v.len() < SAMPLED_FROM {
        return (low, high);
    }
    // One entry from each stretch, at a varying place: a fixed stride could see a single column of a matrix.
    let stride = 2 * (v.len() as f64).cbrt() as usize;
    let mut random = Random::new(0);
    sample.clear();
    let picks = v.chunks_exact(stride).map(|stretch| score(stretch[(random.uniform() * stride as f64) as usize]));
    sample.extend(picks.filter(|score| !score.is_nan()));

    let share = count as f64 / v.len() as f64;
    let rank = share * sample.len() as f64;
    let margin = 4.0 * (rank * (1.0 - share)).sqrt() + 2.0;
    let last = (rank + margin) as usize;
    if last < sample.len() {
        low = *sample.select_nth_unstable_by(last, descending).1;
        sample.truncate(last + 1);
    }
    if rank >= margin {
        high = *sample.select_nth_unstable_by((rank - margin) as usize, descending).1;
    }
    (low, high)
}

/// Counts the scores above `high`, from `high` up and from `low` up, and gathers those strictly between the two. Ties
/// with an end are only counted, so that a million zeros take no space.
fn tally(v: &[f64], low: f64, high: f64, score: impl Fn(f64) -> f64, between: &mut Vec<f64>) -> [usize; 3] {
    between.clear();
    vectorised(
        #[inline(always)]
        || {
            let (mut above_high, mut from_high, mut from_low) = (0, 0, 0);
            for block in v.chunks(u64::BITS as usize) {
                let mut inside = 0_u64;
                for (i, v) in block.iter().enumerate() {
                    let score = score(*v);
                    above_high += usize::from(score > high);
                    from_high += usize::from(score >= high);
                    from_low += usize::from(score >= low);
                    inside |= u64::from((score > low) & (score < high)) << i;
                }
                while inside != 0 {
                    between.push(score(block[inside.trailing_zeros() as usize]));
                    inside &= inside - 1;
                }
            }
            [above_high, from_high, from_low]
        },
    )
}
