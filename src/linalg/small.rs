//! Dense symmetric matrices that are factorised many times over, mostly with a few dozen rows. All are row-major.

pub(crate) use super::cholesky::Cholesky;
use super::random::Random;
pub(crate) use super::vector::short_dot as dot;
use super::vector::{self, SHORT};

/// `y += scale · x`.
#[inline]
pub(crate) fn add_scaled(y: &mut [f64], scale: f64, x: &[f64]) {
    if y.len() >= SHORT {
        return vector::add_scaled(y, scale, x);
    }
    y.iter_mut().zip(x).for_each(|(y, x)| *y += scale * x);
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
