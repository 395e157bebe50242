//! Coordinate descent on a dense quadratic, under intervals or kinks on its entries and on a few rows, as in the dual of a
//! kernel machine.
//!
//! The rows are smoothed, with multipliers that move after each sweep. Sweeps soon bring most entries to rest at a corner,
//! and then creep. So once few are left, the general method solves for those, with the others where they are.

use std::sync::Arc;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::parts::{Corners, Tilted};
use super::{Context, Progress, Refinement};
use crate::linalg::random::Random;
use crate::linalg::vector::{add_scaled, dot, sum, update};
use crate::loss::{Loss, Quadratic};
use crate::operator::Dense;
use crate::problem::{Blocks, Corner, Objective, Term};
use crate::{Memory, Shape};
use ndarray::Array2;

/// A smaller variable is factorised in no time. More rows than the second number hold the coordinates back.
const FEWEST_ENTRIES: usize = 600;
const MOST_ROWS: usize = 16;

/// It ends once no sweep could gain this share of the objective, with the rows this near to their proxes, beside their parts.
const GAIN: f64 = 1e-11;
const MISS: f64 = 1e-10;

/// Along a typical entry the rows together are this share as stiff as the loss. Stiffer ones make the multipliers swing.
const STIFFNESS: f64 = 0.25;

/// The sweeps in a step.
const SWEEPS: usize = 8;

/// The general method takes the moving entries once they are one in so many, and then costs as much as reading the second
/// multiple of their number's cube.
const FEW: usize = 3;
const SOLVE: f64 = 0.4;

/// It gives up after reading this share of the cube of the side, which takes about a third of an interior path's time.
const BUDGET: f64 = 0.15;

pub(crate) struct Coordinates;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Course {
    /// The multipliers of all rows, one term after another.
    y: Vec<f64>,
    read: f64,
    /// Until it has, the entries at rest say nothing of the answer.
    has_swept: bool,
    /// The entries of the last solve. They stay in the next, or sets would take turns at bounding the multipliers.
    solved: Vec<usize>,
    random: Random,
}

/// A row of a term, with its `λ` and its value at the point.
struct Row {
    entries: Vec<f64>,
    corner: Corner,
    level: f64,
    value: f64,
}

impl Row {
    /// The slope of its envelope under this multiplier.
    fn pull(&self, y: f64) -> f64 {
        let shifted = self.value + self.level * y;
        (shifted - self.corner.nearest(shifted, self.level)) / self.level
    }
}

impl Coordinates {
    /// Whether it suits a problem of corners whose loss has a constant, dense Hessian of so many entries.
    pub(crate) fn applies(problem: &Objective<'_>, hessian: usize) -> bool {
        let (len, rows) = (problem.shape.size(), problem.terms().iter().map(|term| term.len).sum::<usize>());
        let is_whole = !problem.blocks.is_restricted && problem.kept().is_some();
        is_whole && len >= FEWEST_ENTRIES && hessian == len * len && rows <= MOST_ROWS
    }
}

/// The rows of all terms, if they are corners.
fn rows(context: &Context<'_>, x: &[f64], diagonal: &[f64]) -> Result<Option<Vec<Row>>, Error> {
    let (mut rows, count) = (Vec::new(), context.problem.terms().iter().map(|term| term.len).sum::<usize>());
    for (number, term) in context.problem.terms().iter().enumerate() {
        for (index, corner) in context.corners(number, x)?.into_iter().enumerate() {
            let (unit, mut entries) = (Vec::from_iter((0..term.len).map(|at| f64::from(at == index))), x.to_vec());
            term.map.adjoint_into(&unit, &mut entries)?;
            let used = sum([&entries], |[entry]| f64::from(entry != 0.0));
            let level =
                sum([&entries, diagonal], |[entry, bend]| entry * entry / bend) * count as f64 / (STIFFNESS * used);
            rows.push(Row { value: dot(&entries, x), entries, corner, level });
        }
    }
    Ok((rows.len() == count && rows.iter().all(|row| row.level.is_normal())).then_some(rows))
}

/// Solves for the chosen entries of `x`, where the loss has this gradient and size. Returns the rows' multipliers, if it did.
fn solve(
    context: &Context<'_>,
    (chosen, corners): (&[usize], &[Corner]),
    (rows, gradient, size): (&[Row], &[f64], f64),
    x: &mut [f64],
) -> Result<Option<Vec<f64>>, Error> {
    let (problem, len, side) = (context.problem, x.len(), chosen.len());
    let pick = |whole: &[f64]| chosen.iter().map(|j| whole[*j]).collect::<Vec<f64>>();
    let (start, own) = (pick(x), chosen.iter().map(|j| corners[*j]).collect());
    let prox = Corners { rows: own, is_set: problem.kept().is_some_and(|prox| prox.is_set()) };
    let mut blocks = Blocks { prox: Some(Arc::new(prox)), is_restricted: true, ..Blocks::default() };
    let mut rest = rows;
    for term in problem.terms() {
        let rows = rest.split_off(..term.len).unwrap_or_default();
        let map = Dense::new(Array2::from_shape_fn((term.len, side), |(i, j)| rows[i].entries[chosen[j]]))?;
        let rows = rows.iter().map(|row| row.corner.after(row.value - dot(&pick(&row.entries), &start))).collect();
        let prox = Arc::new(Corners { rows, is_set: term.prox.is_set() });
        blocks.terms.push(Term { prox, map: Arc::new(map), len: term.len, is_identity: false });
    }
    let matrix =
        Array2::from_shape_fn((side, side), |(i, j)| context.square[chosen[i.min(j)] * len + chosen[i.max(j)]]);
    let (curve, mut slope) = (Quadratic::new(matrix, vec![0.0; side])?, vec![0.0; side]);
    let value = curve.value_and_gradient(&start, &mut slope)?;
    update(&mut slope, [&pick(gradient)], |own, [whole]| whole - own);
    // Its accuracy is then a share of the whole problem's size.
    let loss = Tilted { loss: &curve, height: size - value - dot(&slope, &start), slope };
    let solved = context.engine.solve(&problem.replaced(&loss, &blocks, Shape::Vector(side)), start)?;
    Ok(solved.and_then(|solved| {
        chosen.iter().zip(solved.x?.0).for_each(|(j, entry)| x[*j] = entry);
        Some(solved.multipliers[..problem.terms().len()].concat())
    }))
}

