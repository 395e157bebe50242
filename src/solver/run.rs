//! What one step of a phase sees, how it offers a point, and what it tells the course.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::incumbent::{Answer, Incumbent};
use super::log::Log;
use super::report::{StageEnd, Status};
use super::route::{Source, Structure};
use super::sdcam::Sdcam;
use super::seed::Seed;
use super::work::Work;
use crate::linalg::vector::norm;
use crate::problem::{Assessment, Context, Descent, Objective, Rows, Standard, Step};

pub(super) struct Run<'a> {
    pub(super) settings: &'a Sdcam,
    pub(super) problem: &'a Objective<'a>,
    pub(super) structure: Structure,
    pub(super) iteration: u64,
    pub(super) work: &'a mut Work,
    pub(super) log: &'a mut Log,
    pub(super) incumbent: &'a mut Incumbent,
    /// The inner step of this iteration, if it has one.
    pub(super) step: Option<Step>,
}

/// What follows a piece of a phase's work.
pub(super) enum Flow {
    /// Another piece, in the same iteration.
    Again,
    /// The iteration is over.
    Pause,
    /// So is an entry of the report, but the phase goes on.
    Lap,
    Done(End),
}

/// How a phase ended.
pub(super) enum End {
    /// With points for the rounds to finish, or none.
    Seeds(Vec<Seed>),
    /// At a point that is close to a solution.
    Near,
    /// The verification has put a lower point in the answer's place, and is to measure that.
    Led,
    Descended(Halt),
    /// A specialist has given up, or its answer was refused. The general method takes over, near a solution or not.
    Unsolved {
        is_near: bool,
    },
    /// The verification has a point for the rounds to go on from.
    Refused(Seed),
    Verdict(Status, Option<String>),
}

/// Why a descent or a search went no further. It proves nothing, and only words the status of a refused answer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Halt {
    /// Its own test was met, or it could find no more.
    #[default]
    Settled,
    /// It used all the steps, rounds or stages that it may.
    Limit,
    /// A search says that no point meets the constraints.
    Infeasible,
}

impl Run<'_> {
    /// Whether a specialist is at work, from whom the general method could take over.
    pub(super) fn has_fallback(&self) -> bool {
        self.structure.specialist.is_some() && self.settings.has_rounds()
    }

    /// The relative error that an answer may have.
    pub(super) fn accuracy(&self) -> f64 {
        self.settings.accuracy(self.problem.precision)
    }

    /// What a search sees.
    pub(super) fn context(&self) -> Context<'_> {
        let (best, Sdcam { seed, graduation, .. }) = (self.incumbent.feasible().map(|best| &*best.x), self.settings);
        Context {
            problem: self.problem,
            best,
            smoothing: &self.work.descent.smoothing,
            seed: *seed,
            is_warm: self.structure.is_warm || !graduation,
            multipliers: self.incumbent.multipliers.iter().map(|y| y.0.as_slice()).collect(),
            units: (&self.work.model.metric.rows, self.work.model.metric.size),
            columns: &self.work.model.metric.columns,
            square: self.work.model.square(),
            engine: self.settings,
            warm: Default::default(),
        }
    }

    /// The one test of a point: that of the evaluated iterate of `descent`, whose misses may be this share of its size.
    pub(super) fn assess(&self, descent: &Descent, tolerance: f64) -> Result<Assessment, Error> {
        let (Work { scales, model, .. }, x) = (&*self.work, descent.current.inside(self.problem.terms().len()));
        let standard = Standard {
            norms: &scales.norms,
            allowance: tolerance * scales.extent(norm(x)),
            rows: model.has_system.then(|| model.metric.sizes(x, tolerance)),
            literal: self.structure.refinement == Source::Structure,
        };
        Assessment::new(self.problem, &descent.current, &descent.smoothing, standard)
    }

    /// Assesses the iterate, as one that steps have made.
    pub(super) fn assess_iterate(&self) -> Result<Assessment, Error> {
        self.assess(&self.work.descent, self.settings.iterate_tolerance())
    }

    /// Assesses a point that is not the iterate, and leaves the run as it is.
    pub(super) fn assess_aside(&self, x: Vec<f64>, tolerance: f64) -> Result<Option<Answer>, Error> {
        let mut aside = self.work.descent.beside(self.problem, x);
        aside.locate(self.problem)?;
        self.evaluate_aside(&mut aside, tolerance)
    }

    /// The same for a point with multipliers, whose envelopes it gives too.
    pub(super) fn weigh(&self, seed: Seed, tolerance: f64) -> Result<Option<(Answer, Descent)>, Error> {
        let mut aside = Descent::at(seed.x, seed.smoothing);
        if aside.kept(self.problem).is_some() {
            aside.enter_domain(self.problem)?;
        }
        Ok(self.evaluate_aside(&mut aside, tolerance)?.map(|answer| (answer, aside)))
    }

    /// `None` where the objective is not finite.
    fn evaluate_aside(&self, aside: &mut Descent, tolerance: f64) -> Result<Option<Answer>, Error> {
        aside.current.evaluate(self.problem, &mut aside.smoothing, false)?;
        let answer = aside.current.cost.is_finite().then(|| self.answer(aside, tolerance)).transpose()?;
        Ok(answer.filter(|answer| answer.assessment.objective().is_finite()))
    }

    /// The evaluated iterate of `descent` as an answer.
    pub(super) fn answer(&self, descent: &Descent, tolerance: f64) -> Result<Answer, Error> {
        let (x, assessment) =
            (descent.current.inside(self.problem.terms().len()).to_vec(), self.assess(descent, tolerance)?);
        Ok(Answer { x, assessment, iteration: self.iteration })
    }

    /// Notes the assessed iterate in the report, and keeps it if it is the answer so far. Says whether it is.
    pub(super) fn offer(&mut self, assessment: Assessment, end: Option<StageEnd>) -> Result<bool, Error> {
        if !assessment.objective().is_finite() {
            return Err(Error::msg(format!("the objective is {}", assessment.objective())));
        }
        self.log.note(&assessment, end);
        let is_kept = !self.settings.refine || self.incumbent.yields_to(&assessment);
        if is_kept {
            let x = self.work.descent.current.inside(self.problem.terms().len());
            self.incumbent.keep(x, assessment, self.iteration);
        }
        Ok(is_kept)
    }

    /// Ends a phase on a point that meets its own test, to within this slack of the objective.
    pub(super) fn settle(&mut self, answer: Answer, multipliers: Vec<Rows>, slack: f64) -> Flow {
        self.log.note(&answer.assessment, Some(StageEnd::Tolerance));
        self.incumbent.solved = Some((answer.assessment.objective(), slack));
        self.incumbent.keep_multipliers(multipliers);
        self.offer_aside(answer);
        Flow::Done(End::Descended(Halt::Settled))
    }

    /// Notes and keeps a phase's own point if it is feasible and the answer so far. Says whether it is.
    pub(super) fn offer_progress(&mut self, answer: Answer) -> bool {
        let is_kept = answer.assessment.feasible && self.incumbent.yields_to(&answer.assessment);
        if is_kept {
            self.adopt(answer);
        }
        is_kept
    }

    /// Makes a point the answer, whatever the last was.
    pub(super) fn adopt(&mut self, answer: Answer) {
        self.log.note(&answer.assessment, None);
        self.incumbent.best = Some(answer);
    }

    /// Keeps another point if it is the answer so far.
    pub(super) fn offer_aside(&mut self, answer: Answer) {
        if self.settings.refine && self.incumbent.yields_to(&answer.assessment) {
            self.incumbent.best = Some(answer);
        }
    }
}
