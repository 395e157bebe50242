//! A start for any nonconvex prox: heavy smoothing with multipliers, lowered slowly.
//!
//! At a small `λ` a nonconvex prox keeps the pattern that it has. At a large one, with `P0` smoothed like a term, `x` is
//! almost free, and the multipliers pile up until they push the right rows over their thresholds. Each step is one of
//! the alternating direction method, which needs only the proxes and one factorisation for each level:
//!
//! ```text
//! ζ = prox(Ax + u)      u ← Ax + u − ζ      x = argmin f(x) + Σ ‖Ax − ζ + u‖²/2λ
//! ```

use argmin::core::Error;
use rayon::prelude::*;

use super::chain::Chain;
use super::record::Record;
use super::rounds::OVER_CONCAVITY;
use super::{Phase, Run, StageEnd};
use crate::deadline::Deadline;
use crate::knob;
use crate::linalg::krylov::Effort;
use crate::linalg::normal::Scratch;
use crate::linalg::random::Random;
use crate::linalg::vector::{add_scaled, dot, scale, sized, sum, update};
use crate::loss::Loss;
use crate::newton::{Metric, Piece, System};
use crate::problem::{Block, Objective, Smoothing};

/// The first `λ` in the metric's units, and the factor from one level to the next.
const FIRST: f64 = 256.0;
const RATIO: f64 = 0.5;

/// The most levels: down to where a `λ` is lost in the rounding of the loss.
const LEVELS: usize = 52;

/// The steps at each level. A problem of more than so many rows takes fewer, but at least the last number.
const STEPS: f64 = 40.0;
const SMALL: f64 = 20_000.0;
const FEWEST_STEPS: f64 = 4.0;

/// A run whose step moves the proxes by less than this share of the point is at a fixed point, which every lower level
/// has too.
const SETTLED: f64 = 1e-4;

/// It keeps the system definite where a variable is in no term, and is too small to slow the steps.
const DAMPING: f64 = 1e-9;

/// A solve that only has a preconditioner need not be exact, since the next step corrects it.
const ROUGHLY: Effort = Effort { tolerance: 0.1, steps: 20 };

/// The halvings of a step after which a loss that will not follow its model ends the run.
const HALVINGS: usize = 40;

/// A run with the vectors of its steps, which live for one level.
struct Runner {
    chain: Chain,
    taken: usize,
    is_settled: bool,
    /// `ζ − u` of each block, which `Ax` is drawn to.
    targets: Vec<Vec<f64>>,
    /// The right-hand side of a step, and then the step.
    step: Vec<f64>,
    /// `∇f`, if it is known at this point. Without it the last solve tells it, as the loss is quadratic.
    gradient: Option<Vec<f64>>,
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
    fn new(chain: Chain) -> Self {
        let (targets, step) = (vec![Vec::new(); chain.smoothing.len()], vec![0.0; chain.x.len()]);
        let (spare, scratch) = Default::default();
        Self { taken: 0, is_settled: false, chain, targets, step, gradient: None, promise: 0.0, moved: 0.0, missed: 0.0, size: 0.0, spare, scratch }
    }

