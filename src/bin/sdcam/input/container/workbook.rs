//! One sheet of an `.xlsx` workbook, as text.

use std::fmt::Display;
use std::io::{self, Cursor, Read};

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};
use zip::ZipArchive;

use super::filled::Filled;
use super::formulas::Formulas;
use crate::failure::Failure;
use crate::input::names::named;
use crate::input::options::ReadOptions;
use crate::input::origin::Origin;
use crate::text::{listing, quoted};

pub(super) const MAGIC: &[u8] = b"PK\x03\x04";

/// The start of a part in which its outer element is looked for.
const HEAD_BYTES: u64 = 1 << 12;

pub(super) type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

/// Without `--sheet`, the first visible sheet that holds numbers is read.
pub(super) fn read(bytes: &[u8], options: &ReadOptions, origin: &Origin) -> Result<String, Failure> {
    let (marks, wanted) = (check_parts(bytes, origin)?, options.sheet.as_deref());
    let text = |workbook: &mut Workbook, name: &str| text(workbook, name, &marks, options, origin);
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(|error| damaged(origin, error))?;
    let sheets = workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let sheets = sheets.filter(|sheet| wanted.is_some() || sheet.visible == SheetVisible::Visible);
    let mut names: Vec<String> = sheets.map(|sheet| sheet.name.clone()).collect();
    let listed = |names: &[String]| listing(names.iter().map(|name| quoted(name)));
    if let Some(wanted) = wanted {
        let absent = || origin.error(format!("has no sheet {}; its sheets are {}", quoted(wanted), listed(&names)));
        return text(&mut workbook, &names[*named(&names, wanted).first().ok_or_else(absent)?]);
    }
    let filled: Vec<String> = names.iter().filter(|name| holds_numbers(&mut workbook, name)).cloned().collect();
    if let [first, others @ ..] = &filled[..] {
        if !others.is_empty() {
            let (first, others) = (quoted(first), listed(others));
            origin.warn(format!("read the sheet {first} and left out {others}; --sheet NAME chooses one"));
        }
        names = filled;
    }
    text(&mut workbook, names.first().ok_or_else(|| origin.error("has no sheet"))?)
}

pub(super) fn damaged(origin: &Origin, error: impl Display) -> Failure {
    origin.unreadable(format!("it is a zip archive, but no sound .xlsx workbook: {error}"))
}

/// What the parts of a workbook mention. Formulas and merged cells each cost a pass over the sheet, which this spares.
#[derive(Default)]
struct Marks {
    formulas: bool,
    merges: bool,
    /// Whether it asks to be computed on loading, as one does that a program wrote.
    is_uncomputed: bool,
    /// The end of what was seen, for a mark that straddles two writes.
    tail: Vec<u8>,
}

impl io::Write for Marks {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        const UNCOMPUTED: [&str; 2] = ["fullCalcOnLoad=\"1", "fullCalcOnLoad=\"t"];
        self.tail.extend(bytes);
        let text = String::from_utf8_lossy(&self.tail);
        self.formulas |= text.contains("f>");
        self.merges |= text.contains("mergeCell");
        self.is_uncomputed |= UNCOMPUTED.iter().any(|mark| text.contains(mark));
        self.tail.drain(..self.tail.len().saturating_sub(UNCOMPUTED[0].len()));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Holds the parts to the limit, and to the sizes that they declare, before any is parsed.
fn check_parts(bytes: &[u8], origin: &Origin) -> Result<Marks, Failure> {
    let mut marks = Marks::default();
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
        let whole = unpacked.and_then(|_| io::copy(&mut head.as_slice().chain(part), &mut marks));
        let whole = whole.map_err(|error| damaged(origin, error))?;
        // The parser reserves room for as many shared strings as are announced.
        let announced = String::from_utf8_lossy(&head)
            .split_once("uniqueCount=")
            .and_then(|(_, rest)| rest.split(['"', '\'']).nth(1)?.parse::<u64>().ok());
        if whole > size || announced.is_some_and(|count| count > size) {
            return Err(damaged(origin, "a part does not have the size that it declares"));
        }
    }
    Ok(marks)
}

fn holds_numbers(workbook: &mut Workbook, name: &str) -> bool {
    let Ok(mut cells) = workbook.worksheet_cells_reader(name) else { return false };
    std::iter::from_fn(|| cells.next_cell().ok()?)
        .any(|cell| matches!(cell.get_value(), DataRef::Float(_) | DataRef::Int(_)))
}

fn text(
    workbook: &mut Workbook,
    name: &str,
    marks: &Marks,
    options: &ReadOptions,
    origin: &Origin,
) -> Result<String, Failure> {
    let mut filled = Filled::read(workbook, name, origin)?;
    if marks.formulas {
        // Formulas only qualify the values, so those that cannot be read are no reason to refuse the sheet.
        let mut reader = workbook.worksheet_cells_reader(name).map_err(|error| damaged(origin, error))?;
        let all = std::iter::from_fn(|| reader.next_formula().ok()?).filter(|cell| !cell.get_value().is_empty());
        let formulas = Formulas::of(all.map(|cell| (cell.get_position(), cell.get_value().clone())));
        let formulas =
            if options.row_labels.is_none() { formulas.without_totals(&mut filled, origin) } else { formulas };
        formulas.check_values(&mut filled, marks.is_uncomputed, origin);
    }
    if let Some(Ok(merged)) = marks.merges.then(|| workbook.worksheet_merge_cells(name)).flatten() {
        filled.spread(&merged);
    }
    filled.to_csv(options.decimal, name, origin)
}
