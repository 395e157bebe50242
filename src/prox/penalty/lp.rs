use argmin::core::Error;

use super::{Form, Penalty};
use crate::error::{nonnegative, require};

/// `weight · Σ|xᵢ|^power` for `0 < power < 1`.
///
/// The prox is in closed form for the powers 1/2 and 2/3, and otherwise by Newton's method. At the threshold, where
/// zero ties with a nonzero point, it gives zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lp {
    power: f64,
    weight: f64,
}

const TWO_THIRDS: f64 = 2.0 / 3.0;

impl Lp {
    /// # Errors
    /// Unless `0 < power < 1` and `weight` is finite and not negative.
    pub fn new(power: f64, weight: f64) -> Result<Self, Error> {
        require!(power > 0.0 && power < 1.0, "the power of lp must lie strictly between 0 and 1, not {power}");
        Ok(Self { power, weight: nonnegative("the weight of lp", weight)? })
    }

    fn raised(&self, u: f64) -> f64 {
        if self.power == 0.5 { u.sqrt() } else { u.powf(self.power) }
    }

    /// The ratio `w = u/v` at the one local minimiser above zero: the larger root of `w + q·w^(power − 1) = 1`.
    fn kept_share(&self, q: f64) -> Option<f64> {
        let p = self.power;
        if q < 1e-4 {
            // The series is exact to rounding once the caller has multiplied its error by q.
            return Some(1.0 - q - (1.0 - p) * q * q);
        }
        if p == 0.5 {
            // A cubic in √w with three real roots.
            let cosine = 1.5 * 3f64.sqrt() * q;
            return (cosine <= 1.0).then(|| TWO_THIRDS * (1.0 + (TWO_THIRDS * (-cosine).acos()).cos()));
        }
        if p == TWO_THIRDS {
            // A quartic in ∛w, by Ferrari's resolvent cubic.
            let discriminant = 1.0 / 256.0 - q * q * q / 27.0;
            return (discriminant >= 0.0).then(|| {
                let root = (1.0 / 16.0 + discriminant.sqrt()).cbrt();
                let a = (2.0 * (root + q / (3.0 * root))).sqrt();
                (0.5 * (a + (2.0 / a - a * a).max(0.0).sqrt())).powi(3)
            });
        }
        // The left side is convex, so Newton's method falls monotonically from 1 to the root, if there is one.
        let mut w = 1.0_f64;
        for _ in 0..100 {
            let pull = q * w.powf(p - 1.0);
            let derivative = 1.0 - (1.0 - p) * pull / w;
            let next = w - (w + pull - 1.0) / derivative;
            if !(derivative > 0.0 && next > 0.0) {
                return None;
            }
            if next >= w {
                break;
            }
            w = next;
        }
        Some(w)
    }
}

impl Penalty for Lp {
    fn at(&self, u: f64) -> f64 {
        self.weight * self.raised(u)
    }

    fn slope(&self, u: f64) -> f64 {
        if u > 0.0 {
            self.power * self.at(u) / u
        } else if self.weight > 0.0 {
            f64::INFINITY
        } else {
            0.0
        }
    }

    fn form(&self) -> Form {
        Form::Nonconvex.times(self.weight)
    }

    fn candidates(&self, v: f64, step: f64) -> [f64; 3] {
        let Some(share) = (v > 0.0).then(|| self.kept_share(step * self.slope(v) / v)).flatten() else {
            return [0.0; 3];
        };
        // The solvers divide v − u by the step, so u is recomputed from that difference, which is then accurate.
        [v - step * self.slope(share * v), 0.0, 0.0]
    }

    fn threshold(&self, step: f64) -> f64 {
        let p = self.power;
        (2.0 - p) / (2.0 - 2.0 * p) * (2.0 * (1.0 - p) * step * self.weight).powf(1.0 / (2.0 - p))
    }

    fn shrink(&self, v: f64, step: f64) -> f64 {
        let [u, ..] = self.candidates(v, step);
        if u > 0.0 && step * (self.at(u) / u) < v - 0.5 * u { u } else { 0.0 }
    }
}
