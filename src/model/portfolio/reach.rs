//! The expected returns that bounded weights can have, and a portfolio for each.

use argmin::core::Error;
use ndarray::Array1;

use crate::error::require;
use crate::linalg::random::Random;
use crate::linalg::vector::largest_magnitude;

/// The most exchanges tried in the search for a support that reaches a target.
const TRIES: usize = 200_000;

/// A small market gets only so many for each asset and pair of holdings, by when the walk repeats itself.
const TRIES_PER_MOVE: usize = 50;

/// One turn in so many takes a random asset, so that the walk does not cycle.
const RANDOM_TURN: usize = 3;

/// As shares of the largest mean: the rounding of a return, and by how much a target that was printed may be missed.
const RETURN_ROUNDING: f64 = 4.0 * f64::EPSILON;
const PRINTED_ROUNDING: f64 = 1e-11;

/// The most numbers of holdings for which that search is made.
const SEARCHED_SIZES: usize = 4;

/// How far from 1 rounding alone can put a sum of weights.
const BUDGET_ROUNDING: f64 = 1e-13;

/// The most weights of at least `floor` that sum to 1, but for rounding.
pub(super) fn most_holdings(floor: f64) -> usize {
    ((1.0 + BUDGET_ROUNDING) / floor.abs()).floor() as usize
}

/// The fewest weights of at most `cap` that sum to 1, but for rounding.
pub(super) fn fewest_holdings(cap: f64) -> usize {
    ((1.0 - BUDGET_ROUNDING) / cap).ceil() as usize
}

/// Assets in the order of their means. A support is a list of ranks in that order, rising.
pub(super) struct Reach<'a> {
    means: &'a [f64],
    order: Vec<usize>,
    holdings: usize,
    floor: f64,
    cap: f64,
    fewest: usize,
}

impl<'a> Reach<'a> {
    /// `holdings` is at least the fewest under the cap, and at most the number of assets and the most above the floor.
    pub(super) fn new(means: &'a [f64], holdings: usize, (floor, cap): (f64, f64)) -> Self {
        let mut order: Vec<usize> = (0..means.len()).collect();
        order.sort_by(|&a, &b| means[a].total_cmp(&means[b]));
        Self { means, order, holdings, floor, cap, fewest: fewest_holdings(cap) }
    }

    /// The difference between returns that rounding explains.
    pub(super) fn rounding(&self) -> f64 {
        RETURN_ROUNDING * largest_magnitude(self.means)
    }

    fn mean(&self, rank: usize) -> f64 {
        self.means[self.order[rank]]
    }

    /// The weight of the holding that is filled in this place among `size`, when each takes all that it may.
    fn weight(&self, place: usize, size: usize) -> f64 {
        let left = 1.0 - place as f64 * self.cap - (size - 1 - place) as f64 * self.floor;
        if place < self.fewest { left.clamp(self.floor, self.cap) } else { self.floor }
    }

    /// The least and the greatest return on a support.
    fn span(&self, support: &[usize]) -> (f64, f64) {
        let part = |(place, &rank): (usize, &usize)| self.weight(place, support.len()) * self.mean(rank);
        let (low, high): (f64, f64) =
            (support.iter().enumerate().map(part).sum(), support.iter().rev().enumerate().map(part).sum());
        (low.min(high), high.max(low))
    }

    /// How far a target is outside the span of a support; negative inside it.
    fn miss(&self, support: &[usize], target: f64) -> f64 {
        let (low, high) = self.span(support);
        (low - target).max(target - high)
    }

    pub(super) fn range(&self) -> (f64, f64) {
        let len = self.order.len();
        (self.span(&window(0, self.fewest)).0, self.span(&window(len - self.fewest, self.fewest)).1)
    }

    /// The portfolio on a support that is this share of the way from its least return to its greatest.
    fn blend(&self, support: &[usize], share: f64) -> Array1<f64> {
        let mut weights = Array1::zeros(self.order.len());
        for (place, &rank) in support.iter().enumerate() {
            let size = support.len();
            let weight = (1.0 - share) * self.weight(place, size) + share * self.weight(size - 1 - place, size);
            weights[self.order[rank]] = weight.clamp(self.floor, self.cap);
        }
        weights
    }

    /// The portfolio with the least return.
    pub(super) fn lowest(&self) -> Array1<f64> {
        self.blend(&window(0, self.fewest), 0.0)
    }

