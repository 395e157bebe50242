//! A start for a convex problem whose rows are all intervals or kinks: Mehrotra's primal-dual path.
//!
//! Newton's method on an envelope changes the pattern of such rows a few at a time, which on high differences or a linear
//! programme takes thousands of steps. The path gives each row a `λ` of its own between held and free, so the same
//! system finds the whole pattern and its multipliers in some twenty. The rounds then measure the result, and finish it.

mod row;
mod step;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::incumbent::ROUND_GAP;
use super::report::{Phase, StageEnd};
use super::run::{End, Flow, Run};
use super::seed::Seed;
use super::work::Cache;
use crate::newton::{Metric, Newton};
use crate::problem::{Corner, Objective, Rows};
use row::Row;
use step::{LEAST_LEVEL, Path, Step, Vectors, apply_all};

/// The path ends at this relative error, well below what the rounds ask for, so that they need no step.
const TARGET: f64 = 1e-10;

/// One that ends within this error on a feasible point goes to the verification with no rounds.
const FINISHED: f64 = 1e-7;

/// A path that ended with an error above this has lost its way, as on an infeasible problem, and is dropped.
const USABLE: f64 = 1e-3;

/// The most steps, and the most in a row without a new least error: far from a solution, and near one.
const MOST_STEPS: usize = 150;
const PATIENCE: [usize; 2] = [25, 4];
const NEAR: f64 = 1e-7;

/// The factor by which the regularisation rises when a solve fails, and how far it may: until each `λ` is its unit.
const RETRY: f64 = 30.0;
const MOST_CAUTION: f64 = 1e16;

/// Each step first tries this much less of it, since what it adds is an error too.
const EASING: f64 = 2.0;

/// The first and the least `λ` of an equation, in the metric. A large one keeps the factorisation stable, but holds the
/// multipliers back.
const POINT_LEVELS: [f64; 2] = [1e-8, 1e-13];

/// So it falls by the last factor while the rows' error is this share of the whole, and of what it was a step ago.
const LEADING: f64 = 0.1;
const STUCK: f64 = 0.5;
const STIFFENING: f64 = 0.1;

/// Steps below this length, so many in a row, show multipliers that must outgrow their start, which would take a hundred
/// more. The path begins again with the next number times their present size.
const SHORT: (f64, usize) = (0.25, 3);
const OUTGROWN: f64 = 1e3;

/// The `λ`, in the metric, at which the rounds take over: their usual first.
const HANDOVER: f64 = 0.1;

/// The prox of `P0` at that `λ` makes its pattern exact. Where that breaks a term, it is taken at a smaller share of it.
const SHARES: [f64; 3] = [1.0, 1e-4, 1e-12];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Interior {
    /// Every row of every block.
    corners: Vec<Corner>,
    path: Path,
    #[serde(skip)]
    vectors: Cache<Box<Vectors>>,
}

/// Parts the multipliers of all blocks, which lie one after another.
fn by_block(metric: &Metric, mut y: impl Iterator<Item = f64>) -> Vec<Rows> {
    metric.rows.iter().map(|rows| Rows(y.by_ref().take(rows.len()).collect())).collect()
}

/// The rows at `x`, with slacks of the problem's own size and multipliers of this one.
fn rows_at(
    problem: &Objective<'_>,
    metric: &Metric,
    corners: &[Corner],
    x: &[f64],
    force: f64,
) -> Result<Vec<Row>, Error> {
    let (mut images, size) = (vec![0.0; corners.len()], metric.size);
    apply_all(problem, x, &mut images)?;
    let rows = corners.iter().zip(images).zip(metric.rows.iter().flatten());
    Ok(rows.map(|((corner, t), unit)| Row::new(*corner, t, (size * unit.sqrt(), size * force))).collect())
}

impl Interior {
    pub(super) fn new(corners: Vec<Corner>) -> Self {
        Self { corners, ..Self::default() }
    }

    pub(super) fn progress(&self, metric: &Metric) -> Option<Seed> {
        let y = || by_block(metric, self.path.rows.iter().map(|row| row.y));
        (self.path.steps > 0).then(|| Seed::new(metric, self.path.x.clone(), &y(), HANDOVER))
    }

    /// Begins the path at the iterate, with slacks and products of the problem's own size.
    fn begin(&mut self, run: &mut Run<'_>) -> Result<Flow, Error> {
        let (x, metric) = (run.work.descent.current.x.clone(), &run.work.model.metric);
        let rows = rows_at(run.problem, metric, &self.corners, &x, metric.size)?;
        self.path = Path { x, rows, point_level: POINT_LEVELS[0], least_error: f64::MAX, ..Path::default() };
        run.log.open(Phase::Start, &[]);
        Ok(Flow::Again)
    }

