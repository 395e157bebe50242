//! Working sets for any convex `P0` that holds entries at zero, such as groups or a simplex, beside terms of few rows.
//!
//! A step prices every entry with one product, and hands the problem on the free entries and the most pressing held ones
//! to the general method. It is known as adaptive sieving (Yuan, Lin, Sun and Toh).

mod loss;
mod prox;

use std::sync::Arc;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Context, Progress, Refinement};
use crate::Memory;
use crate::linalg::vector::{add_scaled, largest_magnitude, scale, update};
use crate::loss::Loss;
use crate::operator::Stored;
use crate::problem::{Blocks, Objective, Term};
use crate::prox::{Prox, ProxJacobian};
use loss::RestrictedLoss;
use prox::{Leak, RestrictedProx};

/// The held entries that join a set are as many as the free ones, and at least this many.
const FEWEST_JOINING: usize = 96;

/// A set gains only on a variable of so many times its size, and it must have as many times the constraints' rows if it is
/// to be feasible.
const ROOM: usize = 4;

/// Matrices of fewer entries take the general method no longer than a few small solves do.
const FEWEST_ENTRIES: usize = 200_000;

/// An entry that would give way under this multiple of its force is likely to do so once others have moved.
const FORESIGHT: f64 = 1.3;

/// The prox that prices the entries moves them by this share of the largest, which leaves the free ones free.
const NUDGE: f64 = 1e-3;

/// Held entries leave a set only after it has gained this share of the objective, so no set comes twice.
const GAIN: f64 = 1e-6;

pub(super) struct Sieve;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Course {
    /// The last set, the terms' multipliers on it, its objective, and whether that was a gain.
    chosen: Vec<usize>,
    multipliers: Vec<Vec<f64>>,
    objective: Option<f64>,
    has_gained: bool,
}

/// The design and the maps, if they are all stored.
fn matrices<'a>(problem: &'a Objective<'a>) -> Option<Vec<Stored<'a>>> {
    let maps = problem.terms().iter().map(|term| term.map.as_ref());
    let maps = problem.as_rowwise().map(|rows| rows.design()).into_iter().chain(maps);
    maps.map(|map| map.stored().filter(|stored| stored.squares().len() == problem.shape.size())).collect()
}

