//! What the formulas of a sheet say of its values: which were never computed, and which rows only sum up others.

use std::collections::BTreeSet;

use super::filled::Filled;
use crate::input::origin::Origin;
use crate::text::listing;

/// The functions that sum up a column, as they stand before its first cell.
const SUMMARIES: [&str; 8] = ["SUM(", "SUBTOTAL(", "AVERAGE(", "MEDIAN(", "MIN(", "MAX(", "COUNT(", "STDEV"];

/// A row and a column, from 0.
type Place = (u32, u32);

pub(super) struct Formulas {
    places: Vec<Place>,
    /// The rows with a summary of cells above it in its own column.
    totals: BTreeSet<u32>,
}

/// A column's letters.
fn letters(column: u32) -> String {
    let last = char::from(b'A' + (column % 26) as u8);
    if column < 26 { last.into() } else { format!("{}{last}", letters(column / 26 - 1)) }
}

/// The rows, from 1, of the stretch of its own column that a formula such as `SUM(B2:B13)` sums up.
fn summed(formula: &str, column: u32) -> Option<(u32, u32)> {
    let formula = formula.to_ascii_uppercase().replace('$', "");
    let (_, arguments) = formula.split_once('(').filter(|_| SUMMARIES.iter().any(|name| formula.starts_with(name)))?;
    let (first, last) = arguments.strip_suffix(')')?.rsplit(',').next()?.split_once(':')?;
    let row = |cell: &str| cell.trim().strip_prefix(&letters(column))?.parse().ok();
    row(first).zip(row(last))
}

impl Formulas {
    pub(super) fn of(all: impl Iterator<Item = (Place, String)>) -> Self {
        let (mut places, mut summaries) = (Vec::new(), Vec::new());
        for ((row, column), formula) in all {
            places.push((row, column));
            summaries.extend(summed(&formula, column).filter(|rows| rows.1 <= row).map(|rows| (row, rows)));
        }
        // A forecast by a moving mean takes in the summary just above it. A grand total takes in only some.
        let rows: BTreeSet<u32> = summaries.iter().map(|summary| summary.0).collect();
        let first_rows: BTreeSet<u32> = summaries.iter().map(|summary| summary.1.0).collect();
        let moves = |(row, (first, _)): &(u32, (u32, u32))| {
            let next = rows.contains(&(row + 1)) && first_rows.contains(&(first + 1));
            next || (rows.contains(&row.wrapping_sub(1)) && first_rows.contains(&first.wrapping_sub(1)))
        };
        Self { places, totals: summaries.iter().filter(|summary| !moves(summary)).map(|summary| summary.0).collect() }
    }

    /// Empties the rows of totals, and returns the formulas of the others.
    pub(super) fn without_totals(mut self, filled: &mut Filled, origin: &Origin) -> Self {
        if !self.totals.is_empty() {
            let rows = listing(self.totals.iter().map(|row| (row + 1).to_string()));
            origin
                .warn(format!("left out the totals that formulas compute in row {rows}; --row-labels yes keeps them"));
            filled.remove_rows(&self.totals);
            self.places.retain(|place| !self.totals.contains(&place.0));
        }
        self
    }

    /// Warns of formulas without a value, which are then missing. A program that writes a workbook computes nothing:
    /// it leaves the values out, or makes them all 0 and marks the workbook as `is_uncomputed`.
    pub(super) fn check_values(mut self, filled: &mut Filled, is_uncomputed: bool, origin: &Origin) {
        let has_none = |place: &Place| matches!(filled.at(*place), "" | "0");
        if is_uncomputed && self.places.iter().all(has_none) {
            self.places.sort_unstable();
            filled.remove(|place| self.places.binary_search(&place).is_ok());
        } else {
            self.places.retain(|place| !filled.has_value(*place));
        }
        if !self.places.is_empty() {
            let cells = listing(self.places.iter().map(|(row, column)| format!("{}{}", letters(*column), row + 1)));
            origin.warn(format!(
                "the formulas in {cells} have no computed value, and count as missing; open and save the workbook in a \
                 spreadsheet"
            ));
        }
    }
}
