//! Sparse matrices, stored by rows.
//!
//! A large product is shared among threads in parts that depend on the matrix alone, as the bits then do.

use std::ops::Range;

use argmin::core::Error;
use faer::sparse::{SparseRowMat, SymbolicSparseRowMat};

use super::scratch::with_scratch;
use super::threads;
use super::vector::add_scaled;
use crate::error::require;

/// The most rows, columns or entries. Indices of four bytes make a pass a quarter shorter than those of eight.
const LARGEST: usize = i32::MAX as usize;

/// The entries from which a product is halved. A part then takes a tenth of a millisecond.
const THREAD_WORTH: usize = 1 << 18;

/// A transposed product halves its rows while each half has so many entries for each column, since it sums apart.
const TALL: usize = 4;

/// It halves its columns instead while a row has so many entries among them, which is long beside a search for the first.
const LONG: usize = 512;

/// Rows of up to so many entries, in the mean, gain nothing from several sums.
const SHORT: usize = 6;

/// A matrix in compressed rows, each with its columns in order and distinct.
#[derive(Clone, Debug)]
pub(crate) struct SparseRows(SparseRowMat<u32, f64>);

/// Turns counts into the places where their runs start.
fn starts_of(counts: &mut [u32]) {
    let mut total = 0;
    counts.iter_mut().for_each(|count| total += std::mem::replace(count, total));
}

impl SparseRows {
    /// From `(row, column, value)` triplets in any order, which it goes through twice. Those of one position are summed.
    pub(crate) fn new(
        rows: usize,
        cols: usize,
        triplets: impl Iterator<Item = (usize, usize, f64)> + Clone,
    ) -> Result<Self, Error> {
        require!(rows.max(cols) <= LARGEST, "a sparse {rows} x {cols} matrix is too large: a side may be {LARGEST}");
        let (mut starts, mut len) = (vec![0_u32; rows + 1], 0);
        for (row, col, _) in triplets.clone() {
            require!(row < rows && col < cols, "entry ({row}, {col}) lies outside a {rows} x {cols} matrix");
            require!(len < LARGEST, "a sparse matrix may have {LARGEST} entries");
            (starts[row + 1], len) = (starts[row + 1] + 1, len + 1);
        }
        starts_of(&mut starts[1..]);
        let (mut columns, mut values) = (vec![0_u32; len], vec![0.0; len]);
        for (row, col, value) in triplets {
            let at = starts[row + 1] as usize;
            (columns[at], values[at], starts[row + 1]) = (col as u32, value, at as u32 + 1);
        }

        let (mut from, mut kept, mut entries) = (0, 0, Vec::new());
        for (row, end) in starts[1..].iter_mut().enumerate() {
            entries.clear();
            entries.extend((std::mem::replace(&mut from, *end as usize)..from).map(|at| (columns[at], values[at])));
            entries.sort_by_key(|entry| entry.0);
            for repeats in entries.chunk_by(|a, b| a.0 == b.0) {
                let (col, value) = (repeats[0].0, repeats.iter().map(|entry| entry.1).sum::<f64>());
                require!(value.is_finite(), "a matrix must be finite, but entry ({row}, {col}) is {value}");
                (columns[kept], values[kept], kept) = (col, value, kept + 1);
            }
            *end = kept as u32;
        }
        columns.truncate(kept);
        values.truncate(kept);
        Ok(Self::of(cols, starts, columns, values))
    }

    fn of(cols: usize, starts: Vec<u32>, columns: Vec<u32>, values: Vec<f64>) -> Self {
        let pattern = SymbolicSparseRowMat::new_checked(starts.len() - 1, cols, starts, None, columns);
        Self(SparseRowMat::new(pattern, values))
    }

    /// The matrix whose rows are these columns, which are distinct.
    pub(crate) fn columns(&self, chosen: &[usize]) -> Self {
        let (rows, cols) = self.dims();
        // Each column that is not chosen has the place 0, whose entries all go to one slot at the end. A branch on each
        // entry could not be predicted.
        let (mut places, mut starts) = (vec![0_u32; cols], vec![0_u32; chosen.len() + 1]);
        chosen.iter().zip(1..).for_each(|(col, place)| places[*col] = place);
        let mut counts = vec![0_u32; cols];
        self.0.col_idx().iter().for_each(|col| counts[*col as usize] += 1);
        starts[1..].iter_mut().zip(chosen).for_each(|(start, col)| *start = counts[*col]);
        let len: u32 = starts.iter().sum();
        starts_of(&mut starts[1..]);
        starts[0] = len;
        let (mut indices, mut values) = (vec![0; len as usize + 1], vec![0.0; len as usize + 1]);
        for row in 0..rows {
            for (col, value) in self.row(row) {
                let (place, at) = (places[col], &mut starts[places[col] as usize]);
                (indices[*at as usize], values[*at as usize]) = (row as u32, value);
                *at += u32::from(place > 0);
            }
        }
        (starts[0], _, _) = (0, indices.pop(), values.pop());
        Self::of(rows, starts, indices, values)
    }

    /// Rows and columns.
    pub(crate) fn dims(&self) -> (usize, usize) {
        (self.0.nrows(), self.0.ncols())
    }

    /// The entries that it stores.
    pub(crate) fn len(&self) -> usize {
        self.0.val().len()
    }

