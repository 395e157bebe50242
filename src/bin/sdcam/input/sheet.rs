//! A text file as a table: a header, rows of equal width, and numbers by row and column.

use std::path::Path;

use ndarray::Array2;

use super::cell::{self, Codes, Kind};
use super::container::{self, Content, Listed};
use super::data::{Gaps, Labels};
use super::heading::{self, Heading};
use super::names::find_column;
use super::options::{Decimal, Delimiter, EmptyRows, ReadOptions};
use super::origin::Origin;
use super::records::{Delimited, Record};
use super::{dialect, ending, fields};
use crate::failure::Failure;
use crate::text::{argument, quoted};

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
    /// For each column, whether the options or the choice of a field set it aside.
    pub hidden: Vec<bool>,
    /// The places that `--exclude` gives by number.
    pub excluded_places: Vec<usize>,
    pub decimal: Decimal,
    codes: Codes,
    /// Whether each row starts at the diagonal.
    upper_triangle: bool,
}

/// A file's content, with `--missing` applied.
pub(super) enum Source {
    Sheet(Box<Sheet>),
    Array(Origin, Array2<f64>),
    Listed(Origin, Listed),
}

impl ReadOptions {
    /// The one way from a path to a table.
    pub(super) fn open(&self, path: &Path, shape: Shape) -> Result<Source, Failure> {
        let ((origin, content), codes) = (container::load(path, self)?, Codes::new(&self.missing));
        let sheet = match content {
            Content::Text(text) => Sheet::parse(text, origin, shape, self)?,
            Content::Workbook(text) => Sheet::parse(text, origin, shape, &self.for_workbook())?,
            Content::Array(mut values) => {
                codes.mark(&mut values);
                return Ok(Source::Array(origin, values));
            }
            Content::Listed(mut listed) => {
                codes.mark(listed.cells.iter_mut().map(|cell| &mut cell.2));
                return Ok(Source::Listed(origin, listed));
            }
        };
        Ok(Source::Sheet(Box::new(sheet)))
    }

    fn for_workbook(&self) -> Self {
        Self { delimiter: Some(Delimiter::Comma), decimal: Some(Decimal::Point), ..self.clone() }
    }
}

impl Sheet {
    fn parse(text: String, origin: Origin, shape: Shape, options: &ReadOptions) -> Result<Self, Failure> {
        let preamble = dialect::Preamble::of(&text, options.skip_lines.unwrap_or(0));
        let delimiter = match options.delimiter.or(preamble.delimiter) {
            Some(delimiter) => delimiter,
            None => {
                let one_column = matches!(shape, Shape::Signal | Shape::Vector);
                dialect::delimiter(&text[preamble.end..], options, one_column, &origin)?
            }
        };
        let mut file = Delimited { text, delimiter };
        let words: Vec<&str> =
            options.missing.iter().map(|code| code.trim()).filter(|code| Codes::is_word(code)).collect();
        if !words.is_empty() {
            file.mark_missing(preamble.end, &words);
        }
        let mut rows = file.records(preamble.end, &origin)?;
        let mut heading = heading::locate(&file, &rows, options.header, &origin)?;
        let totals = options.row_labels.is_none() && matches!(shape, Shape::Signal | Shape::Rectangle);
        if ending::trim(&file, &mut rows, &heading, totals, &origin) {
            heading = heading::locate(&file, &rows, options.header, &origin)?;
        }
        let Heading { names: header, first, .. } = heading;
        // Without a header, an empty first line is as doubtful as any other.
        let bare = header.is_none() && rows[..first].iter().all(Record::is_empty);
        rows.truncate(rows.iter().rposition(|row| !row.is_empty()).map_or(0, |last| last + 1).max(first));
        let data_width = rows[first..].iter().map(|row| row.extent).max().unwrap_or(0);
        rows.drain(..if bare && data_width == 1 && shape == Shape::Signal { 0 } else { first });
        let width = data_width.max(header.map_or(0, |header| header.extent)) as usize;
        settle_empty_rows(&mut rows, width == 1 && shape == Shape::Signal, options, &origin)?;
        origin.check_size(rows.len(), width)?;

        let mut sheet = Self {
            decimal: options.decimal.map_or_else(|| dialect::decimal(&file, &rows, &origin), Ok)?,
            kinds: file.kinds(&rows, width, SAMPLE_ROWS),
            origin,
            file,
            header: None,
            rows,
            hidden: vec![false; width],
            excluded_places: Vec::new(),
            codes: Codes::new(&options.missing),
            upper_triangle: false,
        };
        sheet.check_widths(header, shape)?;
        sheet.header = match header {
            Some(header) => Some(sheet.names(&header, options)?),
            None if options.header.is_none() => preamble.comment.and_then(|start| sheet.names_in_comment(start)),
            None => None,
        };
        sheet.set_aside(&heading, shape, options)?;
        Ok(sheet)
    }

