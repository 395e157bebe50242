//! Working sets, for a sum over the rows of a stored design with a prox that holds most entries at rest.
//!
//! A step takes the whole gradient with one product, copies the columns of the free entries and of the held ones that
//! are pushed hardest, and solves on those. Nothing else touches the design.

mod curvature;
mod entries;
mod fit;
mod model;
mod pushes;
mod restricted;
mod subset;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Context, Progress, Refinement};
use crate::Memory;
use crate::linalg::columns::Columns;
use crate::linalg::vector::{largest_magnitude, scale};
use crate::loss::{Loss, Rowwise};
use crate::operator::{Layout, Stored};
use crate::problem::Objective;
use entries::Entries;
use fit::Fit;
use pushes::Pushes;
use restricted::Restricted;

/// The held entries that join a working set: twice as many as are pushed out, and at least this many and one for so many
/// free ones. They outnumber the free ones only while the Gram matrix has at most the last number of entries for each column
/// of the design, which then costs about one product with it.
const FEWEST_JOINING: usize = 24;
const SPARE: usize = 4;
const GRAM_SHARE: usize = 16;

/// A subset search is offered so many held entries for each free one. After a step with no gain it is offered as many
/// again, so many times.
const CANDIDATES: usize = 2;
const WIDENINGS: usize = 1;

/// The largest working set whose subsets are searched. Each move passes over its Gram matrix.
const MOST_SEARCHED: usize = 1500;

/// A set of this size costs little to solve. A limit that needs a larger one, of over half the entries, is left to the exchanges.
const SMALL: usize = 200;

/// The most columns of a dense design in a working set, whose Gram matrix then has 128 MB.
const MOST_DENSE: usize = 4000;

/// While more than one entry is pushed out for so many that are free, the set will change, and is solved roughly.
const ROUGH: usize = 3;

/// A set doubles at each step, so more steps than this, or so many in a row that neither gain nor settle, are a crawl.
const MOST_STEPS: usize = 60;
const IDLE_STEPS: usize = 3;

/// The factor by which a penalty falls at each step, from where it holds every entry: a nonconvex one, whose sets are
/// searched, and a convex one, whose sets only get a few sweeps.
const COOLING: [f64; 2] = [0.25, 0.5];

/// A subset must gain this share of the objective to have been worth its step.
const GAIN: f64 = 1e-9;

pub(super) struct WorkingSet;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Course {
    steps: usize,
    /// The last steps in a row that gained nothing.
    idle: usize,
    /// The factor on the penalty at the last step, which counts while it is above 1.
    heat: Option<f64>,
}

fn parts<'a>(problem: &'a Objective<'a>) -> Option<(&'a dyn Rowwise, Stored<'a>, Entries<'a>)> {
    let rows = problem.as_rowwise().filter(|rows| rows.design().output_shape().size() > 0)?;
    let stored = rows.design().stored().filter(|stored| stored.squares().len() == problem.shape.size())?;
    Some((rows, stored, Entries::of(problem)?))
}

impl WorkingSet {
    pub(super) fn applies(problem: &Objective<'_>) -> bool {
        let (Some((_, _, entries)), len) = (parts(problem), problem.shape.size()) else { return false };
        let free = (0..len).map(|index| entries.at(index)).filter(|entry| !entry.is_held(entry.clamp(0.0))).count();
        let searched = entries.limit.map_or(0, |limit| free + (CANDIDATES + 1) * limit.min(len));
        2 * free <= len && searched.min(len) <= MOST_SEARCHED.min(SMALL.max(len / 2))
    }

    /// The loss's largest second derivative along one entry, if its rows have one of 1.
    pub(super) fn curvature(problem: &Objective<'_>) -> Option<f64> {
        Some(largest_magnitude(problem.as_rowwise()?.design().stored()?.squares()))
    }
}

impl Refinement for WorkingSet {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let (problem, course) = (context.problem, memory.get::<Course>()?);
        let Some((rows, stored, mut whole)) = parts(problem) else { return Ok(Progress::Stopped) };
        let (design, mut predictions) = (rows.design(), vec![0.0; rows.design().output_shape().size()]);
        if course.steps == 0 {
            begin(&whole, stored.squares(), x, predictions.len());
        }
        design.apply_into(x, &mut predictions)?;
        course.steps += 1;
        let mut fit = Fit::at(problem, rows, predictions)?;
        // An earlier answer's multipliers choose the first set as well as the gradient would, but they settle nothing.
        let guessed =
            context.pull().filter(|_| course.steps == 1).map(|pull| Pushes::new(&whole, stored, &fit, x, pull));
        let pushes = match guessed.filter(|pushes| !pushes.is_settled) {
            Some(pushes) => pushes,
            None => {
                let mut pull = vec![0.0; x.len()];
                design.adjoint_into(&fit.slopes, &mut pull)?;
                scale(&mut pull, -1.0);
                Pushes::new(&whole, stored, &fit, x, &pull)
            }
        };

