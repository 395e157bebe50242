use argmin::core::Error;
use ndarray::{Array1, Array2};

use crate::Shape;
use crate::error::{invalid, require};
use crate::refine::{Factorisation, Ridge};
use crate::variable::sealed::Entries;

/// The answer of a [`FactoredCompletion`](super::FactoredCompletion): `mean + a1ᵀ + 1bᵀ + UVᵀ`.
#[derive(Clone, Debug)]
pub struct FittedFactors {
    pub(super) fit: Factorisation,
    pub(super) ridge: Ridge,
    pub(super) dim: (usize, usize),
    /// What stands for a row and a column of which nothing is known.
    pub(super) typical: f64,
}

impl FittedFactors {
    /// The value of a cell. `None` is a row or a column that the data did not have, which gets the mean plus the other's
    /// offset. With no offsets, that is the mean of the seen cells.
    ///
    /// # Errors
    /// If the cell lies outside the matrix.
    pub fn predict(&self, row: Option<usize>, column: Option<usize>) -> Result<f64, Error> {
        let (rows, cols) = self.dim;
        require!(
            row.is_none_or(|row| row < rows) && column.is_none_or(|column| column < cols),
            "a cell to be predicted lies outside the {rows} x {cols} matrix"
        );
        let offset = |side, line: Option<usize>| line.map_or(0.0, |line| self.fit.offset(side, line));
        Ok(match (row, column) {
            (Some(row), Some(column)) => self.fit.at(row, column),
            _ => self.typical + offset(0, row) + offset(1, column),
        })
    }

    /// Every cell.
    ///
    /// # Errors
    /// If there is not the memory for them.
    pub fn to_matrix(&self) -> Result<Array2<f64>, Error> {
        let ((rows, cols), mut entries) = (self.dim, Vec::new());
        let len = rows.saturating_mul(cols);
        entries
            .try_reserve_exact(len)
            .map_err(|_| invalid(format!("the whole {rows} x {cols} matrix is too large")))?;
        entries.resize(len, 0.0);
        self.fit.expand(cols, &mut entries);
        Ok(Array2::from_entries(Shape::Matrix(rows, cols), entries))
    }

    /// `U` and `V`. Their columns are orthogonal, in falling order, with the singular values as squared lengths.
    pub fn factors(&self) -> (Array2<f64>, Array2<f64>) {
        let factor = |side, lines| Array2::from_entries(Shape::Matrix(lines, self.fit.rank), self.fit.factor(side));
        (factor(0, self.dim.0), factor(1, self.dim.1))
    }

    /// The mean, the rows' offsets and the columns' offsets. All are zero unless offsets were asked for.
    pub fn offsets(&self) -> (f64, Array1<f64>, Array1<f64>) {
        let offsets = |side, lines| Array1::from_shape_fn(lines, |line| self.fit.offset(side, line));
        (self.fit.mean, offsets(0, self.dim.0), offsets(1, self.dim.1))
    }

    /// The ridge, as given or chosen.
    pub fn ridge(&self) -> f64 {
        self.ridge.factors
    }

    /// The ridge on the offsets, as given or chosen.
    pub fn offset_ridge(&self) -> f64 {
        self.ridge.offsets
    }
}