    /// The places of the entries of these rows.
    #[inline]
    fn span(&self, rows: Range<usize>) -> Range<usize> {
        self.0.row_ptr()[rows.start] as usize..self.0.row_ptr()[rows.end] as usize
    }

    #[inline]
    fn parts(&self, row: usize) -> (&[u32], &[f64]) {
        let span = self.span(row..row + 1);
        (&self.0.col_idx()[span.clone()], &self.0.val()[span])
    }

    /// The `(column, value)` pairs of a row that exists.
    #[inline]
    pub(crate) fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let (columns, values) = self.parts(row);
        columns.iter().zip(values).map(|(col, value)| (*col as usize, *value))
    }

    /// The entry at a place that exists.
    pub(crate) fn get(&self, row: usize, col: usize) -> f64 {
        self.0.get(row, col).copied().unwrap_or(0.0)
    }

    /// A row's product with a vector. Four sums hide the time of an addition.
    #[inline]
    pub(crate) fn dot(&self, row: usize, x: &[f64]) -> f64 {
        let (columns, values) = self.parts(row);
        let (columns, values, mut sums) = (columns.chunks_exact(4), values.chunks_exact(4), [0.0; 4]);
        let rest = columns.remainder().iter().zip(values.remainder());
        let rest = rest.fold(0.0, |sum, (col, value)| sum + value * x[*col as usize]);
        for (columns, values) in columns.zip(values) {
            (0..4).for_each(|lane| sums[lane] += values[lane] * x[columns[lane] as usize]);
        }
        rest + ((sums[0] + sums[1]) + (sums[2] + sums[3]))
    }

    /// `out += factor · row`.
    #[inline]
    pub(crate) fn add_row(&self, out: &mut [f64], factor: f64, row: usize) {
        self.row(row).for_each(|(col, value)| out[col] += value * factor);
    }

    /// The row that parts these in two halves of their entries, if they have at least so many and are worth sharing.
    fn middle(&self, rows: Range<usize>, least: usize) -> Option<usize> {
        let span = self.span(rows.clone());
        (span.len() >= least.max(THREAD_WORTH) && rows.len() > 1).then(|| {
            let inner = &self.0.row_ptr()[rows.start + 1..rows.end - 1];
            rows.start + 1 + inner.partition_point(|start| (*start as usize) < span.start + span.len() / 2)
        })
    }

    /// `out = Ax`.
    pub(crate) fn product(&self, x: &[f64], out: &mut [f64]) {
        self.product_from(0, x, out);
    }

    fn product_from(&self, first: usize, x: &[f64], out: &mut [f64]) {
        let Some(middle) = self.middle(first..first + out.len(), 0) else {
            let (span, ends) = (self.span(first..first + out.len()), &self.0.row_ptr()[first + 1..]);
            if span.len() > SHORT * out.len() {
                return out.iter_mut().zip(first..).for_each(|(out, row)| *out = self.dot(row, x));
            }
            let (columns, values, mut at) = (&self.0.col_idx()[..span.end], &self.0.val()[..span.end], span.start);
            for (out, end) in out.iter_mut().zip(ends) {
                let (mut total, end) = (0.0, span.end.min(*end as usize));
                while at < end {
                    (total, at) = (total + values[at] * x[columns[at] as usize], at + 1);
                }
                *out = total;
            }
            return;
        };
        let (front, back) = out.split_at_mut(middle - first);
        threads::join(|| self.product_from(first, x, front), || self.product_from(middle, x, back));
    }

    /// `out = Aᵀy`.
    pub(crate) fn transposed_product(&self, y: &[f64], out: &mut [f64]) {
        let is_wide = self.len() >= THREAD_WORTH.max(LONG * y.len());
        if is_wide { self.combine_columns(y, 0, out, self.len()) } else { self.combine_rows(0..y.len(), y, out) }
    }

    /// The sum over some rows.
    fn combine_rows(&self, rows: Range<usize>, y: &[f64], out: &mut [f64]) {
        let Some(middle) = self.middle(rows.clone(), 2 * TALL * out.len()) else {
            out.fill(0.0);
            return rows.filter(|row| y[*row] != 0.0).for_each(|row| self.add_row(out, y[row], row));
        };
        with_scratch(out.len(), |lower| {
            threads::join(
                || self.combine_rows(rows.start..middle, y, out),
                || self.combine_rows(middle..rows.end, y, lower),
            );
            add_scaled(out, 1.0, lower);
        });
    }

    /// The columns from `first` on, which hold about so many entries.
    fn combine_columns(&self, y: &[f64], first: usize, out: &mut [f64], entries: usize) {
        if entries >= THREAD_WORTH.max(LONG * y.len()) {
            let (half, (front, back)) = (out.len() / 2, out.split_at_mut(out.len() / 2));
            threads::join(
                || self.combine_columns(y, first, front, entries / 2),
                || self.combine_columns(y, first + half, back, entries / 2),
            );
            return;
        }
        out.fill(0.0);
        for (row, y) in y.iter().enumerate().filter(|(_, y)| **y != 0.0) {
            let (columns, values) = self.parts(row);
            let [from, to] = [first, first + out.len()].map(|end| columns.partition_point(|col| (*col as usize) < end));
            let entries = columns[from..to].iter().zip(&values[from..to]);
            entries.for_each(|(col, value)| out[*col as usize - first] += value * y);
        }
    }
}
