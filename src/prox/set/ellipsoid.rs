use argmin::core::Error;
use ndarray::Array2;

use super::indicator;
use crate::Shape;
use crate::error::{all_finite, has_len, require};
use crate::linalg::dense::symmetrise;
use crate::linalg::factor::{Spectrum, eigen};
use crate::linalg::gemv;
use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::{add_scaled, largest_magnitude, norm, sum, update};
use crate::prox::{Prox, ProxJacobian, check_call, check_point, is_finite, undefined};
use crate::variable::sealed::Entries;

/// An eigenvalue within this share of the largest is zero.
const FLAT: f64 = 1e-13;

/// The most Newton steps on the multiplier, which rise to it and need a handful.
const STEPS: usize = 100;

/// The set `(x − centre)ᵀ Q (x − centre) ≤ 1`. Convex. Where `Q` is singular it is a cylinder.
#[derive(Clone, Debug)]
pub struct Ellipsoid {
    /// Those of `Q` that are above zero.
    axes: Spectrum,
    centre: Vec<f64>,
}

impl Ellipsoid {
    /// Only the symmetric part of the matrix counts.
    ///
    /// # Errors
    /// Unless it is positive semidefinite with a row for each entry of the centre, and both are finite and not empty.
    pub fn new(matrix: Array2<f64>, centre: Vec<f64>) -> Result<Self, Error> {
        let (side, cols) = matrix.dim();
        require!(
            side == cols && side > 0,
            "the matrix of an ellipsoid must be square and not empty, not {side} x {cols}"
        );
        has_len("the centre of an ellipsoid", &centre, side)?;
        all_finite("the centre of an ellipsoid", &centre)?;
        let mut matrix = matrix.into_entries();
        all_finite("the matrix of an ellipsoid", &matrix)?;
        symmetrise(&mut matrix, side);
        let mut axes = eigen(&matrix, side)?;
        let (least, floor) = (axes.values[side - 1], FLAT * largest_magnitude(&axes.values));
        require!(
            least >= -floor,
            "the matrix of an ellipsoid must be positive semidefinite, but has the eigenvalue {least:e}"
        );
        axes.values.retain(|value| *value > floor);
        axes.vectors.truncate(axes.values.len() * side);
        Ok(Self { axes, centre })
    }

    /// Lends `work` the coordinates of `x` along the axes.
    fn with_coordinates<R>(&self, x: &[f64], work: impl FnOnce(&mut [f64]) -> R) -> R {
        with_scratch(x.len() + self.axes.values.len(), |buffer| {
            let (moved, coordinates) = buffer.split_at_mut(x.len());
            update(moved, [x, &self.centre], |_, [x, centre]| x - centre);
            gemv::product(&self.axes.vectors, moved, coordinates);
            work(coordinates)
        })
    }

    /// The multiplier `μ` at which `c/(1 + μq)` is on the surface, or zero for a point inside. One over the radius is
    /// concave and nearly linear in it.
    fn multiplier(&self, coordinates: &[f64]) -> f64 {
        let (parts, unit) = ([coordinates, &self.axes.values], largest_magnitude(coordinates));
        let mut multiplier = 0.0_f64;
        for _ in 0..STEPS {
            let scale = (1.0 + multiplier * self.axes.values.first().unwrap_or(&0.0)) / unit;
            let square = sum(parts, |[c, q]| q * (scale * c / (1.0 + multiplier * q)).powi(2));
            let fall =
                sum(parts, |[c, q]| q * (scale * c / (1.0 + multiplier * q)).powi(2) * (q / (1.0 + multiplier * q)));
            let next = multiplier + (square.sqrt() / scale - 1.0) * (square / fall);
            if next.is_nan() || next <= multiplier {
                break;
            }
            multiplier = next;
        }
        multiplier
    }
}

impl Prox for Ellipsoid {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        check_point(self, x)?;
        let radius =
            self.with_coordinates(x, |coordinates| sum([coordinates, &self.axes.values], |[c, q]| q * c * c).sqrt());
        let steepest = self.axes.values.first().map_or(0.0, |value| value.sqrt());
        Ok(indicator(radius - 1.0 + 0.0 * norm(x), 1.0 + steepest * (norm(x) + norm(&self.centre))))
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        if !is_finite(v) {
            return Ok(undefined(out));
        }
        self.with_coordinates(v, |coordinates| {
            let (multiplier, is_bounded) = (self.multiplier(coordinates), coordinates.len() == v.len());
            // From the centre where that will do, since a far point's own rounding can exceed the whole set.
            let is_central = is_bounded && multiplier > 0.0;
            update(coordinates, [&self.axes.values], |c, [q]| {
                c * if is_central { 1.0 } else { -multiplier * q } / (1.0 + multiplier * q)
            });
            gemv::transposed_product(&self.axes.vectors, coordinates, out);
            add_scaled(out, 1.0, if is_central { &self.centre } else { v });
        });
        Ok(0.0)
    }

    fn shape(&self) -> Option<Shape> {
        Some(Shape::Vector(self.centre.len()))
    }

    fn is_set(&self) -> bool {
        true
    }

    /// `(I + μQ)⁻¹`, less its part along the normal.
    fn jacobian(&self, v: &[f64], nearest: &[f64], _: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        out.diagonal().fill(1.0);
        self.with_coordinates(v, |coordinates| {
            let multiplier = self.multiplier(coordinates);
            if multiplier == 0.0 {
                return Ok(true);
            }
            for (axis, q) in self.axes.vectors.chunks_exact(v.len()).zip(&self.axes.values) {
                out.add_outer(-multiplier * q / (1.0 + multiplier * q), axis.iter().copied().enumerate())?;
            }
            update(coordinates, [&self.axes.values], |c, [q]| q * c / (1.0 + multiplier * q).powi(2));
            let (mut normal, size) =
                (vec![0.0; v.len()], sum([coordinates, &self.axes.values], |[n, q]| n * n * (1.0 + multiplier * q)));
            gemv::transposed_product(&self.axes.vectors, coordinates, &mut normal);
            out.add_outer(-1.0, normal.into_iter().map(|entry| entry / size.sqrt()).enumerate()).map(|()| true)
        })
    }

    fn is_convex(&self) -> Option<bool> {
        Some(true)
    }

    fn diameter(&self, _: usize) -> Option<f64> {
        self.axes.values.get(self.centre.len() - 1).map(|least| 2.0 / least.sqrt())
    }
}
