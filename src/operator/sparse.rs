use std::sync::Arc;

use argmin::core::Error;

use super::{Layout, LinearMap, Stored, argmin_operator, check_sides};
use crate::Shape;
use crate::error::{has_len, require};
use crate::linalg::sparse::SparseRows;

/// The product with a sparse matrix. Clones share the matrix.
///
/// ```
/// use sdcam::{argmin::core::Operator, operator::Sparse};
///
/// let matrix = Sparse::from_triplets((2, 3), &[(0, 2, 5.0), (1, 0, -1.0)])?;
/// assert_eq!(matrix.apply(&vec![1.0, 2.0, 3.0])?, [15.0, -1.0]);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Sparse {
    matrix: Arc<SparseRows>,
    /// The squared length of each column.
    squares: Arc<[f64]>,
}

impl Sparse {
    /// From `(row, column, value)` triplets in any order. Those of one position are summed.
    ///
    /// # Errors
    /// If a position lies outside the matrix or a value is not finite.
    pub fn from_triplets((rows, cols): (usize, usize), triplets: &[(usize, usize, f64)]) -> Result<Self, Error> {
        SparseRows::new(rows, cols, triplets.iter().copied()).map(Self::holding)
    }

    /// From compressed sparse rows: row `i` has the `columns` and `values` from `starts[i]` up to `starts[i + 1]`. A
    /// row's columns may come in any order, and repeats are summed.
    ///
    /// # Errors
    /// Unless `starts` has `rows + 1` entries that rise from 0 to the number of values, and each value is finite and
    /// has a column below `cols`.
    pub fn from_csr(
        (rows, cols): (usize, usize),
        starts: &[usize],
        columns: &[usize],
        values: &[f64],
    ) -> Result<Self, Error> {
        has_len("the list of a sparse matrix's values", values, columns.len())?;
        require!(
            starts.len().checked_sub(1) == Some(rows)
                && starts[0] == 0
                && starts[rows] == values.len()
                && starts.is_sorted(),
            "the row starts of a sparse matrix must be one more than its {rows} rows, and rise from 0 to {}",
            values.len()
        );
        let triplets =
            (0..rows).flat_map(|row| (starts[row]..starts[row + 1]).map(move |at| (row, columns[at], values[at])));
        SparseRows::new(rows, cols, triplets).map(Self::holding)
    }

    pub(super) fn holding(matrix: SparseRows) -> Self {
        let mut squares = vec![0.0; matrix.dims().1];
        (0..matrix.dims().0).flat_map(|row| matrix.row(row)).for_each(|(col, value)| squares[col] += value * value);
        Self { matrix: Arc::new(matrix), squares: squares.into() }
    }

    pub(crate) fn rows(&self) -> &SparseRows {
        &self.matrix
    }

    pub(super) fn squares(&self) -> &[f64] {
        &self.squares
    }
}

impl LinearMap for Sparse {
    fn input_shape(&self) -> Shape {
        Shape::Vector(self.matrix.dims().1)
    }

    fn output_shape(&self) -> Shape {
        Shape::Vector(self.matrix.dims().0)
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, x, out)?;
        self.matrix.product(x, out);
        Ok(())
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, out, y)?;
        self.matrix.transposed_product(y, out);
        Ok(())
    }

    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        (index < self.matrix.dims().0).then(|| entries.extend(self.matrix.row(index))).is_some()
    }

    fn stored(&self) -> Option<Stored<'_>> {
        Some(Stored(Layout::Sparse(self)))
    }
}

argmin_operator!(Sparse);
