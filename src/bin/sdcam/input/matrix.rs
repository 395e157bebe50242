//! Readers of rectangles: matrices, tables, masks and weights.

use std::path::Path;

use ndarray::{Array2, Axis};

use super::cell::Kind;
use super::labels::{Times, find_column};
use super::options::DateOrder;
use super::sheet::{Shape, Sheet};
use super::source::{self, Content};
use super::{Gaps, Labels, Matrix, Origin, ReadOptions, date, quoted};
use crate::failure::Failure;

impl ReadOptions {
    /// Reads a matrix with at least one cell that is not missing.
    pub fn matrix(&self, path: &Path, gaps: Gaps) -> Result<Matrix, Failure> {
        let (matrix, _) = self.rectangle(path, Shape::Rectangle, Times::Labels, gaps)?;
        if matrix.values.iter().all(|value| value.is_nan()) {
            return Err(matrix.origin.error("every cell is missing"));
        }
        Ok(matrix)
    }

    /// Reads observations in rows and variables in columns, without gaps. A column of years is a variable.
    pub fn table(&self, path: &Path) -> Result<Matrix, Failure> {
        Ok(self.rectangle(path, Shape::Rectangle, Times::Data, Gaps::Refused)?.0)
    }

    /// Reads observations in rows, with gaps, and sorts them oldest first. Rows without dates keep their order.
    pub fn dated(&self, path: &Path) -> Result<Matrix, Failure> {
        let (mut table, sheet) = self.rectangle(path, Shape::Rectangle, Times::Labels, Gaps::Allowed)?;
        let Some(sheet) = sheet else { return Ok(table) };
        match &mut table.rows {
            Some(_) if self.date_order == Some(DateOrder::None) => {}
            Some(dates) => {
                let order = date::chronological(&dates.names, self.date_order)
                    .map_err(|(row, message)| sheet.origin.error_at(sheet.rows[row].line, message))?;
                if !order.is_sorted() {
                    dates.names = order.iter().map(|&row| std::mem::take(&mut dates.names[row])).collect();
                    table.values = reordered(&table.values, Axis(0), &order);
                }
            }
            None if self.row_labels.is_none() => refuse_numbered_dates(&sheet)?,
            None => {}
        }
        Ok(table)
    }

    /// Reads a 0 or 1 for each cell of `like`. A missing cell is 0.
    pub fn mask(&self, path: &Path, like: &Matrix) -> Result<Array2<bool>, Failure> {
        let allowed = |value: f64| value == 0.0 || value == 1.0 || value.is_nan();
        Ok(self.companion(path, like, Gaps::Allowed, allowed, "a mask holds only 0 and 1")?.mapv(|value| value == 1.0))
    }

    /// Reads a nonnegative weight for each cell of `like`.
    pub fn weights(&self, path: &Path, like: &Matrix) -> Result<Array2<f64>, Failure> {
        self.companion(path, like, Gaps::Refused, |value| value >= 0.0, "a weight cannot be negative")
    }

    /// A matrix with the shape, the symmetry and, where both have labels, the order of `like`.
    fn companion(
        &self,
        path: &Path,
        like: &Matrix,
        gaps: Gaps,
        allowed: fn(f64) -> bool,
        rule: &str,
    ) -> Result<Array2<f64>, Failure> {
        let mut matrix = if like.symmetric {
            self.symmetric(path, gaps)?
        } else {
            self.rectangle(path, Shape::Rectangle, Times::Labels, gaps)?.0
        };
        let (other, (rows, columns)) = (&like.origin.0, matrix.values.dim());
        if (rows, columns) != like.values.dim() {
            let (height, width) = like.values.dim();
            return Err(matrix.origin.error(format!("is {rows} x {columns}, but {other} is {height} x {width}")));
        }
        if let Some(((row, column), value)) = matrix.values.indexed_iter().find(|(_, value)| !allowed(**value)) {
            return Err(matrix.origin.error(format!("{} is {value}, but {rule}", matrix.place(row, column))));
        }
        for (axis, own, wanted) in [(Axis(0), &matrix.rows, &like.rows), (Axis(1), &matrix.columns, &like.columns)] {
            if let (Some(own), Some(wanted)) = (own, wanted) {
                let mismatch = |why| matrix.origin.error(format!("does not match {other}: {why}"));
                matrix.values = reordered(&matrix.values, axis, &own.order_of(wanted).map_err(mismatch)?);
            }
        }
        Ok(matrix.values)
    }

