use std::ops::Range;

use argmin::core::Error;

use super::{LinearMap, argmin_operator, check_sides};
use crate::Shape;
use crate::error::require;
use crate::linalg::vector::with_width;

/// Forward differences along each axis of a grid, as a matrix with a row for each point. One that would leave the grid is
/// zero. A norm of each row gives isotropic total variation.
///
/// ```
/// use sdcam::operator::GridGradient;
/// use sdcam::prox::{Group, L1, Partition};
///
/// let (gradient, variation) = (GridGradient::new(&[64, 48])?, Group::new(L1::new(0.1)?, Partition::rows((64 * 48, 2))?));
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GridGradient {
    /// The length and the stride of each axis.
    axes: Vec<(usize, usize)>,
    points: usize,
}

impl GridGradient {
    /// On a grid with these sides, whose last index runs fastest.
    ///
    /// # Errors
    /// Unless there are one to three sides, none of them zero.
    pub fn new(sides: &[usize]) -> Result<Self, Error> {
        require!((1..=3).contains(&sides.len()), "a grid has one to three sides, not {}", sides.len());
        let entries = sides.iter().try_fold(sides.len(), |size, side| size.checked_mul(*side));
        require!(entries.is_some_and(|entries| entries > 0), "a grid of {sides:?} is empty or too large");
        let axes = sides.iter().enumerate().map(|(axis, side)| (*side, sides[axis + 1..].iter().product())).collect();
        Ok(Self { axes, points: sides.iter().product() })
    }

    /// Calls `visit(axes, axis, points, stride)` for each run of points that have a neighbour along an axis.
    #[inline(always)]
    fn for_each(&self, mut visit: impl FnMut(usize, usize, Range<usize>, usize)) {
        with_width(
            self.axes.len(),
            #[inline(always)]
            |axes| {
                for (axis, &(side, stride)) in self.axes.iter().enumerate() {
                    for start in (0..self.points).step_by(side * stride) {
                        visit(axes, axis, start..start + (side - 1) * stride, stride);
                    }
                }
            },
        );
    }
}

impl LinearMap for GridGradient {
    fn input_shape(&self) -> Shape {
        if let [(rows, _), (cols, _)] = self.axes[..] { Shape::Matrix(rows, cols) } else { Shape::Vector(self.points) }
    }

    fn output_shape(&self) -> Shape {
        Shape::Matrix(self.points, self.axes.len())
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, x, out)?;
        out.fill(0.0);
        self.for_each(
            #[inline(always)]
            |axes, axis, points, stride| {
                let ends = x[points.clone()].iter().zip(&x[points.start + stride..]);
                let rows = out[points.start * axes..].chunks_exact_mut(axes);
                rows.zip(ends).for_each(|(row, (from, to))| row[axis] = to - from);
            },
        );
        Ok(())
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, out, y)?;
        out.fill(0.0);
        self.for_each(
            #[inline(always)]
            |axes, axis, points, stride| {
                let rows = y[points.start * axes..points.end * axes].chunks_exact(axes);
                out[points.start..].iter_mut().zip(rows.clone()).for_each(|(from, row)| *from -= row[axis]);
                out[points.start + stride..].iter_mut().zip(rows).for_each(|(to, row)| *to += row[axis]);
            },
        );
        Ok(())
    }

    fn norm_bound(&self) -> Option<f64> {
        Some(2.0 * (self.axes.len() as f64).sqrt())
    }

    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        let (at, (side, stride)) = (index / self.axes.len(), self.axes[index % self.axes.len()]);
        if at < self.points && at / stride % side + 1 < side {
            entries.extend([(at, -1.0), (at + stride, 1.0)]);
        }
        at < self.points
    }
}

argmin_operator!(GridGradient);
