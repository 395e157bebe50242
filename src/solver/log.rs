//! What a run tells of its work.

use serde::{Deserialize, Serialize};

use super::report::{Phase, StageEnd, StageReport};
use crate::problem::{Assessment, Smoothing};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Log {
    pub(super) entries: Vec<StageReport>,
    pub(super) notes: Vec<String>,
}

impl Log {
    /// Begins an entry, for work under this smoothing of the terms.
    pub(super) fn open(&mut self, phase: Phase, smoothing: &[Smoothing]) {
        let smoothing = smoothing.iter().map(|smoothing| smoothing.level).collect();
        let (objective, violation) = self.entries.last().map_or((0.0, 0.0), |last| (last.objective, last.violation));
        self.entries.push(StageReport { phase, smoothing, objective, violation, ..StageReport::default() });
    }

    /// The entry of the work under way.
    pub(super) fn entry(&mut self) -> &mut StageReport {
        if self.entries.is_empty() {
            self.open(Phase::Start, &[]);
        }
        let last = self.entries.len() - 1;
        &mut self.entries[last]
    }

    /// Notes where the work under way stands, and how it ended if it has.
    pub(super) fn note(&mut self, assessment: &Assessment, end: Option<StageEnd>) {
        let entry = self.entry();
        (entry.objective, entry.violation) = (assessment.objective(), assessment.violation());
        entry.end = end.or(entry.end);
    }
}
