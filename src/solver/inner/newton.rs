//! Semismooth Newton steps on `F_λ`.
//!
//! In a round `P0` is smoothed like a term, so `F_λ` is smooth and the step ends in a nearly exact line search. In a
//! stage `P0` is kept: it enters by its Jacobian at a gradient step, and its prox brings the step back to its domain.

use argmin::core::Error;

use super::extrapolation::{Extrapolation, WINDOW};
use super::line::{Found, Line, resolution};
use super::{Inner, Outcome, fraction, tolerance};
use crate::knob;
use crate::linalg::krylov::Effort;
use crate::linalg::vector::{dot, norm, sized, squared_distance, sum, update};
use crate::newton::{Metric, Piece, System};
use crate::problem::{Envelope, Objective, Point, Smoothing};
use crate::solver::descent::{Descent, Step};
use crate::solver::optimality::{self, Optimality};
use crate::solver::position::{Evidence, Pace};
use crate::solver::record::Record;
use crate::solver::{Run, StageEnd};

/// The least and the most damping, in the metric. The least keeps the system definite where the loss is linear.
const LEAST_DAMPING: f64 = 1e-10;
const MOST_DAMPING: f64 = 1e30;

/// The factor by which the damping rises after a factorisation that failed.
const RETRY: f64 = 30.0;

/// Conjugate gradients where the factorisation is of the system itself, and where it only preconditions.
pub(in crate::solver) const REFINING: Effort = Effort { tolerance: 1e-6, steps: 10 };
const ITERATING: Effort = Effort { tolerance: 1e-2, steps: 500 };

/// The steps in a row that gain nothing measurable before a round counts as flat.
const IDLE_STEPS: u32 = 3;

/// A promise of this many times the cost's resolution cannot have been lost to rounding.
const VISIBLE: f64 = 1e4;

/// A kept `P0` is this many times as stiff as all the rest, and its step is halved at most so often.
const KEPT_STIFFNESS: f64 = 1e3;
const HALVINGS: u32 = 6;

/// An iterate this many times the problem's size is on its way to infinity, if no constraint stops it further out.
const RUNAWAY: f64 = 1e9;
const HORIZON: f64 = 1e20;
const GRAZING: f64 = 1e-6;

pub(super) struct Newton;

impl Inner for Newton {
    fn step(&self, run: Run<'_>, record: &mut Record, is_last: bool) -> Outcome {
        if record.position.part.has_shifts() && record.descent.kept(run.problem).is_none() {
            return round_step(run, record);
        }
        let (tolerance, taken, pace) = (tolerance(run, record), record.stage().steps, record.position.pace);
        if !(pace.close || pace.flat || is_last) && taken >= pace.newton_from {
            let Record {
                descent,
                scales,
                position: crate::solver::position::Position { pace, .. },
                plan,
                system,
                stepper,
                ..
            } = record;
            let (system, before) = (system.get(run.problem, &plan.anchor)?, descent.current.cost);
            let curvature = scales.lipschitz + scales.stiffness(&descent.smoothing);
            let step = match descent.kept(run.problem) {
                Some(_) => stepper.0.kept_step(run.problem, descent, (system, &plan.metric), pace, curvature)?,
                None => stepper.0.smooth_step(run.problem, descent, (system, &plan.metric), pace)?.0,
            };
            if let Some(step) = step {
                (pace.close, pace.streak) = (step.residual <= tolerance.residual, 0);
                if before - descent.current.cost <= resolution(run.problem, descent) {
                    pace.newton_from = taken + WINDOW.max(taken / 4);
                }
                return Ok((step, None));
            }
            pace.newton_from = taken + WINDOW.max(taken / 4);
        }
        Extrapolation.step(run, record, is_last)
    }
}

