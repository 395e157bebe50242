//! How good a point is for the true, unsmoothed problem.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Objective, Point, Smoothing};
use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::{largest_magnitude, norm, squared_distance, update};
use crate::loss::Loss;
use crate::prox::Prox;

/// A point's true objective and its distances from the constraints.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Assessment {
    /// `f + P0 − g`.
    base: f64,
    /// The distance from the domain of `P0`.
    outside: f64,
    terms: Vec<TermValue>,
    pub(crate) feasible: bool,
    /// The objective by which feasible points are ranked: see [`Assessment::new`].
    pub(crate) merit: f64,
    /// What the merit leaves out of the penalties' true values.
    waived: f64,
    /// The most that it counts for once it is charged, if the worth of its misses has been measured.
    most: Option<f64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
struct TermValue {
    /// `P(Ax)`, unless `P` is a set or `Ax` is outside its domain.
    literal: Option<f64>,
    /// `P(ζ)`.
    nearest: f64,
    gap: f64,
}

/// How a point is judged.
#[derive(Clone, Copy)]
pub(crate) struct Standard<'a> {
    /// The norm of each term's map.
    pub(crate) norms: &'a [f64],
    /// The distance from a domain that counts as feasible, for a map of norm 1.
    pub(crate) allowance: f64,
    /// Where the problem has been measured, what replaces that for the terms.
    pub(crate) rows: Option<Sizes<'a>>,
    /// Whether a penalty counts just as its formula has it, because a refinement will make its zeros exact.
    pub(crate) literal: bool,
}

/// The size of each row of each term, and the share of it by which a feasible point may miss.
#[derive(Clone, Copy)]
pub(crate) struct Sizes<'a> {
    /// The square of each row's size, for a point whose entries are of size 1.
    pub(crate) units: &'a [Vec<f64>],
    pub(crate) typical: f64,
    pub(crate) tolerance: f64,
}

/// A row counts as no larger than the largest in its term, or 1, as far as rounding allows: down to this share of its
/// size. Large variables would otherwise excuse a miss that is wide in the user's own units.
const RESOLVED: f64 = 1e-5;

impl Sizes<'_> {
    /// The widest miss of a row of this term, as a share of that row's size.
    pub(crate) fn widest(&self, term: usize, image: &[f64], nearest: &[f64]) -> f64 {
        let (most, rows) = (largest_magnitude(nearest), image.iter().zip(nearest).zip(&self.units[term]));
        rows.fold(0.0, |widest, ((image, nearest), unit)| {
            ((image - nearest).abs() / self.size(*nearest, unit.sqrt(), most)).max(widest)
        })
    }

    /// That of a row with this value and this root of its unit, in a term whose largest value is `most`.
    #[inline]
    pub(crate) fn size(&self, value: f64, root: f64, most: f64) -> f64 {
        let size = self.typical * root;
        value.abs().max(size.min(most.max(1.0).max(RESOLVED * size)))
    }
}

/// An entry of `Ax` that is held misses its value by at most this many roundings of its parts.
const ROUNDINGS: f64 = 64.0;

/// A point that misses a constraint gains its gap times the multiplier. The merit charges this many times that.
const CHARGE: f64 = 10.0;

/// Merits within this fraction of each other are about equal.
const ABOUT: f64 = 1e-4;

/// `P(image)`, where an entry that only rounding keeps from its value in `nearest` has that value. `size` bounds
/// the sum of the magnitudes that make up an entry.
fn held_value(prox: &dyn Prox, image: &[f64], nearest: &[f64], size: f64) -> Result<f64, Error> {
    let rounding = ROUNDINGS * f64::EPSILON * size;
    with_scratch(image.len(), |held| {
        update(
            held,
            [image, nearest],
            |_, [image, nearest]| if (image - nearest).abs() <= rounding { nearest } else { image },
        );
        prox.value(held)
    })
}

