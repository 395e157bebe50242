//! Checks that the models share.

use argmin::core::Error;

use crate::error::require;
use crate::linalg::vector::largest_magnitude;

/// Refuses data whose squares, or sums of them, would overflow or vanish. Within this range units do not matter.
pub(super) fn check_magnitude(name: &str, values: &[f64]) -> Result<(), Error> {
    let largest = largest_magnitude(values);
    require!(
        largest == 0.0 || (1e-60..=1e60).contains(&largest),
        "the largest magnitude in {name} is {largest:e}, outside 1e-60 to 1e60: restate it in other units"
    );
    Ok(())
}
