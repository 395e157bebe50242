//! Tables with several fields for each name, such as the close and the volume of each ticker.

use std::collections::HashSet;

use super::names::{CLOSING_FIELDS, price_field};
use super::options::ReadOptions;
use super::origin::Origin;
use crate::failure::Failure;
use crate::text::{listing, quoted};

/// Gives each column one name, and says of each whether it belongs to a field that is not read.
///
/// `upper` is a row of names above `names`. With `labelled`, the first column holds labels and has no field.
pub(super) fn select(
    names: &mut [String],
    upper: Option<Vec<String>>,
    labelled: bool,
    options: &ReadOptions,
    origin: &Origin,
) -> Result<Vec<bool>, Failure> {
    let Some(mut upper) = upper else { return Ok(select_by_name(names, labelled, options)) };
    let mut hidden = vec![false; names.len()];
    let start = usize::from(labelled || names[0].is_empty() || upper[0].is_empty());
    if names[0].is_empty() {
        names[0].clone_from(&upper[0]);
    }
    // A merged cell is written once, at its left end.
    for column in start + 1..upper.len() {
        if upper[column].is_empty() {
            upper[column] = upper[column - 1].clone();
        }
    }
    let (names, fields) = (&mut names[start..], &mut upper[start..]);
    let wanted = options.field.as_deref();
    let is_field = |name: &String| wanted.map_or(price_field(name).is_some(), |wanted| is(name, wanted));
    let count = |level: &[String]| level.iter().filter(|name| is_field(name)).count();
    if count(names) > count(fields) {
        names.swap_with_slice(fields);
    }
    let all = distinct(fields);
    let closing = || CLOSING_FIELDS.iter().find_map(|&best| all.iter().find(|field| price_field(field) == Some(best)));
    let chosen = match wanted {
        Some(wanted) => {
            let absent = || origin.error(format!("has no field {}; its fields are {}", quoted(wanted), listed(&all)));
            origin.notes.open().matched.push(wanted.to_owned());
            Some(all.iter().find(|field| is(field, wanted)).ok_or_else(absent)?)
        }
        None => closing(),
    };
    // Where one row tells the columns apart by itself, the other only describes them.
    if chosen.is_none() && distinct(names).len() == names.len() {
        return Ok(hidden);
    }
    if chosen.is_none() && all.len() == names.len() {
        names.swap_with_slice(fields);
        return Ok(hidden);
    }
    for (column, name) in names.iter_mut().enumerate().filter(|(column, _)| Some(&fields[*column]) != chosen) {
        *name = format!("{} {name}", fields[column]).trim().to_owned();
        hidden[start + column] = chosen.is_some();
    }
    let others: Vec<String> = all.iter().filter(|field| Some(*field) != chosen).cloned().collect();
    match chosen {
        None => origin.warn(format!("read all of the fields {} as data; --field NAME chooses one", listed(&all))),
        Some(_) if others.is_empty() => {}
        Some(_) if wanted.is_some() => origin.leave_out(format!("the fields {}", listed(&others))),
        Some(field) => {
            let (field, others) = (quoted(field), listed(&others));
            origin.warn(format!("read the field {field} and left out {others}; --field NAME chooses one"));
        }
    }
    Ok(hidden)
}

/// With one row of names, `--field` picks those such as `Close` or `AAPL.Close`. A long table's reader does its own.
fn select_by_name(names: &[String], labelled: bool, options: &ReadOptions) -> Vec<bool> {
    match &options.field {
        Some(wanted) if !options.long && names.iter().any(|name| is(name, wanted)) => {
            options.notebook.open().matched.push(wanted.clone());
            let other = |column: usize| (column > 0 || !labelled) && !is(&names[column], wanted);
            (0..names.len()).map(other).collect()
        }
        _ => vec![false; names.len()],
    }
}

/// Whether a name is that of the wanted field, however either is spelled.
pub(super) fn is(name: &str, wanted: &str) -> bool {
    name.eq_ignore_ascii_case(wanted) || price_field(wanted).is_some_and(|field| price_field(name) == Some(field))
}

/// In the order of their first occurrence.
fn distinct(names: &[String]) -> Vec<String> {
    let mut seen = HashSet::new();
    names.iter().filter(|name| seen.insert(*name)).cloned().collect()
}

fn listed(names: &[String]) -> String {
    listing(names.iter().map(|name| quoted(name)))
}
