//! One sheet of an `.xlsx` workbook, as the text that a spreadsheet would export, with every digit kept.

use std::fmt::{Display, Write};
use std::io::{self, Cursor, Read};

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};
use zip::ZipArchive;

use crate::failure::Failure;
use crate::input::names::named;
use crate::input::origin::Origin;
use crate::text::{listing, quoted};

pub(super) const MAGIC: &[u8] = b"PK\x03\x04";

/// The size of a sheet in Excel.
const MAX_ROWS: usize = 1 << 20;
const MAX_COLUMNS: usize = 1 << 14;

/// The serial number of the day after 9999-12-31.
const LAST_DAY: f64 = 2_958_466.0;

/// The start of a part in which its outer element is looked for.
const HEAD_BYTES: u64 = 1 << 12;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

/// `wanted` is the `--sheet` option. Without it, the first visible sheet that holds numbers is read.
pub(super) fn read(bytes: &[u8], wanted: Option<&str>, origin: &Origin) -> Result<String, Failure> {
    check_parts(bytes, origin)?;
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(|error| damaged(origin, error))?;
    let sheets = workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let sheets = sheets.filter(|sheet| wanted.is_some() || sheet.visible == SheetVisible::Visible);
    let mut names: Vec<String> = sheets.map(|sheet| sheet.name.clone()).collect();
    let listed = |names: &[String]| listing(names.iter().map(|name| quoted(name)));
    if let Some(wanted) = wanted {
        let absent = || origin.error(format!("has no sheet {}; its sheets are {}", quoted(wanted), listed(&names)));
        return text(&mut workbook, &names[*named(&names, wanted).first().ok_or_else(absent)?], origin);
    }
    let filled: Vec<String> = names.iter().filter(|name| holds_numbers(&mut workbook, name)).cloned().collect();
    if let [first, others @ ..] = &filled[..] {
        if !others.is_empty() {
            let (first, others) = (quoted(first), listed(others));
            origin.warn(format!("read the sheet {first} and left out {others}; --sheet NAME chooses one"));
        }
        names = filled;
    }
    text(&mut workbook, names.first().ok_or_else(|| origin.error("has no sheet"))?, origin)
}

fn damaged(origin: &Origin, error: impl Display) -> Failure {
    origin.unreadable(format!("it is a zip archive, but no sound .xlsx workbook: {error}"))
}

/// Holds the parts to the limit, and to the sizes that they declare, before any is parsed.
fn check_parts(bytes: &[u8], origin: &Origin) -> Result<(), Failure> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(|error| damaged(origin, error))?;
    if !archive.file_names().any(|name| name.to_ascii_lowercase().ends_with("workbook.xml")) {
        return Err(origin.error("this zip archive is not an .xlsx workbook; unpack it, or save the data as CSV"));
    }
    let mut total = 0_u64;
    for index in 0..archive.len() {
        total = total.saturating_add(archive.by_index_raw(index).map_err(|error| damaged(origin, error))?.size());
    }
    origin.check_unpacked(total)?;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(|error| damaged(origin, error))?;
        let (size, mut head) = (part.size(), Vec::new());
        let mut part = part.take(size + 1);
        let unpacked = part.by_ref().take(HEAD_BYTES).read_to_end(&mut head);
        let rest =
            unpacked.and_then(|_| io::copy(&mut part, &mut io::sink())).map_err(|error| damaged(origin, error))?;
        // The parser reserves room for as many shared strings as are announced.
        let announced = String::from_utf8_lossy(&head)
            .split_once("uniqueCount=")
            .and_then(|(_, rest)| rest.split(['"', '\'']).nth(1)?.parse::<u64>().ok());
        if head.len() as u64 + rest > size || announced.is_some_and(|count| count > size) {
            return Err(damaged(origin, "a part does not have the size that it declares"));
        }
    }
    Ok(())
}

fn holds_numbers(workbook: &mut Workbook, name: &str) -> bool {
    let Ok(mut cells) = workbook.worksheet_cells_reader(name) else { return false };
    std::iter::from_fn(|| cells.next_cell().ok()?)
        .any(|cell| matches!(cell.get_value(), DataRef::Float(_) | DataRef::Int(_)))
}

fn text(workbook: &mut Workbook, name: &str, origin: &Origin) -> Result<String, Failure> {
    let mut cells = workbook.worksheet_cells_reader(name).map_err(|error| damaged(origin, error))?;
    // The filled cells in a row, and the row, the column and the end of each.
    let (mut spelled, mut places) = (String::new(), Vec::<(u32, u32, u32)>::new());
    while let Some(cell) = cells.next_cell().map_err(|error| damaged(origin, error))? {
        let (start, (row, column)) = (spelled.len(), cell.get_position());
        spell(cell.get_value(), &mut spelled).map_err(|error| damaged(origin, error))?;
        if spelled.len() > start {
            origin.check_unpacked(spelled.len() as u64)?;
            let behind = places.last().is_some_and(|&(above, left, _)| (above, left) >= (row, column));
            if behind || row as usize >= MAX_ROWS || column as usize >= MAX_COLUMNS {
                return Err(damaged(origin, "a cell is out of place"));
            }
            places.push((row, column, spelled.len() as u32));
        }
    }
    let columns = || places.iter().map(|&(_, column, _)| column);
    let (Some(left), Some(right), Some(&(bottom, ..))) = (columns().min(), columns().max(), places.last()) else {
        return Err(origin.error(format!("the sheet {} is empty", quoted(name))));
    };
    origin.check_size(bottom as usize + 1, (right - left) as usize + 1)?;
    let (mut text, mut places, mut start) = (String::new(), places.into_iter().peekable(), 0);
    for row in 0..=bottom {
        for column in left..=right {
            if let Some((.., end)) = places.next_if(|place| (place.0, place.1) == (row, column)) {
                text += &spelled[start..end as usize];
                start = end as usize;
            }
            text.push(if column < right { ',' } else { '\n' });
        }
    }
    Ok(text)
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
