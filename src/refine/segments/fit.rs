//! The problem `½ Σ wᵢ(xᵢ − zᵢ)² + Σ φ1(xᵢ) + Σ φ2(xᵢ − xⱼ)`, and the choice of method for it.

use std::borrow::Cow;
use std::ops::Range;

use argmin::core::Error;

use super::graph::Graph;
use super::regions::Regions;
use super::{chain, cuts, pieces};
use crate::linalg::random::Random;
use crate::linalg::vector::{largest_magnitude, sum};
use crate::loss::Loss;
use crate::problem::{Hessian, Objective};
use crate::prox::{Separable, potts, total_variation};

/// The weight of a missing sample, as a fraction of the largest. It holds the sample where it is, so every segment has
/// a level, and it leaves the solutions of the true problem as fixed points.
const MISSING: f64 = 1e-8;

const TANGENTS: usize = 3;

/// The length of a chain on which a finer search costs next to nothing.
pub(super) const SHORT: usize = 500;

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
}

/// Where a round on a chain looks for new cuts.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Breadth {
    /// Near the present cuts, and at enough places in each segment to divide a slope anew.
    Near,
    /// Also wherever the data suggest, for data that no start has seen.
    Wide,
    /// Where a loss this many times as heavy would cut, which gives the present cuts a rival all along the chain.
    Rival(f64),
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
    has_values: bool,
}

/// The loss's largest curvature and its gradient at `x`.
pub(super) fn linearise(problem: &Objective<'_>, x: &[f64]) -> Result<(f64, Vec<f64>), Error> {
    let mut gradient = vec![0.0; x.len()];
    problem.gradient_into(x, &mut gradient)?;
    Ok((1.05 * Hessian::default().largest(problem, x)?.unwrap_or(1.0), gradient))
}

impl<'a> Fit<'a> {
    fn new(penalties: Penalties<'a>, target: Cow<'a, [f64]>, weights: Option<Cow<'a, [f64]>>, uniform: f64) -> Self {
        let Penalties { values, jumps } = penalties;
        Self { target, weights, uniform, values, jumps, has_values: values.penalty.at(f64::MAX) != 0.0 }
    }

    /// The loss itself, if it says that it is a weighted distance, or if its Hessian at `x` proves to be diagonal.
    pub(super) fn exact(
        problem: &'a Objective<'_>,
        penalties: Penalties<'a>,
        x: &[f64],
    ) -> Result<Option<Self>, Error> {
        let [mut target, mut weights] = match problem.as_distance() {
            Some((target, None)) => return Ok(Some(Self::new(penalties, target.into(), None, 1.0))),
            Some((target, Some(weights))) => [target.to_vec(), weights.to_vec()],
            None => match probe(problem, x)? {
                Some(found) => found,
                None => return Ok(None),
            },
        };
        let largest = largest_magnitude(&weights);
        for ((target, weight), x) in target.iter_mut().zip(&mut weights).zip(x) {
            if *weight < MISSING * largest {
                (*target, *weight) = (*x, MISSING * largest);
            }
        }
        Ok((largest > 0.0).then(|| Self::new(penalties, target.into(), Some(weights.into()), largest)))
    }

    /// The model of a proximal gradient step from `x`.
    pub(super) fn majorising(penalties: Penalties<'a>, x: &[f64], gradient: &[f64], curvature: f64) -> Self {
        Self::new(penalties, x.iter().zip(gradient).map(|(x, g)| x - g / curvature).collect(), None, curvature)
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
        self.jumps.penalty.threshold(1e-3 / self.uniform)
    }

    /// Replaces `x` by a good solution, found from the data alone.
    pub(super) fn start(&self, graph: &Graph, x: &mut [f64]) {
        match graph {
            Graph::Chain(_) if self.solve_chain(x) => {}
            Graph::Chain(_) => self.choose(self, &cuts::oversegment(self), &[], x),
            Graph::Edges(_) => Regions::fuse(self, graph, x),
        }
    }

    /// One round of the search from `x`, which may draw on the jumps of `other`.
    /// Returns whether the result is known to be the global optimum.
    pub(super) fn improve(&self, graph: &Graph, x: &mut [f64], other: Option<&[f64]>, breadth: Breadth) -> bool {
        if let Graph::Edges(_) = graph {
            Regions::improve(self, graph, x);
            return false;
        }
        if self.solve_chain(x) {
            return true;
        }
        let held = cuts::of(x, self.residue());
        let mut offered = cuts::near(self, &held, x, if x.len() <= SHORT { 5 } else { 3 });
        offered.extend(other.map(|other| cuts::of(other, self.residue())).unwrap_or_default());
        if breadth == Breadth::Wide {
            offered.extend(cuts::oversegment(self));
        }
        offered.sort();
        offered.dedup();
        let mut chosen = vec![0.0; x.len()];
        match breadth {
            Breadth::Rival(factor) => self.choose(&self.reweighted(factor), &offered, &[], &mut chosen),
            _ => self.choose(self, &offered, &held, &mut chosen),
        }
        let (cuts, levels) = chain::crossover(self, x, &chosen);
        Regions::settle_chain(self, &cuts, levels, x);
        false
    }

