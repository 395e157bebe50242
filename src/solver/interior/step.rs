//! The Newton step from one point of the path. Each row's equations are eliminated, which leaves the usual system.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::row::{Linearised, Row, both};
use crate::linalg::krylov::Effort;
use crate::linalg::vector::{add_scaled, dot, norm, scale, sized, update};
use crate::loss::Loss;
use crate::newton::{Corner, LEAST_SHARE, Metric, Piece, REFINING, System};
use crate::problem::{Objective, Smoothing};

/// The share of the way to the boundary that a step may go. It rises as the error falls, which speeds the last steps.
const BOUNDARY: [f64; 2] = [0.995, 0.9999];

/// The least `λ` of a row, and the damping of the variables, in the metric. They keep the factorisation stable.
const LEAST_LEVEL: f64 = 1e-15;
const DAMPING: f64 = 1e-11;

/// A direction may leave this share of the error. An error above the second number counts as that, since a direction
/// that is wrong in its first digits leads off the path.
const INEXACT: f64 = 0.1;
const COARSEST: f64 = 1e-3;

/// The predictor only steers the corrector, so a factorisation of the system itself needs no refinement for it.
const AT_ONCE: Effort = Effort { tolerance: 1.0, steps: 0 };

/// The roundings of the problem's size that the miss of a kink may hold.
const ROUNDINGS: f64 = 64.0;

/// The halvings of a step that a loss which is not quadratic may ask for.
const HALVINGS: usize = 30;

/// Mehrotra's start moves the slacks and the multipliers this many times as far as would make them positive.
const INSIDE: f64 = 1.5;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Path {
    #[serde(with = "crate::floats")]
    pub(super) x: Vec<f64>,
    pub(super) rows: Vec<Row>,
    pub(super) steps: usize,
    /// The factor on the regularisation.
    pub(super) caution: f64,
    /// The `λ` of an equation, in the metric, and the error in the rows at the last step.
    pub(super) point_level: f64,
    pub(super) missed: f64,
    /// The least error so far, and the step, the point and the multipliers that had it.
    pub(super) least_error: f64,
    pub(super) best_step: usize,
    #[serde(with = "crate::floats")]
    pub(super) best_x: Vec<f64>,
    #[serde(with = "crate::floats")]
    pub(super) best_y: Vec<f64>,
}

/// The vectors of a step. Nothing in them outlasts it.
#[derive(Debug, Default)]
pub(super) struct Vectors {
    /// The next point and its rows.
    pub(super) x: Vec<f64>,
    pub(super) rows: Vec<Row>,
    /// The multipliers, `∇f` and `∇f + Aᵀy`.
    pub(super) y: Vec<f64>,
    gradient: Vec<f64>,
    residual: Vec<f64>,
    /// `Ax` of all blocks, one after another.
    pub(super) images: Vec<f64>,
    linearised: Vec<Linearised>,
    levels: Vec<Smoothing>,
    /// The direction in `x` and in the rows.
    step: Vec<f64>,
    changes: Vec<Row>,
    spare: [Vec<f64>; 2],
}

pub(super) struct Measured {
    pub(super) loss: f64,
    /// The largest of the relative errors in the rows, in stationarity and in the objective.
    pub(super) error: f64,
    /// The first of those.
    pub(super) missed: f64,
    /// The size against which stationarity is judged.
    force: f64,
}

pub(super) struct Step<'a> {
    pub(super) problem: &'a Objective<'a>,
    pub(super) system: &'a mut System,
    pub(super) metric: &'a Metric,
    pub(super) corners: &'a [Corner],
    pub(super) path: &'a Path,
    pub(super) vectors: &'a mut Vectors,
}

pub(super) fn apply_all(problem: &Objective<'_>, x: &[f64], mut out: &mut [f64]) -> Result<(), Error> {
    problem.smoothable().try_for_each(|block| block.apply(x, out.split_off_mut(..block.len).unwrap_or_default()))
}

fn add_adjoints(problem: &Objective<'_>, out: &mut [f64], mut y: &[f64], spare: &mut Vec<f64>) -> Result<(), Error> {
    problem
        .smoothable()
        .try_for_each(|block| block.add_adjoint(out, 1.0, y.split_off(..block.len).unwrap_or_default(), spare))
}

