//! The options of every command, and the parsers of their values.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum, value_parser};

use crate::input::ReadOptions;

/// The options of every command.
#[derive(Debug, Args)]
#[command(next_help_heading = "Running")]
pub struct Common {
    /// Write the solution here, as .csv, .tsv or .npy, perhaps with .gz after it [default: CSV on standard output]
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Write a JSON report: status, objective, violation, and the work of each stage
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    /// Draw the input and the result
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
    /// Log every step as a line of JSON; a resumed run appends
    #[arg(long, value_name = "FILE")]
    pub log: Option<PathBuf>,
    /// How to solve
    #[arg(long, value_enum, default_value_t = Method::Auto)]
    pub method: Method,
    /// Stop after this many iterations, counting those before a resume
    #[arg(long, value_name = "N")]
    pub max_iters: Option<u64>,
    /// Stop this run after so many seconds
    #[arg(long, value_name = "SECONDS", value_parser = seconds, allow_negative_numbers = true)]
    pub time_limit: Option<Duration>,
    /// Resume from this file if it exists; save to it periodically and at any stop
    #[arg(long, value_name = "FILE")]
    pub checkpoint: Option<PathBuf>,
    /// Save every N iterations [default: by the clock]
    #[arg(long, value_name = "N", requires = "checkpoint", value_parser = value_parser!(u64).range(1..))]
    pub checkpoint_every: Option<u64>,
    /// Threads for large matrices and long signals [default: one per core]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Seed of the random restarts
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// Print no summary and no progress bar
    #[arg(short, long)]
    pub quiet: bool,
    #[command(flatten)]
    pub read: ReadOptions,
}

/// The values of `--method`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Method {
    /// The fastest way to the best feasible answer
    Auto,
    /// The settings of the paper's Section 5, and the last iterate as it is
    Paper,
}

impl From<Method> for sdcam::model::Method {
    fn from(method: Method) -> Self {
        match method {
            Method::Auto => Self::Auto,
            Method::Paper => Self::Paper,
        }
    }
}

/// Parses a finite number.
pub fn finite(text: &str) -> Result<f64, String> {
    text.trim().parse().ok().filter(|value: &f64| value.is_finite()).ok_or_else(|| "expected a finite number".into())
}

/// Parses a finite number that is not negative.
pub fn nonnegative(text: &str) -> Result<f64, String> {
    finite(text).ok().filter(|value| *value >= 0.0).ok_or_else(|| "expected a finite number, at least 0".into())
}

fn seconds(text: &str) -> Result<Duration, String> {
    Ok(Duration::try_from_secs_f64(nonnegative(text)?).unwrap_or(Duration::MAX))
}

/// Parses a whole number above zero.
pub fn count(text: &str) -> Result<usize, String> {
    text.trim().parse().ok().filter(|count| *count > 0).ok_or_else(|| "expected a whole number, at least 1".into())
}
