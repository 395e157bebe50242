//! A loss on a sphere, as an eigenvalue problem.
//!
//! At a unit vector `x` with gradient `g` and Hessian `H`, let `μ = xᵀg`, `u = g − Hx` and
//! `B = H − μI + uxᵀ + xuᵀ − (uᵀx)xxᵀ`. On the sphere, `½zᵀBz` agrees with the change in the loss to second order, and
//! exactly for a quadratic form, where `u = 0`.

use argmin::core::Error;

use super::region::Fit;
use super::screen::{Exchange, keep_lowest, picked};
use super::solver::Solver;
use crate::linalg::small::{add_scaled, dot, lowest_eigenpair};
use crate::linalg::vector::{norm, scale, update};

/// An entry of a unit eigenvector below this is rounding, as where the matrix has blocks.
const NEGLIGIBLE_ENTRY: f64 = 1e-13;

/// With less than this share of the squared length, the other members have no direction of their own.
const NEGLIGIBLE_REST: f64 = 1e-12;

/// The lower eigenvalue of `[a b; b c]`, given `b²`.
pub(super) fn lower_eigenvalue(a: f64, squared: f64, c: f64) -> f64 {
    0.5 * (a + c) - (0.25 * (a - c) * (a - c) + squared).sqrt()
}

/// Moves `values` to the nearest point of the sphere, or from zero to any.
pub(super) fn retract(values: &mut [f64], radius: f64) {
    if values.iter().all(|value| *value == 0.0) {
        values.fill(1.0);
    }
    scale(values, radius / norm(values));
}

impl Solver<'_> {
    /// Moves `fit`, which is on the sphere and has been expanded, to the minimum of `B`. Returns `false` if the model
    /// would change by more than `allowed`.
    pub(super) fn rotate(&mut self, radius: f64, allowed: f64, fit: &mut Fit) -> bool {
        let (work, size) = (&mut *self.work, fit.support.len());
        let x: Vec<f64> = fit.values.iter().map(|value| value / radius).collect();
        let level = dot(&work.gradient, &x) / radius;
        let products = work.block.chunks_exact(size).map(|row| dot(row, &x));
        let u: Vec<f64> = work.gradient.iter().zip(products).map(|(g, product)| g / radius - product).collect();
        let along = dot(&u, &x);
        let mut matrix = work.block.clone();
        for (i, row) in matrix.chunks_exact_mut(size).enumerate() {
            row.iter_mut().enumerate().for_each(|(j, entry)| *entry += u[i] * x[j] + x[i] * (u[j] - along * x[j]));
            row[i] -= level;
        }
        let floor = 2.0 * allowed / (radius * radius);
        let above_floor = |i, j| matrix[i * size + j] - if i == j { floor } else { 0.0 };
        if floor.is_finite() && work.factor.factorise(size, above_floor).is_ok() {
            return false;
        }
        let lowest = lowest_eigenpair(&matrix, &mut fit.values, &mut work.factor);
        let signed = radius.copysign(dot(&fit.values, &x));
        fit.values
            .iter_mut()
            .for_each(|value| *value = if value.abs() < NEGLIGIBLE_ENTRY { 0.0 } else { *value * signed });
        lowest.is_finite()
    }

    /// The `most` best exchanges at least, by the change from dropping the member and turning the rest towards the candidate. A solve can
    /// only do better than that.
    pub(super) fn screen_on_sphere(
        &mut self,
        radius: f64,
        fit: &Fit,
        candidates: &[usize],
        most: usize,
    ) -> Result<Vec<Exchange>, Error> {
        let diagonal = self.diagonal_at(candidates)?;
        let mut u: Vec<f64> = self.work.slopes.iter().map(|slope| slope / radius).collect();
        let level = fit.entries().map(|(i, value)| u[i] * value / radius).sum::<f64>();
        for (i, value) in fit.entries() {
            add_scaled(&mut u, -value / radius, self.column(i)?);
        }
        let along = fit.entries().map(|(i, value)| u[i] * value / radius).sum::<f64>();
        let (slopes, turns) = (picked(&self.work.slopes, candidates), picked(&u, candidates));
        let (mut exchanges, mut worst) = (Vec::<Exchange>::new(), f64::INFINITY);
        for (out, value) in fit.entries() {
            let (x, column, unit) = (value / radius, &self.work.columns[out], 1.0 / radius);
            let own = column[out] - level + x * (2.0 * u[out] - along * x);
            let rest = 1.0 - x * x;
            let kept = x * (x * own - 2.0 * (self.work.slopes[out] * unit - level * x)) / rest;
            let (mut changes, spread) = (picked(column, candidates), 1.0 / rest);
            update(&mut changes, [&slopes, &turns, &diagonal], |entry, [slope, turn, diagonal]| {
                let (coupling, alone) = (slope * unit - x * (entry + x * turn), diagonal - level);
                let lowest = if rest > NEGLIGIBLE_REST {
                    lower_eigenvalue(kept, coupling * coupling * spread, alone)
                } else {
                    alone
                };
                0.5 * radius * radius * lowest
            });
            let better = changes.into_iter().zip(candidates).filter(|(change, _)| *change < worst);
            exchanges.extend(better.map(|(change, &into)| Exchange { change, out, into }));
            if exchanges.len() > 2 * most {
                keep_lowest(&mut exchanges, most, |exchange| exchange.change);
                worst = exchanges.iter().map(|exchange| exchange.change).fold(f64::NEG_INFINITY, f64::max);
            }
        }
        Ok(exchanges)
    }

    /// A better fit on the entries where the surveyed `fit` of a quadratic form has its steepest slopes. This is a step
    /// of the truncated power method, which makes many exchanges for the price of one.
    pub(super) fn power_step(&mut self, fit: &Fit, banned: &[usize]) -> Result<Option<Fit>, Error> {
        if !self.is_quadratic || self.region.radius.is_none() {
            return Ok(None);
        }
        let mut entries: Vec<(usize, f64)> = self.work.slopes.iter().map(|slope| -slope).enumerate().collect();
        banned.iter().filter(|index| !fit.support.contains(index)).for_each(|&index| entries[index].1 = 0.0);
        keep_lowest(&mut entries, fit.support.len(), |(_, value)| -value.abs());
        let (support, values) = entries.into_iter().unzip();
        let trial = Fit { support, values, ..Fit::default() };
        if trial.key() == fit.key() { Ok(None) } else { self.solve(trial, fit.bar()) }
    }
}
