//! A start for any nonconvex prox: heavy smoothing with multipliers, lowered slowly.
//!
//! At a small `λ` a nonconvex prox keeps the pattern that it has. At a large one, with `P0` smoothed like a term, `x` is
//! almost free, and the multipliers pile up until they push the right rows over their thresholds. The steps need only
//! the proxes. A convex problem takes a few levels of them too, since they are far cheaper than the first Newton steps.

mod runner;

use argmin::core::Error;
use rayon::prelude::*;

use super::chain::Chain;
use super::plan::Plan;
use super::position::Part;
use super::record::Record;
use super::rounds::OVER_CONCAVITY;
use super::{Run, StageEnd};
use crate::deadline::Deadline;
use crate::linalg::random::Random;
use crate::linalg::vector::squared_norm;
use crate::newton::System;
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

fn ladder(plan: &Plan) -> Ladder {
    // Rows that outnumber the variables hold each other, so that freeing one of them is seldom a move.
    match (plan.convex, plan.exchanges) {
        (true, _) => CONVEX,
        (false, true) if plan.metric.rows.iter().all(|rows| rows.len() <= plan.anchor.len()) => BEFORE_EXCHANGES,
        (false, _) => SLOW,
    }
}

/// The runs at the first level, each with its number. All but run 0 are disturbed at every level.
fn begin(Run { settings, .. }: Run<'_>, record: &Record) -> Vec<(usize, Chain)> {
    let plan = &record.plan;
    let fraction = ladder(plan).first.min(1.0 / (OVER_CONCAVITY * plan.metric.concavity));
    let restarts = if record.position.part == Part::Graduation { settings.restarts } else { 0 };
    (0..=restarts).map(|number| (number, Chain::new(&plan.metric, plan.start_point.clone(), fraction))).collect()
}

/// One level of every run. Says whether it was the last.
pub(super) fn step(run: Run<'_>, record: &mut Record) -> Result<bool, Error> {
    let runs = if record.position.open { record.runs.clone() } else { begin(run, record) };
    if !std::mem::replace(&mut record.position.open, true) {
        record.open(record.position.part.phase());
        record.position.rounds = 0;
    }
    let (ladder, Record { plan, system, position, .. }) = (ladder(&record.plan), &mut *record);
    let (numbers, mut runners): (Vec<_>, Vec<_>) =
        runs.into_iter().map(|(number, chain)| (number, Runner::new(chain))).unzip();
    for (number, runner) in numbers.iter().zip(&mut runners).filter(|(number, _)| **number > 0) {
        let draw = (number * ladder.levels + position.rounds) as u64;
        runner.disturb(Random::new(run.settings.seed ^ draw.rotate_left(u64::BITS / 2)));
    }
    let outcome = descend(run.problem, (system.get(run.problem, &plan.anchor)?, plan), ladder, &mut runners);
    run.problem.count_proxes(runners.iter().map(|runner| runner.calls).sum());
    outcome?;

    position.rounds += 1;
    let is_last = position.rounds >= ladder.levels;
    let end = if runners.iter().all(|runner| runner.is_settled) {
        Some(StageEnd::Tolerance)
    } else {
        is_last.then_some(StageEnd::StepLimit)
    };
    record.runs.clear();
    for (number, Runner { mut chain, is_settled, .. }) in numbers.into_iter().zip(runners) {
        let is_done = is_settled || is_last;
        chain
            .smoothing
            .iter_mut()
            .for_each(|smoothing| smoothing.rescale(if is_done { ladder.handover } else { RATIO }));
        if !is_done {
            record.runs.push((number, chain));
        } else if squared_norm(&chain.x).is_finite() {
            record.chains.push(chain);
        }
    }
    record.stage().end = end;
    Ok(end.is_some())
}

/// The steps of one level, which all runs are at.
fn descend(
    problem: &Objective<'_>,
    (system, plan): (&mut System, &Plan),
    ladder: Ladder,
    runners: &mut [Runner],
) -> Result<(), Error> {
    let (metric, anchor, blocks) = (&plan.metric, plan.anchor.as_slice(), problem.smoothable().collect::<Vec<_>>());
    system.freeze(problem, anchor)?;
    if !runners.first().is_some_and(|runner| system.factorise(metric, runner.chain.smoothing.iter(), DAMPING)) {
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
