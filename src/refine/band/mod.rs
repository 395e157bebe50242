//! Working sets on the rows of a tall term that is made of intervals and kinks, such as a hinge or a quantile loss.
//!
//! Near a rough solution only a band of rows is close to a corner. The others lie on a linear piece, and add a constant to
//! the gradient (Portnoy and Koenker). That lies below the term, so if none of them changes sides, the solution on the band
//! is the solution.

use std::sync::Arc;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::parts::{Corners, Tilted};
use super::{Context, Progress, Refinement};
use crate::Memory;
use crate::linalg::vector::dot;
use crate::operator::Stored;
use crate::problem::{Blocks, Corner, Objective, Term};

/// A tall term has so many rows for each unknown, and so many in all. With fewer, the interior path is as quick.
const TALL: (usize, usize) = (40, 20_000);

/// The first band has so many rows for each unknown, and one in so many of all. It doubles up to one in the last number.
const FIRST: (usize, usize) = (6, 32);
const WIDEST: usize = 3;

pub(super) struct Band;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Course {
    /// How many of the nearest rows the band takes, and the others that have changed sides.
    width: usize,
    crossed: Vec<usize>,
    multipliers: Vec<Vec<f64>>,
}

/// The tallest term, if it is tall, with its matrix.
fn tallest<'a>(problem: &Objective<'a>) -> Option<(usize, Stored<'a>)> {
    let (number, term) = problem.terms().iter().enumerate().max_by_key(|(_, term)| term.len)?;
    let len = problem.shape.size();
    let stored = term.map.stored().filter(|stored| stored.squares().len() == len)?;
    (term.len >= TALL.0.saturating_mul(len).max(TALL.1)).then_some((number, stored))
}

impl Band {
    pub(super) fn applies(problem: &Objective<'_>) -> bool {
        tallest(problem).is_some()
    }
}

/// `x` stays the rough solution until the last step.
impl Refinement for Band {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let (problem, course) = (context.problem, memory.get::<Course>()?);
        let Some((number, stored)) = tallest(problem) else { return Ok(Progress::Stopped) };
        let (Some(block), (all_units, size)) = (problem.smoothable().nth(number), context.units) else {
            return Ok(Progress::Stopped);
        };
        let (units, mut image) = (&all_units[number], vec![0.0; block.len]);
        block.apply(x, &mut image)?;
        let Some(corners) = Corner::of(problem, block, &image, (units, size))? else { return Ok(Progress::Stopped) };
        course.width = course.width.max(FIRST.0 * x.len()).max(block.len / FIRST.1);
        if WIDEST * (course.width + course.crossed.len()) > block.len {
            return Ok(Progress::Stopped);
        }

        // A row that is at a corner or outside its domain has no linear piece, so it is in the band whatever its width.
        let slopes: Vec<Option<f64>> = corners.iter().zip(&image).map(|(corner, t)| corner.slope(*t)).collect();
        let room = |row: usize| corners[row].room(image[row]) / units[row].sqrt();
        let mut order: Vec<(f64, usize)> = (0..block.len).map(|row| (room(row), row)).collect();
        order.select_nth_unstable_by(course.width, |a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let mut is_chosen: Vec<bool> = slopes.iter().map(Option::is_none).collect();
        let nearest = order[..course.width].iter().map(|(_, row)| row);
        nearest.chain(&course.crossed).for_each(|row| is_chosen[*row] = true);
        let (chosen, others): (Vec<usize>, Vec<usize>) = (0..block.len).partition(|row| is_chosen[*row]);
        if WIDEST * chosen.len() > block.len {
            return Ok(Progress::Stopped);
        }

        let (mut y, mut slope) = (vec![0.0; block.len], vec![0.0; x.len()]);
        others.iter().for_each(|row| y[*row] = slopes[*row].unwrap_or(0.0));
        block.add_adjoint(&mut slope, 1.0, &y, &mut Vec::new())?;
        let height = others.iter().map(|row| corners[*row].value(image[*row])).sum::<f64>() - dot(&slope, x);
        let loss = Tilted { loss: problem.bare_loss(), slope, height };
        let prox = Corners { rows: chosen.iter().map(|row| corners[*row]).collect(), is_set: block.prox.is_set() };
        let mut blocks = Blocks { prox: problem.blocks.prox.clone(), is_restricted: true, ..Blocks::default() };
        blocks.terms = problem.terms().to_vec();
        blocks.terms[number] =
            Term { prox: Arc::new(prox), map: stored.rows(&chosen)?, len: chosen.len(), is_identity: false };
        let solved = context.engine.solve(&problem.replaced(&loss, &blocks, problem.shape), x.to_vec())?;

        let Some(((found, _), mut multipliers)) = solved.and_then(|solved| Some((solved.x?, solved.multipliers)))
        else {
            return Ok(Progress::Stopped);
        };
        block.apply(&found, &mut image)?;
        let crossed = Vec::from_iter(others.into_iter().filter(|row| corners[*row].slope(image[*row]) != slopes[*row]));
        if crossed.len() > course.width {
            // So narrow a band has led far off.
            course.width *= 2;
        } else if !crossed.is_empty() {
            course.crossed.extend(crossed);
            course.width += course.width / 2;
        } else {
            chosen.iter().zip(&multipliers[number]).for_each(|(row, own)| y[*row] = *own);
            multipliers[number] = y;
            course.multipliers = multipliers;
            x.copy_from_slice(&found);
            return Ok(Progress::Converged);
        }
        Ok(Progress::Working)
    }

    fn multipliers(
        &self,
        _: &Context<'_>,
        _: &[f64],
        memory: &mut Memory,
        out: &mut [Vec<f64>],
    ) -> Result<bool, Error> {
        let known = &memory.get::<Course>()?.multipliers;
        out.iter_mut().zip(known).for_each(|(out, y)| out.clone_from(y));
        Ok(!known.is_empty())
    }
}
