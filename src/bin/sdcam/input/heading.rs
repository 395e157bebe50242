//! Tells titles, export details and the header from the data below them.

use std::collections::HashSet;

use super::cell::Kind;
use super::names;
use super::origin::Origin;
use super::records::{Delimited, Record};
use crate::failure::Failure;
use crate::text::quoted;

/// How many rows at the top, and how many cells of each, are looked at.
const TOP_ROWS: usize = 40;
const TOP_CELLS: usize = 64;

/// One of the rows at the top that is not empty.
struct Row<'a> {
    /// Its place among the records.
    index: usize,
    record: Record,
    cells: Vec<&'a str>,
    kinds: Vec<Kind>,
    /// Whether an empty row follows.
    set_apart: bool,
}

impl Row<'_> {
    fn has_number(&self) -> bool {
        self.kinds.contains(&Kind::Number)
    }

    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    fn has_digit(&self) -> bool {
        self.cells.iter().any(|cell| cell.contains(|c: char| c.is_ascii_digit()))
    }

    /// Whether it is a row of units that are all "-", under an empty corner.
    fn is_dashes(&self) -> bool {
        self.cells.len() > 1 && self.cells[0].is_empty() && self.cells.iter().all(|&cell| matches!(cell, "" | "-"))
    }

    /// Whether it has text above a column of numbers.
    fn names(&self, columns: &[Kind]) -> bool {
        self.kinds.iter().zip(columns).any(|(kind, column)| kind.is_text() && !column.is_text())
    }

    /// Whether it is too narrow to be the header or a row of a table with these columns.
    fn is_title(&self, columns: &[Kind]) -> bool {
        let count = self.record.count as usize;
        let lone = self.record.extent == 1 && columns.len() > 1;
        self.kinds[0] == Kind::Word
            && if lone {
                self.set_apart || self.cells[0].contains(' ') || !columns[0].is_text() || count + 1 < columns.len()
            } else {
                self.set_apart && count < columns.len() && !(count + 1 == columns.len() && columns[0].is_text())
            }
    }
}

/// What stands above the data.
#[derive(Clone, Copy, Default)]
pub(super) struct Heading {
    /// The row of column names.
    pub names: Option<Record>,
    /// A row of names above that one, as with fields over tickers.
    pub upper: Option<Record>,
    /// A row below that one which only names the row labels, as pandas writes it.
    pub corner: Option<Record>,
    /// The index of the first record of the data.
    pub first: usize,
}

/// `stated` is the `--header` option.
pub(super) fn locate(
    file: &Delimited,
    records: &[Record],
    stated: Option<bool>,
    origin: &Origin,
) -> Result<Heading, Failure> {
    let filled = records.iter().enumerate().filter(|(_, record)| !record.is_empty());
    let top = filled.take(TOP_ROWS).map(|(index, &record)| {
        let cells: Vec<&str> = file.cells(&record).take(TOP_CELLS).collect();
        let kinds = cells.iter().map(|cell| Kind::of(cell)).collect();
        Row { index, record, cells, kinds, set_apart: records.get(index + 1).is_some_and(Record::is_empty) }
    });
    let top: Vec<Row> = top.collect();
    let top = &top[export_details(&top)..];
    let Some(last) = top.last() else { return Err(origin.error("is empty")) };

    let (above, below) = top.split_at(top.iter().position(Row::has_number).unwrap_or(top.len()));
    let body = &records[below.first().unwrap_or(last).index..];
    let width = body.iter().map(|record| record.extent as usize).max().unwrap_or(0).min(TOP_CELLS);
    let columns = file.kinds(body, width, TOP_ROWS);
    if below.is_empty() && top.len() < TOP_ROWS {
        let found = quoted(last.cells.iter().find(|cell| !cell.is_empty()).unwrap_or(&""));
        return Err(origin.error_at(last.record.line, format!("the file ends at {found} and holds no numbers")));
    }

    let titles = above.iter().take_while(|row| row.is_title(&columns)).count();
    let first = top.get(titles).unwrap_or(last);
    let bare = Heading { first: first.index, ..Heading::default() };
    if stated == Some(false) {
        return Ok(bare);
    }
    // A header may lack the corner cell, which puts a lone name above the labels.
    let cornerless = |row: &Row| row.record.count == 1 && columns.len() == 2 && row.kinds[0] == Kind::Word;
    let mut names: Vec<&Row> = above[titles..].iter().filter(|row| row.names(&columns) || cornerless(row)).collect();
    let corner = corner_row(above, &names, &columns);
    names.retain(|row| corner.is_none_or(|corner| row.index < corner.index));
    let (upper, header, end) = match names[..] {
        [] if stated == Some(true) || numbers_are_names(first, &top[titles..], &columns, origin)? => {
            (None, first, first)
        }
        [] => return Ok(bare),
        [only] => (None, only, only),
        [.., upper, lower] if are_levels(file, upper, lower, corner.is_some(), &columns) => (Some(upper), lower, lower),
        [.., upper, lower] => choose(upper, lower, origin).map(|(header, end)| (None, header, end))?,
    };
    let units = above.iter().find(|row| row.index == end.index + 1 && row.is_dashes());
    Ok(Heading {
        names: Some(header.record),
        upper: upper.map(|row| row.record),
        corner: corner.map(|row| row.record),
        first: corner.or(units).unwrap_or(end).index + 1,
    })
}

