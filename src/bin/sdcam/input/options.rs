//! The options that settle what a file leaves ambiguous.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use encoding_rs::Encoding;

use super::names::named;
use super::origin::{Notebook, Notes, Origin};
use crate::failure::Failure;
use crate::text::quoted;

/// Set on each option, because a heading for the group would spill over the options that follow it.
const HEADING: &str = "Reading files (detected unless given)";

/// How to read the input files. Whatever is left out is detected.
#[derive(Args, Clone, Debug, Default)]
#[command(about = None, long_about = None)]
pub struct ReadOptions {
    /// What separates the cells
    #[arg(long, help_heading = HEADING, value_name = "NAME")]
    pub(super) delimiter: Option<Delimiter>,
    /// The decimal mark
    #[arg(long, help_heading = HEADING, value_name = "MARK")]
    pub(super) decimal: Option<Decimal>,
    /// The encoding of text without a byte-order mark, such as windows-1250 or shift_jis
    #[arg(long, help_heading = HEADING, value_name = "NAME", value_parser = encoding)]
    pub(super) encoding: Option<&'static Encoding>,
    /// Whether a row of column names comes before the data
    #[arg(long, help_heading = HEADING, value_name = "yes|no", value_parser = yes_or_no(), hide_possible_values = true)]
    pub(super) header: Option<bool>,
    /// Whether the first column holds labels or dates
    #[arg(long, help_heading = HEADING, value_name = "yes|no", value_parser = yes_or_no(), hide_possible_values = true)]
    pub(super) row_labels: Option<bool>,
    /// Ignore this many lines at the top
    #[arg(long, help_heading = HEADING, value_name = "N")]
    pub(super) skip_lines: Option<u32>,
    /// Whether an empty row among the data is skipped, or stands for missing values
    #[arg(long, help_heading = HEADING, value_name = "MEANING")]
    pub(super) empty_rows: Option<EmptyRows>,
    /// How to read a date such as 01/02/03; "none" takes the rows as they come, oldest first
    #[arg(long, help_heading = HEADING, value_name = "ORDER")]
    pub(super) date_order: Option<DateOrder>,
    /// A value or a word that stands for a missing cell, such as -9999. It can be repeated
    #[arg(long, help_heading = HEADING, value_name = "CODE", allow_hyphen_values = true)]
    pub(super) missing: Vec<String>,
    /// Leave out this column, by name or by its position among the columns of numbers. It can be repeated
    #[arg(long, help_heading = HEADING, value_name = "NAME", allow_hyphen_values = true)]
    pub(super) exclude: Vec<String>,
    /// The table has a row for each cell: row name, column name, value
    #[arg(long, help_heading = HEADING)]
    pub long: bool,
    /// The field to read where each name has several, such as Close beside Open and Volume
    #[arg(long, help_heading = HEADING, value_name = "NAME")]
    pub(super) field: Option<String>,
    /// The sheet of a workbook [default: the first that holds numbers]
    #[arg(long, help_heading = HEADING, value_name = "NAME")]
    pub(super) sheet: Option<String>,
    /// Whether a triangle without labels includes its diagonal [default: yes]
    #[arg(long, help_heading = HEADING, value_name = "yes|no", value_parser = yes_or_no(), hide_possible_values = true)]
    pub(super) diagonal: Option<bool>,
    #[arg(skip)]
    pub(super) notebook: Notebook,
}

impl ReadOptions {
    /// What was doubted or left out in the files read so far.
    pub fn notes(&self) -> Notes {
        self.notebook.open().clone()
    }

    /// Adds a warning about the data that a command has found.
    pub fn warn(&self, warning: String) {
        self.notebook.warn(warning);
    }

    /// Refuses a name that none of the files had. To be called when all have been read.
    pub fn check_names(&self) -> Result<(), Failure> {
        let matched = self.notes().matched;
        let names = self.exclude.iter().map(|name| ("--exclude", name));
        match names.chain(self.field.iter().map(|name| ("--field", name))).find(|(_, name)| !matched.contains(name)) {
            Some((option, name)) => Err(Failure::Input(format!("{option}: no input has a column {}", quoted(name)))),
            None => Ok(()),
        }
    }

    pub(super) fn origin(&self, name: String) -> Origin {
        Origin { name, notes: self.notebook.clone() }
    }

    /// The columns that `--exclude` names, and the places from 0 that it gives where it names none of them.
    pub(super) fn exclusions(&self, names: &[String]) -> (Vec<usize>, Vec<usize>) {
        let (mut columns, mut places) = (Vec::new(), Vec::new());
        for wanted in &self.exclude {
            let found = named(names, wanted);
            if found.is_empty() {
                places.extend(wanted.parse::<usize>().ok().and_then(|position| position.checked_sub(1)));
            } else {
                self.notebook.open().matched.push(wanted.clone());
            }
            columns.extend(found);
        }
        (columns, places)
    }

    /// Those of the places that one of `count` columns has, in rising order.
    pub(super) fn excluded_places(&self, mut places: Vec<usize>, count: usize) -> Vec<usize> {
        places.retain(|&place| place < count);
        self.notebook.open().matched.extend(places.iter().map(|place| (place + 1).to_string()));
        places.sort_unstable();
        places.dedup();
        places
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(super) enum Delimiter {
    #[value(alias = ",")]
    Comma,
    #[value(alias = ";")]
    Semicolon,
    #[value(aliases = ["\t", "\\t"])]
    Tab,
    #[value(alias = " ")]
    Space,
    #[value(alias = "|")]
    Pipe,
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(super) enum Decimal {
    #[value(alias = ".")]
    Point,
    #[value(alias = ",")]
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(super) enum EmptyRows {
    Skip,
    Missing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(super) enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
    None,
}

/// Parses `yes` or `no`.
pub fn yes_or_no() -> impl TypedValueParser<Value = bool> {
    PossibleValuesParser::new(["yes", "no"]).map(|word| word == "yes")
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("expected a name such as utf-8, utf-16le, windows-1252 or shift_jis")
}
