//! A start for a convex problem whose rows are all intervals or kinks: Mehrotra's primal-dual path.
//!
//! Newton's method on an envelope changes the pattern of such rows a few at a time, which on high differences or a linear
//! programme takes thousands of steps. The path gives each row a `λ` of its own between held and free, so the same
//! system finds the whole pattern and its multipliers in some twenty. The rounds then measure the result, and finish it.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::chain::Chain;
use super::inner::REFINING;
use super::optimality::scaled_size;
use super::record::Record;
use super::{Phase, Run, StageEnd};
use crate::knob;
use crate::linalg::vector::{add_scaled, dot, norm, sized, update};
use crate::loss::Loss;
use crate::newton::{Corner, Metric, Piece, System};
use crate::problem::{Objective, Smoothing};

/// The path ends at this relative error, well below what the rounds ask for, so that they need no step.
const TARGET: f64 = 1e-10;

/// A path that ended with an error above this has lost its way, as on an infeasible problem, and is dropped.
const USABLE: f64 = 1e-3;

/// The most steps, and the most in a row without a new least error: far from a solution, and near one.
const MOST_STEPS: usize = 150;
const PATIENCE: [usize; 2] = [25, 4];
const NEAR: f64 = 1e-7;

/// The share of the way to the boundary that a step may go.
const BOUNDARY: f64 = 0.995;

/// The least `λ` of a row and the damping of the variables, in the metric. They keep the factorisation stable, and rise
/// by the last factor when it fails.
const LEAST_LEVEL: f64 = 1e-15;
const POINT_LEVEL: f64 = 1e-9;
const DAMPING: f64 = 1e-11;
const RETRY: f64 = 10.0;
const RETRIES: usize = 12;

/// The halvings of a step that a loss which is not quadratic may ask for.
const HALVINGS: usize = 30;

/// A row's multiplier, and for each side a slack with its own multiplier. Their products go to zero along the path.
///
/// An interval has `s = (t − lower, upper − t)` and `y = z₁ − z₀`. A kink has `s₁ − s₀ = t − at` and
/// `z = (y − below, above − y)`. A side that does not exist has `z = 0`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Row {
    y: f64,
    s: [f64; 2],
    z: [f64; 2],
}

const SIDES: [f64; 2] = [-1.0, 1.0];

impl Row {
    /// A row at `t` whose products are `product`, and whose slacks are at least `slack`.
    fn new(corner: Corner, t: f64, (slack, product): (f64, f64)) -> Self {
        match corner {
            Corner::Point(_) => Self { s: [1.0; 2], ..Self::default() },
            Corner::Interval(lower, upper) => {
                let s =
                    [lower.map(|lower| t - lower), upper.map(|upper| upper - t)].map(|s| s.map(|s| s.abs().max(slack)));
                let z = s.map(|s| s.map_or(0.0, |s| product / s));
                Self { y: z[1] - z[0], s: s.map(|s| s.unwrap_or(1.0)), z }
            }
            Corner::Kink(at, below, above) => {
                let half = 0.5 * (above - below);
                Self { y: below + half, s: SIDES.map(|side| (side * (t - at)).max(0.0) + product / half), z: [half; 2] }
            }
        }
    }

    /// How far each side's slack is from what `t` makes it.
    fn misses(&self, corner: Corner, t: f64) -> [f64; 2] {
        match corner {
            Corner::Interval(lower, upper) => {
                [lower.map_or(0.0, |lower| t - lower - self.s[0]), upper.map_or(0.0, |upper| upper - t - self.s[1])]
            }
            Corner::Point(at) => [t - at, 0.0],
            Corner::Kink(at, ..) => [t - at + self.s[0] - self.s[1], 0.0],
        }
    }