/// The row under the names that holds only the name of the row labels. Among words it could be a row without values.
fn corner_row<'a>(above: &'a [Row], names: &[&Row], columns: &[Kind]) -> Option<&'a Row<'a>> {
    let wide: Vec<&&Row> = names.iter().filter(|row| row.record.extent > 1).collect();
    let header = wide.last()?;
    let row = above.iter().find(|row| row.index == header.index + 1)?;
    let lone = row.record.extent == 1 && row.kinds[0] == Kind::Word;
    let telling = columns.first() == Some(&Kind::Date) || names::is_axis(row.cells[0]) || wide.len() > 1;
    (lone && telling).then_some(row)
}

/// Whether two rows name each column together, and are not a title over a header or a header over its units.
fn are_levels(file: &Delimited, upper: &Row, lower: &Row, has_corner: bool, columns: &[Kind]) -> bool {
    let units = lower.cells.iter().any(|cell| cell.starts_with(['(', '[']));
    if units || upper.set_apart || upper.record.extent < 2 || upper.record.count != lower.record.count {
        return false;
    }
    let repeats = |row: &Row| {
        let mut seen = HashSet::new();
        !file.cells(&row.record).skip(1).all(|cell| cell.is_empty() || seen.insert(cell))
    };
    // Names that repeat under distinct ones could also be a first row of data, with a word for each missing value.
    let no_data = lower.cells[0].is_empty() || (lower.kinds[0] == Kind::Word && columns.first() == Some(&Kind::Date));
    let spans = upper.filled() < lower.filled();
    has_corner
        || (lower.record.extent == lower.record.count && (repeats(upper) || (repeats(lower) && (no_data || spans))))
}

/// How many rows come before the table although they may hold numbers: `Account,1234` or `Prices in 2024`.
fn export_details(top: &[Row]) -> usize {
    let pairs = top.iter().take_while(|row| row.kinds[0] == Kind::Word && row.filled() <= 2).count();
    if top.get(pairs).is_some_and(|row| row.filled() > 2 && !row.has_number()) {
        return pairs;
    }
    match top {
        [title, next, ..] if title.set_apart && title.has_number() && title.kinds[0] == Kind::Word => {
            let header = next.kinds.iter().skip(1).all(|&kind| kind == Kind::Word) && !next.has_number();
            usize::from(header || (title.kinds[1] == Kind::Word && title.cells.len() != next.cells.len()))
        }
        _ => 0,
    }
}

