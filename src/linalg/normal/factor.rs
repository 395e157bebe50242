//! The choice among the ways to factorise a [`Normal`] matrix, by their cost.

use faer::Accum;

use super::gram::{Kept, add_lower, add_scaled_rows};
use super::{Normal, by_rows, multiply};
use crate::linalg::cholesky::{Cholesky, Stack};
use crate::linalg::ldl::Ldl;
use crate::linalg::vector::{sized, update};

/// The largest side of a dense factorisation, which takes about a second.
const LARGEST_SIDE: usize = 4000;

/// An unknown whose own diagonal is this many times what the dense parts add to it barely moves. Leaving it out of the
/// dense factorisation costs a few conjugate gradient steps, and makes the work follow the support of a sparse solution.
const PINNED: f64 = 300.0;

/// Woodbury's identity loses the digits by which the dense rows outweigh the sparse part, so that part is raised to
/// this share of them. Conjugate gradients take the difference back.
const LEAST_SHARE: f64 = 1e-9;

/// An entry of the diagonal this close to a multiple of its profile is taken as that multiple, likewise.
const ALIKE: f64 = 1e-3;

/// What a sparse solve pays for each entry of the factor, in the multiplications of a dense product.
pub(super) const SPARSE_COST: f64 = 30.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Route {
    /// The sparse part alone, with the diagonal of the rest.
    #[default]
    Sparse,
    /// One dense factorisation on the unknowns that are not pinned.
    Dense,
    /// The sparse part, and a dense factorisation with a row for each dense row.
    Woodbury,
}

/// A factorisation of the matrix, or of a close one that preconditions it.
#[derive(Debug, Default)]
pub(crate) struct Factor {
    route: Route,
    exact: bool,
    /// The diagonal of the sparse part as it was factorised. That is all of it unless it is `coupled`.
    diagonal: Vec<f64>,
    coupled: bool,
    ldl: Ldl,
    cholesky: Cholesky,
    /// What the dense parts add to the diagonal.
    weight: Vec<f64>,
    /// The unknowns that are not pinned, and the place of each unknown among them.
    free: Vec<usize>,
    place: Vec<usize>,
    /// The dense rows on those unknowns, if some are pinned.
    gathered: Vec<f64>,
    kept: Kept,
    /// The unknowns that depart from the profile.
    departing: Vec<usize>,
    scratch: Scratch,
}

/// What a solve works in. Each thread has its own.
#[derive(Clone, Debug, Default)]
pub(crate) struct Scratch {
    vectors: [Vec<f64>; 4],
    stack: Stack,
}

impl Factor {
    /// Returns whether the matrix proved positive definite.
    pub(crate) fn factorise(&mut self, matrix: &Normal) -> bool {
        let (size, [added, subtracted]) = (matrix.size(), &matrix.dense);
        matrix.diagonal.clone_into(&mut self.diagonal);
        let has_dense = matrix.square.is_some() || !added.is_empty() || !subtracted.is_empty();
        self.choose_unknowns(matrix, has_dense);
        let (free, rows) = (self.free.len() as f64, (added.len() / size) as f64);
        let wants_sparse = !matrix.places.is_empty() && (matrix.square.is_none() || size > LARGEST_SIDE);
        let fill = wants_sparse.then(|| self.ldl.analyse(size + matrix.signs.len(), &matrix.places)).flatten();

        let dense_cost = free * free * (free / 3.0 + rows);
        let woodbury_cost = rows * (rows * (rows / 3.0 + free) + SPARSE_COST * fill.unwrap_or(0) as f64);
        let suits_woodbury = matrix.square.is_none() && rows <= LARGEST_SIDE as f64 && rows > 0.0;
        let fits = has_dense && self.free.len() <= LARGEST_SIDE;
        self.route = match (fits, suits_woodbury) {
            (true, true) if woodbury_cost < dense_cost && subtracted.is_empty() => Route::Woodbury,
            (true, _) => Route::Dense,
            (false, true) => Route::Woodbury,
            (false, false) => Route::Sparse,
        };
        self.coupled = fill.is_some() && self.route != Route::Dense;
        self.exact = match self.route {
            Route::Sparse => !has_dense && matrix.signs.is_empty() && self.coupled != matrix.places.is_empty(),
            Route::Dense => self.free.len() == size,
            Route::Woodbury => false,
        };
        if has_dense {
            let (share, mut free) = (if self.route == Route::Sparse { 1.0 } else { LEAST_SHARE }, self.place.iter());
            for (entry, weight) in self.diagonal.iter_mut().zip(&self.weight) {
                *entry += weight * if free.next() == Some(&usize::MAX) { 1.0 } else { share };
            }
        }
        match self.route {
            Route::Dense => self.factorise_dense(matrix),
            Route::Sparse => self.factorise_sparse(matrix),
            Route::Woodbury => self.factorise_sparse(matrix) && self.factorise_rows(matrix),
        }
    }

