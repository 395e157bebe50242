use argmin::core::Error;

use super::{indicator, projection};
use crate::error::{positive, require};
use crate::linalg::vector::{sum, update, update_sum};
use crate::prox::{Prox, ProxJacobian};

/// The simplex `xᵢ ≥ 0`, `Σ xᵢ = total`. Convex. It has no point of length zero, so that is an error.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Simplex {
    total: f64,
}

impl Simplex {
    /// # Errors
    /// Unless `total` is finite and above 0.
    pub fn new(total: f64) -> Result<Self, Error> {
        Ok(Self { total: positive("the total of a simplex", total)? })
    }

    pub(crate) fn total(&self) -> f64 {
        self.total
    }

    fn project(&self, v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        out.copy_from_slice(v);
        self.project_in_place(out)
    }

    /// Entries of `−∞` become zero, provided that one entry is finite.
    pub(super) fn project_in_place(&self, x: &mut [f64]) -> Result<(), Error> {
        require!(!x.is_empty(), "a simplex needs at least one entry");
        // Measured from the top and in units of the total, the entries that matter lie in [−1, 0] at any magnitude.
        let top = x.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        update(x, [], |x, []| (x - top) / self.total);
        // Newton's method on the mass above a level, which is convex and piecewise linear: it rises to the root exactly.
        let mut level = -1.0;
        loop {
            let count = sum([x], |[x]| if x > level { 1.0 } else { 0.0 });
            let next = (sum([x], |[x]| if x > level { x } else { 0.0 }) - 1.0) / count;
            if next > level { level = next } else { break }
        }
        let mass = update_sum(x, [], |x, []| if x > level { (x - level, x - level) } else { (0.0, 0.0) });
        update(x, [], |x, []| x / mass * self.total);
        Ok(())
    }
}

impl Prox for Simplex {
    projection!();

    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        let negative = sum([x], |[x]| if x < 0.0 { -x } else { 0.0 });
        Ok(indicator(negative + (sum([x], |[x]| x) - self.total).abs(), self.total))
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], _: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        out.face(nearest).map(|()| true)
    }

    fn is_convex(&self) -> Option<bool> {
        Some(true)
    }

    fn diameter(&self, _: usize) -> Option<f64> {
        Some(std::f64::consts::SQRT_2 * self.total)
    }
}
