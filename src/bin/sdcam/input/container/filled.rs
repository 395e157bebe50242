//! The cells of one sheet of a workbook, spelled as a spreadsheet would export them, with every digit kept.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::ops::Range;

use calamine::{DataRef, Dimensions, ExcelDateTime};

use super::workbook::{Workbook, damaged};
use crate::failure::Failure;
use crate::input::options::Decimal;
use crate::input::origin::Origin;
use crate::input::{cell, dialect};
use crate::text::quoted;

/// The size of a sheet in Excel.
const MAX_ROWS: usize = 1 << 20;
const MAX_COLUMNS: usize = 1 << 14;

/// The serial number of the day after 9999-12-31.
const LAST_DAY: f64 = 2_958_466.0;

/// The filled cells of a sheet, in reading order.
#[derive(Default)]
pub(super) struct Filled {
    /// Their spellings in a row. Text is in quotes.
    spelled: String,
    /// The row and the column of each, and where it is spelled.
    cells: Vec<((u32, u32), Range<u32>)>,
    /// The places, in order, whose value is an empty text, as that of a formula may be.
    blanks: Vec<(u32, u32)>,
    /// The rows that were left out, which make no lines. Any other empty row may be a missing sample.
    skipped: BTreeSet<u32>,
}

impl Filled {
    pub(super) fn read(workbook: &mut Workbook, name: &str, origin: &Origin) -> Result<Self, Failure> {
        let mut reader = workbook.worksheet_cells_reader(name).map_err(|error| damaged(origin, error))?;
        let Self { mut spelled, mut cells, mut blanks, skipped } = Self::default();
        while let Some(cell) = reader.next_cell().map_err(|error| damaged(origin, error))? {
            let (start, (row, column)) = (spelled.len(), cell.get_position());
            spell(cell.get_value(), &mut spelled).map_err(|error| damaged(origin, error))?;
            if spelled.len() > start {
                origin.check_unpacked(spelled.len() as u64)?;
                let behind = cells.last().is_some_and(|last| last.0 >= (row, column));
                if behind || row as usize >= MAX_ROWS || column as usize >= MAX_COLUMNS {
                    return Err(damaged(origin, "a cell is out of place"));
                }
                cells.push(((row, column), start as u32..spelled.len() as u32));
            } else if *cell.get_value() != DataRef::Empty {
                blanks.push((row, column));
            }
        }
        Ok(Self { spelled, cells, blanks, skipped })
    }

    fn find(&self, place: (u32, u32)) -> Option<Range<u32>> {
        self.cells.binary_search_by_key(&place, |cell| cell.0).ok().map(|at| self.cells[at].1.clone())
    }

    fn spelling(&self, span: &Range<u32>) -> &str {
        &self.spelled[span.start as usize..span.end as usize]
    }

    /// The spelling of one cell, which is empty if the cell is.
    pub(super) fn at(&self, place: (u32, u32)) -> &str {
        self.find(place).map_or("", |span| self.spelling(&span))
    }

    pub(super) fn has_value(&self, place: (u32, u32)) -> bool {
        self.find(place).is_some() || self.blanks.binary_search(&place).is_ok()
    }

    pub(super) fn remove_rows(&mut self, rows: &BTreeSet<u32>) {
        self.remove(|place| rows.contains(&place.0));
        self.skipped.extend(rows);
    }

    pub(super) fn remove(&mut self, unwanted: impl Fn((u32, u32)) -> bool) {
        self.cells.retain(|cell| !unwanted(cell.0));
    }

    /// Gives a cell that is merged down a column to each of its rows that has a number. In the others it is a heading.
    pub(super) fn spread(&mut self, merged: &[Dimensions]) {
        let numbers = self.cells.iter().filter(|cell| !self.spelling(&cell.1).starts_with('"'));
        let mut rows: Vec<u32> = numbers.map(|cell| cell.0.0).collect();
        rows.dedup();
        let mut added = BTreeMap::new();
        for Dimensions { start, end } in merged.iter().filter(|area| area.start.1 == area.end.1) {
            let Some(span) = self.find(*start) else { continue };
            for row in rows[rows.partition_point(|row| *row <= start.0)..].iter().take_while(|row| **row <= end.0) {
                // Areas that overlap are damage, and must not cost their product in time.
                if added.insert((*row, start.1), span.clone()).is_some() {
                    break;
                }
            }
        }
        self.cells.extend(added);
        self.cells.sort_by_key(|cell| cell.0);
        self.cells.dedup_by_key(|cell| cell.0);
    }

