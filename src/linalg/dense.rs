//! Matrix products on slices, blocked by faer and split over threads.

use std::array::from_fn;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::cholesky::Cholesky;
use super::threads;
use super::vector::{squared_norm, sum, vectorised};

/// Multiplications below which a second thread costs more than it saves.
const THREAD_WORTH: usize = 6_000_000;

/// The parts double each time the work grows by this factor, since each packs the whole of one operand again.
const GROWTH: usize = 16;

/// A matrix stored row by row in a slice, or its transpose.
#[derive(Clone, Copy)]
pub(crate) struct View<'a>(pub(super) MatRef<'a, f64>);

impl<'a> View<'a> {
    /// `entries` holds whole rows of `cols` entries, and `cols` is positive.
    pub(crate) fn new(entries: &'a [f64], cols: usize) -> Self {
        Self(MatRef::from_row_major_slice(entries, entries.len() / cols, cols))
    }

    pub(crate) fn t(self) -> Self {
        Self(self.0.transpose())
    }
}

/// `out = a·b`, row by row.
pub(crate) fn product(out: &mut [f64], a: View<'_>, b: View<'_>) {
    multiply(out, Accum::Replace, 1.0, a, b);
}

/// `out += scale·a·b`.
pub(crate) fn add_product(out: &mut [f64], scale: f64, a: View<'_>, b: View<'_>) {
    multiply(out, Accum::Add, scale, a, b);
}

/// `a·b` in a new buffer.
pub(crate) fn product_of(a: View<'_>, b: View<'_>) -> Vec<f64> {
    let mut out = vec![0.0; a.0.nrows() * b.0.ncols()];
    product(&mut out, a, b);
    out
}

fn multiply(out: &mut [f64], accumulate: Accum, scale: f64, View(a): View<'_>, View(b): View<'_>) {
    let work = out.len().saturating_mul(a.ncols());
    let parts = if work < THREAD_WORTH { 1 } else { 2 << (work / THREAD_WORTH).ilog(GROWTH) };
    split(MatMut::from_row_major_slice_mut(out, a.nrows(), b.ncols()), accumulate, scale, a, b, parts);
}

/// Each thread has its own part of the result, and the parts depend on the sizes alone, as the bits then do.
fn split(out: MatMut<'_, f64>, accumulate: Accum, scale: f64, a: MatRef<'_, f64>, b: MatRef<'_, f64>, parts: usize) {
    if parts <= 1 {
        return matmul(out, accumulate, a, b, scale, Par::Seq);
    } else if out.ncols() > out.nrows() {
        return split(out.transpose_mut(), accumulate, scale, b.transpose(), a.transpose(), parts);
    }
    let at = out.nrows() * (parts / 2) / parts;
    let ((out_top, out_bottom), (top, bottom)) = (out.split_at_row_mut(at), a.split_at_row(at));
    threads::join(
        || split(out_top, accumulate, scale, top, b, parts / 2),
        || split(out_bottom, accumulate, scale, bottom, b, parts - parts / 2),
    );
}

/// Replaces a square matrix by its symmetric part, tile by tile so that the transposed side is read in whole rows.
pub(crate) fn symmetrise(matrix: &mut [f64], size: usize) {
    const TILE: usize = 8;
    let (whole, mean) = (size - size % TILE, |a: f64, b: f64| 0.5 * a + 0.5 * b);
    vectorised(
        #[inline(always)]
        || {
            for (top, left) in (0..whole).step_by(TILE).flat_map(|top| (0..=top).step_by(TILE).map(move |at| (top, at)))
            {
                let corners = [top * size + left, left * size + top];
                let mut tiles = [[[0.0; TILE]; TILE]; 2];
                for (tile, corner) in tiles.iter_mut().zip(corners) {
                    for (i, row) in tile.iter_mut().enumerate() {
                        row.copy_from_slice(&matrix[corner + i * size..][..TILE]);
                    }
                }
                for (side, corner) in corners.into_iter().enumerate() {
                    for i in 0..TILE {
                        let row: [f64; TILE] = from_fn(|j| mean(tiles[side][i][j], tiles[1 - side][j][i]));
                        matrix[corner + i * size..][..TILE].copy_from_slice(&row);
                    }
                }
            }
        },
    );
    for (i, j) in (whole..size).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let both = mean(matrix[i * size + j], matrix[j * size + i]);
        (matrix[i * size + j], matrix[j * size + i]) = (both, both);
    }
}

/// Whether a square matrix is exactly symmetric. It is read in strips, which keep the transposed side in the cache.
pub(crate) fn is_symmetric(matrix: &[f64], size: usize) -> bool {
    const STRIP: usize = 16;
    let agrees =
        |i: usize, left: usize| (left..i.min(left + STRIP)).all(|j| matrix[i * size + j] == matrix[j * size + i]);
    (0..size).step_by(STRIP).all(|left| (left..size).all(|i| agrees(i, left)))
}

/// Whether a symmetric matrix is positive semidefinite to rounding, by its diagonal or else a Cholesky factorisation.
/// That costs a twentieth of an eigenvalue decomposition, and mostly far less where the answer is no.
pub(crate) fn is_semidefinite(matrix: &[f64], size: usize) -> bool {
    /// The rounding error of an eigenvalue, as a fraction of the trace.
    const ROUNDING: f64 = 8.0 * f64::EPSILON;
    let slack = ROUNDING * matrix.iter().step_by(size + 1).sum::<f64>();
    if !(slack.is_normal() && squared_norm(matrix).is_finite()) {
        return false;
    }
    let is_dominant = |(i, row): (usize, &[f64])| sum([row], |[entry]| entry.abs()) <= 2.0 * row[i];
    matrix.chunks_exact(size).enumerate().all(is_dominant)
        || Cholesky::default().factorise(size, |i, j| matrix[j * size + i] + if i == j { slack } else { 0.0 }).is_ok()
}

/// The transpose of a matrix whose rows have `cols` entries.
pub(crate) fn transposed(matrix: &[f64], cols: usize) -> Vec<f64> {
    (0..cols).flat_map(|j| matrix.iter().skip(j).step_by(cols).copied()).collect()
}

/// The same into `out`, tile by tile so that both sides are read and written in whole lines of the cache.
pub(crate) fn transpose_into<T: Copy>(matrix: &[T], cols: usize, out: &mut [T]) {
    const TILE: usize = 8;
    let rows = matrix.len() / cols;
    if rows == 2 {
        let (first, second) = matrix.split_at(cols);
        let pairs = out.chunks_exact_mut(2).zip(first.iter().zip(second));
        return pairs.for_each(|(pair, (a, b))| (pair[0], pair[1]) = (*a, *b));
    } else if cols == 2 {
        let (first, second) = out.split_at_mut(rows);
        let pairs = matrix.chunks_exact(2).zip(first.iter_mut().zip(second));
        return pairs.for_each(|(pair, (a, b))| (*a, *b) = (pair[0], pair[1]));
    } else if cols <= TILE {
        for (j, column) in out.chunks_exact_mut(rows).enumerate() {
            column.iter_mut().zip(matrix.chunks_exact(cols)).for_each(|(entry, row)| *entry = row[j]);
        }
        return;
    }
    for (band, top) in matrix.chunks(TILE * cols).zip((0..).step_by(TILE)) {
        let height = band.len() / cols;
        for (j, column) in out.chunks_exact_mut(rows).enumerate() {
            column[top..top + height].iter_mut().enumerate().for_each(|(i, entry)| *entry = band[i * cols + j]);
        }
    }
}
