//! A scalar penalty summed over entries, with weights and bounds.

use argmin::core::Error;

use super::penalty::shrink_within;
use super::{Form, L1, Penalty, Prox, check_call, check_point};
use crate::Shape;
use crate::error::{all_nonnegative, interval};
use crate::linalg::vector::{sum, update};

/// `Σ weightᵢ · φ(|xᵢ|)` on the box `lower ≤ xᵢ ≤ upper`, for any scalar [`Penalty`] `φ`.
///
/// The prox is the global minimiser within the box, which for a nonconvex penalty is not the clipped free one. At a
/// tie it gives the smaller magnitude.
///
/// ```
/// use sdcam::prox::{Entrywise, L0, Prox};
///
/// let bounded = Entrywise::new(L0::new(4.0)?).with_bounds(-1.0, 1.0)?;
/// let mut out = [0.0; 2];
/// bounded.prox(&[3.0, 5.0], 1.0, &mut out)?;
/// assert_eq!(out, [0.0, 1.0]); // Without the box, both entries would survive.
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Entrywise<T> {
    penalty: T,
    weights: Option<Vec<f64>>,
    lower: f64,
    upper: f64,
}

impl<T: Penalty> Entrywise<T> {
    /// The plain sum: unit weights and no bounds.
    pub fn new(penalty: T) -> Self {
        Self { penalty, weights: None, lower: f64::NEG_INFINITY, upper: f64::INFINITY }
    }

    /// One weight per entry.
    ///
    /// # Errors
    /// Unless every weight is finite and not negative.
    pub fn with_weights(self, weights: Vec<f64>) -> Result<Self, Error> {
        all_nonnegative("the weights of a penalty", &weights)?;
        Ok(Self { weights: Some(weights), ..self })
    }

    /// Bounds on every entry. Either may be infinite.
    ///
    /// # Errors
    /// Unless `lower ≤ upper`.
    pub fn with_bounds(self, lower: f64, upper: f64) -> Result<Self, Error> {
        interval(lower, upper)?;
        Ok(Self { lower, upper, ..self })
    }

    pub(super) fn view(&self) -> Separable<'_> {
        Separable { penalty: &self.penalty, weights: self.weights.as_deref(), lower: self.lower, upper: self.upper }
    }

    /// The penalty alone, whose loops are vectorised, if there are no weights or bounds.
    fn bare(&self) -> Option<&T> {
        (self.weights.is_none() && !self.view().is_bounded()).then_some(&self.penalty)
    }
}

impl<T: Penalty> Prox for Entrywise<T> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        if let Some(penalty) = self.bare() {
            return penalty.value(x);
        }
        check_point(self, x)?;
        Ok(self.view().total(x))
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        if let Some(penalty) = self.bare() {
            return penalty.prox(v, step, out);
        }
        check_call(self, v, step, out)?;
        self.view().nearest_all(v, (step, None), out);
        self.value(out)
    }

    fn shape(&self) -> Option<Shape> {
        self.weights.as_ref().map(|weights| Shape::Vector(weights.len()))
    }

    fn separable(&self) -> Option<Separable<'_>> {
        Some(self.view())
    }
}

/// A prox seen as a scalar penalty on each entry. [`Prox::separable`] of a [`Penalty`] or an [`Entrywise`] gives one.
#[derive(Clone, Copy)]
pub struct Separable<'a> {
    pub(crate) penalty: &'a dyn Penalty,
    pub(crate) weights: Option<&'a [f64]>,
    pub(crate) lower: f64,
    pub(crate) upper: f64,
}

impl std::fmt::Debug for Separable<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Separable").field("lower", &self.lower).field("upper", &self.upper).finish_non_exhaustive()
    }
}

impl<'a> Separable<'a> {
    pub(crate) fn new(penalty: &'a dyn Penalty) -> Self {
        Self { penalty, weights: None, lower: f64::NEG_INFINITY, upper: f64::INFINITY }
    }

    /// A box with no penalty inside.
    pub(crate) fn bounds(lower: f64, upper: f64) -> Self {
        Self { lower, upper, ..Self::new(&L1::ZERO) }
    }