impl Sieve {
    pub(super) fn applies(problem: &Objective<'_>) -> bool {
        let (Some(prox), Some(matrices), len) = (problem.kept(), matrices(problem), problem.shape.size()) else {
            return false;
        };
        let rows = |of_sets: bool| -> usize {
            problem.terms().iter().filter(|term| term.prox.is_set() == of_sets).map(|term| term.len).sum()
        };
        // A row that no chosen entry touches would have any multiplier, so the terms must be short.
        let is_wide = len >= ROOM * FEWEST_JOINING && ROOM * rows(true) <= FEWEST_JOINING && 2 * rows(false) <= len;
        is_wide
            && !problem.blocks.is_restricted
            && matrices.iter().map(|stored| stored.len()).sum::<usize>() >= FEWEST_ENTRIES
            && problem.is_convex()
            && problem.smoothable().all(|block| block.prox.is_convex() == Some(true))
            && holds_zeros(prox, len)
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

/// The entries that are not `taken`, but are free after a short step along this multiple of `pull`. The most pressing come
/// first, each with the first entry of its group.
fn pressing(
    problem: &Objective<'_>,
    (x, pull, multiple): (&[f64], &[f64], f64),
    taken: &[bool],
) -> Result<Vec<(usize, usize)>, Error> {
    let step = Some(NUDGE * largest_magnitude(x) / largest_magnitude(pull)).filter(|step| step.is_normal());
    let (step, mut v, mut moved) = (step.unwrap_or(1.0), x.to_vec(), vec![0.0; x.len()]);
    add_scaled(&mut v, multiple * step, pull);
    problem.kept_prox(&v, step, &mut moved, &mut Memory::default())?;
    let mut jacobian = ProxJacobian::new(x.len());
    problem.kept().map(|prox| prox.jacobian(&v, &moved, step, &mut jacobian)).transpose()?;
    let found = (0..x.len()).filter(|index| moved[*index] != 0.0 && !taken[*index]);
    let mut found: Vec<_> = found.map(|index| (jacobian.leader(index), index)).collect();

    let (mut sums, stored) = (vec![[0.0; 2]; x.len()], matrices(problem).unwrap_or_default());
    for &(leader, index) in &found {
        sums[leader][0] += moved[index] * moved[index];
        sums[leader][1] += stored.first().map_or(1.0, |stored| stored.squares()[index]);
    }
    let pressure = |leader: usize| sums[leader][0] / sums[leader][1].max(f64::MIN_POSITIVE);
    found.sort_unstable_by(|a, b| pressure(b.0).total_cmp(&pressure(a.0)).then(a.cmp(b)));
    Ok(found)
}

/// `−∇f − Σ Aᵀy`, which `P0` must balance.
fn pull_at(problem: &Objective<'_>, x: &[f64], multipliers: &[Vec<f64>]) -> Result<Vec<f64>, Error> {
    let (mut pull, mut spare) = (vec![0.0; x.len()], Vec::new());
    problem.gradient_into(x, &mut pull)?;
    for (block, y) in problem.smoothable().zip(multipliers) {
        block.add_adjoint(&mut pull, 1.0, y, &mut spare)?;
    }
    scale(&mut pull, -1.0);
    Ok(pull)
}

/// The proxes and the maps on the chosen entries.
fn restricted(problem: &Objective<'_>, chosen: &[usize]) -> Result<Blocks, Error> {
    let mut blocks = Blocks { is_restricted: true, ..Blocks::default() };
    if let Some(prox) = &problem.blocks.prox {
        blocks.prox = Some(Arc::new(RestrictedProx::new(Arc::clone(prox), chosen, problem.shape.size())?));
    }
    for (term, stored) in problem.terms().iter().filter_map(|term| Some((term, term.map.stored()?))) {
        blocks.terms.push(Term { map: stored.columns(chosen)?, ..term.clone() });
    }
    Ok(blocks)
}

impl Refinement for Sieve {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let (problem, course, len) = (context.problem, memory.get::<Course>()?, x.len());
        if !Self::applies(problem) {
            return Ok(Progress::Stopped);
        }
        let is_first = course.objective.is_none();
        let pull = match context.pull.filter(|_| is_first) {
            Some(earlier) => earlier.to_vec(),
            None => pull_at(problem, x, &course.multipliers)?,
        };
        let mut taken = vec![false; len];
        course.chosen.iter().for_each(|index| taken[*index] = true);
        if !is_first && pressing(problem, (x, &pull, 1.0), &taken)?.is_empty() {
            return Ok(Progress::Converged);
        }
        // A start such as the middle of a simplex says nothing of the pattern.
        let free = x.iter().filter(|x| **x != 0.0).count();
        let free = if is_first && ROOM * free > len { 0 } else { free };
        if free > 0 && (is_first || course.has_gained) {
            taken.iter_mut().zip(&*x).for_each(|(taken, x)| *taken = *x != 0.0);
        }
        let (joining, mut count) = (pressing(problem, (x, &pull, FORESIGHT), &taken)?, 0);
        for group in joining.chunk_by(|a, b| a.0 == b.0) {
            if count < free.max(FEWEST_JOINING) {
                group.iter().for_each(|(_, index)| taken[*index] = true);
                count += group.len();
            }
        }
        let mut chosen: Vec<usize> = (0..len).filter(|index| taken[*index]).collect();
        if chosen.is_empty() {
            // Nothing pulls until the terms have multipliers, which any set gives them.
            chosen.extend(0..FEWEST_JOINING);
        } else if 2 * chosen.len() > len {
            return Ok(Progress::Stopped);
        }

        let start = chosen.iter().map(|index| x[*index]).collect();
        let (blocks, loss) = (restricted(problem, &chosen)?, RestrictedLoss::new(problem.bare_loss(), &chosen, len)?);
        let solved = match context.engine.solve(&problem.replaced(&loss, &blocks, chosen.len()), start) {
            Err(why) if why.is::<Leak>() => None,
            solved => solved?,
        };
        let Some(mut solved) = solved else { return Ok(Progress::Stopped) };
        x.fill(0.0);
        chosen.iter().zip(solved.x).for_each(|(index, entry)| x[*index] = entry);
        solved.multipliers.truncate(problem.terms().len());
        let has_gained = course.objective.is_none_or(|last| solved.objective < last - GAIN * last.abs());
        *course = Course { chosen, multipliers: solved.multipliers, objective: Some(solved.objective), has_gained };
        Ok(Progress::Proposed)
    }

    fn multipliers(
        &self,
        _: &Context<'_>,
        _: &[f64],
        memory: &mut Memory,
        out: &mut [Vec<f64>],
    ) -> Result<bool, Error> {
        let known = &memory.get::<Course>()?.multipliers;
        out.iter_mut().zip(known).for_each(|(out, y)| update(out, [y], |_, [y]| y));
        Ok(!known.is_empty())
    }
}