impl Assessment {
    /// Assesses [the point that stands for](Point::inside) an evaluated one, changing nothing that steers the run.
    ///
    /// Unless the standard is literal, a penalty may be charged like a constraint, at `ζ`: a discontinuous one such as
    /// l0 would otherwise count differences of 1e-12 as jumps, and rank every iterate below the start.
    pub(crate) fn new(
        problem: &Objective<'_>,
        point: &Point,
        smoothing: &[Smoothing],
        standard: Standard<'_>,
    ) -> Result<Self, Error> {
        let (x, relaxed) = (point.inside(problem.terms().len()), point.envelopes.get(problem.terms().len()));
        let base = match relaxed {
            Some(kept) => problem.if_defined(&point.x, || problem.value(x))?.unwrap_or(f64::INFINITY) + kept.value,
            None => point.loss + point.kept,
        };
        let (outside, feasible) = (point.outside, point.outside <= standard.allowance);
        let mut assessment = Self { base, outside, terms: Vec::new(), feasible, merit: base, waived: 0.0, most: None };
        let (mut image, mut spare) = (Vec::new(), Vec::new());
        for (index, (((term, envelope), smoothing), size)) in
            problem.terms().iter().zip(&point.envelopes).zip(smoothing).zip(standard.norms).enumerate()
        {
            let mut value = TermValue { literal: None, nearest: envelope.value, gap: envelope.gap };
            let (mut pull, is_shifted) = (envelope.gap / smoothing.level, !smoothing.shift.is_empty());
            // A convex penalty is continuous, so neither rounding nor a small gap is anything to it.
            let is_literal = standard.literal || term.prox.is_convex() == Some(true);
            if is_shifted {
                image.resize(term.len, 0.0);
                spare.resize(term.len, 0.0);
                term.map.apply_into(x, &mut image)?;
                value.gap = squared_distance(&image, &envelope.nearest).sqrt();
                envelope.multipliers(&point.x, smoothing, &mut spare);
                pull = norm(&spare);
            }
            let image = if is_shifted { &image } else { envelope.image(x) };
            if !term.prox.is_set() {
                let widest =
                    |rows: Sizes<'_>| rows.typical * (x.len() as f64 * largest_magnitude(&rows.units[index])).sqrt();
                let size = || (size * largest_magnitude(x)).min(standard.rows.map_or(f64::INFINITY, widest));
                let literal = match is_literal {
                    true => term.prox.value(image)?,
                    false => held_value(term.prox.as_ref(), image, &envelope.nearest, size())?,
                };
                value.literal = Some(literal).filter(|value| *value != f64::INFINITY);
            } else if is_shifted {
                problem.count_prox()?;
                term.prox.prox_warm(image, smoothing.level, &mut spare, &mut smoothing.memory.clone())?;
                value.gap = squared_distance(image, &spare).sqrt();
            }
            let close = match standard.rows.filter(|_| value.literal.is_none()) {
                Some(rows) => {
                    let nearest = if is_shifted && term.prox.is_set() { &spare } else { &envelope.nearest };
                    rows.widest(index, image, nearest) <= rows.tolerance
                }
                None => value.gap <= standard.allowance * size,
            };
            let charged = value.nearest + CHARGE * value.gap * pull;
            assessment.feasible &= close || value.literal.is_some();
            let counted = match value.literal {
                Some(literal) if is_literal || is_shifted || !close => literal,
                Some(literal) => literal.min(charged),
                None => charged,
            };
            assessment.merit += counted;
            assessment.waived += value.literal.map_or(0.0, |literal| literal - counted);
            assessment.terms.push(value);
        }
        assessment.feasible &= assessment.objective().is_finite();
        Ok(assessment)
    }

    /// Whether this point should replace `other` as the answer: a feasible one on merit, and else on violation. Between
    /// about equal merits, nothing is waived. `pulls` are the lengths of the terms' multipliers, where they are known.
    pub(crate) fn beats(&self, other: &Self, pulls: &[f64]) -> bool {
        if !(self.feasible && other.feasible) {
            return self.feasible || (!other.feasible && self.violation() <= other.violation());
        }
        let (ours, theirs) = (self.charged(pulls), other.charged(pulls));
        if (ours - theirs).abs() <= ABOUT * theirs.abs() {
            ours + self.waived <= theirs + other.waived
        } else {
            ours < theirs
        }
    }

    /// Notes that the misses are known to be worth no more than this.
    pub(crate) fn limit_charge(&mut self, worth: f64) {
        self.most = Some(self.objective() + CHARGE * worth);
    }

    /// The merit, with what the violations buy under multipliers of these lengths charged too.
    pub(crate) fn charged(&self, pulls: &[f64]) -> f64 {
        let bought = self.violations().skip(1).zip(pulls).map(|(gap, pull)| gap * pull).sum::<f64>();
        (self.merit + CHARGE * bought).min(self.most.unwrap_or(f64::INFINITY))
    }

    /// The true objective, a broken constraint counting as its value at the nearest point.
    pub(crate) fn objective(&self) -> f64 {
        self.base + self.terms.iter().map(|term| term.literal.unwrap_or(term.nearest)).sum::<f64>()
    }

    /// The distance from the domain of `P0`, then of each term.
    pub(crate) fn violations(&self) -> impl Iterator<Item = f64> {
        let terms = self.terms.iter().map(|term| if term.literal.is_some() { 0.0 } else { term.gap });
        std::iter::once(self.outside).chain(terms)
    }

    pub(crate) fn violation(&self) -> f64 {
        self.violations().fold(0.0, f64::max)
    }

    /// An upper bound on `F_λ` at the point, for any smoothing.
    pub(crate) fn ceiling(&self, smoothing: &[Smoothing]) -> f64 {
        let envelope = |(term, smoothing): (&TermValue, &Smoothing)| {
            (term.nearest + term.gap * term.gap / (2.0 * smoothing.level)).min(term.literal.unwrap_or(f64::INFINITY))
        };
        self.base + self.terms.iter().zip(smoothing).map(envelope).sum::<f64>()
    }
}
