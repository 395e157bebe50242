//! The search for the zeros of a matrix that is sparse and of low rank.
//!
//! Zeros come in two ways. Whole blocks vanish where the factors are sparse, and each line can have about as many more as
//! the rank by cancellation. So it fits the whole matrix, where sparse factors emerge if the data have them, and single
//! blocks with a few more cells than may be nonzero, which is all that data with no such structure allow.
//!
//! It is a search of its own because the solver's steps pay a decomposition each, and slow down as the zeros stiffen.

mod attempt;
mod block;

use std::borrow::Cow;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Factorisation, Factors, restarts};
use crate::Memory;
use crate::linalg::dense::{View, product_of};
use crate::linalg::orthogonal::orthonormal_columns;
use crate::linalg::random::Random;
use crate::linalg::vector::{add_scaled, largest_magnitude, squared_norm, sum};
use crate::loss::Loss;
use crate::problem::{Hessian, Objective};
use crate::prox::{Prox, Rank};
use crate::refine::{Context, Progress, Refinement, multipliers};
use attempt::{Attempt, Data, Outcome};
use block::Block;

/// The zeros of each block tried, as a share of its factors' degrees of freedom. The first is feasible at once, and the
/// last is the whole matrix.
const ZEROS: [f64; 4] = [0.0, 0.45, 0.9, f64::INFINITY];

/// A fit that holds this share of what the rank alone would capture leaves too little to search for.
const NEARLY_ALL: f64 = 0.999;

/// The sweeps in one iteration of the solver.
const BATCH: usize = 10;

/// A sweep's cost in multiplications: for each cell, and for each line and squared rank. Restarts here gain more than
/// elsewhere, so it counts a fifth of the true cost.
const CELL_COST: f64 = 10.0;
const LINE_COST: f64 = 5.0;

/// Fits the target of a distance. For another loss it fits a gradient step from where it begins, at the best of the rank alone.
pub(super) struct Zeros {
    pub(super) rank: usize,
    pub(super) cols: usize,
    pub(super) nonzeros: usize,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Course {
    /// For another loss, the point that it began at and the curvature there.
    origin: Option<(Factorisation, f64)>,
    whole: Option<Block>,
    under_way: Option<Attempt>,
    /// The attempts begun, the shapes of their blocks, and the work of those that have ended.
    begun: usize,
    shapes: Vec<(usize, usize)>,
    work: f64,
    /// The best fit, and the fall of its squared error from that of zero.
    best: Block,
    gain: f64,
    /// The multipliers of its zeros, unless they take the whole gradient.
    pulls: Vec<(usize, f64)>,
    generator: Random,
    /// The memory of the descent on the factors that ends the search, and the loss at its last proposal.
    polish: Option<(Memory, f64)>,
}

/// A target, and its weights if it has any.
type Weighted<'a> = (Cow<'a, [f64]>, Option<&'a [f64]>);

/// Whether the loss is a distance that the sweeps can take as it is.
pub(super) fn is_plain(problem: &Objective<'_>) -> bool {
    problem.as_distance().is_some_and(|(_, weights)| weights.is_none_or(|all| largest_magnitude(all) <= 1.0))
}

impl Zeros {
    fn data<'a>(&self, context: &'a Context<'_>, x: &[f64], course: &mut Course) -> Result<Weighted<'a>, Error> {
        if let Some((target, weights)) = context.loss().as_distance().filter(|_| is_plain(context.problem)) {
            return Ok((target.into(), weights));
        }
        let measure = || -> Result<_, Error> {
            let curvature = Hessian::default().largest(context.problem, x)?.unwrap_or(1.0);
            Ok((Factorisation::nearest(x, self.cols, self.rank, false)?, curvature))
        };
        let origin = course.origin.take().map_or_else(measure, Ok)?;
        let mut target = vec![0.0; x.len()];
        let (origin, curvature) = course.origin.insert(origin);
        let mut gradient = target.clone();
        origin.expand(self.cols, &mut target);
        context.loss().gradient_into(&target, &mut gradient)?;
        add_scaled(&mut target, -1.0 / *curvature, &gradient);
        Ok((target.into(), None))
    }

    /// The descent on the factors that ends the search. Sweeps on stiff zeros stall short of a minimum, and it goes on with
    /// the zeros of `x` held. Under another loss it may move them.
    fn factors(&self, problem: &Objective<'_>, x: &[f64]) -> Result<Factors, Error> {
        let factors = Factors::new(self.rank).with_columns(self.cols);
        let zeros = x.iter().enumerate().filter(|entry| *entry.1 == 0.0).map(|entry| (entry.0, 0.0));
        if is_plain(problem) {
            factors.without_restarts().with_fixed(zeros.collect())
        } else {
            Ok(factors.with_nonzeros(self.nonzeros))
        }
    }

