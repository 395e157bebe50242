//! How good a point is for the true, unsmoothed problem.

use std::borrow::Cow;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Objective, Point, Smoothing};
use crate::linalg::vector::squared_distance;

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

impl Assessment {
    /// Assesses an evaluated point, changing nothing that steers the run. `allowance(i)` is the distance from `Pi`'s
    /// domain that counts as feasible.
    ///
    /// A point that misses a constraint gains its gap times the multiplier `‖Ax − ζ‖/λ`, so the merit charges ten times
    /// that. Unless `strict`, a penalty may be charged in the same way, at `ζ`: a discontinuous one such as l0 would
    /// otherwise count differences of 1e-12 as jumps, and rank every iterate below the start.
    pub(crate) fn new(
        problem: &Objective<'_>,
        point: &Point,
        smoothing: &[Smoothing],
        allowance: impl Fn(usize) -> f64,
        strict: bool,
    ) -> Result<Self, Error> {
        let base = point.loss + point.kept;
        let mut assessment = Self {
            base,
            outside: point.outside,
            terms: Vec::new(),
            feasible: point.outside <= allowance(0),
            merit: base,
            waived: 0.0,
        };
        for (((term, envelope), smoothing), number) in
            problem.terms().iter().zip(&point.envelopes).zip(smoothing).zip(1..)
        {
            let mut value = TermValue { literal: None, nearest: envelope.value, gap: envelope.gap };
            let mut image = Cow::Borrowed(envelope.image(&point.x));
            if !smoothing.shift.is_empty() {
                term.map.apply_into(&point.x, image.to_mut())?;
                value.gap = squared_distance(&image, &envelope.nearest).sqrt();
            }
            if !term.prox.is_set() {
                value.literal = Some(term.prox.value(&image)?).filter(|value| *value != f64::INFINITY);
            } else if !smoothing.shift.is_empty() {
                let mut nearest = vec![0.0; term.len];
                term.prox.prox_warm(&image, smoothing.level, &mut nearest, &mut smoothing.memory.clone())?;
                value.gap = squared_distance(&image, &nearest).sqrt();
            }
            let close = value.gap <= allowance(number);
            let charged = value.nearest + 10.0 * value.gap * envelope.gap / smoothing.level;
            assessment.feasible &= close || value.literal.is_some();
            let counted = match value.literal {
                Some(literal) if strict || !close => literal,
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

    /// Whether this point is at least as good as `other`. Between about equal merits, nothing is waived.
    pub(crate) fn rivals(&self, other: &Self) -> bool {
        if (self.merit - other.merit).abs() <= 1e-4 * other.merit.abs() {
            return self.merit + self.waived <= other.merit + other.waived;
        }
        self.merit < other.merit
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
