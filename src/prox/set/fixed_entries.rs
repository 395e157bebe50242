use argmin::core::Error;

use super::{clip_all, interval_curvature, interval_indicator};
use crate::Shape;
use crate::error::require;
use crate::linalg::vector::{sum, update};
use crate::prox::outline::{Kind, Outline};
use crate::prox::{Prox, check_by_entry, check_call, check_point, diagonal_of_cube, fits_curvature};

/// `xᵢ = valueᵢ` for the listed entries, and `|xᵢ| ≤ cap` for the rest. Convex: the projection sets and clips.
#[derive(Clone, Debug, PartialEq)]
pub struct FixedEntries {
    len: usize,
    /// In order of index, each index once.
    entries: Vec<(usize, f64)>,
    cap: f64,
}

impl FixedEntries {
    /// Fixes these `(index, value)` pairs among `len` entries, and leaves the rest free. A matrix counts row by row.
    ///
    /// # Errors
    /// If an index is not below `len`, a value is not finite, or an index has two different values.
    pub fn new(len: usize, mut entries: Vec<(usize, f64)>) -> Result<Self, Error> {
        for &(index, value) in &entries {
            require!(index < len, "entry {index} is fixed, but there are only {len} entries");
            require!(value.is_finite(), "entry {index} must be fixed at a finite value, not {value}");
        }
        entries.sort_unstable_by_key(|entry| entry.0);
        entries.dedup();
        for pair in entries.windows(2) {
            require!(pair[0].0 != pair[1].0, "entry {} is fixed at both {} and {}", pair[0].0, pair[0].1, pair[1].1);
        }
        Ok(Self { len, entries, cap: f64::INFINITY })
    }

    /// Bounds the magnitude of the entries that are not fixed. An infinite cap is none.
    ///
    /// # Errors
    /// Unless `cap` is at least 0.
    pub fn with_cap(self, cap: f64) -> Result<Self, Error> {
        require!(cap >= 0.0, "the cap on the free entries must be at least 0, not {cap}");
        Ok(Self { cap, ..self })
    }

    pub(crate) fn into_entries(self) -> Vec<(usize, f64)> {
        self.entries
    }
}

impl Prox for FixedEntries {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        check_point(self, x)?;
        let capped = |x: f64| interval_indicator(x, -self.cap, self.cap);
        let (mut total, mut start) = (0.0, 0);
        for &(index, value) in &self.entries {
            total += x[start..index].iter().copied().map(capped).sum::<f64>();
            total += interval_indicator(x[index], value, value);
            start = index + 1;
        }
        Ok(total + sum([&x[start..]], |[x]| capped(x)))
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        let value = clip_all(v, -self.cap, self.cap, out);
        self.entries.iter().for_each(|&(index, value)| out[index] = value);
        Ok(value)
    }

    fn shape(&self) -> Option<Shape> {
        Some(Shape::Vector(self.len))
    }

    fn is_set(&self) -> bool {
        true
    }

    fn curvature(&self, nearest: &[f64], _: f64, out: &mut [f64]) -> bool {
        if !fits_curvature(self, nearest, out) {
            return false;
        }
        update(out, [nearest], |_, [x]| interval_curvature(x, -self.cap, self.cap));
        self.entries.iter().for_each(|&(index, _)| out[index] = 1.0);
        true
    }

    fn outline(&self, len: usize) -> Option<Outline<'_>> {
        Some(Outline::new(Kind::Fixed(&self.entries), len).capped(self.cap))
    }

    fn is_convex(&self) -> Option<bool> {
        Some(true)
    }

    fn diameter(&self, _: usize) -> Option<f64> {
        diagonal_of_cube(2.0 * self.cap, self.len - self.entries.len())
    }

    fn prox_by_entry(&self, v: &[f64], steps: &[f64], out: &mut [f64]) -> Result<Option<f64>, Error> {
        check_by_entry(self, v, steps, out)?;
        self.prox(v, 1.0, out).map(Some)
    }
}
