//! The reader of symmetric matrices.

use std::collections::HashMap;
use std::path::Path;

use ndarray::{Array2, Axis};

use super::data::{Gaps, Labels, Matrix};
use super::layout::Times;
use super::options::ReadOptions;
use super::sheet::{Shape, Sheet};
use crate::failure::Failure;

/// The relative asymmetry that rounding to six digits can cause.
const ROUNDING: f64 = 1e-5;

impl ReadOptions {
    /// Reads a symmetric matrix or one triangle of it, and returns it exactly symmetric.
    ///
    /// A cell is missing only if its mirror image is too, and so is a diagonal that a triangle lacks. Labels on one
    /// side are used for both.
    pub fn symmetric(&self, path: &Path, gaps: Gaps) -> Result<Matrix, Failure> {
        let (mut matrix, mut sheet) = self.rectangle(path, Shape::Square, Times::Data, Gaps::Allowed)?;
        if let Some(whole) = self.on_all_names(&matrix)?.or_else(|| self.around_diagonal(&matrix)) {
            (matrix, sheet) = (whole, None);
        }
        matrix.triangle = matrix.rows.is_none() && self.diagonal.is_none() && is_triangle(&matrix).is_some();
        let (rows, columns) = matrix.values.dim();
        if rows != columns {
            let hint = match sheet {
                Some(_) if columns <= 3 && rows > columns + 1 => "; if it has a row for each cell, give --long",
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
                    matrix.select(Axis(1), &order);
                    matrix.columns = matrix.rows.clone();
                }
            }
            (Some(_), None) => matrix.columns = matrix.rows.clone(),
            (None, _) => matrix.rows = matrix.columns.clone(),
        }
        matrix.symmetric = true;
        self.exclude_from(&mut matrix)?;
        let sheet = sheet.filter(|_| matrix.removed.is_empty());
        mirror(&mut matrix, sheet.as_deref(), gaps)?;
        matrix.check_codes(gaps);
        Ok(matrix)
    }

    /// A long table, or a triangle whose labels show that it lacks its diagonal, with every name on both sides.
    fn on_all_names(&self, matrix: &Matrix) -> Result<Option<Matrix>, Failure> {
        let (Some(rows), Some(columns)) = (&matrix.rows, &matrix.columns) else { return Ok(None) };
        let sides = if rows.names.contains(&columns.names[0]) { [rows, columns] } else { [columns, rows] };
        let (mut places, mut names) = (HashMap::new(), Vec::new());
        for name in sides.into_iter().flat_map(|side| &side.names) {
            places.entry(name).or_insert_with(|| {
                names.push(name.clone());
                names.len() - 1
            });
        }
        let shorter = rows.names.len().min(columns.names.len());
        let cells = || matrix.values.indexed_iter().filter(|(_, value)| !value.is_nan());
        let off_diagonal = || cells().all(|((i, j), _)| rows.names[i] != columns.names[j]);
        let is_strict_triangle =
            || shorter > 1 && names.len() == shorter + 1 && is_triangle(matrix).is_some() && off_diagonal();
        if !self.long && !is_strict_triangle() {
            return Ok(None);
        }
        matrix.origin.check_size(names.len(), names.len())?;
        let mut values = Array2::from_elem((names.len(), names.len()), f64::NAN);
        cells().for_each(|((i, j), &value)| values[[places[&rows.names[i]], places[&columns.names[j]]]] = value);
        let rows = Labels { heading: rows.heading.clone(), names: names.clone() };
        Ok(Some(Matrix::new(values, Some(rows), Some(Labels::unheaded(names)), matrix.origin.clone())))
    }

    /// A triangle that lacks its diagonal by `--diagonal no`, or by having one name more than it has rows.
    fn around_diagonal(&self, matrix: &Matrix) -> Option<Matrix> {
        let (size, width) = matrix.values.dim();
        let named = width == size + 1
            && matrix.rows.is_none()
            && matrix.columns.is_some()
            && matrix.values.column(size).iter().all(|value| value.is_nan());
        let empty_diagonal = || matrix.values.diag().iter().all(|value| value.is_nan());
        if !(named || (width == size && self.diagonal == Some(false))) || empty_diagonal() {
            return None;
        }
        let (down, right) = is_triangle(matrix)?;
        let cell = |(i, j): (usize, usize)| matrix.values.get((i.checked_sub(down)?, j.checked_sub(right)?)).copied();
        let values = Array2::from_shape_fn((size + 1, size + 1), |place| cell(place).unwrap_or(f64::NAN));
        Some(Matrix::new(values, None, matrix.columns.clone().filter(|_| named), matrix.origin.clone()))
    }
}

/// If one side of the diagonal is empty, the steps down and to the right that move the other side off it.
fn is_triangle(matrix: &Matrix) -> Option<(usize, usize)> {
    let empty = |side: fn(&usize, &usize) -> bool| {
        matrix.values.indexed_iter().all(|((row, column), value)| !side(&row, &column) || value.is_nan())
    };
    if empty(usize::lt) { Some((1, 0)) } else { empty(usize::gt).then_some((0, 1)) }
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
                    let (place, part) =
                        (matrix.place(row, column), if row == column { " on the diagonal" } else { "" });
                    let message = format!("{place} has no value, and this file may not have missing cells{part}");
                    return Err(error(matrix, row, message));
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
