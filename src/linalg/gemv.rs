//! Products of a dense matrix, stored row by row, with one vector.
//!
//! A large one is shared among threads in parts that depend on its sizes alone, so the bits do not depend on the threads.

use super::threads;
use super::vector::{add_scaled, short_dot, vectorised};

/// The entries from which a product is halved. A part then takes a tenth of a millisecond.
const THREAD_WORTH: usize = 1 << 20;

/// The transposed product halves its columns down to this many, which stay in the first cache, and then its rows.
const WIDE: usize = 2048;

/// The rows that it reads at a time. Memory serves several streams faster than one, and `out` is passed over less often.
const STREAMS: usize = 8;

/// `out = Ax`, for an `x` that is not empty.
pub(crate) fn product(matrix: &[f64], x: &[f64], out: &mut [f64]) {
    if matrix.len() < THREAD_WORTH || out.len() < 2 {
        return out.iter_mut().zip(matrix.chunks_exact(x.len())).for_each(|(out, row)| *out = short_dot(row, x));
    }
    let half = out.len() / 2;
    let ((top, bottom), (front, back)) = (matrix.split_at(half * x.len()), out.split_at_mut(half));
    threads::join(|| product(top, x, front), || product(bottom, x, back));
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
        threads::join(|| combine(matrix, stride, y, front), || combine(&matrix[cols / 2..], stride, y, back));
        return;
    } else if y.len() * cols >= THREAD_WORTH {
        let ((top, bottom), mut lower) = (y.split_at(y.len() / 2), [0.0; 2 * WIDE]);
        let rest = &matrix[top.len() * stride..];
        threads::join(|| combine(matrix, stride, top, out), || combine(rest, stride, bottom, &mut lower[..cols]));
        return add_scaled(out, 1.0, &lower);
    }
    out.fill(0.0);
    vectorised(
        #[inline(always)]
        || {
            let (mut rows, mut factors, mut held) = ([&[][..]; STREAMS], [0.0; STREAMS], 0);
            for (row, &y) in matrix.chunks(stride).zip(y) {
                (rows[held], factors[held]) = (row, y);
                held += usize::from(y != 0.0);
                if held == STREAMS {
                    let ([p, q, r, s, t, u, v, w], [a, b, c, d, e, f, g, h]) = (factors, rows);
                    let [a, b, c, d, e, f, g, h] = [
                        &a[..cols],
                        &b[..cols],
                        &c[..cols],
                        &d[..cols],
                        &e[..cols],
                        &f[..cols],
                        &g[..cols],
                        &h[..cols],
                    ];
                    for (j, out) in out[..cols].iter_mut().enumerate() {
                        *out += ((p * a[j] + q * b[j]) + (r * c[j] + s * d[j]))
                            + ((t * e[j] + u * f[j]) + (v * g[j] + w * h[j]));
                    }
                    held = 0;
                }
            }
            for (row, factor) in rows.iter().zip(factors).take(held) {
                out.iter_mut().zip(*row).for_each(|(out, entry)| *out += factor * entry);
            }
        },
    );
}
