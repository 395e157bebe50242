//! The loss as a function of the factors, and the preconditioner of the steps on them.

use argmin::core::Error;

use super::held::Held;
use super::layout::{Form, Layout};
use super::lines::Lines;
use crate::linalg::dense::{View, product, product_of, symmetrise};
use crate::linalg::factor::eigen;
use crate::linalg::small::dot as short_dot;
use crate::linalg::vector::{dot, norm, scale, sized, squared_norm, sum, update};
use crate::loss::Loss;
use crate::refine::lbfgs::Landscape;

/// The preconditioner's least damping, as a fraction of a Gram matrix's largest eigenvalue. It bounds the step of a
/// column that is nearly zero.
const LEAST_DAMPING: f64 = 1e-10;

/// Expanding the square cancels, so it serves only while the loss is above this fraction of the target's energy.
const CANCELLATION: f64 = 1e-6;

/// Scratch space of the matrix's size.
#[derive(Default)]
pub(super) struct Buffers {
    pub(super) x: Vec<f64>,
    gradient: Vec<f64>,
    sets: [Vec<f64>; 2],
}

/// The solver copies a refinement's memory before each step, and scratch space is not worth copying.
impl Clone for Buffers {
    fn clone(&self) -> Self {
        Self::default()
    }
}

pub(super) struct Surface<'a> {
    pub(super) layout: Layout<'a>,
    /// A point at which the loss is defined, or none while only what is held counts.
    known: Option<&'a [f64]>,
    held: &'a Held,
    /// For each row of the factors, the inverse of its mean curvature. Zero holds the row still.
    mobility: Vec<f64>,
    /// For each side the loss's own curvature in each line, by which that counts for the other side.
    totals: [Vec<f64>; 2],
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
        known: Option<&'a [f64]>,
        (lines, curvature): (&Lines, f64),
        held: &'a Held,
        buffers: &'a mut Buffers,
    ) -> Self {
        let Layout { problem, rows, cols, form, .. } = layout;
        let none = || [vec![0.0; rows], vec![0.0; cols]];
        let totals = known.map_or_else(none, |_| lines.totals(problem, layout, curvature));
        let [mut across, mut down] = totals.clone();
        // Any line may have to move for a set.
        let least = if held.sets.is_empty() { 0.0 } else { held.stiffness() };
        [&mut across, &mut down].into_iter().for_each(|totals| update(totals, [], |total, []| total + least));
        for (index, _) in held.entries() {
            across[index / cols] += held.stiffness();
            down[index % cols] += held.stiffness();
        }
        if form != Form::Product {
            update(&mut across, [&down], |across, [down]| 0.5 * (across + down));
            down.clone_from(&across);
        }
        let means = across.iter().map(|total| total / cols as f64).chain(down.iter().map(|total| total / rows as f64));
        let moves = |(row, mean): (usize, f64)| {
            if mean > 0.0 && !held.is_frozen(row) && layout.length(row) > 0.0 { 1.0 / mean } else { 0.0 }
        };
        // Only a correlation's target is known to be symmetric.
        let distance = problem.as_distance().filter(|_| known.is_some() && form != Form::Gram);
        let plain = distance.filter(|(_, weights)| weights.is_none() && held.is_empty());
        Self {
            layout,
            known,
            held,
            mobility: means.enumerate().map(moves).collect(),
            totals,
            inverses: Vec::new(),
            energy: 0.0,
            shortcut: plain.map(|(target, _)| (target, squared_norm(target))),
            buffers,
        }
    }

    /// Whether the loss or a held entry bears on this line of this side.
    pub(super) fn is_seen(&self, side: usize, line: usize) -> bool {
        let row = side * self.layout.rows + line;
        self.mobility[row] > 0.0 || self.held.is_frozen(row)
    }

    /// Fits the preconditioner to the factors `z`, where the function has about this `value`.
    pub(super) fn prepare(&mut self, z: &[f64], value: f64, lines: &Lines) -> Result<(), Error> {
        let (Layout { problem, rows, cols, form, .. }, rank) = (self.layout, self.layout.rank(z));
        let softest = self.mobility.iter().copied().filter(|mobility| *mobility > 0.0).fold(f64::INFINITY, f64::min);
        let whole = sum([&self.totals[0]], |[total]| total);
        let gram = |side: usize| {
            let (other, totals) = (self.layout.sides(z)[side], &self.totals[side]);
            let mut weighed = other.to_vec();
            for (row, total) in weighed.chunks_exact_mut(rank).zip(totals).filter(|_| whole > 0.0) {
                scale(row, total * totals.len() as f64 / whole);
            }
            product_of(View::new(other, rank).t(), View::new(&weighed, rank))
        };
        let (grams, mean) = ([gram(1), gram(0)], (whole / (rows * cols) as f64).max(f64::MIN_POSITIVE));
        self.energy = dot(&grams[0], &grams[1]);
        // A column that is nearly zero feels the residual or the ridge, and not its own size.
        let residual = match self.known {
            _ if form == Form::Product => 0.0,
            Some(_) if lines.is_flat(problem) => self.energy.sqrt(),
            Some(_) if problem.as_distance().is_none() => lines.slope / mean,
            _ => (2.0 * value.abs() * softest.min(f64::MAX) / rows as f64).sqrt(),
        };
        self.inverses.clear();
        for mut gram in grams.into_iter().take(if form == Form::Product { 2 } else { 1 }) {
            crate::deadline::check()?;
            gram.iter_mut()
                .step_by(rank + 1)
                .zip(self.layout.ridges(z).into_iter().filter(|_| whole > 0.0))
                .for_each(|(own, ridge)| *own += ridge / mean);
            let mut gram = eigen(&gram, rank)?;
            let damping = residual.max(LEAST_DAMPING * gram.values[0]).max(f64::MIN_POSITIVE);
            for (vector, value) in gram.vectors.chunks_exact_mut(rank).zip(&gram.values) {
                scale(vector, 1.0 / (2.0 * (value.max(0.0) + damping)).sqrt());
            }
            self.inverses.push(product_of(View::new(&gram.vectors, rank).t(), View::new(&gram.vectors, rank)));
        }
        self.shortcut.take_if(|(_, energy)| value <= CANCELLATION * *energy);
        Ok(())
    }

    /// The value and the gradient from products with the target alone.
    fn evaluate_distance(&self, (target, energy): (&[f64], f64), z: &[f64], gradient: &mut [f64]) -> f64 {
        let (Layout { rows, cols, form, .. }, rank) = (self.layout, self.layout.rank(z));
        let ([left, right], target) = (self.layout.views(z), View::new(target, cols));
        let (first, second) = gradient.split_at_mut(rows * rank);
        product(first, target, right);
        let overlap = dot(first, z);
        let gram = product_of(right.t(), right);
        let fitted = product_of(left, View::new(&gram, rank));
        let factor = if form == Form::Product { 1.0 } else { 2.0 };
        update(first, [&fitted], |pulled, [fitted]| factor * (fitted - pulled));
        if form == Form::Product {
            product(second, target.t(), left);
            let back = product_of(right, View::new(&product_of(left.t(), left), rank));
            update(second, [&back], |pulled, [fitted]| fitted - pulled);
        }
        0.5 * energy - overlap + 0.5 * dot(&fitted, z)
    }

    /// The value without the penalty, which is NaN where the loss is not defined. It leaves the matrix and its gradient in
    /// the buffers.
    fn evaluate_whole(&mut self, z: &[f64]) -> Result<f64, Error> {
        let Layout { problem, rows, cols, form, .. } = self.layout;
        let (x, full) = (sized(&mut self.buffers.x, rows * cols), sized(&mut self.buffers.gradient, rows * cols));
        self.layout.expand(z, x);
        let mut value = 0.0;
        match self.known {
            Some(known) => {
                value = problem.if_defined(known, || problem.value_and_gradient(x, full))?.unwrap_or(f64::NAN)
            }
            None => full.fill(0.0),
        }
        value += self.held.penalty(x, full) + self.held.sets.penalty(problem, x, full, &mut self.buffers.sets)?;
        if form == Form::Gram || (form == Form::Correlation && problem.as_distance().is_none()) {
            symmetrise(full, cols);
        }
        Ok(value)
    }

    fn evaluate_general(&mut self, z: &[f64], gradient: &mut [f64]) -> Result<f64, Error> {
        let (value, Layout { rows, cols, form, .. }) = (self.evaluate_whole(z)?, self.layout);
        let ([left, right], full) = (self.layout.views(z), View::new(&self.buffers.gradient, cols));
        let (first, second) = gradient.split_at_mut(rows * self.layout.rank(z));
        product(first, full, right);
        if form == Form::Product {
            product(second, full.t(), left)
        } else {
            scale(first, 2.0)
        }
        Ok(value)
    }

    /// The value alone, which is infinite where there is none.
    pub(super) fn value(&mut self, z: &mut [f64]) -> Result<f64, Error> {
        Ok(self.evaluate(z, &mut vec![0.0; z.len()])?.min(f64::INFINITY))
    }

    /// Minus the gradient in the whole matrix, less what holds the lengths of the rows, and zero on lines that stay still.
    pub(super) fn residual(&mut self, z: &[f64]) -> Result<&mut [f64], Error> {
        self.evaluate_whole(z)?;
        let (Layout { rows, cols, form, .. }, Buffers { x, gradient, .. }) = (self.layout, &mut *self.buffers);
        let (across, down) = self.mobility.split_at(rows);
        for (i, (row, x)) in gradient.chunks_exact_mut(cols).zip(x.chunks_exact(cols)).enumerate() {
            if form == Form::Correlation && across[i] > 0.0 {
                row[i] -= dot(row, x) / x[i];
            }
            update(row, [down], |slope, [down]| if across[i] > 0.0 && down > 0.0 { -slope } else { 0.0 });
        }
        Ok(gradient)
    }
}

