//! The directions in which a higher rank would gain most: the leading singular vectors of the residual on the seen cells.

use std::array::from_fn;

use argmin::core::Error;

use super::sweep::smaller;
use crate::deadline;
use crate::linalg::cells::Cells;
use crate::linalg::dense::{View, product_of, symmetrise, transposed};
use crate::linalg::factor::{Spectrum, eigen};
use crate::linalg::orthogonal::extend_orthonormal;
use crate::linalg::random::Random;
use crate::linalg::vector::{scale, sized, vectorised};
use crate::refine::low_rank::factorisation::Factorisation;

/// The vectors iterated together: one wide register's worth.
const BLOCK: usize = 8;

/// Rough directions will do, since the sweeps that follow go on with the same iteration.
const ITERATIONS: usize = 4;

/// Estimates from below of the largest singular values outside the span of the smaller factor, and their vectors on
/// that side.
pub(super) fn leading_residual(cells: &Cells, fit: &Factorisation, random: &mut Random) -> Result<Spectrum, Error> {
    let kept = smaller(cells);
    let (lines, size) = (&cells.sides[1 - kept], cells.sides[kept].len());
    let fitted = |line, place| if kept == 1 { fit.at(line, place) } else { fit.at(place, line) };
    let mut residuals = Vec::with_capacity(cells.values().len());
    lines.cells().for_each(|(line, place, value)| residuals.push(value - fitted(line, place)));
    let unit = crate::linalg::vector::largest_magnitude(&residuals).max(f64::MIN_POSITIVE);
    scale(&mut residuals, 1.0 / unit);

    let mut basis = Vec::new();
    extend_orthonormal(&mut basis, &mut transposed(&fit.factor(kept), fit.rank), size);
    let (known, mut images) = (basis.len(), random.vector(BLOCK * size));
    let (mut across, mut gathered) = (vec![[0.0; BLOCK]; size], vec![[0.0; BLOCK]; size]);
    for _ in 0..ITERATIONS {
        deadline::check()?;
        basis.truncate(known);
        extend_orthonormal(&mut basis, &mut images, size);
        let block = &basis[known..];
        across.iter_mut().enumerate().for_each(|(j, row)| *row = from_fn(|k| *block.get(k * size + j).unwrap_or(&0.0)));
        gathered.fill([0.0; BLOCK]);
        vectorised(
            #[inline(always)]
            || {
                for line in 0..lines.len() {
                    let cells = lines.line(line).0.iter().zip(&residuals[lines.span(line)]);
                    let mut image = [0.0; BLOCK];
                    for (place, residual) in cells.clone() {
                        let row = across[*place as usize];
                        image = from_fn(|k| image[k] + residual * row[k]);
                    }
                    for (place, residual) in cells {
                        let row = &mut gathered[*place as usize];
                        *row = from_fn(|k| row[k] + residual * image[k]);
                    }
                }
            },
        );
        let count = block.len();
        sized(&mut images, count).copy_from_slice(&transposed(gathered.as_flattened(), BLOCK)[..count]);
    }
    let (block, count) = (View::new(&basis[known..], size), images.len() / size);
    if count == 0 {
        return Ok(Spectrum::default());
    }
    let mut projected = product_of(block, View::new(&images, size).t());
    symmetrise(&mut projected, count);
    let ritz = eigen(&projected, count)?;
    let values = ritz.values.iter().map(|square| unit * square.max(0.0).sqrt()).collect();
    Ok(Spectrum { values, vectors: product_of(View::new(&ritz.vectors, count), block) })
}
