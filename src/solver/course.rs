//! A whole run: [survey](super::survey) the problem, follow its [route](super::route) leg by leg, and
//! [conclude](super::conclusion) from what can be verified of the best point.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::conclusion::{self, History};
use super::exchange::Exchange;
use super::graduation::{Graduation, Splitting};
use super::interim;
use super::interior::Interior;
use super::phase::{Phase, Undo};
use super::report::Status;
use super::rounds::{self, Rounds};
use super::route::{Leg, Source, Structure, route};
use super::run::{End, Flow, Halt, Run};
use super::search::Search;
use super::seed::Seed;
use super::stages::Stage;
use super::survey;
use super::work::Cache;
use crate::problem::Corner;
use crate::refine::Specialist;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Course {
    pub(super) structure: Structure,
    /// The plan in words.
    pub(super) summary: String,
    /// The legs that are still to come, and the points that wait for rounds before them.
    legs: Vec<Leg>,
    seeds: Vec<Seed>,
    pub(super) phase: Phase,
    /// Whether it is a run of an older format that has no route yet, and where it goes on if its route has that leg.
    pub(super) is_migrated: bool,
    pub(super) resumes: Option<(Leg, Phase)>,
    /// What the interior path and graduation begin from, until they do.
    corners: Vec<Corner>,
    #[serde(with = "crate::floats")]
    origin: Vec<f64>,
    /// Whether the start is close to a solution, and whether rounds have been run.
    pub(super) is_near: bool,
    has_descended: bool,
    pub(super) history: History,
    #[serde(skip)]
    undo: Cache<Undo>,
}

/// What an iteration came to.
pub(super) enum Outcome {
    /// The run goes on. It says whether an entry of the report has ended.
    Running(bool),
    Ended(Status, Option<String>),
}

impl Course {
    /// One iteration. After an error the run stands where a later call will end on the same bits.
    pub(super) fn step(&mut self, run: &mut Run<'_>) -> Result<Outcome, Error> {
        let is_watched = !matches!(self.phase, Phase::Survey | Phase::Conclusion) && interim::is_gap_due(run);
        if is_watched && interim::closes_gap(run, self.phase.progress(run))? {
            self.phase = Phase::Conclusion;
        }
        loop {
            self.undo.0.save(&self.phase, run);
            let end = match self.piece(run).inspect_err(|_| self.undo.0.restore(&mut self.phase, run))? {
                Flow::Again => continue,
                Flow::Pause => return Ok(Outcome::Running(false)),
                Flow::Lap => return Ok(Outcome::Running(true)),
                Flow::Done(end) => end,
            };
            // The first step of a warm run may be its last. A cold search waits, so that a spent limit stops it.
            let was_survey =
                matches!(self.phase, Phase::Survey) && (run.structure.is_warm || run.structure.specialist.is_none());
            let mut refused = None;
            match end {
                End::Seeds(seeds) => self.seeds.extend(seeds),
                End::Near => self.is_near = true,
                End::Led => return Ok(Outcome::Running(false)),
                End::Descended(halt) => self.history.halt = halt,
                End::Unsolved { is_near } => {
                    (self.is_near, self.phase, self.history) = (is_near, Phase::Survey, History::default());
                    (self.structure.specialist, run.structure.specialist) = (None, None);
                    continue;
                }
                End::Refused(seed) => refused = Some(seed),
                End::Verdict(status, message) => return Ok(Outcome::Ended(status, message)),
            }
            self.phase = self.next(run, refused);
            if !(was_survey || matches!(self.phase, Phase::Conclusion)) {
                return Ok(Outcome::Running(true));
            }
        }
    }

    /// One piece of the phase's work.
    fn piece(&mut self, run: &mut Run<'_>) -> Result<Flow, Error> {
        match &mut self.phase {
            Phase::Survey => self.plan(run),
            Phase::Search(search) => search.step(run),
            Phase::Interior(interior) => interior.step(run),
            Phase::Splitting(splitting) => splitting.step(run),
            Phase::Graduation(graduation) => graduation.step(run),
            Phase::Rounds(rounds) => rounds.step(run),
            Phase::Stages(stage) => stage.step(run),
            Phase::Exchange(exchange) => exchange.step(run),
            Phase::Conclusion => conclusion::step(run, &mut self.history),
        }
    }

