//! Splitting steps on a convex problem.
//!
//! A few levels of them are a start that is far cheaper than the first Newton steps. Where a Newton step is dear, as on
//! a grid, a graph or a spectral prox, they go on for as long as they promise to finish sooner.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::runner::{Pace, Runner, descend};
use crate::newton::Damping;
use crate::solver::incumbent::ROUND_GAP;
use crate::solver::interim;
use crate::solver::report::{Phase, StageEnd};
use crate::solver::run::{End, Flow, Run};
use crate::solver::seed::Seed;

/// The first `λ` in the metric, and the factor from each of the first levels to the next. They lie around 1, where the
/// loss and the envelopes weigh alike and the steps converge fastest.
const FIRST: f64 = 2.0;
const RATIO: f64 = 0.5;
const LEVELS: usize = 4;

/// The fewest and the most steps at a level of a start, and between them the numbers that its steps read.
const BRIEF: (u64, u64, u64) = (15, 30, 3_000_000);

/// The steps at a level where they may finish, and half as many at the first levels.
const STEPS: usize = 40;

/// A step's over-relaxation (Eckstein and Bertsekas).
const RELAXATION: f64 = 1.7;

/// A Newton step is dear if it takes as long as so many splitting steps, which each read the second number of entries. A
/// smaller problem is left to Newton steps, which end on more digits.
const DEAR: (f64, u64) = (5.0, 200_000);

/// The Newton steps that such a problem takes from a rough start.
const NEWTON_STEPS: f64 = 100.0;

/// After the first levels, `λ` moves by this factor when one of the two errors exceeds the other by the second.
const MOVE: f64 = 3.0;
const IMBALANCE: (f64, f64) = (0.5, 30.0);

/// The steps end when both errors are within this share of the tolerance, or a bound proves the tolerance itself.
const SAFETY: f64 = 0.1;

/// What is left to gain lies along the flattest directions, and is about this many times the squared slope in the metric.
const FLATNESS: f64 = 3.0;

/// Splitting steps creep along those directions. A slope that has stopped falling gets so many Newton steps.
const FLAT_STEPS: usize = 2;

/// The levels over which the rate of convergence is judged.
const WINDOW: usize = 3;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(in crate::solver) struct Splitting {
    seed: Seed,
    /// The augmented Lagrangian after the last level, and what its slope there might gain, in tolerances.
    lagrangian: f64,
    slope: f64,
    /// The error after each level, in tolerances.
    errors: Vec<f64>,
}

impl Pace {
    fn is_dear(self) -> bool {
        self.newton_step >= DEAR.0 && self.read >= DEAR.1
    }
}

impl Splitting {
    pub(in crate::solver) fn new(run: &Run<'_>, x: Vec<f64>) -> Self {
        let known = if run.structure.is_warm { run.incumbent.multipliers.as_slice() } else { &[] };
        Self { seed: Seed::new(&run.work.model.metric, x, known, FIRST), ..Self::default() }
    }

    pub(in crate::solver) fn progress(&self) -> Option<Seed> {
        (!self.errors.is_empty()).then(|| self.seed.clone())
    }

    /// One level.
    pub(in crate::solver) fn step(&mut self, run: &mut Run<'_>) -> Result<Flow, Error> {
        let (done, share) = (self.errors.len(), super::share_of_steps(run));
        if done == 0 {
            run.log.open(Phase::Start, &[]);
        }
        let steps = |pace: Pace| match pace.is_dear() {
            true => (if done < LEVELS { STEPS / 2 } else { STEPS }, RELAXATION),
            false => (super::scaled((BRIEF.2 / pace.read).clamp(BRIEF.0, BRIEF.1), share), 1.0),
        };
        let mut runner = [Runner::new(self.seed.clone())];
        // A convex problem's system is definite unless its Hessian was probed amiss, and steps with that one would diverge.
        let Some(pace) = descend(run, steps, &mut runner)? else { return Ok(Flow::Done(End::Seeds(Vec::new()))) };
        let [Runner { mut seed, is_settled, .. }] = runner;
        let (mut factor, mut goes_on, mut error) = (RATIO, done + 1 < LEVELS && !is_settled, 0.0);
        let is_dear = pace.is_dear() && !is_settled && run.settings.gap_tolerance.is_none();
        if let Some((answer, mut descent)) = if is_dear { run.weigh(seed.clone(), ROUND_GAP)? } else { None } {
            descent.begin(run.problem, 1.0)?;
            let (objective, multipliers) = (answer.assessment.objective(), descent.multipliers());
            let allowed = SAFETY * run.accuracy() * objective.abs();
            let shifts: f64 = descent.smoothing.iter().map(|smoothing| smoothing.energy(&smoothing.shift)).sum();
            let lagrangian = descent.current.cost - 0.5 * shifts;
            // What the misses `Ax − ζ` are worth, and what the rest may still gain.
            let missed = ((objective - lagrangian).abs() / allowed).max(MOVE * f64::from(!answer.assessment.feasible));
            let slope = FLATNESS * run.work.model.metric.steepness(&descent.current.direction).powi(2) / allowed;
            let drift = ((lagrangian - self.lagrangian).abs() / allowed).max(slope);
            let may_be_proven = missed * SAFETY <= 1.0 && answer.assessment.feasible;
            let bound = if may_be_proven { interim::bound(run, &answer, &multipliers)? } else { None };
            let gap = bound.map_or(f64::INFINITY, |bound| (objective - bound).abs());
            error = missed.max(drift).min(SAFETY * gap / allowed);
            if !goes_on && error > 1.0 {
                let earlier = done.checked_sub(WINDOW).map_or(f64::INFINITY, |at| self.errors[at]);
                let left = (error.ln() / (earlier / error).ln() * WINDOW as f64).max(1.0);
                goes_on = error < earlier && (done as f64 + left) * STEPS as f64 <= NEWTON_STEPS * pace.newton_step;
                factor = match (missed > IMBALANCE.0 * drift, IMBALANCE.1 * missed < drift) {
                    (true, _) => 1.0 / MOVE,
                    (_, true) => MOVE,
                    _ => 1.0,
                };
                if goes_on && slope >= missed.max(RATIO * self.slope) {
                    let (mut newton, mut damping) = (run.work.model.newton(run.problem)?, Damping::default());
                    (0..FLAT_STEPS).try_for_each(|_| newton.step(&mut descent, &mut damping).map(drop))?;
                    (seed.x, factor) = (descent.current.x, 1.0);
                }
            }
            (self.lagrangian, self.slope) = (lagrangian, slope);
            if error <= 1.0 {
                run.incumbent.patience = Some(0);
                return Ok(run.settle(answer, multipliers, allowed));
            } else if run.offer_progress(answer) {
                run.incumbent.keep_multipliers(multipliers);
            }
        }
        seed.rescale(factor);
        if goes_on {
            self.seed = seed;
            self.errors.push(error);
            return Ok(Flow::Pause);
        }
        run.log.entry().end = Some(if is_settled { StageEnd::Tolerance } else { StageEnd::StepLimit });
        Ok(Flow::Done(End::Seeds(seed.is_finite().then_some(seed).into_iter().collect())))
    }
}
