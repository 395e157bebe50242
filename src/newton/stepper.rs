//! One semismooth Newton step: the direction, and the move along it.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::derivative::Piece;
use super::line::{Found, Line};
use super::metric::Metric;
use super::system::System;
use crate::linalg::krylov::Effort;
use crate::linalg::vector::{dot, norm, sized, squared_distance, update};
use crate::loss::Loss;
use crate::problem::{Descent, Envelope, Objective, Point, Smoothing, Step};

/// The least and the most damping, in the metric. The least keeps the system definite where the loss is linear.
const LEAST_DAMPING: f64 = 1e-10;
const MOST_DAMPING: f64 = 1e30;

/// The least damping of a deep step. A residual of a hundred roundings then promises no gain that matters.
pub(crate) const DEEPEST: f64 = 1e-18;

/// The factor by which the damping rises after a factorisation that failed.
const RETRY: f64 = 30.0;

/// The factorisation as it is, for a step that the next corrects.
pub(crate) const AT_ONCE: Effort = Effort::new(1.0, 0);

/// Conjugate gradients where the factorisation is of the system itself or nearly, and where it only preconditions.
pub(crate) const REFINING: Effort = Effort::new(1e-6, 10);
const ITERATING: Effort = Effort::new(0.1, 500);

/// With only a guess at the loss's diagonal, the residual can take a hundred products to show what ten have gained.
const GUESSING: Effort = Effort { plateau: 0.5, ..ITERATING };

/// The same for a deep step, which must go on until the flattest directions show. A factorisation misses only a few.
const DEEP_REFINING: Effort = Effort::new(1e-4, 25);
const DEEP_ITERATING: Effort = Effort::new(1e-4, 500);

/// The damping falls by the first factor after a step of at least the second share of the direction, and rises by it
/// after one below the third, up to the last size, at which a step is a gradient step.
const ADAPTATION: f64 = 10.0;
const LONG: f64 = 0.5;
const SHORT: f64 = 0.1;
const FULL_DAMPING: f64 = 1.0;

/// A step of this many directions shows a loss so much flatter than its metric that even the least damping is too much.
const OVERLONG: f64 = 4.0;

/// A kept `P0` is this many times as stiff as all the rest, and its step is halved at most so often.
const KEPT_STIFFNESS: f64 = 1e3;
const HALVINGS: u32 = 6;

/// What a Newton step adds to the Hessian, in the metric. It carries over from step to step.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Damping {
    level: f64,
    /// A deep step sees curvature that a factorisation loses, such as that of timestamps beside an intercept. It takes
    /// conjugate gradients, and trusts nothing that was probed.
    is_deep: bool,
    /// A bold step is taken whole even if the cost rises, so that every row that it takes past a kink changes sides at once.
    /// That is the primal-dual active set method, which is quick near a solution and may cycle elsewhere.
    pub(crate) is_bold: bool,
}

impl Damping {
    pub(crate) const DEEP: Self = Self { level: 0.0, is_deep: true, is_bold: false };

    pub(crate) fn is_deep(self) -> bool {
        self.is_deep
    }
}

/// The envelopes of a point.
pub(crate) fn pieces<'a>(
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
pub(crate) struct Stepper {
    direction: Vec<f64>,
    /// The decrease that the direction promised to first order, or infinity if there was none.
    promised: f64,
    line: Line,
    /// A kept `P0` at a gradient step.
    kept: (Envelope, Smoothing),
}

impl Stepper {
    pub(crate) fn promised(&self) -> f64 {
        self.promised
    }

    /// The last direction.
    pub(crate) fn direction(&self) -> &[f64] {
        &self.direction
    }

