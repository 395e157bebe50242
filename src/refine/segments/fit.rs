//! The problem `½ Σ wᵢ(xᵢ − zᵢ)² + Σ φ1(xᵢ) + Σ φ2(xᵢ − xⱼ)`, as a problem itself or as the model of a loss.

use std::borrow::Cow;
use std::ops::Range;

use argmin::core::Error;

use crate::deadline::Deadline;
use crate::linalg::random::Random;
use crate::linalg::vector::{largest_magnitude, norm, sum};
use crate::loss::Loss;
use crate::problem::{Hessian, Objective};
use crate::prox::{Form, Separable};

/// The weight, as a fraction of the largest, that anchors a missing sample where it is. So every segment has a level,
/// and the solutions of the true problem are fixed points.
const ANCHOR: f64 = 1e-8;

/// A model whose gradient misses the loss's by less than this fraction has the loss's stationary points.
const AGREEMENT: f64 = 1e-8;

/// The power iteration approaches a curvature from below, so a majoriser takes this much more.
const CURVATURE_MARGIN: f64 = 1.05;

/// A difference that the prox removes at this fraction of a gradient step is what smoothing left of a flat stretch.
const RESIDUE_STEP: f64 = 1e-3;

/// How many times the error of a differenced gradient a Hessian may be from diagonal.
const DIFFERENCE_SLACK: f64 = 1e3;

/// The turns of a loop between two readings of the clock: some milliseconds of work.
const TURNS_PER_CHECK: usize = 4096;

/// `φ1` and `φ2`.
#[derive(Clone, Copy)]
pub(super) struct Penalties<'a> {
    pub(super) values: Separable<'a>,
    pub(super) jumps: Separable<'a>,
}

impl<'a> Penalties<'a> {
    pub(super) fn of(problem: &Objective<'a>) -> Option<Self> {
        let [term] = problem.terms() else { return None };
        let values = problem
            .kept()
            .map_or(Some(Separable::bounds(f64::NEG_INFINITY, f64::INFINITY)), |prox| prox.separable())?;
        let jumps = term.prox.separable().filter(|jumps| jumps.has_kink() && !jumps.is_bounded())?;
        Some(Self { values, jumps })
    }

    /// Whether both are multiples of l1, that on the values perhaps zero.
    pub(super) fn are_linear(&self) -> bool {
        self.jumps.penalty.form() == Form::Linear && matches!(self.values.penalty.form(), Form::Zero | Form::Linear)
    }

    /// Whether one of them is known not to be convex, so that a local minimum is all that any method could promise. An
    /// infinite slope at zero proves it.
    pub(super) fn are_nonconvex(&self) -> bool {
        let bent = |part: &Separable<'_>| matches!(part.penalty.form(), Form::Step | Form::Nonconvex);
        [self.values, self.jumps].iter().any(|part| bent(part) || part.penalty.slope(0.0).is_infinite())
    }
}

/// A set of entries that share one level.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pool {
    /// `Σ wᵢ`.
    pub(super) weight: f64,
    /// The weighted mean of `z`.
    pub(super) mean: f64,
    /// The sum of the weights of `φ1`.
    pub(super) count: f64,
}

impl Pool {
    /// Takes in `other`, and returns what sharing one level adds to the squared error.
    pub(super) fn absorb(&mut self, other: &Self) -> f64 {
        let (apart, share) = (other.mean - self.mean, other.weight / (self.weight + other.weight));
        let added = 0.5 * self.weight * share * apart * apart;
        *self = Self {
            weight: self.weight + other.weight,
            mean: self.mean + share * apart,
            count: self.count + other.count,
        };
        added
    }

    /// The pool's own cost at `level`, beyond that at its mean without `φ1`.
    pub(super) fn cost(&self, values: &Separable<'_>, level: f64) -> f64 {
        0.5 * self.weight * (level - self.mean).powi(2) + values.at(self.count, level)
    }

    /// The best level when the jumps add `pull · level` to the cost.
    pub(super) fn level(&self, values: &Separable<'_>, pull: f64) -> f64 {
        let softness = 1.0 / self.weight;
        values.nearest(self.mean - pull * softness, self.count * softness)
    }
}

pub(super) struct Fit<'a> {
    pub(super) target: Cow<'a, [f64]>,
    /// Every weight is positive. `None` means that all are `uniform`.
    weights: Option<Cow<'a, [f64]>>,
    /// The common weight, or the largest.
    uniform: f64,
    pub(super) values: Separable<'a>,
    pub(super) jumps: Separable<'a>,
    /// Whether `φ1` is anything but zero.
    pub(super) has_values: bool,
    /// Whether this is the problem itself, with no sample anchored.
    pub(super) is_problem: bool,
    pub(super) deadline: Deadline,
}

/// The loss's largest curvature and its gradient at `x`.
pub(super) fn linearise(problem: &Objective<'_>, x: &[f64]) -> Result<(f64, Vec<f64>), Error> {
    let mut gradient = vec![0.0; x.len()];
    problem.gradient_into(x, &mut gradient)?;
    Ok((CURVATURE_MARGIN * Hessian::default().largest(problem, x)?.unwrap_or(1.0), gradient))
}

impl<'a> Fit<'a> {
    fn new(penalties: Penalties<'a>, target: Cow<'a, [f64]>, weights: Option<Cow<'a, [f64]>>, uniform: f64) -> Self {
        let Penalties { values, jumps } = penalties;
        let has_values = values.penalty.form() != Form::Zero;
        Self { target, weights, uniform, values, jumps, has_values, is_problem: false, deadline: Deadline::current() }
    }

