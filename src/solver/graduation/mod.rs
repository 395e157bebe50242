//! A start for any nonconvex prox: heavy smoothing with multipliers, lowered slowly.
//!
//! At a small `λ` a nonconvex prox keeps the pattern that it has. At a large one, with `P0` smoothed like a term, `x` is
//! almost free, and the multipliers pile up until they push the right rows over their thresholds. The steps need only
//! the proxes. A convex problem takes a few levels of them too, since they are far cheaper than the first Newton steps.

mod runner;

use argmin::core::Error;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::report::{Phase, StageEnd};
use super::run::{End, Flow, Run};
use super::seed::Seed;
use crate::deadline::Deadline;
use crate::linalg::random::Random;
use crate::linalg::vector::squared_norm;
use crate::newton::{Metric, System};
use crate::problem::Objective;
use runner::Runner;

/// The factor from one level to the next.
const RATIO: f64 = 0.5;

/// It keeps the system definite where a variable is in no term, and is too small to slow the steps.
const DAMPING: f64 = 1e-9;

#[derive(Clone, Copy)]
struct Ladder {
    /// The first `λ` in the metric, and the most levels.
    first: f64,
    levels: usize,
    /// The fewest and the most steps at each. Between them, a level takes as many as read `work` numbers.
    steps: (u64, u64),
    work: u64,
    /// The factor on the last `λ` at which the rounds take over.
    handover: f64,
}

/// It goes down to where a `λ` is lost in the rounding of the loss, and the rounds begin low enough to keep its pattern.
/// As the only search it may take a tenth of a second at each level, since slower ones find better patterns.
const SLOW: Ladder = Ladder { first: 256.0, levels: 52, steps: (60, 400), work: 200_000_000, handover: 1e-2 };

/// Exchanges mend the few rows that a millisecond at each level gets wrong.
const BEFORE_EXCHANGES: Ladder = Ladder { steps: (12, 40), work: 3_000_000, ..SLOW };

/// The levels around 1, at which the loss and the envelopes weigh alike and a convex problem converges fastest.
const CONVEX: Ladder = Ladder { first: 2.0, levels: 4, steps: (15, 30), handover: 0.5, ..BEFORE_EXCHANGES };

