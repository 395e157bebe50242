use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::jacobian::Change;
use super::rebuild;
use crate::linalg::factor::singular;
use crate::linalg::partial::Subspace;
use crate::prox::outline::{Kind, Outline};
use crate::prox::{Penalty, Prox, ProxJacobian, Separable, check_call, check_point, is_finite, undefined};
use crate::{Memory, Shape};

/// A singular value below this fraction of the largest is rounding, and counts as zero.
const ROUNDING: f64 = 1e-12;

/// `Σ φ(σᵢ)` over a matrix's singular values, for any scalar [`Penalty`] `φ`.
///
/// [`L1`](crate::prox::L1) gives the nuclear norm, [`L0`](crate::prox::L0) the rank, and [`Lp`](crate::prox::Lp) the
/// Schatten-p penalty. The prox applies the penalty's own to each singular value, with its tie rule.
#[derive(Clone, Debug)]
pub struct Spectral<T> {
    penalty: T,
    rows: usize,
    cols: usize,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Warm {
    subspace: Subspace,
    /// How many values survived the last call.
    rank: Option<usize>,
}

impl<T: Penalty> Spectral<T> {
    /// On matrices of these rows and columns.
    pub fn new(penalty: T, (rows, cols): (usize, usize)) -> Self {
        Self { penalty, rows, cols }
    }

    fn total(&self, values: &[f64]) -> f64 {
        values.iter().filter(|value| **value > ROUNDING * values[0]).map(|value| self.penalty.at(*value)).sum()
    }
}

impl<T: Penalty> Prox for Spectral<T> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        check_point(self, x)?;
        Ok(match x {
            [] => 0.0,
            _ if !is_finite(x) => f64::NAN,
            _ => match Subspace::exact(x, self.cols) {
                Some(found) => self.total(&found.values),
                None => self.total(&singular(x, self.cols)?.right.values),
            },
        })
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.prox_warm(v, step, out, &mut Memory::default())
    }

    fn prox_warm(&self, v: &[f64], step: f64, out: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        if v.is_empty() {
            return Ok(0.0);
        } else if !is_finite(v) {
            return Ok(undefined(out));
        }
        let warm = memory.get::<Warm>()?;
        let kept = warm.subspace.singular_above(v, self.cols, warm.rank, self.penalty.threshold(step))?;
        warm.rank = Some(kept.values.len());
        let shrunk: Vec<f64> = kept.values.iter().map(|value| self.penalty.shrink(*value, step)).collect();
        rebuild(v, self.cols, &kept, |index, _| shrunk[index], out);
        Ok(self.total(&shrunk))
    }

    fn shape(&self) -> Option<Shape> {
        Some(Shape::Matrix(self.rows, self.cols))
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], step: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        if !v.is_empty() {
            let view = Separable::new(&self.penalty);
            let (has_kink, is_convex) = (self.penalty.threshold(step) > 0.0, self.is_convex() == Some(true));
            let few = if has_kink { Change::of_survivors(v, nearest, self.cols, is_convex)? } else { None };
            let change = few.map_or_else(|| Change::of_singular_values(v, self.cols), Ok)?;
            change.write(|_, value| view.shrunk(value, step), false, out);
        }
        Ok(true)
    }

    fn is_norm(&self) -> bool {
        self.penalty.is_norm()
    }

    fn floor(&self) -> Option<f64> {
        Some(0.0)
    }

    fn outline(&self, len: usize) -> Option<Outline<'_>> {
        Some(Outline::new(Kind::Spectral(&self.penalty, self.cols), len))
    }

    fn is_convex(&self) -> Option<bool> {
        self.penalty.is_convex()
    }

    fn parameters(&self) -> Option<Vec<f64>> {
        // The penalty at every fourth power of two over the magnitudes that data can have.
        let values = (-50..=50).map(|power| self.penalty.at(16f64.powi(power)));
        Some(
            [f64::from(super::Kind::Penalty as u8), self.rows as f64, self.cols as f64]
                .into_iter()
                .chain(values)
                .collect(),
        )
    }
}
