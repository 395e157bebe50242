//! What the text of one cell means.

use super::date;
use super::options::Decimal;

/// Spellings of a missing value, in lower case.
const MISSING: [&str; 15] =
    ["", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "none", "missing", "?", ".", "-", "--"];

/// What a cell looks like, under either decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Missing,
    /// A number, or a damaged one such as `1.2.3` or `#DIV/0!`, which must be reported and not taken for a label.
    Number,
    Date,
    Word,
}

impl Kind {
    pub(super) fn of(text: &str) -> Self {
        if is_missing(text) {
            Self::Missing
        } else if is_number(text) || (text.starts_with('#') && text.ends_with(['!', '?'])) {
            Self::Number
        } else if date::is_date(text) {
            Self::Date
        } else if text.contains(|c: char| c.is_alphabetic() || c == ':') || !text.contains(char::is_numeric) {
            Self::Word
        } else {
            Self::Number
        }
    }

    pub(super) fn is_text(self) -> bool {
        matches!(self, Self::Date | Self::Word)
    }
}

/// The numbers that `--missing` declares.
pub(super) struct Codes(Vec<f64>);

impl Codes {
    pub(super) fn new(codes: &[String]) -> Self {
        let number = |code: &String| value(code.trim(), Decimal::Point).or_else(|| value(code.trim(), Decimal::Comma));
        // An array of float32 holds the nearest number that it can.
        let narrowed = |code: f64| Some(f64::from(code as f32)).filter(|near| near.is_normal()).unwrap_or(code);
        Self(codes.iter().filter_map(number).flat_map(|code| [code, narrowed(code)]).collect())
    }

    /// Whether a code is to be matched as text.
    pub(super) fn is_word(code: &str) -> bool {
        !is_number(code) && !is_missing(code)
    }

    /// NaN for a code, and any other value as it is.
    pub(super) fn apply(&self, value: f64) -> f64 {
        if self.0.contains(&value) { f64::NAN } else { value }
    }

    pub(super) fn mark<'a>(&self, values: impl IntoIterator<Item = &'a mut f64>) {
        if !self.0.is_empty() {
            values.into_iter().for_each(|value| *value = self.apply(*value));
        }
    }
}

fn is_missing(text: &str) -> bool {
    MISSING.iter().any(|spelling| text.eq_ignore_ascii_case(spelling)) || matches!(text, "\u{2013}" | "\u{2014}")
}

/// Whether the text is a number under either decimal mark.
pub(super) fn is_number(text: &str) -> bool {
    [Decimal::Point, Decimal::Comma].iter().any(|&mark| value(text, mark).is_some_and(|value| !value.is_nan()))
}

/// The value of a cell: NaN if it is missing, `None` if it is not a number. It may be infinite.
pub(super) fn value(text: &str, decimal: Decimal) -> Option<f64> {
    if decimal == Decimal::Point || !text.contains('.') {
        if let Ok(value) = text.parse() {
            return Some(value);
        }
    }
    if is_missing(text) {
        Some(f64::NAN)
    } else if text.eq_ignore_ascii_case("true") {
        Some(1.0)
    } else if text.eq_ignore_ascii_case("false") {
        Some(0.0)
    } else {
        formatted(text, decimal)
    }
}

/// A number as a spreadsheet displays it: `-$1,234.50`, `(0,35)`, `12%`.
fn formatted(text: &str, decimal: Decimal) -> Option<f64> {
    const CURRENCIES: [char; 4] = ['$', '€', '£', '¥'];
    let text = text.trim_matches(CURRENCIES).trim();
    let bracketed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let negated = bracketed.or_else(|| text.strip_prefix(['-', '\u{2212}', '\u{2013}']));
    let text = negated.or_else(|| text.strip_prefix('+')).unwrap_or(text).trim_matches(CURRENCIES).trim();
    let percent = text.strip_suffix('%').map(str::trim_end);
    let text = percent.unwrap_or(text);

    // Fortran writes the exponent with a D.
    let (mantissa, exponent) = match text.split_once(['e', 'E', 'D']) {
        Some((mantissa, exponent)) => (mantissa, exponent.replace('\u{2212}', "-").parse::<i16>().ok()?),
        None => (text, 0),
    };
    let (mark, groupers) = match decimal {
        Decimal::Point => ('.', [',', '\'', '\u{2019}', '\u{A0}', '\u{202F}']),
        Decimal::Comma => (',', ['.', '\'', ' ', '\u{A0}', '\u{202F}']),
    };
    let (whole, fraction) = mantissa.split_once(mark).unwrap_or((mantissa, ""));
    let digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    let grouped = || {
        let mut groups = whole.split(groupers);
        let leads = |first: &str| (1..=3).contains(&first.len()) && digits(first) && !first.starts_with('0');
        groups.next().is_some_and(leads) && groups.all(|group| group.len() == 3 && digits(group))
    };
    if !digits(fraction) || !(digits(whole) || grouped()) || (fraction.is_empty() && mantissa.ends_with(',')) {
        return None;
    }
    // Shifting the exponent, unlike dividing, reads 1.1% as exactly the same number as 0.011.
    let exponent = i32::from(exponent) - if percent.is_some() { 2 } else { 0 };
    let size: f64 = format!("{}.{fraction}e{exponent}", whole.replace(groupers, "")).parse().ok()?;
    Some(if negated.is_some() { -size } else { size })
}

/// A label as it was meant: quotes undoubled, and without the apostrophe that keeps a spreadsheet from computing it.
pub(super) fn label(text: &str) -> String {
    let guarded = text.strip_prefix('\'').filter(|rest| rest.starts_with(['=', '+', '-', '@']));
    guarded.unwrap_or(text).replace("\"\"", "\"")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn displayed_numbers_keep_their_value() {
        let point = [("-$1,234.50", -1234.5), ("(0.35)", -0.35), ("1.1%", 0.011), ("\u{2212}2", -2.0), ("1D3", 1e3)];
        for (text, expected) in point {
            assert_eq!(value(text, Decimal::Point), Some(expected), "{text}");
        }
        for (text, expected) in [("1.234,5", 1234.5), ("1\u{A0}234,5 €", 1234.5), ("-1,5E-3", -0.0015), ("7", 7.0)] {
            assert_eq!(value(text, Decimal::Comma), Some(expected), "{text}");
        }
    }

    #[test]
    fn near_numbers_are_not_guessed_at() {
        for text in ["1,5", "0,123", "1,23,456", "1.2.3", "--5", "5-", "e5", "%", "()", "1 2", "0x10"] {
            assert_eq!(value(text, Decimal::Point), None, "{text}");
        }
        assert_eq!(value("0.5", Decimal::Comma), None);
        assert_eq!(["#DIV/0!", "1.2.3", "inf"].map(Kind::of), [Kind::Number; 3]);
    }
}
