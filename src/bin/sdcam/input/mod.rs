//! Readers for files as people save them, from a path or from standard input (`-`).
//!
//! Every reader is a method of [`ReadOptions`], the options that settle what a file leaves ambiguous:
//!
//! | method | reads |
//! | --- | --- |
//! | [`ReadOptions::signal`] | one column, by name or because there is no other |
//! | [`ReadOptions::signals`] | several columns by name, and a column of text that groups the rows |
//! | [`ReadOptions::vector`] | one number per label, without gaps; see [`Vector::matched_to`] |
//! | [`ReadOptions::matrix`] | a rectangle of numbers |
//! | [`ReadOptions::cells`], [`ReadOptions::pairs`] | a long table as it is, and pairs of its row and column names |
//! | [`ReadOptions::symmetric`] | a symmetric matrix, or one triangle of it |
//! | [`ReadOptions::mask`], [`ReadOptions::weights`] | one flag or weight for each cell of another matrix |
//! | [`ReadOptions::table`] | observations in rows, without gaps; see [`Matrix::column`] |
//! | [`ReadOptions::dated`] | observations in rows, oldest first, with gaps |
//!
//! Arrays are in standard layout and never empty. A missing cell is NaN, and every other cell is finite. What a reader
//! doubts or leaves out goes to [`ReadOptions::notes`].
//!
//! A file passes through `container` (bytes). Text goes on to `dialect` (delimiter and decimal mark), `records` (rows
//! and cells), `heading` and `ending` (where the data start and end), `sheet` (numbers by row and column) and `layout`
//! (which columns are labels, and which are data). `checks` then looks at what was read.

mod cell;
mod checks;
mod container;
mod data;
mod date;
mod dialect;
mod ending;
mod fields;
mod heading;
mod layout;
mod long;
mod matrix;
mod names;
mod options;
mod origin;
mod records;
mod sheet;
mod symmetric;
#[cfg(test)]
mod tests;
mod vector;

pub use checks::History;
pub use data::{Gaps, Labels, Matrix, Pairs};
pub use options::{ReadOptions, yes_or_no};
pub use origin::Notes;
