use argmin::core::Error;

use super::largest::keep_largest;
use super::{Simplex, Sphere, clip, clip_all, interval_curvature, interval_indicator, nan_or_zero};
use crate::Memory;
use crate::error::require;
use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::{sum, update, update_sum};
use crate::prox::outline::{Kind, Outline};
use crate::prox::{
    Prox, ProxJacobian, Workspace, check_by_entry, check_call, diagonal_of_cube, fits_curvature, is_finite, undefined,
};

/// At most `count` nonzero entries, alone or within one other set: a box, the orthant, a simplex or a sphere.
///
/// The projection is exact and takes linear time. It keeps the entries that gain most from being kept, the lowest
/// indices at a tie, and projects them on the other set. Each method that names such a set replaces the last.
///
/// ```
/// use sdcam::prox::{Cardinality, Prox};
///
/// let mut out = [0.0; 3];
/// Cardinality::new(2).prox(&[1.0, -1.0, 1.0], 1.0, &mut out)?;
/// assert_eq!(out, [1.0, -1.0, 0.0]);
/// Cardinality::new(1).with_bounds(-0.1, 5.0)?.prox(&[1.0, -3.0, 0.5], 1.0, &mut out)?;
/// assert_eq!(out, [1.0, 0.0, 0.0]); // The largest entry would be clipped to almost nothing.
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Cardinality {
    count: usize,
    within: Within,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Within {
    Bounds(f64, f64),
    Simplex(Simplex),
    Sphere(Sphere),
}

impl Cardinality {
    /// At most `count` nonzeros, of any size.
    pub fn new(count: usize) -> Self {
        Self { count, within: Within::Bounds(f64::NEG_INFINITY, f64::INFINITY) }
    }

    /// Within `lower ≤ xᵢ ≤ upper`. Either may be infinite.
    ///
    /// # Errors
    /// Unless `lower ≤ 0 ≤ upper`.
    pub fn with_bounds(self, lower: f64, upper: f64) -> Result<Self, Error> {
        require!(lower <= 0.0 && upper >= 0.0, "the bounds of a sparse vector must hold 0, unlike [{lower}, {upper}]");
        Ok(Self { within: Within::Bounds(lower, upper), ..self })
    }

    /// Within the nonnegative orthant, `xᵢ ≥ 0`.
    pub fn on_orthant(self) -> Self {
        Self { within: Within::Bounds(0.0, f64::INFINITY), ..self }
    }

    /// Within the [`Simplex`] of this total.
    ///
    /// # Errors
    /// Unless `total` is finite and above 0, and the count is at least 1.
    pub fn on_simplex(self, total: f64) -> Result<Self, Error> {
        require!(self.count > 0, "a point of a simplex has at least one nonzero entry");
        Ok(Self { within: Within::Simplex(Simplex::new(total)?), ..self })
    }

    /// Within the [`Sphere`] of this radius. Zero goes to `(radius, 0, …, 0)`.
    ///
    /// # Errors
    /// Unless `radius` is finite and above 0, and the count is at least 1.
    pub fn on_sphere(self, radius: f64) -> Result<Self, Error> {
        require!(self.count > 0, "a point of a sphere has at least one nonzero entry");
        Ok(Self { within: Within::Sphere(Sphere::new(radius)?), ..self })
    }

    /// The count, and the other set.
    pub(crate) fn parts(&self) -> (usize, Within) {
        (self.count, self.within)
    }

    /// Whether `x` has few enough nonzeros. It stops reading as soon as there are too many.
    fn is_sparse(&self, x: &[f64]) -> bool {
        let mut nonzeros = 0;
        x.chunks(4096).all(|x| {
            nonzeros += sum([x], |[x]| if x == 0.0 { 0.0 } else { 1.0 }) as usize;
            nonzeros <= self.count
        })
    }

    fn project_in_box(&self, v: &[f64], (lower, upper): (f64, f64), out: &mut [f64], scratch: &mut Vec<f64>) -> f64 {
        let clipped = move |v| clip(v, lower, upper);
        if self.is_sparse(v) {
            clip_all(v, lower, upper, out)
        } else if lower == -upper {
            keep_largest((v, out), self.count, f64::abs, (clipped, 0.0), scratch)
        } else if lower == 0.0 || upper == 0.0 {
            let sign = if lower == 0.0 { 1.0 } else { -1.0 };
            keep_largest((v, out), self.count, move |v| sign * v, (clipped, 0.0), scratch)
        } else {
            // The two cases above only have to put the gains in order.
            let gain = move |v: f64| root_gain(v, clipped(v));
            keep_largest((v, out), self.count, gain, (clipped, 0.0), scratch)
        }
    }
}

/// The root of what keeping `v` as `u` gains, `v² − (v − u)²`.
#[inline(always)]
fn root_gain(v: f64, u: f64) -> f64 {
    let (u, v) = (u.abs(), v.abs());
    if u < v { (2.0 * u).sqrt() * (v - 0.5 * u).sqrt() } else { v }
}

impl Prox for Cardinality {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        let other = match self.within {
            Within::Bounds(lower, upper) => sum([x], |[x]| interval_indicator(x, lower, upper)),
            Within::Simplex(simplex) => simplex.value(x)?,
            Within::Sphere(sphere) => sphere.value(x)?,
        };
        Ok(other + if self.is_sparse(x) { 0.0 } else { f64::INFINITY })
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.prox_warm(v, step, out, &mut Memory::default())
    }

    fn prox_warm(&self, v: &[f64], step: f64, out: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        let scratch = &mut memory.get::<Workspace>()?.first;
        match self.within {
            Within::Bounds(lower, upper) => Ok(self.project_in_box(v, (lower, upper), out, scratch)),
            _ if !is_finite(v) => Ok(undefined(out)),
            Within::Simplex(simplex) => {
                keep_largest((v, out), self.count, |v| v, (|v| v, f64::NEG_INFINITY), scratch);
                simplex.project_in_place(out).map(|()| 0.0)
            }
            Within::Sphere(sphere) => {
                self.project_in_box(v, (f64::NEG_INFINITY, f64::INFINITY), out, scratch);
                sphere.project_in_place(out).map(|()| 0.0)
            }
        }
    }

    fn is_set(&self) -> bool {
        true
    }

    fn curvature(&self, nearest: &[f64], _: f64, out: &mut [f64]) -> bool {
        let Within::Bounds(lower, upper) = self.within else { return false };
        if !fits_curvature(self, nearest, out) {
            return false;
        }
        let at_zero = if self.count >= nearest.len() { interval_curvature(0.0, lower, upper) } else { 1.0 };
        update(out, [nearest], |_, [x]| if x == 0.0 { at_zero } else { interval_curvature(x, lower, upper) });
        true
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], step: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        match self.within {
            Within::Bounds(..) => {
                self.curvature(nearest, step, out.diagonal());
                update(out.diagonal(), [], |held, []| 1.0 - held);
            }
            Within::Simplex(_) => out.face(nearest)?,
            Within::Sphere(sphere) => {
                let kept = v.iter().copied().enumerate().filter(|entry| nearest[entry.0] != 0.0);
                let length = kept.clone().fold(0.0, |length, entry| entry.1.hypot(length));
                out.rescale(kept, length, (sphere.radius() / length, 0.0))?;
            }
        }
        Ok(true)
    }

    fn outline(&self, len: usize) -> Option<Outline<'_>> {
        let is_plain = self.within == Self::new(0).within;
        Some(Outline::new(if is_plain { Kind::Count(self.count) } else { Kind::Sparse(self, 0.0) }, len))
    }

    fn is_convex(&self) -> Option<bool> {
        Some(false)
    }

    fn diameter(&self, len: usize) -> Option<f64> {
        match self.within {
            Within::Bounds(lower, upper) => diagonal_of_cube(upper - lower, len.min(self.count.saturating_mul(2))),
            Within::Simplex(simplex) => simplex.diameter(len),
            Within::Sphere(sphere) => sphere.diameter(len),
        }
    }

    fn prox_by_entry(&self, v: &[f64], steps: &[f64], out: &mut [f64]) -> Result<Option<f64>, Error> {
        check_by_entry(self, v, steps, out)?;
        let Within::Bounds(lower, upper) = self.within else { return Ok(None) };
        // The gain of each entry in its own metric ranks them. The selection keeps ones where they survive.
        with_scratch(v.len(), |gains| {
            update(gains, [v, steps], |_, [v, step]| root_gain(v, clip(v, lower, upper)) / step.sqrt());
            keep_largest((gains, out), self.count, |gain| gain, (|_| 1.0, 0.0), &mut Vec::new())
        });
        let kept = |keep: f64, [v]: [f64; 1]| (if keep == 0.0 { 0.0 } else { clip(v, lower, upper) }, nan_or_zero(v));
        Ok(Some(update_sum(out, [v], kept)))
    }
}