    /// The loss itself, if it says that it is a weighted distance, or if its Hessian at `x` proves to be diagonal.
    pub(super) fn diagonal(
        problem: &'a Objective<'_>,
        penalties: Penalties<'a>,
        x: &[f64],
    ) -> Result<Option<Self>, Error> {
        let [mut target, mut weights] = match problem.as_distance() {
            Some((target, None)) => {
                return Ok(Some(Self { is_problem: true, ..Self::new(penalties, target.into(), None, 1.0) }));
            }
            Some((target, Some(weights))) => [target.to_vec(), weights.to_vec()],
            None => match probe(problem, x)? {
                Some(found) => found,
                None => return Ok(None),
            },
        };
        let (largest, mut is_problem) = (largest_magnitude(&weights), problem.as_distance().is_some());
        let anchor = ANCHOR * largest;
        for ((target, weight), x) in target.iter_mut().zip(&mut weights).zip(x) {
            if *weight < anchor {
                (*target, *weight, is_problem) = (x + (*target - x) * (*weight / anchor), anchor, false);
            }
        }
        let fit = Self { is_problem, ..Self::new(penalties, target.into(), Some(weights.into()), largest) };
        Ok((largest > 0.0).then_some(fit))
    }

    /// Whether the loss has this fit's gradient at `x`.
    pub(super) fn agrees(&self, problem: &Objective<'_>, x: &[f64]) -> Result<bool, Error> {
        let mut gradient = vec![0.0; x.len()];
        problem.gradient_into(x, &mut gradient)?;
        let allowed = AGREEMENT * norm(&gradient);
        gradient.iter_mut().enumerate().for_each(|(i, slope)| *slope -= self.weight(i) * (x[i] - self.target[i]));
        Ok(norm(&gradient) <= allowed)
    }

    /// The model of a proximal gradient step from `x`.
    pub(super) fn majorising(penalties: Penalties<'a>, x: &[f64], gradient: &[f64], curvature: f64) -> Self {
        Self::new(penalties, x.iter().zip(gradient).map(|(x, g)| x - g / curvature).collect(), None, curvature)
    }

    /// Asks the deadline at this turn of a loop over entries, if it is due.
    pub(super) fn check_at(&self, turn: usize) -> Result<(), Error> {
        if turn.is_multiple_of(TURNS_PER_CHECK) { self.deadline.check() } else { Ok(()) }
    }

    pub(super) fn len(&self) -> usize {
        self.target.len()
    }

    pub(super) fn weight(&self, entry: usize) -> f64 {
        self.weights.as_ref().map_or(self.uniform, |weights| weights[entry])
    }

    pub(super) fn entry(&self, entry: usize) -> Pool {
        let count = if self.has_values { self.values.weight(entry) } else { 0.0 };
        Pool { weight: self.weight(entry), mean: self.target[entry], count }
    }

    /// The entries of a range, which is not empty.
    pub(super) fn pool(&self, range: Range<usize>) -> Pool {
        if range.len() == 1 {
            return self.entry(range.start);
        }
        let (target, len) = (&self.target[range.clone()], range.len() as f64);
        let (weight, offset) = match self.weights.as_ref().map(|weights| &weights[range.clone()]) {
            None => (self.uniform * len, self.uniform * sum([target], |[z]| z - target[0])),
            Some(weights) => (sum([weights], |[w]| w), sum([target, weights], |[z, w]| w * (z - target[0]))),
        };
        let count = self.values.weights.map_or(len, |weights| sum([&weights[range]], |[w]| w));
        Pool { weight, mean: target[0] + offset / weight, count: if self.has_values { count } else { 0.0 } }
    }

    /// The largest difference that is only what the smoothing left of a flat stretch.
    pub(super) fn residue(&self) -> f64 {
        self.jumps.penalty.threshold(RESIDUE_STEP / self.uniform)
    }

    /// The same problem with its loss multiplied by `factor`.
    pub(super) fn reweighted(&self, factor: f64) -> Fit<'_> {
        let weights = self.weights.as_ref().map(|weights| weights.iter().map(|weight| factor * weight).collect());
        let penalties = Penalties { values: self.values, jumps: self.jumps };
        Fit::new(penalties, Cow::Borrowed(&self.target), weights, factor * self.uniform)
    }

    /// The weights, unless they are all equal, and the factor that they leave out.
    pub(super) fn masses(&self) -> (Option<&[f64]>, f64) {
        (self.weights.as_deref(), if self.weights.is_some() { 1.0 } else { self.uniform })
    }
}

/// The target and weights of a loss whose Hessian at `x` is diagonal and not negative.
fn probe(problem: &Objective<'_>, x: &[f64]) -> Result<Option<[Vec<f64>; 2]>, Error> {
    let (mut hessian, random) = (Hessian::default(), Random::new(0).vector(x.len()));
    let (mut weights, mut image) = (vec![0.0; x.len()], vec![0.0; x.len()]);
    hessian.product(problem, x, &vec![1.0; x.len()], &mut weights)?;
    hessian.product(problem, x, &random, &mut image)?;
    let allowed = DIFFERENCE_SLACK * problem.precision.powf(2.0 / 3.0) * largest_magnitude(&weights);
    if !weights.iter().zip(&random).zip(&image).all(|((w, r), image)| *w >= 0.0 && (w * r - image).abs() <= allowed) {
        return Ok(None);
    }
    problem.gradient_into(x, &mut image)?;
    // Where the loss is flat but not level, no distance can stand for it.
    let target: Vec<f64> =
        (0..x.len()).map(|i| if image[i] == 0.0 { x[i] } else { x[i] - image[i] / weights[i] }).collect();
    Ok(target.iter().all(|z| z.is_finite()).then_some([target, weights]))
}
