use argmin::core::Error;

use super::{Form, Penalty};
use crate::error::{above, nonnegative, positive};

/// Fan and Li's smoothly clipped absolute deviation, SCAD(`knee`, `ratio`).
///
/// Its slope is `knee` up to `knee`, falls linearly to zero at `ratio · knee`, and stays zero. At a tie the prox
/// gives the smaller magnitude.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scad {
    knee: f64,
    end: f64,
    slope: f64,
}

impl Scad {
    /// # Errors
    /// Unless `knee` (the literature's λ) is above 0 and `ratio` (its `a`, usually 3.7) above 1.
    pub fn new(knee: f64, ratio: f64) -> Result<Self, Error> {
        let knee = positive("the knee of SCAD", knee)?;
        let end = above("the end of SCAD's bend", knee * above("the ratio of SCAD", ratio, 1.0)?, knee)?;
        Ok(Self { knee, end, slope: knee })
    }

    /// Scales the penalty so that its slope at zero is `slope`.
    ///
    /// # Errors
    /// Unless `slope` is finite and not negative.
    pub fn with_slope(self, slope: f64) -> Result<Self, Error> {
        Ok(Self { slope: nonnegative("the slope of SCAD", slope)?, ..self })
    }
}

impl Penalty for Scad {
    fn at(&self, u: f64) -> f64 {
        let u = u.min(self.end);
        let bend = (u - self.knee).max(0.0);
        self.slope * (u - 0.5 * bend * (bend / (self.end - self.knee)))
    }

    fn slope(&self, u: f64) -> f64 {
        self.slope * ((self.end - u) / (self.end - self.knee)).clamp(0.0, 1.0)
    }

    fn form(&self) -> Form {
        Form::Nonconvex.times(self.slope)
    }

    fn candidates(&self, v: f64, step: f64) -> [f64; 3] {
        let concavity = step * self.slope / (self.end - self.knee);
        let bent = if concavity < 1.0 { (v - concavity * self.end) / (1.0 - concavity) } else { self.knee };
        [(v - step * self.slope).min(self.knee), bent.clamp(self.knee, self.end), v]
    }

    fn threshold(&self, step: f64) -> f64 {
        // The penalty is at least half the capped l1 with the same slope and ceiling.
        let pull = step * self.slope;
        if pull < self.end - self.knee { pull } else { (0.5 * pull).min((step * self.at(self.end)).sqrt()) }
    }
}