    /// Whether a solve needs no conjugate gradients after it.
    pub(crate) fn is_exact(&self) -> bool {
        self.exact
    }

    /// Whether a solve is with the matrix itself, but for the digits that its route loses.
    pub(crate) fn is_whole(&self) -> bool {
        self.exact || (self.route != Route::Sparse && self.free.len() == self.diagonal.len())
    }

    fn choose_unknowns(&mut self, matrix: &Normal, has_dense: bool) {
        let size = matrix.size();
        self.free.clear();
        if !has_dense {
            return;
        }
        let weight = sized(&mut self.weight, size);
        match &matrix.square {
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

    /// The columns of `rows` that are not pinned.
    fn gather<'a>(rows: &'a [f64], size: usize, free: &[usize], gathered: &'a mut Vec<f64>) -> &'a [f64] {
        if free.len() == size {
            return rows;
        }
        gathered.clear();
        rows.chunks_exact(size).for_each(|row| gathered.extend(free.iter().map(|j| row[*j])));
        gathered
    }

    fn factorise_dense(&mut self, matrix: &Normal) -> bool {
        let (size, free) = (matrix.size(), &self.free);
        let [added, subtracted] = &matrix.dense;
        // The product of fewer rows costs less than the factorisation, and is not worth its memory.
        let is_kept = !free.is_empty() && 2 * (added.len() / size) >= free.len();
        let product =
            is_kept.then(|| self.kept.of_columns(Self::gather(added, size, free, &mut self.gathered), free.len()));
        let mut lower = self.cholesky.fill(free.len(), |i, j| {
            matrix.square.as_ref().map_or(0.0, |square| square[free[j] * size + free[i]])
                + product.map_or(0.0, |product| product[j * free.len() + i])
        });
        free.iter().enumerate().for_each(|(at, j)| lower[(at, at)] += matrix.diagonal[*j]);
        // With entries off the diagonal no unknown is pinned. The entries of a long row lie together.
        let mut values = matrix.values.as_slice();
        for run in matrix.places.chunk_by(|a, b| a.1 == b.1) {
            let (own, col) = (values.split_off(..run.len()).unwrap_or_default(), run[0].1 as usize);
            let entries = || run.iter().zip(own).map(|(place, value)| (place.0 as usize, *value));
            for (i, a) in entries().filter(|entry| entry.1 != 0.0) {
                match col.checked_sub(size).map(|long| matrix.signs[long] * a) {
                    None => lower[(col, i)] += a,
                    Some(a) => entries().filter(|entry| entry.0 >= i).for_each(|(j, b)| lower[(j, i)] += a * b),
                }
            }
        }
        for (rows, sign) in
            [(added, 1.0), (subtracted, -1.0)].into_iter().skip(usize::from(is_kept)).filter(|_| !free.is_empty())
        {
            let rows = by_rows(Self::gather(rows, size, free, &mut self.gathered), free.len());
            add_lower(lower.as_mut(), sign, rows.transpose(), rows);
        }
        self.cholesky.finish().is_ok()
    }

    fn factorise_sparse(&mut self, matrix: &Normal) -> bool {
        if !self.coupled {
            for (place, value) in matrix.places.iter().zip(&matrix.values) {
                let is_added_row = (place.1 as usize).checked_sub(matrix.size()).map(|long| matrix.signs[long] > 0.0);
                self.diagonal[place.0 as usize] += if is_added_row == Some(true) { value * value } else { 0.0 };
            }
            return self.diagonal.iter().all(|entry| *entry > 0.0 && entry.is_finite());
        }
        // The matrix is the Schur complement of the long rows' own unknowns, so the signs of the pivots tell its own.
        let diagonal = self.diagonal.iter().copied().chain(matrix.signs.iter().map(|sign| -sign));
        self.ldl.factorise(diagonal, &matrix.values) == Some(matrix.signs.iter().filter(|sign| **sign > 0.0).count())
    }

    /// Factorises `I + R S⁻¹ Rᵀ`, for the dense rows `R` and the sparse part `S`.
    fn factorise_rows(&mut self, matrix: &Normal) -> bool {
        let (size, free) = (matrix.size(), self.free.len());
        let (count, rows) = (matrix.dense[0].len() / size, &matrix.dense[0]);
        let multiple = self.multiple_of_profile(matrix);
        let Scratch { vectors: [solved, inverse, picked, _], stack } = &mut self.scratch;
        if let Some(multiple) = multiple {
            update(sized(inverse, size), [&matrix.profile], |_, [profile]| 1.0 / profile);
            let product = self.kept.of_rows(rows, inverse, solved);
            let lower = self.cholesky.fill(count, |i, j| f64::from(i == j) + product[j * count + i] / multiple);
            inverse.clear();
            inverse
                .extend(self.departing.iter().map(|j| 1.0 / self.diagonal[*j] - 1.0 / (multiple * matrix.profile[*j])));
            add_scaled_rows(lower, Self::gather(rows, size, &self.departing, picked), inverse, solved);
            return self.cholesky.finish().is_ok();
        }
        let rows = Self::gather(rows, size, &self.free, &mut self.gathered);
        let lower = self.cholesky.fill(count, |i, j| f64::from(i == j));
        if self.coupled {
            solved.clear();
            for row in rows.chunks_exact(free) {
                solved.extend(row.iter().copied().chain(matrix.signs.iter().map(|_| 0.0)));
            }
            self.ldl.solve(solved, stack);
            let solved = by_rows(solved, free + matrix.signs.len()).subcols(0, free);
            add_lower(lower, 1.0, by_rows(rows, free), solved.transpose());
        } else {
            inverse.clear();
            inverse.extend(self.free.iter().map(|j| 1.0 / self.diagonal[*j]));
            add_scaled_rows(lower, rows, inverse, solved);
        }
        self.cholesky.finish().is_ok()
    }

    /// The multiple of the profile that the diagonal is, if more than half of it is one. It lists the other entries.
    fn multiple_of_profile(&mut self, matrix: &Normal) -> Option<f64> {
        let (size, profile, ratios) = (matrix.size(), &matrix.profile, &mut self.scratch.vectors[0]);
        if self.coupled || self.free.len() < size || profile.is_empty() {
            return None;
        }
        update(sized(ratios, size), [&self.diagonal, profile], |_, [entry, profile]| entry / profile);
        let multiple = *ratios.select_nth_unstable_by(size / 2, f64::total_cmp).1;
        let is_alike = |entry: f64, j: usize| (entry / (multiple * profile[j]) - 1.0).abs() <= ALIKE;
        self.departing.clear();
        self.departing.extend((0..size).filter(|j| !is_alike(self.diagonal[*j], *j)));
        if 2 * self.departing.len() >= size {
            return None;
        }
        let alike = self.diagonal.iter_mut().enumerate().filter(|(j, entry)| is_alike(**entry, *j));
        alike.for_each(|(j, entry)| *entry = multiple * profile[j]);
        Some(multiple)
    }

    /// Replaces `x` by its solution with the `matrix` that was last factorised.
    pub(crate) fn solve(&self, matrix: &Normal, x: &mut [f64], scratch: &mut Scratch) {
        let Scratch { vectors: [padded, part, solved, image], stack } = scratch;
        let mut solve_sparse = |x: &mut [f64], diagonal: &dyn Fn(usize) -> f64| {
            if !self.coupled {
                return x.iter_mut().enumerate().for_each(|(j, x)| *x /= diagonal(j));
            } else if matrix.signs.is_empty() {
                return self.ldl.solve(x, stack);
            }
            x.as_ref().clone_into(padded);
            padded.resize(x.len() + matrix.signs.len(), 0.0);
            self.ldl.solve(padded, stack);
            x.copy_from_slice(&padded[..x.len()]);
        };
        if self.route == Route::Sparse && self.coupled {
            return solve_sparse(x, &|_| 1.0);
        }
        part.clear();
        part.extend(self.free.iter().map(|j| x[*j]));
        update(x, [&self.diagonal], |x, [diagonal]| x / diagonal);
        match self.route {
            Route::Sparse => return,
            _ if part.is_empty() => return,
            Route::Dense => self.cholesky.solve(part),
            Route::Woodbury => {
                let rows = by_rows(if part.len() == x.len() { &matrix.dense[0] } else { &self.gathered }, part.len());
                let (diagonal, image) = (|at: usize| self.diagonal[self.free[at]], sized(image, rows.nrows()));
                solved.clone_from(part);
                solve_sparse(solved, &diagonal);
                multiply(image, Accum::Replace, 1.0, rows, solved);
                self.cholesky.solve(image);
                multiply(part, Accum::Add, -1.0, rows.transpose(), image);
                solve_sparse(part, &diagonal);
            }
        }
        self.free.iter().zip(&*part).for_each(|(j, value)| x[*j] = *value);
    }
}
