//! What the factors stand for: `X = UVᵀ`, or `X = YYᵀ`, perhaps with rows of given lengths.

use crate::linalg::dense::{View, product};
use crate::linalg::small::dot as short_dot;
use crate::linalg::vector::update;
use crate::problem::Objective;
use crate::refine::low_rank::declared::Weighted;
use crate::refine::low_rank::{Factorisation, Side};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Form {
    /// `UVᵀ`.
    Product,
    /// `YYᵀ`.
    Gram,
    /// The same with rows of given lengths.
    Correlation,
}

/// The sizes of the factors, which are stored row by row in one vector: `U` and then `V`, or `Y` alone.
#[derive(Clone, Copy)]
pub(super) struct Layout<'a> {
    pub(super) problem: &'a Objective<'a>,
    pub(super) rows: usize,
    pub(super) cols: usize,
    /// The most columns that they may have.
    pub(super) most: usize,
    pub(super) form: Form,
    /// It acts on the columns' [`sizes`](Self::sizes). If it is concave, those are the singular values at a minimum.
    pub(super) penalty: Option<Weighted<'a>>,
    /// The lengths of a correlation's rows, unless all are 1.
    pub(super) lengths: &'a [f64],
}

impl Layout<'_> {
    /// The columns of these factors: at least one, though it may be zero.
    pub(super) fn rank(&self, z: &[f64]) -> usize {
        z.len() / (self.rows + if self.form == Form::Product { self.cols } else { 0 })
    }

    /// The left and the right factor.
    pub(super) fn sides<'a>(&self, z: &'a [f64]) -> [&'a [f64]; 2] {
        [&z[..self.rows * self.rank(z)], &z[z.len() - self.cols * self.rank(z)..]]
    }

    pub(super) fn views<'a>(&self, z: &'a [f64]) -> [View<'a>; 2] {
        self.sides(z).map(|side| View::new(side, self.rank(z)))
    }

    /// For each column, the mean of its squared lengths in the two factors.
    fn sizes(&self, z: &[f64]) -> Vec<f64> {
        let mut sizes = vec![0.0; self.rank(z)];
        z.chunks_exact(self.rank(z))
            .for_each(|row| update(&mut sizes, [row], |size, [entry]| size + 0.5 * entry * entry));
        sizes
    }

    pub(super) fn penalty_at(&self, z: &[f64]) -> f64 {
        self.penalty.map_or(0.0, |penalty| self.sizes(z).into_iter().map(|size| penalty.at(size)).sum())
    }

    /// The penalty's slope at each column. One of zeros, where that may be infinite, has none.
    pub(super) fn ridges(&self, z: &[f64]) -> Vec<f64> {
        let ridges = |penalty: Weighted<'_>| {
            self.sizes(z).into_iter().map(|size| if size > 0.0 { penalty.slope(size) } else { 0.0 }).collect()
        };
        self.penalty.map_or_else(Vec::new, ridges)
    }

    pub(super) fn unpack(&self, z: &[f64]) -> Factorisation {
        Factorisation { sides: self.sides(z).map(|side| Side(side.to_vec())), rank: self.rank(z), ..Default::default() }
    }

    pub(super) fn pack(&self, mut fit: Factorisation) -> Vec<f64> {
        if fit.rank == 0 {
            fit.reshape((self.rows, self.cols), 1, |_, _, _, _| {});
        }
        fit.sides.into_iter().take(if self.form == Form::Product { 2 } else { 1 }).flat_map(|side| side.0).collect()
    }

    /// Writes the matrix that the factors stand for.
    pub(super) fn expand(&self, z: &[f64], x: &mut [f64]) {
        let [left, right] = self.views(z);
        product(x, left, right.t());
    }

    pub(super) fn length(&self, row: usize) -> f64 {
        self.lengths.get(row).copied().unwrap_or(1.0)
    }

    /// Gives a correlation's rows their lengths.
    pub(super) fn retract(&self, z: &mut [f64]) {
        let rank = self.rank(z);
        for (index, row) in z.chunks_exact_mut(rank).enumerate().filter(|_| self.form == Form::Correlation) {
            let inverse = self.length(index) / short_dot(row, row).sqrt().max(f64::MIN_POSITIVE);
            row.iter_mut().for_each(|entry| *entry *= inverse);
        }
    }
}

/// Gives a symmetric matrix that is semidefinite its unit diagonal, and its `fixed` entries if it misses them only by
/// rounding. A larger change would leave it indefinite.
pub(in crate::refine::low_rank) fn finish_correlation(
    x: &mut [f64],
    size: usize,
    fixed: impl Iterator<Item = (usize, f64)> + Clone,
) {
    /// The rounding error of an entry of a product.
    const ENTRY_ROUNDING: f64 = 1e-14;
    let miss = fixed.clone().map(|(index, value)| (x[index] - value).powi(2)).sum::<f64>().sqrt();
    if miss <= ENTRY_ROUNDING * size as f64 {
        fixed.for_each(|(index, value)| x[index] = value);
    }
    x.iter_mut().step_by(size + 1).for_each(|entry| *entry = 1.0);
}
