//! The loss as a function of the factors: `X = UVᵀ`, or `X = YYᵀ` with rows of unit length.

use argmin::core::Error;

use super::held::Held;
use crate::linalg::dense::{View, product, product_of, symmetrise};
use crate::linalg::factor::eigen;
use crate::linalg::small::dot as short_dot;
use crate::linalg::vector::{add_scaled, dot, norm, scale, sized, squared_norm, sum, update};
use crate::loss::Loss;
use crate::refine::lbfgs::Landscape;

/// The preconditioner's least damping, as a fraction of a Gram matrix's largest eigenvalue. It bounds the step of a
/// column that is nearly zero.
const LEAST_DAMPING: f64 = 1e-10;

/// Expanding the square cancels, so it serves only while the loss is above this fraction of the target's energy.
const CANCELLATION: f64 = 1e-6;

/// The sizes of the factors, which are stored row by row in one vector: `U` and then `V`, or `Y` alone.
#[derive(Clone, Copy)]
pub(super) struct Layout<'a> {
    pub(super) rows: usize,
    pub(super) cols: usize,
    pub(super) rank: usize,
    pub(super) correlation: bool,
    /// The lengths of the rows of `Y`, unless all are 1.
    pub(super) lengths: &'a [f64],
}

impl Layout<'_> {
    /// The left and the right factor.
    pub(super) fn sides<'a>(&self, z: &'a [f64]) -> [View<'a>; 2] {
        [&z[..self.rows * self.rank], &z[z.len() - self.cols * self.rank..]].map(|side| View::new(side, self.rank))
    }

    /// Writes the matrix that the factors stand for.
    pub(super) fn expand(&self, z: &[f64], x: &mut [f64]) {
        let [left, right] = self.sides(z);
        product(x, left, right.t());
    }

    fn length(&self, row: usize) -> f64 {
        self.lengths.get(row).copied().unwrap_or(1.0)
    }

    /// Gives a correlation's rows their lengths.
    pub(super) fn retract(&self, z: &mut [f64]) {
        for (index, row) in z.chunks_exact_mut(self.rank).enumerate().filter(|_| self.correlation) {
            let inverse = self.length(index) / short_dot(row, row).sqrt().max(f64::MIN_POSITIVE);
            row.iter_mut().for_each(|entry| *entry *= inverse);
        }
    }
}

/// Scratch space of the matrix's size.
#[derive(Default)]
pub(super) struct Buffers {
    pub(super) x: Vec<f64>,
    gradient: Vec<f64>,
}

/// The solver copies a refinement's memory before each step, and scratch space is not worth copying.
impl Clone for Buffers {
    fn clone(&self) -> Self {
        Self::default()
    }
}

pub(super) struct Surface<'a> {
    layout: Layout<'a>,
    /// None while only the held entries count.
    loss: Option<&'a dyn Loss>,
    held: &'a Held,
    /// For each row of the factors, the inverse of its mean curvature. Zero holds the row still.
    mobility: Vec<f64>,
    /// For each factor, the inverse of the other's damped Gram matrix.
    inverses: Vec<Vec<f64>>,
    /// The squared norm of the matrix that the preconditioner was fitted to.
    pub(super) energy: f64,
    /// The target and its energy, where the loss is its plain distance and no residual need be formed.
    shortcut: Option<(&'a [f64], f64)>,
    buffers: &'a mut Buffers,
}

impl<'a> Surface<'a> {
    /// `curvature` is the loss's.
    pub(super) fn new(
        layout: Layout<'a>,
        loss: Option<&'a dyn Loss>,
        curvature: f64,
        held: &'a Held,
        buffers: &'a mut Buffers,
    ) -> Self {
        let Layout { rows, cols, .. } = layout;
        let (mut across, mut down) = (vec![0.0; rows], vec![0.0; cols]);
        match loss.map(|loss| loss.as_distance().and_then(|(_, weights)| weights)) {
            Some(Some(weights)) => {
                for (total, row) in across.iter_mut().zip(weights.chunks_exact(cols)) {
                    *total = sum([row], |[weight]| weight);
                    add_scaled(&mut down, 1.0, row);
                }
            }
            Some(None) => {
                across.fill(curvature * cols as f64);
                down.fill(curvature * rows as f64);
            }
            None => {}
        }
        for (index, _) in held.entries() {
            across[index / cols] += held.stiffness();
            down[index % cols] += held.stiffness();
        }
        let means = across.iter().map(|total| total / cols as f64).chain(down.iter().map(|total| total / rows as f64));
        let moves = |(row, mean): (usize, f64)| {
            if mean > 0.0 && !held.is_frozen(row) && layout.length(row) > 0.0 { 1.0 / mean } else { 0.0 }
        };
        let plain = loss.and_then(Loss::as_distance).filter(|(_, weights)| weights.is_none() && held.is_empty());
        Self {
            layout,
            loss,
            held,
            mobility: means.enumerate().map(moves).collect(),
            inverses: Vec::new(),
            energy: 0.0,
            shortcut: plain.map(|(target, _)| (target, squared_norm(target))),
            buffers,
        }
    }