    /// A portfolio whose return is `target`, or else the nearest found, with that return.
    pub(super) fn nearest(&self, target: f64) -> (Array1<f64>, f64) {
        let ((least, greatest), len) = (self.range(), self.order.len());
        let target = target.clamp(least.min(greatest), greatest);
        let around = |size: usize| {
            window(
                (0..len - size).find(|&first| self.span(&window(first, size)).1 >= target).unwrap_or(len - size),
                size,
            )
        };
        // With a holding to spare and no floor, the spans of successive windows overlap, so one holds the target.
        let mut support = around(self.holdings.min(self.fewest + 1));
        if self.floor > 0.0 || self.holdings == self.fewest {
            let mut searched = (self.fewest..=self.holdings).take(SEARCHED_SIZES);
            while let Some(size) = searched.next().filter(|_| self.miss(&support, target) > self.rounding()) {
                let found = self.approach(around(size), target);
                if self.miss(&found, target) < self.miss(&support, target) {
                    support = found;
                }
            }
        }
        let (low, high) = self.span(&support);
        let reached = target.clamp(low, high);
        (self.blend(&support, if high > low { (reached - low) / (high - low) } else { 0.0 }), reached)
    }

    /// With a floor, or no holding to spare, the returns have gaps, and meeting one is a subset-sum problem. This walks over
    /// supports: it replaces one member at random, then another by the asset that brings the return nearest.
    fn approach(&self, mut support: Vec<usize>, target: f64) -> Vec<usize> {
        let (size, len, mut random) = (support.len(), self.order.len(), Random::new(0));
        let joined = |rest: &[usize], rank: usize| {
            let (before, after) = rest.split_at(rest.partition_point(|member| *member < rank));
            [before, &[rank], after].concat()
        };
        let miss = |support: &[usize]| self.miss(support, target);
        let (mut best, rounding) = ((miss(&support), support.clone()), self.rounding());
        for turn in 0..(TRIES / size).min(TRIES_PER_MOVE * len * size * size) {
            if best.0 <= rounding || size == len {
                break;
            }
            support.remove((random.uniform() * size as f64) as usize);
            let free: Vec<usize> = (0..len).filter(|rank| support.binary_search(rank).is_err()).collect();
            let places = if (turn + 1) % RANDOM_TURN == 0 {
                [(random.uniform() * free.len() as f64) as usize; 2]
            } else {
                let above = free.partition_point(|&rank| self.span(&joined(&support, rank)).1 < target);
                [above.saturating_sub(1), above.min(free.len() - 1)]
            };
            let [a, b] = places.map(|place| joined(&support, free[place])).map(|next| (miss(&next), next));
            let next = if a.0 < b.0 { a } else { b };
            if next.0 < best.0 {
                best = next.clone();
            }
            support = next.1;
        }
        best.1
    }

    /// As [`nearest`](Self::nearest), but it refuses a target that is missed by more than the digits of a printed one.
    pub(super) fn meet(&self, target: f64) -> Result<(Array1<f64>, f64), Error> {
        let (allowed, (least, greatest)) = (PRINTED_ROUNDING * largest_magnitude(self.means), self.range());
        let Self { holdings, floor, cap, .. } = self;
        let (under, remedy) = match (*floor > 0.0, *cap < 1.0) {
            (true, _) => (format!(" with weights from {floor} to {cap}"), "a lower least weight reaches more returns"),
            (false, true) => (format!(" with weights of at most {cap}"), "one more holding reaches any return"),
            (false, false) => (String::new(), "one more holding reaches any return"),
        };
        require!(
            least - allowed <= target && target <= greatest + allowed,
            "the target return {target:?} is out of reach: it must be from {:?} to {:?}{under}",
            printed(least),
            printed(greatest)
        );
        let (weights, reached) = self.nearest(target);
        require!(
            (reached - target).abs() <= allowed,
            "no portfolio of {holdings} holding{}{under} was found with the return {target:?}: the nearest has {:?}, \
            and {remedy} from {:?} to {:?}",
            if *holdings == 1 { "" } else { "s" },
            printed(reached),
            printed(least),
            printed(greatest)
        );
        Ok((weights, reached))
    }
}

fn window(first: usize, size: usize) -> Vec<usize> {
    (first..first + size).collect()
}

/// The number to 13 digits, which hides the rounding of a sum and is still accepted as a target.
fn printed(value: f64) -> f64 {
    format!("{value:.12e}").parse().unwrap_or(value)
}