/// With no `P0` kept, the residual of an NPG_major step is the gradient itself, so the condition is tested on that.
fn round_step(run: Run<'_>, record: &mut Record) -> Outcome {
    let (problem, fraction) = (run.problem, fraction(run, record));
    let Record { descent, scales, position, plan, system, stepper, .. } = record;
    let (system, metric) = (system.get(problem, &plan.anchor)?, &plan.metric);
    if position.force == 0.0 {
        let measured = Optimality::measure(run, descent, metric, scales, position.gap)?;
        position.force = measured.force;
        if measured.is_solved {
            return Ok((standing(descent), Some(StageEnd::Tolerance)));
        }
    }
    let (before, residual) = (descent.current.cost, optimality::scaled_size(&descent.current.direction, metric));
    let is_running_away = runs_away(problem, &descent.current.x, &plan.anchor, metric)?;
    let (step, found) = match is_running_away {
        true => (None, Found::default()),
        false => stepper.0.smooth_step(problem, descent, (system, metric), &mut position.pace)?,
    };
    let is_relaxed = descent.smoothing.len() > problem.terms().len();
    position.keeps_domain |= found.is_cut_short && is_relaxed;
    let Some(step) = step.filter(|_| !position.keeps_domain || !is_relaxed) else {
        position.evidence = position.evidence.or(is_running_away.then_some(Evidence::Unbounded));
        let is_explained = is_running_away || (position.keeps_domain && is_relaxed);
        if !is_explained && stepper.0.promised > VISIBLE * resolution(problem, descent) {
            // NPG_major tells a wrong gradient or a broken loss from a point that is stationary.
            let (search, stiffness) =
                (run.settings.line_search.monotone(scales.lipschitz), scales.stiffness(&descent.smoothing));
            let step = descent.backtrack(problem, &search, (scales.lipschitz + stiffness, stiffness), true)?;
            return Ok((step, Some(StageEnd::Flat)));
        }
        return Ok((
            step.unwrap_or(standing(descent)),
            Some(if residual == 0.0 { StageEnd::Tolerance } else { StageEnd::Flat }),
        ));
    };

    let left = optimality::scaled_size(&descent.current.direction, metric);
    let is_idle = before - descent.current.cost <= resolution(problem, descent) && left > 0.5 * residual;
    position.pace.idle = if is_idle { position.pace.idle + 1 } else { 0 };
    let noise = optimality::gradient_noise(run, descent, metric, optimality::sizes(&descent.current.x, metric, scales).1);
    // Closed gaps leave only the residual, which is then taken well below the tolerance for the objective's sake.
    let fraction = if position.tight {
        optimality::tolerance(run) * 0.1f64.powi(position.idle_rounds as i32 + 1)
    } else {
        fraction * knob("EPS", 1.0)
    };
    let meets = left <= noise + fraction * position.force
        || (!position.tight && is_outweighed(descent, metric, knob("DELTA", 0.1)));
    if knob("TRACE", 0.0) > 1.0 {
        eprintln!(
            "   t {:.1e} trials {} left {:.1e} cost {:.12e} damp {:.0e} cg {}",
            found.fraction,
            found.trials,
            left / position.force,
            descent.current.cost,
            position.pace.damping,
            position.pace.products
        );
    }
    Ok((
        step,
        if meets { Some(StageEnd::Tolerance) } else { (position.pace.idle >= IDLE_STEPS).then_some(StageEnd::Flat) },
    ))
}

/// The step that was not taken.
fn standing(descent: &Descent) -> Step {
    Step { curvature: 1.0, residual: norm(&descent.current.direction), stalled: true, ..Step::default() }
}

/// Rockafellar's test: the residual is small beside the move that the multipliers are about to make.
fn is_outweighed(descent: &mut Descent, metric: &Metric, share: f64) -> bool {
    let (current, mut moved) = (&descent.current, 0.0);
    for ((envelope, smoothing), rows) in current.envelopes.iter().zip(&descent.smoothing).zip(&metric.rows) {
        let miss = sized(&mut descent.scratch[0], envelope.nearest.len());
        envelope.miss(&current.x, smoothing, miss);
        moved += match smoothing.by_row.as_slice() {
            [] => dot(miss, miss) / smoothing.level,
            levels => sum([miss, levels], |[miss, level]| miss * miss / level),
        };
    }
    sum([&current.direction, &metric.columns], |[g, column]| g * g / column) <= share * share * moved
}

