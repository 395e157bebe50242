use argmin::core::Error;
use ndarray::{Array1, Array2};

use super::{indicator, projection};
use crate::Shape;
use crate::error::{all_finite, require};
use crate::linalg::orthogonal::orthogonalise;
use crate::linalg::vector::{add_scaled, dot, largest_magnitude, norm, squared_norm, update};
use crate::prox::outline::{Kind, Outline};
use crate::prox::{Prox, ProxJacobian, check_point, nan_in};

/// The affine set `Ax = b`. Convex.
///
/// Rows may depend on each other, and their scales do not matter. For `m` rows of length `n`, construction takes
/// `O(m²n)` time and a projection `O(mn)`.
///
/// ```
/// use sdcam::{ndarray::array, prox::{Affine, Prox}};
///
/// let mut out = [0.0; 2];
/// Affine::new(array![[1.0, 1.0]], array![1.0])?.prox(&[2.0, 1.0], 1.0, &mut out)?;
/// assert!((out[0] - 1.0).abs() < 1e-15 && out[1].abs() < 1e-15);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Affine {
    len: usize,
    /// An equivalent system with orthonormal rows.
    planes: Vec<Plane>,
}

/// A unit row that is this close to the span of the others depends on them.
const DEPENDENT: f64 = 1e-12;

impl Affine {
    /// # Errors
    /// Unless `target` has one entry for each row of `matrix`, all is finite, and the equations have a solution.
    pub fn new(matrix: Array2<f64>, target: Array1<f64>) -> Result<Self, Error> {
        let (rows, len) = matrix.dim();
        require!(target.len() == rows, "an affine set has {rows} rows, but {} right-hand sides", target.len());
        let mut rest = Vec::with_capacity(rows);
        for (index, (row, offset)) in matrix.rows().into_iter().zip(target).enumerate() {
            rest.push((index, Plane::new(&format!("row {index} of an affine set"), row.to_vec(), offset)?));
        }
        // Gram-Schmidt, longest remainder first: a short remainder is mostly rounding, which must not spread.
        let mut planes: Vec<Plane> = Vec::new();
        while let Some(at) = longest(&rest) {
            let (_, mut plane) = rest.swap_remove(at);
            planes.iter().for_each(|earlier| plane.remove(earlier));
            plane.normalise();
            rest.iter_mut().for_each(|(_, later)| later.remove(&plane));
            planes.push(plane);
        }
        let distance = planes.iter().fold(0.0, |distance, plane| plane.offset.hypot(distance));
        require!(distance.is_finite(), "the solutions of an affine set's equations are too large to represent");
        for (index, plane) in rest {
            let zero_row = matrix.row(index).iter().all(|entry| *entry == 0.0);
            require!(
                indicator(plane.offset.abs(), if zero_row { 0.0 } else { distance }) == 0.0,
                "the equations of an affine set have no solution: row {index} cannot hold with the others"
            );
        }
        Ok(Self { len, planes })
    }

    /// An equivalent system with orthonormal rows: each row with its right-hand side.
    pub(crate) fn equations(&self) -> impl Iterator<Item = (&[f64], f64)> {
        self.planes.iter().map(|plane| (plane.normal.as_slice(), plane.offset))
    }

    fn project(&self, v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        out.copy_from_slice(v);
        project_onto(&self.planes, out);
        Ok(())
    }
}

/// The position of the longest normal, unless all are negligible.
fn longest(planes: &[(usize, Plane)]) -> Option<usize> {
    let lengths = planes.iter().map(|(_, plane)| squared_norm(&plane.normal).sqrt()).enumerate();
    lengths.filter(|(_, length)| *length > DEPENDENT).max_by(|a, b| a.1.total_cmp(&b.1)).map(|(at, _)| at)
}

impl Prox for Affine {
    projection!();

    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        check_point(self, x)?;
        let magnitude = norm(x);
        Ok(self.planes.iter().map(|plane| indicator(plane.height(x).abs(), magnitude)).sum::<f64>() + nan_in(x))
    }

    fn shape(&self) -> Option<Shape> {
        Some(Shape::Vector(self.len))
    }

    fn outline(&self, len: usize) -> Option<Outline<'_>> {
        Some(Outline::new(Kind::Affine(self), len))
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], _: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        out.diagonal().fill(1.0);
        self.planes.iter().try_for_each(|plane| plane.hold(1.0, out)).map(|()| true)
    }

    fn is_convex(&self) -> Option<bool> {
        Some(true)
    }

    fn diameter(&self, _: usize) -> Option<f64> {
        (self.planes.len() == self.len).then_some(0.0)
    }
}

/// The equation `normal · x = offset`.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Plane {
    pub(super) normal: Vec<f64>,
    offset: f64,
}

impl Plane {
    /// Scaled so that the normal has length one, unless it is zero.
    pub(super) fn new(name: &str, normal: Vec<f64>, offset: f64) -> Result<Self, Error> {
        all_finite(name, &normal)?;
        let mut plane = Self { normal, offset };
        plane.normalise();
        require!(plane.offset.is_finite(), "the right-hand side of {name} must be finite at its scale, not {offset}");
        Ok(plane)
    }

    /// The signed distance of `x` from the plane.
    pub(super) fn height(&self, x: &[f64]) -> f64 {
        dot(&self.normal, x) - self.offset
    }

    /// Takes this share of the normal's direction out of a Jacobian.
    pub(super) fn hold(&self, share: f64, jacobian: &mut ProxJacobian) -> Result<(), Error> {
        jacobian.add_outer(-share, self.normal.iter().copied().enumerate().filter(|entry| entry.1 != 0.0))
    }

    fn normalise(&mut self) {
        // The largest entry goes first, since the norm itself may overflow.
        for size in [largest_magnitude, norm] {
            let size = size(&self.normal);
            if size > 0.0 {
                update(&mut self.normal, [], |entry, []| entry / size);
                self.offset /= size;
            }
        }
    }

    /// Subtracts the multiple of `unit` that leaves the normals orthogonal.
    fn remove(&mut self, unit: &Self) {
        orthogonalise(&mut self.normal, &unit.normal, |_, part| self.offset -= part * unit.offset);
    }
}

/// Projects `x` on the intersection of orthonormal planes.
pub(super) fn project_onto(planes: &[Plane], x: &mut [f64]) {
    // A sweep leaves an error in proportion to where it started, so one that cancels most of `x` is repeated. Each
    // gains some fifteen digits, and `f64` spans about six hundred.
    let mut before = largest_magnitude(x);
    for _ in 0..64 {
        for plane in planes {
            let height = plane.height(x);
            add_scaled(x, -height, &plane.normal);
        }
        let after = largest_magnitude(x);
        if after >= 0.01 * before {
            break;
        }
        before = after;
    }
}
