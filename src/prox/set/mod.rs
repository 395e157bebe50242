//! Constraints. Each is zero on its set and infinite elsewhere, and its prox is a projection whatever the step.

mod affine;
mod bounds;
mod cardinality;
mod ellipsoid;
mod exponential_cone;
mod finite_set;
mod fixed_entries;
mod half_space;
mod l1_ball;
mod l2_ball;
mod largest;
mod second_order_cone;
mod simplex;
mod sphere;

pub use affine::Affine;
pub use bounds::Bounds;
pub use cardinality::Cardinality;
pub use ellipsoid::Ellipsoid;
pub use exponential_cone::ExponentialCone;
pub use finite_set::FiniteSet;
pub use fixed_entries::FixedEntries;
pub use half_space::HalfSpace;
pub use l1_ball::L1Ball;
pub use l2_ball::L2Ball;
pub use second_order_cone::SecondOrderCone;
pub use simplex::Simplex;
pub use sphere::Sphere;

pub(crate) use cardinality::Within;

use super::nan_or_zero;
use crate::linalg::vector::update_sum;

/// The share of a point's magnitude by which it may miss a set. It covers the rounding of a sum of millions of terms.
const TOLERANCE: f64 = 1e-10;

/// The value of a set at a point that misses it by `excess`, computed from numbers of size `magnitude`: zero if
/// rounding explains that, NaN for NaN, and otherwise infinite.
#[inline(always)]
pub(crate) fn indicator(excess: f64, magnitude: f64) -> f64 {
    if excess <= TOLERANCE * magnitude.min(f64::MAX) + f64::MIN_POSITIVE {
        0.0
    } else if excess.is_nan() {
        f64::NAN
    } else {
        f64::INFINITY
    }
}

/// The nearest number to `v` in `[lower, upper]`. NaN stays NaN.
#[inline(always)]
fn clip(v: f64, lower: f64, upper: f64) -> f64 {
    let raised = if v < lower { lower } else { v };
    if raised > upper { upper } else { raised }
}

/// Clips every entry, and returns the value of the box there.
fn clip_all(v: &[f64], lower: f64, upper: f64, out: &mut [f64]) -> f64 {
    update_sum(out, [v], |_, [v]| (clip(v, lower, upper), nan_or_zero(v)))
}

/// The value of the set `[lower, upper]` at `x`.
#[inline(always)]
fn interval_indicator(x: f64, lower: f64, upper: f64) -> f64 {
    let nearest = clip(x, lower, upper);
    if x == nearest { 0.0 } else { indicator((x - nearest).abs(), nearest.abs()) }
}

/// The curvature of the set `[lower, upper]` at a point of it.
#[inline(always)]
fn interval_curvature(nearest: f64, lower: f64, upper: f64) -> f64 {
    f64::from(nearest <= lower || nearest >= upper)
}

/// The methods `prox` and `is_set` of a set whose `project(&self, v, out) -> Result<(), Error>` wants a finite `v`.
macro_rules! projection {
    () => {
        fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
            $crate::prox::check_call(self, v, step, out)?;
            if !$crate::prox::is_finite(v) {
                return Ok($crate::prox::undefined(out));
            }
            self.project(v, out).map(|()| 0.0)
        }

        fn is_set(&self) -> bool {
            true
        }
    };
}
use projection;
