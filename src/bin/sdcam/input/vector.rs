//! Readers of single columns.

use std::path::Path;

use ndarray::{Array1, Array2};

use super::cell::Kind;
use super::checks;
use super::data::{Gaps, Labels, Matrix, Vector};
use super::layout::Times;
use super::options::ReadOptions;
use super::sheet::{Shape, Sheet, Source};
use crate::failure::Failure;
use crate::text::{listing, quoted};

impl ReadOptions {
    /// Reads a signal, which may have missing samples but has at least one that is not.
    ///
    /// `column` is the `--column` option: a name in any letter case, or a position counted from 1. It is needed only if
    /// the file has several rows and, besides its labels, several columns of numbers.
    pub fn signal(&self, path: &Path, column: Option<&str>) -> Result<Vector, Failure> {
        Ok(self.signals(path, column.as_slice(), None)?.0.swap_remove(0))
    }

    /// Reads one signal for each of `columns`, or the only one if there are none, and the text of the column `by`.
    ///
    /// The first signal holds the labels of all.
    pub fn signals(
        &self,
        path: &Path,
        columns: &[&str],
        by: Option<&str>,
    ) -> Result<(Vec<Vector>, Option<Labels>), Failure> {
        let (signals, groups) = self.columns(path, columns, by, Shape::Signal)?;
        for signal in &signals {
            if signal.values.iter().all(|value| value.is_nan()) {
                let of = signal.name.as_ref().map_or_else(String::new, |name| format!(" of {}", quoted(name)));
                return Err(signal.origin.error(format!("every sample{of} is missing")));
            }
            signal.check_codes(Gaps::Allowed);
        }
        Ok((signals, groups))
    }

    /// Reads one row or one column of numbers without gaps, with their labels if they have any.
    ///
    /// `column` is the `--mean-column` option. The options that choose columns or a layout are for the other files.
    pub fn vector(&self, path: &Path, column: Option<&str>) -> Result<Vector, Failure> {
        let options = Self { long: false, exclude: Vec::new(), field: None, ..self.clone() };
        let vector = options.columns(path, column.as_slice(), None, Shape::Vector)?.0.swap_remove(0);
        vector.check_codes(Gaps::Refused);
        Ok(vector)
    }

    fn columns(
        &self,
        path: &Path,
        wanted: &[&str],
        by: Option<&str>,
        shape: Shape,
    ) -> Result<(Vec<Vector>, Option<Labels>), Failure> {
        let mut matrix = match self.open(path, if self.long { Shape::Rectangle } else { shape })? {
            Source::Sheet(sheet) if !self.long => return self.sheet_columns(*sheet, wanted, by, shape),
            Source::Array(origin, values) => Matrix::new(values, None, None, origin),
            Source::Listed(origin, listed) => Matrix::new(listed.into_array(0.0, &origin)?, None, None, origin),
            source => self.cells_of(source)?.into_matrix()?,
        };
        if matrix.values.ncols() > 1 {
            self.exclude_from(&mut matrix)?;
        }
        if shape == Shape::Vector {
            matrix.refuse_gaps()?;
        }
        let groups = by.map(|by| matrix.column(by)).transpose()?;
        let groups = groups.map(|by| Labels::unheaded(matrix.values.column(by).iter().map(f64::to_string).collect()));
        let mut columns = wanted.iter().map(|name| matrix.column(name)).collect::<Result<Vec<_>, _>>()?;
        match matrix.values.dim() {
            _ if !columns.is_empty() => {}
            (1, _) | (_, 1) if matrix.columns.is_none() => {
                let vector = Vector { values: flatten(matrix.values), name: None, labels: None, origin: matrix.origin };
                return Ok((vec![vector], groups));
            }
            (_, 1) => columns.push(0),
            (rows, count) => {
                let names = matrix.columns.map(|labels| listing(labels.names.iter().map(|name| quoted(name))));
                let names = names.map_or_else(String::new, |names| format!(" with the columns {names}"));
                return Err(matrix.origin.error(format!("holds a {rows} x {count} matrix{names}; {}", choice(shape))));
            }
        }
        let vectors = columns.into_iter().map(|column| Vector {
            values: matrix.values.column(column).iter().copied().collect(),
            name: Some(matrix.label(column).to_owned()).filter(|name| !name.is_empty()),
            labels: matrix.rows.take(),
            origin: matrix.origin.clone(),
        });
        Ok((vectors.collect(), groups))
    }

