//! Users' text and numbers, as messages show them.

/// The most characters of a quotation, and the most items of a list.
const QUOTED_CHARACTERS: usize = 40;
const LISTED_ITEMS: usize = 12;

/// The text with escapes in place of the characters that would move the cursor, restyle or reorder a line.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}' | '\u{FFFE}' | '\u{FFFF}') {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

/// A short, printable excerpt of a user's text, in quotes.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(QUOTED_CHARACTERS) {
        Some((end, _)) => format!("\"{}...\"", printable(&text[..end])),
        None => format!("\"{}\"", printable(text)),
    }
}

/// The text as one word that can be pasted into a shell.
pub fn argument(text: &str) -> String {
    let plain = !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || "-_.,:+/%".contains(c));
    if plain { text.to_owned() } else { format!("'{}'", printable(text).replace('\'', r"'\''")) }
}

/// A number as people write it, to three significant digits: 0.0107 or 1235.
pub fn readable(value: f64) -> String {
    to_digits(value, 3)
}

/// A number to so many significant digits, but with all of its whole part. Only the very large and the very small
/// have an exponent.
pub fn to_digits(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    match rounded.abs() {
        0.0 => "0".to_owned(),
        size if !(1e-6..1e12).contains(&size) => format!("{rounded:e}"),
        size if size >= 10_f64.powi(digits as i32) => format!("{value:.0}"),
        _ => rounded.to_string(),
    }
}

/// The first few items, separated by commas.
pub fn listing(items: impl IntoIterator<Item = String>) -> String {
    let mut items = items.into_iter();
    let shown = items.by_ref().take(LISTED_ITEMS).collect::<Vec<_>>().join(", ");
    match items.count() {
        0 => shown,
        hidden => format!("{shown} and {hidden} more"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_as_people_write_them() {
        let numbers = [1.071958e-2, -0.0, 1234.56, 999.7, -10.0, 2.5e-9, 3.14259e15, 0.00004567].map(readable);
        assert_eq!(numbers, ["0.0107", "0", "1235", "1000", "-10", "2.5e-9", "3.14e15", "0.0000457"]);
    }

    #[test]
    fn control_characters_are_escaped() {
        assert_eq!(printable("é\n\u{1b}[2J\u{202E}"), "é\\n\\u{1b}[2J\\u{202e}");
        assert_eq!(["-99.9", "Adj Close", "$(it's)"].map(argument), ["-99.9", "'Adj Close'", r"'$(it'\''s)'"]);
    }
}
