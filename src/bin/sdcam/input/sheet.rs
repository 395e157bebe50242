//! A text file as a table: a header, rows of equal width, and numbers by row and column.

use ndarray::Array2;

use super::cell::{self, Kind};
use super::options::{Decimal, Delimiter, EmptyRows, ReadOptions};
use super::records::{Delimited, Record};
use super::{Gaps, Labels, Origin, dialect, heading, quoted};
use crate::failure::Failure;

/// How many rows decide what a column holds.
const SAMPLE_ROWS: usize = 16;

/// What the caller expects, which settles some readings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shape {
    /// One column, in which an empty line may be a missing sample.
    Signal,
    /// One column without gaps.
    Vector,
    Rectangle,
    /// A square whose rows may be cut to one triangle.
    Square,
}

pub(super) struct Sheet {
    pub origin: Origin,
    pub file: Delimited,
    /// One name per column.
    pub header: Option<Vec<String>>,
    /// The data: at least one row.
    pub rows: Vec<Record>,
    /// What each column mostly holds: at least one.
    pub kinds: Vec<Kind>,
    pub decimal: Decimal,
    /// Whether each row starts at the diagonal.
    upper_triangle: bool,
}

impl Sheet {
    pub(super) fn parse(text: String, origin: Origin, shape: Shape, options: &ReadOptions) -> Result<Self, Failure> {
        let preamble = Preamble::of(&text, options.skip_lines.unwrap_or(0));
        let delimiter = match options.delimiter.or(preamble.delimiter) {
            Some(delimiter) => delimiter,
            None => {
                let one_column = matches!(shape, Shape::Signal | Shape::Vector);
                dialect::delimiter(&text[preamble.end..], options, one_column, &origin)?
            }
        };
        let file = Delimited { text, delimiter };
        let mut rows = file.records(preamble.end, &origin)?;
        let (header, first) = heading::locate(&file, &rows, options.header, &origin)?;
        // Without a header, an empty first line is as doubtful as any other.
        let bare = header.is_none() && rows[..first].iter().all(Record::is_empty);
        rows.truncate(rows.iter().rposition(|row| !row.is_empty()).map_or(0, |last| last + 1).max(first));
        let data_width = rows[first..].iter().map(|row| row.extent).max().unwrap_or(0);
        rows.drain(..if bare && data_width == 1 && shape == Shape::Signal { 0 } else { first });
        let width = data_width.max(header.map_or(0, |header| header.extent));
        settle_empty_rows(&mut rows, width == 1 && shape == Shape::Signal, options, &origin)?;
        origin.check_size(rows.len(), width as usize)?;

        let decimal = options.decimal.map_or_else(|| dialect::decimal(&file, &rows, &origin), Ok)?;
        let kinds = file.kinds(&rows, width as usize, SAMPLE_ROWS);
        let mut sheet = Self { origin, file, header: None, rows, kinds, decimal, upper_triangle: false };
        sheet.check_widths(header, shape)?;
        sheet.header = match header {
            Some(header) => Some(sheet.names(&header, options)?),
            None if options.header.is_none() => preamble.comment.and_then(|start| sheet.names_in_comment(start)),
            None => None,
        };
        Ok(sheet)
    }

    pub(super) fn width(&self) -> usize {
        self.kinds.len()
    }

    /// The heading of a column, which is empty if it has none.
    pub(super) fn name(&self, column: usize) -> &str {
        self.header.as_ref().map_or("", |names| &names[column])
    }

    /// The cells of one column, from the top.
    pub(super) fn column(&self, column: usize) -> impl Iterator<Item = &str> {
        self.rows.iter().map(move |row| self.file.cell(row, column))
    }

    pub(super) fn labels(&self, column: usize) -> Labels {
        Labels { heading: self.name(column).to_owned(), names: self.column(column).map(cell::label).collect() }
    }

    /// The numbers of some columns, which are given in ascending order.
    pub(super) fn numbers(&self, columns: &[usize], gaps: Gaps) -> Result<Array2<f64>, Failure> {
        self.origin.check_size(self.rows.len(), columns.len())?;
        let mut values = Vec::with_capacity(self.rows.len() * columns.len());
        for (index, row) in self.rows.iter().enumerate() {
            let absent = if self.upper_triangle { index.min(columns.len()) } else { 0 };
            values.resize(values.len() + absent, f64::NAN);
            let (mut cells, mut next) = (self.file.cells(row), 0);
            for &column in &columns[..columns.len() - absent] {
                let text = cells.nth(column - next).unwrap_or("");
                next = column + 1;
                match cell::value(text, self.decimal) {
                    Some(value) if value.is_finite() || (value.is_nan() && gaps == Gaps::Allowed) => values.push(value),
                    value => return Err(self.bad_cell(index, column, text, value)),
                }
            }
        }
        Array2::from_shape_vec((self.rows.len(), columns.len()), values).map_err(|error| self.origin.error(error))
    }

