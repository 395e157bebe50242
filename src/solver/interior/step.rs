//! The Newton step from one point of the path. Each row's equations are eliminated, which leaves the usual system.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::row::{Linearised, Row, both};
use crate::linalg::vector::{add_scaled, dot, largest_magnitude, norm, sized, update};
use crate::loss::Loss;
use crate::newton::{AT_ONCE, LEAST_SHARE, Metric, REFINING, System};
use crate::problem::{Corner, Objective, Smoothing};

/// The share of the way to the boundary that a step may go. It rises as the error falls, which speeds the last steps.
const BOUNDARY: [f64; 2] = [0.995, 0.9999];

/// The least `λ` of a row, and the damping of the variables, in the metric. They keep the factorisation stable.
pub(super) const LEAST_LEVEL: f64 = 1e-16;
const DAMPING: f64 = 1e-13;

/// One caution multiplies that `λ`, and this power of another the damping, which holds the path back more.
const GENTLER: f64 = 0.75;

/// A direction may leave this share of the error. An error above the second number counts as that, since a direction
/// that is wrong in its first digits leads off the path.
const INEXACT: f64 = 0.1;
const COARSEST: f64 = 1e-3;

/// The most solves for one direction. The first takes a factorisation of the whole system as it is.
const CORRECTIONS: usize = 4;

/// The error that a constraint's miss counts for, by the test of feasibility. A path at its target then passes that test,
/// however small a row is beside the others.
const WIDE: f64 = 1e-2;

/// The roundings of the problem's size that the miss of a row may hold.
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
    /// The factors on the regularisation of the rows, and of the variables.
    pub(super) caution: f64,
    pub(super) damping: f64,
    /// The `λ` of an equation, in the metric, and the error in the rows at the last step.
    pub(super) point_level: f64,
    pub(super) missed: f64,
    /// The last steps in a row that were short, and the size of the multipliers that the path began with.
    pub(super) short_steps: usize,
    pub(super) force: f64,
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
    /// The next point and its rows, which until then hold their changes.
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
    /// The direction in `x` and in the multipliers.
    step: Vec<f64>,
    pushes: Vec<f64>,
    spare: [Vec<f64>; 2],
}

pub(super) struct Measured {
    pub(super) loss: f64,
    /// The largest of the relative errors in the rows, in stationarity and in the objective.
    pub(super) error: f64,
    /// The first of those.
    pub(super) missed: f64,
    /// The size against which stationarity is judged.
    pub(super) force: f64,
    /// The sum of the products, and their number.
    products: f64,
    sides: f64,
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

/// Divides the rows of all blocks by their `λ`.
fn divide_all(levels: &[Smoothing], mut rows: &mut [f64]) {
    levels.iter().for_each(|levels| levels.divide(rows.split_off_mut(..levels.by_row.len()).unwrap_or_default()));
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

        let (least, sizes) = (f64::EPSILON.sqrt() * metric.size, metric.sizes(&path.x, 0.0));
        let (mut missed, mut extent, mut force) = (0.0_f64, least, metric.largest(gradient).max(least));
        // The misses of the kinks and of the constraints are worth so much, and the widest of the latter is so wide.
        let (mut objective, mut products, mut sides, mut worth, mut widest) = (loss, 0.0, 0, [0.0; 2], 0.0_f64);
        let (mut rows, mut images) = (path.rows.iter().zip(self.corners), images.as_slice());
        for units in &metric.rows {
            let images = images.split_off(..units.len()).unwrap_or_default();
            let most = largest_magnitude(images);
            for ((t, unit), (row, corner)) in images.iter().zip(units).zip(&mut rows) {
                let (misses, unit) = (row.misses(*corner, *t), unit.sqrt());
                let miss = misses[0].abs().max(misses[1].abs());
                (missed, extent) = (missed.max(miss / unit), extent.max(t.abs() / unit));
                (force, products) = (force.max(row.y.abs() * unit), products + row.product());
                sides += usize::from(row.z[0] > 0.0) + usize::from(row.z[1] > 0.0);
                let miss = (miss - ROUNDINGS * f64::EPSILON * (metric.size * unit + t.abs())).max(0.0);
                if let Corner::Kink(_, below, above) = corner {
                    objective += corner.value(*t);
                    worth[0] += (above - below) * miss;
                } else if miss > 0.0 {
                    worth[1] += row.y.abs() * miss;
                    widest = widest.max(corner.distance(*t) / sizes.size(*t, unit, most));
                }
            }
        }
        let size = objective.abs().max(LEAST_SHARE * dot(gradient, &path.x).abs()).max(least * metric.size);
        let missed = (missed / extent).max(WIDE * widest).max(worth[1] / size);
        let errors = [missed, metric.largest(residual) / force, (products + worth[0]) / size];
        let error =
            errors.into_iter().fold(0.0, |most, error| if error.is_nan() { f64::INFINITY } else { error.max(most) });
        Ok(Measured { loss, error, missed, force, products, sides: sides.max(1) as f64 })
    }