    /// Fits the preconditioner to the factors `z`, where the function has about this `value`.
    pub(super) fn prepare(&mut self, z: &[f64], value: f64) -> Result<(), Error> {
        let Layout { rows, rank, correlation, .. } = self.layout;
        let softest = self.mobility.iter().copied().filter(|mobility| *mobility > 0.0).fold(f64::INFINITY, f64::min);
        // A column that is nearly zero feels the residual and not its own size, and that residual is about this.
        let residual = (2.0 * value.abs() * softest.min(f64::MAX) / rows as f64).sqrt();
        self.inverses.clear();
        let sides = self.layout.sides(z).into_iter().rev().take(if correlation { 1 } else { 2 });
        let grams: Vec<Vec<f64>> = sides.map(|other| product_of(other.t(), other)).collect();
        self.energy = dot(&grams[0], &grams[grams.len() - 1]);
        for gram in grams {
            crate::deadline::check()?;
            let mut gram = eigen(&gram, rank)?;
            let damping =
                (if correlation { residual } else { 0.0 }).max(LEAST_DAMPING * gram.values[0]).max(f64::MIN_POSITIVE);
            for (vector, value) in gram.vectors.chunks_exact_mut(rank).zip(&gram.values) {
                scale(vector, 1.0 / (2.0 * (value.max(0.0) + damping)).sqrt());
            }
            self.inverses.push(product_of(View::new(&gram.vectors, rank).t(), View::new(&gram.vectors, rank)));
        }
        self.shortcut.take_if(|(_, energy)| value <= CANCELLATION * *energy);
        Ok(())
    }

    /// The value and the gradient from products with the target alone. A correlation's target is symmetric.
    fn evaluate_distance(&self, (target, energy): (&[f64], f64), z: &[f64], gradient: &mut [f64]) -> f64 {
        let Layout { rows, cols, rank, correlation, .. } = self.layout;
        let ([left, right], target) = (self.layout.sides(z), View::new(target, cols));
        let (first, second) = gradient.split_at_mut(rows * rank);
        product(first, target, right);
        let overlap = dot(first, z);
        let gram = product_of(right.t(), right);
        let fitted = product_of(left, View::new(&gram, rank));
        let factor = if correlation { 2.0 } else { 1.0 };
        update(first, [&fitted], |pulled, [fitted]| factor * (fitted - pulled));
        if !correlation {
            product(second, target.t(), left);
            let back = product_of(right, View::new(&product_of(left.t(), left), rank));
            update(second, [&back], |pulled, [fitted]| fitted - pulled);
        }
        0.5 * energy - overlap + 0.5 * dot(&fitted, z)
    }

    fn evaluate_general(&mut self, z: &[f64], gradient: &mut [f64]) -> Result<f64, Error> {
        let Layout { rows, cols, rank, correlation, .. } = self.layout;
        let (x, full) = (sized(&mut self.buffers.x, rows * cols), sized(&mut self.buffers.gradient, rows * cols));
        self.layout.expand(z, x);
        let mut value = 0.0;
        match self.loss {
            Some(loss) => value = loss.value_and_gradient(x, full)?,
            None => full.fill(0.0),
        }
        value += self.held.penalty(x, full);
        let ([left, right], (first, second)) = (self.layout.sides(z), gradient.split_at_mut(rows * rank));
        if correlation && self.loss.is_some_and(|loss| loss.as_distance().is_none()) {
            symmetrise(full, cols);
        }
        product(first, View::new(full, cols), right);
        if correlation {
            scale(first, 2.0)
        } else {
            product(second, View::new(full, cols).t(), left)
        }
        Ok(value)
    }
}

impl Landscape for Surface<'_> {
    fn evaluate(&mut self, z: &mut [f64], gradient: &mut [f64]) -> Result<f64, Error> {
        self.layout.retract(z);
        let value = match self.shortcut {
            Some(target) => self.evaluate_distance(target, z, gradient),
            None => self.evaluate_general(z, gradient)?,
        };
        let rank = self.layout.rank;
        for ((gradient, row), mobility) in gradient.chunks_exact_mut(rank).zip(z.chunks_exact(rank)).zip(&self.mobility)
        {
            if *mobility == 0.0 {
                gradient.fill(0.0);
            } else if self.layout.correlation {
                let radial = short_dot(gradient, row) / short_dot(row, row);
                gradient.iter_mut().zip(row).for_each(|(gradient, entry)| *gradient -= radial * entry);
            }
        }
        Ok(if norm(gradient).is_finite() { value } else { f64::NAN })
    }

    fn precondition(&self, z: &[f64], v: &[f64], out: &mut [f64]) {
        let Layout { rows, rank, correlation, .. } = self.layout;
        let ((first, second), (out_first, out_second)) = (v.split_at(rows * rank), out.split_at_mut(rows * rank));
        for ((v, out), inverse) in [(first, out_first), (second, out_second)].into_iter().zip(&self.inverses) {
            product(out, View::new(v, rank), View::new(inverse, rank));
        }
        if correlation {
            // Project on each row's tangent plane, in the preconditioner's own metric.
            let normals = product_of(View::new(z, rank), View::new(&self.inverses[0], rank));
            for ((out, row), normal) in
                out.chunks_exact_mut(rank).zip(z.chunks_exact(rank)).zip(normals.chunks_exact(rank))
            {
                let share = short_dot(out, row) / short_dot(normal, row).max(f64::MIN_POSITIVE);
                out.iter_mut().zip(normal).for_each(|(out, normal)| *out -= share * normal);
            }
        }
        for (out, mobility) in out.chunks_exact_mut(rank).zip(&self.mobility) {
            out.iter_mut().for_each(|entry| *entry *= mobility);
        }
    }
}
