//! The minimum of a convex quadratic on one support, within bounds and equalities.
//!
//! This is Goldfarb and Idnani's dual active-set method. It needs no feasible start, and its value only rises, so a
//! support that cannot beat the incumbent is given up early. With the Hessian as `LLᵀ` and the step as `L⁻ᵀy`, it looks
//! for the feasible `y` that is nearest to the unconstrained one.

use super::region::{Fit, Region};
use crate::linalg::orthogonal::orthogonalise;
use crate::linalg::small::{Cholesky, add_scaled, dot};
use crate::linalg::vector::sized;

/// The shares of its diagonal to try adding to a Hessian. The first makes a singular one definite, and the others are
/// for an indefinite one. A ridge pulls towards the point given, so its bias vanishes when a solve is repeated.
pub(super) fn ridges() -> impl Iterator<Item = f64> {
    std::iter::successors(Some(LEAST_RIDGE), |ridge| Some(ridge * 10.0)).take(RIDGE_DECADES)
}

/// The first is above the rounding of a factorisation, and the last swamps any matrix that is finite.
const LEAST_RIDGE: f64 = 1e-11;
const RIDGE_DECADES: usize = 24;

/// The most changes of the active set for each member. Only rounding could make the method cycle.
const PIVOTS: usize = 20;

/// What is left of a normal that depends on the active ones, as a share of its squared length.
const DEPENDENT: f64 = 1e-20;

/// An equality is mended in the end only if the free entries have this share of its squared length, which counts as at
/// least the second. Less would take a long step for an error of rounding.
const MENDABLE: f64 = 1e-12;
const SHORTEST_ROW: f64 = 1e-6;

/// As shares of the point's size: what counts as being on a bound, what a constraint that depends on the active ones
/// may be missed by along the way, and what the equalities may be missed by in the end.
const ON_BOUND: f64 = 1e-13;
const DEGENERATE: f64 = 1e-9;
const FEASIBLE: f64 = 1e-12;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Constraint {
    Row(usize),
    Lower(usize),
    Upper(usize),
}

/// Scratch space.
#[derive(Clone, Debug, Default)]
pub(super) struct Program {
    factor: Cholesky,
    /// The equalities' rows on the support.
    rows: Vec<f64>,
    /// The root of the factorised diagonal, which makes entries in different units comparable.
    scales: Vec<f64>,
    unconstrained: Vec<f64>,
    y: Vec<f64>,
    x: Vec<f64>,
    /// The active constraints with their multipliers, and `QR` of their normals, each factor a column at a time.
    active: Vec<(Constraint, f64)>,
    basis: Vec<f64>,
    triangle: Vec<f64>,
    /// The entries that are on a bound.
    held: Vec<bool>,
    normal: Vec<f64>,
    remainder: Vec<f64>,
    along: Vec<f64>,
    shares: Vec<f64>,
}

