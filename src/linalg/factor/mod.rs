//! Full eigenvalue and singular value decompositions, by faer or, with the `openblas` feature, by ndarray-linalg.

#[cfg_attr(feature = "openblas", path = "openblas.rs")]
#[cfg_attr(not(feature = "openblas"), path = "faer.rs")]
mod backend;

use argmin::core::Error;

use super::dense::{View, product, symmetrise, transposed};
use super::vector::{largest_magnitude, scale, sum};

/// Values in descending order, and an orthonormal vector for each, as rows.
#[derive(Clone, Debug, Default)]
pub(crate) struct Spectrum {
    pub(crate) values: Vec<f64>,
    pub(crate) vectors: Vec<f64>,
}

impl Spectrum {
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

fn is_finite(parts: &[&[f64]]) -> bool {
    parts.iter().all(|part| sum([part], |[entry]| 0.0 * entry) == 0.0)
}

/// The eigenvalues and eigenvectors of a symmetric matrix of a positive `size`.
pub(crate) fn eigen(matrix: &[f64], size: usize) -> Result<Spectrum, Error> {
    let (mut matrix, unit) = normalised(matrix)?;
    let attempt =
        |matrix: &[f64]| backend::eigen(matrix, size).filter(|found| is_finite(&[&found.values, &found.vectors]));
    // Iterations do fail on ordinary data. With rows and columns reversed the same problem takes another path.
    let mut spectrum = attempt(&matrix)
        .or_else(|| {
            matrix.reverse();
            let mut found = attempt(&matrix)?;
            found.vectors.chunks_exact_mut(size).for_each(<[f64]>::reverse);
            Some(found)
        })
        .ok_or_else(|| Error::msg("an eigenvalue decomposition did not converge"))?;
    scale(&mut spectrum.values, unit);
    Ok(spectrum)
}

/// The thin decomposition of a matrix that is not empty, whose rows have `cols` entries.
pub(crate) fn singular(matrix: &[f64], cols: usize) -> Result<Singular, Error> {
    let ((mut matrix, unit), rows) = (normalised(matrix)?, matrix.len() / cols);
    let attempt = |matrix: &[f64], cols| {
        backend::singular(matrix, cols)
            .filter(|found| is_finite(&[&found.left, &found.right.values, &found.right.vectors]))
    };
    // As for eigenvalues, the second attempt is on the matrix reversed, and here also transposed.
    let mut found = attempt(&matrix, cols)
        .or_else(|| {
            matrix.reverse();
            let mut found = attempt(&transposed(&matrix, cols), rows)?;
            std::mem::swap(&mut found.left, &mut found.right.vectors);
            found
                .left
                .chunks_exact_mut(rows)
                .chain(found.right.vectors.chunks_exact_mut(cols))
                .for_each(<[f64]>::reverse);
            Some(found)
        })
        .ok_or_else(|| Error::msg("a singular value decomposition did not converge"))?;
    scale(&mut found.right.values, unit);
    Ok(found)
}
