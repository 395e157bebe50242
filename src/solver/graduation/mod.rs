//! A start for any nonconvex prox: heavy smoothing with multipliers, lowered slowly.
//!
//! At a small `λ` a nonconvex prox keeps the pattern that it has. At a large one, with `P0` smoothed like a term, `x` is
//! almost free, and the multipliers pile up until they push the right rows over their thresholds. The steps need only
//! the proxes. A convex problem takes them too, as [`Splitting`].

mod runner;
mod splitting;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::report::{Phase, StageEnd};
use super::route::Source;
use super::run::{End, Flow, Run};
use super::seed::Seed;
use crate::linalg::random::Random;
use crate::refine::Segments;
use runner::{Runner, descend};
pub(super) use splitting::Splitting;

/// The factor from one level to the next.
const RATIO: f64 = 0.5;

/// The first `λ` in the metric, and the most levels. They go down to where a `λ` is lost in the rounding of the loss.
const FIRST: f64 = 256.0;
const LEVELS: usize = 52;

/// The factor on the last `λ` at which the rounds take over: low enough to keep its pattern.
const HANDOVER: f64 = 1e-2;

/// The fewest and the most steps at a level, and between them the numbers that its steps read. As the only search it may
/// take a tenth of a second at each, since slower ones find better patterns. Exchanges mend what a millisecond gets wrong.
const SLOW: (u64, u64, u64) = (60, 400, 200_000_000);
const BRIEF: (u64, u64, u64) = (12, 40, 3_000_000);

/// A problem of more rows than this takes fewer steps, by the root of the ratio, down to the second number.
const SMALL: f64 = 20_000.0;
const FEWEST_STEPS: usize = 4;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Graduation {
    is_brief: bool,
    /// The levels that are done.
    level: usize,
    /// The runs that are under way, each with its number. All but run 0 are disturbed at every level.
    runs: Vec<(usize, Seed)>,
    /// Where the others ended.
    ends: Vec<Seed>,
}

impl Graduation {
    pub(super) fn new(run: &Run<'_>, x: Vec<f64>, exchanges_follow: bool) -> Self {
        let metric = &run.work.model.metric;
        // Rows that outnumber the variables hold each other, so that freeing one of them is seldom a move.
        let is_brief = exchanges_follow && metric.rows.iter().all(|rows| rows.len() <= x.len());
        let runs =
            (0..=run.settings.restarts).map(|number| (number, Seed::new(metric, x.clone(), &[], FIRST))).collect();
        Self { is_brief, level: 0, runs, ends: Vec::new() }
    }

    pub(super) fn progress(&self) -> Option<Seed> {
        self.ends.first().or(self.runs.first().map(|run| &run.1)).filter(|_| self.level > 0).cloned()
    }

    /// One level of every run.
    pub(super) fn step(&mut self, run: &mut Run<'_>) -> Result<Flow, Error> {
        if self.level == 0 {
            run.log.open(Phase::Graduation, &[]);
        }
        let mut runners: Vec<_> = self.runs.iter().map(|(_, seed)| Runner::new(seed.clone())).collect();
        for ((number, _), runner) in self.runs.iter().zip(&mut runners).filter(|((number, _), _)| *number > 0) {
            let draw = (number * LEVELS + self.level) as u64;
            runner.disturb(Random::new(run.settings.seed ^ draw.rotate_left(u64::BITS / 2)));
        }
        let (fewest, most, work) = if self.is_brief { BRIEF } else { SLOW };
        let share = share_of_steps(run);
        descend(run, |pace| (scaled((work / pace.read).clamp(fewest, most), share), 1.0), &mut runners)?;

        let (is_last, have_settled) = (self.level + 1 >= LEVELS, runners.iter().all(|runner| runner.is_settled));
        // Rounds are then needed only to choose among runs.
        let is_lone = is_searched(run) && run.settings.restarts == 0;
        if let Some(only) = runners.pop_if(|only| is_lone && (have_settled || is_last) && only.seed.is_finite()) {
            run.work.descent.current.x = only.seed.x;
            run.work.descent.enter_domain(run.problem)?;
        }
        self.level += 1;
        for ((number, _), Runner { mut seed, is_settled, .. }) in
            std::mem::take(&mut self.runs).into_iter().zip(runners)
        {
            let is_done = is_settled || is_last;
            seed.rescale(if is_done { HANDOVER } else { RATIO });
            if !is_done {
                self.runs.push((number, seed));
            } else if seed.is_finite() {
                self.ends.push(seed);
            }
        }
        if !self.runs.is_empty() {
            return Ok(Flow::Pause);
        }
        run.log.entry().end = Some(if have_settled { StageEnd::Tolerance } else { StageEnd::StepLimit });
        Ok(Flow::Done(End::Seeds(std::mem::take(&mut self.ends))))
    }
}

/// Whether a search follows that needs only a rough pattern, and sets its levels itself.
fn is_searched(run: &Run<'_>) -> bool {
    run.structure.refinement == Source::Structure && Segments::sets_levels(run.problem)
}

/// The share of the usual steps that a problem of this size takes.
fn share_of_steps(run: &Run<'_>) -> f64 {
    (SMALL / run.problem.smoothable().map(|block| block.len).sum::<usize>() as f64).sqrt().min(1.0)
}

fn scaled(steps: u64, share: f64) -> usize {
    ((steps as f64 * share) as usize).max(FEWEST_STEPS)
}
