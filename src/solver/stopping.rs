use serde::{Deserialize, Serialize};

use super::report::StageEnd;
use crate::linalg::vector::norm;
use crate::problem::{Descent, Step};

/// Section 5's least relative change of the cost.
const FLAT: f64 = 1e-12;

/// When the minimisation of one smoothed objective ends. Both rules are tested on an NPG_major step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StoppingRule {
    /// Algorithm 1's three-part condition: the residual `L‖u − x‖` and the step `‖u − x‖` are at most `ε`, and the
    /// cost at `x` is no higher than where the stage began. The stage ends at `x`.
    #[default]
    Condition,
    /// Section 5's rule: `‖u − x‖/max(‖u‖, 1) < ε/L`, or the cost changed by less than 1e-12 of `max(|F|, 1)`. The
    /// stage ends at `u`. Using all its steps also counts as meeting this rule.
    Practical,
}

/// `ε`, in the units of a gradient and of a step.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tolerance {
    pub(super) residual: f64,
    pub(super) length: f64,
}

impl Tolerance {
    pub(super) fn absolute(tolerance: f64) -> Self {
        Self { residual: tolerance, length: tolerance }
    }

    pub(super) fn admits(&self, step: &Step) -> bool {
        step.residual <= self.residual && step.length <= self.length
    }
}

impl StoppingRule {
    /// Tests the NPG_major step just taken. On an ending, the iterate is the point that the rule ends at.
    pub(super) fn test(self, descent: &mut Descent, step: &Step, tolerance: Tolerance) -> Option<StageEnd> {
        if step.stalled {
            return Some(if tolerance.admits(step) { StageEnd::Tolerance } else { StageEnd::Flat });
        }
        let (cost, earlier) = (descent.current.cost, descent.other.cost);
        match self {
            Self::Condition if tolerance.admits(step) && earlier <= descent.first_cost => {
                std::mem::swap(&mut descent.current, &mut descent.other);
                Some(StageEnd::Tolerance)
            }
            Self::Practical if step.residual < tolerance.residual * norm(&descent.current.x).max(1.0) => {
                Some(StageEnd::Tolerance)
            }
            Self::Practical if (cost - earlier).abs() < FLAT * cost.abs().max(1.0) => Some(StageEnd::Flat),
            _ => None,
        }
    }
}