    /// The matrix and, for text, the sheet that knows its lines.
    pub(super) fn rectangle(
        &self,
        path: &Path,
        shape: Shape,
        times: Times,
        gaps: Gaps,
    ) -> Result<(Matrix, Option<Sheet>), Failure> {
        let sheet = match source::load(path, self.encoding)? {
            (origin, Content::Text(text)) => Sheet::parse(text, origin, shape, self)?,
            (origin, Content::Array(values)) => {
                refuse_gaps(&values, gaps, &origin)?;
                return Ok((Matrix { values, rows: None, columns: None, origin, symmetric: false }, None));
            }
        };
        let labels = sheet.label_column(self.row_labels, times);
        if shape != Shape::Square && self.row_labels.is_none() {
            sheet.refuse_totals(labels.unwrap_or(0))?;
        }
        let mut columns: Vec<usize> = (0..sheet.width()).filter(|&column| Some(column) != labels).collect();
        // In a regression, a column of words is a variable that must not be lost silently.
        if columns.len() > 1 && (times == Times::Labels || shape == Shape::Square) {
            columns.retain(|&column| !sheet.is_remarks(column));
        }
        let names = || columns.iter().map(|&column| sheet.name(column).to_owned()).collect();
        let matrix = Matrix {
            values: sheet.numbers(&columns, gaps)?,
            rows: labels
                .map(|column| sheet.labels(column))
                .filter(|rows| rows.names.iter().any(|name| !name.is_empty())),
            columns: sheet.header.is_some().then(|| Labels { heading: String::new(), names: names() }),
            origin: sheet.origin.clone(),
            symmetric: false,
        };
        Ok((matrix, Some(sheet)))
    }
}

impl Matrix {
    /// The index of the column with this name in any letter case, or else at this position counted from 1.
    pub fn column(&self, name: &str) -> Result<usize, Failure> {
        let names = self.columns.as_ref().map_or(&[][..], |labels| &labels.names);
        find_column(names, self.values.ncols(), name, &self.origin)
    }

    /// A cell as messages name it.
    pub(super) fn place(&self, row: usize, column: usize) -> String {
        let name = |labels: &Option<Labels>, index: usize| {
            labels.as_ref().map_or_else(|| (index + 1).to_string(), |labels| quoted(&labels.names[index]))
        };
        format!("row {}, column {}", name(&self.rows, row), name(&self.columns, column))
    }
}

/// The rows or the columns in the order given, in standard layout.
pub(super) fn reordered(values: &Array2<f64>, axis: Axis, order: &[usize]) -> Array2<f64> {
    Array2::from_shape_fn(values.dim(), |(row, column)| match axis {
        Axis(0) => values[[order[row], column]],
        _ => values[[row, order[column]]],
    })
}

/// The check of `gaps` for an array, which has no lines.
pub(super) fn refuse_gaps(values: &Array2<f64>, gaps: Gaps, origin: &Origin) -> Result<(), Failure> {
    if gaps == Gaps::Allowed || !values.fold(false, |found, value| found | value.is_nan()) {
        return Ok(());
    }
    let at = values.iter().position(|value| value.is_nan()).unwrap_or(0);
    let (row, column) = (at / values.ncols() + 1, at % values.ncols() + 1);
    Err(origin.error(format!("row {row}, column {column} is NaN, and this file may not have missing cells")))
}

/// Years, serial numbers and dates such as 20240131 would pass for the prices of one more asset.
fn refuse_numbered_dates(sheet: &Sheet) -> Result<(), Failure> {
    let whole = || sheet.kinds[0] == Kind::Number && sheet.column(0).all(|text| text.parse::<u64>().is_ok());
    let first = sheet.file.cell(&sheet.rows[0], 0);
    let telling = sheet.rows.len() > if first.len() >= 4 { 1 } else { 9 };
    if sheet.width() > 1 && telling && whole() && sheet.is_ordered(0) {
        let message = format!("{} may be a date or data; give --row-labels yes or --row-labels no", quoted(first));
        return Err(sheet.origin.error_at(sheet.rows[0].line, message));
    }
    Ok(())
}