    /// Says whether the system is definite with these factors on the regularisation.
    pub(super) fn factorise(&mut self, [caution, damping]: [f64; 2]) -> bool {
        let Vectors { images, linearised, levels, .. } = &mut *self.vectors;
        let mut rows = self.path.rows.iter().zip(self.corners).zip(&*images);
        let least = [caution * LEAST_LEVEL, (caution * LEAST_LEVEL).max(self.path.point_level)];
        linearised.clear();
        levels.resize_with(self.metric.rows.len(), Smoothing::default);
        for (levels, units) in levels.iter_mut().zip(&self.metric.rows) {
            for ((level, unit), ((row, corner), t)) in
                sized(&mut levels.by_row, units.len()).iter_mut().zip(units).zip(&mut rows)
            {
                let at = row.linearised(*corner, *t);
                *level = at.level + unit * least[usize::from(matches!(corner, Corner::Point(_)))];
                linearised.push(at);
            }
        }
        self.system.freeze(self.problem, levels);
        self.system.factorise(self.metric, damping.powf(GENTLER) * DAMPING)
    }

    /// The direction that takes each product to `centre`, less `correction` times that of the last direction's changes.
    /// Returns one over the length of the step to the boundary, unless it leaves more of the residual than is `allowed`.
    fn direct(&mut self, (centre, correction): (f64, f64), allowed: Option<f64>) -> Result<Option<f64>, Error> {
        let rows = || self.path.rows.iter().zip(self.corners);
        let wanted = |row: &Row, last: &Row| {
            let second = |side: usize| if correction > 0.0 { correction * last.s[side] * last.z[side] } else { 0.0 };
            both(|side| centre - row.s[side] * row.z[side] - second(side))
        };
        let Vectors { linearised, levels, rows: changes, pushes, .. } = &mut *self.vectors;
        pushes.clear();
        let parts = rows().zip(&*linearised).zip(&*changes);
        pushes.extend(parts.map(|(((row, corner), at), last)| row.offset(*corner, at, wanted(row, last))));
        divide_all(levels, pushes);
        if !self.solve(allowed)? {
            return Ok(None);
        }
        let (Vectors { linearised, rows: changes, pushes, .. }, mut most) = (&mut *self.vectors, 0.0);
        for ((((row, corner), at), change), y) in
            self.path.rows.iter().zip(self.corners).zip(&*linearised).zip(changes).zip(&*pushes)
        {
            *change = row.change(*corner, at, wanted(row, change), *y);
            row.limit(change, &mut most);
        }
        Ok(Some(most))
    }

    /// Finds the change of `x`, and adds to those of the multipliers what it makes of them. Dividing by a tiny `λ` can
    /// make that all rounding, so the two are corrected together until the residual that they leave is `allowed`.
    fn solve(&mut self, allowed: Option<f64>) -> Result<bool, Error> {
        let (problem, x, system) = (self.problem, &self.path.x, &mut *self.system);
        let Vectors { x: left, residual, levels, step, pushes, spare: [moved, spare], .. } = &mut *self.vectors;
        sized(step, x.len()).fill(0.0);
        left.clone_from(residual);
        add_adjoints(problem, left, pushes, spare)?;
        let mut least = f64::INFINITY;
        for round in 0..CORRECTIONS {
            system.solve(problem, left, if round == 0 && system.is_whole() { AT_ONCE } else { REFINING })?;
            add_scaled(step, -1.0, left);
            apply_all(problem, left, sized(moved, pushes.len()))?;
            divide_all(levels, moved);
            add_scaled(pushes, -1.0, moved);
            let Some(allowed) = allowed.filter(|_| system.is_whole() || system.is_pinning()) else { return Ok(true) };
            system.loss_product(problem, step, left)?;
            update(left, [residual, system.damping(), step], |left, [residual, damping, d]| {
                left + residual + damping * d
            });
            add_adjoints(problem, left, pushes, spare)?;
            let size = self.metric.largest(left);
            if size <= allowed || size >= std::mem::replace(&mut least, size) {
                return Ok(size <= allowed);
            }
        }
        Ok(false)
    }

    /// The sum of the products after a step of this length.
    fn products(&self, length: f64) -> f64 {
        self.path.rows.iter().zip(&self.vectors.rows).map(|(row, change)| row.moved(change, length).product()).sum()
    }

    /// Finds the direction: one that aims at zero products, and then one that corrects and centres it. Returns what
    /// [`direct`](Self::direct) does.
    pub(super) fn aim(&mut self, measured: &Measured) -> Result<Option<f64>, Error> {
        self.vectors.rows.resize(self.path.rows.len(), Row::default());
        let left = self.metric.largest(&self.vectors.residual);
        let allowed = INEXACT * left.max(measured.error.min(COARSEST) * measured.force);
        // The predictor only steers, and the first step only finds sizes.
        let Some(closeness) = self.direct((0.0, 0.0), None)? else { return Ok(None) };
        if self.path.steps == 0 {
            return Ok(Some(0.0));
        }
        let reach = 1.0 / closeness.max(1.0);
        let share = (self.products(reach) / measured.products).powi(3).min(1.0);
        self.direct((measured.products / measured.sides * share, reach), Some(allowed))
    }

    /// Finds the next point along a direction with this closeness to the boundary. Returns the step's length, if there is one.
    pub(super) fn advance(&mut self, measured: &Measured, closeness: f64) -> Result<Option<f64>, Error> {
        let share = (1.0 - measured.error).clamp(BOUNDARY[0], BOUNDARY[1]);
        let Some(length) = self.shorten(share / closeness.max(share), measured.loss)? else { return Ok(None) };
        self.vectors.rows.iter_mut().zip(&self.path.rows).for_each(|(next, row)| *next = row.moved(next, length));
        if self.path.steps == 0 {
            self.restart(measured.products / measured.sides)?;
        }
        Ok(Some(length))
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
            self.system.loss_product(problem, step, sized(image, from.len()))?;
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
