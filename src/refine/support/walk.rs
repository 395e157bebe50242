//! The order of the search: a descent from each point given, then from random changes of the optima found.

use std::collections::BTreeSet;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::SupportSearch;
use super::moves::Growth;
use super::region::{Fit, Region};
use super::solver::{Solver, Workspace};
use crate::Memory;
use crate::linalg::random::Random;
use crate::linalg::vector::add_scaled;
use crate::refine::{Context, Progress, Refinement};

/// The most looks at a neighbourhood in one step.
const LOOKS: usize = 32;

/// The share of restarts that kick the best optimum. The others kick the latest, and so wander further.
const FROM_BEST: f64 = 0.3;

/// The search ends after so many times its patience in all, even if it still finds better points.
const PATIENCES: usize = 10;

/// The default patience is two restarts for each entry, but at least the first of these, unless their cost forbids it,
/// and then at least the second.
const USUAL_RESTARTS: usize = 50;
const FEWEST_RESTARTS: usize = 10;

/// What the cost allows: for a quadratic, this product of restarts and members, where a small support counts as
/// `SMALL_SUPPORT`; for another loss, whose every solve calls it, a number of restarts.
const RESTART_MEMBERS: usize = 6000;
const SMALL_SUPPORT: usize = 20;
const GENERAL_RESTARTS: usize = 40;