    /// Moves `ζ` and `u`, and leaves in `step` minus the gradient of what `x` minimises next.
    fn pull(&mut self, blocks: &[Block<'_>], metric: &Metric, damping: &[f64]) -> Result<(), Error> {
        let Self { chain, targets, step, gradient, spare: [image, nearest, pulled], .. } = self;
        match gradient {
            Some(gradient) => update(step, [gradient], |_, [g]| -g),
            None => update(step, [damping], |last, [damping]| damping * last),
        }
        (self.moved, self.missed, self.size) = (0.0, 0.0, 0.0);
        for (((block, smoothing), target), units) in
            blocks.iter().zip(&mut chain.smoothing).zip(targets).zip(&metric.rows)
        {
            let (image, nearest, is_first) = (sized(image, block.len), sized(nearest, block.len), target.is_empty());
            block.apply(&chain.x, image)?;
            if is_first {
                target.extend_from_slice(image);
            }
            self.size += sum([image, units], |[t, unit]| t * t / unit);
            let mut shifted = std::mem::take(&mut smoothing.shift);
            add_scaled(&mut shifted, 1.0, image);
            smoothing.prox(block.prox, &shifted, nearest)?;
            self.missed += sum([image, nearest, units], |[t, u, unit]| (t - u) * (t - u) / unit);
            add_scaled(&mut shifted, -1.0, nearest);
            smoothing.shift = shifted;
            add_scaled(nearest, -1.0, &smoothing.shift);
            self.moved += sum([nearest, target, units], |[new, old, unit]| (new - old) * (new - old) / unit);
            // The last solve balanced the loss against the old targets, so only their change is left.
            let from = if gradient.is_some() { &*image } else { target.as_slice() };
            update(sized(pulled, block.len), [nearest, from], |_, [new, from]| new - from);
            target.copy_from_slice(nearest);
            smoothing.divide(pulled);
            image.copy_from_slice(pulled);
            block.add_adjoint(step, 1.0, image, pulled)?;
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
    fn iterate(
        &mut self,
        problem: &Objective<'_>,
        blocks: &[Block<'_>],
        (system, metric): (&mut System, &Metric),
        anchor: &[f64],
    ) -> Result<(), Error> {
        self.pull(blocks, metric, system.damping())?;
        self.spare[0].clone_from(&self.step);
        let pieces = blocks.iter().zip(&self.chain.smoothing).map(|(&block, smoothing)| Piece::held(block, smoothing));
        system.solve(problem, (anchor, pieces), &mut self.step, ROUGHLY)?;
        self.take_step();
        Ok(())
    }

    /// Moves `x`. The right-hand side is in the first spare vector.
    fn take_step(&mut self) {
        self.promise = dot(&self.spare[0], &self.step);
        add_scaled(&mut self.chain.x, 1.0, &self.step);
        let change = self.moved.max(self.missed);
        self.taken += 1;
        self.is_settled = change.is_nan() || self.taken > 1 && change <= knob("SETTLED", SETTLED).powi(2) * self.size;
    }

    /// Takes `∇f`. Where the loss is undefined, or steeper than the system assumed, the last step is shortened first.
    fn differentiate(&mut self, problem: &Objective<'_>, known: &[f64], is_quadratic: bool) -> Result<(), Error> {
        let (before, x) = (self.gradient.as_ref().map(|gradient| dot(gradient, &self.step)), &mut self.chain.x);
        let gradient = sized(self.gradient.get_or_insert_default(), x.len());
        if is_quadratic {
            return problem.gradient_into(x, gradient);
        }
        let mut share = 1.0;
        for _ in 0..HALVINGS {
            let value = problem.if_defined(known, || problem.value_and_gradient(x, gradient))?;
            let is_gentle = before.is_none_or(|before| dot(gradient, &self.step) - before <= 2.0 * self.promise.abs());
            if value.is_some_and(f64::is_finite) && is_gentle {
                return Ok(());
            }
            share *= 0.5;
            add_scaled(x, -share, &self.step);
        }
        self.is_settled = true;
        Ok(())
    }

    /// Adds noise to `u`, of the size of its own entries.
    fn disturb(&mut self, mut random: Random) {
        for shift in self.chain.smoothing.iter_mut().map(|smoothing| &mut smoothing.shift) {
            shift.iter_mut().for_each(|entry| *entry *= 1.0 + knob("NOISE", 1.0) * random.signed());
        }
    }
}

/// The runs at the first level.
fn begin(run: Run<'_>, record: &Record) -> Vec<Chain> {
    let (metric, settings) = (&record.plan.metric, run.settings);
    let fraction = knob("GFIRST", FIRST).min(1.0 / (OVER_CONCAVITY * metric.concavity));
    vec![Chain::new(metric, record.plan.start_point.clone(), fraction); settings.restarts + 1]
}

/// One level of every run. Says whether it was the last.
pub(super) fn step(run: Run<'_>, record: &mut Record) -> Result<bool, Error> {
    let problem = run.problem;
    let chains = if record.position.open { record.chains.clone() } else { begin(run, record) };
    if !std::mem::replace(&mut record.position.open, true) {
        record.open(Phase::Graduation);
        record.position.rounds = 0;
    }
    let (Record { plan, system, position, .. }, blocks) = (&mut *record, problem.smoothable().collect::<Vec<_>>());
    let (system, metric, anchor) = (system.get(problem, &plan.anchor)?, &plan.metric, plan.anchor.as_slice());
    let mut runners: Vec<Runner> = chains.into_iter().map(Runner::new).collect();
    let rows = blocks.iter().map(|block| block.len).sum::<usize>() as f64;
    let steps = (knob("GSTEPS", STEPS) * (SMALL / rows).sqrt().min(1.0)).max(FEWEST_STEPS) as usize;

    system.freeze(problem, anchor)?;
    let levels =
        runners.iter().find(|runner| !runner.is_settled).map_or(&[][..], |runner| &runner.chain.smoothing);
    let is_definite = system.factorise(metric, levels.iter(), DAMPING);
    let (is_quadratic, deadline) = (system.is_quadratic(), Deadline::current());
    let batch = if is_quadratic && system.is_direct() { steps } else { 1 };
    for (number, runner) in runners.iter_mut().enumerate().skip(1) {
        runner.disturb(Random::new(run.settings.seed ^ ((number * LEVELS + position.rounds) as u64).rotate_left(32)));
    }
    for _ in (0..steps / batch).filter(|_| is_definite) {
        let mut running: Vec<&mut Runner> = runners.iter_mut().filter(|runner| !runner.is_settled).collect();
        running.iter_mut().try_for_each(|runner| runner.differentiate(problem, anchor, is_quadratic))?;
        match running.as_mut_slice() {
            running if !system.knows_maps() => {
                running.iter_mut().try_for_each(|runner| runner.iterate(problem, &blocks, (system, metric), anchor))?;
            }
            // Starting the pool would cost a single run more than its steps.
            [only] => only.advance(&blocks, (system, metric), batch, &deadline)?,
            running => running
                .par_iter_mut()
                .try_for_each(|runner| runner.advance(&blocks, (system, metric), batch, &deadline))?,
        }
    }
    // The last step of each run must leave it where the loss is defined.
    runners
        .iter_mut()
        .filter(|runner| !is_quadratic && runner.gradient.is_some())
        .try_for_each(|runner| runner.differentiate(problem, anchor, false))?;
    if knob("TRACE", 0.0) > 0.0 {
        let r = &runners[0];
        eprintln!(
            "grad {} lam {:.1e} moved {:.1e} missed {:.1e} direct {} obj {:.6e}",
            position.rounds,
            r.chain.smoothing[0].level / metric.unit(0),
            (r.moved / r.size).sqrt(),
            (r.missed / r.size).sqrt(),
            system.is_direct(),
            problem.value(&r.chain.x)?
        );
    }

    position.rounds += 1;
    let is_settled = runners.iter().all(|runner| runner.is_settled);
    let is_done = is_settled || position.rounds >= knob("GLEVELS", LEVELS as f64) as usize;
    record.chains = runners.into_iter().map(|runner| runner.chain).collect();
    for chain in record.chains.iter_mut() {
        chain.smoothing.iter_mut().for_each(|smoothing| smoothing.rescale(knob("GRATIO", RATIO)));
    }
    if is_done {
        record.stage().end = Some(if is_settled { StageEnd::Tolerance } else { StageEnd::StepLimit });
        record.chains.retain(|chain| dot(&chain.x, &chain.x).is_finite());
        record
            .chains
            .iter_mut()
            .flat_map(|chain| &mut chain.smoothing)
            .for_each(|smoothing| smoothing.rescale(knob("AFTER", 1e-2)));
    }
    let _ = scale;
    Ok(is_done)
}
