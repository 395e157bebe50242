//! The columns that were last read of a matrix that is stored by rows.
//!
//! Reading a column takes a line of the cache for each entry. A sparse point, the working set around it and the next point
//! of a path nearly all use the same ones.

use std::collections::BTreeMap;

use super::vector::add_scaled;

/// The rows that are gathered together, which fill a line of the cache in each column.
const TILE: usize = 8;

/// Columns that are not asked for are dropped once they outnumber those that are by this factor.
const IDLE: usize = 2;

#[derive(Default)]
pub(crate) struct Gathered {
    columns: BTreeMap<usize, Vec<f64>>,
    /// Room for the places of a point's nonzeros.
    support: Vec<usize>,
}

impl Gathered {
    /// These columns, which are in order, of a matrix that has rows of `cols` entries and is not empty.
    pub(crate) fn of<'a>(
        &'a mut self,
        (matrix, cols): (&[f64], usize),
        chosen: &'a [usize],
    ) -> impl Iterator<Item = &'a [f64]> + use<'a> {
        if self.columns.len() > (1 + IDLE) * chosen.len() {
            self.columns.retain(|col, _| chosen.binary_search(col).is_ok());
        }
        let missing = chosen.iter().filter(|col| !self.columns.contains_key(col));
        let mut missing: Vec<_> = missing.map(|col| (*col, vec![0.0; matrix.len() / cols])).collect();
        for (tile, top) in matrix.chunks(TILE * cols).zip((0..).step_by(TILE)) {
            let height = tile.len() / cols;
            for (col, column) in &mut missing {
                column[top..top + height].iter_mut().enumerate().for_each(|(i, entry)| *entry = tile[i * cols + *col]);
            }
        }
        self.columns.extend(missing);
        chosen.iter().map(|col| self.columns[col].as_slice())
    }

    /// Adds the matrix times `x` to `out`, one column after another.
    pub(crate) fn add_product(&mut self, matrix: &[f64], x: &[f64], out: &mut [f64]) {
        let mut support = std::mem::take(&mut self.support);
        support.clear();
        support.extend((0..x.len()).filter(|col| x[*col] != 0.0));
        self.of((matrix, x.len()), &support).zip(&support).for_each(|(column, col)| add_scaled(out, x[*col], column));
        self.support = support;
    }
}