/// Whether the iterate has run off along a direction that no constraint cuts.
fn runs_away(problem: &Objective<'_>, x: &[f64], anchor: &[f64], metric: &Metric) -> Result<bool, Error> {
    let travelled = sum([x, anchor, &metric.columns], |[x, from, column]| (x - from) * (x - from) * column).sqrt();
    if travelled <= RUNAWAY * metric.size * (x.len() as f64).sqrt() {
        return Ok(false);
    }
    let far: Vec<f64> = x.iter().zip(anchor).map(|(x, from)| from + HORIZON * (x - from)).collect();
    for (block, rows) in problem.smoothable().zip(&metric.rows).filter(|(block, _)| block.prox.is_set()) {
        let (mut image, mut nearest) = (vec![0.0; block.len], vec![0.0; block.len]);
        block.apply(&far, &mut image)?;
        block.prox.prox(&image, 1.0, &mut nearest)?;
        let cut = sum([&image, &nearest, rows], |[v, u, row]| (v - u) * (v - u) / row).sqrt();
        // Convex envelopes would have stopped the iterate at such a constraint, and others have been overcome.
        if cut > GRAZING * HORIZON * travelled && travelled <= HORIZON * metric.size {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The envelopes of a point.
pub(in crate::solver) fn pieces<'a>(
    problem: &Objective<'a>,
    point: &'a Point,
    smoothing: &'a [Smoothing],
) -> impl Iterator<Item = Piece<'a>> + Clone + use<'a> {
    let parts = problem.smoothable().zip(&point.envelopes).zip(smoothing);
    parts.map(|((block, envelope), smoothing)| Piece {
        block,
        image: envelope.image(&point.x),
        nearest: &envelope.nearest,
        smoothing,
    })
}

/// The vectors of a Newton step. Nothing in them outlasts it.
#[derive(Debug, Default)]
pub(in crate::solver) struct Stepper {
    direction: Vec<f64>,
    /// The decrease that the direction promised to first order, or infinity if there was none.
    promised: f64,
    line: Line,
    /// A kept `P0` at a gradient step.
    kept: (Envelope, Smoothing),
}

impl Stepper {
    pub(in crate::solver) fn promised(&self) -> f64 {
        self.promised
    }

    /// Replaces the right-hand side in `direction` by the step, with more damping until that descends.
    fn solve<'a>(
        direction: &mut [f64],
        (problem, x): (&Objective<'_>, &[f64]),
        (system, metric): (&mut System, &Metric),
        pieces: impl Iterator<Item = Piece<'a>> + Clone,
        pace: &mut Pace,
    ) -> Result<bool, Error> {
        system.move_to(problem, x)?;
        system.differentiate(problem, metric, pieces.clone())?;
        pace.damping = pace.damping.max(knob("DMIN", LEAST_DAMPING));
        while !system.factorise(metric, pieces.clone().map(|piece| piece.smoothing), pace.damping) {
            crate::deadline::check()?;
            pace.damping *= RETRY;
            if pace.damping > MOST_DAMPING {
                pace.damping = 0.0;
                return Ok(false);
            }
        }
        let effort = if system.is_direct() {
            REFINING
        } else {
            Effort {
                tolerance: knob("CGTOL", ITERATING.tolerance),
                steps: knob("CGSTEPS", ITERATING.steps as f64) as usize,
            }
        };
        pace.products += system.solve(problem, (x, pieces), direction, effort)? as u64;
        Ok(true)
    }

    /// One step on a smooth `F_λ`, if it finds a lower point.
    pub(in crate::solver) fn smooth_step(
        &mut self,
        problem: &Objective<'_>,
        descent: &mut Descent,
        (system, metric): (&mut System, &Metric),
        pace: &mut Pace,
    ) -> Result<(Option<Step>, Found), Error> {
        let current = &descent.current;
        update(sized(&mut self.direction, current.x.len()), [&current.direction], |_, [g]| -g);
        let pieces = pieces(problem, current, &descent.smoothing);
        let is_solved = Self::solve(&mut self.direction, (problem, &current.x), (system, metric), pieces, pace)?;
        self.promised = if is_solved { -dot(&current.direction, &self.direction) } else { f64::INFINITY };
        if !(self.promised > 0.0 && self.promised.is_finite()) {
            self.promised = if self.promised <= 0.0 && norm(&current.direction) == 0.0 { 0.0 } else { f64::INFINITY };
            return Ok((None, Found::default()));
        }
        let found = self.line.search(problem, descent, &self.direction, system.is_quadratic())?;
        if found.fraction >= knob("TLONG", 0.5) {
            pace.damping *= knob("DDOWN", 0.1);
        } else if found.fraction < knob("TSHORT", 0.1) {
            pace.damping = (pace.damping * knob("DUP", 10.0)).min(knob("DMAX", 1.0).max(pace.damping));
        }
        if found.fraction == 0.0 {
            return Ok((None, found));
        }
        descent.accept(problem, 0)?;
        let (length, residual) = (found.fraction * norm(&self.direction), norm(&descent.current.direction));
        Ok((
            Some(Step {
                length,
                curvature: 1.0 / found.fraction,
                residual,
                backtracks: found.trials - 1,
                stalled: false,
            }),
            found,
        ))
    }

    /// One step with `P0` kept, if it finds a lower point. `curvature` bounds that of the rest.
    fn kept_step(
        &mut self,
        problem: &Objective<'_>,
        descent: &mut Descent,
        (system, metric): (&mut System, &Metric),
        pace: &mut Pace,
        curvature: f64,
    ) -> Result<Option<Step>, Error> {
        let (Some(block), (envelope, smoothing)) = (problem.smoothable().last(), &mut self.kept) else {
            return Ok(None);
        };
        let (current, level) = (&descent.current, 1.0 / (KEPT_STIFFNESS * curvature));
        update(sized(&mut envelope.image, block.len), [&current.x, &current.direction], |_, [x, g]| x - level * g);
        problem.kept_prox(&envelope.image, level, sized(&mut envelope.nearest, block.len), &mut descent.memory)?;
        smoothing.level = level;
        smoothing.memory.clone_from(&descent.memory);
        let (image, nearest) = (envelope.image.as_slice(), envelope.nearest.as_slice());
        update(sized(&mut self.direction, block.len), [nearest, &current.x], |_, [u, x]| (u - x) / level);
        let pieces = pieces(problem, current, &descent.smoothing).chain([Piece { block, image, nearest, smoothing }]);
        let residual = squared_distance(nearest, &current.x).sqrt() / level;
        if !Self::solve(&mut self.direction, (problem, &current.x), (system, metric), pieces, pace)? {
            return Ok(None);
        }
        // An entry that crosses a kink at zero stops there, where the prox at so short a step would not put it.
        let has_kink = block.prox.separable().is_some_and(|view| view.has_kink());
        for backtracks in 0..=HALVINGS {
            let (fraction, parts) =
                (0.5f64.powi(backtracks as i32), [&descent.current.x, &self.direction, image, nearest]);
            update(sized(&mut descent.other.direction, block.len), parts, |_, [x, d, v, u]| {
                let moved = x + fraction * d;
                if has_kink && moved * u <= 0.0 { 0.0 } else { moved + (v - u) }
            });
            descent.backward(problem, 1.0 / level)?;
            let length = descent.try_point(problem, true)?;
            if descent.other.cost < descent.current.cost {
                descent.accept(problem, 0)?;
                pace.damping *= if backtracks == 0 { 0.1 } else { 10.0 };
                return Ok(Some(Step { length, curvature: 1.0 / fraction, residual, backtracks, stalled: false }));
            }
        }
        pace.damping = (pace.damping * KEPT_STIFFNESS).min(1.0);
        Ok(None)
    }
}
