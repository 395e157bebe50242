//! The steps of the alternating direction method at one `λ`:
//!
//! ```text
//! ζ = prox(Ax + u)      u ← Ax + u − ζ      x = argmin f(x) + Σ ‖Ax − ζ + u‖²/2λ
//! ```
//!
//! The last is one step with the loss's Hessian at the anchor, so a level has one factorisation.

use argmin::core::Error;
use rayon::prelude::*;

use crate::deadline::Deadline;
use crate::linalg::krylov::Effort;
use crate::linalg::normal::Scratch;
use crate::linalg::random::Random;
use crate::linalg::vector::{add_scaled, dot, sized, update, update_sum};
use crate::loss::Loss;
use crate::newton::{Metric, Newton, System};
use crate::problem::{Block, Objective};
use crate::solver::run::Run;
use crate::solver::seed::Seed;

/// It keeps the system definite where a variable is in no term, and is too small to slow the steps.
const DAMPING: f64 = 1e-9;

/// A step that moves the proxes by less than this share of the point has found its pattern. Relaxed steps aim at the
/// solution itself, and end only at the cube of that.
const SETTLED: f64 = 1e-4;

/// A solve that only has a preconditioner need not be exact, since the next step corrects it. Where a factor
/// could have been made, the matrix has smooth directions that rougher solves leave behind.
const ROUGHLY: Effort = Effort::new(0.3, 20);
const LESS_ROUGHLY: Effort = Effort::new(0.15, 20);

/// The loss may rise above its tangent by this share of a step's promise, and by so many of its own roundings. The system
/// assumed a half, and a step that runs far past a kink has more than 1.
const RISE: f64 = 0.9;
const ROUNDINGS: f64 = 64.0;

/// The halvings of a step after which a loss that will not follow its model ends the run.
const HALVINGS: usize = 40;

/// A run with the vectors of its steps, which live for one level.
#[derive(Default)]
pub(super) struct Runner {
    pub(super) seed: Seed,
    /// The steps so far, and whether the last was at a fixed point, which every lower level has too.
    taken: usize,
    pub(super) is_settled: bool,
    relaxation: f64,
    /// `ζ − u` of each block, which `Ax` is drawn to.
    targets: Vec<Vec<f64>>,
    /// The right-hand side of a step, and then the step.
    step: Vec<f64>,
    /// `∇f`, if it is known at this point. Without it the last solve tells it, as the loss is quadratic.
    gradient: Option<Vec<f64>>,
    /// `f`, where it was last taken.
    loss: f64,
    /// The step's length in the system's own norm, squared.
    promise: f64,
    /// How far the last step moved the targets and left `Ax` from `ζ`, and the size of `Ax`, all squared.
    moved: f64,
    missed: f64,
    size: f64,
    spare: [Vec<f64>; 3],
    scratch: Scratch,
}

impl Runner {
    pub(super) fn new(seed: Seed) -> Self {
        let (targets, step) = (vec![Vec::new(); seed.smoothing.len()], vec![0.0; seed.x.len()]);
        Self { seed, targets, step, ..Self::default() }
    }