impl Landscape for Surface<'_> {
    fn evaluate(&mut self, z: &mut [f64], gradient: &mut [f64]) -> Result<f64, Error> {
        self.layout.retract(z);
        let mut value = match self.shortcut {
            Some(target) => self.evaluate_distance(target, z, gradient),
            None => self.evaluate_general(z, gradient)?,
        };
        let (form, rank, ridges) = (self.layout.form, self.layout.rank(z), self.layout.ridges(z));
        if !ridges.is_empty() && self.known.is_some() {
            value += self.layout.penalty_at(z);
            gradient.iter_mut().zip(&*z).zip(ridges.iter().cycle()).for_each(|((slope, z), ridge)| *slope += ridge * z);
        }
        for ((gradient, row), mobility) in gradient.chunks_exact_mut(rank).zip(z.chunks_exact(rank)).zip(&self.mobility)
        {
            if *mobility == 0.0 {
                gradient.fill(0.0);
            } else if form == Form::Correlation {
                let radial = short_dot(gradient, row) / short_dot(row, row);
                gradient.iter_mut().zip(row).for_each(|(gradient, entry)| *gradient -= radial * entry);
            }
        }
        Ok(if norm(gradient).is_finite() { value } else { f64::NAN })
    }

    fn precondition(&self, z: &[f64], v: &[f64], out: &mut [f64]) {
        let (Layout { rows, form, .. }, rank) = (self.layout, self.layout.rank(z));
        let ((first, second), (out_first, out_second)) = (v.split_at(rows * rank), out.split_at_mut(rows * rank));
        for ((v, out), inverse) in [(first, out_first), (second, out_second)].into_iter().zip(&self.inverses) {
            product(out, View::new(v, rank), View::new(inverse, rank));
        }
        if form == Form::Correlation {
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
