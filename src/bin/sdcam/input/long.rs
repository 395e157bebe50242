//! Long tables, with a row for each cell, and files of pairs that ask for cells.

use std::cell::LazyCell;
use std::path::Path;

use foldhash::HashMap;

use super::cell::{self, Kind};
use super::container::{self, Content};
use super::data::{Cells, Gaps, Labels, Pairs};
use super::names::{self, CLOSING_FIELDS, price_field};
use super::options::ReadOptions;
use super::records::Delimited;
use super::sheet::{Shape, Sheet, Source};
use super::{checks, date, dialect, fields};
use crate::failure::Failure;
use crate::text::{listing, quoted};

/// Headings of the values, where a long table has further columns of numbers.
const VALUE_HEADINGS: [&str; 4] = ["value", "rating", "stars", "score"];

impl ReadOptions {
    /// Reads a long table, or the listed cells of a Matrix Market file. A row whose value is missing only adds names.
    pub fn cells(&self, path: &Path) -> Result<Cells, Failure> {
        let cells = self.cells_of(self.open(path, Shape::Rectangle)?)?;
        let values: Vec<f64> = cells.seen.iter().map(|cell| cell.2).collect();
        let name =
            |_| if cells.name.is_empty() { "the values".to_owned() } else { format!("column {}", quoted(&cells.name)) };
        checks::missing_codes((&values, 1), name, Gaps::Allowed, &cells.origin);
        Ok(cells)
    }

    pub(super) fn cells_of(&self, source: Source) -> Result<Cells, Failure> {
        let cells = match source {
            Source::Sheet(sheet) => self.long_table(&sheet)?,
            Source::Listed(origin, mut listed) => {
                listed.cells.retain(|cell| !cell.2.is_nan());
                let (rows, columns) = (Labels::numbered(listed.shape.0), Labels::numbered(listed.shape.1));
                Cells { rows, columns, name: String::new(), seen: listed.cells, origin }
            }
            Source::Array(origin, _) => return Err(origin.error("is an array, but --long reads a table of text")),
        };
        if cells.seen.is_empty() {
            return Err(cells.origin.error("every cell is missing"));
        }
        Ok(cells)
    }

    fn long_table(&self, sheet: &Sheet) -> Result<Cells, Failure> {
        let parts = self.long_columns(sheet)?;
        let (mut names, last) = ([Names::default(), Names::default()], parts.into_iter().max().unwrap_or(0));
        let mut seen = Vec::with_capacity(sheet.rows.len());
        for (index, row) in sheet.rows.iter().enumerate() {
            let mut texts = [""; 3];
            for (column, text) in sheet.file.cells(row).take(last + 1).enumerate() {
                if let Some(part) = parts.iter().position(|&part| part == column) {
                    texts[part] = text;
                }
            }
            if let Some(part) = texts[..2].iter().position(|name| name.is_empty()) {
                return Err(sheet.origin.error_at(row.line, format!("{} has no name", sheet.column_name(parts[part]))));
            }
            let value = sheet.number(index, parts[2], texts[2], Gaps::Allowed)?;
            seen.push((names[0].number(texts[0]), names[1].number(texts[1]), value));
        }
        if let Some((earlier, later)) = drop_repeats(&mut seen, names[0].all.len(), names[1].all.len()) {
            let [row, column] = [0, 1].map(|part| quoted(sheet.file.cell(&sheet.rows[later], parts[part])));
            let message = format!("{row}, {column} has another value on line {}; keep one", sheet.rows[earlier].line);
            return Err(sheet.origin.error_at(sheet.rows[later].line, message));
        }
        let [(rows, row_ranks), (columns, column_ranks)] =
            [0, 1].map(|part| names[part].sorted(sheet.name(parts[part]), self));
        for (labels, part) in [(&rows, parts[0]), (&columns, parts[1])] {
            checks::like_names(labels, &sheet.column_name(part), &sheet.origin);
        }
        seen.retain(|cell| !cell.2.is_nan());
        seen.iter_mut().for_each(|cell| *cell = (row_ranks[cell.0 as usize], column_ranks[cell.1 as usize], cell.2));
        Ok(Cells { rows, columns, name: sheet.name(parts[2]).to_owned(), seen, origin: sheet.origin.clone() })
    }

