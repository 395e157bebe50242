//! The course of the refinement on factors: descents, multiplier updates, a last push onto the held entries, restarts.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::Entries;
use super::held::Held;
use super::lbfgs::{Landscape, Lbfgs};
use super::surface::{Buffers, Layout, Surface};
use crate::linalg::dense::{View, product_of, symmetrise, transposed};
use crate::linalg::partial::Subspace;
use crate::linalg::random::Random;
use crate::linalg::vector::{norm, scale, sized, update};
use crate::loss::Loss;
use crate::problem::Hessian;
use crate::prox::{Cardinality, Prox};
use crate::refine::{Context, Progress};

/// A descent ends when steps gain less than this fraction of the value.
const TOLERANCE: f64 = 1e-10;

/// The most steps in one iteration of the solver, in one descent between multiplier updates, and from one start.
const BATCH: usize = 40;
const ROUND_STEPS: usize = 400;
const MOST_STEPS: usize = 20_000;

/// The relative violation from which the held entries are pursued alone, and the most multiplier updates before that.
const CLOSE: f64 = 1e-8;
const ROUNDS: usize = 40;

/// Restarts go on while all the work stays under this many multiplications, about a twentieth of a second's worth.
const RESTART_BUDGET: f64 = 3e8;
const RESTARTS: usize = 12;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Search {
    attempt: Attempt,
    /// The held entries, with their multipliers at zero.
    held: Held,
    /// The rows of the factors that stay zero, because their whole row or column of the matrix does.
    frozen: Vec<bool>,
    curvature: f64,
    random: Random,
    /// The best attempt that ended on the held entries: its loss, its factors, and whether it converged.
    best: Option<(f64, Vec<f64>, bool)>,
    restarts: usize,
    steps: usize,
    #[serde(skip)]
    buffers: Buffers,
}

/// The descent from one start.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Attempt {
    #[serde(with = "crate::floats")]
    z: Vec<f64>,
    lbfgs: Lbfgs,
    value: Option<f64>,
    steps: usize,
    round_steps: usize,
    rounds: usize,
    /// The relative violation after the last round.
    violation: f64,
    /// Whether only the held entries count now, and if so whether the descent before that had converged.
    restoring: Option<bool>,
    /// The step count at which the next proposal is due.
    due: usize,
}

impl Search {
    pub(super) fn new(context: &Context<'_>, layout: Layout, entries: &Entries, x: &[f64]) -> Result<Self, Error> {
        let mut search = Self { random: Random::new(context.seed()), ..Self::default() };
        search.curvature = Hessian::default().largest(context.problem, x)?.unwrap_or(1.0);
        let (indices, values) = match entries {
            Entries::Fixed(entries) => entries.iter().copied().unzip(),
            Entries::Nonzeros(count) => (search.zeros(layout, *count, x)?, Vec::new()),
        };
        search.held = Held::new(indices, values, 10.0 * search.curvature);
        search.attempt = Attempt { z: search.factorise(layout, x)?, due: 4 * BATCH, ..Attempt::default() };
        Ok(search)
    }

    /// Freezes the rows and columns that hold none of the `count` largest entries, and lists the other zeros.
    fn zeros(&mut self, Layout { rows, cols, .. }: Layout, count: usize, x: &[f64]) -> Result<Vec<usize>, Error> {
        let kept = sized(&mut self.buffers.x, x.len());
        Cardinality::new(count).prox(x, 1.0, kept)?;
        let (mut used, mut frozen) = (vec![0.0; cols], Vec::with_capacity(rows + cols));
        for row in kept.chunks_exact(cols) {
            frozen.push(crate::linalg::vector::largest_magnitude(row) == 0.0);
            update(&mut used, [row], |used, [entry]| used + entry.abs());
        }
        frozen.extend(used.iter().map(|used| *used == 0.0));
        let live = (0..rows)
            .filter(|i| !frozen[*i])
            .flat_map(|i| (0..cols).filter(|j| !frozen[rows + j]).map(move |j| i * cols + j));
        let zeros = live.filter(|index| kept[*index] == 0.0).collect();
        self.frozen = frozen;
        Ok(zeros)
    }

