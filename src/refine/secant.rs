//! Proximal quasi-Newton steps, for a loss whose Hessian is known only by products, beside `P0` alone.
//!
//! Each product of a Newton step would cost a gradient. Here one gradient makes a whole step: the last few give a BFGS
//! model of the loss, and proximal gradient steps minimise that with `P0` (Schmidt, van den Berg, Friedlander and Murphy).

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::lbfgs::Lbfgs;
use super::{Context, Progress, Refinement};
use crate::linalg::vector::{add_scaled, dot, scale, sized, sum, update};
use crate::loss::Loss;
use crate::problem::Smoothing;
use crate::{Memory, Shape};

/// The gradients from one proposal to the next.
const BATCH: usize = 12;

/// The fewest and the most steps that make the model, and between them the entries that they have in all. Twice as many
/// save a tenth of the gradients, and double the model's cost.
const REMEMBERED: (usize, usize, usize) = (4, 8, 2_000_000);

/// It ends after so many steps in a row that promise less than this share of the objective. A step gains some hundredths
/// of what is left, which is then well within what the verification asks.
const CALM: (usize, f64) = (3, 3e-11);

/// The roundings of the objective's parts within which a promise is none.
const ROUNDINGS: f64 = 8.0;

/// It leaves the rest to Newton steps after so many batches in a row that gain more than this share of the least so far.
const IDLE: (usize, f64) = (10, 0.5);

/// The most proxes on one model, of entries and of a spectrum. They end sooner once the slope has fallen to this share.
const PROXES: [usize; 2] = [40, 4];
const FORCING: f64 = 0.3;

/// After a step that fails, the model's curvature along it rises by a factor in this range. A success eases that by the last.
const STIFFENING: (f64, f64) = (2.0, 10.0);
const EASING: f64 = 0.1;

pub(super) struct Secant;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Course {
    steps: Lbfgs,
    /// The multiple of the metric that is added to the model.
    damping: f64,
    /// The last steps in a row that promised little, the least gain of a batch, and the batches since.
    calm: usize,
    least: Option<f64>,
    idle: usize,
    smoothing: Smoothing,
}

/// A multiple of the metric, plus and minus an outer product for each remembered step.
#[derive(Default)]
struct Model {
    multiple: f64,
    /// The entries that those steps moved. The outer products are kept on them alone, which few others join.
    moved: Vec<usize>,
    outers: Vec<f64>,
    spare: [Vec<f64>; 2],
}

/// Adds the product of `v` with the outer products, whose signs alternate.
fn add_outers(outers: &[f64], v: &[f64], out: &mut [f64]) {
    for (outer, sign) in outers.chunks_exact(v.len().max(1)).zip([1.0, -1.0].into_iter().cycle()) {
        add_scaled(out, sign * dot(outer, v), outer);
    }
}

fn gather<'a>(whole: &[f64], among: &[usize], part: &'a mut Vec<f64>) -> &'a mut [f64] {
    part.clear();
    part.extend(among.iter().map(|index| whole[*index]));
    part
}

impl Model {
    fn build(&mut self, steps: &Lbfgs, columns: &[f64]) {
        // Held entries feel the change of the gradient too, but they say nothing of the curvature among the free ones.
        let last = steps.pairs().next_back().map(|(step, change, product)| {
            sum([step, change, columns], |[s, y, column]| if s == 0.0 { 0.0 } else { y * y / column }) / product
        });
        self.multiple = last.filter(|multiple| multiple.is_normal()).unwrap_or(1.0);
        let [part, image] = &mut self.spare;
        sized(part, columns.len()).fill(0.0);
        steps.pairs().for_each(|(step, ..)| update(part, [step], |size, [s]| size + s.abs()));
        self.moved.clear();
        self.moved.extend((0..columns.len()).filter(|index| part[*index] > 0.0));
        self.outers.clear();
        for (step, change, product) in steps.pairs() {
            let (step, image) = (gather(step, &self.moved, part), gather(columns, &self.moved, image));
            update(image, [step], |column, [s]| self.multiple * column * s);
            add_outers(&self.outers, step, image);
            let roots = [product.sqrt().recip(), dot(step, image).sqrt().recip()];
            if roots.iter().all(|root| root.is_normal()) {
                self.outers.extend(self.moved.iter().map(|index| roots[0] * change[*index]));
                self.outers.extend(image.iter().map(|entry| roots[1] * entry));
            }
        }
    }

    fn product(&mut self, (columns, damping): (&[f64], f64), v: &[f64], out: &mut [f64]) {
        let ([part, image], multiple) = (&mut self.spare, self.multiple + damping);
        update(out, [columns, v], |_, [column, v]| multiple * column * v);
        add_outers(&self.outers, gather(v, &self.moved, part), gather(out, &self.moved, image));
        self.moved.iter().zip(&*image).for_each(|(index, entry)| out[*index] = *entry);
    }
}

/// A point with the loss's gradient or its model's, and with the values of that and of `P0`.
#[derive(Clone)]
struct Point {
    x: Vec<f64>,
    slope: Vec<f64>,
    loss: f64,
    kept: f64,
}

impl Point {
    fn cost(&self) -> f64 {
        self.loss + self.kept
    }
}

