//! One semismooth Newton step: the direction, and the move along it.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::line::Found;
use super::metric::Metric;
use super::system::System;
use crate::linalg::krylov::Effort;
use crate::linalg::vector::{dot, norm, sized, squared_distance, update};
use crate::loss::Loss;
use crate::problem::{Descent, Objective, Step};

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

/// What Newton steps on a problem work with.
pub(crate) struct Newton<'a> {
    pub(crate) problem: &'a Objective<'a>,
    pub(crate) system: &'a mut System,
    pub(crate) metric: &'a Metric,
}

impl Newton<'_> {
    /// Replaces the right-hand side in the system's direction by the step, with more damping until that descends.
    fn solve(&mut self, at: &Descent, damping: &mut Damping) -> Result<bool, Error> {
        let (problem, system, metric, x) = (self.problem, &mut *self.system, self.metric, &at.current.x);
        system.linearise(problem, metric, at)?;
        damping.level = if damping.level > 0.0 { damping.level } else { LEAST_DAMPING };
        // Conjugate gradients would spend hundreds of products on a flat direction, for a step that the line search then cuts
        // to nothing. This much damping keeps a step no longer than the point, and vanishes at a solution.
        let is_bounded = system.has_jacobian_by_products() && !damping.is_deep;
        let least =
            if is_bounded { metric.steepness(&system.direction) / metric.length(x).max(metric.size) } else { 0.0 };
        while !system.factorise(metric, damping.level.max(least)) {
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
        system.direct(problem, effort).map(|()| true)
    }

    /// One step on a smooth `F_λ`.
    pub(crate) fn step(&mut self, descent: &mut Descent, damping: &mut Damping) -> Result<Found, Error> {
        let gradient = &descent.current.direction;
        update(sized(&mut self.system.direction, gradient.len()), [gradient], |_, [g]| -g);
        let promised =
            if self.solve(descent, damping)? { -dot(gradient, &self.system.direction) } else { f64::INFINITY };
        if !(promised > 0.0 && promised.is_finite()) {
            let promised = if promised <= 0.0 && norm(gradient) == 0.0 { 0.0 } else { f64::INFINITY };
            return Ok(Found { promised, ..Found::default() });
        }
        let Self { problem, system, metric } = self;
        let is_quadratic = if damping.is_deep { problem.is_quadratic() == Some(true) } else { system.is_quadratic() };
        let manner = (is_quadratic, damping.is_bold && is_quadratic);
        let found = system.line.search(problem, descent, (&system.direction, metric), manner)?;
        if found.fraction >= LONG {
            let is_outdated = found.fraction >= OVERLONG && !is_quadratic;
            let least = if is_outdated { MOST_DAMPING.recip() } else { LEAST_DAMPING.min(damping.level) };
            damping.level = (damping.level / ADAPTATION).max(least);
        } else if found.fraction < SHORT {
            damping.level = (damping.level * ADAPTATION).min(FULL_DAMPING.max(damping.level));
        }
        Ok(found)
    }

    /// The part of `direction` along which `F_λ` has no curvature at the iterate, by inverse iteration.
    pub(crate) fn flat_part(&mut self, descent: &Descent, direction: &[f64]) -> Result<Vec<f64>, Error> {
        let parts = [direction, &self.metric.columns];
        update(sized(&mut self.system.direction, direction.len()), parts, |_, [entry, column]| entry * column);
        self.solve(descent, &mut Damping::default()).map(|_| self.system.direction.clone())
    }

    /// One step with `P0` kept, if it finds a lower point. `curvature` bounds that of the rest.
    pub(crate) fn kept_step(
        &mut self,
        descent: &mut Descent,
        damping: &mut Damping,
        curvature: f64,
    ) -> Result<Option<Step>, Error> {
        let (problem, len, (envelope, smoothing)) = (self.problem, descent.current.x.len(), &mut self.system.kept);
        let (current, level) = (&descent.current, 1.0 / (KEPT_STIFFNESS * curvature));
        update(sized(&mut envelope.image, len), [&current.x, &current.direction], |_, [x, g]| x - level * g);
        problem.kept_prox(&envelope.image, level, sized(&mut envelope.nearest, len), &mut descent.memory)?;
        smoothing.level = level;
        smoothing.memory.clone_from(&descent.memory);
        update(sized(&mut self.system.direction, len), [&envelope.nearest, &current.x], |_, [u, x]| (u - x) / level);
        let residual = squared_distance(&envelope.nearest, &current.x).sqrt() / level;
        if !self.solve(descent, damping)? {
            return Ok(None);
        }
        // An entry that crosses a kink at zero stops there, where the prox at so short a step would not put it.
        let has_kink = problem.kept().and_then(|prox| prox.separable()).is_some_and(|view| view.has_kink());
        let System { direction, kept: (envelope, _), .. } = &*self.system;
        for backtracks in 0..=HALVINGS {
            let fraction = 0.5f64.powi(backtracks as i32);
            let parts = [descent.current.x.as_slice(), direction, &envelope.image, &envelope.nearest];
            update(sized(&mut descent.other.direction, len), parts, |_, [x, d, v, u]| {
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
