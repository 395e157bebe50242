//! Readers of rectangles: matrices, tables, masks and weights.

use std::collections::HashMap;
use std::path::Path;

use ndarray::{Array2, Axis};

use super::cell::Kind;
use super::data::{Gaps, Labels, Matrix};
use super::layout::Times;
use super::options::{DateOrder, ReadOptions};
use super::sheet::{Shape, Sheet, Source};
use super::{checks, date};
use crate::failure::Failure;
use crate::text::quoted;

/// A matrix and, if its rows are lines of text, the sheet that knows them.
pub(super) type Rectangle = (Matrix, Option<Box<Sheet>>);

impl ReadOptions {
    /// Reads a matrix with at least one cell that is not missing.
    pub fn matrix(&self, path: &Path, gaps: Gaps) -> Result<Matrix, Failure> {
        let (matrix, _) = self.rectangle(path, Shape::Rectangle, Times::Labels, gaps)?;
        if matrix.values.iter().all(|value| value.is_nan()) {
            return Err(matrix.origin.error("every cell is missing"));
        }
        // A design, which has no gaps, may well have a column that counts.
        if gaps != Gaps::Refused {
            matrix.check_variables(None);
        }
        Ok(matrix)
    }

    /// Reads observations in rows and variables in columns, without gaps. A column of years is a variable.
    ///
    /// With `--missing`, rows that have a gap are left out. Without it, a gap is refused.
    pub fn table(&self, path: &Path) -> Result<Matrix, Failure> {
        let (mut table, sheet) = self.rectangle(path, Shape::Rectangle, Times::Data, Gaps::Allowed)?;
        let gap = |row: usize| table.values.row(row).iter().position(|value| value.is_nan());
        let (whole, broken): (Vec<usize>, Vec<usize>) = (0..table.values.nrows()).partition(|&row| gap(row).is_none());
        let Some((row, column)) = broken.first().and_then(|&row| Some((row, gap(row)?))) else { return Ok(table) };
        let place = match sheet {
            Some(sheet) => format!("line {}, {}", sheet.rows[row].line, table.column_name(column)),
            None => table.place(row, column),
        };
        if whole.is_empty() || self.missing.is_empty() {
            let rows = if whole.is_empty() { "" } else { "--missing NA to leave out the rows with a gap, or " };
            let hint = format!("give {rows}{} to leave out the column", table.exclusion(column));
            return Err(table.origin.error(format!("the value in {place} is missing; {hint}")));
        }
        let (count, all) = (broken.len(), table.values.nrows());
        table.origin.warn(format!("left out {count} of {all} rows for their missing values, the first in {place}"));
        table.select(Axis(0), &whole);
        Ok(table)
    }

    /// Reads observations in rows, with gaps, and sorts them oldest first. Rows without dates keep their order.
    pub fn dated(&self, path: &Path) -> Result<Matrix, Failure> {
        let (mut table, mut sheet) = self.rectangle(path, Shape::Rectangle, Times::Labels, Gaps::Allowed)?;
        let are_dates = |labels: &Option<Labels>| {
            labels.as_ref().is_some_and(|labels| labels.names.iter().all(|name| date::is_date(name)))
        };
        if are_dates(&table.columns) && !are_dates(&table.rows) && self.date_order != Some(DateOrder::None) {
            let values = table.values.t().as_standard_layout().into_owned();
            (table, sheet) = (Matrix::new(values, table.columns, table.rows, table.origin), None);
        }
        if sheet.is_none() {
            self.exclude_from(&mut table)?;
        }
        match (&table.rows, &sheet) {
            (Some(_), _) if self.date_order == Some(DateOrder::None) => {}
            (Some(dates), _) => {
                let order =
                    date::chronological(&dates.names, self.date_order).map_err(|(row, message)| match &sheet {
                        Some(sheet) => table.origin.error_at(sheet.rows[row].line, message),
                        None => table.origin.error(message),
                    })?;
                if !order.is_sorted() {
                    table.select(Axis(0), &order);
                }
            }
            (None, Some(sheet)) if self.row_labels.is_none() && !sheet.hidden[0] => refuse_numbered_dates(sheet)?,
            (None, _) => {}
        }
        table.check_variables(None);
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
        // Codes and exclusions are about the data. A companion follows what is left of those.
        let options = Self { missing: Vec::new(), exclude: Vec::new(), field: None, ..self.clone() };
        let mut matrix = if like.symmetric {
            options.symmetric(path, gaps)?
        } else {
            options.rectangle(path, Shape::Rectangle, Times::Labels, gaps)?.0
        };
        if let Some(((row, column), value)) = matrix.values.indexed_iter().find(|(_, value)| !allowed(**value)) {
            return Err(matrix.origin.error(format!("{} is {value}, but {rule}", matrix.place(row, column))));
        }
        if self.long && matrix.rows.is_some() && like.rows.is_some() {
            return aligned(&matrix, like, gaps);
        }
        let (other, (rows, columns)) = (&like.origin.name, matrix.values.dim());
        let width = like.values.ncols() + like.removed.len();
        let height = if like.symmetric { width } else { like.values.nrows() };
        if (rows, columns) != (height, width) && (rows, columns) != like.values.dim() {
            return Err(matrix.origin.error(format!("is {rows} x {columns}, but {other} is {height} x {width}")));
        }
        for (axis, own, wanted) in
            [(Axis(0), matrix.rows.clone(), &like.rows), (Axis(1), matrix.columns.clone(), &like.columns)]
        {
            if let (Some(own), Some(wanted)) = (own, wanted) {
                let mismatch = |why| matrix.origin.error(format!("does not match {other}: {why}"));
                matrix.select(axis, &own.order_of(wanted).map_err(mismatch)?);
            } else if matrix.values.len_of(axis) > like.values.len_of(axis) {
                matrix.select(axis, &like.places());
            }
        }
        Ok(matrix.values)
    }