    /// Balanced factors of the nearest matrix of the rank. Zero is a saddle point, so columns and rows of a correlation
    /// that would be zero are small and random instead.
    fn factorise(&mut self, layout: Layout, x: &[f64]) -> Result<Vec<f64>, Error> {
        let Layout { cols, rank, correlation, .. } = layout;
        let mut spectrum = if correlation {
            let symmetric = sized(&mut self.buffers.x, x.len());
            symmetric.copy_from_slice(x);
            symmetrise(symmetric, cols);
            Subspace::default().eigen(symmetric, cols, rank, 0.0)?
        } else {
            Subspace::default().singular(x, cols, rank, 0.0)?
        };
        let largest = spectrum.values.first().copied().unwrap_or(0.0);
        let live = spectrum.values.iter().take_while(|value| **value > 1e-12 * largest).count();
        let small = if correlation { 1e-2 / (rank as f64).sqrt() } else { 1e-4 * (largest / cols as f64).sqrt() };
        spectrum.vectors.truncate(live * cols);
        let mut left = spectrum.vectors.clone();
        for ((right, left), value) in
            spectrum.vectors.chunks_exact_mut(cols).zip(left.chunks_exact_mut(cols)).zip(&spectrum.values)
        {
            scale(right, value.sqrt());
            scale(left, 1.0 / value.sqrt());
        }
        left.resize(rank * cols, 0.0);
        spectrum.vectors.extend(self.random.vector((rank - live) * cols).iter().map(|entry| small * entry));
        let mut z = if correlation { Vec::new() } else { product_of(View::new(x, cols), View::new(&left, cols).t()) };
        z.extend(transposed(&spectrum.vectors, cols));
        for (index, row) in z.chunks_exact_mut(rank).enumerate() {
            if self.frozen.get(index) == Some(&true) && !correlation {
                row.fill(0.0);
            } else if correlation && norm(row) < 1e-6 {
                row.fill_with(|| self.random.signed());
            }
        }
        layout.retract(&mut z);
        Ok(z)
    }

    /// Writes the matrix of the present factors.
    pub(super) fn write(&self, layout: Layout, x: &mut [f64]) {
        layout.expand(&self.attempt.z, x);
        if layout.correlation {
            symmetrise(x, layout.cols);
            x.iter_mut().for_each(|entry| *entry = entry.clamp(-1.0, 1.0));
        }
        // A larger change to a correlation would leave it indefinite.
        if !layout.correlation || self.held.violation(x) <= 1e-14 * layout.cols as f64 {
            self.held.impose(x);
        }
        if layout.correlation {
            x.iter_mut().step_by(layout.cols + 1).for_each(|entry| *entry = 1.0);
        }
    }

    pub(super) fn step(&mut self, context: &Context<'_>, layout: Layout, x: &mut [f64]) -> Result<Progress, Error> {
        let Self { attempt, held, frozen, buffers, .. } = self;
        if let Some(distance) = context.loss().as_distance().filter(|_| layout.correlation && layout.rank == 1) {
            super::signs::flip(&mut attempt.z, distance, held);
        }
        let loss = attempt.restoring.is_none().then_some(context.loss());
        let mut surface = Surface::new(layout, loss, self.curvature, held, frozen, buffers);
        let value = match attempt.value {
            Some(value) => value,
            None => surface.evaluate(&mut attempt.z.clone(), &mut vec![0.0; attempt.z.len()])?,
        };
        if !value.is_finite() {
            return Err(Error::msg(format!("the loss or its gradient is {value} on the factors")));
        }
        surface.prepare(&attempt.z, value)?;
        // Early rounds need not be exact, and the preconditioner is refitted soon while the factors still move far.
        let tolerance = match attempt.restoring {
            Some(_) => 1e-3,
            None if held.is_empty() => TOLERANCE,
            None => TOLERANCE * 10f64.powi(4 - attempt.rounds.min(8) as i32).max(1e-3),
        };
        let batch =
            attempt.lbfgs.descend(&mut surface, &mut attempt.z, (attempt.steps + BATCH / 4).min(BATCH), tolerance)?;
        attempt.value = Some(batch.value);
        attempt.steps += batch.steps;
        attempt.round_steps += batch.steps;
        self.steps += batch.steps;

        let spent = attempt.steps >= MOST_STEPS;
        if held.is_empty() && !batch.converged && !spent {
            if attempt.steps < attempt.due || self.best.is_some() {
                return Ok(Progress::Working);
            }
            // A proposal costs as much as many steps, so they come at growing intervals.
            attempt.due = 3 * attempt.steps;
            self.write(layout, x);
            return Ok(Progress::Proposed);
        } else if held.is_empty() {
            return self.end_attempt(context, layout, x, batch.converged);
        } else if !batch.converged && attempt.round_steps < ROUND_STEPS {
            return Ok(Progress::Working);
        }
        match attempt.restoring {
            Some(converged) => self.end_attempt(context, layout, x, converged),
            None => {
                self.end_round(layout, spent);
                Ok(Progress::Working)
            }
        }
    }