    /// Replaces the right-hand side in `direction` by the step, with more damping until that descends.
    fn solve<'a>(
        direction: &mut [f64],
        (problem, x): (&Objective<'_>, &[f64]),
        (system, metric): (&mut System, &Metric),
        pieces: impl Iterator<Item = Piece<'a>> + Clone,
        damping: &mut Damping,
    ) -> Result<bool, Error> {
        system.move_to(problem, x)?;
        system.differentiate(problem, metric, pieces.clone())?;
        damping.level = if damping.level > 0.0 { damping.level } else { LEAST_DAMPING };
        // Conjugate gradients would spend hundreds of products on a flat direction, for a step that the line search then cuts
        // to nothing. This much damping keeps a step no longer than the point, and vanishes at a solution.
        let is_bounded = system.has_jacobian_by_products() && !damping.is_deep;
        let least = if is_bounded { metric.steepness(direction) / metric.length(x).max(metric.size) } else { 0.0 };
        while !system.factorise(metric, pieces.clone().map(|piece| piece.smoothing), damping.level.max(least)) {
            crate::deadline::check()?;
            damping.level *= RETRY;
            if damping.level > MOST_DAMPING {
                damping.level = 0.0;
                return Ok(false);
            }
        }
        let effort = match damping.is_deep {
            true if system.is_explicit() => DEEP_REFINING,
            true => DEEP_ITERATING,
            false if system.is_direct() && damping.is_bold => AT_ONCE,
            false if system.is_direct() || system.is_pinning() => REFINING,
            false if system.hessian.is_close() => ITERATING,
            false => GUESSING,
        };
        if damping.is_deep {
            system.relax(DEEPEST / LEAST_DAMPING);
        }
        system.solve(problem, (x, pieces), direction, effort)?;
        Ok(true)
    }

    /// One step on a smooth `F_λ`, if it finds a lower point.
    pub(crate) fn smooth_step(
        &mut self,
        problem: &Objective<'_>,
        descent: &mut Descent,
        (system, metric): (&mut System, &Metric),
        damping: &mut Damping,
    ) -> Result<(Option<Step>, Found), Error> {
        let current = &descent.current;
        update(sized(&mut self.direction, current.x.len()), [&current.direction], |_, [g]| -g);
        let pieces = pieces(problem, current, &descent.smoothing);
        let is_solved = Self::solve(&mut self.direction, (problem, &current.x), (system, metric), pieces, damping)?;
        self.promised = if is_solved { -dot(&current.direction, &self.direction) } else { f64::INFINITY };
        if !(self.promised > 0.0 && self.promised.is_finite()) {
            self.promised = if self.promised <= 0.0 && norm(&current.direction) == 0.0 { 0.0 } else { f64::INFINITY };
            return Ok((None, Found::default()));
        }
        let is_quadratic = if damping.is_deep { problem.is_quadratic() == Some(true) } else { system.is_quadratic() };
        let found = self.line.search(
            problem,
            descent,
            (&self.direction, metric),
            (is_quadratic, damping.is_bold && is_quadratic),
        )?;
        if found.fraction >= LONG {
            let is_outdated = found.fraction >= OVERLONG && !is_quadratic;
            let least = if is_outdated { MOST_DAMPING.recip() } else { LEAST_DAMPING.min(damping.level) };
            damping.level = (damping.level / ADAPTATION).max(least);
        } else if found.fraction < SHORT {
            damping.level = (damping.level * ADAPTATION).min(FULL_DAMPING.max(damping.level));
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

    /// The part of `direction` along which `F_λ` has no curvature at the iterate, by inverse iteration.
    pub(crate) fn flat_part(
        problem: &Objective<'_>,
        descent: &Descent,
        (system, metric): (&mut System, &Metric),
        direction: &[f64],
    ) -> Result<Vec<f64>, Error> {
        let (mut flat, current) = (direction.to_vec(), &descent.current);
        update(&mut flat, [&metric.columns], |entry, [column]| entry * column);
        let pieces = pieces(problem, current, &descent.smoothing);
        Self::solve(&mut flat, (problem, &current.x), (system, metric), pieces, &mut Damping::default()).map(|_| flat)
    }

    /// One step with `P0` kept, if it finds a lower point. `curvature` bounds that of the rest.
    pub(crate) fn kept_step(
        &mut self,
        problem: &Objective<'_>,
        descent: &mut Descent,
        (system, metric): (&mut System, &Metric),
        damping: &mut Damping,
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
        if !Self::solve(&mut self.direction, (problem, &current.x), (system, metric), pieces, damping)? {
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
                let factor = if backtracks == 0 { 1.0 / ADAPTATION } else { ADAPTATION };
                damping.level = (damping.level * factor).max(LEAST_DAMPING);
                return Ok(Some(Step { length, curvature: 1.0 / fraction, residual, backtracks, stalled: false }));
            }
        }
        damping.level = (damping.level * KEPT_STIFFNESS).min(FULL_DAMPING);
        Ok(None)
    }
}
