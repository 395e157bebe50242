//! Penalties on one number's magnitude. Each is also the [`Prox`] of its sum over a vector's entries.

mod capped_l1;
mod elastic_net;
mod huber;
mod l0;
mod l1;
mod log_sum;
mod lp;
mod mcp;
mod scad;
mod squared_l2;
mod truncated_quadratic;

use argmin::core::Error;

pub use capped_l1::CappedL1;
pub use elastic_net::ElasticNet;
pub use huber::Huber;
pub use l0::L0;
pub use l1::L1;
pub use log_sum::LogSum;
pub use lp::Lp;
pub use mcp::Mcp;
pub use scad::Scad;
pub use squared_l2::SquaredL2;
pub use truncated_quadratic::TruncatedQuadratic;

use super::{Prox, Separable, check_call};
use crate::linalg::vector::vectorised;

/// What kind of function a [`Penalty`] is. It lets the solver choose an exact method, so it must be true.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Form {
    /// Nothing is claimed, and the general methods serve.
    #[default]
    Unknown,
    /// `φ(u) = 0`: a weight of zero.
    Zero,
    /// `φ(u) = weight · u`, as for l1.
    Linear,
    /// Any other convex function.
    Convex,
    /// `φ(u) = weight` for every `u > 0`, as for l0.
    Step,
    /// Any other function that is not convex.
    Nonconvex,
}

impl Form {
    /// Whether the penalty is known to be convex.
    pub fn is_convex(self) -> bool {
        matches!(self, Self::Zero | Self::Linear | Self::Convex)
    }

    /// The form of such a penalty times `weight`.
    fn times(self, weight: f64) -> Self {
        if weight == 0.0 { Self::Zero } else { self }
    }
}

/// A penalty `φ` on a magnitude `u ≥ 0`: zero at zero, and never decreasing.
///
/// Every `Penalty` is the [`Prox`] of `Σ φ(|xᵢ|)`. [`Entrywise`](super::Entrywise) adds weights and bounds,
/// [`Group`](super::Group) applies it to the norms of groups, and [`Spectral`](super::Spectral) to singular values.
/// The prox compares the objective at every [candidate](Self::candidates), so it is global at any step. At a tie it
/// returns the smaller magnitude.
pub trait Penalty: Send + Sync {
    /// `φ(u)`.
    fn at(&self, u: f64) -> f64;

    /// The derivative from the right, which may be infinite at zero.
    fn slope(&self, u: f64) -> f64;

    /// Points that include every local minimiser of `½(u − v)² + step·φ(u)` over `u > 0`, for `v ≥ 0`. Other finite
    /// points do no harm: fill spare places with zero.
    fn candidates(&self, v: f64, step: f64) -> [f64; 3];

    /// What kind of function this is. The default claims nothing.
    fn form(&self) -> Form {
        Form::Unknown
    }

    /// The second derivative at `u > 0` where it is positive, and otherwise zero, the default.
    fn convexity(&self, u: f64) -> f64 {
        let _ = u;
        0.0
    }

    /// A magnitude up to which the prox is zero. Any lower bound will do; the true one skips the most work.
    fn threshold(&self, step: f64) -> f64 {
        let _ = step;
        0.0
    }

    /// The prox at a magnitude `v ≥ 0`.
    fn shrink(&self, v: f64, step: f64) -> f64 {
        shrink_within(self, v, step, 0.0, v)
    }

    /// `Σ φ(|xᵢ|)`.
    fn total(&self, x: &[f64]) -> f64 {
        let mut total = 0.0;
        for block in x.chunks(BLOCK).filter(|block| !within(block, 0.0)) {
            total += block.iter().map(|x| if x.is_nan() { *x } else { self.at(x.abs()) }).sum::<f64>();
        }
        total
    }

    /// Writes the prox of every entry of `v` to `out`, and returns [`total`](Self::total) there.
    fn shrink_all(&self, v: &[f64], step: f64, out: &mut [f64]) -> f64 {
        let threshold = self.threshold(step);
        let one_by_one = |v: &[f64], out: &mut [f64]| {
            let mut total = 0.0;
            for (out, v) in out.iter_mut().zip(v) {
                *out = 0.0;
                if v.is_nan() {
                    (*out, total) = (*v, *v);
                } else if v.abs() > threshold {
                    let u = self.shrink(v.abs(), step);
                    *out = u.copysign(*v) + 0.0;
                    total += self.at(u);
                }
            }
            total
        };
        vectorised(
            #[inline(always)]
            || {
                let (inputs, mut outputs) = (v.chunks_exact(BLOCK), out.chunks_exact_mut(BLOCK));
                let rest = inputs.remainder();
                let mut total = 0.0;
                for (v, out) in inputs.zip(&mut outputs) {
                    // Near a sparse solution, almost every block falls below the threshold whole.
                    if within(v, threshold) { out.fill(0.0) } else { total += one_by_one(v, out) }
                }
                total + one_by_one(rest, outputs.into_remainder())
            },
        )
    }
}

/// The entries that are tested together for being all at rest: a few vector registers, so that such runs are common.
const BLOCK: usize = 32;

#[inline(always)]
fn within(block: &[f64], bound: f64) -> bool {
    block.iter().map(|v| u64::from(v.abs() <= bound)).sum::<u64>() == block.len() as u64
}

/// The minimiser of `½(u − v)² + step·φ(u)` over `0 ≤ lower ≤ u ≤ upper`, for `v ≥ 0`.
pub(super) fn shrink_within(penalty: &(impl Penalty + ?Sized), v: f64, step: f64, lower: f64, upper: f64) -> f64 {
    // Beyond v both parts of the objective only grow.
    let upper = upper.min(v).max(lower);
    let [a, b, c] = penalty.candidates(v, step);
    let (mut best, mut best_value) = (lower, penalty.at(lower));
    for candidate in [a, b, c, upper] {
        let u = candidate.max(lower).min(upper);
        if u == best {
            continue;
        }
        let value = penalty.at(u);
        // The change in the objective over |u − best|: no square is formed, so no magnitude overflows or vanishes.
        let pull = 0.5 * (u - v) + 0.5 * (best - v);
        let change = pull * (u - best).signum() + step * ((value - best_value) / (u - best).abs());
        if change < 0.0 || (change == 0.0 && u < best) {
            (best, best_value) = (u, value);
        }
    }
    best
}

#[diagnostic::do_not_recommend]
impl<T: Penalty> Prox for T {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(self.total(x))
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        Ok(self.shrink_all(v, step, out))
    }

    fn separable(&self) -> Option<Separable<'_>> {
        Some(Separable::new(self))
    }
}

impl Penalty for std::sync::Arc<dyn Penalty> {
    fn at(&self, u: f64) -> f64 {
        self.as_ref().at(u)
    }
    fn slope(&self, u: f64) -> f64 {
        self.as_ref().slope(u)
    }
    fn candidates(&self, v: f64, step: f64) -> [f64; 3] {
        self.as_ref().candidates(v, step)
    }
    fn form(&self) -> Form {
        self.as_ref().form()
    }
    fn convexity(&self, u: f64) -> f64 {
        self.as_ref().convexity(u)
    }
    fn threshold(&self, step: f64) -> f64 {
        self.as_ref().threshold(step)
    }
    fn shrink(&self, v: f64, step: f64) -> f64 {
        self.as_ref().shrink(v, step)
    }
    fn total(&self, x: &[f64]) -> f64 {
        self.as_ref().total(x)
    }
    fn shrink_all(&self, v: &[f64], step: f64, out: &mut [f64]) -> f64 {
        self.as_ref().shrink_all(v, step, out)
    }
}