    /// Moves `ζ` and `u`, and leaves in `step` minus the gradient of what `x` minimises next.
    fn pull(&mut self, blocks: &[Block<'_>], metric: &Metric, damping: &[f64]) -> Result<(), Error> {
        let Self { seed, targets, step, gradient, spare: [image, nearest, pulled], .. } = self;
        match gradient {
            Some(gradient) => update(step, [gradient], |_, [g]| -g),
            None => update(step, [damping], |last, [damping]| damping * last),
        }
        (self.moved, self.missed, self.size) = (0.0, 0.0, 0.0);
        for (((block, smoothing), target), units) in
            blocks.iter().zip(&mut seed.smoothing).zip(targets).zip(&metric.rows)
        {
            let (image, nearest, is_first) = (sized(image, block.len), sized(nearest, block.len), target.is_empty());
            block.apply(&seed.x, image)?;
            if is_first {
                target.extend_from_slice(image);
            }
            let mut shifted = std::mem::take(&mut smoothing.shift);
            let beyond = if is_first { 0.0 } else { self.relaxation - 1.0 };
            self.size += update_sum(&mut shifted, [image, target, units], |u, [t, target, unit]| {
                (u + t + beyond * (t - target - u), t * t / unit)
            });
            smoothing.prox(block.prox, &shifted, nearest)?;
            self.missed += update_sum(&mut shifted, [image, nearest, units], |v, [t, nearest, unit]| {
                (v - nearest, (t - nearest) * (t - nearest) / unit)
            });
            // The last solve balanced the loss against the old targets, so only their change is left.
            let is_balanced = gradient.is_none();
            self.moved += update_sum(image, [nearest, &shifted, target, units], |t, [nearest, u, old, unit]| {
                let new = nearest - u;
                (new - if is_balanced { old } else { t }, (new - old) * (new - old) / unit)
            });
            update(target, [nearest, &shifted], |_, [nearest, u]| nearest - u);
            smoothing.shift = shifted;
            block.add_adjoint(step, smoothing.factor_after_dividing(image), image, pulled)?;
        }
        Ok(())
    }

    /// So many steps with a system that solves directly. They call no loss, so any thread can take them.
    fn advance(
        &mut self,
        blocks: &[Block<'_>],
        (system, metric): (&System, &Metric),
        steps: usize,
        deadline: &Deadline,
    ) -> Result<(), Error> {
        for _ in 0..steps {
            deadline.check()?;
            self.pull(blocks, metric, system.damping())?;
            self.spare[0].clone_from(&self.step);
            system.precondition(&mut self.step, &mut self.scratch);
            self.take_step();
            if steps > 1 {
                self.gradient = None;
            }
            if self.is_settled {
                break;
            }
        }
        Ok(())
    }

    /// One step with conjugate gradients.
    fn iterate(&mut self, blocks: &[Block<'_>], Newton { problem, system, metric }: Newton<'_>) -> Result<(), Error> {
        self.pull(blocks, metric, system.damping())?;
        self.spare[0].clone_from(&self.step);
        system.solve(problem, &mut self.step, if system.knows_maps() { LESS_ROUGHLY } else { ROUGHLY })?;
        self.take_step();
        Ok(())
    }

    /// Moves `x`. The right-hand side is in the first spare vector.
    fn take_step(&mut self) {
        self.promise = dot(&self.spare[0], &self.step);
        add_scaled(&mut self.seed.x, 1.0, &self.step);
        let change = self.moved.max(self.missed);
        self.taken += 1;
        self.is_settled = change.is_nan()
            || (self.taken > 1 && change <= SETTLED.powi(if self.relaxation > 1.0 { 6 } else { 2 }) * self.size);
    }

    /// Takes `∇f`. Where the loss is undefined, or steeper than the system assumed, the last step is shortened first.
    fn differentiate(&mut self, problem: &Objective<'_>, known: &[f64], is_quadratic: bool) -> Result<(), Error> {
        let (before, x) = (self.gradient.as_ref().map(|gradient| dot(gradient, &self.step)), &mut self.seed.x);
        let gradient = sized(self.gradient.get_or_insert_default(), x.len());
        if is_quadratic {
            return problem.gradient_into(x, gradient);
        }
        let mut share = 1.0;
        for _ in 0..HALVINGS {
            let value = problem.if_defined(known, || problem.value_and_gradient(x, gradient))?;
            let allowed = |slope: f64| {
                share * (slope + RISE * self.promise.abs()) + ROUNDINGS * problem.precision * self.loss.abs()
            };
            if let Some(value) = value
                .filter(|value| value.is_finite() && before.is_none_or(|slope| value - self.loss <= allowed(slope)))
            {
                self.loss = value;
                return Ok(());
            }
            share *= 0.5;
            add_scaled(x, -share, &self.step);
        }
        self.is_settled = true;
        Ok(())
    }

    /// Adds noise to `u`, of the size of its own entries.
    pub(super) fn disturb(&mut self, mut random: Random) {
        for shift in self.seed.smoothing.iter_mut().map(|smoothing| &mut smoothing.shift) {
            shift.iter_mut().for_each(|entry| *entry *= 1.0 + random.signed());
        }
    }
}

/// About how many numbers a step reads, and how many steps take as long as a Newton step.
#[derive(Clone, Copy)]
pub(super) struct Pace {
    pub(super) read: u64,
    pub(super) newton_step: f64,
}

/// The steps of one level, which all runs are at. `steps` says how many, and their relaxation. `None` if the
/// system is not definite.
pub(super) fn descend(
    run: &mut Run<'_>,
    steps: impl Fn(Pace) -> (usize, f64),
    runners: &mut [Runner],
) -> Result<Option<Pace>, Error> {
    let (problem, anchor, is_rough) = (run.problem, &run.work.model.anchor.clone(), super::is_searched(run));
    let (Newton { system, metric, .. }, blocks) =
        (run.work.model.newton(problem)?, problem.smoothable().collect::<Vec<_>>());
    let hold = |runner: &Runner| system.hold(problem, anchor, metric, &runner.seed.smoothing, (DAMPING, is_rough));
    if !runners.first().map_or(Ok(false), hold)? {
        return Ok(None);
    }
    let proxes: u64 = blocks.iter().zip(&metric.traits).map(|(block, traits)| traits.work(block.len)).sum();
    let pace = Pace { read: system.entries() + proxes, newton_step: system.step_cost(metric) };
    let (is_quadratic, deadline) = (system.is_quadratic(), Deadline::current());
    // Only this thread may call the loss, which a quadratic one with a direct solve needs once.
    let ((steps, relaxation), is_running) = (steps(pace), |runner: &&mut Runner| !runner.is_settled);
    runners.iter_mut().for_each(|runner| runner.relaxation = relaxation);
    let batch = if is_quadratic && system.is_direct() { steps } else { 1 };
    for _ in 0..steps / batch {
        for runner in runners.iter_mut().filter(is_running) {
            runner.differentiate(problem, anchor, is_quadratic)?;
            if !system.is_close() {
                runner.iterate(&blocks, Newton { problem, system, metric })?;
            }
        }
        let advance = |runner: &mut Runner| runner.advance(&blocks, (system, metric), batch, &deadline);
        match runners.len() {
            _ if !system.is_close() => {}
            // Starting the pool would cost a single run more than its steps.
            1 => runners.iter_mut().filter(is_running).try_for_each(advance)?,
            _ => runners.par_iter_mut().filter(is_running).try_for_each(advance)?,
        }
    }
    problem.count_proxes(runners.iter().map(|runner| runner.taken * blocks.len()).sum::<usize>() as u64);
    // The last step of each run must leave it where the loss is defined.
    runners.iter_mut().filter(|_| !is_quadratic).try_for_each(|runner| runner.differentiate(problem, anchor, false))?;
    Ok(Some(pace))
}
