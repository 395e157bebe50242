//! What a command says of its run: the JSON report, and the lines on standard error.

use std::io::Write;

use sdcam::{Report, Status};
use serde_json::{Map, Value};

use crate::input::Notes;
use crate::text::{printable, readable, to_digits};

/// The digits of an objective: enough to compare two runs by eye. The report has them all.
pub const OBJECTIVE_DIGITS: usize = 7;

/// The solver's report, with what the model adds to it.
#[derive(Debug)]
pub struct Summary {
    /// The solver's report.
    pub report: Report,
    facts: Map<String, Value>,
    lines: Vec<String>,
    warnings: Vec<String>,
}

impl Summary {
    /// With nothing added yet.
    pub fn new(report: Report) -> Self {
        Self { report, facts: Map::new(), lines: Vec::new(), warnings: Vec::new() }
    }

    /// For several solves, of which there is at least one: their work summed, their largest violation and stationarity,
    /// and otherwise the report of the last that did not converge, or else of the first.
    pub fn of_several(reports: &[Report]) -> Self {
        let mut report =
            reports.iter().rfind(|report| report.status != Status::Converged).unwrap_or(&reports[0]).clone();
        report.iterations = reports.iter().map(|report| report.iterations).sum();
        report.seconds = reports.iter().map(|report| report.seconds).sum();
        report.violation = reports.iter().map(|report| report.violation).fold(0.0, f64::max);
        let largest = |largest: f64, report: &Report| Some(largest.max(report.stationarity?));
        report.stationarity = reports.iter().try_fold(0.0, largest);
        Self::new(report)
    }

    /// Adds a key to the JSON report.
    pub fn fact(&mut self, key: &str, value: impl Into<Value>) {
        self.facts.insert(key.into(), value.into());
    }

    /// Adds a line to the summary.
    pub fn line(&mut self, line: impl Into<String>) {
        self.lines.push(line.into());
    }

    /// Adds a warning, which is in the report too, and is printed even under `--quiet`.
    pub fn warn(&mut self, warning: impl Into<String>) {
        self.warnings.push(warning.into());
    }

    /// The text of the JSON report, with what was noted in reading the files.
    pub fn json(&self, notes: &Notes) -> String {
        let mut report = serde_json::to_value(&self.report).unwrap_or_default();
        if let Some(keys) = report.as_object_mut() {
            keys.extend(self.facts.clone());
            keys.insert("warnings".into(), [&notes.warnings[..], &self.warnings].concat().into());
            keys.insert("left_out".into(), notes.left_out.clone().into());
        }
        format!("{report:#}\n")
    }

    fn verdict(&self) -> String {
        let Report { status, message, objective, violation, stationarity, iterations, seconds, .. } = &self.report;
        let cause = message.as_ref().map_or_else(String::new, |message| format!(" ({message})"));
        let (objective, violation) = (to_digits(*objective, OBJECTIVE_DIGITS), to_digits(*violation, 2));
        let measured = stationarity.map_or_else(String::new, |found| format!(", stationarity {}", to_digits(found, 2)));
        format!(
            "{status}{cause}: objective {objective}, violation {violation}{measured}, {iterations} iterations, {} s",
            readable(*seconds)
        )
    }

    /// Prints the warnings that reading has not, and the rest unless `quiet`. A failed run says why in any case.
    pub fn print(&self, notes: &Notes, quiet: bool) {
        let mut lines: Vec<String> = self.warnings.iter().map(|warning| format!("warning: {warning}")).collect();
        if !quiet {
            lines.extend(notes.left_out.iter().cloned());
            lines.extend(self.report.resumed_from.map(|iteration| format!("resumed from iteration {iteration}")));
            lines.extend(self.lines.iter().cloned());
            lines.extend(self.report.notes.iter().map(|note| format!("note: {note}")));
        }
        if !quiet
            || matches!(
                self.report.status,
                Status::Stalled | Status::Infeasible | Status::Unbounded | Status::NumericalFailure
            )
        {
            lines.push(self.verdict());
        }
        for line in lines {
            let _ = writeln!(std::io::stderr(), "{}", printable(&line));
        }
    }
}

/// How many of the values are not zero.
pub fn nonzeros<'a>(values: impl IntoIterator<Item = &'a f64>) -> usize {
    values.into_iter().filter(|value| **value != 0.0).count()
}
