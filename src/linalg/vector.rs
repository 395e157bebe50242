//! Fused loops over slices, compiled for each instruction set and chosen at run time.
//!
//! Sums keep a fixed number of partial sums whatever the instruction set, so they give the same bits on every
//! processor. Pass closures marked `#[inline(always)]` or small enough to be inlined: only inlined code is vectorised.

use std::array::from_fn;
use std::ops::Range;

use super::threads;

/// The partial sums that a pass keeps: enough independent additions to fill the widest vector units.
const LANES: usize = 16;

/// Below this length, choosing an instruction set costs more than it saves.
pub(super) const SHORT: usize = 48;

/// The length from which a pass is shared among threads. It is then beyond the caches, and often faults in new pages.
const THREAD_WORTH: usize = 1 << 19;

/// Runs `kernel` with the widest vector instructions that the processor has.
#[inline(always)]
pub(crate) fn vectorised<R>(kernel: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(kernel)
}

/// The same for a kernel on short runs of entries. It gets their width as a constant where that is small.
#[inline(always)]
pub(crate) fn with_width(width: usize, mut kernel: impl FnMut(usize)) {
    vectorised(
        #[inline(always)]
        || match width {
            1 => kernel(1),
            2 => kernel(2),
            3 => kernel(3),
            4 => kernel(4),
            _ => kernel(width),
        },
    );
}

/// `std::array::from_fn`, which unlike that is sure to be inlined. One call left in a kernel makes it ten times slower.
#[inline(always)]
fn array<T: Copy, const N: usize>(entry: impl Fn(usize) -> T) -> [T; N] {
    if N == 0 {
        return from_fn(entry);
    }
    let (mut entries, mut k) = ([entry(0); N], 1);
    while k < N {
        (entries[k], k) = (entry(k), k + 1);
    }
    entries
}

#[inline(always)]
fn block(values: &[f64], at: usize) -> [f64; LANES] {
    values[at..at + LANES].try_into().expect("the range is one block long")
}

#[inline(always)]
fn total(mut lanes: [f64; LANES]) -> f64 {
    // Hiding the lanes keeps the optimiser from laying out the main loop to suit this last reduction.
    lanes = std::hint::black_box(lanes);
    let quarters: [f64; 4] = array(|i| (lanes[i] + lanes[i + 4]) + (lanes[i + 8] + lanes[i + 12]));
    (quarters[0] + quarters[1]) + (quarters[2] + quarters[3])
}

/// `Σ term(inputs[·][i])` over the length of the first input.
#[inline(always)]
pub(crate) fn sum<const N: usize>(inputs: [&[f64]; N], term: impl Fn([f64; N]) -> f64 + Sync) -> f64 {
    in_parts(inputs[0].len(), &mut [], |part, _| sum_part(array(|k| &inputs[k][part.clone()]), &term))
}

/// Replaces each `out[i]` by the first result of `rule(out[i], inputs[·][i])`, and sums the second.
#[inline(always)]
pub(crate) fn update_sum<const N: usize>(
    out: &mut [f64],
    inputs: [&[f64]; N],
    rule: impl Fn(f64, [f64; N]) -> (f64, f64) + Sync,
) -> f64 {
    in_parts(out.len(), out, |part, out| update_sum_part(out, array(|k| &inputs[k][part.clone()]), &rule))
}

/// Replaces each `out[i]` by `rule(out[i], inputs[·][i])`.
#[inline(always)]
pub(crate) fn update<const N: usize>(out: &mut [f64], inputs: [&[f64]; N], rule: impl Fn(f64, [f64; N]) -> f64 + Sync) {
    in_parts(out.len(), out, |part, out| {
        update_part(out, array(|k| &inputs[k][part.clone()]), &rule);
        0.0
    });
}

/// Sums `job` over parts of `0..len`, giving each its part of `out`, unless that is empty. The parts depend on the
/// length alone, so the sum does not depend on the number of threads.
#[inline(always)]
fn in_parts(len: usize, out: &mut [f64], job: impl Fn(Range<usize>, &mut [f64]) -> f64 + Sync) -> f64 {
    if len < THREAD_WORTH { job(0..len, out) } else { halve(0..len, out, &job) }
}

fn halve(part: Range<usize>, out: &mut [f64], job: &(dyn Fn(Range<usize>, &mut [f64]) -> f64 + Sync)) -> f64 {
    if part.len() < THREAD_WORTH / 4 {
        return job(part, out);
    }
    let half = (part.len() / 2).next_multiple_of(LANES);
    let ((front, back), middle) = (out.split_at_mut(half.min(out.len())), part.start + half);
    let (first, second) =
        threads::join(|| halve(part.start..middle, front, job), || halve(middle..part.end, back, job));
    first + second
}

#[inline(always)]
fn sum_part<const N: usize>(inputs: [&[f64]; N], term: &impl Fn([f64; N]) -> f64) -> f64 {
    vectorised(
        #[inline(always)]
        || {
            let len = inputs[0].len();
            let inputs: [&[f64]; N] = array(|k| &inputs[k][..len]);
            let mut lanes = [0.0; LANES];
            for at in (0..len / LANES).map(|count| count * LANES) {
                let blocks: [[f64; LANES]; N] = array(|k| block(inputs[k], at));
                for (i, lane) in lanes.iter_mut().enumerate() {
                    *lane += (*term)(array(|k| blocks[k][i]));
                }
            }
            (len - len % LANES..len).fold(total(lanes), |sum, i| sum + (*term)(array(|k| inputs[k][i])))
        },
    )
}