impl Step<'_> {
    /// Evaluates the point.
    pub(super) fn measure(&mut self) -> Result<Measured, Error> {
        let (problem, metric, path) = (self.problem, self.metric, self.path);
        let Vectors { y, gradient, residual, images, spare, .. } = &mut *self.vectors;
        let loss = problem.value_and_gradient(&path.x, sized(gradient, path.x.len()))?;
        apply_all(problem, &path.x, sized(images, path.rows.len()))?;
        y.clear();
        y.extend(path.rows.iter().map(|row| row.y));
        residual.clone_from(gradient);
        add_adjoints(problem, residual, y, &mut spare[0])?;

        let least = f64::EPSILON.sqrt() * metric.size;
        let (mut missed, mut extent, mut force) = (0.0_f64, least, metric.largest(gradient).max(least));
        let (mut objective, mut gap) = (loss, 0.0);
        let units = metric.rows.iter().flatten().map(|unit| unit.sqrt());
        for (((row, corner), t), unit) in path.rows.iter().zip(self.corners).zip(&*images).zip(units) {
            let misses = row.misses(*corner, *t);
            missed = missed.max(misses[0].abs().max(misses[1].abs()) / unit);
            (extent, force) = (extent.max(t.abs() / unit), force.max(row.y.abs() * unit));
            gap += row.product();
            if let Corner::Kink(at, below, above) = corner {
                objective += (below * (t - at)).max(above * (t - at));
                gap += (above - below) * (misses[0].abs() - ROUNDINGS * f64::EPSILON * metric.size * unit).max(0.0);
            }
        }
        let size = objective.abs().max(LEAST_SHARE * dot(gradient, &path.x).abs()).max(least * metric.size);
        let errors = [missed / extent, metric.largest(residual) / force, gap / size];
        let error =
            errors.into_iter().fold(0.0, |most, error| if error.is_nan() { f64::INFINITY } else { error.max(most) });
        Ok(Measured { loss, error, missed: errors[0], force })
    }

    /// Says whether the system is definite with this multiple of the least levels, and its root of the damping.
    pub(super) fn factorise(&mut self, caution: f64) -> bool {
        let Vectors { images, linearised, levels, .. } = &mut *self.vectors;
        let rows = self.path.rows.iter().zip(self.corners).zip(&*images);
        linearised.clear();
        linearised.extend(rows.map(|((row, corner), t)| row.linearised(*corner, *t)));
        let mut rows = linearised.iter().zip(self.corners);
        levels.resize_with(self.metric.rows.len(), Smoothing::default);
        let least = [caution * LEAST_LEVEL, (caution * LEAST_LEVEL).max(self.path.point_level)];
        for (levels, units) in levels.iter_mut().zip(&self.metric.rows) {
            levels.by_row.clear();
            levels.by_row.extend(units.iter().zip(&mut rows).map(|(unit, (row, corner))| {
                row.level + unit * least[usize::from(matches!(corner, Corner::Point(_)))]
            }));
        }
        self.system.factorise(self.metric, levels.iter(), caution.sqrt() * DAMPING)
    }

    /// The direction that takes each product to `centre`, less `correction` times that of the last direction's changes.
    fn direct(&mut self, centre: f64, correction: f64, effort: Effort) -> Result<(), Error> {
        let (problem, corners, path) = (self.problem, self.corners, self.path);
        let Vectors { residual, linearised, levels, step, changes, spare: [moved, spare], .. } = &mut *self.vectors;
        let moved = sized(moved, linearised.len());
        moved.fill(0.0);
        // The first pass keeps only the change of each multiplier at a fixed `x`.
        let mut pass = |moved: &mut [f64], is_first: bool| {
            let mut rows = path.rows.iter().zip(corners).zip(&*linearised).zip(changes.iter_mut().zip(moved));
            for levels in &*levels {
                for (level, (((row, corner), at), (last, moved))) in levels.by_row.iter().zip(&mut rows) {
                    let wanted =
                        both(|side| centre - row.s[side] * row.z[side] - correction * last.s[side] * last.z[side]);
                    let change = row.change((*corner, at), *moved, wanted, *level);
                    if is_first { *moved = change.y } else { *last = change }
                }
            }
        };
        pass(moved, true);
        step.clone_from(residual);
        add_adjoints(problem, step, moved, spare)?;
        scale(step, -1.0);
        let pieces = problem.smoothable().zip(&*levels).map(|(block, smoothing)| Piece::held(block, smoothing));
        self.system.solve(problem, (&path.x, pieces), step, effort)?;
        apply_all(problem, step, moved)?;
        pass(moved, false);
        Ok(())
    }

    /// The length, up to 1, of the step that goes this share of the way to the boundary.
    fn length(&self, share: f64) -> f64 {
        let rows = self.path.rows.iter().zip(&self.vectors.changes);
        share / rows.fold(share, |most, (row, change)| most.max(row.closeness(change)))
    }

    fn sides(&self) -> f64 {
        self.path.rows.iter().flat_map(|row| row.z).filter(|z| *z > 0.0).count().max(1) as f64
    }

    /// The sum of the products after a step of this length.
    fn products(&self, length: f64) -> f64 {
        self.path.rows.iter().zip(&self.vectors.changes).map(|(row, change)| row.moved(change, length).product()).sum()
    }

    /// Whether the direction leaves less of the residual than `allowed`, or than a share of the present one. Dividing
    /// by a tiny `λ` can make the multipliers' changes all rounding.
    fn is_accurate(&mut self, allowed: f64) -> Result<bool, Error> {
        let Vectors { x: left, residual, step, changes, spare: [pushes, spare], .. } = &mut *self.vectors;
        self.system.loss_product(self.problem, &self.path.x, step, sized(left, step.len()))?;
        update(left, [residual, self.system.damping(), step], |left, [residual, damping, d]| {
            left + residual + damping * d
        });
        pushes.clear();
        pushes.extend(changes.iter().map(|change| change.y));
        add_adjoints(self.problem, left, pushes, spare)?;
        Ok(self.metric.largest(left) <= allowed.max(INEXACT * self.metric.largest(residual)))
    }

    /// Finds the direction: one that aims at zero products, and then one that corrects and centres it. Says whether it is
    /// accurate enough for a point that was so measured.
    pub(super) fn aim(&mut self, measured: &Measured) -> Result<bool, Error> {
        let (rows, is_first) = (&self.path.rows, self.path.steps == 0);
        self.vectors.changes.clear();
        self.vectors.changes.resize(rows.len(), Row::default());
        let now = self.products(0.0);
        let is_trusted = self.system.is_direct() && !is_first && self.path.caution == 1.0;
        self.direct(0.0, 0.0, if is_trusted { AT_ONCE } else { REFINING })?;
        if !is_first {
            let reach = self.length(1.0);
            self.direct(now / self.sides() * (self.products(reach) / now).powi(3).min(1.0), reach, REFINING)?;
        }
        // The first step only finds sizes, and there may be no force yet to judge it by.
        let allowed = INEXACT * measured.error.min(COARSEST) * measured.force;
        Ok(is_first || !self.system.is_whole() || self.is_accurate(allowed)?)
    }

    /// Finds the next point along the direction. Says whether there is one.
    pub(super) fn advance(&mut self, measured: &Measured) -> Result<bool, Error> {
        let (rows, is_first) = (&self.path.rows, self.path.steps == 0);
        let share = (1.0 - measured.error).clamp(BOUNDARY[0], BOUNDARY[1]);
        let Some(length) = self.shorten(if is_first { 1.0 } else { self.length(share) }, measured.loss)? else {
            return Ok(false);
        };
        let Vectors { rows: next, changes, .. } = &mut *self.vectors;
        next.clear();
        next.extend(rows.iter().zip(&*changes).map(|(row, change)| row.moved(change, length)));
        if is_first {
            self.restart(self.products(0.0) / self.sides())?;
        }
        Ok(true)
    }

    /// Moves `x`. A loss that is not quadratic must stay defined, and near its model: its slope may not rise too far.
    fn shorten(&mut self, mut length: f64, loss: f64) -> Result<Option<f64>, Error> {
        let (problem, from) = (self.problem, self.path.x.as_slice());
        let Vectors { x, gradient, step, spare: [slope, image], .. } = &mut *self.vectors;
        for _ in 0..HALVINGS {
            update(sized(x, from.len()), [from, step], |_, [x, d]| x + length * d);
            if self.system.is_quadratic() {
                return Ok(Some(length));
            }
            let value = problem.if_defined(from, || problem.value_and_gradient(x, sized(slope, from.len())))?;
            add_scaled(slope, -1.0, gradient);
            self.system.loss_product(problem, from, step, sized(image, from.len()))?;
            let noise = f64::EPSILON.sqrt() * (loss.abs() + norm(gradient) * norm(step));
            if value.is_some_and(f64::is_finite) && dot(slope, step) <= 2.0 * length * dot(image, step) + noise {
                return Ok(Some(length));
            }
            length *= 0.5;
        }
        Ok(None)
    }

    /// The first step only finds the sizes of the slacks and the multipliers, as in Mehrotra's start.
    fn restart(&mut self, product: f64) -> Result<(), Error> {
        let (Vectors { x, rows, images, .. }, before) = (&mut *self.vectors, &self.path.rows);
        apply_all(self.problem, x, images)?;
        let sides = |row: Row| (0..2).filter(move |side| row.z[*side] > 0.0);
        let growth = |of: fn(&Row) -> [f64; 2]| {
            let overshoots = rows
                .iter()
                .zip(before)
                .flat_map(|(new, old)| sides(*old).map(move |side| -of(new)[side] / of(old)[side]));
            1.0 + INSIDE * overshoots.fold(0.0, f64::max)
        };
        let (slack, force) = (growth(|row| row.s), growth(|row| row.z));
        for (((row, old), corner), t) in rows.iter_mut().zip(before).zip(self.corners).zip(&*images) {
            if let Some(least) = sides(*old).map(|side| old.s[side]).reduce(f64::min) {
                *row = Row::new(*corner, *t, (slack * least, slack * force * product));
            }
        }
        Ok(())
    }
}