    pub(super) fn rectangle(&self, path: &Path, shape: Shape, times: Times, gaps: Gaps) -> Result<Rectangle, Failure> {
        let mut matrix = match self.open(path, shape)? {
            Source::Sheet(sheet) if !self.long => return Ok((self.wide(&sheet, shape, times, gaps)?, Some(sheet))),
            Source::Array(origin, values) => Matrix::new(values, None, None, origin),
            Source::Listed(origin, listed) => {
                let unlisted = if gaps == Gaps::Expected || self.long { f64::NAN } else { 0.0 };
                Matrix::new(listed.into_array(unlisted, &origin)?, None, None, origin)
            }
            source => self.cells_of(source)?.into_matrix()?,
        };
        if shape != Shape::Square {
            self.exclude_from(&mut matrix)?;
            matrix.check_codes(gaps);
        }
        if gaps == Gaps::Refused {
            matrix.refuse_gaps()?;
        }
        Ok((matrix, None))
    }

    /// Applies `--exclude` to a matrix whose columns were not those of a sheet.
    pub(super) fn exclude_from(&self, matrix: &mut Matrix) -> Result<(), Failure> {
        if self.exclude.is_empty() {
            return Ok(());
        }
        let (named, places) = self.exclusions(matrix.columns.as_ref().map_or(&[], |labels| &labels.names));
        // The positions in a long table are those of its own columns.
        let count =
            if self.long && matrix.columns.is_some() { 0 } else { matrix.values.ncols() + matrix.removed.len() };
        let (excluded, places) = (self.excluded_places(places, count), matrix.places());
        matrix.remove(|column| named.contains(&column) || excluded.contains(&places[column]))
    }

    /// A sheet with a row for each row of the matrix.
    fn wide(&self, sheet: &Sheet, shape: Shape, times: Times, gaps: Gaps) -> Result<Matrix, Failure> {
        // Two factors of a regression, or a design, may cross like the names of a long table.
        if shape == Shape::Square || (times == Times::Labels && gaps != Gaps::Refused) {
            checks::long_layout(sheet, false);
        }
        let layout = sheet.layout(self, times);
        let mut columns = layout.columns.clone();
        // In a regression, a column of words is a variable that must not be lost silently.
        if columns.len() > 1 && (times == Times::Labels || shape == Shape::Square) {
            columns.retain(|&column| {
                let remarks = !sheet.hidden[column] && sheet.is_remarks(column);
                if remarks {
                    sheet.origin.leave_out(format!("the words in {}", sheet.column_name(column)));
                }
                !remarks
            });
        }
        let removed = sheet.exclude(&mut columns, self);
        let names = || Labels::unheaded(columns.iter().map(|&column| sheet.name(column).to_owned()).collect());
        let rows = sheet.row_labels(&layout).filter(|rows| rows.names.iter().any(|name| !name.is_empty()));
        let (values, names) = (sheet.numbers(&columns, gaps)?, sheet.header.is_some().then(names));
        let matrix = Matrix { removed, ..Matrix::new(values, rows, names, sheet.origin.clone()) };
        if shape != Shape::Square {
            matrix.check_codes(gaps);
            if sheet.header.is_none() && self.header.is_none() {
                checks::numbers_as_header(&matrix);
            }
        }
        Ok(matrix)
    }
}

/// The cells of a long table at their places in `like`. Any that it does not list are missing.
fn aligned(listed: &Matrix, like: &Matrix, gaps: Gaps) -> Result<Array2<f64>, Failure> {
    let places = |own: &Option<Labels>, wanted: &Option<Labels>| -> Result<Vec<Option<usize>>, Failure> {
        let names = |labels: &Option<Labels>| labels.iter().flat_map(|labels| labels.names.clone()).collect::<Vec<_>>();
        let mut own: HashMap<String, usize> = names(own).into_iter().zip(0..).collect();
        let places = names(wanted).iter().map(|name| own.remove(name)).collect();
        match own.keys().min().filter(|_| like.removed.is_empty()) {
            Some(name) => Err(listed.origin.error(format!("{} is not in {}", quoted(name), like.origin.name))),
            None => Ok(places),
        }
    };
    let (rows, columns) = (places(&listed.rows, &like.rows)?, places(&listed.columns, &like.columns)?);
    let value = |(i, j): (usize, usize)| rows[i].zip(columns[j]).map_or(f64::NAN, |place| listed.values[place]);
    let values = Array2::from_shape_fn(like.values.dim(), value);
    let matrix = Matrix::new(values, like.rows.clone(), like.columns.clone(), listed.origin.clone());
    if gaps == Gaps::Refused {
        matrix.refuse_gaps()?;
    }
    Ok(matrix.values)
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
