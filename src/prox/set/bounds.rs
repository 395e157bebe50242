use argmin::core::Error;

use super::{clip, clip_all, interval_curvature, interval_indicator, nan_or_zero};
use crate::Shape;
use crate::error::{has_len, interval};
use crate::linalg::vector::{sum, update, update_sum};
use crate::prox::outline::{Kind, Outline};
use crate::prox::{Prox, Separable, check_by_entry, check_call, check_point, diagonal_of_cube, fits_curvature};

/// The box `lowerᵢ ≤ xᵢ ≤ upperᵢ`. Convex: the projection clips each entry.
///
/// ```
/// use sdcam::prox::{Bounds, Prox};
///
/// let mut out = [0.0; 3];
/// Bounds::new(0.0, 1.0)?.prox(&[-2.0, 0.5, 3.0], 1.0, &mut out)?;
/// assert_eq!(out, [0.0, 0.5, 1.0]);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Bounds(Limits);

#[derive(Clone, Debug, PartialEq)]
enum Limits {
    Shared(f64, f64),
    PerEntry(Vec<f64>, Vec<f64>),
}

impl Bounds {
    /// The same bounds on every entry. Either may be infinite.
    ///
    /// # Errors
    /// Unless `lower ≤ upper`.
    pub fn new(lower: f64, upper: f64) -> Result<Self, Error> {
        interval(lower, upper)?;
        Ok(Self(Limits::Shared(lower, upper)))
    }

    /// The nonnegative orthant, `xᵢ ≥ 0`.
    pub fn orthant() -> Self {
        Self(Limits::Shared(0.0, f64::INFINITY))
    }

    /// A pair of bounds for each entry. Any may be infinite.
    ///
    /// # Errors
    /// Unless the lengths agree and `lowerᵢ ≤ upperᵢ`.
    pub fn per_entry(lower: Vec<f64>, upper: Vec<f64>) -> Result<Self, Error> {
        has_len("the list of upper bounds", &upper, lower.len())?;
        lower.iter().zip(&upper).try_for_each(|(lower, upper)| interval(*lower, *upper))?;
        Ok(Self(Limits::PerEntry(lower, upper)))
    }

    /// The single point `x = point`.
    ///
    /// # Errors
    /// Unless every entry is finite.
    pub fn point(point: Vec<f64>) -> Result<Self, Error> {
        Self::per_entry(point.clone(), point)
    }
}

impl Prox for Bounds {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        check_point(self, x)?;
        Ok(match &self.0 {
            &Limits::Shared(lower, upper) => sum([x], |[x]| interval_indicator(x, lower, upper)),
            Limits::PerEntry(lower, upper) => sum([x, lower, upper], |[x, l, u]| interval_indicator(x, l, u)),
        })
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        Ok(match &self.0 {
            &Limits::Shared(lower, upper) => clip_all(v, lower, upper, out),
            Limits::PerEntry(lower, upper) => {
                update_sum(out, [v, lower, upper], |_, [v, lower, upper]| (clip(v, lower, upper), nan_or_zero(v)))
            }
        })
    }

    fn shape(&self) -> Option<Shape> {
        match &self.0 {
            Limits::Shared(..) => None,
            Limits::PerEntry(lower, _) => Some(Shape::Vector(lower.len())),
        }
    }

    fn is_set(&self) -> bool {
        true
    }

    fn separable(&self) -> Option<Separable<'_>> {
        let shared = |bounds: &[f64]| bounds.first().copied().filter(|first| bounds.iter().all(|bound| bound == first));
        match &self.0 {
            Limits::Shared(lower, upper) => Some(Separable::bounds(*lower, *upper)),
            Limits::PerEntry(lower, upper) => Some(Separable::bounds(shared(lower)?, shared(upper)?)),
        }
    }

    fn curvature(&self, nearest: &[f64], _: f64, out: &mut [f64]) -> bool {
        if !fits_curvature(self, nearest, out) {
            return false;
        }
        match &self.0 {
            &Limits::Shared(lower, upper) => update(out, [nearest], |_, [x]| interval_curvature(x, lower, upper)),
            Limits::PerEntry(l, u) => update(out, [nearest, l, u], |_, [x, l, u]| interval_curvature(x, l, u)),
        }
        true
    }

    fn outline(&self, len: usize) -> Option<Outline<'_>> {
        let kind = match &self.0 {
            Limits::Shared(lower, upper) => Kind::Entrywise(Separable::bounds(*lower, *upper)),
            Limits::PerEntry(lower, upper) => Kind::Box(lower, upper),
        };
        Some(Outline::new(kind, len))
    }

    fn is_convex(&self) -> Option<bool> {
        Some(true)
    }

    fn diameter(&self, len: usize) -> Option<f64> {
        match &self.0 {
            Limits::Shared(lower, upper) => diagonal_of_cube(upper - lower, len),
            Limits::PerEntry(lower, upper) => {
                Some(sum([lower, upper], |[l, u]| (u - l) * (u - l)).sqrt()).filter(|length| length.is_finite())
            }
        }
    }

    fn prox_by_entry(&self, v: &[f64], steps: &[f64], out: &mut [f64]) -> Result<Option<f64>, Error> {
        check_by_entry(self, v, steps, out)?;
        self.prox(v, 1.0, out).map(Some)
    }
}
