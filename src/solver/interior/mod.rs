//! A start for a convex problem whose rows are all intervals or kinks: Mehrotra's primal-dual path.
//!
//! Newton's method on an envelope changes the pattern of such rows a few at a time, which on high differences or a linear
//! programme takes thousands of steps. The path gives each row a `λ` of its own between held and free, so the same
//! system finds the whole pattern and its multipliers in some twenty. The rounds then measure the result, and finish it.

mod row;
mod step;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

pub(super) use step::Vectors;

use super::chain::Chain;
use super::record::Record;
use super::{Phase, Run, StageEnd};
use crate::linalg::vector::sized;
use row::Row;
use step::{Step, apply_all};

/// The path ends at this relative error, well below what the rounds ask for, so that they need no step.
const TARGET: f64 = 1e-10;

/// A path that ended with an error above this has lost its way, as on an infeasible problem, and is dropped.
const USABLE: f64 = 1e-3;

/// The most steps, and the most in a row without a new least error: far from a solution, and near one.
const MOST_STEPS: usize = 150;
const PATIENCE: [usize; 2] = [25, 4];
const NEAR: f64 = 1e-7;

/// The factor by which the regularisation rises when a solve fails, how often it may in one step, and how far in all.
const RETRY: f64 = 30.0;
const RETRIES: i32 = 8;
const MOST_CAUTION: f64 = 1e12;

/// Each step first tries this much less of it, since what it adds is an error too.
const EASING: f64 = 2.0;

/// The first and the least `λ` of an equation, in the metric. A large one keeps the factorisation stable, but holds the
/// multipliers back.
const POINT_LEVELS: [f64; 2] = [1e-8, 1e-13];

/// So it falls by the last factor while the rows' error is this share of the whole, and of what it was a step ago.
const LEADING: f64 = 0.1;
const STUCK: f64 = 0.5;
const STIFFENING: f64 = 0.1;

/// The `λ`, in the metric, at which the rounds take over: their usual first.
const HANDOVER: f64 = 0.1;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Path {
    #[serde(with = "crate::floats")]
    x: Vec<f64>,
    rows: Vec<Row>,
    steps: usize,
    /// The factor on the regularisation.
    caution: f64,
    /// The `λ` of an equation, in the metric, and the error in the rows at the last step.
    point_level: f64,
    missed: f64,
    /// The least error so far, and the step, the point and the multipliers that had it.
    least_error: f64,
    best_step: usize,
    #[serde(with = "crate::floats")]
    best_x: Vec<f64>,
    #[serde(with = "crate::floats")]
    best_y: Vec<f64>,
}

/// The path at the iterate, with slacks and products of the problem's own size.
fn begin(run: Run<'_>, record: &mut Record) -> Result<Path, Error> {
    let (x, plan) = (record.descent.current.x.clone(), &record.plan);
    let (images, size) = (sized(&mut record.path_vectors.0.images, plan.corners.len()), plan.metric.size);
    apply_all(run.problem, &x, images)?;
    let rows = plan.corners.iter().zip(&*images).zip(plan.metric.rows.iter().flatten());
    let rows = rows.map(|((corner, t), unit)| Row::new(*corner, *t, (size * unit.sqrt(), size * size))).collect();
    Ok(Path { x, rows, caution: 1.0, point_level: POINT_LEVELS[0], least_error: f64::MAX, ..Path::default() })
}

/// One step along the path. Says whether it was the last.
pub(super) fn step(run: Run<'_>, record: &mut Record) -> Result<bool, Error> {
    if !record.position.open {
        record.open(Phase::Start);
        (record.path, record.position.open) = (begin(run, record)?, true);
    }
    let (problem, Record { plan, system, path, path_vectors, .. }) = (run.problem, &mut *record);
    let (system, vectors) = (system.get(problem, &plan.anchor)?, &mut path_vectors.0);
    let mut step = Step { problem, system, metric: &plan.metric, corners: &plan.corners, path, vectors };
    let measured = step.measure()?;
    let error = measured.error;
    let has_gained = error < path.least_error;
    let is_idle = !has_gained && path.steps - path.best_step >= PATIENCE[usize::from(path.least_error <= NEAR)];

    let mut caution = None;
    if error > TARGET && error.is_finite() && !is_idle && path.steps < MOST_STEPS {
        step.system.freeze(problem, &path.x)?;
        let eased = (path.caution / EASING).max(1.0);
        for tried in (0..RETRIES).map(|tries| eased * RETRY.powi(tries)).take_while(|tried| *tried <= MOST_CAUTION) {
            if step.factorise(tried) && step.aim(&measured)? {
                caution = Some(tried);
                break;
            }
        }
    }
    let goes_on = caution.is_some() && step.advance(&measured)?;

    if has_gained {
        (path.least_error, path.best_step) = (error, path.steps);
        path.best_x.clone_from(&path.x);
        path.best_y.clone_from(&vectors.y);
    }
    if let Some(caution) = caution.filter(|_| goes_on) {
        std::mem::swap(&mut path.x, &mut vectors.x);
        std::mem::swap(&mut path.rows, &mut vectors.rows);
        if measured.missed >= LEADING * error && measured.missed > STUCK * path.missed && path.steps > 1 {
            path.point_level = (path.point_level * STIFFENING).max(POINT_LEVELS[1]);
        }
        path.missed = measured.missed;
        (path.caution, path.steps) = (caution, path.steps + 1);
        return Ok(false);
    }
    let (path, _) = (std::mem::take(path), std::mem::take(vectors));
    record.stage().end = Some(if path.least_error <= TARGET { StageEnd::Tolerance } else { StageEnd::Flat });
    if path.least_error <= USABLE {
        let (mut chain, mut y) = (Chain::new(&record.plan.metric, path.best_x, HANDOVER), path.best_y.as_slice());
        for smoothing in &mut chain.smoothing {
            smoothing.set_multipliers(y.split_off(..smoothing.shift.len()).unwrap_or_default());
        }
        record.chains.push(chain);
    }
    Ok(true)
}