    /// The `λ` of the linearised row, `Δy = Δt/λ + …`.
    fn level(&self, corner: Corner) -> f64 {
        let Self { s, z, .. } = self;
        match corner {
            Corner::Interval(..) => 1.0 / (z[0] / s[0] + z[1] / s[1]).max(f64::MIN_POSITIVE.sqrt()),
            Corner::Point(_) => 0.0,
            Corner::Kink(..) => s[0] / z[0] + s[1] / z[1],
        }
    }

    /// The change of the row when `t` moves by `moved`, each product changes by `wanted`, and `λ` is raised to `level`.
    #[inline]
    fn change(&self, corner: Corner, (t, moved): (f64, f64), wanted: [f64; 2], level: f64) -> Self {
        let (Self { s, z, .. }, misses) = (self, self.misses(corner, t));
        match corner {
            Corner::Point(_) => Self { y: (misses[0] + moved) / level, ..Self::default() },
            Corner::Kink(..) => {
                let y = (misses[0] + moved + wanted[0] / z[0] - wanted[1] / z[1]) / level;
                Self { y, s: [(wanted[0] - s[0] * y) / z[0], (wanted[1] + s[1] * y) / z[1]], z: [y, -y] }
            }
            Corner::Interval(..) => {
                let free =
                    |side: usize| if z[side] > 0.0 { (wanted[side] - z[side] * misses[side]) / s[side] } else { 0.0 };
                let own = self.level(corner);
                let y = (moved + own * (free(1) - free(0))) / level;
                let moved = moved - (level - own) * y;
                let ds = [0, 1].map(|side| if z[side] > 0.0 { misses[side] - SIDES[side] * moved } else { 0.0 });
                let dz =
                    [0, 1].map(|side| if z[side] > 0.0 { (wanted[side] - z[side] * ds[side]) / s[side] } else { 0.0 });
                Self { y: dz[1] - dz[0], s: ds, z: dz }
            }
        }
    }

    fn moved(&self, change: &Self, length: f64) -> Self {
        let along = |from: [f64; 2], by: [f64; 2]| [from[0] + length * by[0], from[1] + length * by[1]];
        Self { y: self.y + length * change.y, s: along(self.s, change.s), z: along(self.z, change.z) }
    }

    fn product(&self) -> f64 {
        self.s[0] * self.z[0] + self.s[1] * self.z[1]
    }

    /// One over the length of the step to the boundary.
    fn closeness(&self, change: &Self) -> f64 {
        let side =
            |side: usize| (-change.s[side] / self.s[side]).max(-change.z[side] / self.z[side].max(f64::MIN_POSITIVE));
        side(0).max(side(1))
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Path {
    #[serde(with = "crate::floats")]
    x: Vec<f64>,
    rows: Vec<Row>,
    steps: usize,
    /// The least error so far, the step that had it, and that step's point and multipliers.
    best: (f64, usize, Vec<f64>, Vec<f64>),
    /// The factor on the regularisation.
    caution: f64,
}

/// The linearisation at one point of the path.
struct Newton<'a> {
    problem: &'a Objective<'a>,
    system: &'a mut System,
    corners: &'a [Corner],
    path: &'a Path,
    /// `Ax` of all blocks, one after another, and `∇f + Aᵀy`.
    images: Vec<f64>,
    residual: Vec<f64>,
    levels: Vec<Smoothing>,
    spare: Vec<f64>,
}

fn apply_all(problem: &Objective<'_>, x: &[f64], mut out: &mut [f64]) -> Result<(), Error> {
    problem.smoothable().try_for_each(|block| block.apply(x, out.split_off_mut(..block.len).unwrap_or_default()))
}

fn add_adjoints(problem: &Objective<'_>, out: &mut [f64], mut y: &[f64], spare: &mut Vec<f64>) -> Result<(), Error> {
    problem
        .smoothable()
        .try_for_each(|block| block.add_adjoint(out, 1.0, y.split_off(..block.len).unwrap_or_default(), spare))
}

impl Newton<'_> {
    fn factorise(&mut self, metric: &Metric, caution: f64) -> bool {
        let mut rows = self.path.rows.iter().zip(self.corners);
        self.levels.resize_with(metric.rows.len(), Smoothing::default);
        for (levels, units) in self.levels.iter_mut().zip(&metric.rows) {
            let level = |(unit, (row, corner)): (&f64, (&Row, &Corner))| {
                let least =
                    if matches!(corner, Corner::Point(_)) { knob("PL", POINT_LEVEL) } else { knob("LL", LEAST_LEVEL) };
                row.level(*corner) + caution * least * unit
            };
            levels.by_row = units.iter().zip(&mut rows).map(level).collect();
        }
        self.system.factorise(metric, self.levels.iter(), caution * knob("PD", DAMPING))
    }

