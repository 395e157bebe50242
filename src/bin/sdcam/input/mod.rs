//! Readers for files as people save them: delimited text or `.npy`, from a path or from standard input (`-`).
//!
//! Every reader is a method of [`ReadOptions`], the options that settle what a file leaves ambiguous:
//!
//! | method | reads |
//! | --- | --- |
//! | [`ReadOptions::signal`] | one column, by name or because there is no other |
//! | [`ReadOptions::vector`] | one number per label, without gaps; see [`Vector::matched_to`] |
//! | [`ReadOptions::matrix`] | a rectangle of numbers |
//! | [`ReadOptions::symmetric`] | a symmetric matrix, or one triangle of it |
//! | [`ReadOptions::mask`], [`ReadOptions::weights`] | one flag or weight for each cell of another matrix |
//! | [`ReadOptions::table`] | observations in rows, without gaps; see [`Matrix::column`] |
//! | [`ReadOptions::dated`] | observations in rows, oldest first, with gaps |
//!
//! Arrays are in standard layout and never empty. A missing cell is NaN, and every other cell is finite.
//!
//! Text passes through `source` (bytes), `dialect` (delimiter and decimal mark), `records` (rows and cells), `heading`
//! (where the data start) and `sheet` (numbers by row and column).

mod cell;
mod date;
mod dialect;
mod heading;
mod labels;
mod matrix;
mod npy;
mod options;
mod records;
mod sheet;
mod source;
mod symmetric;
#[cfg(test)]
mod tests;
mod vector;

use ndarray::{Array1, Array2};

pub use labels::Labels;
pub use options::ReadOptions;

use crate::failure::Failure;
use crate::output::printable;

/// The most cells in one array: 2 GB as `f64`.
const MAX_CELLS: usize = 250_000_000;

/// Whether a file may have missing cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gaps {
    /// A missing cell is read as NaN.
    Allowed,
    /// A missing cell is an error that names its line and column.
    Refused,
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
    origin: Origin,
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
    origin: Origin,
    symmetric: bool,
}

/// A file's name as messages give it.
#[derive(Clone, Debug)]
struct Origin(String);

impl Origin {
    /// An error about the file as a whole.
    fn error(&self, message: impl std::fmt::Display) -> Failure {
        Failure::Input(format!("{}: {message}", self.0))
    }

    /// An error about one line, counted from 1.
    fn error_at(&self, line: u32, message: impl std::fmt::Display) -> Failure {
        Failure::Input(format!("{}, line {line}: {message}", self.0))
    }

    /// Refuses a shape beyond the limit, before anything of that size is allocated.
    fn check_size(&self, rows: usize, columns: usize) -> Result<(), Failure> {
        match rows.checked_mul(columns) {
            Some(0) => Err(self.error("holds no numbers")),
            Some(1..=MAX_CELLS) => Ok(()),
            _ => Err(self.error(format!("{rows} x {columns} cells are more than the limit of {MAX_CELLS}"))),
        }
    }
}

/// A short, printable excerpt of a user's text, in quotes.
fn quoted(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("\"{}...\"", printable(&text[..end])),
        None => format!("\"{}\"", printable(text)),
    }
}
