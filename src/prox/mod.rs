//! Regularisers and constraints, each known to the solvers by its proximal map.
//!
//! Throughout, `prox(v; t)` is a global minimiser of `½‖u − v‖² + t·P(u)`, at every step `t > 0`. Where there are
//! several, each type's documentation says which one it returns.

mod entrywise;
mod group;
mod jacobian;
mod kink;
mod l2;
mod l_infinity;
pub(crate) mod outline;
mod penalty;
mod potts;
mod rule;
mod set;
mod slope;
mod spectral;
mod total_variation;
mod workspace;

use argmin::core::Error;

pub use entrywise::{Entrywise, Separable};
pub use group::{Group, GroupCardinality, Partition, Separation, SparseGroup};
pub use jacobian::ProxJacobian;
pub use kink::{Hinge, Quantile};
pub use l_infinity::LInfinity;
pub use l2::L2;
pub use outline::Outline;
pub use penalty::{
    CappedL1, ElasticNet, Form, Huber, L0, L1, LogSum, Lp, Mcp, Penalty, Scad, SquaredL2, TruncatedQuadratic,
};
pub use potts::Potts;
pub use rule::{Blocks, FromFn, Scaled, Translated};
pub use set::{
    Affine, Bounds, Cardinality, Ellipsoid, ExponentialCone, FiniteSet, FixedEntries, HalfSpace, L1Ball, L2Ball,
    SecondOrderCone, Simplex, Sphere,
};
pub use slope::Slope;
pub use spectral::{NuclearBall, Orthonormal, Rank, Semidefinite, Spectral};
pub use total_variation::TotalVariation;

pub(crate) use potts::{potts, potts_within};
pub(crate) use set::Within;
pub(crate) use set::indicator;
pub(crate) use total_variation::total_variation;
pub(crate) use workspace::Workspace;

use crate::linalg::vector::{sum, update};
use crate::{Memory, Shape};

/// A function `P` that is proper, closed and bounded below, with its proximal map.
///
/// Two methods are required. The others only add speed or checks. Slices hold a vector's entries, or a matrix's row
/// by row. [`check::prox`](crate::check::prox) tests an implementation.
///
/// ```
/// use sdcam::{Error, prox::Prox};
///
/// /// The constraint that every entry is a whole number.
/// struct Integers;
///
/// impl Prox for Integers {
///     fn value(&self, x: &[f64]) -> Result<f64, Error> {
///         Ok(if x.iter().all(|x| x.fract() == 0.0) { 0.0 } else { f64::INFINITY })
///     }
///     fn prox(&self, v: &[f64], _step: f64, out: &mut [f64]) -> Result<f64, Error> {
///         out.iter_mut().zip(v).for_each(|(u, v)| *u = v.round());
///         Ok(0.0)
///     }
/// }
///
/// let mut nearest = [0.0; 2];
/// Integers.prox(&[0.4, -1.6], 1.0, &mut nearest)?;
/// assert_eq!(nearest, [0.0, -2.0]);
/// # Ok::<(), Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a regulariser or constraint that sdcam can use",
    note = "implement `sdcam::prox::Prox` for it, or wrap two closures in `sdcam::prox::FromFn`",
    note = "the catalogue's constructors return a `Result`: is a `?` missing?"
)]
pub trait Prox: Send + Sync {
    /// `P(x)`, which is infinite outside the domain. A set admits points that miss it only by rounding.
    fn value(&self, x: &[f64]) -> Result<f64, Error>;

    /// Writes `prox(v; step)` to `out`, which is as long as `v`, and returns `P(out)`.
    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error>;

    /// [`prox`](Self::prox) with a place for a warm start or a workspace. This is the one that the solvers call.
    fn prox_warm(&self, v: &[f64], step: f64, out: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
        let _ = memory;
        self.prox(v, step, out)
    }

    /// The shape of the argument, if only one will do. The solvers check it before the first step.
    fn shape(&self) -> Option<Shape> {
        None
    }

    /// Whether `P` is a constraint: zero on a set and infinite elsewhere, so that the prox is a projection.
    fn is_set(&self) -> bool {
        false
    }

