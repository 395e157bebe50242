//! Tells the data from what follows them: a second table, totals and a footer.

use super::cell::{self, Kind};
use super::heading::Heading;
use super::options::Decimal;
use super::origin::Origin;
use super::records::{Delimited, Record};
use crate::text::quoted;

/// How many of the first rows show what the data look like, and how many cells of a row are looked at.
const TOP_ROWS: usize = 8;
const TOP_CELLS: usize = 64;

/// Labels of a row that sums up the others. Under dates, any word is one.
const TOTALS: [&str; 4] = ["total", "totals", "grand total", "sum"];

/// Labels that do so under numbers. Among words they could be names.
const STATISTICS: [&str; 9] = ["all", "mean", "average", "median", "std", "stdev", "min", "max", "count"];

/// A row is the sum of those above, and not so by chance, if it agrees to this share with at least so many of them.
const AGREEMENT: f64 = 1e-6;
const FEWEST_PARTS: usize = 5;

/// What a row of the data looks like.
struct Table<'a> {
    file: &'a Delimited,
    header: Option<&'a str>,
    width: usize,
    columns: Vec<Kind>,
}

/// Removes from `records` what is not data, and says so. Returns whether there was any.
///
/// With `totals`, last rows that sum up the others go too.
pub(super) fn trim(
    file: &Delimited,
    records: &mut Vec<Record>,
    heading: &Heading,
    totals: bool,
    origin: &Origin,
) -> bool {
    let Some(first) = (heading.first..records.len()).find(|&index| !records[index].is_empty()) else { return false };
    let top: Vec<Record> = records[first..].iter().take(TOP_ROWS).take_while(|row| !row.is_empty()).copied().collect();
    let width = records[first].count.max(heading.names.map_or(0, |names| names.extent)) as usize;
    let (header, columns) =
        (heading.names.map(|names| file.line(&names)), file.kinds(&top, width.min(TOP_CELLS), TOP_ROWS));
    let (table, count) = (Table { file, header, width, columns }, records.len());

    let (repeats, second) = table.later_headers(records, first);
    let end = table.footer(&records[..second.unwrap_or(count)], first, totals);
    let rest: Vec<&Record> = records[end..second.unwrap_or(count)].iter().filter(|row| !row.is_empty()).collect();
    let shown = |row: &Record| format!("from line {} on, {}", row.line, quoted(file.line(row).trim()));
    if let Some(row) = rest.iter().find(|row| table.kinds(row).contains(&Kind::Number)) {
        let own = records.iter().position(|other| other.start == row.start).unwrap_or(first);
        let summary = totals && table.is_total(&records[first..=own]);
        let (what, hint) = if summary { ("totals", "; --row-labels yes keeps them") } else { ("a footer", "") };
        origin.warn(format!("left out what looks like {what} {}{hint}", shown(row)));
    } else if let (Some(row), None) = (rest.first(), second) {
        origin.leave_out(format!("the footer {}", shown(row)));
    }
    if let Some(row) = second.map(|second| &records[second]) {
        let hint = format!("to read that one, give --skip-lines {}", row.line - 1);
        origin.warn(format!("left out a second table {}; {hint}", shown(row)));
    }
    let (cut, mut index) = (second.is_some() || !rest.is_empty(), 0);
    if let Some(&repeat) = repeats.first() {
        origin.leave_out(format!("the repeated header on line {}", records[repeat].line));
    }
    if cut || !repeats.is_empty() {
        records.retain(|_| {
            index += 1;
            index <= end && repeats.binary_search(&(index - 1)).is_err()
        });
    }
    cut
}