/// Writes the least point that it finds of the model at `from`, whose loss there counts as zero.
fn minimise(
    context: &Context<'_>,
    (model, course): (&mut Model, &mut Course),
    from: &Point,
    best: &mut Point,
    ([last, next], spare): (&mut [Point; 2], &mut [f64]),
) -> Result<(), Error> {
    let (problem, columns) = (context.problem, context.columns);
    let units = context.units.0.first().map_or(&[][..], Vec::as_slice);
    let is_uniform = units.windows(2).all(|pair| pair[0] == pair[1]) && !units.is_empty();
    let is_spectral = problem.kept().is_some_and(|prox| matches!(prox.shape(), Some(Shape::Matrix(..))));
    for point in [&mut *best, &mut *last] {
        point.x.copy_from_slice(&from.x);
        point.slope.copy_from_slice(&from.slope);
        (point.loss, point.kept) = (0.0, from.kept);
    }
    let (mut curvature, mut first, smoothing) = (model.multiple + course.damping, None, &mut course.smoothing);
    smoothing.by_row.clear();
    smoothing.by_row.extend(columns.iter().filter(|_| !is_uniform).map(|column| 1.0 / (curvature * column)));
    smoothing.level = units.first().map_or(1.0, |unit| unit / curvature);
    for tried in 0..PROXES[0] {
        smoothing.displace(spare, &last.x, (-1.0, &last.slope));
        next.kept = match problem.kept() {
            Some(prox) => problem.count_prox().and_then(|()| smoothing.prox(prox, spare, &mut next.x))?,
            None => {
                next.x.copy_from_slice(spare);
                0.0
            }
        };
        update(spare, [&next.x, &from.x], |_, [to, from]| to - from);
        model.product((columns, course.damping), spare, &mut next.slope);
        next.loss = sum([spare, &from.slope, &next.slope], |[d, g, image]| d * (g + 0.5 * image));
        add_scaled(&mut next.slope, 1.0, &from.slope);

        // Barzilai and Borwein's length, or a shorter one after a step that ended above the start.
        update(spare, [&next.x, &last.x], |_, [to, from]| to - from);
        let (pull, descends) = (smoothing.energy(spare), next.cost() <= from.kept);
        let ratio = sum([spare, &next.slope, &last.slope], |[d, to, from]| d * (to - from)) / pull;
        if next.cost() < best.cost() {
            best.x.copy_from_slice(&next.x);
            (best.loss, best.kept) = (next.loss, next.kept);
        }
        if descends {
            std::mem::swap(last, next);
            let is_level = pull * curvature <= FORCING * FORCING * *first.get_or_insert(pull * curvature);
            if is_level || !(ratio > 0.0 && ratio.is_finite()) || (is_spectral && tried + 1 >= PROXES[1]) {
                break;
            }
        }
        let factor = if descends { ratio } else { ratio.max(STIFFENING.0).min(f64::EPSILON.recip()) };
        curvature *= factor;
        smoothing.level /= factor;
        scale(&mut smoothing.by_row, 1.0 / factor);
    }
    Ok(())
}

impl Refinement for Secant {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let (problem, course, mut slope) = (context.problem, memory.get::<Course>()?, vec![0.0; x.len()]);
        // A state may be continued on a problem that has lost the structure.
        if !problem.terms().is_empty() || context.columns.len() != x.len() {
            return Ok(Progress::Stopped);
        }
        let kept = problem.kept().filter(|prox| !prox.is_set()).map_or(Ok(0.0), |prox| prox.value(x))?;
        let mut point = Point { x: x.to_vec(), loss: problem.value_and_gradient(x, &mut slope)?, slope, kept };
        let (mut trial, mut points, mut spare) = (point.clone(), [point.clone(), point.clone()], x.to_vec());
        let (first, mut model) = (point.cost(), Model::default());
        for _ in 0..BATCH {
            model.build(&course.steps, context.columns);
            minimise(context, (&mut model, course), &point, &mut trial, (&mut points, &mut spare))?;
            update(&mut spare, [&trial.x, &point.x], |_, [to, from]| to - from);
            let (promised, linear) = (point.kept - trial.cost(), dot(&spare, &point.slope));
            let parts = point.loss.abs() + point.kept.abs() + sum([&point.slope, &point.x], |[g, x]| (g * x).abs());
            let is_calm = promised <= CALM.1 * point.cost().abs() + ROUNDINGS * problem.precision * parts;
            course.calm = if is_calm { course.calm + 1 } else { 0 };
            if course.calm > CALM.0 || promised == 0.0 {
                x.copy_from_slice(&point.x);
                return Ok(Progress::Converged);
            }

            let modelled = trial.loss - linear;
            let loss = problem.if_defined(&point.x, || problem.value_and_gradient(&trial.x, &mut trial.slope))?;
            trial.loss = loss.filter(|loss| loss.is_finite()).unwrap_or(f64::INFINITY);
            if trial.cost() < point.cost() {
                course.steps.remember(
                    [&trial.x, &point.x],
                    [&trial.slope, &point.slope],
                    (REMEMBERED.2 / x.len()).clamp(REMEMBERED.0, REMEMBERED.1),
                );
                course.damping *= EASING;
                std::mem::swap(&mut point, &mut trial);
            } else {
                let factor = ((trial.loss - point.loss - linear) / modelled).max(STIFFENING.0).min(STIFFENING.1);
                let curvature = 2.0 * modelled / sum([&spare, context.columns], |[d, column]| d * d * column);
                course.damping += (factor - 1.0) * curvature.max(course.damping);
            }
        }
        x.copy_from_slice(&point.x);
        let gain = first - point.cost();
        let has_fallen = gain > 0.0 && course.least.is_none_or(|least| gain <= IDLE.1 * least);
        (course.least, course.idle) = if has_fallen { (Some(gain), 0) } else { (course.least, course.idle + 1) };
        Ok(if course.idle < IDLE.0 { Progress::Proposed } else { Progress::Stopped })
    }
}
