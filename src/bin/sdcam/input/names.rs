//! What the name of a column says, and finding a column by its name.

use super::origin::Origin;
use crate::failure::Failure;
use crate::text::{listing, quoted};

/// Headings of a column that only numbers the rows.
const INDEX_HEADINGS: [&str; 8] = ["index", "idx", "id", "row", "obs", "no", "#", "unnamed: 0"];

/// Headings of a column that says when or where each row was observed, apart by spaces.
const AXIS_HEADINGS: &str = "date datum datetime timestamp time t year quarter month week day period sample position";

/// Words that name an identifier by themselves, and words that do so at the end of a longer name.
const KEY_HEADINGS: &str = "user item customer subject participant patient respondent record case serial rownames";
const KEY_ENDINGS: [&str; 7] = ["id", "no", "nr", "idx", "key", "serial", "rowid"];

/// The fields of a price history, each with the words that name it. The best for returns come first.
const PRICE_FIELDS: [(&str, &[&str]); 8] = [
    ("Adj Close", &["adj", "close"]),
    ("Adj Close", &["adjusted"]),
    ("Adj Close", &["adjclose"]),
    ("Close", &["close"]),
    ("Open", &["open"]),
    ("High", &["high"]),
    ("Low", &["low"]),
    ("Volume", &["volume"]),
];

/// The fields from which returns are made, the better first.
pub(super) const CLOSING_FIELDS: [&str; 2] = ["Adj Close", "Close"];

pub(super) fn is_index(name: &str) -> bool {
    INDEX_HEADINGS.iter().any(|heading| name.eq_ignore_ascii_case(heading))
}

pub(super) fn is_axis(name: &str) -> bool {
    AXIS_HEADINGS.split(' ').any(|heading| name.eq_ignore_ascii_case(heading))
}

/// Whether it is a name such as `id`, `userId`, `record_no` or `Sample ID`.
pub(super) fn is_identifier(name: &str) -> bool {
    let words = words(name);
    let is_key = |word: &str| KEY_HEADINGS.split(' ').any(|key| key == word);
    match &words[..] {
        _ if is_index(name) => true,
        [word] => is_key(word.strip_suffix("id").unwrap_or(word)) || word == "rowid",
        [first, last] if last == "number" => is_key(first) || is_index(first),
        [.., last] => KEY_ENDINGS.contains(&last.as_str()),
        [] => false,
    }
}

/// The field in a name such as `Close`, `AAPL.Open` or `adj_close`.
pub(super) fn price_field(name: &str) -> Option<&'static str> {
    let words = words(name);
    let has = |wanted: &&str| words.iter().any(|word| word == wanted);
    PRICE_FIELDS.iter().find(|(_, wanted)| wanted.iter().all(has)).map(|&(field, _)| field)
}

/// In lower case, split at punctuation and where a capital follows a small letter.
fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut previous) = (String::new(), ' ');
    for c in name.chars() {
        if !c.is_alphanumeric() || (c.is_uppercase() && previous.is_lowercase()) {
            spaced.push(' ');
        }
        spaced.extend(c.to_lowercase().filter(|_| c.is_alphanumeric()));
        previous = c;
    }
    spaced.split_whitespace().map(str::to_owned).collect()
}

/// A name without what often differs between two spellings of it: capitals, and the `.0` of a whole number.
pub(super) fn folded(name: &str) -> String {
    let whole = name.split_once('.').filter(|(whole, rest)| {
        whole.parse::<i128>().is_ok() && !rest.is_empty() && rest.bytes().all(|byte| byte == b'0')
    });
    whole.map_or(name, |parts| parts.0).to_lowercase()
}

/// The columns with this name: exactly, or else in any letter case.
pub(super) fn named(names: &[String], wanted: &str) -> Vec<usize> {
    let exact: Vec<usize> = (0..names.len()).filter(|&column| names[column] == wanted).collect();
    let folded = wanted.trim().to_lowercase();
    if exact.is_empty() { (0..names.len()).filter(|&at| names[at].to_lowercase() == folded).collect() } else { exact }
}

/// The column that `wanted` names, or else the one at that position, counted from 1. `places` are the columns' places.
pub(super) fn find_column(names: &[String], places: &[usize], wanted: &str, origin: &Origin) -> Result<usize, Failure> {
    let position = wanted.parse::<usize>().ok().and_then(|at| places.iter().position(|place| place + 1 == at));
    let (found, wanted, count) = (named(names, wanted), quoted(wanted), places.last().map_or(0, |last| last + 1));
    match (&found[..], position) {
        (&[column], _) | (&[], Some(column)) => Ok(column),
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_read_by_their_words() {
        assert!(["ID", "userId", "userid", "record_no", "Sample ID", "Case number"].into_iter().all(is_identifier));
        assert!(!["acid", "Price index", "number", "NO2", "paid", ""].into_iter().any(is_identifier));
        let fields = ["adj_close", "AAPL.Adjusted", "Close/Last", "('Low', 'F')", "Lowes"].map(price_field);
        assert_eq!(fields, [Some("Adj Close"), Some("Adj Close"), Some("Close"), Some("Low"), None]);
    }
}