impl Table<'_> {
    fn kinds(&self, row: &Record) -> Vec<Kind> {
        self.file.cells(row).take(TOP_CELLS).map(Kind::of).collect()
    }

    fn is_own_header(&self, row: &Record) -> bool {
        let rest = self.header.and_then(|header| self.file.text[row.start as usize..].strip_prefix(header));
        rest.is_some_and(|rest| rest.starts_with('\n'))
    }

    /// Where the header recurs among the data, as in joined files, and the header of a second table.
    fn later_headers(&self, records: &[Record], first: usize) -> (Vec<usize>, Option<usize>) {
        let (mut repeats, mut apart) = (Vec::new(), false);
        for (index, row) in records.iter().enumerate().skip(first + 1) {
            let has_data =
                || records[index + 1..].iter().take(TOP_ROWS).any(|row| self.kinds(row).contains(&Kind::Number));
            if row.is_empty() {
                apart = true;
            } else if apart && (self.is_own_header(row) || self.is_header(row)) && has_data() {
                return (repeats, Some(index));
            } else if self.is_own_header(row) && !self.kinds(row).contains(&Kind::Number) {
                repeats.push(index);
            } else {
                apart = self.width > 1 && row.extent == 1 && self.is_prose(row, apart);
            }
        }
        (repeats, None)
    }

    /// Whether a row has no number, and a word where the data have one.
    fn is_header(&self, row: &Record) -> bool {
        let kinds = self.kinds(row);
        let names = kinds.iter().zip(&self.columns).any(|(kind, column)| *kind == Kind::Word && !column.is_text());
        names && !kinds.contains(&Kind::Number) && (row.extent > 1 || self.width == 1)
    }

    /// Where the rows at the end start that are not data.
    fn footer(&self, records: &[Record], first: usize, totals: bool) -> usize {
        let mut end = records.len();
        for index in (first + 1..records.len()).rev().filter(|&index| !records[index].is_empty()) {
            let (row, summary) =
                (&records[index], totals && index > first + 1 && self.is_total(&records[first..=index]));
            if summary || self.is_prose(row, records[index - 1].is_empty()) {
                end = index;
            } else if !self.is_prose(row, true) {
                // A doubtful row belongs to the footer only if a sure one comes before it.
                break;
            }
        }
        end
    }

    /// Whether a row is text and no row of the data. More is believed of one that an empty row sets `apart`.
    fn is_prose(&self, row: &Record, apart: bool) -> bool {
        let (kinds, start) = (self.kinds(row), self.file.cell(row, 0));
        if kinds[0] != Kind::Word {
            // A numbered note has words where the data have their numbers.
            let is_note = kinds.get(1) == Some(&Kind::Word) && !kinds[1..].contains(&Kind::Number);
            let data = self.columns.get(1).is_some_and(|column| !column.is_text()) || row.extent < self.width as u32;
            return apart && kinds[0] != Kind::Date && is_note && data;
        }
        let short = (row.count as usize) < self.width;
        let labelled = self.columns[0] == Kind::Word;
        if kinds.contains(&Kind::Number) {
            return apart && (short || (!labelled && row.count as usize > self.width));
        }
        let marked = start.contains(": ") || (apart && start.ends_with(':')) || start.starts_with(['#', '*', '©']);
        let sentence = start.contains(' ');
        match (labelled, apart) {
            (true, false) => marked || (short && sentence),
            (true, true) => marked || short || sentence || self.is_header(row),
            (false, false) => marked || short || sentence || self.columns[0] == Kind::Date,
            (false, true) => true,
        }
    }

    /// Whether the last of these rows sums up the others: by its label, or else, under any label or none, by its values.
    fn is_total(&self, rows: &[Record]) -> bool {
        let Some((last, above)) = rows.split_last() else { return false };
        let kinds = self.kinds(last);
        let adds_up = |column: usize| {
            [Decimal::Point, Decimal::Comma].into_iter().any(|mark| {
                let value = |row: &Record| cell::value(self.file.cell(row, column), mark).filter(|x| !x.is_nan());
                let parts: Vec<f64> = above.iter().filter_map(value).filter(|part| *part != 0.0).collect();
                let agrees = |total: f64| (parts.iter().sum::<f64>() - total).abs() < AGREEMENT * total.abs();
                parts.len() >= FEWEST_PARTS && value(last).is_some_and(agrees)
            })
        };
        let mut numbers = (1..kinds.len()).filter(|column| kinds[*column] == Kind::Number).peekable();
        let is_labelled = kinds[0] == Kind::Word || (kinds[0] == Kind::Missing && self.columns[0].is_text());
        self.is_summary(last) || (is_labelled && numbers.peek().is_some() && numbers.all(adds_up))
    }

    fn is_summary(&self, row: &Record) -> bool {
        let label = self.file.cell(row, 0);
        let folded = label.trim_end_matches(':').to_lowercase();
        let variable = self.header.is_some_and(|header| header.contains(label)) && self.columns[0] == Kind::Word;
        let statistic = match self.columns[0] {
            Kind::Date => Kind::of(label) == Kind::Word,
            Kind::Word => false,
            _ => STATISTICS.contains(&folded.as_str()),
        };
        self.width > 1 && (statistic || (TOTALS.contains(&folded.as_str()) && !variable))
    }
}