    pub(crate) fn weight(&self, entry: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[entry])
    }

    /// The size of an entry's slope at `value`. Where the penalty bends, it is that on the side of zero, which a bound
    /// seldom closes.
    pub(crate) fn steepness(&self, entry: usize, value: f64) -> f64 {
        let weight = self.weight(entry);
        if weight == 0.0 { 0.0 } else { weight * self.penalty.slope(value.abs().next_down().max(0.0)) }
    }

    pub(crate) fn is_bounded(&self) -> bool {
        self.lower.is_finite() || self.upper.is_finite()
    }

    /// Whether the penalty has a corner at zero, which holds entries there.
    pub(crate) fn has_kink(&self) -> bool {
        self.penalty.slope(0.0) > 0.0
    }

    /// The value for one entry of this weight.
    pub(crate) fn at(&self, weight: f64, x: f64) -> f64 {
        if x.is_nan() {
            x
        } else if x < self.lower || x > self.upper {
            f64::INFINITY
        } else if weight == 0.0 {
            0.0
        } else {
            weight * self.penalty.at(x.abs())
        }
    }

    /// The prox of one entry, its weight being part of `step`.
    pub(crate) fn nearest(&self, v: f64, step: f64) -> f64 {
        if step == 0.0 || v.is_nan() {
            return v.clamp(self.lower, self.upper);
        }
        let (sign, lower, upper) =
            if v < 0.0 { (-1.0, -self.upper, -self.lower) } else { (1.0, self.lower, self.upper) };
        let magnitude = if upper < 0.0 {
            upper
        } else if lower <= 0.0 && v.abs() <= upper {
            self.penalty.shrink(v.abs(), step)
        } else {
            shrink_within(self.penalty, v.abs(), step, lower.max(0.0), upper)
        };
        sign * magnitude + 0.0
    }

    /// The slope, if the penalty is l1 or nothing. Its loops are vectorised.
    fn linear(&self) -> Option<f64> {
        matches!(self.penalty.form(), Form::Zero | Form::Linear).then(|| self.penalty.at(1.0))
    }

    /// The value for all entries.
    fn total(&self, x: &[f64]) -> f64 {
        let (Self { lower, upper, .. }, Some(slope)) = (*self, self.linear()) else {
            return x.iter().enumerate().map(|(i, x)| self.at(self.weight(i), *x)).sum();
        };
        if let Some(weights) = self.weights.filter(|_| !self.is_bounded()) {
            return slope * sum([x, weights], |[x, weight]| weight * x.abs());
        }
        let at =
            move |x: f64, weight: f64| if x < lower || x > upper { f64::INFINITY } else { weight * slope * x.abs() };
        self.weights.map_or_else(|| sum([x], |[x]| at(x, 1.0)), |weights| sum([x, weights], |[x, w]| at(x, w)))
    }

    /// The prox of every entry, at a step and a factor on it for each.
    pub(super) fn nearest_all(&self, v: &[f64], (step, factors): (f64, Option<&[f64]>), out: &mut [f64]) {
        match (factors, self.weights) {
            (Some(factors), Some(weights)) => update(out, [factors, weights], |_, [a, b]| step * a * b),
            (Some(factors), None) | (None, Some(factors)) => update(out, [factors], |_, [factor]| step * factor),
            (None, None) => out.fill(step),
        }
        let (Self { lower, upper, .. }, Some(slope)) = (*self, self.linear()) else {
            return out.iter_mut().zip(v).for_each(|(step, v)| *step = self.nearest(*v, *step));
        };
        // Comparisons keep a NaN, which `min` and `max` would drop.
        let clamp = |v: f64, least: f64, most: f64| {
            if v < least {
                least
            } else if v > most {
                most
            } else {
                v
            }
        };
        update(out, [v], |step, [v]| clamp(v - clamp(v, -step * slope, step * slope), lower, upper));
    }

    /// See [`Prox::curvature`].
    pub(crate) fn curvature(&self, nearest: &[f64], step: f64, out: &mut [f64]) {
        let kinked = self.has_kink();
        for (i, (out, &u)) in out.iter_mut().zip(nearest).enumerate() {
            *out = self.resistance(u, step * self.weight(i), kinked);
        }
    }

    /// One minus the derivative of the prox of one entry that it takes to `u`, its weight being part of `step`.
    pub(crate) fn resistance(&self, u: f64, step: f64, kinked: bool) -> f64 {
        if (u == 0.0 && kinked && step > 0.0) || u <= self.lower || u >= self.upper {
            return 1.0;
        }
        let bend = step * self.penalty.convexity(u.abs());
        bend / (1.0 + bend)
    }

    /// What the prox makes of a norm or a singular value, and the derivative of that.
    pub(crate) fn shrunk(&self, magnitude: f64, step: f64) -> (f64, f64) {
        let shrunk = self.nearest(magnitude, step);
        (shrunk, 1.0 - self.resistance(shrunk, step, self.has_kink()))
    }
}
