use argmin::core::Error;

use super::{interval_indicator, projection};
use crate::error::{all_finite, require};
use crate::prox::{Prox, check_by_entry, diagonal_of_cube};

/// Every entry is one of a few levels: `{−1, 1}` for signs, say. Halfway between two levels, the lower one wins.
#[derive(Clone, Debug, PartialEq)]
pub struct FiniteSet {
    /// In rising order.
    levels: Vec<f64>,
}

impl FiniteSet {
    /// The levels may come in any order.
    ///
    /// # Errors
    /// Unless there is a level, and all are finite.
    pub fn new(mut levels: Vec<f64>) -> Result<Self, Error> {
        require!(!levels.is_empty(), "a finite set needs at least one level");
        all_finite("the levels of a finite set", &levels)?;
        levels.sort_unstable_by(f64::total_cmp);
        Ok(Self { levels })
    }

    fn nearest(&self, v: f64) -> f64 {
        let next = self.levels.partition_point(|level| *level < v).min(self.levels.len() - 1);
        let (below, above) = (self.levels[next.saturating_sub(1)], self.levels[next]);
        if v < above && v - below <= above - v { below } else { above }
    }

    fn project(&self, v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        out.iter_mut().zip(v).for_each(|(out, v)| *out = self.nearest(*v));
        Ok(())
    }
}

impl Prox for FiniteSet {
    projection!();

    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(x.iter().fold(0.0, |total, &x| {
            let level = self.nearest(x);
            total + interval_indicator(x, level, level)
        }))
    }

    fn curvature(&self, nearest: &[f64], _: f64, out: &mut [f64]) -> bool {
        out.fill(1.0);
        nearest.len() == out.len()
    }

    fn is_convex(&self) -> Option<bool> {
        Some(self.levels.first() == self.levels.last())
    }

    fn diameter(&self, len: usize) -> Option<f64> {
        diagonal_of_cube(self.levels.last()? - self.levels.first()?, len)
    }

    fn prox_by_entry(&self, v: &[f64], steps: &[f64], out: &mut [f64]) -> Result<Option<f64>, Error> {
        check_by_entry(self, v, steps, out)?;
        self.prox(v, 1.0, out).map(Some)
    }
}
