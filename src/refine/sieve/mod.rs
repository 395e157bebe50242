//! Working sets for any `P0` that holds entries at zero, such as groups or a simplex, beside terms of few rows and terms on
//! the variable itself.
//!
//! A step prices every entry with one product, and hands the problem on the free entries and the most pressing held ones
//! to the general method. It is known as adaptive sieving (Yuan, Lin, Sun and Toh). Under a nonconvex prox that method
//! graduates and makes exchanges within each set.

mod loss;
mod prices;
mod prox;

use std::sync::Arc;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::band::Band;
use super::{Context, Progress, Refinement};
use crate::linalg::vector::{scale, update};
use crate::loss::Loss;
use crate::operator::{Identity, Stored};
use crate::problem::{Blocks, Objective, Term};
use crate::prox::{Prox, ProxJacobian};
use crate::{Memory, Shape};
use loss::RestrictedLoss;
use prices::{Nudge, pressing, pull_at};
use prox::{Leak, RestrictedProx};

/// The held entries that join a set are as many as the free ones, and at least this many.
const FEWEST_JOINING: usize = 96;

/// A set gains only on a variable of so many times its size.
const ROOM: usize = 4;

/// Rows of no more entries than this, in the mean, mostly lie outside a small set.
const SHORT_ROW: usize = 8;

/// Matrices of fewer entries take the general method no longer than a few small solves do.
const FEWEST_ENTRIES: usize = 200_000;

/// An entry that would give way under this multiple of its force is likely to do so once others have moved.
const FORESIGHT: f64 = 1.3;

/// A nonconvex prox is offered so many held entries for each free one. After a set with no gain it is offered twice as many,
/// and a second such set ends the search.
const CANDIDATES: usize = 2;
const IDLE_SETS: usize = 2;

/// A set that cannot meet the constraints is priced by this multiple of their conflict, beside which nothing else counts.
const OVERWHELMING: f64 = 1e30;

