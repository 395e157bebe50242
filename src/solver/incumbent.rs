//! The best point so far, and what is known of it.

use serde::{Deserialize, Serialize};

use crate::linalg::vector::{norm, sized};
use crate::problem::{Assessment, Rows};
use crate::verify::{Evidence, Refutation};

/// A point this many slacks from where rounds ended is the same solution, made exact in some way.
const SAME_SOLUTION: f64 = 10.0;

/// A point with multipliers can be the best only with gaps within this fraction of their rows. A wider one could buy more
/// objective than its multipliers show, where a pattern is about to change.
pub(super) const ROUND_GAP: f64 = 1e-7;

/// A point that may be returned.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Answer {
    #[serde(with = "crate::floats")]
    pub(super) x: Vec<f64>,
    pub(super) assessment: Assessment,
    pub(super) iteration: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Incumbent {
    pub(super) best: Option<Answer>,
    /// The answer of an early stop, where it is not `best`. It is kept apart so that stopping steers nothing.
    pub(super) interim: Option<Answer>,
    /// The best guess at the multipliers of `best`, and their lengths. A point that brings none inherits them.
    pub(super) multipliers: Vec<Rows>,
    pub(super) pulls: Vec<f64>,
    /// The least objective at which rounds met their own test, and what they could not resolve of it. It only steers.
    pub(super) solved: Option<(f64, f64)>,
    /// What became of the point that the problem gives as feasible: whether it is.
    pub(super) given: Option<bool>,
    /// The Newton steps that rounds from a warm start may take, where earlier runs have shown that fewer than usual pay.
    pub(super) patience: Option<u64>,
    /// What was shown of the answer when the run ended or stopped.
    pub(super) evidence: Evidence,
    pub(super) refutation: Option<Refutation>,
}

impl Incumbent {
    pub(super) fn answer(&self) -> Option<&Answer> {
        self.interim.as_ref().or(self.best.as_ref())
    }

    /// The best point, if it is feasible.
    pub(super) fn feasible(&self) -> Option<&Answer> {
        self.best.as_ref().filter(|best| best.assessment.feasible)
    }

    /// The objective of the best point, if it is feasible.
    pub(super) fn objective(&self) -> Option<f64> {
        self.feasible().map(|best| best.assessment.objective())
    }

    /// Whether the best point is one at which rounds met their own test.
    pub(super) fn is_solved(&self) -> bool {
        let both = self.objective().zip(self.solved);
        both.is_some_and(|(best, (objective, slack))| (best - objective).abs() <= SAME_SOLUTION * slack)
    }

    /// Whether a point so assessed should replace the answer.
    pub(super) fn yields_to(&self, assessment: &Assessment) -> bool {
        self.answer().is_none_or(|best| assessment.beats(&best.assessment, &self.pulls))
    }

    pub(super) fn keep(&mut self, x: &[f64], assessment: Assessment, iteration: u64) {
        let best = self.best.get_or_insert_default();
        sized(&mut best.x, x.len()).copy_from_slice(x);
        (best.assessment, best.iteration) = (assessment, iteration);
    }

    pub(super) fn keep_multipliers(&mut self, multipliers: Vec<Rows>) {
        self.pulls = multipliers.iter().map(|y| norm(&y.0)).collect();
        self.multipliers = multipliers;
    }
}
