//! The ways to solve with a [`Normal`] matrix. Conjugate gradients finish what one leaves inexact.

use std::fmt;

use faer::Accum;

use super::gram::{add_lower, add_scaled_rows};
use super::parts::{LARGEST_SIDE, Parts, Scratch};
use super::{Normal, SPARSE_COST, by_rows, multiply};
use crate::linalg::vector::{sized, update};

/// Woodbury's identity loses the digits by which the dense rows outweigh the sparse part, and the caller's corrections take
/// them back. That part is raised to this share of them, where all would be lost. More would be a damping, which beside a
/// stiff equation hides the small costs of a linear programme.
const LEAST_SHARE: f64 = 1e-18;

/// An entry of the diagonal this close to a multiple of its profile is taken as that multiple, likewise.
const ALIKE: f64 = 1e-3;

/// The products that a rough solve with a well conditioned matrix takes.
pub(super) const FEW_PRODUCTS: f64 = 4.0;

pub(super) trait LinearSolver: fmt::Debug + Sync {
    /// About how many multiplications the factorisation of the analysed matrix takes. `None` if it does not apply.
    fn cost(&self, parts: &Parts, matrix: &Normal) -> Option<f64>;

    /// Says whether the matrix proved positive definite.
    fn factorise(&self, parts: &mut Parts, matrix: &Normal) -> bool;

    /// Replaces `x` by its solution.
    fn solve(&self, parts: &Parts, matrix: &Normal, x: &mut [f64], scratch: &mut Scratch);

    fn is_diagonal(&self) -> bool {
        false
    }

    /// Whether it factorises the dense parts too.
    fn is_dense(&self) -> bool {
        false
    }
}

/// The sparse part alone, with the diagonal of the rest. Where there is a rest it only preconditions, at a cost that is
/// not known, so it is the last resort.
#[derive(Debug)]
pub(super) struct Sparse;

impl LinearSolver for Sparse {
    fn cost(&self, parts: &Parts, matrix: &Normal) -> Option<f64> {
        Some(if matrix.has_dense() { f64::INFINITY } else { SPARSE_COST * parts.fill.unwrap_or(matrix.size()) as f64 })
    }

    fn factorise(&self, parts: &mut Parts, matrix: &Normal) -> bool {
        parts.exact =
            !matrix.has_dense() && matrix.signs.is_empty() && parts.fill.is_some() != matrix.places.is_empty();
        parts.whole = parts.exact;
        parts.absorb(matrix, 1.0);
        parts.factorise_sparse(matrix)
    }

    fn solve(&self, parts: &Parts, _: &Normal, x: &mut [f64], scratch: &mut Scratch) {
        match parts.coupled {
            true => parts.ldl.solve(x, &mut scratch.sparse),
            false => update(x, [&parts.diagonal], |x, [diagonal]| x / diagonal),
        }
    }
}

/// The diagonal alone, as a preconditioner, for a sparse matrix whose condition is known. The products grow with its root.
#[derive(Debug)]
pub(super) struct Diagonal;

impl LinearSolver for Diagonal {
    fn cost(&self, _: &Parts, matrix: &Normal) -> Option<f64> {
        let condition = matrix.condition.filter(|_| !matrix.has_dense() && matrix.signs.is_empty())?;
        Some(SPARSE_COST * condition.sqrt().max(FEW_PRODUCTS) * (matrix.size() + matrix.values.len()) as f64)
    }

    fn factorise(&self, parts: &mut Parts, _: &Normal) -> bool {
        (parts.exact, parts.whole, parts.coupled) = (false, false, false);
        parts.diagonal.iter().all(|entry| *entry > 0.0 && entry.is_finite())
    }

    fn solve(&self, parts: &Parts, _: &Normal, x: &mut [f64], _: &mut Scratch) {
        update(x, [&parts.diagonal], |x, [diagonal]| x / diagonal);
    }

    fn is_diagonal(&self) -> bool {
        true
    }
}

/// One dense factorisation on the unknowns that are not pinned.
#[derive(Debug)]
pub(super) struct Dense;

impl LinearSolver for Dense {
    fn cost(&self, parts: &Parts, matrix: &Normal) -> Option<f64> {
        let (free, rows) = (parts.free.len() as f64, (matrix.dense[0].len() / matrix.size()) as f64);
        (matrix.has_dense() && parts.free.len() <= LARGEST_SIDE).then_some(free * free * (free / 3.0 + rows))
    }

    fn factorise(&self, parts: &mut Parts, matrix: &Normal) -> bool {
        parts.exact = parts.free.len() == matrix.size();
        parts.whole = parts.exact;
        parts.absorb(matrix, LEAST_SHARE);
        let (size, free) = (matrix.size(), &parts.free);
        let [added, subtracted] = &matrix.dense;
        // The product of fewer rows costs less than the factorisation, and is not worth its memory.
        let is_kept = !free.is_empty() && 2 * (added.len() / size) >= free.len();
        let product =
            is_kept.then(|| parts.kept.of_columns(gather(added, size, free, &mut parts.gathered), free.len()));
        let square = matrix.square.as_deref();
        let mut lower = parts.cholesky.fill(free.len(), |i, j| {
            square.map_or(0.0, |square| square[free[j] * size + free[i]])
                + product.map_or(0.0, |product| product[j * free.len() + i])
        });
        free.iter().enumerate().for_each(|(at, j)| lower[(at, at)] += matrix.diagonal[*j]);
        // With entries off the diagonal no unknown is pinned. The entries of a long row lie together.
        let mut values = matrix.values.as_slice();
        for run in matrix.places.chunk_by(|a, b| a[1] == b[1]) {
            let (own, col) = (values.split_off(..run.len()).unwrap_or_default(), run[0][1] as usize);
            let entries = || run.iter().zip(own).map(|(place, value)| (place[0] as usize, *value));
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
            let rows = by_rows(gather(rows, size, free, &mut parts.gathered), free.len());
            add_lower(lower.as_mut(), sign, rows.transpose(), rows);
        }
        parts.cholesky.finish().is_ok()
    }

