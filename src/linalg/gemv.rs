//! Products of a dense matrix, stored row by row, with one vector.
//!
//! A large one is shared among threads in parts that depend on its sizes alone, so the bits do not depend on the threads.

use super::vector::{add_scaled, short_dot, update};

/// The entries from which a product is halved. A part then takes a tenth of a millisecond.
const THREAD_WORTH: usize = 1 << 20;

/// The transposed product halves its columns down to this many, which stay in the first cache, and then its rows.
const WIDE: usize = 2048;

/// `out = Ax`, for an `x` that is not empty.
pub(crate) fn product(matrix: &[f64], x: &[f64], out: &mut [f64]) {
    if matrix.len() < THREAD_WORTH || out.len() < 2 {
        return out.iter_mut().zip(matrix.chunks_exact(x.len())).for_each(|(out, row)| *out = short_dot(row, x));
    }
    let half = out.len() / 2;
    let ((top, bottom), (front, back)) = (matrix.split_at(half * x.len()), out.split_at_mut(half));
    rayon::join(|| product(top, x, front), || product(bottom, x, back));
}

/// `out = Aᵀy`. Rows whose `y` is zero are not read.
pub(crate) fn transposed_product(matrix: &[f64], y: &[f64], out: &mut [f64]) {
    combine(matrix, out.len().max(1), y, out);
}

/// The same on the first columns of rows that lie `stride` apart.
fn combine(matrix: &[f64], stride: usize, y: &[f64], out: &mut [f64]) {
    let cols = out.len();
    if y.len() * cols >= THREAD_WORTH && cols >= 2 * WIDE {
        let (front, back) = out.split_at_mut(cols / 2);
        rayon::join(|| combine(matrix, stride, y, front), || combine(&matrix[cols / 2..], stride, y, back));
        return;
    } else if y.len() * cols >= THREAD_WORTH {
        let ((top, bottom), mut lower) = (y.split_at(y.len() / 2), [0.0; 2 * WIDE]);
        let rest = &matrix[top.len() * stride..];
        rayon::join(|| combine(matrix, stride, top, out), || combine(rest, stride, bottom, &mut lower[..cols]));
        return add_scaled(out, 1.0, &lower);
    }
    out.fill(0.0);
    // Four rows at a time, so that `out` is read and written a quarter as often.
    let (mut rows, mut factors, mut held) = ([&[][..]; 4], [0.0; 4], 0);
    for (row, &y) in matrix.chunks(stride).zip(y).filter(|(_, y)| **y != 0.0) {
        (rows[held], factors[held]) = (row, y);
        held = (held + 1) % 4;
        if held == 0 {
            let [p, q, r, s] = factors;
            update(out, rows, |out, [a, b, c, d]| out + ((p * a + q * b) + (r * c + s * d)));
        }
    }
    rows.iter().zip(factors).take(held).for_each(|(row, factor)| add_scaled(out, factor, row));
}
