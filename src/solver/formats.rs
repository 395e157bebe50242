//! How a [`Record`] is stored, and how those of formats 1 and 2 are read.
//!
//! Format 3 is a map of one key. The older two are maps of their own fields, format 2 having more of them, and the types
//! here are theirs and must not change. Points, assessments, scales and the report's entries are stored alike in all.
//! A stage of the paper's and a search go on where they were. Any other run takes its route anew from its iterate, and
//! keeps its best point and its history.

use std::fmt;
use std::time::Duration;

use serde::de::value::{MapAccessDeserializer, StringDeserializer};
use serde::de::{DeserializeSeed, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serializer};

use super::incumbent::{Answer, Incumbent};
use super::inner::Pace;
use super::limits::Limits;
use super::log::Log;
use super::phase::Phase;
use super::record::Record;
use super::report::{self, StageEnd, StageReport, Status};
use super::route::Leg;
use super::run::Halt;
use super::scales::Scales;
use super::search::Search;
use super::stages::Stage;
use super::work::Work;
use crate::problem::{Descent, Rows};
use crate::verify::Evidence;
use crate::{Memory, Shape};

const KEY: &str = "format_3";

pub(super) fn write<S: Serializer>(record: &Record, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map([(KEY, record)])
}

pub(super) fn read<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Record, D::Error> {
    struct AnyFormat;
    impl<'de> Visitor<'de> for AnyFormat {
        type Value = Record;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a solver's state")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Record, A::Error> {
            match map.next_key::<String>()? {
                Some(key) if key == KEY => map.next_value(),
                key => Old::deserialize(MapAccessDeserializer::new(PutBack(key, map))).map(Record::from),
            }
        }
    }
    deserializer.deserialize_map(AnyFormat)
}

/// A map whose first key has been read already.
struct PutBack<A>(Option<String>, A);

impl<'de, A: MapAccess<'de>> MapAccess<'de> for PutBack<A> {
    type Error = A::Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>, A::Error> {
        match self.0.take() {
            Some(key) => seed.deserialize(StringDeserializer::new(key)).map(Some),
            None => self.1.next_key_seed(seed),
        }
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, A::Error> {
        self.1.next_value_seed(seed)
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Old {
    shape: Option<Shape>,
    terms: Option<usize>,
    limits: Limits,
    iteration: u64,
    elapsed: Duration,
    cost_count: u64,
    gradient_count: u64,
    prox_count: u64,
    status: Status,
    message: Option<String>,
    notes: Vec<String>,
    stages: Vec<StageReport>,
    best: Option<Answer>,
    interim: Option<Answer>,
    certificate: Option<OldCertificate>,
    multipliers: Vec<Rows>,
    is_warm: bool,
    sets_feasible_aside: bool,
    knows_feasible_point: bool,
    descent: Descent,
    scales: Scales,
    plan: OldPlan,
    position: OldPosition,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct OldCertificate {
    objective: f64,
    slack: f64,
    stationarity: f64,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct OldPlan {
    summary: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct OldPosition {
    /// Format 1 has the phase, and format 2 the part.
    phase: Option<report::Phase>,
    part: OldPart,
    open: bool,
    ending: Option<StageEnd>,
    stage: usize,
    tight: bool,
    near: bool,
    keeps_domain: bool,
    pace: OldPace,
    memory: Memory,
}

#[derive(Clone, Copy, Default, Deserialize)]
enum OldPart {
    #[default]
    Plan,
    Start,
    Interior,
    Splitting,
    Descent,
    Graduation,
    Polish,
    Stages,
    Refinement,
    Exchange,
    Measurement,
    Projection,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct OldPace {
    streak: u64,
    window: (u64, f64),
    close: bool,
    flat: bool,
    newton_from: u64,
}

impl From<Old> for Record {
    fn from(mut old: Old) -> Self {
        let OldPosition { phase, part, mut open, ending, stage, tight, near, keeps_domain, pace, memory } =
            old.position;
        let OldPace { streak, window, close, flat, newton_from } = pace;
        let mut pace = Pace { streak, window, close, flat, newton_from, ..Pace::default() };
        let leg = match (phase, part) {
            (Some(report::Phase::Start), _) | (None, OldPart::Start) => Leg::Start,
            (Some(report::Phase::Stage), _) | (None, OldPart::Stages) => Leg::Stages,
            (Some(report::Phase::Refinement), _) | (None, OldPart::Refinement) => Leg::Refinement,
            _ => Leg::Rounds,
        };
        if phase.is_some() {
            // Format 1's faster steps remembered other things, so the window of progress begins here.
            pace = Pace {
                window: (old.stages.last().map_or(0, |entry| entry.steps), old.descent.current.cost),
                ..Pace::default()
            };
        }
        if phase.is_some() && old.status == Status::NumericalFailure {
            // Format 1 saved a failure as the end of the run, without what its stage or its search was holding. Such a
            // run begins that part again, from its last good point.
            (old.status, old.message) = (Status::Running, None);
            let was_descending = open && matches!(leg, Leg::Rounds | Leg::Stages);
            if let Some(answer) = old.interim.as_ref().or(old.best.as_ref()).filter(|_| !was_descending) {
                old.descent.current.x.clone_from(&answer.x);
            }
            (old.descent.current.outside, open) = (f64::INFINITY, leg == Leg::Start);
        }

        let mut incumbent =
            Incumbent { best: old.best, interim: old.interim, multipliers: old.multipliers, ..Incumbent::default() };
        incumbent.given = (old.sets_feasible_aside || old.knows_feasible_point).then_some(old.knows_feasible_point);
        incumbent.solved = old.certificate.as_ref().map(|found| (found.objective, found.slack));
        let stationarity = old.certificate.filter(|_| incumbent.is_solved()).map(|found| found.stationarity);
        incumbent.evidence = Evidence { stationarity, ..Evidence::default() };
        let mut record = Self {
            shape: old.shape,
            terms: old.terms.unwrap_or(old.descent.smoothing.len()),
            limits: old.limits,
            iteration: old.iteration,
            elapsed: old.elapsed,
            counts: [old.cost_count, old.gradient_count, old.prox_count],
            status: old.status,
            message: old.message,
            log: Log { entries: old.stages, notes: old.notes },
            incumbent,
            work: Work { descent: old.descent, scales: old.scales, keeps_domain, ..Work::default() },
            ..Self::default()
        };
        (record.course.structure.is_warm, record.course.is_near, record.course.is_migrated) = (old.is_warm, near, true);
        record.course.summary = if old.status == Status::Running { String::new() } else { old.plan.summary };
        let stage = Stage { index: stage, is_open: open, ending, is_tight: tight, pace };
        let mut search = Search::new(leg, Halt::Settled);
        (search.is_open, search.memory) = (search.is_open || open, memory);
        record.course.resumes = match leg {
            Leg::Stages => Some((leg, Phase::Stages(stage))),
            Leg::Start | Leg::Refinement => Some((leg, Phase::Search(search))),
            _ => None,
        };
        record
    }
}
