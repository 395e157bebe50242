//! The names of penalties, such as `lp:0.5`.

use std::str::FromStr;
use std::sync::Arc;

use sdcam::Error;
use sdcam::prox::{CappedL1, L0, L1, LogSum, Lp, Mcp, Penalty, Scad};

use crate::failure::Failure;
use crate::options::finite;

const FORMS: &str = "l0, l1, lp:P, scad:A[:KNEE], mcp:GAMMA[:KNEE], log:THETA or capped-l1:THETA";

/// A penalty without its weight.
#[derive(Clone, Debug)]
pub struct PenaltyName {
    kind: String,
    parameters: Vec<f64>,
}

impl PenaltyName {
    /// The penalty times `weight`. SCAD and MCP have a slope of `weight` at zero, and a knee of 1 unless it is given.
    pub fn weighted(&self, weight: f64) -> Result<Arc<dyn Penalty>, Error> {
        let knee = self.parameters.get(1).copied().unwrap_or(1.0);
        Ok(match (self.kind.as_str(), self.parameters.as_slice()) {
            ("l0", []) => Arc::new(L0::new(weight)?),
            ("l1", []) => Arc::new(L1::new(weight)?),
            ("lp", &[power]) => Arc::new(Lp::new(power, weight)?),
            ("scad", &[ratio] | &[ratio, _]) => Arc::new(Scad::new(knee, ratio)?.with_slope(weight)?),
            ("mcp", &[ratio] | &[ratio, _]) => Arc::new(Mcp::new(knee, ratio)?.with_slope(weight)?),
            ("log", &[scale]) => Arc::new(LogSum::new(scale, weight)?),
            ("capped-l1", &[cap]) => Arc::new(CappedL1::new(cap, weight)?),
            _ => return Err(Error::msg(format!("expected {FORMS}"))),
        })
    }
}

impl FromStr for PenaltyName {
    type Err = Failure;

    fn from_str(text: &str) -> Result<Self, Failure> {
        let number = |text: &str| match text.split_once('/') {
            Some((above, below)) => Ok(finite(above)? / finite(below)?),
            None => finite(text),
        };
        let mut words = text.split(':');
        let kind = words.next().unwrap_or_default().trim().to_ascii_lowercase();
        let name = Self { kind, parameters: words.map(number).collect::<Result<_, String>>().map_err(Failure::Input)? };
        name.weighted(1.0)?;
        Ok(name)
    }
}
