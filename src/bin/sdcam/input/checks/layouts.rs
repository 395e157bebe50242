//! Layouts that can be read in a second way.

use std::collections::{HashMap, HashSet};

use crate::input::cell::Kind;
use crate::input::data::{Labels, Matrix, Vector};
use crate::input::names::folded;
use crate::input::origin::Origin;
use crate::input::sheet::Sheet;
use crate::text::{listing, quoted};

/// The fewest rows that tell a layout from chance, and the most that are looked at.
const FEWEST_ROWS: usize = 8;
const MOST_ROWS: usize = 10_000;

/// The most columns of a long table whose names are numbers: a time stamp may follow the value.
const LONG_COLUMNS: usize = 4;

/// How far numbers must be from the data to be names: in sizes for a row, and in typical steps for a series.
const NAME_GAP: f64 = 3.0;

/// Warns if the first two columns name a cell in each row: both repeat, and no pair does.
///
/// A signal beside a year and a month is ordinary, so for a `signal` only dates beside words count.
pub(in crate::input) fn long_layout(sheet: &Sheet, signal: bool) {
    let first = usize::from(sheet.width() > 3 && sheet.name(0).is_empty() && sheet.counts(0));
    let Some(&[one, other, _]) = sheet.kinds.get(first..first + 3) else { return };
    let dated = matches!((one, other), (Kind::Date, Kind::Word) | (Kind::Word, Kind::Date));
    let plausible = dated || (!signal && (other.is_text() || sheet.width() - first <= LONG_COLUMNS));
    if !plausible || sheet.hidden[first] || sheet.hidden[first + 1] {
        return;
    }
    let rows = &sheet.rows[..sheet.rows.len().min(MOST_ROWS)];
    let (mut pairs, mut sides) = (HashSet::new(), [HashSet::new(), HashSet::new()]);
    let is_name = |text: &str, kind: Kind| if kind.is_text() { !text.is_empty() } else { text.parse::<u64>().is_ok() };
    let is_long = rows.iter().all(|row| {
        let [row, column] = [first, first + 1].map(|column| sheet.file.cell(row, column));
        sides[0].insert(row);
        sides[1].insert(column);
        is_name(row, one) && is_name(column, other) && pairs.insert((row, column))
    });
    let (fewer, more) = (sides[0].len().min(sides[1].len()), sides[0].len().max(sides[1].len()));
    let enough = rows.len() >= FEWEST_ROWS || one.is_text() || other.is_text();
    // Small whole numbers in a matrix with gaps are data, since a long table has no need of gaps.
    let whole = || {
        dated || rows.iter().filter(|row| sheet.file.cell(row, first + 2).is_empty()).count() * FEWEST_ROWS < rows.len()
    };
    if is_long && enough && more < rows.len() && 3 * fewer <= 2 * rows.len() && whole() {
        let (one, other) = (sheet.column_name(first), sheet.column_name(first + 1));
        sheet.origin.warn(format!("{one} and {other} seem to name one cell in each row; if they do, give --long"));
    }
}

/// Warns if the first row of a table without a header has distinct whole numbers, most far above all below them.
pub(in crate::input) fn numbers_as_header(matrix: &Matrix) {
    let (rows, width) = matrix.values.dim();
    let (first, mut seen) = (matrix.values.row(0), HashSet::new());
    let mut names = first.iter().skip(usize::from(first[0].is_nan()));
    if rows < 3 || width < 3 || !names.all(|name| name.fract() == 0.0 && *name >= 0.0 && seen.insert(name.to_bits())) {
        return;
    }
    let below = matrix.values.slice(ndarray::s![1.., 1..]).fold(0.0, |most, value| value.abs().max(most));
    if below > 0.0 && 2 * first.iter().filter(|name| **name > NAME_GAP * below).count() > width {
        let shown = format!("{}, {}", first[1], first[2]);
        matrix
            .origin
            .warn(format!("the first row, with {shown}, is unlike the others; if it holds names, give --header yes"));
    }
}

/// Warns of the `0` that pandas writes above a series without a name, if the samples are spelled or sized unlike it.
pub(in crate::input) fn lone_zero(sheet: &Sheet, signal: &Vector) {
    if sheet.width() > 1 || sheet.rows.len() < FEWEST_ROWS / 2 || sheet.column(0).next() != Some("0") {
        return;
    }
    let samples: Vec<f64> = signal.values.iter().skip(1).copied().filter(|value| !value.is_nan()).collect();
    let mut texts = sheet.column(0).skip(1).filter(|text| Kind::of(text) != Kind::Missing);
    let (least, most) = samples.iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(a, b), x| (x.min(a), x.max(b)));
    let step = samples.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum::<f64>() / samples.len() as f64;
    if samples.len() > 2 && (texts.all(|text| text.contains(['.', ',', 'e'])) || least.max(-most) > NAME_GAP * step) {
        let hint = "give --header yes if it is a name, as pandas writes one, or --header no if it is a sample";
        sheet.origin.warn(format!("the 0 on line {} is unlike the other samples; {hint}", sheet.rows[0].line));
    }
}

/// Warns of distinct names in a `column` of a long table that may be two spellings of one.
pub(in crate::input) fn like_names(labels: &Labels, column: &str, origin: &Origin) {
    let mut first = HashMap::new();
    let pairs = labels.names.iter().filter_map(|name| Some((first.insert(folded(name), name)?, name)));
    let pairs = listing(pairs.map(|(one, other)| format!("{} and {}", quoted(one), quoted(other))));
    if !pairs.is_empty() {
        origin.warn(format!(
            "{column} has {pairs}, which count as different names; if letter case or a .0 is all that parts them, \
             spell them alike"
        ));
    }
}
