//! Checks on parameters and data. Every comparison is written so that NaN fails it.

use argmin::core::{ArgminError, Error};

/// An [`ArgminError::InvalidParameter`] with this text.
pub(crate) fn invalid(text: impl Into<String>) -> Error {
    ArgminError::InvalidParameter { text: text.into() }.into()
}

/// Returns an invalid-parameter error, formatted as by `format!`, unless the condition holds.
macro_rules! require {
    ($holds:expr, $($text:tt)+) => {{
        let holds: bool = $holds;
        if !holds {
            return Err($crate::error::invalid(format!($($text)+)));
        }
    }};
}
pub(crate) use require;

/// Passes on a finite number above `bound`.
pub(crate) fn above(name: &str, value: f64, bound: f64) -> Result<f64, Error> {
    require!(value > bound && value.is_finite(), "{name} must be finite and above {bound}, not {value}");
    Ok(value)
}

/// Passes on a finite number above zero.
pub(crate) fn positive(name: &str, value: f64) -> Result<f64, Error> {
    above(name, value, 0.0)
}

/// Passes on a finite number that is not negative.
pub(crate) fn nonnegative(name: &str, value: f64) -> Result<f64, Error> {
    require!(value >= 0.0 && value.is_finite(), "{name} must be finite and at least 0, not {value}");
    Ok(value)
}

/// Refuses the first entry that is NaN or infinite.
pub(crate) fn all_finite(name: &str, values: &[f64]) -> Result<(), Error> {
    // The scan without an early exit vectorises, so the search runs only on failure.
    if values.iter().fold(true, |all, value| all & value.is_finite()) {
        return Ok(());
    }
    match values.iter().position(|value| !value.is_finite()) {
        Some(at) => Err(invalid(format!("{name} must be finite, but entry {at} is {}", values[at]))),
        None => Ok(()),
    }
}

/// Refuses the first entry that is negative, NaN or infinite.
pub(crate) fn all_nonnegative(name: &str, values: &[f64]) -> Result<(), Error> {
    match values.iter().position(|value| !(value.is_finite() && *value >= 0.0)) {
        Some(at) => Err(invalid(format!("{name} must be finite and at least 0, but entry {at} is {}", values[at]))),
        None => Ok(()),
    }
}

/// Refuses a slice of the wrong length.
pub(crate) fn has_len(name: &str, values: &[f64], len: usize) -> Result<(), Error> {
    require!(values.len() == len, "{name} has {} entries where {len} are expected", values.len());
    Ok(())
}

/// Refuses bounds that hold no finite number. Either may be infinite.
pub(crate) fn interval(lower: f64, upper: f64) -> Result<(), Error> {
    require!(
        lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY,
        "the bounds [{lower}, {upper}] hold no number"
    );
    Ok(())
}
