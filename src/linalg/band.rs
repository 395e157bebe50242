//! Symmetric positive definite band matrices, by `L D Lᵀ`.

use super::vector::sized;

/// The lower band of a symmetric matrix. Entry `(i, i − k)` is at `i · (width + 1) + k`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Band {
    width: usize,
    entries: Vec<f64>,
}

impl Band {
    /// Becomes the diagonal matrix of `diagonal(i)`, with room for `width` subdiagonals.
    pub(crate) fn reset(&mut self, len: usize, width: usize, diagonal: impl Fn(usize) -> f64) {
        self.width = width;
        let entries = sized(&mut self.entries, len * (width + 1));
        entries.fill(0.0);
        for (i, row) in entries.chunks_exact_mut(width + 1).enumerate() {
            row[0] = diagonal(i);
        }
    }

    /// Adds `weight · r rᵀ`, `r` being given by its entries, whose columns are distinct.
    pub(crate) fn add_outer(&mut self, weight: f64, row: &[(usize, f64)]) {
        for &(i, a) in row {
            for &(j, b) in row.iter().filter(|entry| entry.0 <= i) {
                self.entries[i * (self.width + 1) + i - j] += weight * a * b;
            }
        }
    }

    /// Adds `scale · Sᵀ diag(weights) S`, where row `i` of `S` is `stencil` from column `i` on.
    pub(crate) fn add_stencil(&mut self, scale: f64, weights: &[f64], stencil: &[f64]) {
        let stride = self.width + 1;
        for (i, a) in stencil.iter().enumerate() {
            for (j, b) in stencil[..=i].iter().enumerate() {
                let rows = self.entries[i * stride..].chunks_exact_mut(stride);
                rows.zip(weights).for_each(|(row, weight)| row[i - j] += scale * a * b * weight);
            }
        }
    }

    /// Factorises in place. Coordinates where `free` is zero are left out, and solve to zero. Returns whether every
    /// pivot was positive. The diagonal then holds the pivots' reciprocals.
    pub(crate) fn factorise(&mut self, free: &[f64]) -> bool {
        let stride = self.width + 1;
        let mut definite = true;
        let mut invert = |pivot: f64, free: f64| {
            definite &= pivot > 0.0 || free == 0.0;
            if free == 0.0 { 0.0 } else { 1.0 / pivot }
        };
        if self.width == 1 {
            let mut inverse = 0.0;
            for (row, free) in self.entries.chunks_exact_mut(2).zip(free) {
                let pivot = row[0] - row[1] * row[1] * inverse;
                row[1] *= inverse;
                inverse = invert(pivot, *free);
                row[0] = inverse;
            }
            return definite;
        }
        for (i, free) in free.iter().enumerate() {
            let (done, rest) = self.entries.split_at_mut(i * stride);
            let reach = self.width.min(i);
            for k in (1..reach).rev() {
                let above = &done[(i - k) * stride..];
                rest[k] -= (k + 1..=reach).map(|m| rest[m] * above[m - k]).sum::<f64>();
            }
            for k in 1..=reach {
                let multiplier = rest[k] * done[(i - k) * stride];
                rest[0] -= multiplier * rest[k];
                rest[k] = multiplier;
            }
            rest[0] = invert(rest[0], *free);
        }
        definite
    }

    /// Solves in place, after [`Self::factorise`].
    pub(crate) fn solve(&self, x: &mut [f64]) {
        let rows = self.entries.chunks_exact(self.width + 1);
        if self.width == 1 {
            let mut carried = 0.0;
            for (x, row) in x.iter_mut().zip(rows.clone()) {
                carried = *x - row[1] * carried;
                *x = carried * row[0];
            }
            carried = 0.0;
            for (x, row) in x.iter_mut().zip(rows).rev() {
                *x -= carried;
                carried = row[1] * *x;
            }
            return;
        }
        for (i, row) in rows.clone().enumerate() {
            x[i] -= (1..=self.width.min(i)).map(|k| row[k] * x[i - k]).sum::<f64>();
        }
        x.iter_mut().zip(rows.clone()).for_each(|(x, row)| *x *= row[0]);
        for (i, row) in rows.enumerate().rev() {
            for k in 1..=self.width.min(i) {
                x[i - k] -= row[k] * x[i];
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random::Random;

    #[test]
    fn solves_on_the_free_coordinates() {
        let mut random = Random::new(1);
        let len = 12;
        for width in 0..5 {
            let stencil = random.vector(width + 1);
            let weights: Vec<f64> = (width..len).map(|_| random.uniform()).collect();
            let free: Vec<f64> = (0..len).map(|i| f64::from(i % 5 != 2)).collect();
            let rhs = random.vector(len);
            let (mut band, mut x) = (Band::default(), rhs.clone());
            band.reset(len, width, |_| 0.5);
            band.add_stencil(3.0, &weights, &stencil);
            assert!(band.factorise(&free));
            band.solve(&mut x);

            let mut product: Vec<f64> = x.iter().map(|x| 0.5 * x).collect();
            for (i, weight) in weights.iter().enumerate() {
                let image: f64 = stencil.iter().zip(&x[i..]).map(|(a, x)| a * x).sum();
                stencil.iter().zip(&mut product[i..]).for_each(|(a, p)| *p += 3.0 * weight * image * a);
            }
            for i in 0..len {
                let error = if free[i] == 0.0 { x[i] } else { product[i] - rhs[i] };
                assert!(error.abs() < 1e-12, "width {width}, row {i}: {error}");
            }
        }
    }
}
