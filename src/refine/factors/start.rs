//! The factors that a descent begins from.

use argmin::core::Error;

use super::held::Held;
use super::surface::Layout;
use crate::linalg::dense::{View, product_of, symmetrise, transposed};
use crate::linalg::partial::Subspace;
use crate::linalg::random::Random;
use crate::linalg::vector::{norm, scale};

/// A value below this fraction of the largest is rounding, and so is a correlation's row whose squared length is.
const ROUNDING: f64 = 1e-12;

/// The size of a column that would be zero, beside the others. A correlation's is larger, as nothing else pulls it out.
const SEED: f64 = 1e-4;
const CORRELATION_SEED: f64 = 1e-2;

/// Balanced factors of the nearest matrix of the rank. Zero is a saddle point, so columns and rows of a correlation
/// that would be zero are small and random instead, the columns only if a descent follows.
pub(super) fn factorise(
    layout: Layout<'_>,
    x: &[f64],
    (held, descends): (&Held, bool),
    random: &mut Random,
) -> Result<Vec<f64>, Error> {
    let Layout { cols, rank, correlation, .. } = layout;
    let mut spectrum = if correlation {
        let mut symmetric = x.to_vec();
        symmetrise(&mut symmetric, cols);
        symmetric.iter_mut().step_by(cols + 1).zip(layout.lengths).for_each(|(own, length)| *own = length * length);
        Subspace::default().eigen(&symmetric, cols, rank, 0.0)?
    } else {
        Subspace::default().singular(x, cols, rank, 0.0)?
    };
    let largest = spectrum.values.first().copied().unwrap_or(0.0);
    let live = spectrum.values.iter().take_while(|value| **value > ROUNDING * largest).count();
    let small = match (descends, correlation) {
        (false, _) => 0.0,
        (true, true) => CORRELATION_SEED / (rank as f64).sqrt(),
        (true, false) => SEED * (largest / cols as f64).sqrt(),
    };
    spectrum.vectors.truncate(live * cols);
    let mut left = spectrum.vectors.clone();
    for ((right, left), value) in
        spectrum.vectors.chunks_exact_mut(cols).zip(left.chunks_exact_mut(cols)).zip(&spectrum.values)
    {
        scale(right, value.sqrt());
        scale(left, 1.0 / value.sqrt());
    }
    left.resize(rank * cols, 0.0);
    spectrum.vectors.extend(random.vector((rank - live) * cols).iter().map(|entry| small * entry));
    let mut z = if correlation { Vec::new() } else { product_of(View::new(x, cols), View::new(&left, cols).t()) };
    z.extend(transposed(&spectrum.vectors, cols));
    for (index, row) in z.chunks_exact_mut(rank).enumerate() {
        if held.is_frozen(index) && !correlation {
            row.fill(0.0);
        } else if correlation && norm(row) < ROUNDING.sqrt() {
            row.fill_with(|| random.signed());
        }
    }
    layout.retract(&mut z);
    Ok(z)
}
