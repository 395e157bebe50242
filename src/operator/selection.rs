use argmin::core::Error;

use super::{LinearMap, argmin_operator, check_sides};
use crate::Shape;
use crate::error::require;

/// Some of the entries, as a vector in the order given. An entry may be taken more than once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Selection {
    input: Shape,
    indices: Vec<usize>,
    most_repeats: usize,
}

impl Selection {
    /// These entries of a vector of length `len`.
    ///
    /// # Errors
    /// Unless every index is below `len`.
    pub fn new(len: usize, indices: Vec<usize>) -> Result<Self, Error> {
        let mut sorted = indices.clone();
        sorted.sort_unstable();
        if let Some(index) = sorted.last() {
            require!(*index < len, "entry {index} is selected, but there are only {len} entries");
        }
        let most_repeats = sorted.chunk_by(|a, b| a == b).map(<[usize]>::len).max().unwrap_or(0);
        Ok(Self { input: Shape::Vector(len), indices, most_repeats })
    }

    /// These `(row, column)` cells of a matrix of these rows and columns.
    ///
    /// # Errors
    /// If a cell lies outside the matrix.
    pub fn matrix((rows, cols): (usize, usize), cells: &[(usize, usize)]) -> Result<Self, Error> {
        let input = Shape::Matrix(rows, cols);
        require!(rows.checked_mul(cols).is_some(), "{input} is too large");
        for &(row, col) in cells {
            require!(row < rows && col < cols, "cell ({row}, {col}) lies outside {input}");
        }
        Ok(Self { input, ..Self::new(input.size(), cells.iter().map(|(row, col)| row * cols + col).collect())? })
    }
}

impl LinearMap for Selection {
    fn input_shape(&self) -> Shape {
        self.input
    }

    fn output_shape(&self) -> Shape {
        Shape::Vector(self.indices.len())
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, x, out)?;
        out.iter_mut().zip(&self.indices).for_each(|(out, &index)| *out = x[index]);
        Ok(())
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, out, y)?;
        out.fill(0.0);
        y.iter().zip(&self.indices).for_each(|(y, &index)| out[index] += y);
        Ok(())
    }

    fn norm_bound(&self) -> Option<f64> {
        Some((self.most_repeats as f64).sqrt())
    }

    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        self.indices.get(index).map(|&col| entries.push((col, 1.0))).is_some()
    }
}

argmin_operator!(Selection);