    fn bad_cell(&self, row: usize, column: usize, text: &str, value: Option<f64>) -> Failure {
        let place = match self.name(column) {
            "" => format!("column {}", column + 1),
            name => format!("column {}", quoted(name)),
        };
        let hint = if cell::is_number(text) {
            "; other cells have another decimal mark, which --decimal sets"
        } else if text.contains([',', ';', '\t', '|']) {
            "; if it is several cells, give --delimiter"
        } else if row == 0 && self.header.is_none() {
            "; if this line is not data, give --header yes or --skip-lines"
        } else if column == 0 && self.width() > 1 {
            "; if this column holds labels, give --row-labels yes"
        } else {
            ""
        };
        let message = match value {
            None => format!("{} in {place} is not a number{hint}", quoted(text)),
            Some(value) if value.is_nan() => format!("{place} has no value, and this file may not have missing cells"),
            Some(_) => format!("{} in {place} is not finite", quoted(text)),
        };
        self.origin.error_at(self.rows[row].line, message)
    }

    /// Refuses rows of unequal length, unless they form a triangle.
    fn check_widths(&mut self, header: Option<Record>, shape: Shape) -> Result<(), Failure> {
        let width = self.width();
        let filled = || self.rows.iter().filter(|row| !row.is_empty());
        let Some(short) = filled().find(|row| (row.count as usize) < width) else { return Ok(()) };
        let size = self.rows.len();
        if shape == Shape::Square && (size..=size + 1).contains(&width) {
            let has_length = |row: &Record, length: usize| (row.extent..=row.count).contains(&(length as u32));
            let lower = self.rows.iter().zip(width - size + 1..).all(|(row, length)| has_length(row, length));
            let upper = self.rows.iter().enumerate().all(|(index, row)| has_length(row, width - index));
            self.upper_triangle = upper && !lower;
            if lower || upper {
                return Ok(());
            }
        }
        let long = header.iter().chain(filled()).find(|row| row.count as usize >= width).unwrap_or(short);
        let mostly_short = 2 * filled().filter(|row| (row.count as usize) < width).count() > size;
        let (odd, usual) = if mostly_short { (long, short) } else { (short, long) };
        let cells = if odd.count == 1 { "cell" } else { "cells" };
        let text = quoted(self.file.text[odd.start as usize..].lines().next().unwrap_or(""));
        let message = format!("{text} has {} {cells}, but line {} has {}", odd.count, usual.line, usual.count);
        Err(self.origin.error_at(odd.line, message))
    }

    fn names(&self, header: &Record, options: &ReadOptions) -> Result<Vec<String>, Failure> {
        let mut names: Vec<String> = self.file.cells(header).take(self.width()).map(cell::label).collect();
        // R and space-separated tables leave out the cell above the row labels.
        if names.len() + 1 == self.width() {
            let counts = || heading::count_from(&self.column(0).collect::<Vec<_>>()).is_some();
            if options.row_labels.unwrap_or_else(|| self.kinds[0].is_text() || counts()) {
                names.insert(0, String::new());
            }
        }
        if names.len() != self.width() {
            let (count, width, line) = (names.len(), self.width(), header.line);
            return Err(self.origin.error_at(
                line,
                format!("{count} names stand above {width} columns; if this is a title, give --skip-lines {line}"),
            ));
        }
        Ok(names)
    }

    /// NumPy's `savetxt` writes the header as a comment.
    fn names_in_comment(&self, start: usize) -> Option<Vec<String>> {
        let comment = Record { start: start as u32, line: 0, count: 0, extent: 0 };
        let names: Vec<String> = self.file.cells(&comment).take(self.width() + 1).map(cell::label).collect();
        (names.len() == self.width() && names.iter().all(|name| Kind::of(name) == Kind::Word)).then_some(names)
    }
}

/// The lines at the top that are no part of the table, whatever the delimiter.
#[derive(Default)]
struct Preamble {
    /// The offset of the first line after them.
    end: usize,
    delimiter: Option<Delimiter>,
    /// The offset of the text of the last comment.
    comment: Option<usize>,
}

impl Preamble {
    fn of(text: &str, skipped: u32) -> Self {
        let mut preamble = Self::default();
        for (index, line) in text.split_inclusive('\n').enumerate() {
            if index >= skipped as usize {
                if let Some(delimiter) = dialect::announced(line) {
                    preamble.delimiter = Some(delimiter);
                } else if line.starts_with("# ") || line.starts_with("##") || line == "#\n" {
                    preamble.comment = Some(preamble.end + 1);
                } else if !line.starts_with("```") {
                    break;
                }
            }
            preamble.end += line.len();
        }
        preamble
    }
}

/// Drops the empty rows, unless they stand for missing values. In a lone column of samples they may be either.
fn settle_empty_rows(
    rows: &mut Vec<Record>,
    doubtful: bool,
    options: &ReadOptions,
    origin: &Origin,
) -> Result<(), Failure> {
    match (options.empty_rows, rows.iter().find(|row| row.is_empty())) {
        (Some(EmptyRows::Missing), _) | (_, None) => {}
        (None, Some(row)) if doubtful => {
            return Err(origin.error_at(
                row.line,
                "an empty line may be a missing sample; give --empty-rows missing or --empty-rows skip",
            ));
        }
        _ => rows.retain(|row| !row.is_empty()),
    }
    Ok(())
}