    /// One step along the path.
    pub(super) fn step(&mut self, run: &mut Run<'_>) -> Result<Flow, Error> {
        if self.path.x.is_empty() {
            return self.begin(run);
        }
        let (problem, Self { corners, path, vectors: Cache(vectors) }) = (run.problem, &mut *self);
        let Newton { system, metric, .. } = run.work.model.newton(problem)?;
        let mut step = Step { problem, system, metric, corners, path, vectors };
        let measured = step.measure()?;
        let error = measured.error;
        let has_gained = error < path.least_error;
        let is_headway = error < path.least_error * if error <= NEAR { STUCK } else { 1.0 };
        let is_idle = !is_headway && path.steps - path.best_step >= PATIENCE[usize::from(path.least_error <= NEAR)];

        let mut found = None;
        if error > TARGET && error.is_finite() && !is_idle && path.steps < MOST_STEPS {
            step.system.move_to(problem, &path.x)?;
            let mut tried = [path.caution, path.damping].map(|factor| (factor / EASING).max(1.0));
            while tried[0] <= MOST_CAUTION {
                let is_definite = step.factorise(tried);
                if let Some(closeness) = if is_definite { step.aim(&measured)? } else { None } {
                    found = step.advance(&measured, closeness)?.map(|length| (tried, length));
                    break;
                }
                // Dense rows lose digits only by their own stiffness, so their `λ` rises, from where an equation has it.
                // Damping would hide the small costs that decide a near tie.
                tried = match is_definite && step.system.has_dense_rows() {
                    true => [tried[0].max(path.point_level / LEAST_LEVEL) * RETRY, tried[1]],
                    false => tried.map(|factor| factor * RETRY),
                };
            }
        }

        if has_gained {
            (path.least_error, path.best_step) = (error, if is_headway { path.steps } else { path.best_step });
            path.best_x.clone_from(&path.x);
            std::mem::swap(&mut path.best_y, &mut vectors.y);
        }
        if let Some(([caution, damping], length)) = found {
            std::mem::swap(&mut path.x, &mut vectors.x);
            std::mem::swap(&mut path.rows, &mut vectors.rows);
            if measured.missed >= LEADING * error && measured.missed > STUCK * path.missed && path.steps > 1 {
                path.point_level = (path.point_level * STIFFENING).max(POINT_LEVELS[1]);
            }
            path.missed = measured.missed;
            (path.caution, path.damping, path.steps) = (caution, damping, path.steps + 1);
            path.short_steps = if caution == 1.0 && length < SHORT.0 { path.short_steps + 1 } else { 0 };
            if path.short_steps >= SHORT.1 && measured.force > path.force {
                path.force = OUTGROWN * measured.force;
                path.rows = rows_at(problem, metric, corners, &path.x, path.force)?;
                (path.short_steps, path.best_step, path.point_level) = (0, path.steps, POINT_LEVELS[0]);
            }
            return Ok(Flow::Pause);
        }
        self.finish(run)
    }

    /// Offers the best point of the path as the answer if it is one, and otherwise hands it to the rounds.
    fn finish(&self, run: &mut Run<'_>) -> Result<Flow, Error> {
        let (path, metric) = (&self.path, &run.work.model.metric);
        let multipliers = by_block(metric, path.best_y.iter().copied());
        let end = Some(if path.least_error <= TARGET { StageEnd::Tolerance } else { StageEnd::Flat });
        let found =
            (path.least_error <= USABLE).then(|| Seed::new(metric, path.best_x.clone(), &multipliers, HANDOVER));
        for factor in SHARES {
            let Some(mut seed) = found.clone().filter(|_| path.least_error <= FINISHED) else { break };
            seed.rescale(factor);
            if let Some((answer, descent)) = run.weigh(seed, ROUND_GAP)?.filter(|found| found.0.assessment.feasible) {
                let slack = run.accuracy() * answer.assessment.objective().abs();
                // That was a round of no steps.
                run.log.note(&answer.assessment, end);
                run.log.open(Phase::Multipliers, &descent.smoothing[..run.problem.terms().len()]);
                return Ok(run.settle(answer, multipliers, slack));
            }
        }
        run.log.entry().end = end;
        Ok(Flow::Done(End::Seeds(found.into_iter().collect())))
    }
}