/// Of the last two rows of text, the header and the row that the data follow.
fn choose<'a>(upper: &'a Row, lower: &'a Row, origin: &Origin) -> Result<(&'a Row<'a>, &'a Row<'a>), Failure> {
    let bracketed = lower.cells.iter().any(|cell| cell.starts_with(['(', '[']));
    let title = upper.filled() == 1 && upper.cells[0].contains(' ') && !lower.has_digit();
    if upper.set_apart || upper.filled() < lower.filled() || (title && !bracketed) {
        Ok((lower, lower))
    } else if !lower.has_digit() && (bracketed || lower.cells[0].is_empty()) && lower.kinds.len() == upper.kinds.len() {
        // A row of units.
        Ok((upper, lower))
    } else {
        let found = lower.cells.iter().zip(&lower.kinds).rfind(|(_, kind)| kind.is_text()).map_or("", |(cell, _)| cell);
        let (line, skipped) = (lower.record.line, lower.record.line - 1);
        Err(origin.error_at(
            line,
            format!(
                "{} is not a number, and line {} looks like the header; if this line is, give --skip-lines {skipped}",
                quoted(found),
                upper.record.line
            ),
        ))
    }
}

/// Whether the first row is a header although it holds numbers, such as years or the positions that pandas writes.
fn numbers_are_names(first: &Row, rows: &[Row], columns: &[Kind], origin: &Origin) -> Result<bool, Failure> {
    let (Some(&leading), Some(below @ [second, ..])) = (columns.first(), rows.get(1..)) else { return Ok(false) };
    if leading == Kind::Date && first.kinds[0] == Kind::Word {
        return Ok(true);
    }
    let start = usize::from(first.kinds[0] != Kind::Number);
    let names = &first.cells[start..first.cells.len().min(first.record.extent as usize)];
    let wholes: Vec<u32> = names.iter().map_while(|name| name.parse().ok()).collect();
    let rising = !names.is_empty() && wholes.len() == names.len() && wholes.is_sorted_by(|a, b| a < b);
    let positions = count_from(names.iter().copied()) == Some(0);
    // A pivot table has the name of its rows in the corner.
    let corner = first.cells[0];
    let keyed = names::is_identifier(corner) || names::is_axis(corner) || (rising && names.len() > 1);
    if leading == Kind::Number && first.kinds[0] == Kind::Word && keyed {
        return Ok(true);
    }
    if first.cells[0].is_empty() {
        let labels: Vec<&str> = below.iter().map(|row| row.cells[0]).collect();
        let numbered = labels.len() > 1 && count_from(labels.iter().copied()).is_some();
        let same_on_both_sides = rising && names.len() > 2 && names == labels;
        if below.iter().all(|row| row.kinds[0].is_text()) || (positions && numbered) || same_on_both_sides {
            return Ok(true);
        }
    }
    let is_year = |cell: &&str| cell.parse::<u32>().is_ok_and(|year| (1800..2200).contains(&year));
    let years = names.iter().all(is_year) && !second.cells[start..].iter().any(is_year);
    let fractions = below.iter().flat_map(|row| &row.cells[start..]).any(|cell| cell.contains(['.', ',']));
    let unlike_data = years || (fractions && (positions || (start == 1 && names.len() > 2)));
    if rising && unlike_data && start + names.len() > 1 {
        let shown = names[..names.len().min(3)].join(", ");
        let message = format!("the row with {shown} may be names or data; give --header yes or --header no");
        return Err(origin.error_at(first.record.line, message));
    }
    Ok(false)
}

/// The first of the cells, if they are consecutive whole numbers.
pub(super) fn count_from<'a>(cells: impl IntoIterator<Item = &'a str>) -> Option<i64> {
    let mut cells = cells.into_iter();
    let start = i64::from(cells.next()?.parse::<i32>().ok()?);
    cells.zip(start + 1..).all(|(cell, expected)| cell.parse() == Ok(expected)).then_some(start)
}
