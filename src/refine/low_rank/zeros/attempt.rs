//! A fit of one block that has only so many nonzeros, by the method of multipliers on its factors.
//!
//! Each sweep takes the smallest entries for the zeros, raises their stiffness, and solves for every line of each factor
//! exactly. Exact solves keep their pace however stiff the zeros become, where gradient steps would crawl.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::block::{Block, select};
use crate::Memory;
use crate::linalg::cells::Cells;
use crate::linalg::dense::{View, product, product_of};
use crate::linalg::orthogonal::orthonormal_columns;
use crate::linalg::regressors::{Regressors, each_line};
use crate::linalg::vector::{largest_magnitude, squared_norm, sum, update};
use crate::problem::Smoothing;
use crate::prox::{Cardinality, Prox};

/// The stiffness of the zeros beside a cell's weight of 1. It rises gently while they are being chosen, and then faster,
/// up to where rounding would hide the data.
const FIRST_STIFFNESS: f64 = 0.5;
const CHOSEN_STIFFNESS: f64 = 1e3;
const MOST_STIFFNESS: f64 = 1e12;
const GENTLE_GROWTH: f64 = 1.15;
const GROWTH: f64 = 1.5;

/// The zeros are met once the fit is within this fraction of its norm from them: a tenth of the solver's tolerance.
const MET: f64 = 1e-7;

/// It has converged once it then gains less than this fraction of the error in a sweep.
const TOLERANCE: f64 = 1e-8;

/// About twice the sweeps in which the stiffness reaches its limit.
const MOST_SWEEPS: usize = 200;

/// Lines with no nonzero entry are given up once that leaves no more than this share of the block.
const SHRINK: f64 = 0.9;

/// The matrix to be fitted.
#[derive(Clone, Copy)]
pub(super) struct Data<'a> {
    pub(super) target: &'a [f64],
    /// Each at most 1, or none for all ones.
    pub(super) weights: Option<&'a [f64]>,
    pub(super) cols: usize,
    pub(super) nonzeros: usize,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Attempt {
    pub(super) block: Block,
    /// The envelope of the limit on nonzeros, with a multiplier for each cell. The stiffness is `1/λ`.
    smoothing: Smoothing,
    /// By how much the squared error is below that of zero.
    pub(super) gain: f64,
    pub(super) sweeps: usize,
}

pub(super) enum Outcome {
    Working,
    /// The block's entries, which have the count exactly.
    Met(Vec<f64>),
    Missed,
}

impl Attempt {
    pub(super) fn new(block: Block) -> Self {
        let (height, width) = block.dim();
        let smoothing =
            Smoothing { level: 1.0 / FIRST_STIFFNESS, shift: vec![0.0; height * width], ..Smoothing::default() };
        Self { block, smoothing, ..Self::default() }
    }

    fn stiffness(&self) -> f64 {
        1.0 / self.smoothing.level
    }

    /// The block's zeros in a matrix of so many columns, each with its multiplier.
    pub(super) fn multipliers(&self, cols: usize) -> Vec<(usize, f64)> {
        let held = self.block.cells(cols).zip(&self.smoothing.shift).filter(|(_, shift)| **shift != 0.0);
        held.map(|(index, shift)| (index, shift * self.stiffness())).collect()
    }

