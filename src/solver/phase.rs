//! The work under way: what it has to show so far, and how a piece of it is taken back.

use serde::{Deserialize, Serialize};

use super::exchange::Exchange;
use super::graduation::{Graduation, Splitting};
use super::interim::Progress;
use super::interior::Interior;
use super::report::StageReport;
use super::rounds::Rounds;
use super::route::Leg;
use super::run::Run;
use super::scales::Scales;
use super::search::Search;
use super::seed::Seed;
use super::stages::Stage;

/// Each has all the state that is its own.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) enum Phase {
    #[default]
    Survey,
    Search(Search),
    Interior(Interior),
    Splitting(Splitting),
    Graduation(Graduation),
    Rounds(Rounds),
    Stages(Stage),
    Exchange(Exchange),
    Conclusion,
}

impl Phase {
    /// Whether the iterate is in the middle of a round or a stage.
    fn is_descending(&self) -> bool {
        matches!(self, Self::Rounds(Rounds { stage, .. }) | Self::Stages(stage) if stage.is_open)
    }

    /// How far it has come, as something that can be weighed as an answer.
    pub(super) fn progress(&self, run: &Run<'_>) -> Progress<'_> {
        let descent = &run.work.descent;
        let seed = match self {
            _ if self.is_descending() => return Progress::Iterate,
            Self::Search(search) if search.leg == Leg::Refinement => return Progress::Search(&search.memory),
            Self::Interior(interior) => interior.progress(&run.work.model.metric),
            Self::Splitting(splitting) => splitting.progress(),
            Self::Graduation(graduation) => graduation.progress(),
            Self::Rounds(_) => Some(Seed { x: descent.current.x.clone(), smoothing: descent.smoothing.clone() }),
            _ => None,
        };
        seed.map_or(Progress::None, Progress::Seed)
    }
}

/// What it takes to undo a piece that failed or was stopped, so that a resumed run repeats it.
///
/// Each piece keeps one rule: it writes to the iterate's envelopes only after evaluating them anew, and to the incumbent,
/// the levels, the multipliers and any long vector of its own only after its last call that can fail. What else it may
/// change is copied here. The steps of an open stage or round move nothing until then, and allocate nothing.
#[derive(Debug, Default)]
pub(super) struct Undo {
    phase: Option<Phase>,
    scales: Scales,
    x: Vec<f64>,
    /// If the piece may move the iterate: the value of `P0` there and the distance from its domain, the number of the
    /// report's entries, and the last of them.
    place: Option<((f64, f64), usize, Option<StageReport>)>,
}

impl Undo {
    pub(super) fn save(&mut self, phase: &Phase, run: &mut Run<'_>) {
        match (phase, &mut self.phase) {
            (Phase::Search(search), Some(Phase::Search(copy))) => copy.copy_from(search),
            (Phase::Search(_) | Phase::Rounds(_) | Phase::Stages(_), copy) => *copy = Some(phase.clone()),
            (_, copy) => *copy = None,
        }
        let (descent, entries) = (&mut run.work.descent, &run.log.entries);
        self.scales.copy_measurements(&run.work.scales);
        descent.save_memories();
        self.place = None;
        if matches!(phase, Phase::Conclusion) {
            descent.scratch[0] = std::mem::take(&mut self.x);
        } else if !(phase.is_descending() || matches!(phase, Phase::Survey)) {
            if self.x.is_empty() || !matches!(phase, Phase::Search(Search { is_still: true, .. })) {
                self.x.clone_from(&descent.current.x);
            }
            self.place =
                Some(((descent.current.kept, descent.current.outside), entries.len(), entries.last().cloned()));
        }
    }

    pub(super) fn restore(&mut self, phase: &mut Phase, run: &mut Run<'_>) {
        let descent = &mut run.work.descent;
        *phase = self.phase.take().unwrap_or(std::mem::take(phase));
        run.work.scales.copy_measurements(&self.scales);
        descent.restore_memories();
        if let Some((place, entries, last)) = self.place.take() {
            std::mem::swap(&mut descent.current.x, &mut self.x);
            (descent.current.kept, descent.current.outside) = place;
            run.log.entries.truncate(entries.saturating_sub(1));
            run.log.entries.extend(last);
        }
    }
}
