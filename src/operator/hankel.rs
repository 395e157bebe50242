use argmin::core::Error;

use super::{LinearMap, argmin_operator, check_sides};
use crate::Shape;
use crate::error::require;
use crate::linalg::vector::add_scaled;

/// The Hankel matrix of a signal, `H[i, j] = x[i + j]`. Its rank is at most `r` for a sum of `r` exponentials.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hankel {
    rows: usize,
    cols: usize,
}

impl Hankel {
    /// From a vector of length `len` to a matrix of `rows` rows and `len − rows + 1` columns.
    ///
    /// # Errors
    /// Unless `rows` is from 1 to `len`.
    pub fn new(len: usize, rows: usize) -> Result<Self, Error> {
        require!((1..=len).contains(&rows), "a Hankel matrix of {len} samples has from 1 to {len} rows, not {rows}");
        Ok(Self { rows, cols: len - rows + 1 })
    }
}

impl LinearMap for Hankel {
    fn input_shape(&self) -> Shape {
        Shape::Vector(self.rows - 1 + self.cols)
    }

    fn output_shape(&self) -> Shape {
        Shape::Matrix(self.rows, self.cols)
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, x, out)?;
        out.chunks_exact_mut(self.cols).zip(x.windows(self.cols)).for_each(|(row, x)| row.copy_from_slice(x));
        Ok(())
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, out, y)?;
        out.fill(0.0);
        for (start, row) in y.chunks_exact(self.cols).enumerate() {
            add_scaled(&mut out[start..start + self.cols], 1.0, row);
        }
        Ok(())
    }

    fn norm_bound(&self) -> Option<f64> {
        Some((self.rows.min(self.cols) as f64).sqrt())
    }

    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        let (row, col) = (index / self.cols, index % self.cols);
        (row < self.rows).then(|| entries.push((row + col, 1.0))).is_some()
    }
}

argmin_operator!(Hankel);
