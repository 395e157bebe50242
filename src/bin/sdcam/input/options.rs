//! The options that settle what a file leaves ambiguous.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use encoding_rs::Encoding;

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

fn yes_or_no() -> impl TypedValueParser<Value = bool> {
    PossibleValuesParser::new(["yes", "no"]).map(|word| word == "yes")
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("expected a name such as utf-8, utf-16le, windows-1252 or shift_jis")
}
