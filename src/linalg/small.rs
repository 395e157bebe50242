//! Dense symmetric matrices that are factorised many times over, mostly with a few dozen rows. All are row-major.

use ndarray::linalg::general_mat_mul;
use ndarray::{ArrayViewMut2, Axis, s};

use super::random::Random;
use super::vector;

/// Below this length, choosing an instruction set costs more than it saves.
const SHORT: usize = 48;

/// The columns that a factorisation takes between two matrix products.
const PANEL: usize = 64;

#[inline]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    if a.len() >= SHORT {
        return vector::dot(a, b);
    }
    let (pairs, others) = (a.chunks_exact(2), b[..a.len()].chunks_exact(2));
    let last = pairs.remainder().first().map_or(0.0, |last| last * others.remainder()[0]);
    let [even, odd] =
        pairs.zip(others).fold([last, 0.0], |[even, odd], (a, b)| [even + a[0] * b[0], odd + a[1] * b[1]]);
    even + odd
}

/// `y += scale · x`.
#[inline]
pub(crate) fn add_scaled(y: &mut [f64], scale: f64, x: &[f64]) {
    if y.len() >= SHORT {
        return vector::add_scaled(y, scale, x);
    }
    y.iter_mut().zip(x).for_each(|(y, x)| *y += scale * x);
}

/// The factorisation `LLᵀ` of a positive definite matrix. It keeps its storage from one matrix to the next.
#[derive(Clone, Debug, Default)]
pub(crate) struct Cholesky {
    size: usize,
    /// `L`, with the reciprocals of its diagonal.
    lower: Vec<f64>,
}

impl Cholesky {
    /// Factorises the matrix whose lower triangle is `entry(row, column)`. The error is the first row at which it
    /// proves not to be positive definite.
    pub(crate) fn factorise(&mut self, size: usize, entry: impl Fn(usize, usize) -> f64) -> Result<(), usize> {
        self.size = size;
        for (i, row) in vector::sized(&mut self.lower, size * size).chunks_exact_mut(size.max(1)).enumerate() {
            row[..=i].iter_mut().enumerate().for_each(|(j, slot)| *slot = entry(i, j));
        }
        (0..size).step_by(PANEL).try_for_each(|first| self.eliminate(first, size.min(first + PANEL)))
    }

    fn eliminate(&mut self, first: usize, end: usize) -> Result<(), usize> {
        let size = self.size;
        if first > 0 {
            let rows = ArrayViewMut2::from_shape((size - first, size), &mut self.lower[first * size..]);
            let (done, mut rest) = rows.expect("the storage is square").split_at(Axis(1), first);
            let mut panel = rest.slice_mut(s![.., ..end - first]);
            general_mat_mul(-1.0, &done, &done.slice(s![..end - first, ..]).t(), 1.0, &mut panel);
        }
        // Column by column, so that successive sums do not wait for each other.
        for j in first..end {
            let (row, below) = self.lower[j * size..].split_at_mut(size);
            let pivot = row[j] - dot(&row[first..j], &row[first..j]);
            if !(pivot > 0.0 && pivot.is_finite()) {
                return Err(j);
            }
            row[j] = 1.0 / pivot.sqrt();
            for other in below.chunks_exact_mut(size) {
                other[j] = (other[j] - dot(&other[first..j], &row[first..j])) * row[j];
            }
        }
        Ok(())
    }

    /// Replaces `x` by `L⁻¹x`. Leading zeros cost nothing.
    pub(crate) fn forward(&self, x: &mut [f64]) {
        let first = x.iter().position(|x| *x != 0.0).unwrap_or(self.size);
        for i in first..self.size {
            let row = &self.lower[i * self.size..];
            x[i] = (x[i] - dot(&row[first..i], &x[first..i])) * row[i];
        }
    }

