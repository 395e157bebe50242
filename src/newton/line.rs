//! A nearly exact minimisation of a smooth `F_λ` along a line.
//!
//! The envelopes are piecewise quadratic, and a Newton step knows only the present piece. Stopping just past the kink
//! where the slope vanishes brings the right rows into the next step. A trial costs a prox of each term, and no map.

use argmin::core::Error;

use super::metric::Metric;
use crate::linalg::vector::{dot, norm, sized, sum, update};
use crate::problem::{Descent, Objective, Step};

/// The search ends where the slope has fallen to this share of the first.
const LEVEL: f64 = 0.3;

/// The share of the first slope's promise that the cost must keep (Armijo's condition).
const KEPT: f64 = 1e-4;

/// The most trials, and the factor by which one may exceed the last while the cost still falls.
const TRIALS: u32 = 60;
const GROWTH: f64 = 10.0;

/// No step is longer than this many times the point or the problem. Further out a quadratic's value is all rounding.
const FARTHEST: f64 = 1e10;

/// The roundings of the cost within which only the slope can guide.
const ROUNDINGS: f64 = 64.0;

/// What a Newton step came to.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Found {
    /// The step, if it found a lower point, and the multiple of the direction at which that lies. Otherwise zero.
    pub(crate) step: Option<Step>,
    pub(crate) fraction: f64,
    /// The decrease that the direction promised to first order, or infinity if there was none.
    pub(crate) promised: f64,
    /// The cost was still falling where the loss ceased to be defined.
    pub(crate) is_cut_short: bool,
}

/// A trial: its place, and there the change of the cost and its slope.
#[derive(Clone, Copy)]
struct Trial {
    at: f64,
    change: f64,
    slope: f64,
}

#[derive(Debug, Default)]
pub(super) struct Line {
    /// The direction under each map.
    images: Vec<Vec<f64>>,
    multipliers: Vec<f64>,
    /// The loss's slope at the iterate, and if it is quadratic its second derivative once that is known.
    loss_slope: f64,
    loss_bend: Option<f64>,
    /// The envelopes' part of the cost at the trial point, and of its magnitude.
    envelopes: (f64, f64),
}

/// The least change of the cost that is more than rounding, in the cost or in the point.
pub(crate) fn resolution(problem: &Objective<'_>, descent: &Descent, metric: &Metric) -> f64 {
    let current = &descent.current;
    // Each part's slope times its argument. The loss's own argument is hidden, so its slope is judged from its height.
    let mut moved = sum([&current.direction, &current.x], |[slope, x]| (slope * x).abs());
    for (envelope, smoothing) in current.envelopes.iter().zip(&descent.smoothing) {
        let parts = [envelope.image(&current.x), &envelope.nearest];
        moved += match smoothing.by_row.as_slice() {
            [] => sum(parts, |[v, u]| ((v - u) * v).abs()) / smoothing.level,
            levels => sum([parts[0], parts[1], levels], |[v, u, level]| ((v - u) * v).abs() / level),
        };
    }
    let hidden = (current.loss.abs() * metric.share_of_loss).sqrt() * metric.length(&current.x);
    problem.precision * (ROUNDINGS * (current.magnitude + moved) + hidden)
}