    /// The distance of the present factors from the held entries, as a fraction of the matrix's norm.
    fn violation(&mut self, layout: Layout) -> f64 {
        let x = sized(&mut self.buffers.x, layout.rows * layout.cols);
        layout.expand(&self.attempt.z, x);
        self.held.violation(x) / norm(x).max(f64::MIN_POSITIVE)
    }

    fn end_round(&mut self, layout: Layout, spent: bool) {
        let violation = self.violation(layout);
        let Self { attempt, held, .. } = self;
        let slow = attempt.rounds > 0 && violation > 0.25 * attempt.violation;
        let rigid = held.stiffness > 1e9 * self.curvature;
        (attempt.violation, attempt.value, attempt.round_steps) = (violation, None, 0);
        attempt.rounds += 1;
        if (violation <= CLOSE && attempt.rounds > 4) || attempt.rounds >= ROUNDS || rigid || spent {
            held.forget_multipliers();
            (attempt.restoring, attempt.lbfgs) = (Some(!spent || violation <= 100.0 * CLOSE), Lbfgs::default());
        } else if slow && violation > CLOSE {
            held.update(&self.buffers.x, 4.0);
            attempt.lbfgs = Lbfgs::default();
        } else {
            held.update(&self.buffers.x, 1.0);
        }
    }

    /// Proposes the attempt if it is the best, and begins another if there is budget for one.
    fn end_attempt(
        &mut self,
        context: &Context<'_>,
        layout: Layout,
        x: &mut [f64],
        converged: bool,
    ) -> Result<Progress, Error> {
        let Layout { rows, cols, rank, correlation } = layout;
        // Each step has a fixed cost too, which is most of it on a small matrix.
        let work = |steps: usize| {
            steps as f64 * (rows as f64 * cols as f64 * (rank as f64 + 4.0) + 100.0 * self.attempt.z.len() as f64 + 2e4)
        };
        let affordable =
            work(self.steps + self.steps / (self.restarts + 1)) < RESTART_BUDGET && work(BATCH * 4) < RESTART_BUDGET;
        // Neither a full rank nor a plain distance with nothing held has a local minimum that is not global.
        let plain = context.loss().as_distance().is_some_and(|(_, weights)| weights.is_none());
        let convex = rank == rows.min(cols) || (plain && !correlation && self.held.is_empty());
        let again = affordable && self.restarts < RESTARTS && !convex;
        if !again && self.best.is_none() {
            self.write(layout, x);
            return Ok(if converged { Progress::Converged } else { Progress::Exhausted });
        }

        let met = self.violation(layout) <= 100.0 * CLOSE;
        let loss = if met { context.problem.value(&self.buffers.x)? } else { f64::INFINITY };
        let noise = 1e-24 * self.curvature * norm(&self.buffers.x).powi(2);
        // An equal fit is not worth leaving the first for, whose free parts came from the solver's point.
        let improved = self.best.as_ref().is_none_or(|(best, ..)| loss < best - 1e-8 * loss.abs() - noise);
        if improved {
            self.write(layout, x);
            self.best = Some((loss, self.attempt.z.clone(), converged));
        }
        let Some((_, mut z, converged)) = self.best.clone() else { return Ok(Progress::Stopped) };
        if !again {
            return Ok(if converged { Progress::Converged } else { Progress::Exhausted });
        }
        self.restarts += 1;
        let strength = [0.5, 1.0, 4.0][self.restarts % 3] * norm(&z) / (z.len() as f64).sqrt();
        for (index, row) in z.chunks_exact_mut(rank).enumerate() {
            if correlation || self.frozen.get(index) != Some(&true) {
                row.iter_mut().for_each(|entry| *entry += strength * self.random.signed());
            }
        }
        layout.retract(&mut z);
        self.held.stiffness = 10.0 * self.curvature;
        self.attempt = Attempt { z, ..Attempt::default() };
        Ok(if improved { Progress::Proposed } else { Progress::Working })
    }
}