    /// The columns of the row names, the column names and the values.
    fn long_columns(&self, sheet: &Sheet) -> Result<[usize; 3], Failure> {
        let excluded = self.excluded_places(sheet.excluded_places.clone(), sheet.width());
        let mut columns: Vec<usize> =
            (0..sheet.width()).filter(|at| !sheet.hidden[*at] && !excluded.contains(at)).collect();
        if columns.len() > 3 && columns[0] == 0 && sheet.counts(0) {
            sheet.origin.leave_out(format!("the index in {}", sheet.column_name(columns.remove(0))));
        }
        if columns.len() < 3 {
            let message =
                format!("has {} columns, but --long needs a row name, a column name and a value", columns.len());
            return Err(sheet.origin.error(message));
        }
        let is_data = |&column: &usize| sheet.kinds[column] == Kind::Number && !names::is_axis(sheet.name(column));
        let is_value = |column: &usize| is_data(column) && !names::is_identifier(sheet.name(*column));
        // The values usually follow the names, so the first two columns are tried last.
        let tried: Vec<usize> = columns[2..].iter().chain(columns[..2].iter().rev()).copied().collect();
        let find = |test: &dyn Fn(&str) -> bool| {
            tried.iter().copied().find(|&column| !sheet.kinds[column].is_text() && test(sheet.name(column)))
        };
        let wanted = self.field.as_ref().and_then(|field| find(&|name| fields::is(name, field)));
        self.notebook.open().matched.extend(self.field.clone().filter(|_| wanted.is_some()));
        let named = wanted
            .or_else(|| CLOSING_FIELDS.iter().find_map(|&field| find(&|name| price_field(name) == Some(field))))
            .or_else(|| find(&|name| VALUE_HEADINGS.iter().any(|heading| name.eq_ignore_ascii_case(heading))));
        let early = named.or_else(|| tried.iter().copied().find(is_value)).filter(|value| columns[..2].contains(value));
        let mut keys: Vec<usize> = columns.iter().copied().filter(|&column| Some(column) != named.or(early)).collect();
        let texts: Vec<usize> = keys.iter().copied().filter(|&column| sheet.kinds[column].is_text()).collect();
        if texts.len() == 2 && texts[0] == keys[0] {
            keys = texts;
        }
        columns.retain(|column| !keys[..2].contains(column));
        let value = named.or(early).or_else(|| columns.iter().copied().find(is_data)).unwrap_or(columns[0]);
        columns.retain(|&column| column != value);
        let others = listing(columns.iter().map(|&column| sheet.column_name(column)));
        if wanted.is_none() && columns.iter().any(is_data) {
            let (value, option) =
                (sheet.column_name(value), if sheet.header.is_some() { "--field" } else { "--exclude" });
            sheet.origin.warn(format!("read the values in {value} and left out {others}; {option} settles which"));
        } else if !columns.is_empty() {
            sheet.origin.leave_out(others);
        }
        Ok([keys[0], keys[1], value])
    }

    /// Reads the first two columns of a file as the names of a row and a column of a matrix with these labels.
    ///
    /// A matrix without labels has [`Labels::numbered`]. A name is matched exactly, or else in any letter case and as a number.
    pub fn pairs(&self, path: &Path, rows: &Labels, columns: &Labels) -> Result<Pairs, Failure> {
        let (origin, text) = match container::load(path, self)? {
            (origin, Content::Text(text) | Content::Workbook(text)) => (origin, text),
            (origin, _) => return Err(origin.error("pairs of names must be a table of text")),
        };
        let start = dialect::Preamble::of(&text, 0).end;
        let file = Delimited { delimiter: dialect::delimiter_of_words(&text[start..]), text };
        let mut records = file.records(start, &origin)?;
        records.retain(|record| !record.is_empty());
        let first = records.first().ok_or_else(|| origin.error("is empty"))?;
        let top: Vec<String> = file.cells(first).map(cell::label).collect();

        let known =
            [rows, columns].map(|labels| labels.names.iter().map(String::as_str).zip(0..).collect::<HashMap<_, _>>());
        let alike = [rows, columns].map(|labels| {
            LazyCell::new(|| {
                let mut places = HashMap::default();
                for (name, place) in labels.names.iter().zip(0..) {
                    // A spelling that fits two names fits neither.
                    places.entry(names::folded(name)).and_modify(|found| *found = None).or_insert(Some(place));
                }
                places
            })
        });
        let place = |side: usize, name: &str| {
            let exact = |name: &str| known[side].get(name).copied();
            let as_number = || exact(&name.parse::<f64>().ok()?.to_string());
            exact(name).or_else(as_number).or_else(|| *alike[side].get(&names::folded(name))?)
        };
        let headed = [rows, columns]
            .map(|labels| names::named(&top, &labels.heading).pop().filter(|_| !labels.heading.is_empty()));
        let parts = match headed {
            [Some(row), Some(column)] => [row, column],
            _ if top.len() > 2 && top[0].is_empty() => [1, 2],
            _ => [0, 1],
        };
        let name = |side: usize| top.get(parts[side]).cloned().unwrap_or_default();
        let is_heading = |side: usize| Kind::of(&name(side)) == Kind::Word && place(side, &name(side)).is_none();
        let has_header = is_heading(0) && is_heading(1) && self.header != Some(false);
        if has_header && headed.contains(&None) {
            origin.leave_out(format!("the header {}", quoted(file.line(first))));
        }
        let mut sides = [rows, columns].map(|labels| Labels { heading: labels.heading.clone(), names: Vec::new() });
        for record in &records[usize::from(has_header)..] {
            for (side, part) in sides.iter_mut().zip(parts) {
                let Some(text) = Some(file.cell(record, part)).filter(|text| !text.is_empty()) else {
                    let message = format!("{} is not a row's name and a column's", quoted(file.line(record)));
                    return Err(origin.error_at(record.line, message));
                };
                side.names.push(cell::label(text));
            }
        }
        let [rows, columns] = sides;
        let places: Vec<_> =
            rows.names.iter().zip(&columns.names).map(|(row, column)| (place(0, row), place(1, column))).collect();
        if places.is_empty() {
            return Err(origin.error("holds a header and no pairs; if that line is a pair, give --header no"));
        }
        if places.len() > 1 && places.iter().all(|&place| place == (None, None)) {
            origin.warn("none of these names is in the table; the row's name comes first, then the column's");
        } else if let Some(name) = [(&rows, 0), (&columns, 1)]
            .into_iter()
            .find(|(_, side)| places.len() > 1 && places.iter().all(|place| [place.0, place.1][*side].is_none()))
            .map(|(side, _)| &side.names[0])
        {
            origin.warn(format!("none of the names in the column of {} is in the table", quoted(name)));
        }
        Ok(Pairs { rows, columns, places })
    }
}