    fn plan(&mut self, run: &mut Run<'_>) -> Result<Flow, Error> {
        if self.is_migrated {
            // The library's own specialist cannot read the memory of the search that it has replaced.
            run.structure.specialist = survey::specialist(run);
            self.resumes.take_if(|_| run.structure.specialist.is_some_and(|found| found != Specialist::Own));
        }
        self.corners = survey::probe(run)?;
        self.legs = route(run.structure, run.settings);
        (self.structure, self.summary) = (run.structure, survey::summary(run, &self.legs, &self.summary)?);
        self.is_migrated = false;
        if self.legs.iter().any(|leg| matches!(leg, Leg::Reduced(_) | Leg::Warm | Leg::Splitting | Leg::Graduation)) {
            self.origin.clone_from(&run.work.descent.current.x);
        }
        if self.history.expects(run) {
            self.phase = Phase::Conclusion;
            return Ok(Flow::Again);
        }
        let resumed =
            self.resumes.take().and_then(|(leg, phase)| Some((self.legs.iter().position(|own| *own == leg)?, phase)));
        let Some((at, phase)) = resumed else { return Ok(Flow::Done(End::Seeds(Vec::new()))) };
        (self.legs, self.phase) = (self.legs.split_off(at + 1), phase);
        Ok(Flow::Again)
    }

    /// The phase that follows: rounds from a point that waits for them, or the next leg that is still needed.
    fn next(&mut self, run: &mut Run<'_>, refused: Option<Seed>) -> Phase {
        rounds::leave(run);
        if let Some(seed) = refused {
            // Exchanges had nothing to work on, unless rounds had settled on a feasible point.
            let is_new = self.history.refused.is_none() || self.history.halt == Halt::Limit;
            let is_due = |leg: &Leg| *leg == Leg::Projection || (*leg == Leg::Exchange && is_new);
            self.legs.extend(route(run.structure, run.settings).into_iter().filter(is_due));
            return Phase::Rounds(Rounds::after_refusal(run, seed, self.history.refusals));
        } else if let Some(seed) = self.seeds.pop() {
            self.has_descended = true;
            return Phase::Rounds(Rounds::from_seed(run, seed, matches!(self.phase, Phase::Exchange(_))));
        }
        // After a start that is close to a solution, smoothing would only blur what the refinement is about to finish.
        let (is_cold, smooths) = (!self.is_near, !self.is_near || run.structure.refinement == Source::None);
        let (incumbent, structure) = (&*run.incumbent, run.structure);
        let is_reduced = self.is_near && structure.reduction.is_some() && structure.start == Source::None;
        let is_needed = |leg: &Leg| match leg {
            Leg::Start | Leg::Refinement => true,
            Leg::Warm => is_cold && incumbent.patience != Some(0),
            Leg::Rough | Leg::Reduced(_) | Leg::Interior | Leg::Splitting => is_cold && incumbent.solved.is_none(),
            Leg::Graduation => is_cold,
            Leg::Rounds => smooths && !self.has_descended && incumbent.solved.is_none(),
            Leg::Stages => smooths && incumbent.solved.is_none(),
            // Working sets have made their own.
            Leg::Exchange => incumbent.feasible().is_some() && !run.work.keeps_domain && !is_reduced,
            Leg::Projection => !(structure.is_convex && incumbent.is_solved()) || structure.has_exact_term,
        };
        let Some(at) = self.legs.iter().position(is_needed) else { return Phase::Conclusion };
        let (leg, first) = (self.legs[at], if self.is_near { run.settings.fine_stage() } else { 0 });
        self.legs.drain(..=at);
        match leg {
            Leg::Start | Leg::Reduced(_) | Leg::Refinement | Leg::Projection => {
                Phase::Search(Search::new(leg, self.history.halt))
            }
            Leg::Rough => Phase::Rounds(Rounds::rough(run)),
            Leg::Warm => Phase::Rounds(Rounds::warm(run)),
            Leg::Interior => {
                // Working sets or a warm start that fell short may have left the iterate anywhere.
                if !self.origin.is_empty() {
                    run.work.descent.current.x = std::mem::take(&mut self.origin);
                }
                Phase::Interior(Interior::new(std::mem::take(&mut self.corners)))
            }
            Leg::Splitting => Phase::Splitting(Splitting::new(run, std::mem::take(&mut self.origin))),
            Leg::Graduation => {
                let exchanges_follow = self.legs.contains(&Leg::Exchange);
                Phase::Graduation(Graduation::new(run, std::mem::take(&mut self.origin), exchanges_follow))
            }
            Leg::Rounds => {
                self.has_descended = true;
                Phase::Rounds(Rounds::from_iterate(run, first))
            }
            // They go on from the level that the start or the rounds have reached.
            Leg::Stages => {
                Phase::Stages(Stage::at(if self.has_descended { rounds::stage_reached(run) } else { first }))
            }
            Leg::Exchange => Phase::Exchange(Exchange::new(run)),
        }
    }
}
