//! A local search on the pattern of a nonconvex prox: the rows of `Ax` that it holds at a value.
//!
//! A move frees a held unit, holds a free one, or does both. Supports, jumps, knots and trades are all this one search.
//! Moves are [priced](prices) first, and one is made only if a smooth solve on its pattern lowers `F_λ` at a tiny `λ`.

mod pattern;
mod prices;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::incumbent::ROUND_GAP;
use super::report::{Phase, StageEnd};
use super::run::{End, Flow, Run};
use super::seed::Seed;
use crate::newton::Damping;
use crate::problem::Descent;
use prices::{Prices, Release, Scope};

/// The first `λ`, in the metric, and the least. It falls until the envelopes give way by less than the last share.
const LEVEL: f64 = 1e-7;
const LEAST_LEVEL: f64 = 1e-13;
const SLACKNESS: f64 = 1e-3;

/// A move must gain this share of the cost's parts. Less is within the solver's tolerance.
const GAIN: f64 = 1e-7;

/// Where prices are not exact, a move is tried if it is within this share of its cost from gaining.
const MARGIN: f64 = 0.2;

/// The free units of one step of the run.
const CHUNK: usize = 100;

/// Prices know nothing of where another block's pattern changes. With up to this many free units, each is then held in
/// turn by a real solve, and between so many replacements are tried: more where a solve reads a small part of the last
/// number.
const FEW_UNITS: usize = 24;
const REPLACEMENTS: (u64, u64) = (6, 100);
const REPLACEMENT_WORK: u64 = 2_000_000;

/// The most Newton steps on one pattern.
const STEPS: usize = 12;

/// The search ends after this many sweeps, or once it has read this many numbers, which takes from a tenth of a second on
/// a band to two seconds. However large the problem, it looks at the last number of moves.
const SWEEPS: usize = 40;
const MOST_WORK: u64 = 2_000_000_000;
const FEWEST_LOOKS: usize = 100;

/// Moves that together gain this share of the cost's parts renew that allowance. It is there to end a search for the last
/// digits, not one that is still far from any answer.
const RENEWING_GAIN: f64 = 0.01;

/// Where the search stands between two steps of the run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Exchange {
    point: Seed,
    has_begun: bool,
    /// The block, and the row from which its free units are still to be tried.
    block: usize,
    row: usize,
    done: usize,
    /// What has been spent and gained since the allowance was last renewed.
    work: u64,
    looks: usize,
    gain: f64,
    /// The moves that were made in this sweep, and in all.
    recent: usize,
    moves: usize,
}

impl Exchange {
    /// Counts a move that gained this share of the cost's parts.
    fn count_move(&mut self, gain: f64) {
        (self.recent, self.moves, self.gain) = (self.recent + 1, self.moves + 1, self.gain + gain);
        if self.gain >= RENEWING_GAIN {
            (self.work, self.looks, self.gain) = (0, 0, 0.0);
        }
    }

    fn is_spent(&self) -> bool {
        self.done >= SWEEPS || (self.work >= MOST_WORK && self.looks >= FEWEST_LOOKS)
    }
}

struct Search<'a> {
    scope: Scope<'a>,
    base: Descent,
    sweep: &'a mut Exchange,
}