/// Held entries leave a set only after it has gained this share of the objective, so no set comes twice.
const GAIN: f64 = 1e-6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Sieve {
    /// Whether the problem seems convex, and whether its loss seems a quadratic with a dense matrix.
    pub(super) is_convex: bool,
    pub(super) is_dense: bool,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Course {
    /// The last set, the terms' multipliers on it, and its objective.
    chosen: Vec<usize>,
    multipliers: Vec<Vec<f64>>,
    objective: Option<f64>,
    /// The last sets in a row that gained nothing.
    idle: usize,
    /// Whether a set has only traded free entries for others, as on a linear programme. Each entry bounds the multipliers,
    /// which would swing about for hundreds of sets if any left.
    keeps_all: bool,
}

/// The design and the maps that are not the identity, if they are all stored.
fn matrices<'a>(problem: &'a Objective<'a>) -> Option<Vec<Stored<'a>>> {
    let maps = problem.as_rowwise().map(|rows| rows.design()).into_iter();
    let maps = maps.chain(problem.smoothable().filter_map(|block| block.map));
    maps.map(|map| map.stored().filter(|stored| stored.squares().len() == problem.shape.size())).collect()
}

impl Sieve {
    /// Whether sets would pay, beside a Hessian of the loss that has so many entries of its own.
    pub(super) fn applies(problem: &Objective<'_>, hessian: usize) -> bool {
        let (Some(prox), Some(matrices), len) = (problem.kept(), matrices(problem), problem.shape.size()) else {
            return false;
        };
        // A set grows to a few entries for each row of a constraint before that is met and its multipliers are fixed. A short
        // row of a penalty has none until one of its entries is in the set.
        let needs = problem.smoothable().filter_map(|block| {
            let is_short = block.map?.stored()?.len() <= SHORT_ROW * block.len;
            Some(block.len * if block.prox.is_set() { 2 * ROOM } else { 2 * usize::from(is_short) })
        });
        let is_wide = len >= ROOM * FEWEST_JOINING && needs.sum::<usize>() <= len;
        is_wide
            && !problem.blocks.is_restricted
            && !Band::applies(problem)
            && hessian + matrices.iter().map(|stored| stored.len()).sum::<usize>() >= FEWEST_ENTRIES
            && holds_zeros(prox, len)
    }

    /// Whether they need no other method: the parts declare that they are convex, and `P0` alone holds entries.
    pub(super) fn suffices(problem: &Objective<'_>) -> bool {
        problem.is_convex()
            && problem.smoothable().all(|block| block.prox.is_convex() == Some(true))
            && problem.terms().iter().all(|term| !term.is_identity)
            && Self::applies(problem, 0)
    }

    /// The next set. `None` if no entry needs to join the last.
    fn choose(&self, context: &Context<'_>, x: &[f64], course: &Course) -> Result<Option<Vec<usize>>, Error> {
        let (problem, len, is_first) = (context.problem, x.len(), course.chosen.is_empty());
        let pull = match context.pull().filter(|_| is_first) {
            Some(earlier) => earlier.to_vec(),
            None => pull_at(problem, x, &course.multipliers)?,
        };
        let mut taken = vec![false; len];
        course.chosen.iter().for_each(|index| taken[*index] = true);
        let is_within = |(moved, is_taken): (&f64, &bool)| *is_taken || *moved == 0.0;
        let is_done = match self.is_convex {
            true => {
                course.objective.is_some()
                    && Nudge::new(problem, x, &pull, 1.0)?.moved.iter().zip(&taken).all(is_within)
            }
            false => course.idle >= IDLE_SETS,
        };
        if is_done {
            return Ok(None);
        }
        // A start such as the middle of a simplex says nothing of the pattern.
        let free = x.iter().filter(|x| **x != 0.0).count();
        let mut free = if is_first && ROOM * free > len { 0 } else { free };
        if !is_first && (course.objective.is_none() || course.keeps_all) {
            free = course.chosen.len();
        } else if free > 0 && (course.idle == 0 || !self.is_convex) {
            taken.iter_mut().zip(x).for_each(|(taken, x)| *taken = *x != 0.0);
        }
        let wanted =
            (free * if self.is_convex { 1 } else { CANDIDATES }).max(FEWEST_JOINING) << course.idle.min(IDLE_SETS);
        // A nonconvex prox holds entries that would gain by moving together, so its verdict does not count.
        let (nudge, mut count) = (Nudge::new(problem, x, &pull, FORESIGHT)?, 0);
        let joining = pressing(problem, &nudge, if self.is_convex { &nudge.moved } else { &nudge.pulled }, &taken);
        for group in joining.chunk_by(|a, b| a.0 == b.0) {
            if count < wanted {
                group.iter().for_each(|(_, index)| taken[*index] = true);
                count += group.len();
            }
        }
        let chosen: Vec<usize> = (0..len).filter(|index| taken[*index]).collect();
        // Nothing pulls until the terms have multipliers, which any set gives them.
        Ok(Some(if chosen.is_empty() { (0..FEWEST_JOINING).collect() } else { chosen }))
    }
}

/// Whether many tiny entries beside a huge one come out as zeros. A Jacobian by products shows that a rank does that, and
/// no pattern.
fn holds_zeros(prox: &dyn Prox, len: usize) -> bool {
    let entry = |index: usize| if index == 0 { 1e30 } else { [1e-30, -1e-30][index % 2] };
    let (v, mut out, mut jacobian) = (Vec::from_iter((0..len).map(entry)), vec![0.0; len], ProxJacobian::new(len));
    prox.prox(&v, 1.0, &mut out).is_ok()
        && ROOM * out.iter().filter(|entry| **entry == 0.0).count() >= len
        && prox.jacobian(&v, &out, 1.0, &mut jacobian).is_ok()
        && jacobian.is_explicit()
}

/// The proxes and the maps on the chosen entries.
fn restricted(problem: &Objective<'_>, chosen: &[usize]) -> Result<Blocks, Error> {
    let on_set = |prox: &Arc<dyn Prox>| -> Result<Arc<dyn Prox>, Error> {
        Ok(Arc::new(RestrictedProx::new(Arc::clone(prox), chosen, problem.shape.size())?))
    };
    let prox = problem.blocks.prox.as_ref().map(on_set).transpose()?;
    let mut blocks = Blocks { prox, is_restricted: true, ..Blocks::default() };
    for term in problem.terms() {
        let len = chosen.len();
        blocks.terms.push(match term.map.stored().filter(|_| !term.is_identity) {
            Some(stored) => Term { map: stored.columns(chosen)?, ..term.clone() },
            None => Term { prox: on_set(&term.prox)?, map: Arc::new(Identity::new(len)), len, is_identity: true },
        });
    }
    Ok(blocks)
}

impl Refinement for Sieve {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let (problem, course, len) = (context.problem, memory.get::<Course>()?, x.len());
        // A state may be continued on a problem that has lost the structure.
        if !Self::applies(problem, FEWEST_ENTRIES) {
            return Ok(Progress::Stopped);
        }
        let Some(chosen) = self.choose(context, x, course)? else { return Ok(Progress::Converged) };
        if 2 * chosen.len() > len || (chosen == course.chosen && (self.is_convex || course.objective.is_none())) {
            return Ok(Progress::Stopped);
        }
        let start: Vec<f64> = chosen.iter().map(|index| x[*index]).collect();
        let (blocks, loss) = (restricted(problem, &chosen)?, RestrictedLoss::new(problem.bare_loss(), &chosen, len)?);
        if !problem.if_defined(x, || loss.value(&start))?.is_some_and(f64::is_finite) {
            return Ok(Progress::Stopped);
        }
        let quadratic = if self.is_dense { loss.multiplied_out()? } else { None };
        let loss = quadratic.as_ref().map_or(&loss as &dyn Loss, |quadratic| quadratic);
        let solved = match context.engine.solve(&problem.replaced(loss, &blocks, Shape::Vector(chosen.len())), start) {
            Err(why) if why.is::<Leak>() => None,
            solved => solved?,
        };
        let Some(mut solved) = solved else { return Ok(Progress::Stopped) };
        let spread = |part: &[f64], whole: &mut [f64]| {
            whole.fill(0.0);
            chosen.iter().zip(part).for_each(|(index, entry)| whole[*index] = *entry);
        };
        let free = |x: &[f64]| x.iter().filter(|x| **x != 0.0).count();
        let before = free(x);
        solved.x.iter().for_each(|found| spread(&found.0, x));
        let keeps_all = course.keeps_all || (self.is_convex && course.objective.is_some() && free(x) <= before);
        solved.multipliers.truncate(problem.terms().len());
        for (y, _) in solved.multipliers.iter_mut().zip(problem.terms()).filter(|(_, term)| term.is_identity) {
            spread(&std::mem::replace(y, vec![0.0; len]), y);
        }
        let objective = solved.x.map(|found| found.1);
        let has_gained = course.objective.zip(objective).is_none_or(|(last, now)| now < last - GAIN * last.abs());
        if objective.is_none() {
            solved.multipliers.iter_mut().for_each(|y| scale(y, OVERWHELMING));
        }
        let idle = if has_gained { 0 } else { course.idle + 1 };
        *course = Course { chosen, multipliers: solved.multipliers, objective, idle, keeps_all };
        Ok(if objective.is_some() { Progress::Proposed } else { Progress::Working })
    }

    fn multipliers(
        &self,
        context: &Context<'_>,
        x: &[f64],
        memory: &mut Memory,
        out: &mut [Vec<f64>],
    ) -> Result<bool, Error> {
        let (problem, Course { chosen, multipliers, .. }) = (context.problem, memory.get::<Course>()?);
        out.iter_mut().zip(&*multipliers).for_each(|(out, y)| update(out, [y], |_, [y]| y));
        if self.is_convex && problem.terms().iter().any(|term| term.is_identity) {
            // Outside the set, the terms on the variable itself must share the pull with `P0`.
            let shares = Nudge::new(problem, x, &pull_at(problem, x, multipliers)?, 1.0)?.taken;
            for (number, mut share) in shares.into_iter().filter(|(number, _)| *number < multipliers.len()) {
                chosen.iter().for_each(|index| share[*index] = multipliers[number][*index]);
                out[number] = share;
            }
        }
        Ok(!multipliers.is_empty())
    }
}
