//! What is measured, and what is found.

use serde::{Deserialize, Serialize};

use crate::problem::{Assessment, Descent, Rows};

/// A point in the domain of `P0`, with a guess at its multipliers.
#[derive(Clone, Copy)]
pub(crate) struct Candidate<'a> {
    pub(crate) x: &'a [f64],
    pub(crate) assessment: &'a Assessment,
    /// Those of the terms, as far as they are known. Those of `P0` follow from them.
    pub(crate) multipliers: &'a [Rows],
    /// Where the proxes' warm starts are.
    pub(crate) warm: &'a Descent,
}

/// What an answer must meet.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Criteria {
    /// The relative accuracy of the run's steps, and the share of the objective that may be left to gain.
    pub(crate) tolerance: f64,
    pub(crate) objective: f64,
    /// The share of its spread to which a run that takes only gradient steps places the point. Otherwise zero.
    pub(crate) blur: f64,
    /// A proven gap of this share will do instead.
    pub(crate) gap: Option<f64>,
    /// Whether Newton steps measure the gain. Otherwise a gradient step does, which sees no flat valley.
    pub(crate) is_thorough: bool,
    /// Whether the loss is known to have valleys that conjugate gradients find only once all else is gone.
    pub(crate) is_wary: bool,
    pub(crate) is_convex: bool,
    /// Whether the multipliers may be those of an interior path, and are tried as such first.
    pub(crate) is_soft: bool,
    /// The objective at the start.
    pub(crate) first: f64,
}

/// The figures of a point. One that was not measured is absent.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Evidence {
    pub(crate) stationarity: Option<f64>,
    pub(crate) lower_bound: Option<f64>,
    /// Those of each term, and last those of `P0`.
    pub(crate) multipliers: Vec<Rows>,
}

/// Why a problem has no solution.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Refutation {
    /// Weights on the rows of each term, and last of `P0`, under which the constraints contradict each other.
    Conflict(Vec<Rows>),
    /// A direction from a feasible point, along which the objective falls without bound.
    Ray(Rows),
}