impl Search<'_> {
    fn least_gain(&self) -> f64 {
        GAIN * self.base.current.magnitude
    }

    /// Minimises `F_λ` with these rows of the block held, in up to so many steps, unless it cannot get below `bar`.
    fn solve(&mut self, at: &mut Descent, held: Vec<(usize, f64)>, (steps, bar): (usize, f64)) -> Result<(), Error> {
        let (problem, mut damping) = (self.scope.newton.problem, Damping::default());
        at.smoothing[self.scope.index].held = held;
        at.current.evaluate(problem, &mut at.smoothing, true)?;
        if !at.current.cost.is_finite() {
            // The model has sent a row too far, and the move fails.
            at.current.cost = f64::INFINITY;
            return Ok(());
        }
        at.current.linearise(problem, &at.smoothing, &mut at.scratch)?;
        for _ in 0..steps {
            let (before, found) = (at.current.cost, self.scope.newton.step(at, &mut damping)?);
            let (promised, cost) = (found.promised, at.current.cost);
            let is_hopeless = cost - promised > bar && before - cost > 0.25 * promised;
            if found.step.is_none() || promised <= self.least_gain() || is_hopeless {
                break;
            }
        }
        Ok(())
    }

    /// Makes this point the base, with its own multipliers.
    fn settle(&mut self, mut at: Descent) -> Result<(), Error> {
        at.move_multipliers();
        self.solve(&mut at, Vec::new(), (1, f64::INFINITY))?;
        self.base = at;
        Ok(())
    }

    /// Frees a unit from a point with these rows held, and makes the result the base if it is lower.
    fn attempt(
        &mut self,
        mut at: Descent,
        mut held: Vec<(usize, f64)>,
        release: Option<Release>,
    ) -> Result<bool, Error> {
        let bar = self.base.current.cost - self.least_gain();
        if let Some(Release { values, .. }) = release {
            // One step takes its rows to their new values, past the threshold that would hold them again.
            held.retain(|entry| values.iter().all(|freed| freed.0 != entry.0));
            self.solve(&mut at, [held.as_slice(), &values].concat(), (1, bar))?;
        }
        self.solve(&mut at, held, (STEPS, bar))?;
        if at.current.cost >= bar {
            return Ok(false);
        }
        self.sweep.count_move((self.base.current.cost - at.current.cost) / self.base.current.magnitude);
        self.settle(at).map(|()| true)
    }

    /// Tries the best move that holds these rows, which may be none, if its price is promising.
    fn priced_move(&mut self, prices: &mut Prices, rows: &[usize]) -> Result<bool, Error> {
        let outlook = prices.hold(&mut self.scope, rows)?;
        let is_exact = self.scope.newton.system.is_quadratic() && rows.len() <= 1;
        let bar = if is_exact { 0.0 } else { MARGIN * outlook.cost } - self.least_gain();
        let release = prices.release(&mut self.scope, &outlook, bar.min(outlook.change), &[])?;
        if release.is_none() && outlook.change >= bar {
            return Ok(false);
        }
        let has_moved = self.attempt(self.base.clone(), held_with(prices, rows), release)?;
        if !has_moved {
            self.scope.factorise(&self.base)?;
        }
        Ok(has_moved)
    }

    /// Holds these rows, and tries the units that are then best to free.
    fn solved_move(&mut self, prices: &Prices, rows: &[usize]) -> Result<bool, Error> {
        let (mut at, held) = (self.base.clone(), held_with(prices, rows));
        self.solve(&mut at, held.clone(), (STEPS, f64::INFINITY))?;
        let room = self.base.current.cost - self.least_gain() - at.current.cost;
        if room > 0.0 || room.is_infinite() {
            return self.attempt(at, held, None);
        }
        let Some(mut prices) = Prices::at(&mut self.scope, &at)? else { return Ok(false) };
        let mut tried: Vec<usize> = prices.pattern.held.iter().position(|unit| unit == rows).into_iter().collect();
        let (outlook, mut releases) = (prices.hold(&mut self.scope, &[])?, Vec::new());
        for _ in 0..(REPLACEMENT_WORK / self.scope.newton.system.entries()).clamp(REPLACEMENTS.0, REPLACEMENTS.1) {
            let bar = (1.0 - MARGIN) * room;
            let Some(release) = prices.release(&mut self.scope, &outlook, bar, &tried)? else { break };
            tried.push(release.unit);
            releases.push(release);
        }
        for release in releases {
            if self.attempt(at.clone(), held.clone(), Some(release))? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The prices at the base, at a `λ` that is small enough for them.
    fn prices(&mut self) -> Result<Option<Prices>, Error> {
        let Some(prices) = Prices::at(&mut self.scope, &self.base)? else { return Ok(None) };
        let level = self.base.smoothing[self.scope.index].level / self.scope.newton.metric.unit(self.scope.index);
        let factor = (SLACKNESS / prices.slackness()).max(LEAST_LEVEL / level);
        if factor >= 0.5 {
            return Ok(Some(prices));
        }
        let mut at = self.base.clone();
        at.smoothing.iter_mut().for_each(|smoothing| smoothing.rescale(0.5 * factor));
        self.solve(&mut at, Vec::new(), (STEPS, f64::INFINITY))?;
        self.settle(at)?;
        self.prices()
    }

    /// Tries some moves on the block. Says whether its sweep is complete.
    fn advance(&mut self) -> Result<bool, Error> {
        let Some(mut prices) = self.prices()? else { return Ok(true) };
        let has_others = self.base.smoothing.len() > 1;
        for _ in 0..CHUNK {
            // Row 0 stands for the moves that hold nothing, and the others count from 1.
            let next = prices.pattern.free.iter().find(|unit| unit[0] + 1 >= self.sweep.row).cloned();
            let Some(rows) = (if self.sweep.row == 0 { Some(Vec::new()) } else { next }) else { return Ok(true) };
            let is_solved = has_others && !rows.is_empty() && prices.pattern.free.len() <= FEW_UNITS;
            let has_moved =
                if is_solved { self.solved_move(&prices, &rows)? } else { self.priced_move(&mut prices, &rows)? };
            self.sweep.row = rows.first().map_or(usize::from(!has_moved), |row| row + 2);
            self.sweep.work += self.scope.newton.system.take_work();
            self.sweep.looks += 1;
            if self.sweep.is_spent() {
                return Ok(true);
            } else if has_moved {
                let Some(new) = self.prices()? else { return Ok(true) };
                prices = new;
            }
        }
        Ok(false)
    }
}

/// The held rows and these, each with its value.
fn held_with(prices: &Prices, rows: &[usize]) -> Vec<(usize, f64)> {
    let units = prices.pattern.held.iter().map(Vec::as_slice).chain([rows]);
    units.flat_map(|unit| prices.pattern.at_rest(unit)).collect()
}

impl Exchange {
    /// The search at the best point so far.
    pub(super) fn new(run: &Run<'_>) -> Self {
        let incumbent = &*run.incumbent;
        let x = incumbent.best.as_ref().map_or(&run.work.descent.current.x, |best| &best.x).clone();
        let known = if incumbent.is_solved() { incumbent.multipliers.as_slice() } else { &[] };
        Self { point: Seed::new(&run.work.model.metric, x, known, LEVEL), ..Self::default() }
    }

    /// A part of a sweep.
    pub(super) fn step(&mut self, run: &mut Run<'_>) -> Result<Flow, Error> {
        let (problem, mut sweep) = (run.problem, Self { has_begun: true, ..self.clone() });
        if !self.has_begun {
            run.log.open(Phase::Refinement, &[]);
        }
        let newton = run.work.model.newton(problem)?;
        let mut searched = problem.smoothable().enumerate().filter(|(index, _)| !newton.metric.traits[*index].convex);
        let Some((index, block)) = searched.find(|(index, _)| *index >= sweep.block) else {
            return Ok(Flow::Done(End::Seeds(Vec::new())));
        };
        let (next, Seed { x, smoothing }) = (searched.next().map(|(index, _)| index), std::mem::take(&mut sweep.point));
        let mut base = Descent::at(x, smoothing);
        base.evaluate(problem, true)?;
        newton.system.take_work();
        let mut search = Search { scope: Scope { newton, index, block }, base, sweep: &mut sweep };
        let (is_complete, base) = (search.advance()?, search.base);
        if sweep.moves > self.moves {
            run.offer_progress(run.answer(&base, ROUND_GAP.min(run.settings.feasibility_tolerance))?);
        }

        *self = Self { point: Seed { x: base.current.x, smoothing: base.smoothing }, ..sweep };
        if is_complete {
            (self.block, self.row) = (next.unwrap_or(0), 0);
        }
        if !is_complete || next.is_some() {
            return Ok(Flow::Pause);
        }
        self.done += 1;
        if !self.is_spent() && std::mem::take(&mut self.recent) > 0 {
            return Ok(Flow::Pause);
        }
        run.log.entry().end = Some(if self.is_spent() { StageEnd::StepLimit } else { StageEnd::Tolerance });
        Ok(Flow::Done(End::Seeds((self.moves > 0).then(|| std::mem::take(&mut self.point)).into_iter().collect())))
    }
}
