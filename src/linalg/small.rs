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

/// Inverse iteration ends at this residual, as a fraction of the matrix's norm. It mostly takes a few of these shifts,
/// with so many solves at each, which cost far less than its factorisation.
const TOLERANCE: f64 = 1e-13;
const MOST_SHIFTS: usize = 50;
const SOLVES: usize = 4;

/// A shift that is not below the spectrum moves this many times as far from the estimate.
const RETREAT: f64 = 4.0;

/// One that must go this many times as far as the residual suggests has the vector disturbed by so much.
const ASTRAY: f64 = 100.0;
const DISTURBANCE: f64 = 0.1;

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
    let (mut image, mut value) = (vec![0.0; size], 0.0);
    for _ in 0..MOST_SHIFTS {
        image.iter_mut().zip(matrix.chunks_exact(size)).for_each(|(image, row)| *image = dot(row, x) / magnitude);
        value = dot(&image, x);
        add_scaled(&mut image, -value, x);
        let residual = dot(&image, &image).sqrt();
        let nearest = 2.0 * residual.max(TOLERANCE);
        let mut gap = nearest;
        let shifted = |shift: f64| move |i, j| matrix[i * size + j] / magnitude - if i == j { shift } else { 0.0 };
        while factor.factorise(size, shifted(value - gap)).is_err() {
            gap *= RETREAT;
        }
        if gap == nearest && residual <= TOLERANCE {
            break;
        } else if gap > ASTRAY * nearest {
            // Near a higher eigenvector, `x` may have no part along the lowest.
            add_scaled(x, DISTURBANCE, &Random::new(0).vector(size));
        }
        for _ in 0..SOLVES {
            factor.solve(x);
            normalise(x);
        }
    }
    value * magnitude
}