    /// The text in a cell, if it is text.
    fn text(&self, span: &Range<u32>) -> Option<&str> {
        self.spelling(span).strip_prefix('"')?.strip_suffix('"')
    }

    /// As lines of CSV. Numbers that were typed as text have the `decimal` mark, and all come out with a point.
    pub(super) fn to_csv(&self, decimal: Option<Decimal>, name: &str, origin: &Origin) -> Result<String, Failure> {
        let typed = self.cells.iter().filter_map(|(place, span)| Some((place.0 + 1, self.text(span)?)));
        let decimal = decimal.map_or_else(|| dialect::decimal_of(typed, false, origin), Ok)?;
        let columns = || self.cells.iter().map(|cell| cell.0.1);
        let (Some(left), Some(right), Some(((bottom, _), _))) = (columns().min(), columns().max(), self.cells.last())
        else {
            return Err(origin.error(format!("the sheet {} is empty", quoted(name))));
        };
        origin.check_size(*bottom as usize + 1, (right - left) as usize + 1)?;
        let (mut csv, mut cells) = (String::new(), self.cells.iter().peekable());
        for row in (0..=*bottom).filter(|row| !self.skipped.contains(row)) {
            for column in left..=right {
                if let Some((_, span)) = cells.next_if(|cell| cell.0 == (row, column)) {
                    let typed = self.text(span).filter(|text| decimal == Decimal::Comma && text.contains([',', '.']));
                    match typed.and_then(|text| cell::value(text, decimal)) {
                        Some(number) => csv += &format!("{number:?}"),
                        None => csv += self.spelling(span),
                    }
                    origin.check_unpacked(csv.len() as u64)?;
                }
                csv.push(if column < right { ',' } else { '\n' });
            }
        }
        Ok(csv)
    }
}

fn spell(value: &DataRef, out: &mut String) -> std::fmt::Result {
    // A line end in a cell would put the lines of messages out of step with the rows.
    let mut quote = |text: &str| match text.trim() {
        "" => Ok(()),
        text => write!(out, "\"{}\"", text.replace('"', "\"\"").replace(['\r', '\n'], " ")),
    };
    match value {
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => quote(text),
        DataRef::SharedString(text) => quote(text),
        DataRef::Float(number) if number.fract() == 0.0 && number.abs() < 1e15 => write!(out, "{number}"),
        DataRef::Float(number) => write!(out, "{number:?}"),
        DataRef::Int(number) => write!(out, "{number}"),
        DataRef::Bool(flag) => write!(out, "{flag}"),
        DataRef::DateTime(moment) => spell_date(moment, out),
        DataRef::Error(error) => write!(out, "{error}"),
        DataRef::Empty => Ok(()),
    }
}

fn spell_date(moment: &ExcelDateTime, out: &mut String) -> std::fmt::Result {
    let serial = moment.as_f64();
    if moment.is_duration() || !(0.0..LAST_DAY).contains(&serial) {
        return write!(out, "{serial:?}");
    }
    let (year, month, day, hour, minute, second, milli) = moment.to_ymd_hms_milli();
    let fraction = if milli > 0 { format!(".{milli:03}") } else { String::new() };
    let (date, time) = (format!("{year}-{month:02}-{day:02}"), format!("{hour:02}:{minute:02}:{second:02}{fraction}"));
    match (serial < 1.0, serial.fract() == 0.0) {
        (true, _) => write!(out, "{time}"),
        (false, true) => write!(out, "{date}"),
        (false, false) => write!(out, "{date} {time}"),
    }
}
