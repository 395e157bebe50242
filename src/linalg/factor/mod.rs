//! Full eigenvalue and singular value decompositions, by faer or, with the `openblas` feature, by ndarray-linalg.

#[cfg_attr(feature = "openblas", path = "openblas.rs")]
#[cfg_attr(not(feature = "openblas"), path = "faer.rs")]
mod backend;
mod shares;
mod tridiagonal;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

pub(crate) use tridiagonal::Tridiagonal;

use super::dense::{View, product, symmetrise};
use super::random::Random;
use super::vector::{add_scaled, dot, largest_magnitude, norm, scale, squared_distance, sum};

/// The error that a decomposition may have, over the root of its sides. Sound ones have a hundredth of it.
const ACCURACY: f64 = 256.0 * f64::EPSILON;

/// The rounding of a block of equal entries has rank one, and so has the rounding of that. From this many values on, the
/// cascade underflows, and faer's rotations run for seconds without end. A rounding on the diagonal breaks it.
const CASCADE: usize = 10;

/// How a back end decomposes the band that it has reduced a matrix to.
#[derive(Clone, Copy, PartialEq)]
enum Way {
    Divide,
    Rotate,
}

/// Values in descending order, and an orthonormal vector for each, as rows.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Spectrum {
    #[serde(with = "crate::floats")]
    pub(crate) values: Vec<f64>,
    #[serde(with = "crate::floats")]
    pub(crate) vectors: Vec<f64>,
}

impl Spectrum {
    /// Whether it is the whole spectrum of this symmetric matrix, as exactly as a decomposition would give it.
    pub(crate) fn is_that_of(&self, matrix: &[f64]) -> bool {
        !matrix.is_empty()
            && [self.values.len().pow(2), self.vectors.len()] == [matrix.len(); 2]
            && holds(matrix, &self.vectors, self)
    }

    /// Up to `count` of its values that lie above `floor`, with their vectors of `cols` entries.
    pub(super) fn leading(mut self, cols: usize, count: usize, floor: f64) -> Self {
        let kept = self.values.iter().take(count).take_while(|value| **value > floor).count();
        self.values.truncate(kept);
        self.vectors.truncate(kept * cols);
        self
    }

    /// Writes `Σ change(value)·vvᵀ`, exactly symmetric. `change` gives no negative number.
    pub(crate) fn expand(mut self, size: usize, change: impl Fn(f64) -> f64, out: &mut [f64]) {
        for (vector, value) in self.vectors.chunks_exact_mut(size).zip(&self.values) {
            scale(vector, change(*value).sqrt());
        }
        let factor = View::new(&self.vectors, size);
        product(out, factor.t(), factor);
        symmetrise(out, size);
    }
}

/// A thin singular value decomposition.
pub(crate) struct Singular {
    /// The left vectors, as rows.
    pub(crate) left: Vec<f64>,
    /// The values and the right vectors.
    pub(crate) right: Spectrum,
}

/// A copy whose largest entry is near 1, and the power of two that restores it.
fn normalised(matrix: &[f64]) -> Result<(Vec<f64>, f64), Error> {
    if sum([matrix], |[entry]| 0.0 * entry) != 0.0 {
        return Err(Error::msg("a matrix to be decomposed is not finite"));
    }
    let unit = 2f64.powi(largest_magnitude(matrix).log2().clamp(-1000.0, 1000.0) as i32);
    Ok((matrix.iter().map(|entry| entry / unit).collect(), unit))
}

/// `Σ weight · row`, over the rows of `cols` entries.
fn combined(rows: &[f64], cols: usize, weights: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut total = vec![0.0; cols];
    rows.chunks_exact(cols).zip(weights).for_each(|(row, weight)| add_scaled(&mut total, weight, row));
    total
}

/// Whether rows of `len` entries give back random `weights` from their combination, to this share.
fn is_orthonormal(vectors: &[f64], len: usize, weights: &[f64], allowed: f64) -> bool {
    let sum = combined(vectors, len, weights.iter().copied());
    let back: Vec<f64> = vectors.chunks_exact(len).map(|vector| dot(vector, &sum)).collect();
    squared_distance(&back, weights).sqrt() <= allowed * norm(weights)
}

/// Whether `matrix = Σ value · left rightᵀ`, with orthonormal vectors and falling values. A random vector shows any
/// error, at the cost of a few passes. The matrix's largest entry is near 1, or it is zero.
fn holds(matrix: &[f64], left: &[f64], right: &Spectrum) -> bool {
    let count = right.values.len();
    let (rows, cols) = (left.len() / count, right.vectors.len() / count);
    let (mut random, allowed) = (Random::new(0), ACCURACY * ((rows + cols) as f64).sqrt());
    let are_orthonormal = is_orthonormal(left, rows, &random.vector(count), allowed)
        && (std::ptr::eq(left, &*right.vectors)
            || is_orthonormal(&right.vectors, cols, &random.vector(count), allowed));
    let probe = random.vector(cols);
    let weights =
        right.vectors.chunks_exact(cols).zip(&right.values).map(|(vector, value)| value * dot(vector, &probe));
    let image: Vec<f64> = matrix.chunks_exact(cols).map(|row| dot(row, &probe)).collect();
    let miss = squared_distance(&combined(left, rows, weights), &image).sqrt();
    are_orthonormal
        && right.values.is_sorted_by(|a, b| a >= b)
        && miss <= allowed * largest_magnitude(&right.values) * norm(&probe)
}

/// The first result of `attempt`, which checks it. Divide and conquer is fast, but it fails on repeated values, and can
/// say that it has not. Rotations fail far more rarely, and then a change in the last digits takes them another way.
fn first<T>(matrix: &mut [f64], mut attempt: impl FnMut(&mut [f64], Way) -> Option<T>) -> Result<T, Error> {
    if let Some(found) = attempt(matrix, Way::Divide).or_else(|| attempt(matrix, Way::Rotate)) {
        return Ok(found);
    }
    let noise = Random::new(1).vector(matrix.len());
    add_scaled(matrix, f64::EPSILON, &noise);
    attempt(matrix, Way::Rotate).ok_or_else(|| Error::msg("a decomposition of a matrix failed its check"))
}

/// The eigenvalues and eigenvectors of a symmetric matrix of a positive `size`.
pub(crate) fn eigen(matrix: &[f64], size: usize) -> Result<Spectrum, Error> {
    let (mut matrix, unit) = normalised(matrix)?;
    let mut spectrum = first(&mut matrix, |matrix, way| {
        // The back ends read one triangle, and the check reads both.
        symmetrise(matrix, size);
        backend::eigen(matrix, size, way).filter(|found| holds(matrix, &found.vectors, found))
    })?;
    scale(&mut spectrum.values, unit);
    Ok(spectrum)
}

/// The thin decomposition of a matrix that is not empty, whose rows have `cols` entries.
pub(crate) fn singular(matrix: &[f64], cols: usize) -> Result<Singular, Error> {
    let (mut matrix, unit) = normalised(matrix)?;
    let count = cols.min(matrix.len() / cols);
    if count >= CASCADE && largest_magnitude(&matrix) > 0.0 {
        let mut random = Random::new(0);
        matrix
            .iter_mut()
            .step_by(cols + 1)
            .take(count)
            .for_each(|entry| *entry += f64::EPSILON * (2.0 + random.signed()));
    }
    let mut found = first(&mut matrix, |matrix, way| {
        backend::singular(matrix, cols, way).filter(|found| holds(matrix, &found.left, &found.right))
    })?;
    scale(&mut found.right.values, unit);
    Ok(found)
}
