//! Splits text into rows and cells without copying it.
//!
//! A CSV library would drop empty lines, which are data in a file of one column, and cannot split at runs of spaces.

use super::cell::Kind;
use super::options::Delimiter;
use super::origin::Origin;
use crate::failure::Failure;

const MAX_LINES: usize = 50_000_000;
const MAX_COLUMNS: usize = 10_000_000;

/// Where one row is, and its size.
#[derive(Clone, Copy, Debug)]
pub(super) struct Record {
    /// The offset of its first byte.
    pub start: u32,
    /// Its first line, counted from 1.
    pub line: u32,
    /// The number of cells.
    pub count: u32,
    /// The number of cells up to the last one that is not empty.
    pub extent: u32,
}

impl Record {
    pub(super) fn is_empty(&self) -> bool {
        self.extent == 0
    }
}

/// Text with a known delimiter.
pub(super) struct Delimited {
    pub text: String,
    pub delimiter: Delimiter,
}

impl Delimited {
    /// Every row from the byte `start` on, empty ones included.
    pub(super) fn records(&self, mut start: usize, origin: &Origin) -> Result<Vec<Record>, Failure> {
        let line_ends = |text: &str| text.bytes().filter(|&byte| byte == b'\n').count();
        let lines = line_ends(&self.text);
        if lines > MAX_LINES {
            return Err(origin.error(format!("has more lines than the limit of {MAX_LINES}; use an .npy file")));
        }
        let mut records = Vec::with_capacity(lines + 1);
        let mut line = 1 + line_ends(&self.text[..start]) as u32;
        while start < self.text.len() {
            let rest = &self.text[start..];
            let mut cells = Cells::new(rest, self.delimiter);
            let (mut count, mut extent) = (0, 0);
            for cell in cells.by_ref() {
                count += 1;
                if !cell.is_empty() {
                    extent = count;
                }
            }
            if count as usize > MAX_COLUMNS {
                return Err(origin.error_at(line, format!("has more cells than the limit of {MAX_COLUMNS}")));
            }
            // CSV writers spell a lone missing cell as "", to tell it from an empty line.
            if count == 1 && rest.starts_with('"') {
                extent = 1;
            }
            let used = rest.len() - cells.rest.len();
            if !rest.starts_with("```") {
                records.push(Record { start: start as u32, line, count, extent });
            }
            line += line_ends(&rest[..used]) as u32;
            start += used;
        }
        Ok(records)
    }

    pub(super) fn cells(&self, record: &Record) -> Cells<'_> {
        Cells::new(&self.text[record.start as usize..], self.delimiter)
    }

    /// The first line of a row, as written.
    pub(super) fn line(&self, record: &Record) -> &str {
        self.text[record.start as usize..].lines().next().unwrap_or("")
    }

    /// Spells each cell from the byte `start` on that is one of these words as `NA`.
    pub(super) fn mark_missing(&mut self, start: usize, words: &[&str]) {
        let (mut marked, mut copied, mut rest) = (String::new(), 0, &self.text[start..]);
        while !rest.is_empty() {
            let mut cells = Cells::new(rest, self.delimiter);
            for cell in cells.by_ref().filter(|cell| words.iter().any(|word| word.eq_ignore_ascii_case(cell))) {
                let offset = cell.as_ptr().addr() - self.text.as_ptr().addr();
                marked.extend([&self.text[copied..offset], "NA"]);
                copied = offset + cell.len();
            }
            rest = cells.rest;
        }
        self.text = marked + &self.text[copied..];
    }

    /// One cell, which is empty beyond the end of the row.
    pub(super) fn cell(&self, record: &Record, column: usize) -> &str {
        self.cells(record).nth(column).unwrap_or("")
    }

    /// What each of the first `width` columns mostly holds, judged by up to about `sample` rows spread evenly.
    ///
    /// A tie goes to numbers, so that a stray word is reported and does not turn its column into labels.
    pub(super) fn kinds(&self, records: &[Record], width: usize, sample: usize) -> Vec<Kind> {
        let mut tallies = vec![[0_u32; 4]; width];
        let filled = || records.iter().filter(|record| !record.is_empty());
        for record in filled().step_by((filled().count() / sample).max(1)) {
            for (tally, cell) in tallies.iter_mut().zip(self.cells(record)) {
                tally[Kind::of(cell) as usize] += 1;
            }
        }
        let commonest = |[_, numbers, dates, words]: [u32; 4]| match dates + words {
            0 if numbers == 0 => Kind::Missing,
            text if text <= numbers => Kind::Number,
            _ if dates >= words => Kind::Date,
            _ => Kind::Word,
        };
        tallies.into_iter().map(commonest).collect()
    }
}

