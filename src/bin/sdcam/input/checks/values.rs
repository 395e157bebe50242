//! Values that are not data.

use std::collections::HashSet;

use crate::failure::Failure;
use crate::input::data::{Gaps, Matrix, Vector};
use crate::input::names;
use crate::input::origin::Origin;
use crate::text::{listing, quoted};

/// Codes that are not all nines: the ends of 16- and 32-bit integers, and the null of well logs.
const OTHER_CODES: [f64; 6] = [-32_768.0, -32_767.0, 32_767.0, -2_147_483_648.0, 2_147_483_647.0, -999.25];

/// From this size on, a value far from all others is a fill value, as in netCDF and raster files.
const FILL_SIZE: f64 = 1e20;

/// How far a code must be from the other values, in their range. Large positive values are common in ordinary data.
const NEGATIVE_GAP: f64 = 0.5;
const POSITIVE_GAP: f64 = 3.0;

/// The fewest rows in which counting up by one is telling, and the fewest under the name of an identifier.
const COUNTED_ROWS: usize = 8;
const NAMED_ROWS: usize = 4;

const TOTAL_HEADINGS: [&str; 3] = ["total", "grand total", "row total"];

/// The value as a file would spell it, if it is a usual code for a missing one.
pub(super) fn as_code(value: f64) -> Option<String> {
    let spelled = match value.abs() {
        size if size >= FILL_SIZE && size.is_finite() => return Some(format!("{value:e}")),
        _ if OTHER_CODES.contains(&value) => return Some(value.to_string()),
        99.0..1e6 if f64::from(value as f32) == value => (value as f32).to_string(),
        99.0.. => value.to_string(),
        _ => return None,
    };
    spelled.chars().all(|c| "-.9".contains(c)).then_some(spelled)
}

/// Warns of a code that stands out from the rest of its column. `values` has rows of `width` cells.
pub(in crate::input) fn missing_codes(
    (values, width): (&[f64], usize),
    name: impl Fn(usize) -> String,
    gaps: Gaps,
    origin: &Origin,
) {
    let mut ends = vec![(f64::INFINITY, f64::NEG_INFINITY); width];
    for row in values.chunks_exact(width) {
        // A new end is rare, so a branch is cheaper than a store.
        for ((least, most), &value) in
            ends.iter_mut().zip(row).filter(|(end, value)| **value < end.0 || **value > end.1)
        {
            (*least, *most) = (least.min(value), most.max(value));
        }
    }
    let mut found: Vec<(String, Vec<usize>)> = Vec::new();
    for column in (0..width).filter(|&column| as_code(ends[column].0).or(as_code(ends[column].1)).is_some()) {
        for code in outlying_codes(values[column..].iter().step_by(width).copied().collect()) {
            match found.iter_mut().find(|(known, _)| *known == code) {
                Some((_, columns)) => columns.push(column),
                None => found.push((code, vec![column])),
            }
        }
    }
    for (code, columns) in found {
        let hint = match gaps {
            Gaps::Refused => "this file needs a real value there".to_owned(),
            _ => format!("if it is, give --missing {code}"),
        };
        let columns = listing(columns.into_iter().map(&name));
        origin.warn(format!("{code} in {columns} looks like a code for a missing value; {hint}"));
    }
}

fn outlying_codes(mut values: Vec<f64>) -> Vec<String> {
    values.retain(|value| !value.is_nan());
    values.sort_unstable_by(f64::total_cmp);
    let count = values.len();
    values.dedup();
    let start = values.iter().take_while(|value| as_code(**value).is_some()).count();
    let end = values.len() - values[start..].iter().rev().take_while(|value| as_code(**value).is_some()).count();
    let data = &values[start..end];
    let stands_out = |&&code: &&f64| match data {
        [] => count > 1 && (-FILL_SIZE..0.0).contains(&code),
        [least, ..] if code < 0.0 && code < *least => least - code > NEGATIVE_GAP * (data[data.len() - 1] - least),
        // 99 and 99.99 are also prices and percentages, so they count only among whole numbers that vary.
        [least, .., most] if code >= 999.0 || data.iter().all(|value| value.fract() == 0.0) => {
            code - most > POSITIVE_GAP * (most - least)
        }
        _ => false,
    };
    values[..start].iter().chain(&values[end..]).filter(stands_out).filter_map(|&code| as_code(code)).collect()
}

