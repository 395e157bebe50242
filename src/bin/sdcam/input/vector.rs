//! Readers of one column.

use std::path::Path;

use ndarray::{Array1, Array2, Axis};

use super::cell::Kind;
use super::labels::{Times, find_column, listing};
use super::matrix::refuse_gaps;
use super::sheet::{Shape, Sheet};
use super::source::{self, Content};
use super::{Gaps, Labels, Matrix, Origin, ReadOptions, Vector, heading, quoted};
use crate::failure::Failure;

impl ReadOptions {
    /// Reads a signal, which may have missing samples but has at least one that is not.
    ///
    /// `column` is the `--column` option: a name in any letter case, or a position counted from 1. It is needed only if
    /// the file has several rows and, besides its labels, several columns of numbers.
    pub fn signal(&self, path: &Path, column: Option<&str>) -> Result<Vector, Failure> {
        let signal = self.one_column(path, column, Shape::Signal)?;
        if signal.values.iter().all(|value| value.is_nan()) {
            return Err(signal.origin.error("every sample is missing"));
        }
        Ok(signal)
    }

    /// Reads one row or one column of numbers without gaps, with their labels if they have any.
    pub fn vector(&self, path: &Path) -> Result<Vector, Failure> {
        self.one_column(path, None, Shape::Vector)
    }

    fn one_column(&self, path: &Path, wanted: Option<&str>, shape: Shape) -> Result<Vector, Failure> {
        let gaps = if shape == Shape::Signal { Gaps::Allowed } else { Gaps::Refused };
        let sheet = match source::load(path, self.encoding)? {
            (origin, Content::Text(text)) => Sheet::parse(text, origin, shape, self)?,
            (origin, Content::Array(array)) => {
                refuse_gaps(&array, gaps, &origin)?;
                return Ok(Vector {
                    values: array_column(array, wanted, shape, &origin)?,
                    name: None,
                    labels: None,
                    origin,
                });
            }
        };
        let mut labels = sheet.label_column(self.row_labels, Times::Labels);
        if shape == Shape::Signal && self.row_labels.is_none() {
            sheet.refuse_totals(labels.unwrap_or(0))?;
        }
        let column = match wanted {
            Some(wanted) => find_column(sheet.header.as_deref().unwrap_or(&[]), sheet.width(), wanted, &sheet.origin)?,
            None if sheet.rows.len() == 1 && sheet.width() > 1 + usize::from(labels.is_some()) => {
                return only_row(sheet, labels, gaps);
            }
            None => {
                let counts = || heading::count_from(&sheet.column(0).collect::<Vec<_>>()).is_some();
                if self.row_labels.is_none() && sheet.width() == 2 && sheet.rows.len() > 3 {
                    labels = labels.or_else(|| (sheet.kinds[1] == Kind::Number && counts()).then_some(0));
                }
                only_column(&sheet, labels, shape)?
            }
        };
        Ok(Vector {
            values: flatten(sheet.numbers(&[column], gaps)?),
            name: Some(sheet.name(column).to_owned()).filter(|name| !name.is_empty()),
            labels: labels.filter(|&labels| labels != column).map(|labels| sheet.labels(labels)),
            origin: sheet.origin,
        })
    }
}

impl Vector {
    /// One value per column of `matrix`, in its order: by name if both files have labels, else by position.
    ///
    /// Values under names that the matrix lacks are left out.
    pub fn matched_to(&self, matrix: &Matrix) -> Result<Array1<f64>, Failure> {
        let other = &matrix.origin.0;
        if let (Some(own), Some(wanted)) = (&self.labels, &matrix.columns) {
            let order =
                own.order_of(wanted).map_err(|why| self.origin.error(format!("does not match {other}: {why}")))?;
            return Ok(self.values.select(Axis(0), &order));
        }
        let (count, needed) = (self.values.len(), matrix.values.ncols());
        if count != needed {
            return Err(self.origin.error(format!("has {count} values, but {other} has {needed} columns")));
        }
        Ok(self.values.clone())
    }
}

/// The cells of an array in standard layout, without a copy.
fn flatten(array: Array2<f64>) -> Array1<f64> {
    Array1::from_vec(array.into_raw_vec_and_offset().0)
}

fn array_column(
    array: Array2<f64>,
    wanted: Option<&str>,
    shape: Shape,
    origin: &Origin,
) -> Result<Array1<f64>, Failure> {
    match (wanted, array.dim()) {
        (Some(wanted), (_, columns)) => Ok(array.column(find_column(&[], columns, wanted, origin)?).to_owned()),
        (None, (1, _) | (_, 1)) => Ok(flatten(array)),
        (None, (rows, columns)) => {
            Err(origin.error(format!("holds a {rows} x {columns} matrix; {}", how_to_choose(shape))))
        }
    }
}

fn how_to_choose(shape: Shape) -> &'static str {
    match shape {
        Shape::Signal => "choose a column with --column",
        _ => "one is needed, beside the labels that --row-labels yes declares",
    }
}

/// A single row, labelled by the header.
fn only_row(sheet: Sheet, labels: Option<usize>, gaps: Gaps) -> Result<Vector, Failure> {
    let columns: Vec<usize> = (0..sheet.width()).filter(|&column| Some(column) != labels).collect();
    let names = || columns.iter().map(|&column| sheet.name(column).to_owned()).collect();
    Ok(Vector {
        values: flatten(sheet.numbers(&columns, gaps)?),
        name: labels.and_then(|column| sheet.labels(column).names.pop()),
        labels: sheet.header.is_some().then(|| Labels { heading: String::new(), names: names() }),
        origin: sheet.origin,
    })
}

/// The one column of numbers besides the labels.
fn only_column(sheet: &Sheet, labels: Option<usize>, shape: Shape) -> Result<usize, Failure> {
    let mut candidates: Vec<usize> = (0..sheet.width()).filter(|&column| Some(column) != labels).collect();
    let last = candidates[candidates.len() - 1];
    if candidates.len() > 1 {
        // A sample of the rows could overlook a column that is mostly missing.
        let kinds = sheet.file.kinds(&sheet.rows, sheet.width(), usize::MAX);
        candidates.retain(|&column| kinds[column] == Kind::Number);
    }
    match candidates[..] {
        // Reading a column of text reports its first cell.
        [] => Ok(last),
        [only] => Ok(only),
        _ => {
            let names = listing(candidates.iter().map(|&column| match sheet.name(column) {
                "" => (column + 1).to_string(),
                name => quoted(name),
            }));
            Err(sheet.origin.error(format!("has several columns of numbers ({names}); {}", how_to_choose(shape))))
        }
    }
}