/// A problem of more rows than this takes fewer steps, by the root of the ratio, down to the second number.
const SMALL: f64 = 20_000.0;
const FEWEST_STEPS: usize = 4;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Kind {
    Convex,
    BeforeExchanges,
    Slow,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Graduation {
    kind: Kind,
    /// The levels that are done.
    level: usize,
    /// The runs that are under way, each with its number. All but run 0 are disturbed at every level.
    runs: Vec<(usize, Seed)>,
    /// Where the others ended.
    ends: Vec<Seed>,
}

impl Kind {
    fn ladder(self) -> Ladder {
        match self {
            Self::Convex => CONVEX,
            Self::BeforeExchanges => BEFORE_EXCHANGES,
            Self::Slow => SLOW,
        }
    }
}

impl Graduation {
    pub(super) fn new(run: &Run<'_>, x: Vec<f64>, exchanges_follow: bool) -> Self {
        let metric = &run.work.model.metric;
        // Rows that outnumber the variables hold each other, so that freeing one of them is seldom a move.
        let (kind, restarts) = match (run.structure.is_convex, exchanges_follow) {
            (true, _) => (Kind::Convex, 0),
            (false, true) if metric.rows.iter().all(|rows| rows.len() <= x.len()) => {
                (Kind::BeforeExchanges, run.settings.restarts)
            }
            (false, _) => (Kind::Slow, run.settings.restarts),
        };
        let runs = (0..=restarts).map(|number| (number, Seed::new(metric, x.clone(), kind.ladder().first))).collect();
        Self { kind, level: 0, runs, ends: Vec::new() }
    }

    pub(super) fn progress(&self) -> Option<Seed> {
        self.ends.first().or(self.runs.first().map(|run| &run.1)).filter(|_| self.level > 0).cloned()
    }

    /// One level of every run.
    pub(super) fn step(&mut self, run: &mut Run<'_>) -> Result<Flow, Error> {
        if self.level == 0 {
            run.log.open(if run.structure.is_convex { Phase::Start } else { Phase::Graduation }, &[]);
        }
        let (ladder, anchor) = (self.kind.ladder(), run.work.model.anchor.clone());
        let mut runners: Vec<_> = self.runs.iter().map(|(_, seed)| Runner::new(seed.clone())).collect();
        for ((number, _), runner) in self.runs.iter().zip(&mut runners).filter(|((number, _), _)| *number > 0) {
            let draw = (number * ladder.levels + self.level) as u64;
            runner.disturb(Random::new(run.settings.seed ^ draw.rotate_left(u64::BITS / 2)));
        }
        let outcome = descend(run.problem, run.work.model.newton(run.problem)?, (&anchor, ladder), &mut runners);
        run.problem.count_proxes(runners.iter().map(|runner| runner.calls).sum());
        outcome?;

        self.level += 1;
        let (is_last, have_settled) = (self.level >= ladder.levels, runners.iter().all(|runner| runner.is_settled));
        for ((number, _), Runner { mut seed, is_settled, .. }) in
            std::mem::take(&mut self.runs).into_iter().zip(runners)
        {
            let is_done = is_settled || is_last;
            seed.smoothing
                .iter_mut()
                .for_each(|smoothing| smoothing.rescale(if is_done { ladder.handover } else { RATIO }));
            if !is_done {
                self.runs.push((number, seed));
            } else if squared_norm(&seed.x).is_finite() {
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

/// The steps of one level, which all runs are at.
fn descend(
    problem: &Objective<'_>,
    (system, metric): (&mut System, &Metric),
    (anchor, ladder): (&[f64], Ladder),
    runners: &mut [Runner],
) -> Result<(), Error> {
    let blocks: Vec<_> = problem.smoothable().collect();
    system.freeze(problem, anchor)?;
    if !runners.first().is_some_and(|runner| system.factorise(metric, runner.seed.smoothing.iter(), DAMPING)) {
        return Ok(());
    }
    let rows = blocks.iter().map(|block| block.len).sum::<usize>() as f64;
    let proxes: u64 = blocks.iter().zip(&metric.traits).map(|(block, traits)| traits.work(block.len)).sum();
    let steps = (ladder.work / (system.entries() + proxes)).clamp(ladder.steps.0, ladder.steps.1) as f64;
    let steps = ((steps * (SMALL / rows).sqrt().min(1.0)) as usize).max(FEWEST_STEPS);
    let (is_quadratic, deadline) = (system.is_quadratic(), Deadline::current());
    // Only this thread may call the loss, which a quadratic one with a direct solve needs once.
    let batch = if is_quadratic && system.is_direct() { steps } else { 1 };
    let is_running = |runner: &&mut Runner| !runner.is_settled;
    for _ in 0..steps / batch {
        runners
            .iter_mut()
            .filter(is_running)
            .try_for_each(|runner| runner.differentiate(problem, anchor, is_quadratic))?;
        if !system.knows_maps() {
            runners
                .iter_mut()
                .filter(is_running)
                .try_for_each(|runner| runner.iterate(problem, &blocks, (system, metric), anchor))?;
            continue;
        }
        let advance = |runner: &mut Runner| runner.advance(&blocks, (system, metric), batch, &deadline);
        match runners.len() {
            // Starting the pool would cost a single run more than its steps.
            1 => runners.iter_mut().filter(is_running).try_for_each(advance)?,
            _ => runners.par_iter_mut().filter(is_running).try_for_each(advance)?,
        }
    }
    // The last step of each run must leave it where the loss is defined.
    runners.iter_mut().filter(|_| !is_quadratic).try_for_each(|runner| runner.differentiate(problem, anchor, false))
}