impl Program {
    /// Moves `fit` to the minimum of the quadratic that has this gradient and Hessian there, and sets its multipliers.
    /// Returns `false` if no point is feasible, or the quadratic would change by more than `allowed`. `typical` is the
    /// size of a diagonal entry, and `targets` stand in for the region's.
    pub(super) fn solve(
        &mut self,
        (region, targets): (&Region, &[f64]),
        (gradient, hessian): (&[f64], &[f64]),
        typical: f64,
        allowed: f64,
        fit: &mut Fit,
    ) -> bool {
        let size = fit.support.len();
        fit.multipliers.clear();
        fit.multipliers.resize(region.rows.len(), 0.0);
        if size == 0 {
            return targets.iter().all(|target| *target == 0.0);
        }
        self.rows.clear();
        region.rows.iter().for_each(|row| self.rows.extend(fit.support.iter().map(|&i| row[i])));
        if !self.factorise(hessian, size, typical) {
            return false;
        }
        let mut least = 0.0;
        sized(&mut self.y, size).iter_mut().zip(gradient).for_each(|(y, gradient)| *y = -gradient);
        for (row, target) in self.rows.chunks_exact(size).zip(targets) {
            let miss = target - dot(row, &fit.values);
            add_scaled(&mut self.y, typical * miss, row);
            least += 0.5 * typical * miss * miss;
        }
        self.factor.forward(&mut self.y);
        least -= 0.5 * dot(&self.y, &self.y);
        self.unconstrained.clone_from(&self.y);
        self.active.clear();
        self.basis.clear();
        self.triangle.clear();
        self.held.clear();
        self.held.resize(size, false);
        if !self.meet_rows(targets, &fit.values) {
            return false;
        }

        for _ in 0..PIVOTS * (size + 1) {
            let rise: f64 = self.y.iter().zip(&self.unconstrained).map(|(y, from)| (y - from) * (y - from)).sum();
            if least + 0.5 * rise > allowed {
                return false;
            }
            self.x.clone_from(&self.y);
            self.factor.backward(&mut self.x);
            add_scaled(&mut self.x, 1.0, &fit.values);
            let extent = self.x.iter().zip(&self.scales).fold(0.0, |most, (x, scale)| (x * scale).abs().max(most));
            let outside = |i: usize| (region.lower - self.x[i]).max(self.x[i] - region.upper);
            let misses = (0..size).filter(|&i| !self.held[i]).map(|i| (i, outside(i) * self.scales[i]));
            let worst = misses.filter(|(_, miss)| *miss > ON_BOUND * extent).max_by(|a, b| a.1.total_cmp(&b.1));
            let Some((i, weighted)) = worst else { return self.finish(region, targets, extent, fit) };
            let (miss, below) = (outside(i), self.x[i] < region.lower);
            sized(&mut self.normal, size).fill(0.0);
            self.normal[i] = if below { 1.0 } else { -1.0 };
            self.factor.forward(&mut self.normal);
            self.held[i] = true;
            let bound = if below { Constraint::Lower(i) } else { Constraint::Upper(i) };
            if !self.activate(bound, miss, weighted <= DEGENERATE * extent) {
                return false;
            }
        }
        false
    }

    /// Factorises the Hessian plus `typical·AᵀA`, which changes nothing on the equalities but mends what is singular
    /// only off them.
    fn factorise(&mut self, hessian: &[f64], size: usize, typical: f64) -> bool {
        let Self { factor, rows, scales, .. } = self;
        let count = rows.len() / size;
        let entry = |i: usize, j: usize| {
            hessian[i * size + j] + typical * (0..count).map(|r| rows[r * size + i] * rows[r * size + j]).sum::<f64>()
        };
        scales.clear();
        scales.extend((0..size).map(|i| entry(i, i).abs()).map(|own| if own > 0.0 { own } else { typical }.sqrt()));
        ridges().any(|ridge| {
            let ridged = |i, j| entry(i, j) + if i == j { ridge * scales[i] * scales[i] } else { 0.0 };
            factor.factorise(size, ridged).is_ok()
        })
    }

    fn meet_rows(&mut self, targets: &[f64], centre: &[f64]) -> bool {
        let size = centre.len();
        let extent = (dot(centre, centre) + dot(targets, targets)).sqrt();
        targets.iter().enumerate().all(|(index, target)| {
            let row = &self.rows[index * size..][..size];
            // A row that is only rounding on this support has no direction.
            let seen = f64::from(dot(row, row) > FEASIBLE * FEASIBLE);
            sized(&mut self.normal, size).iter_mut().zip(row).for_each(|(normal, entry)| *normal = seen * entry);
            self.factor.forward(&mut self.normal);
            let miss = target - dot(row, centre) - dot(&self.normal, &self.y);
            self.activate(Constraint::Row(index), miss, miss.abs() <= DEGENERATE * extent)
        })
    }

    /// Moves along `normal` until `constraint`, missed by `miss`, holds, and releases each bound whose multiplier
    /// reaches zero on the way. Returns `false` if it cannot hold.
    fn activate(&mut self, constraint: Constraint, mut miss: f64, negligible: bool) -> bool {
        let (size, mut multiplier) = (self.y.len(), 0.0);
        loop {
            let length = self.decompose();
            let dependent = self.active.len() == size || length <= DEPENDENT * dot(&self.normal, &self.normal);
            if dependent && negligible {
                return true;
            }
            let full = if dependent { f64::INFINITY } else { miss / length };
            let blocking = (self.active.iter().zip(&self.shares).enumerate())
                .filter(|(_, ((active, _), share))| **share > 0.0 && !matches!(active, Constraint::Row(_)))
                .map(|(place, ((_, multiplier), share))| (place, multiplier / share))
                .filter(|(_, step)| *step < full)
                .min_by(|a, b| a.1.total_cmp(&b.1));
            let step = blocking.map_or(full, |(_, step)| step);
            if !step.is_finite() {
                return false;
            } else if !dependent {
                add_scaled(&mut self.y, step, &self.remainder);
                miss -= step * length;
            }
            self.active.iter_mut().zip(&self.shares).for_each(|((_, multiplier), share)| *multiplier -= step * share);
            multiplier += step;
            if let Some((place, _)) = blocking {
                self.release(place);
                continue;
            }
            let length = length.sqrt();
            self.basis.extend(self.remainder.iter().map(|entry| entry / length));
            self.triangle.extend(self.along.iter().chain([&length]));
            self.triangle.resize(self.basis.len(), 0.0);
            self.active.push((constraint, multiplier));
            return true;
        }
    }

