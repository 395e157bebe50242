//! The reader of symmetric matrices.

use std::path::Path;

use ndarray::Axis;

use super::labels::Times;
use super::matrix::reordered;
use super::sheet::{Shape, Sheet};
use super::{Gaps, Matrix, ReadOptions};
use crate::failure::Failure;

/// The relative asymmetry that rounding to six digits can cause.
const ROUNDING: f64 = 1e-5;

impl ReadOptions {
    /// Reads a symmetric matrix or one triangle of it, and returns it exactly symmetric.
    ///
    /// A cell is missing only if its mirror image is too. Labels on one side are used for both.
    pub fn symmetric(&self, path: &Path, gaps: Gaps) -> Result<Matrix, Failure> {
        let (mut matrix, sheet) = self.rectangle(path, Shape::Square, Times::Data, Gaps::Allowed)?;
        let (rows, columns) = matrix.values.dim();
        if rows != columns {
            let hint = match sheet {
                Some(_) if rows == columns + 1 => "; if the first row holds names, give --header yes",
                Some(_) if rows + 1 == columns => "; if the first column holds labels, give --row-labels yes",
                _ => "",
            };
            return Err(matrix.origin.error(format!("is {rows} x {columns}, but a symmetric matrix is square{hint}")));
        }
        match (&matrix.rows, &matrix.columns) {
            // Columns with other names, such as abbreviations, are in the order of the rows.
            (Some(rows), Some(columns)) => {
                if let Some(order) = columns.order_of(rows).ok().filter(|order| !order.is_sorted()) {
                    matrix.values = reordered(&matrix.values, Axis(1), &order);
                    matrix.columns = matrix.rows.clone();
                }
            }
            (Some(_), None) => matrix.columns = matrix.rows.clone(),
            (None, _) => matrix.rows = matrix.columns.clone(),
        }
        mirror(&mut matrix, sheet.as_ref(), gaps)?;
        matrix.symmetric = true;
        Ok(matrix)
    }
}

/// Gives each cell and its mirror image one value.
fn mirror(matrix: &mut Matrix, sheet: Option<&Sheet>, gaps: Gaps) -> Result<(), Failure> {
    let error = |matrix: &Matrix, row: usize, message: String| match sheet {
        Some(sheet) => matrix.origin.error_at(sheet.rows[row].line, message),
        None => matrix.origin.error(message),
    };
    // Cancellation leaves errors in a covariance that are small beside its variances, not beside the cell itself.
    let scales = matrix.values.diag().mapv(|value| value.abs().sqrt());
    for row in 0..scales.len() {
        for column in 0..=row {
            let (lower, upper) = (matrix.values[[row, column]], matrix.values[[column, row]]);
            if lower == upper {
                continue;
            }
            let scale = lower.abs().max(upper.abs()).max(scales[row] * scales[column]);
            let value = match (lower.is_nan(), upper.is_nan()) {
                (true, true) if gaps == Gaps::Refused => {
                    let place = matrix.place(row, column);
                    return Err(error(
                        matrix,
                        row,
                        format!("{place} has no value, and this file may not have missing cells"),
                    ));
                }
                (true, _) => upper,
                (_, true) => lower,
                _ if (lower - upper).abs() <= ROUNDING * scale => lower.midpoint(upper),
                _ => {
                    let (here, there) = (matrix.place(row, column), matrix.place(column, row));
                    let message = format!("the matrix is not symmetric: {here} is {lower:?}, but {there} is {upper:?}");
                    return Err(error(matrix, row, message));
                }
            };
            matrix.values[[row, column]] = value;
            matrix.values[[column, row]] = value;
        }
    }
    Ok(())
}