#[inline(always)]
fn update_sum_part<const N: usize>(
    out: &mut [f64],
    inputs: [&[f64]; N],
    rule: &impl Fn(f64, [f64; N]) -> (f64, f64),
) -> f64 {
    vectorised(
        #[inline(always)]
        || {
            let len = out.len();
            let inputs: [&[f64]; N] = array(|k| &inputs[k][..len]);
            let mut lanes = [0.0; LANES];
            for (count, slots) in out.chunks_exact_mut(LANES).enumerate() {
                let blocks: [[f64; LANES]; N] = array(|k| block(inputs[k], count * LANES));
                let mut values = block(slots, 0);
                for (i, lane) in lanes.iter_mut().enumerate() {
                    let (value, term) = (*rule)(values[i], array(|k| blocks[k][i]));
                    values[i] = value;
                    *lane += term;
                }
                slots.copy_from_slice(&values);
            }
            let mut sum = total(lanes);
            for i in len - len % LANES..len {
                let (value, term) = (*rule)(out[i], array(|k| inputs[k][i]));
                out[i] = value;
                sum += term;
            }
            sum
        },
    )
}

#[inline(always)]
fn update_part<const N: usize>(out: &mut [f64], inputs: [&[f64]; N], rule: &impl Fn(f64, [f64; N]) -> f64) {
    vectorised(
        #[inline(always)]
        || {
            let len = out.len();
            let inputs: [&[f64]; N] = array(|k| &inputs[k][..len]);
            // A block is read whole before it is written, or the store might alias what `rule` borrows.
            for (count, slots) in out.chunks_exact_mut(LANES).enumerate() {
                let blocks: [[f64; LANES]; N] = array(|k| block(inputs[k], count * LANES));
                let mut values = block(slots, 0);
                for (i, value) in values.iter_mut().enumerate() {
                    *value = (*rule)(*value, array(|k| blocks[k][i]));
                }
                slots.copy_from_slice(&values);
            }
            for i in len - len % LANES..len {
                out[i] = (*rule)(out[i], array(|k| inputs[k][i]));
            }
        },
    );
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum([a, b], |[a, b]| a * b)
}

/// [`dot`] for slices that are often only a few entries long.
#[inline]
pub(crate) fn short_dot(a: &[f64], b: &[f64]) -> f64 {
    if a.len() >= SHORT {
        return dot(a, b);
    }
    let (pairs, others) = (a.chunks_exact(2), b[..a.len()].chunks_exact(2));
    let last = pairs.remainder().first().map_or(0.0, |last| last * others.remainder()[0]);
    let [even, odd] =
        pairs.zip(others).fold([last, 0.0], |[even, odd], (a, b)| [even + a[0] * b[0], odd + a[1] * b[1]]);
    even + odd
}

pub(crate) fn squared_norm(a: &[f64]) -> f64 {
    sum([a], |[a]| a * a)
}

/// The Euclidean norm, also where the squares overflow or underflow.
pub(crate) fn norm(a: &[f64]) -> f64 {
    let squared = squared_norm(a);
    if squared.is_nan() || (1e-280..1e280).contains(&squared) {
        return squared.sqrt();
    }
    let largest = largest_magnitude(a);
    if largest == 0.0 || largest.is_infinite() {
        return largest;
    }
    largest * sum([a], |[a]| (a / largest) * (a / largest)).sqrt()
}

pub(crate) fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    sum([a, b], |[a, b]| (a - b) * (a - b))
}

/// The largest `|a[i]|`, NaN aside; zero for no entries.
pub(crate) fn largest_magnitude(a: &[f64]) -> f64 {
    vectorised(
        #[inline(always)]
        || {
            let larger = |best: f64, value: &f64| if value.abs() > best { value.abs() } else { best };
            let mut lanes = [0.0; LANES];
            let blocks = a.chunks_exact(LANES);
            let rest = blocks.remainder();
            for values in blocks {
                for (lane, value) in lanes.iter_mut().zip(&block(values, 0)) {
                    *lane = larger(*lane, value);
                }
            }
            std::hint::black_box(lanes).iter().chain(rest).fold(0.0, larger)
        },
    )
}

/// `y += scale · x`.
pub(crate) fn add_scaled(y: &mut [f64], scale: f64, x: &[f64]) {
    update(y, [x], |y, [x]| y + scale * x);
}

/// `x *= factor`.
pub(crate) fn scale(x: &mut [f64], factor: f64) {
    update(x, [], |x, []| x * factor);
}

/// Gives `buffer` this length. The entries are unspecified, and a new allocation is not touched, so that pages which
/// are never used are never paid for. A long one has room to spare, so that one for differences can next hold a point.
pub(crate) fn sized(buffer: &mut Vec<f64>, len: usize) -> &mut [f64] {
    if buffer.capacity() < len {
        *buffer = vec![0.0; len + if len >= THREAD_WORTH { LANES } else { 0 }];
    }
    buffer.resize(len, 0.0);
    buffer
}