impl Refinement for Coordinates {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let (problem, course, len) = (context.problem, memory.get::<Course>()?, x.len());
        let (square, corners) = (context.square, context.corners(problem.terms().len(), x)?);
        let diagonal: Vec<f64> = square.iter().step_by(len + 1).copied().collect();
        // A state may be continued on a problem that has lost the structure.
        if !Self::applies(problem, square.len()) || corners.is_empty() || diagonal.iter().any(|bend| *bend <= 0.0) {
            return Ok(Progress::Stopped);
        }
        let Some(mut rows) = rows(context, x, &diagonal)? else { return Ok(Progress::Stopped) };
        if course.y.len() != rows.len() {
            course.y = context.multipliers.concat();
            course.y.resize(rows.len(), 0.0);
        }
        let stiffness = |j: usize| rows.iter().map(|row| row.entries[j].powi(2) / row.level).sum::<f64>();
        let (bends, mut gradient): (Vec<f64>, _) = ((0..len).map(|j| diagonal[j] + stiffness(j)).collect(), x.to_vec());
        let size = problem.value_and_gradient(x, &mut gradient)?.abs() + sum([&gradient, x], |[g, x]| (g * x).abs());
        let target = |j: usize, (x, slope): (f64, f64), rows: &[Row], y: &[f64]| {
            let slope = slope + rows.iter().zip(y).map(|(row, y)| row.entries[j] * row.pull(*y)).sum::<f64>();
            corners[j].nearest(x - slope / bends[j], 1.0 / bends[j])
        };

        let moves: Vec<f64> = (0..len).map(|j| target(j, (x[j], gradient[j]), &rows, &course.y) - x[j]).collect();
        let is_met = |(row, y): (&Row, &f64)| {
            (row.level * (row.pull(*y) - y)).abs()
                <= MISS * sum([&row.entries, x], |[entry, x]| (entry * x).powi(2)).sqrt()
        };
        let solved = &course.solved;
        let is_chosen =
            |j: &usize| moves[*j] != 0.0 || corners[*j].room(x[*j]) > 0.0 || solved.binary_search(j).is_ok();
        let chosen: Vec<usize> = (0..len).filter(is_chosen).collect();
        let is_solved = chosen == *solved || sum([&moves, &bends], |[by, bend]| bend * by * by) <= GAIN * size;
        if is_solved && rows.iter().zip(&course.y).all(is_met) {
            return Ok(Progress::Converged);
        } else if course.read > BUDGET * (len as f64).powi(3) || !size.is_finite() {
            return Ok(Progress::Stopped);
        }
        course.read += (len * len) as f64;
        if course.has_swept && !is_solved && FEW * chosen.len() <= len {
            course.read += SOLVE * (chosen.len() as f64).powi(3);
            if let Some(y) = solve(context, (&chosen, &corners), (&rows, &gradient, size), x)? {
                (course.y, course.solved) = (y, chosen);
                return Ok(Progress::Proposed);
            }
        }
        if !is_solved {
            course.solved.clear();
        }
        let mut order = Vec::from_iter(0..len);
        for _ in 0..SWEEPS {
            context.check_limits()?;
            course.random.shuffle(&mut order);
            for &j in &order {
                let to = target(j, (x[j], gradient[j]), &rows, &course.y);
                let by = to - std::mem::replace(&mut x[j], to);
                if by != 0.0 {
                    add_scaled(&mut gradient, by, &square[j * len..][..len]);
                    rows.iter_mut().for_each(|row| row.value += by * row.entries[j]);
                    course.read += len as f64;
                }
            }
            course.y.iter_mut().zip(&rows).for_each(|(y, row)| *y = row.pull(*y));
        }
        course.has_swept = true;
        Ok(Progress::Proposed)
    }

    fn multipliers(
        &self,
        _: &Context<'_>,
        _: &[f64],
        memory: &mut Memory,
        out: &mut [Vec<f64>],
    ) -> Result<bool, Error> {
        out.iter_mut().flatten().zip(&memory.get::<Course>()?.y).for_each(|(out, y)| *out = *y);
        Ok(true)
    }
}
