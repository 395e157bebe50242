//! The units of a problem's variables and rows, so that neither the data's units nor their spread matter.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::traits::{Jacobian, Traits};
use crate::linalg::vector::{norm, sum};
use crate::loss::Loss;
use crate::problem::{Objective, Sizes, Smoothing};

/// An objective or a point counts as at least this share of its parts, or of its earlier size, where those cancel.
pub(crate) const LEAST_SHARE: f64 = 1e-6;

/// A point counts as no larger than this many times the problem, or running off would make any point feasible.
const MOST_GROWTH: f64 = 1e4;

/// Up to entries of this size, what a problem's rounding excuses is below the tolerance of an objective of ordinary size.
const LARGE: f64 = 1e5;

/// The envelopes are at least this many times as stiff as the loss is concave, so that `F_λ` is bounded below.
const OVER_CONCAVITY: f64 = 4.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Metric {
    /// For each variable, the second derivative that counts as 1.
    #[serde(with = "crate::floats")]
    pub(crate) columns: Vec<f64>,
    /// For each block and row, the `λ` that counts as 1: `Σ aᵢⱼ²/columnⱼ`, or the mean of that where they share one.
    pub(crate) rows: Vec<Vec<f64>>,
    pub(crate) traits: Vec<Traits>,
    /// The size of a typical entry of `x`, times the root of its column.
    pub(crate) size: f64,
    /// The loss's most negative eigenvalue at the start, in these units, as a positive number.
    pub(crate) concavity: f64,
    /// The mean of the diagonal of the loss's Hessian there, in these units.
    pub(crate) share_of_loss: f64,
    /// Whether no entry of that diagonal is zero.
    pub(crate) is_curved_throughout: bool,
    /// The geometric mean of its positive entries, which shows a change that leaves the largest as they were.
    pub(super) typical_share: f64,
}

pub(super) fn usable(value: f64) -> Option<f64> {
    Some(value).filter(|value| value.is_normal())
}

impl Metric {
    /// One scale for all: that of a loss with this largest second derivative, and of maps with these norms.
    pub(crate) fn uniform(problem: &Objective<'_>, x: &[f64], unit: f64, norms: &[f64]) -> Result<Self, Error> {
        let mut gradient = vec![0.0; x.len()];
        problem.gradient_into(x, &mut gradient)?;
        let length = norm(x).max(norm(&gradient) / unit);
        let norms = norms.iter().chain([&1.0]);
        Ok(Self {
            columns: vec![unit; x.len()],
            rows: problem.smoothable().zip(norms).map(|(block, norm)| vec![norm * norm / unit; block.len]).collect(),
            traits: problem.smoothable().map(Traits::declared).collect(),
            size: usable(length * (unit / x.len() as f64).sqrt()).unwrap_or(1.0),
            share_of_loss: 1.0,
            ..Self::default()
        })
    }

    /// The length of a point or a move, in these units.
    pub(crate) fn length(&self, x: &[f64]) -> f64 {
        sum([x, &self.columns], |[x, column]| x * x * column).sqrt()
    }

    /// The size of a point's entries, in these units.
    pub(crate) fn typical(&self, x: &[f64]) -> f64 {
        (self.length(x) / (x.len() as f64).sqrt()).max(LEAST_SHARE * self.size)
    }

    /// Whether the problem's size dwarfs the point, and is large enough to matter. It may then be only that of a far start.
    pub(crate) fn dwarfs(&self, x: &[f64]) -> bool {
        let size = self.size * (x.len() as f64).sqrt();
        self.length(x) < LEAST_SHARE * size && size > LARGE * sum([&self.columns], |[column]| column).sqrt()
    }

    /// Whether the point dwarfs the problem's size, while only that size stands in for the curvature of the loss.
    pub(crate) fn is_outgrown(&self, x: &[f64]) -> bool {
        self.share_of_loss == 0.0 && LEAST_SHARE * self.typical(x) > self.size
    }

    /// The size of each row at a point, with the share of it by which the point may miss.
    pub(crate) fn sizes(&self, x: &[f64], tolerance: f64) -> Sizes<'_> {
        Sizes { units: &self.rows, typical: self.typical(x).min(MOST_GROWTH * self.size), tolerance }
    }

    /// The length of a gradient, in these units.
    pub(crate) fn steepness(&self, gradient: &[f64]) -> f64 {
        sum([gradient, &self.columns], |[entry, column]| entry * entry / column).sqrt()
    }

    /// The largest entry of a gradient, in these units.
    pub(crate) fn largest(&self, gradient: &[f64]) -> f64 {
        let squares = gradient.iter().zip(&self.columns).map(|(entry, column)| entry * entry / column);
        squares.fold(0.0, f64::max).sqrt()
    }

    /// That of the nonzero entries of a Hessian's diagonal, in these units.
    pub(super) fn geometric_mean(&self, diagonal: &[f64]) -> f64 {
        let shares = diagonal.iter().zip(&self.columns).filter_map(|(entry, column)| usable(entry.abs() / column));
        (shares.clone().map(f64::ln).sum::<f64>() / shares.count().max(1) as f64).exp()
    }

    /// Whether some Jacobian is known only by differences along each direction.
    pub(crate) fn takes_differences(&self) -> bool {
        self.traits.iter().any(|traits| traits.jacobian == Jacobian::Products)
    }

    /// Sets a block's `λ` to `fraction` of its unit, or less where the loss is concave, with no multipliers.
    pub(crate) fn smooth(&self, block: usize, fraction: f64, smoothing: &mut Smoothing) {
        let fraction = fraction.min(1.0 / (OVER_CONCAVITY * self.concavity));
        smoothing.level = fraction * self.unit(block);
        smoothing.by_row.clear();
        smoothing
            .by_row
            .extend(self.rows[block].iter().filter(|_| self.traits[block].by_row).map(|row| fraction * row));
        smoothing.shift.clear();
        smoothing.shift.resize(self.rows[block].len(), 0.0);
    }

    /// The same for every block.
    pub(crate) fn smoothing(&self, fraction: f64) -> Vec<Smoothing> {
        let mut all = vec![Smoothing::default(); self.rows.len()];
        all.iter_mut().enumerate().for_each(|(block, smoothing)| self.smooth(block, fraction, smoothing));
        all
    }

    /// The mean unit of a block's rows.
    pub(crate) fn unit(&self, block: usize) -> f64 {
        usable(sum([&self.rows[block]], |[row]| row) / self.rows[block].len() as f64).unwrap_or(1.0)
    }
}