    /// The block of the next attempt, unless there is to be none.
    fn next_block(&self, data: Data<'_>, course: &mut Course) -> Result<Option<Block>, Error> {
        let Course { whole, begun, shapes, work, best, gain, generator, .. } = course;
        let (Data { target, cols, .. }, rows) = (data, data.target.len() / data.cols);
        let whole = match whole {
            Some(whole) => whole,
            none => {
                let rank = self.rank.min(rows).min(cols);
                none.insert(Block::new((target, cols), (generator.vector(cols * rank), rank), (rows, cols))?)
            }
        };
        // The zeros that stand for missing cells make what the rank captures no bound.
        if whole.rank == 0 || (data.weights.is_none() && *gain >= NEARLY_ALL * whole.captured()) {
            return Ok(None);
        }
        while let Some(share) = ZEROS.get(*begun) {
            let (height, width) = shapes.first().copied().unwrap_or_default();
            let freedom = whole.rank * (height + width).saturating_sub(whole.rank).max(1);
            let cells = self.nonzeros.saturating_add((share * freedom as f64) as usize);
            let block = if cells < target.len() { whole.within(target, cells, *begun > 0)? } else { whole.clone() };
            *begun += 1;
            if !shapes.contains(&block.dim()) {
                shapes.push(block.dim());
                return Ok(Some(block));
            }
        }
        *begun += 1;
        let restart = *begun - ZEROS.len();
        if self.nonzeros >= target.len() || best.rank == 0 {
            return Ok(None);
        } else if restart == 1 {
            // Zeros that were chosen before the last lines vanished are chosen again.
            return Ok(Some(best.clone()));
        } else if !restarts::are_affordable(restart, *work) {
            return Ok(None);
        }
        let mut left = vec![0.0; rows * best.rank];
        for (row, line) in best.lines[0].iter().zip(best.left.chunks_exact(best.rank)) {
            left[row * best.rank..][..best.rank].copy_from_slice(line);
        }
        restarts::disturb(&mut left, restart - 2, generator);
        let rank = orthonormal_columns(&mut left, best.rank);
        let right = product_of(View::new(target, cols).t(), View::new(&left, rank));
        Ok(Some(Block { lines: whole.lines.clone(), left, right, rank }))
    }
}

impl Refinement for Zeros {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let (course, cols) = (memory.get::<Course>()?, self.cols);
        if course.whole.is_none() {
            course.generator = Random::new(context.seed());
        }
        if let Some((memory, loss)) = &mut course.polish {
            let progress = self.factors(context.problem, x)?.step(context, x, memory)?;
            if progress != Progress::Working {
                *loss = context.loss().value(x)?;
            }
            return Ok(if progress == Progress::Exhausted { Progress::Stopped } else { progress });
        }
        let (target, weights) = self.data(context, x, course)?;
        let data = Data { target: &target, weights, cols, nonzeros: self.nonzeros };
        let mut attempt = match course.under_way.take() {
            Some(attempt) => attempt,
            None => match self.next_block(data, course)? {
                Some(block) => Attempt::new(block),
                None if !course.pulls.is_empty() || course.origin.is_some() => {
                    course.polish = Some((Memory::default(), f64::INFINITY));
                    return Ok(Progress::Working);
                }
                None => {
                    if course.gain == 0.0 {
                        x.fill(0.0);
                    }
                    return Ok(Progress::Converged);
                }
            },
        };

        let (height, width) = attempt.block.dim();
        let outcome = if height * width <= self.nonzeros && weights.is_none() && attempt.sweeps == 0 {
            let block: Vec<f64> = attempt.block.cells(cols).map(|at| target[at]).collect();
            let mut fit = vec![0.0; block.len()];
            Rank::new(self.rank, (height, width)).prox(&block, 1.0, &mut fit)?;
            attempt.gain = squared_norm(&fit);
            Outcome::Met(fit)
        } else {
            let energy = weights.map_or_else(|| squared_norm(&target), |all| sum([&target, all], |[b, w]| w * b * b));
            let (before, rank) = (attempt.sweeps, attempt.block.rank as f64);
            let outcome = attempt.advance(data, energy, BATCH)?;
            let sweep = CELL_COST * (height * width) as f64 + LINE_COST * (height + width) as f64 * rank * rank;
            course.work += sweep * (attempt.sweeps - before) as f64;
            outcome
        };
        match outcome {
            Outcome::Working => course.under_way = Some(attempt),
            Outcome::Met(fit) if attempt.gain > course.gain => {
                (course.gain, course.pulls) = (attempt.gain, attempt.multipliers(cols));
                x.fill(0.0);
                attempt.block.cells(cols).zip(fit).for_each(|(at, value)| x[at] = value);
                course.best = attempt.block;
                return Ok(Progress::Proposed);
            }
            _ => {}
        }
        Ok(Progress::Working)
    }

    fn multipliers(
        &self,
        context: &Context<'_>,
        x: &[f64],
        memory: &mut Memory,
        out: &mut [Vec<f64>],
    ) -> Result<bool, Error> {
        let Course { pulls, polish, .. } = memory.get::<Course>()?;
        let loss = context.loss().value(x)?;
        if let Some((memory, _)) = polish.as_mut().filter(|polish| polish.1 == loss) {
            return self.factors(context.problem, x)?.multipliers(context, x, memory, out);
        }
        multipliers::of_matrix(context.problem, x, out, |gradient, out| {
            multipliers::of_zeros(x, gradient, out);
            pulls.iter().for_each(|&(index, pull)| out[index] = pull);
        })
    }

    /// The first block is feasible at once, and better than zero.
    fn finish_early(&self, context: &Context<'_>, x: &mut [f64], _: &Memory) -> Result<bool, Error> {
        let has_only_zero = context.best.is_none_or(|best| largest_magnitude(best) == 0.0);
        Ok(has_only_zero && self.step(context, x, &mut Memory::default())? == Progress::Proposed)
    }
}