/// The cells of the row at the start of some text: trimmed, without their outer quotes, inner quotes still doubled.
pub(super) struct Cells<'a> {
    rest: &'a str,
    /// The two bytes besides a line end that end a cell.
    separators: [u8; 2],
    ended: bool,
}

impl<'a> Cells<'a> {
    pub(super) fn new(text: &'a str, delimiter: Delimiter) -> Self {
        let separators = match delimiter {
            Delimiter::Comma => [b','; 2],
            Delimiter::Semicolon => [b';'; 2],
            Delimiter::Tab => [b'\t'; 2],
            Delimiter::Space => [b' ', b'\t'],
            Delimiter::Pipe => [b'|'; 2],
            Delimiter::None => [b'\n'; 2],
        };
        Self { rest: text, separators, ended: false }
    }

    fn splits_at_spaces(&self) -> bool {
        self.separators[0] == b' '
    }

    fn ends_cell(&self, byte: u8) -> bool {
        byte == self.separators[0] || byte == self.separators[1] || byte == b'\n'
    }

    fn skip_padding(&self, text: &'a str) -> &'a str {
        let pads = |byte: &u8| *byte == b' ' || (*byte == b'\t' && self.separators[0] != b'\t');
        &text[text.bytes().take_while(pads).count()..]
    }

    /// A quoted cell and what follows it. A quote that does not enclose a whole cell is an ordinary character.
    fn split_quoted(&self, text: &'a str) -> Option<(&'a str, &'a str)> {
        let inner = text.strip_prefix('"')?;
        let mut end = inner.find('"')?;
        while inner[end + 1..].starts_with('"') {
            end += 2 + inner[end + 2..].find('"')?;
        }
        let after = &inner[end + 1..];
        let after = if self.splits_at_spaces() { after } else { self.skip_padding(after) };
        after.bytes().next().is_none_or(|byte| self.ends_cell(byte)).then_some((&inner[..end], after))
    }
}

impl<'a> Iterator for Cells<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        if self.ended {
            return None;
        }
        let text = self.skip_padding(self.rest);
        let (cell, after) = self
            .split_quoted(text)
            .unwrap_or_else(|| text.split_at(text.bytes().position(|byte| self.ends_cell(byte)).unwrap_or(text.len())));
        let next = if self.splits_at_spaces() { self.skip_padding(after) } else { after };
        self.ended = next.is_empty() || next.starts_with('\n');
        self.rest = if self.ended { next } else { after }.get(1..).unwrap_or("");
        Some(cell.trim())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_follow_quotes_and_padding() {
        let split = |text, delimiter| Cells::new(text, delimiter).collect::<Vec<_>>();
        assert_eq!(split("a, \"b,\"\"c\n\" ,,5\"\nnext", Delimiter::Comma), ["a", "b,\"\"c", "", "5\""]);
        assert_eq!(split("  1 \t \"a b\"  2  \n3", Delimiter::Space), ["1", "a b", "2"]);
        assert_eq!(split("\t1\t\t\"open", Delimiter::Tab), ["", "1", "", "\"open"]);
    }
}