    /// The step in `x` and in the rows that changes each product as `wanted(row)` says.
    fn direction(&mut self, wanted: impl Fn(usize) -> [f64; 2]) -> Result<(Vec<f64>, Vec<Row>), Error> {
        let Self { problem, corners, path, images, levels, .. } = self;
        let changes = |moved: &[f64]| -> Vec<Row> {
            let levels = levels.iter().flat_map(|levels| &levels.by_row).enumerate();
            levels.map(|(i, level)| path.rows[i].change(corners[i], (images[i], moved[i]), wanted(i), *level)).collect()
        };
        let (mut step, mut moved) = (self.residual.clone(), vec![0.0; images.len()]);
        let pushes: Vec<f64> = changes(&moved).iter().map(|change| change.y).collect();
        add_adjoints(problem, &mut step, &pushes, &mut self.spare)?;
        update(&mut step, [], |entry, []| -entry);
        let pieces = problem.smoothable().zip(&*levels).map(|(block, smoothing)| Piece {
            block,
            image: &[],
            nearest: &[],
            smoothing,
        });
        self.system.solve(problem, (&path.x, pieces), &mut step, REFINING)?;
        apply_all(problem, &step, &mut moved)?;
        Ok((step, changes(&moved)))
    }
}

/// One step along the path. Says whether it was the last.
pub(super) fn step(run: Run<'_>, record: &mut Record) -> Result<bool, Error> {
    if !record.position.open {
        record.open(Phase::Start);
        record.position.open = true;
    }
    let (problem, Record { plan, system, path, descent, .. }) = (run.problem, &mut *record);
    let (system, metric, corners) = (system.get(problem, &plan.anchor)?, &plan.metric, &plan.corners);
    let units: Vec<f64> = metric.rows.iter().flatten().map(|unit| unit.sqrt()).collect();
    let (mut images, is_first) = (vec![0.0; corners.len()], path.is_none());
    let rows_at = |images: &[f64], size: f64, product: f64| -> Vec<Row> {
        corners
            .iter()
            .zip(images)
            .zip(&units)
            .map(|((corner, t), unit)| Row::new(*corner, *t, (size * unit, product)))
            .collect()
    };
    apply_all(problem, path.as_ref().map_or(&descent.current.x, |path| &path.x), &mut images)?;
    let first = is_first.then(|| {
        let rows = rows_at(&images, metric.size, metric.size.powi(2));
        Path {
            x: descent.current.x.clone(),
            rows,
            caution: 1.0,
            best: (f64::MAX, 0, Vec::new(), Vec::new()),
            ..Path::default()
        }
    });
    let Some(now) = first.as_ref().or(path.as_ref()) else { return Ok(true) };

    let (mut gradient, y): (_, Vec<f64>) = (vec![0.0; now.x.len()], now.rows.iter().map(|row| row.y).collect());
    let loss = problem.value_and_gradient(&now.x, &mut gradient)?;
    let mut newton = Newton {
        problem,
        system,
        corners,
        path: now,
        images,
        residual: gradient.clone(),
        levels: Vec::new(),
        spare: Vec::new(),
    };
    add_adjoints(problem, &mut newton.residual, &y, &mut newton.spare)?;
    let error = newton.error(metric, &units, (loss, &gradient));
    let has_gained = error < now.best.0;
    let is_idle = !has_gained && now.steps - now.best.1 >= PATIENCE[usize::from(now.best.0 <= NEAR)];

    let mut next = None;
    if error > knob("TARGET", TARGET) && error.is_finite() && !is_idle && now.steps < MOST_STEPS {
        newton.system.move_to(problem, &now.x)?;
        newton.system.hold_all(problem);
        let caution = (0..RETRIES)
            .map(|tries| (now.caution / RETRY.sqrt()).max(1.0) * RETRY.powi(tries as i32))
            .find(|caution| newton.factorise(metric, *caution));
        if let Some(caution) = caution {
            next = newton.advance((loss, &gradient), is_first)?.map(|(x, rows)| (x, rows, caution));
        }
    }

    let mut now = first.or(path.take()).unwrap_or_default();
    if has_gained {
        now.best = (error, now.steps, now.x, y);
    }
    if let Some((x, rows, caution)) = next {
        *path = Some(Path { x, rows, caution, steps: now.steps + 1, best: now.best });
        return Ok(false);
    }
    let (error, _, x, y) = now.best;
    record.stage().end = Some(if error <= TARGET { StageEnd::Tolerance } else { StageEnd::Flat });
    if error <= USABLE {
        let (mut chain, mut y) = (Chain::new(&record.plan.metric, x, knob("HAND", 0.1)), y.as_slice());
        for smoothing in &mut chain.smoothing {
            smoothing.set_multipliers(y.split_off(..smoothing.shift.len()).unwrap_or_default());
        }
        record.chains.push(chain);
    }
    Ok(true)
}