    /// `P` as a sum of one scalar penalty over the entries, if it is one. This gives it
    /// [`curvature`](Self::curvature), and on differences the search over segments.
    fn separable(&self) -> Option<Separable<'_>> {
        None
    }

    /// What `P` is in the catalogue's terms, for an argument of `len` entries. It lets the solver choose a search for the
    /// problem's structure: on a working set, on factors, on knots. `None`, the default unless `P` is
    /// [separable](Self::separable), leaves the general method.
    fn outline(&self, len: usize) -> Option<Outline<'_>> {
        self.separable().map(|view| Outline::new(outline::Kind::Entrywise(view), len))
    }

    /// The diagonal of `I − J`, where `J` is the Jacobian of the prox at a point that it maps to `nearest` with this
    /// `step`: 1 for an entry that stays put as the point moves, 0 for one that follows it. Returns `false`, the
    /// default, if `J` is not diagonal or not known. What it returns must be the same at every point.
    /// It is the short way to offer a diagonal [`jacobian`](Self::jacobian).
    fn curvature(&self, nearest: &[f64], step: f64, out: &mut [f64]) -> bool {
        fits_curvature(self, nearest, out) && self.separable().map(|view| view.curvature(nearest, step, out)).is_some()
    }

    /// Writes the Jacobian of the prox at `v`, which it maps to `nearest` with this `step`. Where the prox has a kink,
    /// that of either side will do. An eigenvalue above 1, which only a nonconvex `P` has, is given as 1.
    ///
    /// The default takes it from [`curvature`](Self::curvature). Returns `false` if it is not known, at every point
    /// alike. Newton steps then take it from differences of the prox.
    fn jacobian(&self, v: &[f64], nearest: &[f64], step: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        let known = self.curvature(nearest, step, out.diagonal());
        update(out.diagonal(), [], |held, []| if known { 1.0 - held } else { 0.0 });
        Ok(known)
    }

    /// Whether `P` is convex. The default, `None`, has the solver find out from a few calls of the prox.
    fn is_convex(&self) -> Option<bool> {
        let form = self.separable()?.penalty.form();
        (form != Form::Unknown).then(|| form.is_convex())
    }

    /// The prox with a step for each entry: it writes a minimiser of `Σ (uᵢ − vᵢ)²/2stepᵢ + P(u)` to `out`, and returns
    /// `P(out)`. It lets the solver scale rows that are in different units. Returns `None`, the default unless `P` is
    /// [separable](Self::separable), if it is not offered.
    fn prox_by_entry(&self, v: &[f64], steps: &[f64], out: &mut [f64]) -> Result<Option<f64>, Error> {
        check_by_entry(self, v, steps, out)?;
        let Some(view) = self.separable() else { return Ok(None) };
        view.nearest_all(v, (1.0, Some(steps)), out);
        self.value(out).map(Some)
    }

    /// A bound on the distance between any two points of the domain, for an argument of `len` entries. It lets the
    /// solver prove a [lower bound](crate::solver::Report::lower_bound). `None`, the default unless `P` is
    /// [separable](Self::separable) within finite bounds, claims none.
    fn diameter(&self, len: usize) -> Option<f64> {
        self.separable().and_then(|view| diagonal_of_cube(view.upper - view.lower, len))
    }

    /// Whether `P` is a norm, or like one: finite, convex, and with `P(tx) = t·P(x)` for `t ≥ 0`. It may be lopsided, or
    /// zero away from the origin. It lets the solver prove a lower bound. By default only a separable l1 is.
    fn is_norm(&self) -> bool {
        self.separable().is_some_and(|view| view.penalty.form() == Form::Linear && !view.is_bounded())
    }

    /// A number that `P` is never below. `None`, the default unless it is a set, a norm or separable, claims none.
    fn floor(&self) -> Option<f64> {
        (self.is_set() || self.is_norm() || self.separable().is_some()).then_some(0.0)
    }

    /// Numbers that tell this function from any other, the same in every release of it. A checkpoint then compares those,
    /// and does not call the prox at random points. Offer them where such a call is costly. The default is `None`.
    fn parameters(&self) -> Option<Vec<f64>> {
        None
    }
}

