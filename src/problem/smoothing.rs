//! The parameters of one envelope, and its multipliers.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use crate::Memory;
use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::{scale, sized, squared_norm, sum, update};
use crate::prox::Prox;

/// A number for each row of one block.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Rows(#[serde(with = "crate::floats")] pub(crate) Vec<f64>);

/// What defines `e_λ P(Ax + λy)` for one term, and that term's warm start.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Smoothing {
    /// The paper's `λ`.
    pub(crate) level: f64,
    /// A `λ` for each row, in place of the level. Empty unless the prox takes them.
    #[serde(with = "crate::floats")]
    pub(crate) by_row: Vec<f64>,
    /// `λy`, for the multipliers `y`. Empty in the paper's stages.
    #[serde(with = "crate::floats")]
    pub(crate) shift: Vec<f64>,
    pub(crate) memory: Memory,
    /// Rows that are held at these values whatever their argument, while a pattern is tried.
    #[serde(skip)]
    pub(crate) held: Vec<(usize, f64)>,
}

impl Smoothing {
    /// The `λ` of a row.
    #[inline]
    pub(crate) fn at(&self, row: usize) -> f64 {
        self.by_row.get(row).copied().unwrap_or(self.level)
    }

    /// Divides each entry by its row's `λ`.
    pub(crate) fn divide(&self, rows: &mut [f64]) {
        match self.by_row.as_slice() {
            [] => scale(rows, 1.0 / self.level),
            levels => update(rows, [levels], |entry, [level]| entry / level),
        }
    }

    /// The same without a pass where all rows have one `λ`. The rows times the result are the quotients.
    pub(crate) fn factor_after_dividing(&self, rows: &mut [f64]) -> f64 {
        if self.by_row.is_empty() {
            return 1.0 / self.level;
        }
        self.divide(rows);
        1.0
    }

    /// Writes the prox of `v` at these levels, and returns the value there.
    pub(crate) fn prox(&mut self, prox: &dyn Prox, v: &[f64], out: &mut [f64]) -> Result<f64, Error> {
        if self.held.is_empty() {
            return self.free_prox(prox, v, out);
        }
        // A value that a prox holds a row at is one that it leaves alone.
        with_scratch(v.len(), |masked| {
            masked.copy_from_slice(v);
            self.held.iter().for_each(|&(row, value)| masked[row] = value);
            self.free_prox(prox, masked, out)
        })
    }

    fn free_prox(&mut self, prox: &dyn Prox, v: &[f64], out: &mut [f64]) -> Result<f64, Error> {
        let by_entry = if self.by_row.is_empty() { None } else { prox.prox_by_entry(v, &self.by_row, out)? };
        // Rows have their own levels without that method only on a product of sets, whose projection takes no step.
        by_entry.map_or_else(|| prox.prox_warm(v, self.level, out, &mut self.memory), Ok)
    }

    /// The method of multipliers' update, `y ← (Ax + λy − ζ)/λ`, from the shifted image and its prox.
    pub(crate) fn move_multipliers(&mut self, image: &[f64], nearest: &[f64]) {
        update(sized(&mut self.shift, nearest.len()), [image, nearest], |_, [image, nearest]| image - nearest);
    }

    /// Multiplies every `λ` by `factor`, and keeps the multipliers.
    pub(crate) fn rescale(&mut self, factor: f64) {
        self.level *= factor;
        scale(&mut self.by_row, factor);
        scale(&mut self.shift, factor);
    }

    /// Sets the shift from the multipliers `y`.
    pub(crate) fn set_multipliers(&mut self, multipliers: &[f64]) {
        let (shift, level) = (sized(&mut self.shift, multipliers.len()), self.level);
        match self.by_row.as_slice() {
            [] => update(shift, [multipliers], |_, [y]| y * level),
            levels => update(shift, [multipliers, levels], |_, [y, level]| y * level),
        }
    }

    /// Overwrites `out` with `image + λy`, for this multiple of `y`.
    pub(crate) fn displace(&self, out: &mut [f64], image: &[f64], (sign, y): (f64, &[f64])) {
        let level = sign * self.level;
        match self.by_row.as_slice() {
            [] => update(out, [image, y], |_, [image, y]| image + y * level),
            levels => update(out, [image, y, levels], |_, [image, y, level]| image + sign * y * level),
        }
    }

    /// The sum of the squares of the entries, each over its row's `λ`.
    pub(crate) fn energy(&self, rows: &[f64]) -> f64 {
        match self.by_row.as_slice() {
            [] => squared_norm(rows) / self.level,
            levels => sum([rows, levels], |[entry, level]| entry * entry / level),
        }
    }
}