impl Vector {
    pub(in crate::input) fn check_codes(&self, gaps: Gaps) {
        let name =
            |_| self.name.as_ref().map_or_else(|| "the values".to_owned(), |name| format!("column {}", quoted(name)));
        missing_codes((self.values.as_slice().unwrap_or_default(), 1), name, gaps, &self.origin);
    }
}

impl Matrix {
    pub(in crate::input) fn check_codes(&self, gaps: Gaps) {
        let values = self.values.as_slice().unwrap_or_default();
        missing_codes((values, self.values.ncols()), |column| self.column_name(column), gaps, &self.origin);
    }

    /// Warns of a column, other than a regression's `response`, that numbers the rows or sums the others.
    pub fn check_variables(&self, response: Option<usize>) {
        let (rows, width) = self.values.dim();
        let counts = |column: usize| {
            let values = self.values.column(column);
            rows >= COUNTED_ROWS
                && values[0].fract() == 0.0
                && values.iter().zip(0..).all(|(value, step)| *value == values[0] + f64::from(step))
        };
        let is_key = |column: usize| {
            let mut seen = HashSet::new();
            rows >= NAMED_ROWS
                && self.values.column(column).iter().all(|value| value.fract() == 0.0 && seen.insert(value.to_bits()))
        };
        // Rows may have been sorted since they were numbered. Several such columns are ranks.
        let numbers_rows = |column: &usize| {
            let values = self.values.column(*column);
            let span = || values.fold(f64::MIN, |most, x| x.max(most)) - values.fold(f64::MAX, |least, x| x.min(least));
            rows >= COUNTED_ROWS && is_key(*column) && span() == (rows - 1) as f64
        };
        let serials: Vec<usize> = (0..width).filter(numbers_rows).collect();
        for column in (0..width).filter(|&column| width > 2 && Some(column) != response) {
            let label = self.label(column);
            // A year or a variable called x may count up by design, and so may any column among whole numbers.
            let suspect = match label.chars().count() {
                0 => column == 0 && counts(0) && self.values.iter().any(|value| value.fract().abs() > 0.0),
                1 => false,
                _ => {
                    (names::is_identifier(label) && is_key(column))
                        || (!names::is_axis(label) && ((column == 0 && counts(0)) || serials == [column]))
                }
            };
            let total =
                response.is_none() && column + 1 == width && TOTAL_HEADINGS.contains(&label.to_lowercase().as_str());
            if suspect || total {
                let (name, kind) = (self.column_name(column), if total { "a total" } else { "a serial number" });
                self.origin.warn(format!(
                    "{name} looks like {kind} and not a variable; if it is, give {}",
                    self.exclusion(column)
                ));
            }
        }
    }

    /// Leaves out, with a warning, each variable that has too few observations for a variance.
    pub fn drop_unobserved(&mut self) -> Result<(), Failure> {
        let seen = self
            .values
            .columns()
            .into_iter()
            .map(|values| values.iter().filter(|value| !value.is_nan()).take(2).count());
        self.drop_lacking(&seen.collect::<Vec<_>>(), "observations")
    }

    /// Leaves out the columns whose count of `what` is below two.
    pub(super) fn drop_lacking(&mut self, counts: &[usize], what: &str) -> Result<(), Failure> {
        let lacking: Vec<usize> = (0..counts.len()).filter(|&column| counts[column] < 2).collect();
        if lacking.len() == counts.len() {
            return Err(self.origin.error(format!("a variance needs at least 2 {what}, and no column has them")));
        }
        if !lacking.is_empty() {
            let names = listing(lacking.iter().map(|&column| self.column_name(column)));
            self.origin.warn(format!("left out {names}, with fewer than the 2 {what} that a variance needs"));
        }
        self.remove(|column| counts[column] < 2)
    }
}
