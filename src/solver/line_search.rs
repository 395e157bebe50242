use argmin::core::Error;
use serde::{Deserialize, Serialize};

use crate::error::{above, positive, require};

/// The paper's sNPG takes `sᵀy` as positive from here on.
const LEAST_SECANT: f64 = 1e-12;

/// How NPG_major picks the first trial `L⁰` of a step, from the last step `s` and the change `y` in `∇h`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FirstTrial {
    /// `sᵀy/‖s‖²`, the rule of the paper's SDCAM.
    #[default]
    BarzilaiBorwein,
    /// The same where `sᵀy > 1e-12`, and otherwise half of the last accepted `L`: the rule of the paper's sNPG, for an
    /// `h` that is not convex.
    BarzilaiBorweinOrHalve,
}

/// The parameters of Algorithm 2. The defaults are those of the paper's Section 5.
///
/// A step of length `1/L` is accepted when `F(u) ≤ max(last M + 1 costs) − (c/2)‖u − x‖²`, and otherwise `L` grows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LineSearch {
    pub(super) memory: usize,
    pub(super) decrease: f64,
    pub(super) growth: f64,
    initial: f64,
    least: f64,
    most: f64,
    first_trial: FirstTrial,
}

impl Default for LineSearch {
    fn default() -> Self {
        Self {
            memory: 4,
            decrease: 1e-4,
            growth: 2.0,
            initial: 1.0,
            least: 1e-8,
            most: 1e8,
            first_trial: FirstTrial::default(),
        }
    }
}

impl LineSearch {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// `M`, the number of earlier costs that a step may be compared with; 0 is monotone. Default: 4.
    #[must_use]
    pub fn with_memory(self, memory: usize) -> Self {
        Self { memory, ..self }
    }

    /// `c`, the decrease that a step must give. Default: 1e-4.
    ///
    /// # Errors
    /// Unless it is finite and above 0.
    pub fn with_decrease(self, decrease: f64) -> Result<Self, Error> {
        Ok(Self { decrease: positive("the sufficient decrease c", decrease)?, ..self })
    }

    /// `τ`, the factor on `L` after a rejected trial. Default: 2.
    ///
    /// # Errors
    /// Unless it is finite and above 1.
    pub fn with_growth(self, growth: f64) -> Result<Self, Error> {
        Ok(Self { growth: above("the backtracking factor tau", growth, 1.0)?, ..self })
    }

    /// The first trial of a stage's first step. Default: 1.
    ///
    /// # Errors
    /// Unless it is finite and above 0.
    pub fn with_initial_curvature(self, initial: f64) -> Result<Self, Error> {
        Ok(Self { initial: positive("the initial curvature", initial)?, ..self })
    }

    /// `L_min` and `L_max`, which bound the first trial but not the backtracking. Default: 1e-8 and 1e8.
    ///
    /// # Errors
    /// Unless both are finite and `0 < least ≤ most`.
    pub fn with_curvature_bounds(self, least: f64, most: f64) -> Result<Self, Error> {
        let (least, most) = (positive("L_min", least)?, positive("L_max", most)?);
        require!(least <= most, "L_min ({least}) must not exceed L_max ({most})");
        Ok(Self { least, most, ..self })
    }

    /// The rule for later first trials. Default: [`FirstTrial::BarzilaiBorwein`].
    #[must_use]
    pub fn with_first_trial(self, first_trial: FirstTrial) -> Self {
        Self { first_trial, ..self }
    }

    /// Repeats the setters' checks, which deserialising skips.
    pub(super) fn check(&self) -> Result<(), Error> {
        let search = Self::new().with_decrease(self.decrease)?.with_growth(self.growth)?;
        search.with_initial_curvature(self.initial)?.with_curvature_bounds(self.least, self.most).map(drop)
    }

    /// The search that guards accelerated steps: monotone, with `c` in units of the loss's curvature.
    pub(super) fn monotone(&self, curvature: f64) -> Self {
        Self { memory: 0, decrease: self.decrease * curvature, ..*self }
    }

    /// `L⁰` of a stage's first step.
    pub(super) fn first(&self) -> f64 {
        self.bounded(self.initial)
    }

    fn bounded(&self, curvature: f64) -> f64 {
        curvature.min(self.most).max(self.least)
    }

    /// `L⁰` after a step of this length, accepted at `curvature`, with `secant = sᵀy`.
    pub(super) fn next_trial(&self, secant: f64, length: f64, curvature: f64) -> f64 {
        let halve = self.first_trial == FirstTrial::BarzilaiBorweinOrHalve && secant <= LEAST_SECANT;
        self.bounded(if halve { curvature / 2.0 } else { secant / (length * length) })
    }
}
