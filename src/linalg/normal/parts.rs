//! What the linear solvers share: a matrix's sparse part and its free unknowns, and the factors of either.

use super::Normal;
use super::gram::Kept;
use crate::linalg::cholesky::Cholesky;
use crate::linalg::ldl::Ldl;
use crate::linalg::vector::{sized, update};

/// The largest side of a dense factorisation, which takes a second or two.
pub(crate) const LARGEST_SIDE: usize = 5500;

/// An unknown whose own diagonal is this many times what the dense parts add to it barely moves. Leaving it out of the
/// dense factorisation costs a few conjugate gradient steps, and makes the work follow the support of a sparse solution.
const PINNED: f64 = 300.0;

/// Its storage is kept from one matrix to the next.
#[derive(Debug, Default)]
pub(super) struct Parts {
    /// Whether the factorisation is exact, and whether it is of the whole matrix.
    pub(super) exact: bool,
    pub(super) whole: bool,
    /// The entries of the sparse factor, if the sparse part has more than a diagonal and can be factorised.
    pub(super) fill: Option<usize>,
    /// The diagonal of the sparse part as it was factorised. That is all of it unless it is `coupled`.
    pub(super) diagonal: Vec<f64>,
    pub(super) coupled: bool,
    pub(super) ldl: Ldl,
    pub(super) cholesky: Cholesky,
    /// What the dense parts add to the diagonal.
    pub(super) weight: Vec<f64>,
    /// The unknowns that are not pinned, and the place of each unknown among them.
    pub(super) free: Vec<usize>,
    pub(super) place: Vec<usize>,
    /// The dense rows on those unknowns, if some are pinned.
    pub(super) gathered: Vec<f64>,
    pub(super) kept: Kept,
    /// The unknowns that depart from the profile.
    pub(super) departing: Vec<usize>,
    pub(super) scratch: Scratch,
}

/// What a solve works in. Each thread has its own.
#[derive(Clone, Debug, Default)]
pub(crate) struct Scratch {
    pub(super) vectors: [Vec<f64>; 3],
    pub(super) sparse: [Vec<f64>; 2],
}

impl Parts {
    /// Finds what the solvers' costs depend on.
    pub(super) fn analyse(&mut self, matrix: &Normal) {
        let size = matrix.size();
        matrix.diagonal.clone_into(&mut self.diagonal);
        self.choose_unknowns(matrix, matrix.has_dense());
        let wants_sparse = !matrix.places.is_empty() && (matrix.square.is_none() || size > LARGEST_SIDE);
        self.fill = wants_sparse.then(|| self.ldl.analyse(size + matrix.signs.len(), &matrix.places)).flatten();
    }

    /// Adds to the diagonal what the dense parts add to it: all for a pinned unknown, and this share for the others.
    pub(super) fn absorb(&mut self, matrix: &Normal, share: f64) {
        for ((entry, weight), place) in
            self.diagonal.iter_mut().zip(&self.weight).zip(&self.place).filter(|_| matrix.has_dense())
        {
            *entry += weight * if *place == usize::MAX { 1.0 } else { share };
        }
    }

    fn choose_unknowns(&mut self, matrix: &Normal, has_dense: bool) {
        let size = matrix.size();
        self.free.clear();
        if !has_dense {
            return;
        }
        let weight = sized(&mut self.weight, size);
        match matrix.square.as_deref() {
            Some(square) => {
                weight.iter_mut().enumerate().for_each(|(j, weight)| *weight = square[j * (size + 1)].abs())
            }
            None => weight.fill(0.0),
        }
        for row in matrix.dense[0].chunks_exact(size) {
            update(weight, [row], |weight, [entry]| weight + entry * entry);
        }
        self.place.clear();
        let pinned = |(own, weight): (&f64, &f64)| matrix.places.is_empty() && *own > PINNED * weight;
        for (j, pinned) in matrix.diagonal.iter().zip(&*weight).map(pinned).enumerate() {
            self.place.push(if pinned { usize::MAX } else { self.free.len() });
            self.free.extend((!pinned).then_some(j));
        }
    }

    pub(super) fn factorise_sparse(&mut self, matrix: &Normal) -> bool {
        self.coupled = self.fill.is_some();
        if !self.coupled {
            for (place, value) in matrix.places.iter().zip(&matrix.values) {
                let is_added_row = (place[1] as usize).checked_sub(matrix.size()).map(|long| matrix.signs[long] > 0.0);
                self.diagonal[place[0] as usize] += if is_added_row == Some(true) { value * value } else { 0.0 };
            }
            return self.diagonal.iter().all(|entry| *entry > 0.0 && entry.is_finite());
        }
        // The matrix is the Schur complement of the long rows' own unknowns, so the signs of the pivots tell its own.
        let diagonal = self.diagonal.iter().copied().chain(matrix.signs.iter().map(|sign| -sign));
        self.ldl.factorise(diagonal, (&matrix.places, &matrix.values))
            == Some(matrix.signs.iter().filter(|sign| **sign > 0.0).count())
    }

    /// Solves with the sparse part, whose diagonal is as `diagonal` has it unless it is coupled.
    pub(super) fn solve_sparse(&self, x: &mut [f64], diagonal: impl Fn(usize) -> f64, spare: &mut [Vec<f64>; 2]) {
        match self.coupled {
            true => self.ldl.solve(x, spare),
            false => x.iter_mut().enumerate().for_each(|(j, x)| *x /= diagonal(j)),
        }
    }

    /// Divides the pinned unknowns by their diagonal, and has `solve` replace the free ones, which it gets in `part`.
    pub(super) fn solve_free(&self, x: &mut [f64], part: &mut Vec<f64>, solve: impl FnOnce(&mut Vec<f64>)) {
        part.clear();
        part.extend(self.free.iter().map(|j| x[*j]));
        update(x, [&self.diagonal], |x, [diagonal]| x / diagonal);
        if !part.is_empty() {
            solve(part);
        }
        self.free.iter().zip(&*part).for_each(|(j, value)| x[*j] = *value);
    }
}