        // The steps with no gain that end a search. From an earlier answer there is one only if a limit has room.
        let patience = match whole.limit {
            _ if whole.is_convex => 0,
            _ if !context.is_warm => WIDENINGS + 1,
            limit => usize::from(limit.is_some_and(|limit| course.steps > 1 || pushes.counted < limit)),
        };
        if pushes.is_settled && course.idle >= patience {
            return Ok(Progress::Converged);
        } else if (!pushes.is_settled && course.idle >= IDLE_STEPS) || course.steps > MOST_STEPS {
            return Ok(Progress::Stopped);
        }
        let (free, ample) = (pushes.free.len(), (GRAM_SHARE * x.len()).isqrt());
        let searches =
            !whole.is_convex && (!context.is_warm || whole.limit.is_some()) && free + FEWEST_JOINING <= MOST_SEARCHED;
        let joining = if searches {
            let wanted = CANDIDATES * free.max(whole.limit.unwrap_or(0).min(x.len()));
            (wanted.max(ample / 2) * (1 + course.idle)).min(MOST_SEARCHED - free)
        } else {
            (2 * pushes.pushed).max(free / SPARE).min(ample.max(free))
        };
        let (objective, is_changing) = (pushes.objective, pushes.pushed > (free / ROUGH).max(FEWEST_JOINING));
        // A light penalty would let the first sets fit the data with wrong entries, so it begins heavy. A convex one
        // soon drops them again, unless the rows are many, and after a first set the entries that press still outnumber them.
        let is_flooded = course.steps > 1 && (SMALL..pushes.pushed).contains(&fit.slopes.len());
        let heat = match course.heat {
            Some(heat) if whole.is_convex => Some(heat.min(pushes.worth)),
            heat => heat.or((is_flooded || !whole.is_convex).then_some(pushes.worth)),
        };
        course.heat = heat.map(|heat| heat * COOLING[usize::from(whole.is_convex)]);
        whole.heat = course.heat.filter(|heat| (searches || whole.is_convex) && *heat > 1.0).unwrap_or(1.0);
        let (chosen, is_whole) = pushes.choose(joining.max(FEWEST_JOINING));
        let columns = match stored.0 {
            _ if chosen.is_empty() => return Ok(Progress::Converged),
            Layout::Dense(_) if chosen.len() > MOST_DENSE => return Ok(Progress::Stopped),
            Layout::Dense(dense) => dense.columns(&chosen),
            Layout::Sparse(sparse) => Columns::Sparse(sparse.rows().columns(&chosen)),
        };
        let entries: Vec<_> = chosen.iter().map(|index| whole.at(*index)).collect();
        let mut u: Vec<f64> = chosen.iter().zip(&entries).map(|(index, entry)| entry.argument(x[*index])).collect();
        let restricted = Restricted {
            problem,
            rows,
            whole: &whole,
            entries: &entries,
            columns: &columns,
            searches,
            seed: context.seed ^ course.steps as u64,
        };
        let gain = restricted.solve(&mut u, &mut fit, is_changing && !is_whole && !searches)?;
        chosen.iter().zip(&entries).zip(u).for_each(|((index, entry), u)| x[*index] = entry.centre + u);
        course.idle = if gain > GAIN * objective.abs() { 0 } else { course.idle + 1 };
        // A set that left nothing out has had its last word.
        course.idle = if whole.heat > 1.0 { 0 } else { course.idle.max(if is_whole { patience } else { 0 }) };
        Ok(Progress::Proposed)
    }

    fn multipliers(
        &self,
        context: &Context<'_>,
        x: &[f64],
        _: &mut Memory,
        out: &mut [Vec<f64>],
    ) -> Result<bool, Error> {
        super::multipliers::of_only_term(context.problem, x, out)
    }
}

/// Brings the start within its bounds, or to rest if it has more free entries than the rows or the limit can use. An entry
/// that the loss does not see goes to rest too.
fn begin(whole: &Entries<'_>, squares: &[f64], x: &mut [f64], rows: usize) {
    let (mut free, mut counted) = (0, 0);
    for (index, x) in x.iter_mut().enumerate() {
        let entry = whole.at(index);
        let u = if squares[index] > 0.0 { entry.argument(*x) } else { entry.clamp(0.0) };
        *x = entry.centre + u;
        (free, counted) =
            (free + usize::from(u != 0.0 && !entry.is_held(u)), counted + usize::from(entry.is_counted && u != 0.0));
    }
    if free > rows || whole.limit.is_some_and(|limit| counted > limit) {
        x.iter_mut().enumerate().for_each(|(index, x)| *x = whole.at(index).centre + whole.at(index).clamp(0.0));
    }
}
