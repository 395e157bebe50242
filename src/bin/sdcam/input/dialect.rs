//! Detects the delimiter and the decimal mark.

use super::cell::{self, Kind};
use super::options::{Decimal, Delimiter, ReadOptions};
use super::origin::Origin;
use super::records::{Cells, Delimited, Record};
use crate::failure::Failure;
use crate::text::quoted;

/// How many lines, and how many cells of each, decide the delimiter.
const SAMPLE_LINES: usize = 100;
const SAMPLE_CELLS: usize = 64;

/// Rarer characters come first: commas and spaces also occur inside numbers, dates and labels.
const CANDIDATES: [Delimiter; 5] =
    [Delimiter::Tab, Delimiter::Semicolon, Delimiter::Pipe, Delimiter::Comma, Delimiter::Space];

/// How many telling cells decide the decimal mark.
const DECIMAL_VOTES: usize = 100;

/// The lines at the top that are no part of the table, whatever the delimiter.
#[derive(Default)]
pub(super) struct Preamble {
    /// The offset of the first line after them.
    pub end: usize,
    pub delimiter: Option<Delimiter>,
    /// The offset of the text of the last comment.
    pub comment: Option<usize>,
}

impl Preamble {
    pub(super) fn of(text: &str, skipped: u32) -> Self {
        let mut preamble = Self::default();
        for (index, line) in text.split_inclusive('\n').enumerate() {
            if index >= skipped as usize {
                if let Some(delimiter) = announced(line) {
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

/// The delimiter that a line such as `sep=;` announces to Excel.
fn announced(line: &str) -> Option<Delimiter> {
    match line.trim_start_matches('"').strip_prefix("sep=")?.chars().next()? {
        ',' => Some(Delimiter::Comma),
        ';' => Some(Delimiter::Semicolon),
        '\t' => Some(Delimiter::Tab),
        '|' => Some(Delimiter::Pipe),
        _ => None,
    }
}

/// Whether `::` is the delimiter, as in files of ratings: it is in every line, and no other is.
pub(super) fn has_double_colons(text: &str) -> bool {
    let splits = |line: &str| {
        let last = line.rsplit_once("::").map(|(_, last)| last.trim());
        last.is_some_and(|last| !last.contains(' ')) && !line.contains([',', ';', '\t', '|'])
    };
    let mut lines = text.lines().filter(|line| !line.trim().is_empty()).take(SAMPLE_LINES).peekable();
    lines.peek().is_some() && lines.all(splits)
}

/// The delimiter of `text`. With `one_column`, the caller wants a single column, so `1,5` may be a single number.
pub(super) fn delimiter(
    text: &str,
    options: &ReadOptions,
    one_column: bool,
    origin: &Origin,
) -> Result<Delimiter, Failure> {
    let has_digit = |line: &&str| line.contains(|c: char| c.is_ascii_digit());
    let mut lines: Vec<&str> = text.lines().filter(has_digit).take(SAMPLE_LINES).collect();
    if lines.is_empty() {
        lines.extend(text.lines().take(SAMPLE_LINES));
    }
    let lone_numbers = lines.iter().filter(|line| !line.contains(',') && cell::is_number(line.trim())).count();
    // Above lone numbers, "Sensor 2" is a heading, not a labelled row.
    lines.retain(|line| lone_numbers == 0 || !line.starts_with(char::is_alphabetic));
    let scores = CANDIDATES.map(|candidate| lines.iter().filter(|line| splits(line, candidate, options)).count());
    let best = scores.into_iter().fold(lone_numbers.max(1), usize::max);
    let found = CANDIDATES.into_iter().zip(scores).find(|&(_, score)| 2 * score >= best);
    match found.map_or(Delimiter::None, |(candidate, _)| candidate) {
        Delimiter::Comma if one_column => commas_in_one_column(text, origin),
        other => Ok(other),
    }
}

/// The delimiter of a text that may hold no number at all: the first that splits every line.
pub(super) fn delimiter_of_words(text: &str) -> Delimiter {
    let lines = || text.lines().filter(|line| !line.trim().is_empty()).take(SAMPLE_LINES);
    let splits_all = |&candidate: &Delimiter| lines().all(|line| Cells::new(line, candidate).nth(1).is_some());
    CANDIDATES.into_iter().find(splits_all).unwrap_or(Delimiter::Comma)
}

/// Whether the candidate splits a line into cells of which one is a number.
fn splits(line: &str, candidate: Delimiter, options: &ReadOptions) -> bool {
    let split = |delimiter| Cells::new(line, delimiter).take(SAMPLE_CELLS).collect::<Vec<&str>>();
    let cells = split(candidate);
    // Another delimiter, or a quoted label, would have been cut through.
    let half_quoted =
        |text: &&str| text.replace("\"\"", "").contains('"') && (text.starts_with('"') || text.contains(','));
    let torn = cells[0].ends_with([',', ';']) || cells.iter().any(half_quoted);
    if cells.len() < 2 || torn || !cells.iter().any(|text| cell::is_number(text)) {
        return false;
    }
    match candidate {
        // A stray tab at the end of a row of commas.
        Delimiter::Tab => !(cells.len() == 2 && cells[1].is_empty() && cells[0].contains(',')),
        Delimiter::Comma if line.contains('"') => true,
        Delimiter::Comma if options.decimal == Some(Decimal::Comma) => false,
        // Spaces between numbers that have decimal commas.
        Delimiter::Comma => {
            split(Delimiter::Space).iter().filter(|word| word.contains(',') && cell::is_number(word)).count() < 2
        }
        _ => true,
    }
}

/// Tells two columns of `1,5` from one column with decimal or thousands commas.
fn commas_in_one_column(text: &str, origin: &Origin) -> Result<Delimiter, Failure> {
    let mut lines = text.lines().map(str::trim).filter(|line| !line.is_empty()).peekable();
    let mut heading = None;
    while let Some(line) = lines.next_if(|line| !cell::is_number(line)) {
        heading = Some(line);
    }
    if heading.is_some_and(|line| line.contains(',')) {
        return Ok(Delimiter::Comma);
    }
    let (mut example, mut certain, mut counting, mut previous) = (None, false, true, None);
    for line in lines.filter(|line| Kind::of(line) != Kind::Missing) {
        if !cell::is_number(line) {
            return Ok(Delimiter::Comma);
        }
        let Some((before, after)) = line.split_once(',') else {
            certain = true;
            continue;
        };
        example = example.or(Some(line));
        // Nobody pads a whole number with zeros.
        certain |= after.len() > 1 && after.starts_with('0') && !after.starts_with("0.");
        let index = before.parse::<i32>().ok().map(i64::from);
        counting &= index.is_some() && previous.is_none_or(|previous| index == Some(previous + 1));
        previous = index;
    }
    match example {
        None => Ok(Delimiter::Comma),
        Some(_) if certain || (heading.is_some() && !counting) => Ok(Delimiter::None),
        Some(line) => Err(origin.error(format!(
            "{} may be one number or two; give --decimal comma for one with a decimal comma, \
             --delimiter none for one with thousands commas, or --delimiter comma for two",
            quoted(line)
        ))),
    }
}

/// The decimal mark of the data in `records`. The cells that can be read in only one way decide it.
pub(super) fn decimal(file: &Delimited, records: &[Record], origin: &Origin) -> Result<Decimal, Failure> {
    let commas_in_cells = file.text.contains(if file.delimiter == Delimiter::Comma { '"' } else { ',' });
    // Semicolons come from places where 1.234 is a whole number.
    let points_in_doubt = file.delimiter == Delimiter::Semicolon;
    if !commas_in_cells && !points_in_doubt {
        return Ok(Decimal::Point);
    }
    let cells = records.iter().flat_map(|record| file.cells(record).map(|text| (record.line, text)));
    decimal_of(cells, points_in_doubt, origin)
}

/// The decimal mark of some cells, each with its line.
pub(super) fn decimal_of<'a>(
    cells: impl Iterator<Item = (u32, &'a str)>,
    points_in_doubt: bool,
    origin: &Origin,
) -> Result<Decimal, Failure> {
    let (mut points, mut commas, mut doubtful) = (0, 0, None);
    for (line, text) in cells.filter(|(_, text)| text.len() > 1 && text.contains(['.', ','])) {
        match (cell::value(text, Decimal::Point), cell::value(text, Decimal::Comma)) {
            (Some(_), None) => points += 1,
            (None, Some(_)) => commas += 1,
            (Some(value), Some(_)) if !value.is_nan() && (points_in_doubt || text.contains(',')) => {
                doubtful = doubtful.or(Some((line, text)));
            }
            _ => {}
        }
        if points + commas == DECIMAL_VOTES {
            break;
        }
    }
    match doubtful {
        Some((line, text)) if points + commas == 0 => Err(origin.error_at(
            line,
            format!("{} may have decimals or thousands; give --decimal point or --decimal comma", quoted(text)),
        )),
        _ if commas > points => Ok(Decimal::Comma),
        _ => Ok(Decimal::Point),
    }
}
