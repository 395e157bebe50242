//! What the readers return.

use std::collections::HashMap;

use ndarray::{Array1, Array2, Axis};

use super::names::find_column;
use super::origin::Origin;
use crate::failure::Failure;
use crate::text::{argument, quoted};

/// Whether a file may have missing cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gaps {
    /// A missing cell is read as NaN.
    Allowed,
    /// As `Allowed`, and a cell that a Matrix Market file does not list is missing, where otherwise it is 0.
    Expected,
    /// A missing cell is an error that names its line and column.
    Refused,
}

/// The labels of the rows, or of the columns.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Labels {
    /// What the labels are, such as `date`; empty if the file does not say.
    pub heading: String,
    /// The labels, in order.
    pub names: Vec<String>,
}

/// A sequence of numbers, as read from a file.
#[derive(Clone, Debug)]
pub struct Vector {
    /// The numbers.
    pub values: Array1<f64>,
    /// The heading of their column.
    pub name: Option<String>,
    /// One label per number.
    pub labels: Option<Labels>,
    pub(super) origin: Origin,
}

/// A rectangle of numbers, as read from a file.
#[derive(Clone, Debug)]
pub struct Matrix {
    /// The numbers.
    pub values: Array2<f64>,
    /// One label per row. A symmetric matrix has both kinds of label or neither.
    pub rows: Option<Labels>,
    /// One label per column.
    pub columns: Option<Labels>,
    pub(super) origin: Origin,
    pub(super) symmetric: bool,
    /// Whether the file gave one triangle, and no labels that would show whether it has the diagonal.
    pub(super) triangle: bool,
    /// The columns of numbers that were left out, by their rising places in the file.
    pub(super) removed: Vec<usize>,
}

/// The seen cells of a matrix that is never made dense.
#[derive(Clone, Debug)]
pub struct Cells {
    /// The names of the rows, sorted.
    pub rows: Labels,
    /// The names of the columns, sorted.
    pub columns: Labels,
    /// The heading of the values; empty if the file does not say.
    pub name: String,
    /// Row, column and finite value, in the file's order. There is at least one, and no place occurs twice.
    pub seen: Vec<(u32, u32, f64)>,
    pub(super) origin: Origin,
}

/// Pairs of a row's name and a column's name, in the file's order.
#[derive(Clone, Debug)]
pub struct Pairs {
    /// The row of each pair, as written.
    pub rows: Labels,
    /// The column of each pair, as written.
    pub columns: Labels,
    /// Where each pair is in the matrix. A name that the matrix lacks has no place.
    pub places: Vec<(Option<usize>, Option<usize>)>,
}

impl Labels {
    pub(super) fn unheaded(names: Vec<String>) -> Self {
        Self { heading: String::new(), names }
    }

    /// 1, 2, 3 and so on: the names of rows or columns that have none.
    pub fn numbered(count: usize) -> Self {
        Self::unheaded((1..=count).map(|position| position.to_string()).collect())
    }

    pub(super) fn select(&self, places: &[usize]) -> Self {
        Self { heading: self.heading.clone(), names: places.iter().map(|&place| self.names[place].clone()).collect() }
    }

    /// The place among these labels of each of `wanted`, in any letter case; or what keeps them from matching.
    pub(super) fn order_of(&self, wanted: &Self) -> Result<Vec<usize>, String> {
        let same = |(one, other): (&String, &String)| one.to_lowercase() == other.to_lowercase();
        if self.names.len() == wanted.names.len() && self.names.iter().zip(&wanted.names).all(same) {
            return Ok((0..self.names.len()).collect());
        }
        let mut places = HashMap::new();
        for (place, name) in self.names.iter().enumerate() {
            if places.insert(name.to_lowercase(), place).is_some() {
                return Err(format!("the label {} occurs twice", quoted(name)));
            }
        }
        let take = |name: &String| {
            places.remove(&name.to_lowercase()).ok_or_else(|| format!("nothing is labelled {}", quoted(name)))
        };
        wanted.names.iter().map(take).collect()
    }
}

impl Matrix {
    pub(super) fn new(values: Array2<f64>, rows: Option<Labels>, columns: Option<Labels>, origin: Origin) -> Self {
        Self { values, rows, columns, origin, symmetric: false, triangle: false, removed: Vec::new() }
    }

    /// The index of the column with this name in any letter case, or else at this position in the file, from 1.
    pub fn column(&self, name: &str) -> Result<usize, Failure> {
        let names = self.columns.as_ref().map_or(&[][..], |labels| &labels.names);
        find_column(names, &self.places(), name, &self.origin)
    }

    /// Puts the file's name before an error of the model about this matrix.
    pub fn blame(&self) -> impl Fn(Failure) -> Failure + use<> {
        let origin = self.origin.clone();
        move |failure| origin.error(failure)
    }

    /// The labels of the columns. Without any, their positions in the file stand in once a column has been left out.
    pub fn variables(&self) -> Option<Labels> {
        let positions = || Labels::unheaded(self.places().iter().map(|place| (place + 1).to_string()).collect());
        self.columns.clone().or_else(|| (!self.removed.is_empty()).then(positions))
    }

