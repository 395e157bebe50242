//! Which columns of a sheet hold labels, which hold data, and which are left out.

use std::collections::HashSet;

use super::cell::{self, Kind};
use super::data::Labels;
use super::options::ReadOptions;
use super::sheet::Sheet;
use super::{date, heading, names};

/// How many columns at the right edge may be remarks. Each costs a pass over the file.
const REMARK_COLUMNS: usize = 4;

/// Fewer rows than this may count up by chance.
const COUNTED_ROWS: usize = 4;

/// What a column of years, times or identifiers is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Times {
    Labels,
    /// A variable like any other, as in a regression.
    Data,
}

pub(super) struct Layout {
    /// The column of row labels.
    pub labels: Option<usize>,
    /// A column of times of day, which completes the dates before it.
    clock: Option<usize>,
    /// The columns that are neither labels nor an index, in rising order. Hidden ones are among them.
    pub columns: Vec<usize>,
}

impl Sheet {
    pub(super) fn layout(&self, options: &ReadOptions, times: Times) -> Layout {
        let shifted = self.labels_after_index(times).filter(|_| options.row_labels != Some(false));
        for column in (0..shifted.unwrap_or(0)).filter(|&column| !self.hidden[column]) {
            self.origin.leave_out(format!("the index in {}", self.column_name(column)));
        }
        let labels = shifted.or_else(|| self.label_column(options.row_labels, times));
        let is_clock = |&next: &usize| {
            next + 1 < self.width() && self.kinds[next - 1] == Kind::Date && self.column(next).all(date::is_time)
        };
        let clock = labels.map(|labels| labels + 1).filter(is_clock);
        let columns = (shifted.unwrap_or(0)..self.width()).filter(|&column| ![labels, clock].contains(&Some(column)));
        // Dates stay even if they are excluded, since they put the rows in order.
        let labels = labels.filter(|&column| !self.hidden[column] || self.kinds[column] != Kind::Word);
        Layout { labels, clock, columns: columns.collect() }
    }

    pub(super) fn row_labels(&self, layout: &Layout) -> Option<Labels> {
        let mut labels = self.labels(layout.labels?);
        if let Some(clock) = layout.clock {
            labels.names.iter_mut().zip(self.column(clock)).for_each(|(date, time)| date.extend([" ", time]));
        }
        Some(labels)
    }

    /// Takes the hidden and the excluded columns out of `columns`, and returns the places of those that hold numbers.
    pub(super) fn exclude(&self, columns: &mut Vec<usize>, options: &ReadOptions) -> Vec<usize> {
        columns.retain(|&column| !(self.hidden[column] && self.kinds[column].is_text()));
        let mut removed = options.excluded_places(self.excluded_places.clone(), columns.len());
        removed.extend((0..columns.len()).filter(|&place| self.hidden[columns[place]]));
        removed.sort_unstable();
        removed.dedup();
        let mut places = 0..;
        columns.retain(|_| places.next().is_some_and(|place| removed.binary_search(&place).is_err()));
        removed
    }

    /// A column of dates or distinct names before which the columns only number the rows, or are set aside.
    fn labels_after_index(&self, times: Times) -> Option<usize> {
        let is_index = |column: usize| {
            let name = self.name(column);
            let nameless = name.is_empty() && (self.header.is_some() || self.kinds[column] == Kind::Missing);
            let counted = times == Times::Labels && !names::is_axis(name) && self.counts(column);
            let aside = self.hidden[column] && self.kinds[column] != Kind::Date;
            aside || (!self.kinds[column].is_text() && (nameless || names::is_index(name) || counted))
        };
        let next = (0..self.width() - 1).find(|&column| !is_index(column)).filter(|&column| column > 0)?;
        let labels = match self.kinds[next] {
            Kind::Date => true,
            Kind::Word => self.is_distinct(next),
            _ => names::is_axis(self.name(next)) && self.is_axis(next, times),
        };
        labels.then_some(next)
    }

    /// `stated` is the `--row-labels` option.
    fn label_column(&self, stated: Option<bool>, times: Times) -> Option<usize> {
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
            let same_on_both_sides =
                last == self.rows.len() && self.column(0).eq(names[1..].iter().map(String::as_str));
            let pivot = || Kind::of(&names[0]) == Kind::Word && names[1..].iter().all(|name| cell::is_number(name));
            let keyed = || times == Times::Labels && names::is_identifier(&names[0]);
            names[0].is_empty() || same_on_both_sides || ((pivot() || keyed()) && self.is_key(0))
        });
        if words || corner || self.kinds[0] == Kind::Date || self.is_axis(0, times) {
            return Some(0);
        }
        let dates = self.kinds.iter().position(|&kind| kind == Kind::Date);
        dates.or_else(|| (self.kinds[last] == Kind::Word && self.is_distinct(last)).then_some(last))
    }

    /// Whether one of the last columns has a name, and words without a digit.
    pub(super) fn is_remarks(&self, column: usize) -> bool {
        column > 0
            && !self.name(column).is_empty()
            && column + REMARK_COLUMNS >= self.width()
            && self.kinds[column] == Kind::Word
            && self.column(column).all(|text| Kind::of(text) != Kind::Number && !text.contains(char::is_numeric))
    }

    /// Whether a column counts up by one.
    pub(super) fn counts(&self, column: usize) -> bool {
        self.rows.len() >= COUNTED_ROWS && heading::count_from(self.column(column)).is_some()
    }

    fn is_distinct(&self, column: usize) -> bool {
        let mut seen = HashSet::new();
        self.rows.len() > 1 && self.column(column).all(|text| Kind::of(text).is_text() && seen.insert(text))
    }

    /// Whether a column holds distinct whole numbers.
    fn is_key(&self, column: usize) -> bool {
        let mut seen = HashSet::new();
        self.column(column).all(|text| text.parse::<u64>().is_ok_and(|key| seen.insert(key)))
    }

    /// Whether a column of numbers is named and ordered like an index.
    fn is_axis(&self, column: usize, times: Times) -> bool {
        let name = self.name(column);
        let timed = times == Times::Labels && names::is_axis(name);
        // Rows out of order are for the reader of dates to sort.
        (timed && name.eq_ignore_ascii_case("date")) || ((timed || names::is_index(name)) && self.is_ordered(column))
    }

    /// Whether a column holds numbers that strictly rise or strictly fall.
    pub(super) fn is_ordered(&self, column: usize) -> bool {
        let values = || self.column(column).map(|text| cell::value(text, self.decimal).unwrap_or(f64::NAN));
        values().is_sorted_by(|a, b| a < b) || values().is_sorted_by(|a, b| a > b)
    }
}
