use argmin::core::Error;

use super::{Form, Penalty};
use crate::error::{nonnegative, positive};

/// Zhang's minimax concave penalty, MCP(`knee`, `ratio`): `knee·u − u²/(2·ratio)` up to `ratio · knee`, then constant.
///
/// At a tie the prox gives the smaller magnitude.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mcp {
    end: f64,
    slope: f64,
}

impl Mcp {
    /// # Errors
    /// Unless `knee` (the literature's λ) and `ratio` (its γ, usually 3) are above 0.
    pub fn new(knee: f64, ratio: f64) -> Result<Self, Error> {
        let slope = positive("the knee of MCP", knee)?;
        Ok(Self { end: positive("the end of MCP's bend", knee * positive("the ratio of MCP", ratio)?)?, slope })
    }

    /// Scales the penalty so that its slope at zero is `slope`.
    ///
    /// # Errors
    /// Unless `slope` is finite and not negative.
    pub fn with_slope(self, slope: f64) -> Result<Self, Error> {
        Ok(Self { slope: nonnegative("the slope of MCP", slope)?, ..self })
    }
}

impl Penalty for Mcp {
    fn at(&self, u: f64) -> f64 {
        let u = u.min(self.end);
        self.slope * u * (1.0 - 0.5 * u / self.end)
    }

    fn slope(&self, u: f64) -> f64 {
        self.slope * (1.0 - u / self.end).max(0.0)
    }

    fn form(&self) -> Form {
        Form::Nonconvex.times(self.slope)
    }

    fn candidates(&self, v: f64, step: f64) -> [f64; 3] {
        let concavity = step * self.slope / self.end;
        let bent = if concavity < 1.0 { (v - step * self.slope) / (1.0 - concavity) } else { 0.0 };
        [bent.min(self.end), v, 0.0]
    }

    fn threshold(&self, step: f64) -> f64 {
        let pull = step * self.slope;
        pull.min(pull.sqrt() * self.end.sqrt())
    }
}
