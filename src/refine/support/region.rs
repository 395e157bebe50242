//! The constraints of a search, and the points that meet them.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::SupportSearch;
use crate::error::has_len;
use crate::linalg::vector::norm;
use crate::prox::Within;

/// Members on a bound are set aside if they are one in so many, and at least so many. Fewer do not pay for a second solve.
const PINNED_SHARE: usize = 4;
const PINNED_FEWEST: usize = 4;

/// What a loose limit allows beyond twice the count. A long-only optimum rarely has more holdings.
const LOOSE_SPARE: usize = 30;

#[derive(Clone, Debug, Default)]
pub(super) struct Region {
    pub(super) len: usize,
    /// The most nonzeros, which is at most `len`.
    pub(super) count: usize,
    /// The bounds of a member of the support. With a floor they exclude zero, so a member stays until a move drops it.
    pub(super) lower: f64,
    pub(super) upper: f64,
    /// With a radius there are no bounds and no equalities.
    pub(super) radius: Option<f64>,
    /// The equalities `Ax = b`, each row of `A` scaled to entries of about 1.
    pub(super) rows: Vec<Vec<f64>>,
    pub(super) targets: Vec<f64>,
}

impl Region {
    pub(super) fn new(search: &SupportSearch, len: usize) -> Result<Self, Error> {
        let (count, within) = search.limit.parts();
        let (lower, upper) = (f64::NEG_INFINITY, f64::INFINITY);
        let mut region = Self { len, count: count.min(len), lower, upper, ..Self::default() };
        match within {
            Within::Bounds(lower, upper) => {
                (region.lower, region.upper) = (if search.floor > 0.0 { search.floor } else { lower }, upper)
            }
            Within::Sphere(sphere) => region.radius = Some(sphere.radius()),
            Within::Simplex(simplex) => {
                region.lower = 0.0;
                region.require(&vec![1.0; len], simplex.total());
            }
        }
        for (row, target) in search.equalities.iter().flat_map(|equalities| equalities.equations()) {
            has_len("a row of the support search's equalities", row, len)?;
            region.require(row, target);
        }
        Ok(region)
    }

    pub(super) fn has_floor(&self) -> bool {
        self.lower > 0.0
    }

    fn require(&mut self, row: &[f64], target: f64) {
        let factor = (self.len as f64).sqrt() / norm(row);
        self.rows.push(row.iter().map(|entry| entry * factor).collect());
        self.targets.push(target * factor);
    }

    /// The places of the members that are on a bound other than zero, if there are enough to be worth setting aside.
    pub(super) fn pinned(&self, fit: &Fit) -> Vec<usize> {
        let is_pinned = |value: f64| value != 0.0 && (value == self.lower || value == self.upper);
        let pinned: Vec<usize> = (0..fit.values.len()).filter(|&place| is_pinned(fit.values[place])).collect();
        if pinned.len() >= (fit.values.len() / PINNED_SHARE).max(PINNED_FEWEST) { pinned } else { Vec::new() }
    }

    /// A much looser limit on nonzeros, which stands in for none at a bounded cost.
    pub(super) fn loose_count(&self) -> usize {
        self.len.min(2 * self.count + LOOSE_SPARE)
    }

    /// `(AᵀA)ᵢⱼ`.
    pub(super) fn overlap(&self, i: usize, j: usize) -> f64 {
        self.rows.iter().map(|row| row[i] * row[j]).sum()
    }
}

/// A sparse point. Once solved, it is the minimum on its support and has no zero among its values.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Fit {
    pub(super) support: Vec<usize>,
    pub(super) values: Vec<f64>,
    /// Those of the equalities.
    pub(super) multipliers: Vec<f64>,
    pub(super) cost: f64,
    /// The least fall in the cost that counts.
    pub(super) noise: f64,
    /// Whether its solve ended by its own test, as opposed to running out of steps.
    pub(super) is_settled: bool,
}

impl Fit {
    /// The nonzeros of `x`, not yet solved.
    pub(super) fn at(x: &[f64]) -> Self {
        let (support, values) = x.iter().copied().enumerate().filter(|(_, x)| *x != 0.0).unzip();
        Self { support, values, ..Self::default() }
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = (usize, f64)> {
        self.support.iter().copied().zip(self.values.iter().copied())
    }

    pub(super) fn write(&self, x: &mut [f64]) {
        x.fill(0.0);
        self.entries().for_each(|(i, value)| x[i] = value);
    }

    /// Lets entry `index` be nonzero.
    pub(super) fn admit(&mut self, index: usize) {
        if !self.support.contains(&index) {
            self.support.push(index);
            self.values.push(0.0);
        }
    }

    /// Removes the member at this place of the support, and returns its index.
    pub(super) fn expel(&mut self, place: usize) -> usize {
        self.values.swap_remove(place);
        self.support.swap_remove(place)
    }

    pub(super) fn without_zeros(mut self) -> Self {
        let mut values = self.values.iter();
        self.support.retain(|_| values.next() != Some(&0.0));
        self.values.retain(|value| *value != 0.0);
        self
    }

    /// The cost that another point must be below to count as better.
    pub(super) fn bar(&self) -> f64 {
        self.cost - self.noise
    }

    /// A hash of the support, in any order.
    pub(super) fn key(&self) -> u64 {
        let hash = |index: &usize| xxhash_rust::xxh3::xxh3_64(&(*index as u64).to_le_bytes());
        self.support.iter().map(hash).fold(0, u64::wrapping_add)
    }
}
