//! Everything that a run has done and found. A checkpoint is this and the solver's settings.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::course::Course;
use super::incumbent::Incumbent;
use super::limits::Limits;
use super::log::Log;
use super::report::Status;
use super::run::Run;
use super::sdcam::Sdcam;
use super::work::Work;
use crate::Shape;
use crate::problem::Objective;

/// Fields are stored by name and have defaults, so that a release with more of them reads this one's checkpoints.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Record {
    pub(super) shape: Option<Shape>,
    pub(super) terms: usize,
    /// Whether the problem has a `P0`. Older formats do not say.
    pub(super) has_prox: Option<bool>,
    pub(super) limits: Limits,
    pub(super) iteration: u64,
    pub(super) elapsed: Duration,
    /// The calls of the loss, of its gradient and of the proxes.
    pub(super) counts: [u64; 3],
    /// How the solver itself ended. A failure or a stop on the caller's limits is not kept, so that the run can go on.
    pub(super) status: Status,
    pub(super) message: Option<String>,
    pub(super) log: Log,
    pub(super) incumbent: Incumbent,
    pub(super) work: Work,
    pub(super) course: Course,
}

impl Record {
    /// The course, and what its phases see of the rest.
    pub(super) fn split<'a>(
        &'a mut self,
        settings: &'a Sdcam,
        problem: &'a Objective<'a>,
    ) -> (&'a mut Course, Run<'a>) {
        let Self { course, work, log, incumbent, iteration, .. } = self;
        let structure = course.structure;
        (course, Run { settings, problem, structure, iteration: *iteration, work, log, incumbent, step: None })
    }

    /// The iterate. A finished run does not keep a second copy of its answer.
    pub(super) fn iterate(&self) -> &[f64] {
        let (own, best) = (self.work.descent.current.inside(self.terms), self.incumbent.best.as_ref());
        best.filter(|_| own.is_empty() && self.status != Status::Running).map_or(own, |best| &best.x)
    }

    /// Ends the run, and frees what only further steps would need.
    pub(super) fn finish(&mut self, status: Status, message: Option<String>) {
        (self.status, self.message) = (status, message);
        self.work.retire();
        let (descent, summary) = (&mut self.work.descent, std::mem::take(&mut self.course.summary));
        descent.release();
        (descent.other.x, descent.current.envelopes, descent.saved, self.course) = Default::default();
        self.course.summary = summary;
        if self.incumbent.best.as_ref().is_some_and(|best| best.x == descent.current.x) {
            descent.current.x = Vec::new();
        }
    }
}
