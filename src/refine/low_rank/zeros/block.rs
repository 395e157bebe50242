//! The rows and columns whose block a limited rank fits best, by block power steps that keep only the heaviest lines.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use crate::deadline;
use crate::linalg::dense::{View, product_of};
use crate::linalg::orthogonal::orthonormal_columns;
use crate::linalg::small::dot;

/// Power steps end once one gains less than this fraction, or after so many. The choice of lines needs no more.
const TOLERANCE: f64 = 1e-4;
const MOST_STEPS: usize = 8;

/// The heights tried are this factor apart.
const HEIGHT_RATIO: f64 = 1.6;

/// Some rows and columns of the matrix, and a rough fit of their block.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Block {
    /// The rows and the columns, in order.
    pub(super) lines: [Vec<usize>; 2],
    /// The two factors, with `rank` entries for each of those lines. The left one has orthonormal columns.
    #[serde(with = "crate::floats")]
    pub(super) left: Vec<f64>,
    #[serde(with = "crate::floats")]
    pub(super) right: Vec<f64>,
    pub(super) rank: usize,
}

/// The squared length of each line of a factor.
fn energies(factor: &[f64], rank: usize) -> Vec<f64> {
    factor.chunks_exact(rank).map(|line| dot(line, line)).collect()
}

/// Clears all but the `count` heaviest lines of a factor, and returns those.
fn truncate(factor: &mut [f64], rank: usize, count: usize) -> Vec<usize> {
    let energies = energies(factor, rank);
    let mut order: Vec<usize> = (0..energies.len()).collect();
    order.sort_by(|a, b| energies[*b].total_cmp(&energies[*a]));
    order.drain(count..).for_each(|line| factor[line * rank..][..rank].fill(0.0));
    order.sort_unstable();
    order
}

/// Those lines of a factor.
pub(super) fn select(factor: &[f64], rank: usize, lines: &[usize]) -> Vec<f64> {
    lines.iter().flat_map(|line| &factor[line * rank..][..rank]).copied().collect()
}

impl Block {
    /// The block of this size that power steps reach from the whole `right` factor, of this `rank`.
    pub(super) fn new(
        (matrix, cols): (&[f64], usize),
        (mut right, mut rank): (Vec<f64>, usize),
        (height, width): (usize, usize),
    ) -> Result<Self, Error> {
        let (matrix, mut block) = (View::new(matrix, cols), Self::default());
        for _ in 0..MOST_STEPS {
            deadline::check()?;
            rank = orthonormal_columns(&mut right, rank);
            if rank == 0 {
                break;
            }
            let mut left = product_of(matrix, View::new(&right, rank));
            let rows = truncate(&mut left, rank, height);
            rank = orthonormal_columns(&mut left, rank);
            if rank == 0 {
                break;
            }
            right = product_of(matrix.t(), View::new(&left, rank));
            let (columns, before) = (truncate(&mut right, rank, width), block.captured());
            let (left, right) = (select(&left, rank, &rows), select(&right, rank, &columns));
            block = Self { lines: [rows, columns], left, right, rank };
            if block.captured() <= (1.0 + TOLERANCE) * before {
                break;
            }
        }
        Ok(block)
    }

    /// The squared norm of the fit.
    pub(super) fn captured(&self) -> f64 {
        dot(&self.right, &self.right)
    }

    pub(super) fn dim(&self) -> (usize, usize) {
        (self.lines[0].len(), self.lines[1].len())
    }

    /// The place in a matrix of `cols` columns of each cell, row by row.
    pub(super) fn cells(&self, cols: usize) -> impl Iterator<Item = usize> {
        self.lines[0].iter().flat_map(move |i| self.lines[1].iter().map(move |j| i * cols + j))
    }

    /// The best block of about so many `cells` within this one, which is the whole matrix. It tries the shape that would
    /// hold the most energy were rows and columns independent, and with `scan` a range of others.
    pub(super) fn within(&self, matrix: &[f64], cells: usize, scan: bool) -> Result<Self, Error> {
        let ((rows, cols), rank) = (self.dim(), self.rank);
        let shape = |height: usize| (height, cols.min(cells / height));
        let mut orthonormal = self.right.clone();
        let kept = orthonormal_columns(&mut orthonormal, rank).max(1);
        let left = product_of(View::new(matrix, cols), View::new(&orthonormal, kept));
        let [across, down] = [energies(&left, kept), energies(&self.right, rank)].map(|mut energies| {
            energies.sort_by(|a, b| b.total_cmp(a));
            (1..energies.len()).for_each(|at| energies[at] += energies[at - 1]);
            energies
        });
        let held = |height: &usize| across[height - 1] * down[shape(*height).1 - 1];
        let (least, most) = ((cells / cols).clamp(1, rows), rows.min(cells));
        let mut heights: Vec<usize> = (least..=most).max_by(|a, b| held(a).total_cmp(&held(b))).into_iter().collect();
        if scan {
            let next =
                |height: &usize| (*height < most).then(|| most.min((*height as f64 * HEIGHT_RATIO).ceil() as usize));
            heights.extend(std::iter::successors(Some(least), next));
        }
        heights.into_iter().try_fold(Self::default(), |best, height| {
            let block = Self::new((matrix, cols), (self.right.clone(), rank), shape(height))?;
            Ok(if block.captured() > best.captured() { block } else { best })
        })
    }
}