/// Numbers names in the order of their first occurrence.
#[derive(Default)]
struct Names<'a> {
    numbers: HashMap<&'a str, u32>,
    all: Vec<&'a str>,
}

impl<'a> Names<'a> {
    fn number(&mut self, name: &'a str) -> u32 {
        *self.numbers.entry(name).or_insert_with(|| {
            self.all.push(name);
            self.all.len() as u32 - 1
        })
    }

    /// The names in order, so that the order of the file's rows does not matter, and the rank of each number.
    fn sorted(&self, heading: &str, options: &ReadOptions) -> (Labels, Vec<u32>) {
        let labels =
            Labels { heading: heading.to_owned(), names: self.all.iter().map(|name| cell::label(name)).collect() };
        let order = date::chronological(&labels.names, options.date_order).unwrap_or_else(|_| {
            let mut order: Vec<usize> = (0..self.all.len()).collect();
            // Dates in doubt keep their order. Other names sort with u2 before u10.
            if !self.all.iter().all(|name| date::is_date(name)) {
                order.sort_by_cached_key(|&number| {
                    let (name, stem) =
                        (self.all[number], self.all[number].trim_end_matches(|c: char| c.is_ascii_digit()));
                    (stem, name.len(), name)
                });
            }
            order
        });
        let mut ranks = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&number, rank)| ranks[number] = rank);
        (labels.select(&order), ranks)
    }
}

/// Makes a cell missing if an earlier one has its place and value. Returns two with one place and different values.
fn drop_repeats(cells: &mut [(u32, u32, f64)], rows: usize, columns: usize) -> Option<(usize, usize)> {
    // A counting sort by row, so that each column only has to remember its last cell.
    let mut starts = vec![0; rows + 1];
    cells.iter().for_each(|cell| starts[cell.0 as usize + 1] += 1);
    (0..rows).for_each(|row| starts[row + 1] += starts[row]);
    let mut by_row = vec![(0, 0); cells.len()];
    for (index, cell) in (0_u32..).zip(&*cells) {
        by_row[starts[cell.0 as usize]] = (cell.1, index);
        starts[cell.0 as usize] += 1;
    }
    let (mut latest, mut start) = (vec![None; columns], 0);
    for &end in &starts[..rows] {
        for place in start..end {
            let (column, later) = (by_row[place].0 as usize, by_row[place].1 as usize);
            match latest[column].filter(|&earlier| earlier >= start).map(|earlier: usize| by_row[earlier].1 as usize) {
                Some(earlier) if cells[later].2.is_nan() || cells[earlier].2 == cells[later].2 => {
                    cells[later].2 = f64::NAN
                }
                Some(earlier) if !cells[earlier].2.is_nan() => return Some((earlier, later)),
                _ => latest[column] = Some(place),
            }
        }
        start = end;
    }
    None
}
