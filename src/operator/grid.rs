use argmin::core::Error;

use super::{LinearMap, argmin_operator, check_sides};
use crate::Shape;
use crate::linalg::vector::{add_scaled, update};

/// Differences of neighbours in a matrix: first `X[i, j+1] − X[i, j]`, then `X[i+1, j] − X[i, j]`, each row by row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GridDifference {
    rows: usize,
    cols: usize,
}

impl GridDifference {
    /// On matrices of these rows and columns.
    pub fn new((rows, cols): (usize, usize)) -> Self {
        Self { rows, cols }
    }

    /// The number of differences along rows.
    fn across(&self) -> usize {
        self.rows.saturating_mul(self.cols.saturating_sub(1))
    }
}

impl LinearMap for GridDifference {
    fn input_shape(&self) -> Shape {
        Shape::Matrix(self.rows, self.cols)
    }

    fn output_shape(&self) -> Shape {
        Shape::Vector(self.across().saturating_add(self.rows.saturating_sub(1).saturating_mul(self.cols)))
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, x, out)?;
        let (across, down) = out.split_at_mut(self.across());
        if !across.is_empty() {
            for (out, row) in across.chunks_exact_mut(self.cols - 1).zip(x.chunks_exact(self.cols)) {
                update(out, [row, &row[1..]], |_, [x, next]| next - x);
            }
        }
        if !down.is_empty() {
            update(down, [x, &x[self.cols..]], |_, [x, below]| below - x);
        }
        Ok(())
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, out, y)?;
        let (across, down) = y.split_at(self.across());
        out.fill(0.0);
        if !across.is_empty() {
            for (y, row) in across.chunks_exact(self.cols - 1).zip(out.chunks_exact_mut(self.cols)) {
                row[1..].copy_from_slice(y);
                add_scaled(&mut row[..y.len()], -1.0, y);
            }
        }
        if !down.is_empty() {
            add_scaled(&mut out[self.cols..], 1.0, down);
            add_scaled(&mut out[..down.len()], -1.0, down);
        }
        Ok(())
    }

    fn norm_bound(&self) -> Option<f64> {
        Some(8f64.sqrt())
    }

    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        if index >= self.output_shape().size() {
            return false;
        }
        let (from, stride) = match index.checked_sub(self.across()) {
            Some(from) => (from, self.cols),
            None => (index + index / (self.cols - 1), 1),
        };
        entries.extend([(from, -1.0), (from + stride, 1.0)]);
        true
    }
}

argmin_operator!(GridDifference);