    /// Splits `normal` into `shares` of the active normals and a `remainder`, whose squared length it returns.
    fn decompose(&mut self) -> f64 {
        let (size, count) = (self.y.len(), self.active.len());
        self.remainder.clone_from(&self.normal);
        sized(&mut self.along, count).fill(0.0);
        let length = orthogonalise(&mut self.remainder, &self.basis, |row, part| self.along[row] += part);
        self.shares.clone_from(&self.along);
        for (j, column) in self.triangle.chunks_exact(size).enumerate().rev() {
            let share = self.shares[j] / column[j];
            self.shares[j] = share;
            add_scaled(&mut self.shares[..j], -share, &column[..j]);
        }
        length
    }

    /// Drops an active bound, and restores the triangle by rotations.
    fn release(&mut self, place: usize) {
        let size = self.y.len();
        if let (Constraint::Lower(i) | Constraint::Upper(i), _) = self.active.remove(place) {
            self.held[i] = false;
        }
        self.triangle.drain(place * size..(place + 1) * size);
        for j in place..self.active.len() {
            let (a, b) = (self.triangle[j * size + j], self.triangle[j * size + j + 1]);
            let length = (a * a + b * b).sqrt();
            let rotated = |u: f64, v: f64| ((a * u + b * v) / length, (a * v - b * u) / length);
            for column in self.triangle[j * size..].chunks_exact_mut(size) {
                (column[j], column[j + 1]) = rotated(column[j], column[j + 1]);
            }
            let (first, second) = self.basis[j * size..].split_at_mut(size);
            first.iter_mut().zip(second).for_each(|(u, v)| (*u, *v) = rotated(*u, *v));
        }
        self.basis.truncate(self.triangle.len());
    }

    /// Puts the point exactly on its bounds and equalities, which an ill-conditioned factor meets only roughly.
    fn finish(&mut self, region: &Region, targets: &[f64], extent: f64, fit: &mut Fit) -> bool {
        let size = self.x.len();
        for (constraint, multiplier) in &self.active {
            match *constraint {
                Constraint::Row(index) => fit.multipliers[index] = *multiplier,
                Constraint::Lower(i) => self.x[i] = region.lower,
                Constraint::Upper(i) => self.x[i] = region.upper,
            }
        }
        for ((x, held), scale) in self.x.iter_mut().zip(&mut self.held).zip(&self.scales) {
            let near = |level: &f64| (*x - level).abs() * scale <= ON_BOUND * extent;
            if let Some(level) = [region.lower.max(0.0), region.lower, region.upper].into_iter().find(near) {
                (*x, *held) = (level, true);
            }
        }
        self.basis.clear();
        for (row, target) in self.rows.chunks_exact(size).zip(targets) {
            let free = row.iter().zip(&self.held).map(|(entry, held)| if *held { 0.0 } else { *entry });
            sized(&mut self.normal, size).iter_mut().zip(free).for_each(|(normal, entry)| *normal = entry);
            let length = orthogonalise(&mut self.normal, &self.basis, |_, _| {});
            if length > MENDABLE * dot(row, row).max(SHORTEST_ROW) {
                let miss = target - dot(row, &self.x);
                add_scaled(&mut self.x, miss / length, &self.normal);
                self.basis.extend(self.normal.iter().map(|entry| entry / length.sqrt()));
            }
        }
        fit.values.iter_mut().zip(&self.x).for_each(|(value, x)| *value = x.clamp(region.lower, region.upper));
        let allowed = FEASIBLE * fit.values.iter().map(|value| value.abs()).sum::<f64>();
        let mut equalities = self.rows.chunks_exact(size).zip(targets);
        allowed.is_finite() && equalities.all(|(row, target)| (dot(row, &fit.values) - target).abs() <= allowed)
    }
}
