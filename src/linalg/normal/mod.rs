//! Symmetric matrices of the form `S + Σ w·r rᵀ`, as Newton's method on envelopes makes them, and their factorisation.

mod factor;
mod gram;
mod parts;
mod solvers;
mod square;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

pub(crate) use factor::Factor;
pub(crate) use gram::gram;
pub(crate) use parts::{LARGEST_SIDE, Scratch};
pub(crate) use square::Square;

use super::vector::{sized, vectorised};

/// A row with up to this many entries is multiplied out. A longer one would fill the sparse part, so it gets an unknown
/// of its own, and the fill-reducing order decides when to eliminate it. Last, that is Woodbury's identity.
const SHORT: usize = 8;

/// What a sparse solve pays for each entry of the factor, in the multiplications of a dense product.
const SPARSE_COST: f64 = 30.0;

/// The matrix, as the sum of what was added. It keeps its storage from one matrix to the next.
#[derive(Debug, Default)]
pub(crate) struct Normal {
    diagonal: Vec<f64>,
    /// Entries above the diagonal, whose places may repeat. A column past the last is that of a long row, times the
    /// root of its weight.
    places: Vec<[u32; 2]>,
    values: Vec<f64>,
    /// The sign of each long row's weight.
    signs: Vec<f64>,
    /// Dense rows times the roots of their weights: those that are added, and those that are subtracted.
    dense: [Vec<f64>; 2],
    /// What the diagonal of the sparse part is mostly a multiple of, in all matrices. Empty if nothing is known.
    profile: Vec<f64>,
    /// About how many times its diagonal exceeds its least eigenvalue, where that is known.
    pub(crate) condition: Option<f64>,
    /// The sparse entries that its diagonal stands for, which a step reads all the same.
    pub(crate) left_out: usize,
    /// A whole dense matrix.
    square: Option<Square>,
}

impl Normal {
    /// Becomes the zero matrix of this size, which is positive.
    pub(crate) fn reset(&mut self, size: usize) {
        sized(&mut self.diagonal, size).fill(0.0);
        self.places.clear();
        self.values.clear();
        self.signs.clear();
        self.profile.clear();
        self.dense.iter_mut().for_each(Vec::clear);
        (self.square, self.left_out) = (None, 0);
    }

    fn size(&self) -> usize {
        self.diagonal.len()
    }

    fn has_dense(&self) -> bool {
        self.square.is_some() || self.dense.iter().any(|rows| !rows.is_empty())
    }

    pub(crate) fn is_sparse(&self) -> bool {
        !self.has_dense()
    }

    /// About how many numbers a solve reads, with a sparse one counted at its cost.
    pub(crate) fn entries(&self) -> u64 {
        let dense = self.dense[0].len() + self.square.as_ref().map_or(0, |square| square.len());
        (dense + SPARSE_COST as usize * (self.size() + self.values.len() + self.left_out)) as u64
    }

    /// The diagonal of the sparse part, to add to.
    pub(crate) fn diagonal(&mut self) -> &mut [f64] {
        &mut self.diagonal
    }

    /// The profile of that diagonal, to add to. Work on the entries that keep to it is shared between factorisations.
    pub(crate) fn profile(&mut self) -> &mut [f64] {
        self.profile.resize(self.size(), 0.0);
        &mut self.profile
    }

    /// Adds to an entry and its mirror image.
    #[inline]
    pub(crate) fn add_entry(&mut self, row: usize, col: usize, value: f64) {
        if row == col {
            self.diagonal[row] += value;
        } else {
            self.places.push([row.min(col) as u32, row.max(col) as u32]);
            self.values.push(value);
        }
    }

    /// Adds `weight · r rᵀ`. A weight of zero still takes its places, so that the pattern need not be analysed again.
    #[inline]
    pub(crate) fn add_row(&mut self, weight: f64, row: &[(usize, f64)]) {
        if row.len() <= SHORT {
            for (at, &(i, a)) in row.iter().enumerate() {
                row[at..].iter().for_each(|&(j, b)| self.add_entry(i, j, weight * a * b));
            }
        } else {
            let (own, root) = (self.size() + self.signs.len(), weight.abs().sqrt());
            row.iter().for_each(|&(col, value)| self.add_entry(col, own, root * value));
            self.signs.push(if weight < 0.0 { -1.0 } else { 1.0 });
        }
    }