    /// Up to so many sweeps. `energy` is the squared error of zero.
    pub(super) fn advance(&mut self, data: Data<'_>, energy: f64, sweeps: usize) -> Result<Outcome, Error> {
        let crop = |matrix: &[f64]| self.block.cells(data.cols).map(|at| matrix[at]).collect::<Vec<f64>>();
        let (target, weights, width) = (crop(data.target), data.weights.map(crop), self.block.dim().1);
        let [mut fit, mut sparse, mut pull] = std::array::from_fn(|_| vec![0.0; target.len()]);
        let (count, mut workspace) = (Cardinality::new(data.nonzeros), Memory::default());
        for _ in 0..sweeps {
            let Block { left, right, rank, .. } = &self.block;
            if *rank == 0 {
                return Ok(Outcome::Missed);
            }
            product(&mut fit, View::new(left, *rank), View::new(right, *rank).t());
            update(&mut pull, [&fit, &self.smoothing.shift], |_, [fit, shift]| fit + shift);
            count.prox_warm(&pull, 1.0, &mut sparse, &mut workspace)?;
            self.smoothing.move_multipliers(&pull, &sparse);
            update(&mut sparse, [&fit], |kept, [fit]| if kept == 0.0 { 0.0 } else { fit });

            let missed = sum([&fit, &sparse], |[fit, kept]| (fit - kept) * (fit - kept));
            let gain = match &weights {
                None => sum([&sparse, &target], |[x, b]| x * (2.0 * b - x)),
                Some(weights) => sum([&sparse, &target, weights], |[x, b, w]| w * x * (2.0 * b - x)),
            };
            let change = (gain - std::mem::replace(&mut self.gain, gain)).abs();
            let is_met = missed <= MET * MET * squared_norm(&sparse);
            let is_last = self.sweeps >= MOST_SWEEPS;
            if is_met && (is_last || change <= TOLERANCE * (energy - gain) + MET * MET * energy) {
                return Ok(Outcome::Met(sparse));
            } else if is_last {
                return Ok(Outcome::Missed);
            } else if !is_met {
                let growth = if self.stiffness() < CHOSEN_STIFFNESS { GENTLE_GROWTH } else { GROWTH };
                self.smoothing.rescale(1.0 / growth.min(MOST_STIFFNESS / self.stiffness()));
            }
            self.sweeps += 1;
            let stiffness = self.stiffness();
            update(&mut pull, [&target, &self.smoothing.shift], |_, [target, shift]| target - stiffness * shift);
            if let Some(weights) = &weights {
                // What a cell's weight lacks of 1 draws it to where it is.
                update(&mut pull, [weights, &fit, &target], |pull, [w, fit, b]| pull + (1.0 - w) * (fit - b));
            }
            let lists_zeros = target.len() / 2 < data.nonzeros;
            let listed = Cells::of_dense(&sparse, width, |at| (sparse[at] == 0.0) == lists_zeros);
            self.sweep(View::new(&pull, width), &listed, lists_zeros)?;
            if self.shrink(&sparse) {
                break;
            }
        }
        Ok(Outcome::Working)
    }

    /// Solves for each factor in turn against the other, made orthonormal. A line's normal matrix is then the identity
    /// plus the stiffness times the Gram matrix of its zeros, which is also the identity less that of its nonzeros.
    fn sweep(&mut self, pull: View<'_>, listed: &Cells, lists_zeros: bool) -> Result<(), Error> {
        let (stiffness, Block { left, right, rank, .. }) = (self.stiffness(), &mut self.block);
        let (scale, diagonal) = if lists_zeros { (stiffness, 1.0) } else { (-stiffness, 1.0 + stiffness) };
        for (side, pull) in [pull, pull.t()].into_iter().enumerate() {
            let (own, other) = if side == 0 { (&mut *left, &mut *right) } else { (&mut *right, &mut *left) };
            *rank = orthonormal_columns(other, *rank);
            if *rank == 0 {
                break;
            }
            let (regressors, diagonal) = (Regressors::new(other, *rank, None), vec![diagonal; *rank]);
            *own = product_of(pull, View::new(other, *rank));
            each_line((own, *rank), listed.values().len(), |normal, factor, line, out| {
                normal.form(&regressors, listed.sides[side].line(line), &[]);
                normal.factorise(scale, &diagonal, factor).map(|()| factor.solve(out))
            })?;
        }
        Ok(())
    }

    /// Gives up the lines in which `sparse` is zero, if they are many. Says whether it did.
    fn shrink(&mut self, sparse: &[f64]) -> bool {
        let (Block { lines, left, right, rank }, mut rows) = (&mut self.block, Vec::new());
        let (width, mut used) = (lines[1].len(), vec![0.0; lines[1].len()]);
        for (i, row) in sparse.chunks_exact(width).enumerate().filter(|(_, row)| largest_magnitude(row) > 0.0) {
            rows.push(i);
            update(&mut used, [row], |used, [entry]| used + entry.abs());
        }
        let columns: Vec<usize> = (0..width).filter(|j| used[*j] > 0.0).collect();
        if *rank == 0 || rows.is_empty() || (rows.len() * columns.len()) as f64 > SHRINK * sparse.len() as f64 {
            return false;
        }
        let shift = &mut self.smoothing.shift;
        *shift = rows.iter().flat_map(|i| columns.iter().map(move |j| i * width + j)).map(|at| shift[at]).collect();
        (*left, *right) = (select(left, *rank, &rows), select(right, *rank, &columns));
        *lines = [(0, rows), (1, columns)].map(|(side, kept)| kept.into_iter().map(|at| lines[side][at]).collect());
        true
    }
}