    fn sheet_columns(
        &self,
        mut sheet: Sheet,
        wanted: &[&str],
        by: Option<&str>,
        shape: Shape,
    ) -> Result<(Vec<Vector>, Option<Labels>), Failure> {
        let gaps = if shape == Shape::Signal { Gaps::Allowed } else { Gaps::Refused };
        let by = by.map(|by| sheet.find(by)).transpose()?;
        by.into_iter().for_each(|by| sheet.hidden[by] = true);
        checks::long_layout(&sheet, true);
        let mut layout = sheet.layout(self, Times::Labels);
        let mut columns = wanted.iter().map(|name| sheet.find(name)).collect::<Result<Vec<_>, _>>()?;
        let mut candidates = layout.columns.clone();
        if candidates.len() > 1 {
            sheet.exclude(&mut candidates, self);
        }
        if columns.is_empty() {
            if sheet.rows.len() == 1 && candidates.len() > 1 && by.is_none() {
                return Ok((vec![only_row(&sheet, layout.labels, &candidates, gaps)?], None));
            }
            if self.row_labels.is_none()
                && candidates == [0, 1]
                && layout.labels.is_none()
                && sheet.kinds[1] == Kind::Number
                && sheet.counts(0)
            {
                layout.labels = Some(candidates.remove(0));
            }
            columns.push(only_column(&sheet, candidates, shape)?);
        }
        layout.labels = layout.labels.filter(|labels| !columns.contains(labels) && Some(*labels) != by);
        let mut labels = sheet.row_labels(&layout);
        let vectors = columns.into_iter().map(|column| {
            Ok(Vector {
                values: flatten(sheet.numbers(&[column], gaps)?),
                name: Some(sheet.name(column).to_owned()).filter(|name| !name.is_empty()),
                labels: labels.take(),
                origin: sheet.origin.clone(),
            })
        });
        let vectors: Vec<Vector> = vectors.collect::<Result<_, Failure>>()?;
        if sheet.header.is_none() && self.header.is_none() {
            checks::lone_zero(&sheet, &vectors[0]);
        }
        Ok((vectors, by.map(|by| sheet.labels(by))))
    }
}

/// The cells of an array in standard layout, without a copy.
fn flatten(array: Array2<f64>) -> Array1<f64> {
    Array1::from_vec(array.into_raw_vec_and_offset().0)
}

fn choice(shape: Shape) -> &'static str {
    if shape == Shape::Signal { "choose one with --column" } else { "choose one with --mean-column" }
}

/// A single row, labelled by the header.
fn only_row(sheet: &Sheet, labels: Option<usize>, columns: &[usize], gaps: Gaps) -> Result<Vector, Failure> {
    let names = || Labels::unheaded(columns.iter().map(|&column| sheet.name(column).to_owned()).collect());
    Ok(Vector {
        values: flatten(sheet.numbers(columns, gaps)?),
        name: labels.and_then(|column| sheet.labels(column).names.pop()),
        labels: sheet.header.is_some().then(names),
        origin: sheet.origin.clone(),
    })
}

/// The one column of numbers among the candidates.
fn only_column(sheet: &Sheet, mut candidates: Vec<usize>, shape: Shape) -> Result<usize, Failure> {
    let last = *candidates.last().ok_or_else(|| sheet.origin.error("no column of numbers is left"))?;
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
            Err(sheet.origin.error(format!("has several columns of numbers ({names}); {}", choice(shape))))
        }
    }
}
