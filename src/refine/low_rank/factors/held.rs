//! Entries that must keep given values, or else other sets, met by the method of multipliers.

use argmin::core::Error;
use serde::{Deserialize, Deserializer, Serialize};

use super::sets::Sets;
use crate::linalg::vector::{largest_magnitude, sized, update};
use crate::problem::Smoothing;
use crate::prox::{Cardinality, Prox};
use crate::refine::low_rank::declared::Entries;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Held {
    indices: Vec<usize>,
    /// The values, or none if all are zero.
    #[serde(with = "crate::floats")]
    values: Vec<f64>,
    /// The envelope of the listed entries, with their multipliers.
    smoothing: Smoothing,
    /// Under a limit on the nonzeros: for each row and then each column, whether it stays zero whole. Its row of the
    /// factors then does, and its entries are not listed.
    frozen: Vec<bool>,
    pub(super) sets: Sets,
    /// Where format 1 has the envelope.
    #[serde(with = "crate::floats", rename = "shifts", skip_serializing)]
    format_1_shift: Vec<f64>,
    #[serde(rename = "stiffness", skip_serializing)]
    format_1_stiffness: f64,
}

impl Held {
    /// The fixed entries, or the zeros that leave the largest entries of `x`. With `freeze`, rows and columns that have
    /// none of those are given up.
    pub(super) fn new(
        entries: &Entries,
        (x, cols): (&[f64], usize),
        freeze: bool,
        scratch: &mut Vec<f64>,
    ) -> Result<Self, Error> {
        let mut held = Self::default();
        match entries {
            Entries::Fixed(entries) => (held.indices, held.values) = entries.iter().copied().unzip(),
            Entries::Nonzeros(count) => {
                let (kept, mut used) = (sized(scratch, x.len()), vec![0.0; cols]);
                Cardinality::new(*count).prox(x, 1.0, kept)?;
                for row in kept.chunks_exact(cols) {
                    held.frozen.push(freeze && largest_magnitude(row) == 0.0);
                    update(&mut used, [row], |used, [entry]| used + entry.abs());
                }
                held.frozen.extend(used.iter().map(|used| freeze && *used == 0.0));
                held.indices = held.live(cols).filter(|index| kept[*index] == 0.0).collect();
            }
        }
        held.smoothing.shift = vec![0.0; held.indices.len()];
        Ok(held)
    }

    /// Reads it from a checkpoint of any format.
    pub(super) fn read<'de, D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let mut held = Self::deserialize(from)?;
        if held.format_1_stiffness > 0.0 {
            held.smoothing.shift = std::mem::take(&mut held.format_1_shift);
            held.set_stiffness(held.format_1_stiffness);
        }
        Ok(held)
    }

    /// The weight of the squared misses, `1/λ`.
    pub(super) fn stiffness(&self) -> f64 {
        1.0 / self.smoothing.level
    }

    pub(super) fn set_stiffness(&mut self, stiffness: f64) {
        self.smoothing.level = 1.0 / stiffness;
        self.sets.set_stiffness(stiffness);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.indices.is_empty() && self.sets.is_empty()
    }

    /// Whether the entries only stand for a limit on the nonzeros, so that others may take their place.
    pub(super) fn is_movable(&self) -> bool {
        !self.frozen.is_empty()
    }

    /// Whether this row of the factors stays zero.
    pub(super) fn is_frozen(&self, row: usize) -> bool {
        self.frozen.get(row) == Some(&true)
    }

    /// The entries in no frozen row or column.
    fn live(&self, cols: usize) -> impl Iterator<Item = usize> {
        let (across, down) = self.frozen.split_at(self.frozen.len() - cols);
        let columns = move |i: usize| (0..cols).filter(move |j| !down[*j]).map(move |j| i * cols + j);
        (0..across.len()).filter(|i| !across[*i]).flat_map(columns)
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = (usize, f64)> + Clone {
        self.indices.iter().copied().zip(self.values.iter().copied().chain(std::iter::repeat(0.0)))
    }

    /// The penalty at `x`. Its gradient is added to `gradient`.
    pub(super) fn penalty(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let (mut total, stiffness) = (0.0, self.stiffness());
        for ((index, value), shift) in self.entries().zip(&self.smoothing.shift) {
            let miss = x[index] - value + shift;
            gradient[index] += stiffness * miss;
            total += miss * miss;
        }
        0.5 * stiffness * total
    }

    /// The distance of `x` from holding them.
    pub(super) fn violation(&self, x: &[f64]) -> f64 {
        self.entries().map(|(index, value)| (x[index] - value).powi(2)).sum::<f64>().sqrt()
    }

    /// Updates the multipliers from the minimiser `x`, which it spoils, and multiplies the stiffness by `growth`.
    /// Movable zeros are first chosen anew. Says whether they changed.
    pub(super) fn update(&mut self, (x, cols): (&mut [f64], usize), growth: f64) -> bool {
        self.indices.iter().zip(&self.smoothing.shift).for_each(|(index, shift)| x[*index] += shift);
        let (mut changed, count) = (false, self.indices.len());
        let mut smallest: Vec<usize> = if self.is_movable() { self.live(cols).collect() } else { Vec::new() };
        if smallest.len() > count {
            smallest.select_nth_unstable_by(count, |a, b| x[*a].abs().total_cmp(&x[*b].abs()));
            smallest.truncate(count);
            smallest.sort_unstable();
            changed = std::mem::replace(&mut self.indices, smallest) != self.indices;
        }
        let (image, nearest): (Vec<f64>, Vec<f64>) = self.entries().map(|(index, value)| (x[index], value)).unzip();
        self.smoothing.move_multipliers(&image, &nearest);
        self.smoothing.rescale(1.0 / growth);
        changed
    }

    /// Each listed entry with its multiplier.
    pub(super) fn multipliers(&self) -> Vec<(usize, f64)> {
        self.indices
            .iter()
            .zip(&self.smoothing.shift)
            .map(|(index, shift)| (*index, shift * self.stiffness()))
            .collect()
    }

    pub(super) fn forget_multipliers(&mut self) {
        self.smoothing.shift.fill(0.0);
        self.sets.forget_multipliers();
    }

    pub(super) fn impose(&self, x: &mut [f64]) {
        self.entries().for_each(|(index, value)| x[index] = value);
    }
}
