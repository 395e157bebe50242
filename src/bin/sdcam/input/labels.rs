//! Labels: which column holds them, and matching them by name.

use std::collections::{HashMap, HashSet};

use super::cell::{self, Kind};
use super::sheet::Sheet;
use super::{Origin, quoted};
use crate::failure::Failure;

/// Headings of a column that only numbers the rows.
const INDEX_HEADINGS: [&str; 8] = ["index", "idx", "id", "row", "obs", "no", "#", "unnamed: 0"];

/// Headings of a column that says when or where each row was observed.
const AXIS_HEADINGS: [&str; 14] = [
    "date",
    "datum",
    "datetime",
    "timestamp",
    "time",
    "t",
    "year",
    "quarter",
    "month",
    "week",
    "day",
    "period",
    "sample",
    "position",
];

/// The labels of the rows, or of the columns.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Labels {
    /// What the labels are, such as `date`; empty if the file does not say.
    pub heading: String,
    /// The labels, in order.
    pub names: Vec<String>,
}

impl Labels {
    /// The place among these labels of each of `wanted`, in any letter case; or what keeps them from matching.
    pub(super) fn order_of(&self, wanted: &Self) -> Result<Vec<usize>, String> {
        let same = |(one, other): (&String, &String)| one.to_lowercase() == other.to_lowercase();
        if self.names.len() == wanted.names.len() && self.names.iter().zip(&wanted.names).all(same) {
            return Ok((0..self.names.len()).collect());
        }
        let mut places = HashMap::new();
        for (place, name) in self.names.iter().enumerate() {
            if places.insert(name.to_lowercase(), place).is_some() {
                return Err(format!("the label {} occurs twice", quoted(name)));
            }
        }
        let take = |name: &String| {
            places.remove(&name.to_lowercase()).ok_or_else(|| format!("nothing is labelled {}", quoted(name)))
        };
        wanted.names.iter().map(take).collect()
    }
}

/// The column that `wanted` names: exactly, else in any letter case, else by its position counted from 1.
pub(super) fn find_column(names: &[String], count: usize, wanted: &str, origin: &Origin) -> Result<usize, Failure> {
    let places = |matches: &dyn Fn(&str) -> bool| -> Vec<usize> {
        (0..names.len()).filter(|&place| matches(&names[place])).collect()
    };
    let mut found = places(&|name| name == wanted);
    if found.is_empty() {
        let folded = wanted.trim().to_lowercase();
        found = places(&|name| name.to_lowercase() == folded);
    }
    let position = wanted.parse::<usize>().ok().filter(|position| (1..=count).contains(position));
    let wanted = quoted(wanted);
    match (&found[..], position) {
        (&[place], _) => Ok(place),
        ([], Some(position)) => Ok(position - 1),
        ([], None) if names.is_empty() => {
            Err(origin.error(format!("has no header, so no column {wanted}; give a position from 1 to {count}")))
        }
        ([], None) => {
            let names = listing(names.iter().map(|name| quoted(name)));
            Err(origin.error(format!("has no column {wanted}; its columns are {names}")))
        }
        _ => Err(origin.error(format!("has several columns named {wanted}; give a position from 1 to {count}"))),
    }
}

/// The first few items, separated by commas.
pub(super) fn listing(items: impl ExactSizeIterator<Item = String>) -> String {
    const SHOWN: usize = 12;
    let hidden = items.len().saturating_sub(SHOWN);
    let shown = items.take(SHOWN).collect::<Vec<_>>().join(", ");
    if hidden == 0 { shown } else { format!("{shown} and {hidden} more") }
}

/// What a column of years or times is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Times {
    Labels,
    /// A variable like any other, as in a regression.
    Data,
}

impl Sheet {
    /// The column of row labels. `stated` is the `--row-labels` option.
    pub(super) fn label_column(&self, stated: Option<bool>, times: Times) -> Option<usize> {
        let last = self.width() - 1;
        if last == 0 {
            return None;
        }
        if let Some(stated) = stated {
            return stated.then_some(0);
        }
        // Words that repeat are a category, which a regression must not lose silently.
        let words = self.kinds[0] == Kind::Word && (times == Times::Labels || self.is_distinct(0));
        let corner = self.header.as_ref().is_some_and(|names| {
            names[0].is_empty() || (last == self.rows.len() && self.column(0).eq(names[1..].iter().map(String::as_str)))
        });
        if words || corner || self.kinds[0] == Kind::Date || self.is_axis(0, times) {
            return Some(0);
        }
        let dates = self.kinds.iter().position(|&kind| kind == Kind::Date);
        dates.or_else(|| (self.kinds[last] == Kind::Word && self.is_distinct(last)).then_some(last))
    }

    /// Whether one of the last columns has a name, and words without a digit.
    pub(super) fn is_remarks(&self, column: usize) -> bool {
        let named = column > 0 && !self.name(column).is_empty();
        // Each column costs a pass over the file, so only a few are looked at.
        named
            && column + 4 >= self.width()
            && self.kinds[column] == Kind::Word
            && self.column(column).all(|text| Kind::of(text) != Kind::Number && !text.contains(char::is_numeric))
    }

    fn is_distinct(&self, column: usize) -> bool {
        let mut seen = HashSet::new();
        self.rows.len() > 1 && self.column(column).all(|text| Kind::of(text).is_text() && seen.insert(text))
    }

    /// Whether a column of numbers is named and ordered like an index.
    fn is_axis(&self, column: usize, times: Times) -> bool {
        let name = self.name(column).to_lowercase();
        let timed = times == Times::Labels && AXIS_HEADINGS.contains(&name.as_str());
        // Rows out of order are for the reader of dates to sort.
        (timed && name == "date") || ((timed || INDEX_HEADINGS.contains(&name.as_str())) && self.is_ordered(column))
    }

    /// Whether a column holds numbers that strictly rise or strictly fall.
    pub(super) fn is_ordered(&self, column: usize) -> bool {
        let values = || self.column(column).map(|text| cell::value(text, self.decimal).unwrap_or(f64::NAN));
        values().is_sorted_by(|a, b| a < b) || values().is_sorted_by(|a, b| a > b)
    }

    /// Refuses a last row of totals, which would pass for one more observation.
    pub(super) fn refuse_totals(&self, column: usize) -> Result<(), Failure> {
        let [_, _, .., last] = &self.rows[..] else { return Ok(()) };
        let label = self.file.cell(last, column);
        let folded = label.trim_end_matches(':').to_lowercase();
        let variable = self.header.iter().flatten().any(|name| name == label);
        if ["total", "totals", "grand total", "sum"].contains(&folded.as_str()) && !variable {
            let message = format!("{} looks like a row of totals; remove it, or give --row-labels yes", quoted(label));
            return Err(self.origin.error_at(last.line, message));
        }
        Ok(())
    }
}