    /// Adds `weight · r rᵀ` for a row that is given whole.
    pub(crate) fn add_dense_row(&mut self, weight: f64, row: &[f64]) {
        if weight != 0.0 {
            let root = weight.abs().sqrt();
            let rows = &mut self.dense[usize::from(weight < 0.0)];
            vectorised(
                #[inline(always)]
                || rows.extend(row.iter().map(|value| root * value)),
            );
        }
    }

    /// Adds a whole symmetric matrix, once.
    pub(crate) fn add_square(&mut self, square: &Square) {
        self.square = Some(square.clone());
    }
}

fn by_rows(entries: &[f64], cols: usize) -> MatRef<'_, f64> {
    MatRef::from_row_major_slice(entries, entries.len() / cols.max(1), cols)
}

fn multiply(out: &mut [f64], accumulate: Accum, factor: f64, matrix: MatRef<'_, f64>, x: &[f64]) {
    let (out, x) =
        (MatMut::from_column_major_slice_mut(out, matrix.nrows(), 1), MatRef::from_column_major_slice(x, x.len(), 1));
    matmul(out, accumulate, matrix, x, factor, Par::Seq);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::krylov::{ConjugateGradients, Effort};
    use crate::linalg::random::Random;
    use crate::linalg::vector::{add_scaled, dot, norm, squared_distance, update};

    /// Each mix of parts takes another route through the factorisation.
    #[test]
    fn every_route_solves_the_sum_of_its_rows() {
        let (mut random, mut normal, mut factor) = (Random::new(1), Normal::default(), Factor::default());
        for (size, short, long, dense, stiff) in [
            (300, 0, 0, 0, 0),
            (300, 400, 0, 0, 0),
            (300, 400, 5, 0, 0),
            (300, 0, 0, 20, 0),
            (300, 250, 2, 3, 0),
            (40, 30, 3, 90, 0),
            (300, 0, 0, 40, 280),
            (300, 0, 0, 21, 0),
        ] {
            let mut rows: Vec<Vec<f64>> = Vec::new();
            normal.reset(size);
            let diagonal: Vec<f64> = (0..size).map(|j| if j < stiff { 1e6 } else { 0.1 + random.uniform() }).collect();
            normal.diagonal().copy_from_slice(&diagonal);
            if dense == 21 {
                let departs = |j: usize| [0.1, 30.0].get(j % 7).copied().unwrap_or(1.0);
                normal.profile().iter_mut().enumerate().for_each(|(j, entry)| *entry = 3.0 * departs(j) * diagonal[j]);
            }
            for len in std::iter::repeat_n(3, short).chain(std::iter::repeat_n(30, long)) {
                let (first, mut whole) = ((random.uniform() * size as f64) as usize, vec![0.0; size]);
                let row: Vec<(usize, f64)> = (0..len).map(|k| ((first + k) % size, random.signed())).collect();
                row.iter().for_each(|&(col, value)| whole[col] = value);
                normal.add_row(2.0, &row);
                rows.push(whole);
            }
            for _ in 0..dense {
                rows.push(random.vector(size));
                normal.add_dense_row(2.0, &rows[rows.len() - 1]);
            }
            assert!(factor.factorise(&normal));

            let (wanted, mut scratch) = (random.vector(size), Scratch::default());
            let (mut x, effort) = (wanted.clone(), Effort::new(1e-12, 50));
            let precondition = |x: &mut [f64]| factor.solve(&normal, x, &mut scratch);
            let product = |x: &[f64], out: &mut [f64]| {
                update(out, [&diagonal, x], |_, [d, x]| d * x);
                rows.iter().for_each(|row| add_scaled(out, 2.0 * dot(row, x), row));
                Ok(())
            };
            let steps = ConjugateGradients::default().solve(&mut x, effort, precondition, product).unwrap();
            let mut reached = vec![0.0; size];
            product(&x, &mut reached).unwrap();
            assert!(squared_distance(&reached, &wanted).sqrt() < 1e-8 * norm(&wanted), "{short} {long} {dense}");
            assert!(steps <= if stiff == 0 { 2 } else { 12 }, "{steps} steps for {short} {long} {dense}");
        }
    }
}
