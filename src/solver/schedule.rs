use argmin::core::Error;
use serde::{Deserialize, Serialize};

use crate::error::{nonnegative, positive, require};

/// A falling sequence `max(first · ratioᵗ, floor)`, for the smoothing `λ` or the tolerance `ε` of stage `t = 0, 1, …`.
///
/// ```
/// use sdcam::{Sdcam, solver::Schedule};
///
/// let slow = Schedule::new(1.0, 0.5)?;
/// assert_eq!(slow.at(3), 0.125);
/// let solver = Sdcam::new().with_smoothing(slow).with_stages(30)?;
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Schedule {
    pub(super) first: f64,
    pub(super) ratio: f64,
    pub(super) floor: f64,
    pub(super) relative: bool,
}

impl Schedule {
    /// In the problem's own units, with no floor.
    ///
    /// # Errors
    /// Unless `first` is finite and above 0, and `0 < ratio ≤ 1`.
    pub fn new(first: f64, ratio: f64) -> Result<Self, Error> {
        require!(ratio > 0.0 && ratio <= 1.0, "the ratio of a schedule must be above 0 and at most 1, not {ratio}");
        Ok(Self { first: positive("the first value of a schedule", first)?, ratio, floor: 0.0, relative: false })
    }

    /// As [`new`](Self::new), but in units that the solver measures, so that the data's units do not matter: `λ` in
    /// `‖A‖²/L`, where `L` is the loss's curvature, and `ε` in `‖∇f‖`.
    ///
    /// # Errors
    /// As [`new`](Self::new).
    pub fn relative(first: f64, ratio: f64) -> Result<Self, Error> {
        Ok(Self { relative: true, ..Self::new(first, ratio)? })
    }

    /// A value below which the sequence does not fall.
    ///
    /// # Errors
    /// Unless `floor` is finite and not negative.
    pub fn with_floor(self, floor: f64) -> Result<Self, Error> {
        Ok(Self { floor: nonnegative("the floor of a schedule", floor)?, ..self })
    }

    /// The value for stage `stage`. It is always positive.
    pub fn at(&self, stage: usize) -> f64 {
        (self.first * self.ratio.powf(stage as f64)).max(self.floor).max(f64::MIN_POSITIVE)
    }

    /// Repeats the constructors' checks, which deserialising skips.
    pub(super) fn check(&self) -> Result<(), Error> {
        Self::new(self.first, self.ratio)?.with_floor(self.floor).map(drop)
    }
}