impl Newton<'_> {
    /// The largest of the relative errors in the rows, in stationarity and in the objective.
    fn error(&self, metric: &Metric, units: &[f64], (loss, gradient): (f64, &[f64])) -> f64 {
        let (mut missed, mut extent, mut force) = (0.0_f64, 0.0_f64, scaled_size(gradient, metric));
        let (mut objective, mut gap) = (loss, 0.0);
        for (((row, corner), t), unit) in self.path.rows.iter().zip(self.corners).zip(&self.images).zip(units) {
            let misses = row.misses(*corner, *t);
            missed = missed.max(misses[0].abs().max(misses[1].abs()) / unit);
            (extent, force) = (extent.max(t.abs() / unit), force.max(row.y.abs() * unit));
            gap += row.product();
            if let Corner::Kink(at, below, above) = corner {
                objective += (below * (t - at)).max(above * (t - at));
                gap += (above - below) * (misses[0].abs() - 64.0 * f64::EPSILON * metric.size * unit).max(0.0);
            }
        }
        let least = f64::EPSILON.sqrt() * metric.size;
        let (extent, force) = (extent.max(least), force.max(least));
        let scale = objective.abs().max(1e-6 * dot(gradient, &self.path.x).abs()).max(least * metric.size);
        let errors = [missed / extent, scaled_size(&self.residual, metric) / force, gap / scale];
        if knob("TRACE", 0.0) > 0.0 {
            eprintln!(
                "ipm {} p {:.1e} d {:.1e} g {:.1e} obj {:.9e} caution {:.0e}",
                self.path.steps, errors[0], errors[1], errors[2], objective, self.path.caution
            );
        }
        if errors.iter().any(|error| error.is_nan()) { f64::INFINITY } else { errors.into_iter().fold(0.0, f64::max) }
    }

    /// The next point and its rows: a step that aims at zero products, and then one that corrects and centres it.
    fn advance(
        &mut self,
        (loss, gradient): (f64, &[f64]),
        is_first: bool,
    ) -> Result<Option<(Vec<f64>, Vec<Row>)>, Error> {
        let (rows, x, problem) = (&self.path.rows, &self.path.x, self.problem);
        let sides = rows.iter().flat_map(|row| row.z).filter(|z| *z > 0.0).count().max(1) as f64;
        let length = |changes: &[Row], share: f64| {
            share / rows.iter().zip(changes).fold(share, |most, (row, change)| most.max(row.closeness(change)))
        };
        let mean = |changes: &[Row], length: f64| {
            rows.iter().zip(changes).map(|(row, change)| row.moved(change, length).product()).sum::<f64>() / sides
        };
        let (affine_step, affine) = self.direction(|i| [0, 1].map(|side| -rows[i].s[side] * rows[i].z[side]))?;
        let (now, reach) = (mean(&affine, 0.0), length(&affine, 1.0));
        let (step, rows, mut length): (_, Vec<_>, _) = if is_first && knob("INIT", 1.0) > 0.0 {
            (affine_step, affine, 1.0)
        } else {
            let centre = now * (mean(&affine, reach) / now).powi(3).min(1.0);
            let (step, changes) = self.direction(|i| {
                [0, 1].map(|side| {
                    centre
                        - rows[i].s[side] * rows[i].z[side]
                        - reach.powf(knob("CORR", 0.0)) * affine[i].s[side] * affine[i].z[side]
                })
            })?;
            let length = length(&changes, BOUNDARY);
            (step, changes, length)
        };

        // A loss that is not quadratic must stay defined, and near its model: its slope may not rise too far.
        let (mut moved, mut slope) = (x.clone(), Vec::new());
        for halving in 0..=HALVINGS {
            update(&mut moved, [x, &step], |_, [x, d]| x + length * d);
            if self.system.is_quadratic() {
                break;
            }
            let value = problem.if_defined(x, || problem.value_and_gradient(&moved, sized(&mut slope, x.len())))?;
            add_scaled(&mut slope, -1.0, gradient);
            let mut image = vec![0.0; x.len()];
 self.system.loss_product(problem, x, &step, &mut image)?;
let bend = dot(&step, &image);
            let noise = f64::EPSILON.sqrt() * (loss.abs() + norm(gradient) * norm(&step));
            if value.is_some_and(f64::is_finite) && dot(&slope, &step) <= 2.0 * length * bend + noise {
                break;
            } else if halving == HALVINGS {
                return Ok(None);
            }
            length *= 0.5;
        }
        let mut rows: Vec<Row> =
            self.path.rows.iter().zip(&rows).map(|(row, change)| row.moved(change, length)).collect();
        if is_first && knob("INIT", 1.0) > 0.0 {
            // The first step only finds the sizes of the slacks and the multipliers, as in Mehrotra's start.
            apply_all(problem, &moved, &mut self.images)?;
            let sizes = |of: fn(&Row) -> [f64; 2], power: i32| {
                let scaled = rows.iter().zip(&self.path.rows).flat_map(|(new, old)| {
                    [0, 1].map(|side| {
                        if old.z[side] > 0.0 { (-of(new)[side] / of(old)[side]).max(0.0).powi(power) } else { 0.0 }
                    })
                });
                scaled.fold(0.0, f64::max)
            };
            let (slack, force) =
                (1.0 + knob("GROW", 1.5) * sizes(|row| row.s, 1), 1.0 + knob("GROW", 1.5) * sizes(|row| row.z, 1));
            for (((row, old), corner), t) in rows.iter_mut().zip(&self.path.rows).zip(self.corners).zip(&self.images) {
                let least = old.s[0].min(old.s[1]);
                let least = if old.z[0] == 0.0 {
                    old.s[1]
                } else if old.z[1] == 0.0 {
                    old.s[0]
                } else {
                    least
                };
                *row = Row { y: row.y, ..*row };
                let fresh = Row::new(*corner, *t, (slack * least, slack * force * now));
                *row = if matches!(corner, Corner::Point(_)) { *row } else { fresh };
            }
        }
        Ok(Some((moved, rows)))
    }
}