    /// Makes the flat stretches of `x` exactly flat, at their best levels.
    pub(super) fn flatten(&self, graph: &Graph, x: &mut [f64]) {
        if let Graph::Edges(_) = graph {
            return Regions::flatten(self, graph, x);
        }
        let cuts = cuts::of(x, self.residue());
        Regions::settle_chain(self, &cuts, cuts[..cuts.len() - 1].iter().map(|start| x[*start]).collect(), x);
    }

    /// The same problem with its loss multiplied by `factor`.
    fn reweighted(&self, factor: f64) -> Fit<'_> {
        let weights = self.weights.as_ref().map(|weights| weights.iter().map(|weight| factor * weight).collect());
        Fit { target: Cow::Borrowed(&self.target), weights, uniform: factor * self.uniform, ..*self }
    }

    /// Takes the cuts that are best for `judge`, at the levels that are best for this problem.
    fn choose(&self, judge: &Fit<'_>, offered: &[usize], held: &[usize], x: &mut [f64]) {
        let (cuts, levels) = pieces::choose(judge, offered, held);
        Regions::settle_chain(self, &cuts, levels, x);
        self.follow_tangents(x);
    }

    /// Solves a chain exactly, if its penalties are ones that allow it.
    fn solve_chain(&self, x: &mut [f64]) -> bool {
        let Self { values, jumps, .. } = self;
        let step = jumps.penalty.at(f64::MIN_POSITIVE);
        if step == jumps.penalty.at(f64::MAX) && jumps.weights.is_none() && !self.has_values && !values.is_bounded() {
            potts(&self.target, self.weights.as_deref(), step / self.unit(), x);
        } else if is_linear(jumps) && is_linear(values) {
            self.solve_linear(jumps.penalty.slope(0.0), jumps.weights, x);
        } else {
            return false;
        }
        true
    }

    /// The factor that `weights` leaves out.
    fn unit(&self) -> f64 {
        if self.weights.is_some() { 1.0 } else { self.uniform }
    }

    /// Where jumps have a finite slope at zero, many small ones can pay together, which no choice of a few cuts finds.
    /// So each jump's penalty is replaced by its tangent, and that problem is solved exactly, a few times over.
    fn follow_tangents(&self, x: &mut [f64]) {
        let jumps = &self.jumps;
        for _ in (0..TANGENTS).take_while(|_| jumps.penalty.slope(0.0).is_finite() && is_linear(&self.values)) {
            let slope =
                |(edge, pair): (usize, &[f64])| jumps.weight(edge) * jumps.penalty.slope((pair[1] - pair[0]).abs());
            let slopes: Vec<f64> = x.windows(2).enumerate().map(slope).collect();
            self.solve_linear(1.0, Some(&slopes), x);
        }
    }

    /// Solves a chain whose `φ1` is linear, with `weight · edges` as the slopes of its jumps. The problem splits by level
    /// sets: above zero `φ1` only lowers the data, and below zero it raises them.
    fn solve_linear(&self, weight: f64, edges: Option<&[f64]>, x: &mut [f64]) {
        let values = &self.values;
        let solve = |sign: f64, out: &mut [f64]| {
            let shift = sign * values.penalty.slope(0.0);
            let data: Vec<f64> =
                (0..self.len()).map(|i| self.target[i] - shift * values.weight(i) / self.weight(i)).collect();
            total_variation(&data, self.weights.as_deref(), weight / self.unit(), edges, out);
        };
        solve(1.0, x);
        if self.has_values {
            let mut below = vec![0.0; x.len()];
            solve(-1.0, &mut below);
            x.iter_mut().zip(below).for_each(|(x, below)| *x = x.max(0.0) + below.min(0.0));
        }
        x.iter_mut().for_each(|x| *x = x.clamp(values.lower, values.upper));
    }
}

fn is_linear(part: &Separable<'_>) -> bool {
    part.penalty.slope(0.0) == part.penalty.slope(f64::MAX)
}

/// The target and weights of a loss whose Hessian at `x` is diagonal and not negative.
fn probe(problem: &Objective<'_>, x: &[f64]) -> Result<Option<[Vec<f64>; 2]>, Error> {
    let (mut hessian, random) = (Hessian::default(), Random::new(0).vector(x.len()));
    let (mut weights, mut image) = (vec![0.0; x.len()], vec![0.0; x.len()]);
    hessian.product(problem, x, &vec![1.0; x.len()], &mut weights)?;
    hessian.product(problem, x, &random, &mut image)?;
    let allowed = 1e3 * problem.precision.powf(2.0 / 3.0) * largest_magnitude(&weights);
    if !weights.iter().zip(&random).zip(&image).all(|((w, r), image)| *w >= 0.0 && (w * r - image).abs() <= allowed) {
        return Ok(None);
    }
    problem.gradient_into(x, &mut image)?;
    // Where the loss is flat but not level, no distance can stand for it.
    let target: Vec<f64> =
        (0..x.len()).map(|i| if image[i] == 0.0 { x[i] } else { x[i] - image[i] / weights[i] }).collect();
    Ok(target.iter().all(|z| z.is_finite()).then_some([target, weights]))
}