    /// The place of each column among the file's columns of numbers.
    pub(super) fn places(&self) -> Vec<usize> {
        (0..).filter(|place| self.removed.binary_search(place).is_err()).take(self.values.ncols()).collect()
    }

    fn position(&self, column: usize) -> usize {
        1 + self.removed.iter().fold(column, |place, &removed| place + usize::from(removed <= place))
    }

    /// The label of a column, which is empty if it has none.
    pub(super) fn label(&self, column: usize) -> &str {
        self.columns.as_ref().map_or("", |labels| &labels.names[column])
    }

    /// A column as messages name it.
    pub fn column_name(&self, column: usize) -> String {
        match self.label(column) {
            "" => format!("column {}", self.position(column)),
            label => format!("column {}", quoted(label)),
        }
    }

    /// A row as messages name it.
    pub(super) fn row_name(&self, row: usize) -> String {
        match &self.rows {
            Some(labels) => format!("row {}", quoted(&labels.names[row])),
            None => format!("row {}", if self.symmetric { self.position(row) } else { row + 1 }),
        }
    }

    /// A cell as messages name it.
    pub(super) fn place(&self, row: usize, column: usize) -> String {
        format!("{}, {}", self.row_name(row), self.column_name(column))
    }

    /// The option that leaves out this column and no other.
    pub(super) fn exclusion(&self, column: usize) -> String {
        let label = self.label(column);
        let shared = (0..self.values.ncols()).any(|other| other != column && self.label(other) == label);
        let name = if label.is_empty() || shared { self.position(column).to_string() } else { argument(label) };
        format!("--exclude {name}")
    }

    /// Leaves out some columns, and the same rows of a symmetric matrix.
    pub(super) fn remove(&mut self, unwanted: impl Fn(usize) -> bool) -> Result<(), Failure> {
        let (gone, kept): (Vec<usize>, Vec<usize>) = (0..self.values.ncols()).partition(|&column| unwanted(column));
        if gone.is_empty() {
            return Ok(());
        }
        if kept.is_empty() {
            return Err(self.origin.error("no column of numbers is left"));
        }
        let places = self.places();
        self.removed.extend(gone.iter().map(|&column| places[column]));
        self.removed.sort_unstable();
        self.select(Axis(1), &kept);
        if self.symmetric {
            self.select(Axis(0), &kept);
        }
        Ok(())
    }

    /// Keeps these rows or columns, in this order.
    pub(super) fn select(&mut self, axis: Axis, order: &[usize]) {
        let (values, (height, width)) = (&self.values, self.values.dim());
        let (values, labels) = match axis {
            Axis(0) => (Array2::from_shape_fn((order.len(), width), |(i, j)| values[[order[i], j]]), &mut self.rows),
            _ => (Array2::from_shape_fn((height, order.len()), |(i, j)| values[[i, order[j]]]), &mut self.columns),
        };
        *labels = labels.as_ref().map(|labels| labels.select(order));
        self.values = values;
    }

    pub(super) fn refuse_gaps(&self) -> Result<(), Failure> {
        // The scan without an early exit vectorises; the search runs only on failure.
        if !self.values.fold(false, |found, value| found | value.is_nan()) {
            return Ok(());
        }
        let at = self.values.iter().position(|value| value.is_nan()).unwrap_or(0);
        let place = self.place(at / self.values.ncols(), at % self.values.ncols());
        Err(self.origin.error(format!("{place} has no value, and this file may not have missing cells")))
    }
}

impl Vector {
    /// One value per column of `matrix`, in its order: by name if both files have labels, else by position.
    ///
    /// Values for columns that the matrix lacks are left out.
    pub fn matched_to(&self, matrix: &Matrix) -> Result<Self, Failure> {
        let other = &matrix.origin.name;
        let (count, needed) = (self.values.len(), matrix.values.ncols() + matrix.removed.len());
        let order = match (&self.labels, &matrix.columns) {
            (Some(own), Some(wanted)) => {
                own.order_of(wanted).map_err(|why| self.origin.error(format!("does not match {other}: {why}")))?
            }
            _ if count == needed => matrix.places(),
            _ => return Err(self.origin.error(format!("has {count} values, but {other} has {needed} columns"))),
        };
        let labels = self.labels.as_ref().map(|labels| labels.select(&order));
        Ok(Self { values: self.values.select(Axis(0), &order), labels, ..self.clone() })
    }
}

impl Cells {
    /// The whole matrix, with NaN where nothing was seen.
    pub fn into_matrix(self) -> Result<Matrix, Failure> {
        let shape = (self.rows.names.len(), self.columns.names.len());
        self.origin.check_size(shape.0, shape.1)?;
        let mut values = Array2::from_elem(shape, f64::NAN);
        self.seen.iter().for_each(|&(row, column, value)| values[[row as usize, column as usize]] = value);
        Ok(Matrix::new(values, Some(self.rows), Some(self.columns), self.origin))
    }
}