/// A kick that finds nothing feasible counts as one more restart for so many members, up to so many more.
const MEMBERS_PER_FAILURE: usize = 4;
const MOST_FAILURES: usize = 3;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Saved {
    walk: Option<Walk>,
    #[serde(with = "crate::floats")]
    diagonal: Vec<f64>,
    #[serde(skip)]
    work: Workspace,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Walk {
    random: Random,
    /// The descents under way or waiting. The last goes first.
    descents: Vec<Descent>,
    /// The best local optimum, and the one that the last descent found.
    best: Option<Fit>,
    latest: Option<Fit>,
    /// The supports that descents have passed through. Another that meets one would only repeat the work.
    seen: BTreeSet<u64>,
    /// Restarts in all, and since the best point was found.
    restarts: usize,
    idle: usize,
    /// Whether the best point is also the minimum without a limit on nonzeros.
    unbeatable: bool,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Descent {
    fit: Fit,
    /// What a kick removed. It stays out until the descent stalls, which would otherwise just undo the kick.
    banned: Vec<usize>,
    /// Set once the descent has stalled below the best point.
    thorough: bool,
}

impl Refinement for SupportSearch {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let Saved { walk, diagonal, work } = memory.get()?;
        let Some(mut solver) = Solver::new(self, context.problem, x, diagonal, work)? else {
            return Ok(Progress::Working);
        };
        let walk = match walk {
            Some(walk) => walk,
            None => walk.insert(Walk::new(&mut solver, context, x)?),
        };
        let patience = self.restarts.unwrap_or_else(|| default_restarts(&solver));
        let spent = walk.idle >= patience || walk.restarts >= patience.saturating_mul(PATIENCES);
        let progress = if walk.unbeatable || (spent && walk.descents.is_empty()) {
            if walk.best.as_ref().is_some_and(|best| best.is_settled) { Progress::Converged } else { Progress::Stopped }
        } else if walk.advance(&mut solver)? {
            Progress::Proposed
        } else {
            return Ok(Progress::Working);
        };
        match &walk.best {
            Some(best) => solver.propose(best, x).map(|()| progress),
            None => Ok(Progress::Stopped),
        }
    }

    /// Those of the equalities, where they are the problem's one term.
    fn multipliers(
        &self,
        context: &Context<'_>,
        x: &[f64],
        memory: &mut Memory,
        out: &mut [Vec<f64>],
    ) -> Result<bool, Error> {
        let best = memory.get::<Saved>()?.walk.as_ref().and_then(|walk| walk.best.as_ref());
        let (Some(best), Some(equalities), [term]) = (best, &self.equalities, context.problem.terms()) else {
            return Ok(false);
        };
        if term.is_identity {
            let rows = Region::new(self, x.len())?.rows;
            let own = rows.iter().zip(&best.multipliers).rev().take(equalities.equations().count());
            own.for_each(|(row, multiplier)| add_scaled(&mut out[0], -multiplier, row));
        }
        Ok(term.is_identity)
    }
}

/// More where there are more supports, and fewer where each costs much.
fn default_restarts(solver: &Solver<'_>) -> usize {
    let (len, count) = (solver.region.len, solver.region.count);
    let most = if solver.is_quadratic { RESTART_MEMBERS / count.max(SMALL_SUPPORT) } else { GENERAL_RESTARTS };
    if count == 0 { 0 } else { (2 * len).max(USUAL_RESTARTS).min(most.max(FEWEST_RESTARTS)) }
}

impl Walk {
    fn new(solver: &mut Solver<'_>, context: &Context<'_>, x: &[f64]) -> Result<Self, Error> {
        let mut walk = Self { random: Random::new(context.seed()), ..Self::default() };
        for point in [Some(x), context.best().filter(|best| *best != x)].into_iter().flatten() {
            if let Some(fit) = solver.enter(point, &mut walk.random)? {
                walk.descents.extend(solver.shrink(fit)?.map(|fit| Descent { fit, ..Descent::default() }));
            }
        }
        Ok(walk)
    }

    /// Goes on with a descent, or begins one. Says whether it ended at a new best point.
    fn advance(&mut self, solver: &mut Solver<'_>) -> Result<bool, Error> {
        let descent = match self.descents.pop() {
            Some(descent) => Some(descent),
            None => self.restart(solver)?,
        };
        let Some(mut descent) = descent else { return Ok(false) };
        for _ in 0..LOOKS {
            let Descent { fit, banned, thorough } = &mut descent;
            let leads = self.best.as_ref().is_none_or(|best| fit.cost < best.bar());
            if banned.is_empty() && !self.seen.insert(fit.key()) && !leads {
                return Ok(false);
            }
            match solver.improve(fit, banned, *thorough)? {
                Some(better) => *fit = better,
                None if !banned.is_empty() => banned.clear(),
                None if leads && !*thorough => *thorough = true,
                None => {
                    if leads {
                        self.crown(solver, fit)?;
                    }
                    self.latest = Some(descent.fit);
                    return Ok(leads);
                }
            }
        }
        self.descents.push(descent);
        Ok(false)
    }

    fn crown(&mut self, solver: &mut Solver<'_>, fit: &Fit) -> Result<(), Error> {
        if solver.is_quadratic {
            self.unbeatable = match solver.region.radius {
                Some(_) => solver.region.count == solver.region.len,
                // A member at the floor might do better at zero, and growth without the floor does not try that.
                None if solver.region.has_floor() && fit.values.contains(&solver.region.lower) => false,
                None => matches!(
                    solver.without_floor(|solver| solver.grow(fit, &[], solver.region.loose_count()))?,
                    Growth::Stationary
                ),
            };
        }
        (self.best, self.idle) = (Some(fit.clone()), 0);
        Ok(())
    }

    fn restart(&mut self, solver: &mut Solver<'_>) -> Result<Option<Descent>, Error> {
        (self.restarts, self.idle) = (self.restarts + 1, self.idle + 1);
        let from = if self.random.uniform() < FROM_BEST { &self.best } else { &self.latest };
        let kicked = solver.kick(from.as_ref().unwrap_or(&Fit::default()), &mut self.random)?;
        // A kick that finds nothing feasible says that there is little to explore, and on a large support it is dear.
        self.idle += if kicked.is_none() { (solver.region.count / MEMBERS_PER_FAILURE).min(MOST_FAILURES) } else { 0 };
        Ok(kicked.map(|(fit, banned)| Descent { fit, banned, thorough: false }))
    }
}
