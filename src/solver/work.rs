//! What the phases share: the iterate, and what has been measured of the problem.

use std::sync::Mutex;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::scales::Scales;
use super::sdcam::Acceleration;
use crate::newton::{Metric, Newton, Storage, System};
use crate::problem::{Descent, Objective};
use crate::verify::Gauge;

/// The most numbers that a solve may read of a system that a finished run keeps: some tens of megabytes.
const MOST_KEPT: u64 = 20_000_000;

/// What is neither saved nor copied, because it can be made again with the same bits.
#[derive(Debug, Default)]
pub(super) struct Cache<T>(pub(super) T);

impl<T: Default> Clone for Cache<T> {
    fn clone(&self) -> Self {
        Self::default()
    }
}

/// The metric, which a run with rounds or Newton steps has, and the system of the latter.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Model {
    /// The point where the metric was measured and the loss's Hessian is probed.
    #[serde(with = "crate::floats")]
    pub(super) anchor: Vec<f64>,
    pub(super) metric: Metric,
    pub(super) has_system: bool,
    #[serde(skip)]
    system: Cache<Option<System>>,
}

impl Model {
    pub(super) fn measure(
        problem: &Objective<'_>,
        x: &[f64],
        scales: &Scales,
        (inner, spare): (Acceleration, Option<System>),
    ) -> Result<Self, Error> {
        let mut system = (inner == Acceleration::Newton)
            .then(|| spare.unwrap_or_default().renew(problem, x, Storage::Entries))
            .transpose()?;
        let metric = match &mut system {
            Some(system) => Metric::measure(problem, system, x)?,
            None => Metric::uniform(problem, x, scales.lipschitz, &scales.norms)?,
        };
        Ok(Self { anchor: x.to_vec(), metric, has_system: system.is_some(), system: Cache(system) })
    }

    pub(super) fn newton<'a>(&'a mut self, problem: &'a Objective<'a>) -> Result<Newton<'a>, Error> {
        let system = self.system.0.take().map_or_else(|| System::new(problem, &self.anchor, Storage::Entries), Ok)?;
        Ok(Newton { problem, system: self.system.0.insert(system), metric: &self.metric })
    }

    /// The loss's Hessian, if the system has been made and holds it whole.
    pub(super) fn square(&self) -> &[f64] {
        self.system.0.as_ref().map(System::square).unwrap_or_default()
    }

    /// What a verification may use of it.
    pub(super) fn gauge<'a>(&'a mut self, problem: &'a Objective<'a>, scales: &'a Scales) -> Result<Gauge<'a>, Error> {
        let newton = self.has_system.then(|| self.newton(problem).map(|own| (own.system, own.metric))).transpose()?;
        Ok(Gauge { curvature: scales.lipschitz, norms: &scales.norms, newton, spare: Vec::new() })
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Work {
    pub(super) descent: Descent,
    pub(super) scales: Scales,
    pub(super) model: Model,
    /// Whether the loss proved undefined outside the domain of `P0`, which the rounds then keep.
    pub(super) keeps_domain: bool,
    /// The system of a finished run, which a warm start takes over and holds until it has its own.
    #[serde(skip)]
    pub(super) spare: Cache<Mutex<Option<System>>>,
}

impl Work {
    pub(super) fn take_spare(&self) -> Option<System> {
        self.spare.0.lock().ok()?.take()
    }

    /// Drops the model, but for a system that is small beside the cost of making it again.
    pub(super) fn retire(&mut self) {
        let system = std::mem::take(&mut self.model).system.0.filter(|system| system.entries() <= MOST_KEPT);
        self.inherit(system);
    }

    pub(super) fn inherit(&mut self, system: Option<System>) {
        self.spare = Cache(Mutex::new(system));
    }
}