    /// Settles the names of a header with several rows, and hides what `--field` and `--exclude` leave out.
    fn set_aside(&mut self, heading: &Heading, shape: Shape, options: &ReadOptions) -> Result<(), Failure> {
        let upper = heading.upper.map(|upper| self.names(&upper, options)).transpose()?;
        if let Some(names) = &mut self.header {
            let labelled = self.kinds[0].is_text() || heading.corner.is_some();
            self.hidden = fields::select(names, upper, labelled, options, &self.origin)?;
            if let Some(corner) = heading.corner {
                names[0] = cell::label(self.file.cell(&corner, 0));
            }
        }
        // A square loses a row with each column, so its reader does that itself.
        if shape != Shape::Square {
            let (columns, places) = options.exclusions(self.header.as_deref().unwrap_or(&[]));
            columns.into_iter().for_each(|column| self.hidden[column] = true);
            self.excluded_places = places;
        }
        Ok(())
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
                values.push(self.number(index, column, text, gaps)?);
            }
        }
        Array2::from_shape_vec((self.rows.len(), columns.len()), values).map_err(|error| self.origin.error(error))
    }

    /// The number in the text of one cell.
    pub(super) fn number(&self, row: usize, column: usize, text: &str, gaps: Gaps) -> Result<f64, Failure> {
        match cell::value(text, self.decimal).map(|value| self.codes.apply(value)) {
            Some(value) if value.is_finite() || (value.is_nan() && gaps != Gaps::Refused) => Ok(value),
            value => Err(self.bad_cell(row, column, text, value)),
        }
    }

    /// A column as messages name it.
    pub(super) fn column_name(&self, column: usize) -> String {
        match self.name(column) {
            "" => format!("column {}", column + 1),
            name => format!("column {}", quoted(name)),
        }
    }

    /// The column with this name, or else at this position among all the columns.
    pub(super) fn find(&self, wanted: &str) -> Result<usize, Failure> {
        let places: Vec<usize> = (0..self.width()).collect();
        find_column(self.header.as_deref().unwrap_or(&[]), &places, wanted, &self.origin)
    }

    #[cold]
    fn bad_cell(&self, row: usize, column: usize, text: &str, value: Option<f64>) -> Failure {
        let place = self.column_name(column);
        // Dates after a column of words, such as a ticker's, should be the labels.
        let surplus = if self.kinds[column] == Kind::Date && self.kinds[0] == Kind::Word { 0 } else { column };
        let hint = if cell::is_number(text) {
            "; other cells have another decimal mark, which --decimal sets".to_owned()
        } else if self.kinds[column].is_text() && self.width() > 1 && !self.name(surplus).is_empty() {
            format!("; if {} is not data, give --exclude {}", self.column_name(surplus), argument(self.name(surplus)))
        } else if text.contains([',', ';', '\t', '|']) {
            "; if it is several cells, give --delimiter".to_owned()
        } else if row == 0 && self.header.is_none() {
            "; if this line is not data, give --header yes or --skip-lines".to_owned()
        } else if column == 0 && self.width() > 1 {
            "; if this column holds labels, give --row-labels yes".to_owned()
        } else {
            format!("; if it stands for a missing value, give --missing {}", argument(text))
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
        if shape == Shape::Square && (size..=size + 2).contains(&width) {
            let has_length = |row: &Record, length: usize| (row.extent..=row.count).contains(&(length as u32));
            // The first row has a label or a value, or both.
            let lower =
                [1, 2].into_iter().any(|first| self.rows.iter().zip(first..).all(|(row, n)| has_length(row, n)));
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
        let text = quoted(self.file.line(odd));
        let message = format!("{text} has {} {cells}, but line {} has {}", odd.count, usual.line, usual.count);
        Err(self.origin.error_at(odd.line, message))
    }

    fn names(&self, header: &Record, options: &ReadOptions) -> Result<Vec<String>, Failure> {
        let mut names: Vec<String> = self.file.cells(header).take(self.width()).map(cell::label).collect();
        // R and space-separated tables leave out the cell above the row labels.
        if names.len() + 1 == self.width() {
            let counts = || heading::count_from(self.column(0)).is_some();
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