    fn solve(&self, parts: &Parts, _: &Normal, x: &mut [f64], scratch: &mut Scratch) {
        parts.solve_free(x, &mut scratch.vectors[0], |part| parts.cholesky.solve(part));
    }

    fn is_dense(&self) -> bool {
        true
    }
}

/// Woodbury's identity: the sparse part `S`, and a dense factorisation of `I + R S⁻¹ Rᵀ` for the dense rows `R`.
#[derive(Debug)]
pub(super) struct LowRank;

impl LinearSolver for LowRank {
    fn cost(&self, parts: &Parts, matrix: &Normal) -> Option<f64> {
        let (free, rows) = (parts.free.len() as f64, matrix.dense[0].len() / matrix.size());
        let applies = matrix.square.is_none() && (1..=LARGEST_SIDE).contains(&rows);
        let cost =
            rows as f64 * (rows as f64 * (rows as f64 / 3.0 + free) + SPARSE_COST * parts.fill.unwrap_or(0) as f64);
        // It leaves out the rows that are subtracted, so with those it only comes before the last resort.
        applies.then_some(if matrix.dense[1].is_empty() { cost } else { f64::MAX })
    }

    fn factorise(&self, parts: &mut Parts, matrix: &Normal) -> bool {
        (parts.exact, parts.whole) = (false, parts.free.len() == matrix.size());
        parts.absorb(matrix, LEAST_SHARE);
        if !parts.factorise_sparse(matrix) {
            return false;
        }
        let (size, free) = (matrix.size(), parts.free.len());
        let (count, rows) = (matrix.dense[0].len() / size, &matrix.dense[0]);
        let multiple = multiple_of_profile(parts, matrix);
        let [solved, inverse, picked] = &mut parts.scratch.vectors;
        if let Some(multiple) = multiple {
            update(sized(inverse, size), [&matrix.profile], |_, [profile]| 1.0 / profile);
            let product = parts.kept.of_rows(rows, inverse, solved);
            let lower = parts.cholesky.fill(count, |i, j| f64::from(i == j) + product[j * count + i] / multiple);
            inverse.clear();
            inverse.extend(
                parts.departing.iter().map(|j| 1.0 / parts.diagonal[*j] - 1.0 / (multiple * matrix.profile[*j])),
            );
            add_scaled_rows(lower, gather(rows, size, &parts.departing, picked), inverse, solved);
            return parts.cholesky.finish().is_ok();
        }
        let rows = gather(rows, size, &parts.free, &mut parts.gathered);
        let mut lower = parts.cholesky.fill(count, |i, j| f64::from(i == j));
        if parts.coupled {
            parts.ldl.halves(rows, free, [solved, picked]);
            for (half, sign) in [(by_rows(solved, count), 1.0), (by_rows(picked, count), -1.0)] {
                add_lower(lower.as_mut(), sign, half.transpose(), half);
            }
        } else {
            inverse.clear();
            inverse.extend(parts.free.iter().map(|j| 1.0 / parts.diagonal[*j]));
            add_scaled_rows(lower, rows, inverse, solved);
        }
        parts.cholesky.finish().is_ok()
    }

    fn solve(&self, parts: &Parts, matrix: &Normal, x: &mut [f64], scratch: &mut Scratch) {
        let Scratch { vectors: [part, solved, image], sparse } = scratch;
        let rows = if parts.free.len() == x.len() { &matrix.dense[0] } else { &parts.gathered };
        parts.solve_free(x, part, |part| {
            let (rows, diagonal) = (by_rows(rows, part.len()), |at: usize| parts.diagonal[parts.free[at]]);
            solved.clone_from(part);
            parts.solve_sparse(solved, diagonal, sparse);
            multiply(sized(image, rows.nrows()), Accum::Replace, 1.0, rows, solved);
            parts.cholesky.solve(image);
            multiply(part, Accum::Add, -1.0, rows.transpose(), image);
            parts.solve_sparse(part, diagonal, sparse);
        });
    }

    fn is_dense(&self) -> bool {
        true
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

/// The multiple of the profile that the diagonal is, if more than half of it is one. It lists the other entries.
fn multiple_of_profile(parts: &mut Parts, matrix: &Normal) -> Option<f64> {
    let (size, profile, ratios) = (matrix.size(), &matrix.profile, &mut parts.scratch.vectors[0]);
    if parts.coupled || parts.free.len() < size || profile.is_empty() {
        return None;
    }
    update(sized(ratios, size), [&parts.diagonal, profile], |_, [entry, profile]| entry / profile);
    let multiple = *ratios.select_nth_unstable_by(size / 2, f64::total_cmp).1;
    let is_alike = |entry: f64, j: usize| (entry / (multiple * profile[j]) - 1.0).abs() <= ALIKE;
    parts.departing.clear();
    parts.departing.extend((0..size).filter(|j| !is_alike(parts.diagonal[*j], *j)));
    if 2 * parts.departing.len() >= size {
        return None;
    }
    let alike = parts.diagonal.iter_mut().enumerate().filter(|(j, entry)| is_alike(**entry, *j));
    alike.for_each(|(j, entry)| *entry = multiple * profile[j]);
    Some(multiple)
}