impl Prox for Box<dyn Prox> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        self.as_ref().value(x)
    }
    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.as_ref().prox(v, step, out)
    }
    fn prox_warm(&self, v: &[f64], step: f64, out: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
        self.as_ref().prox_warm(v, step, out, memory)
    }
    fn shape(&self) -> Option<Shape> {
        self.as_ref().shape()
    }
    fn is_set(&self) -> bool {
        self.as_ref().is_set()
    }
    fn separable(&self) -> Option<Separable<'_>> {
        self.as_ref().separable()
    }
    fn outline(&self, len: usize) -> Option<Outline<'_>> {
        self.as_ref().outline(len)
    }
    fn curvature(&self, nearest: &[f64], step: f64, out: &mut [f64]) -> bool {
        self.as_ref().curvature(nearest, step, out)
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], step: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        self.as_ref().jacobian(v, nearest, step, out)
    }
    fn is_convex(&self) -> Option<bool> {
        self.as_ref().is_convex()
    }
    fn prox_by_entry(&self, v: &[f64], steps: &[f64], out: &mut [f64]) -> Result<Option<f64>, Error> {
        self.as_ref().prox_by_entry(v, steps, out)
    }
    fn diameter(&self, len: usize) -> Option<f64> {
        self.as_ref().diameter(len)
    }
    fn is_norm(&self) -> bool {
        self.as_ref().is_norm()
    }
    fn floor(&self) -> Option<f64> {
        self.as_ref().floor()
    }
    fn parameters(&self) -> Option<Vec<f64>> {
        self.as_ref().parameters()
    }
}

/// Checks the arguments of a prox: a usable step, and buffers of one length that fits `prox`.
pub(crate) fn check_call(prox: &(impl Prox + ?Sized), v: &[f64], step: f64, out: &[f64]) -> Result<(), Error> {
    crate::error::positive("the step of a prox", step)?;
    crate::error::has_len("the output of a prox", out, v.len())?;
    check_point(prox, v)
}

/// Checks the arguments of [`Prox::prox_by_entry`].
pub(crate) fn check_by_entry(prox: &(impl Prox + ?Sized), v: &[f64], steps: &[f64], out: &[f64]) -> Result<(), Error> {
    crate::error::has_len("the list of a prox's steps", steps, v.len())?;
    // The product is NaN for a step that is not finite. A test for that would not be vectorised.
    let unusable = sum([steps], |[step]| f64::from(step <= 0.0) + 0.0 * step);
    crate::error::require!(unusable == 0.0, "every step of a prox must be finite and above 0");
    check_call(prox, v, 1.0, out)
}

/// Checks that `x` has the length that `prox` asks for.
pub(crate) fn check_point(prox: &(impl Prox + ?Sized), x: &[f64]) -> Result<(), Error> {
    prox.shape().map_or(Ok(()), |shape| crate::error::has_len("the argument of a prox", x, shape.size()))
}

/// Whether the buffers of [`Prox::curvature`] have one length that fits `prox`.
pub(crate) fn fits_curvature(prox: &(impl Prox + ?Sized), nearest: &[f64], out: &[f64]) -> bool {
    nearest.len() == out.len() && prox.shape().is_none_or(|shape| shape.size() == out.len())
}

/// The diameter of a cube with this side in so many dimensions, if it is finite.
pub(crate) fn diagonal_of_cube(side: f64, dimensions: usize) -> Option<f64> {
    Some(if dimensions == 0 { 0.0 } else { side * (dimensions as f64).sqrt() }).filter(|length| length.is_finite())
}

/// Whether no entry is NaN or infinite.
pub(crate) fn is_finite(x: &[f64]) -> bool {
    sum([x], |[x]| 0.0 * x) == 0.0
}

/// NaN if an entry is, and otherwise zero: the term that keeps a value from hiding a NaN.
pub(crate) fn nan_in(x: &[f64]) -> f64 {
    sum([x], |[x]| nan_or_zero(x))
}

#[inline(always)]
fn nan_or_zero(x: f64) -> f64 {
    if x.is_nan() { x } else { 0.0 }
}

/// The answer where a prox is not defined: NaN in `out`, and NaN as the value. An error would cost a solver its state.
pub(crate) fn undefined(out: &mut [f64]) -> f64 {
    out.fill(f64::NAN);
    f64::NAN
}
