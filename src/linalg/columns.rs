//! A copy of some columns of a matrix.

use super::gemv;
use super::normal::gram;
use super::rows::{Rows, add_row, row_dot};
use super::sparse::SparseRows;

#[derive(Debug)]
pub(crate) enum Columns {
    /// Row by row, with so many entries in each.
    Dense(Vec<f64>, usize),
    /// Column by column.
    Sparse(Rows),
}

impl Columns {
    /// These columns, of which there are some, of a dense matrix.
    pub(crate) fn of_dense<'a>(rows: impl Iterator<Item = &'a [f64]>, chosen: &[usize]) -> Self {
        let mut entries = Vec::with_capacity(rows.size_hint().0 * chosen.len());
        rows.for_each(|row| entries.extend(chosen.iter().map(|col| row[*col])));
        Self::Dense(entries, chosen.len())
    }

    pub(crate) fn of_sparse(matrix: &SparseRows, chosen: &[usize]) -> Self {
        let (rows, cols) = matrix.dims();
        let mut places = vec![u32::MAX; cols];
        chosen.iter().zip(0..).for_each(|(col, place)| places[*col] = place);
        let (mut kept, mut len) = (Vec::new(), 0);
        for row in 0..rows {
            let entries = matrix.row(row);
            kept.resize(kept.len().max(len + entries.size_hint().0), (0, 0, 0.0));
            // A branch on each entry could not be predicted.
            for (col, value) in entries {
                kept[len] = (places[col], row as u32, value);
                len += usize::from(places[col] != u32::MAX);
            }
        }
        let triplets = || kept[..len].iter().map(|&(place, row, value)| (place as usize, row as usize, value));
        Self::Sparse(Rows::from_triplets(chosen.len(), triplets))
    }

    /// `out = Ax`.
    pub(crate) fn product(&self, x: &[f64], out: &mut [f64]) {
        match self {
            Self::Dense(entries, _) => gemv::product(entries, x, out),
            Self::Sparse(columns) => {
                out.fill(0.0);
                columns.iter().zip(x).filter(|(_, x)| **x != 0.0).for_each(|(column, x)| add_row(out, *x, column));
            }
        }
    }

    /// `out = Aᵀy`.
    pub(crate) fn transposed_product(&self, y: &[f64], out: &mut [f64]) {
        match self {
            Self::Dense(entries, _) => gemv::transposed_product(entries, y, out),
            Self::Sparse(columns) => columns.iter().zip(out).for_each(|(column, out)| *out = row_dot(column, y)),
        }
    }

    /// `Aᵀ diag(weights) A`.
    pub(crate) fn gram(&self, weights: &[f64]) -> Vec<f64> {
        match self {
            Self::Dense(entries, cols) => gram(entries, *cols, weights),
            Self::Sparse(columns) => {
                let (size, rows) = (columns.len(), columns.transposed(weights.len()));
                let mut square = vec![0.0; size * size];
                for (column, out) in columns.iter().zip(square.chunks_exact_mut(size)) {
                    column.iter().for_each(|&(row, value)| add_row(out, weights[row] * value, rows.row(row)));
                }
                square
            }
        }
    }
}