    /// Replaces `x` by `L⁻ᵀx`.
    pub(crate) fn backward(&self, x: &mut [f64]) {
        for i in (0..self.size).rev() {
            let row = &self.lower[i * self.size..];
            let value = x[i] * row[i];
            x[i] = value;
            add_scaled(&mut x[..i], -value, &row[..i]);
        }
    }

    /// [`forward`](Self::forward) on each column of a matrix with rows of this width.
    pub(crate) fn forward_rows(&self, matrix: &mut [f64], width: usize) {
        for i in 0..self.size {
            let (done, rest) = matrix.split_at_mut(i * width);
            let factors = &self.lower[i * self.size..];
            substitute(&mut rest[..width], done, |j| factors[j], factors[i]);
        }
    }

    /// [`backward`](Self::backward) on each column of a matrix with rows of this width.
    pub(crate) fn backward_rows(&self, matrix: &mut [f64], width: usize) {
        for i in (0..self.size).rev() {
            let (row, done) = matrix[i * width..].split_at_mut(width);
            substitute(row, done, |j| self.lower[(i + 1 + j) * self.size + i], self.lower[i * self.size + i]);
        }
    }

    /// Replaces `x` by `(LLᵀ)⁻¹x`.
    pub(crate) fn solve(&self, x: &mut [f64]) {
        self.forward(x);
        self.backward(x);
    }
}

/// Subtracts `factor(j)` times each row `j` of `done` from `row`, four in one pass, and scales what is left.
fn substitute(row: &mut [f64], done: &[f64], factor: impl Fn(usize) -> f64, scale: f64) {
    let (width, count) = (row.len(), done.len() / row.len());
    let at = |j: usize| &done[j * width..][..width];
    for j in (0..count / 4).map(|group| 4 * group) {
        let [p, q, r, s] = std::array::from_fn(|k| factor(j + k));
        let rows = std::array::from_fn(|k| at(j + k));
        vector::update(row, rows, move |row, [a, b, c, d]| row - ((p * a + q * b) + (r * c + s * d)));
    }
    (count - count % 4..count).for_each(|j| add_scaled(row, -factor(j), at(j)));
    vector::scale(row, scale);
}

/// Turns `x` into a unit eigenvector of the lowest eigenvalue, which it returns.
///
/// This is inverse iteration from `x`, with shifts that a factorisation proves to lie below the spectrum, so that it
/// cannot settle on another eigenvalue.
pub(crate) fn lowest_eigenpair(matrix: &[f64], x: &mut [f64], factor: &mut Cholesky) -> f64 {
    let (size, magnitude) = (x.len(), vector::norm(matrix));
    let normalise = |x: &mut [f64]| vector::scale(x, 1.0 / vector::norm(x));
    if x.iter().all(|x| *x == 0.0) {
        x.fill(1.0);
    }
    normalise(x);
    if !magnitude.is_normal() {
        return magnitude;
    }
    let (mut image, mut value, tolerance) = (vec![0.0; size], 0.0, 1e-13);
    for _ in 0..50 {
        image.iter_mut().zip(matrix.chunks_exact(size)).for_each(|(image, row)| *image = dot(row, x) / magnitude);
        value = dot(&image, x);
        add_scaled(&mut image, -value, x);
        let residual = dot(&image, &image).sqrt();
        let nearest = 2.0 * residual.max(tolerance);
        let mut gap = nearest;
        let shifted = |shift: f64| move |i, j| matrix[i * size + j] / magnitude - if i == j { shift } else { 0.0 };
        while factor.factorise(size, shifted(value - gap)).is_err() {
            gap *= 4.0;
        }
        if gap == nearest && residual <= tolerance {
            break;
        } else if gap > 100.0 * nearest {
            // Near a higher eigenvector, `x` may have no part along the lowest.
            add_scaled(x, 0.1, &Random::new(0).vector(size));
        }
        for _ in 0..4 {
            factor.solve(x);
            normalise(x);
        }
    }
    value * magnitude
}
