//! Completion on the factors and the seen cells alone, by alternating least squares with quasi-Newton steps.
//!
//! It is a search of its own because the solver's steps and [`Factors`](super::Factors) touch every cell of the matrix,
//! and ratings have one in a hundred. Exact solves for each line also keep their pace on a graded spectrum.

mod descent;
mod growth;
mod path;
mod sweep;
mod whole;

use std::sync::Arc;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

pub(in crate::refine) use whole::SeenCells;
pub(crate) use whole::{Whole, affordable_rank};

use super::PROVEN_TOLERANCE;
use super::factorisation::{Factorisation, Ridge};
use super::restarts::{self, disturb};
use crate::Memory;
use crate::linalg::cells::Cells;
use crate::linalg::random::Random;
use crate::refine::{Context, Progress, Refinement};
use descent::{Descent, Goal, Outcome};
use path::Path;

/// A fit ends when steps gain less than this fraction of the value. One whose ridge is only an estimate needs less.
const TOLERANCE: f64 = 1e-11;
const CHOSEN_TOLERANCE: f64 = 2e-5;

/// A sweep's cost in multiplications, for each cell and each line, beside those of the normal matrices.
const CELL_COST: f64 = 20.0;
const LINE_COST: f64 = 1000.0;

/// How a model's variable stands for a factorisation.
pub(crate) trait Encoding: Send + Sync {
    /// The factors to go on from, unless `x` has none.
    fn read(&self, x: &[f64]) -> Result<Option<Factorisation>, Error>;

    fn write(&self, fit: Factorisation, ridge: Ridge, x: &mut [f64]);
}

/// Minimises half the squared error on `cells` plus the ridges, in time and memory that follow the cells.
pub(crate) struct Alternating<E> {
    pub(crate) cells: Arc<Cells>,
    pub(crate) rank: usize,
    pub(crate) has_offsets: bool,
    /// `None` has it chosen on held-out cells, and then the offsets' too if that is `None`.
    pub(crate) ridge: Option<f64>,
    pub(crate) offset_ridge: Option<f64>,
    pub(crate) encoding: E,
    /// Whether it is a start, which proposes as it goes, since no early stop would finish it.
    pub(crate) is_start: bool,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Course {
    descent: Option<Descent>,
    ridge: Ridge,
    /// Until the ridge is chosen.
    path: Option<Path>,
    generator: Random,
    /// The best fit that has ended: its value, and whether it converged.
    champion: Option<(Factorisation, f64, bool)>,
    attempts: usize,
    sweeps: usize,
    calls: usize,
    /// The search that a problem's structure has called for.
    #[serde(skip)]
    search: Option<Arc<Alternating<Whole>>>,
}

impl<E: Encoding> Alternating<E> {
    fn write(&self, mut fit: Factorisation, ridge: Ridge, x: &mut [f64]) -> Result<(), Error> {
        fit.balance(&self.cells, ridge, 0.0)?;
        if ridge.factors == 0.0 {
            fit.fill_unseen(|side, line| !self.cells.sides[side].span(line).is_empty());
        }
        self.encoding.write(fit, ridge, x);
        Ok(())
    }

    fn begin(&self, context: &Context<'_>, x: &[f64]) -> Result<Course, Error> {
        let given = if self.ridge.is_some() { self.encoding.read(x)? } else { None };
        Ok(Course {
            descent: Some(Descent::new(given.unwrap_or_else(|| Factorisation::new(&self.cells, self.has_offsets)))),
            ridge: Ridge { factors: self.ridge.unwrap_or(0.0), offsets: self.offset_ridge.unwrap_or(0.0) },
            path: self.ridge.is_none().then(Path::default),
            generator: Random::new(context.seed()),
            ..Course::default()
        })
    }

    /// Whether another start could gain, and is cheap enough.
    fn restarts(&self, course: &Course, fit: &Factorisation) -> bool {
        let ((rows, cols), width) = (self.cells.dim(), fit.width() as f64);
        let sweep = self.cells.values().len() as f64 * (CELL_COST + width * width) + LINE_COST * (rows + cols) as f64;
        // A fit that leaves some of its rank unused is the optimum of the convex problem.
        let is_local = fit.rank == self.rank && self.ridge.is_some();
        is_local && restarts::are_affordable(course.attempts, sweep * course.sweeps as f64)
    }
}

impl<E: Encoding> Refinement for Alternating<E> {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let course = memory.get::<Course>()?;
        if course.descent.is_none() {
            *course = Course { search: course.search.take(), ..self.begin(context, x)? };
        }
        let Course { descent, ridge, path, generator, calls, .. } = course;
        let (descent, cells) = (descent.get_or_insert_default(), self.cells.as_ref());
        if let Some(under_way) = path {
            if under_way.advance(
                (cells, self.rank, self.offset_ridge),
                (descent, ridge),
                (context.seed(), generator),
            )? {
                *path = None;
            }
            return Ok(Progress::Working);
        }
        let tolerance = match self.ridge {
            Some(_) if context.problem.kept().is_some_and(|prox| prox.is_norm()) => PROVEN_TOLERANCE,
            Some(_) => TOLERANCE,
            None => CHOSEN_TOLERANCE,
        };
        *calls += 1;
        let Some(outcome) = descent.advance(cells, Goal { rank: self.rank, ridge: *ridge, tolerance }, generator)?
        else {
            // A proposal can cost as much as many steps, so they come at growing intervals.
            if self.is_start && calls.is_power_of_two() && course.champion.is_none() {
                return self.write(descent.fit.clone(), *ridge, x).map(|()| Progress::Proposed);
            }
            return Ok(Progress::Working);
        };

        let Descent { fit, value, steps, .. } = std::mem::take(descent);
        (course.attempts, course.sweeps) = (course.attempts + 1, course.sweeps + steps);
        let (mut fit, value, converged) = match course.champion.take() {
            Some(champion) if !restarts::improves(value, champion.1) => champion,
            _ => (fit, value, outcome != Outcome::OutOfSteps),
        };
        if outcome == Outcome::Exact || !self.restarts(course, &fit) {
            self.write(fit, course.ridge, x)?;
            return Ok(if converged { Progress::Converged } else { Progress::Exhausted });
        }
        course.champion = Some((fit.clone(), value, converged));
        disturb(&mut fit.sides[sweep::smaller(cells)].0, course.attempts, &mut course.generator);
        course.descent = Some(Descent::new(fit));
        Ok(Progress::Working)
    }

    fn finish_early(&self, _: &Context<'_>, x: &mut [f64], memory: &Memory) -> Result<bool, Error> {
        let Course { descent, ridge, champion, .. } = std::mem::take(memory.clone().get::<Course>()?);
        let fit = champion.map(|champion| champion.0).or(descent.map(|descent| descent.fit));
        fit.map_or(Ok(false), |fit| self.write(fit, ridge, x).map(|()| true))
    }
}