impl Line {
    /// Moves the iterate along a direction of descent, if that is lower.
    pub(super) fn search(
        &mut self,
        problem: &Objective<'_>,
        descent: &mut Descent,
        (direction, metric): (&[f64], &Metric),
        (is_quadratic, is_bold): (bool, bool),
    ) -> Result<Found, Error> {
        let (current, noise) = (&descent.current, resolution(problem, descent, metric));
        let farthest = FARTHEST * metric.length(&current.x).max(metric.size) / metric.length(direction);
        let start = Trial { at: 0.0, change: 0.0, slope: dot(&current.direction, direction) };
        (self.loss_slope, self.loss_bend) = (start.slope, None);
        self.images.resize_with(descent.smoothing.len(), Vec::new);
        for (((block, image), envelope), smoothing) in
            problem.smoothable().zip(&mut self.images).zip(&current.envelopes).zip(&descent.smoothing)
        {
            block.apply(direction, sized(image, block.len))?;
            envelope.multipliers(&current.x, smoothing, sized(&mut self.multipliers, block.len));
            self.loss_slope -= dot(image, &self.multipliers);
        }

        let (mut low, mut high, mut last, mut at): (_, Option<Trial>, _, _) = (start, None, start, farthest.min(1.0));
        let (mut trials, mut widths) = (0, [f64::INFINITY; 2]);
        while trials < TRIALS {
            trials += 1;
            let trial = self.probe(problem, descent, (direction, at), is_quadratic)?;
            let before = std::mem::replace(&mut last, trial);
            let is_lower = trial.change <= KEPT * at * start.slope + noise;
            if (is_bold && trial.change.is_finite()) || (is_lower && trial.slope.abs() <= -LEVEL * start.slope) {
                (low, high) = (trial, None);
                break;
            } else if is_lower && trial.slope < 0.0 && trial.change <= low.change + noise {
                low = trial;
            } else {
                high = Some(trial);
            }
            let secant = trial.at - trial.slope * (trial.at - before.at) / (trial.slope - before.slope);
            let Some(high) = high else {
                if at >= farthest {
                    break;
                }
                at = farthest.min(if secant > at { secant.min(GROWTH * at) } else { GROWTH * at });
                continue;
            };
            let width = high.at - low.at;
            if width <= f64::EPSILON.sqrt() * high.at
                || (low.at == 0.0 && -high.at * start.slope < f64::EPSILON * noise)
            {
                break;
            }
            let is_closing = width <= 0.5 * widths[0];
            widths = [widths[1], width];
            at = match () {
                () if is_closing && secant > low.at && secant < high.at && high.slope > 0.0 => secant,
                () if low.at == 0.0 => high.at / GROWTH,
                () => (low.at * high.at).sqrt(),
            };
        }
        let is_cut_short = high.is_some_and(|high| !high.change.is_finite());
        let found = Found { promised: -start.slope, is_cut_short, ..Found::default() };
        // Past a kink the next step knows of it, so the far side is better if it is lower than the iterate too.
        let end = high.filter(|high| high.change <= low.change + noise && low.at > 0.0).unwrap_or(low);
        if end.at == 0.0 {
            return Ok(found);
        } else if last.at != end.at {
            self.probe(problem, descent, (direction, end.at), is_quadratic)?;
        }
        if descent.other.slope.is_none() {
            descent.other.evaluate_loss(problem, true)?;
        }
        descent.other.cost += self.envelopes.0;
        descent.other.magnitude += self.envelopes.1;
        if !(is_bold || descent.other.cost <= descent.current.cost + noise) {
            return Ok(found);
        }
        descent.accept(problem, 0)?;
        let (length, residual) = (end.at * norm(direction), norm(&descent.current.direction));
        let step = Step { length, curvature: 1.0 / end.at, residual, backtracks: trials - 1, stalled: false };
        Ok(Found { step: Some(step), fraction: end.at, ..found })
    }

    /// Moves the trial point there. Its loss is evaluated unless it follows from a parabola.
    fn probe(
        &mut self,
        problem: &Objective<'_>,
        descent: &mut Descent,
        (direction, at): (&[f64], f64),
        is_quadratic: bool,
    ) -> Result<Trial, Error> {
        let Descent { current, other, smoothing, .. } = descent;
        update(sized(&mut other.x, direction.len()), [&current.x, direction], |_, [x, d]| x + at * d);
        (other.kept, other.outside, other.slope) = (0.0, 0.0, None);
        let (loss, mut slope) = match self.loss_bend {
            Some(bend) => (current.loss + at * (self.loss_slope + 0.5 * at * bend), self.loss_slope + at * bend),
            None => match problem.if_defined(&current.x, || other.evaluate_loss(problem, true))? {
                Some(()) if other.loss.is_finite() => (other.loss, dot(&other.direction, direction)),
                _ => return Ok(Trial { at, change: f64::NAN, slope: f64::NAN }),
            },
        };
        if is_quadratic && slope.is_finite() {
            self.loss_bend.get_or_insert((slope - self.loss_slope) / at);
        }
        self.envelopes = (0.0, 0.0);
        other.envelopes.resize_with(smoothing.len(), Default::default);
        let envelopes = other.envelopes.iter_mut().zip(&current.envelopes).zip(smoothing);
        for (((envelope, from), smoothing), (block, image)) in envelopes.zip(problem.smoothable().zip(&self.images)) {
            update(sized(&mut envelope.image, block.len), [from.image(&current.x), image], |_, [v, d]| v + at * d);
            let value = envelope.settle(problem, block, smoothing, &other.x)?;
            envelope.multipliers(&other.x, smoothing, sized(&mut self.multipliers, block.len));
            slope += dot(image, &self.multipliers);
            self.envelopes = (self.envelopes.0 + value, self.envelopes.1 + value.abs());
        }
        Ok(Trial { at, change: loss + self.envelopes.0 - current.cost, slope })
    }
}
