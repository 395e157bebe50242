//! Which entries are worth bringing into a support, and in exchange for which.

use argmin::core::Error;

use super::program::ridges;
use super::region::Fit;
use super::solver::{Solver, Workspace};
use super::sphere::lower_eigenvalue;
use crate::linalg::small::add_scaled;
use crate::linalg::vector::update;

/// The weight of the equalities as a penalty, in typical curvatures.
const STIFFNESS: f64 = 1e5;

/// For each exchange wanted, so many get the tighter bound, which costs a pass over the members.
const SHORTLIST: usize = 10;

/// The share by which a member's freedom is overstated, so that cancellation cannot make it negative.
const SLACK: f64 = 1e-9;

/// One member of a support for one outsider, with an estimate of the change in the cost.
#[derive(Clone, Copy, Debug)]
pub(super) struct Exchange {
    pub(super) change: f64,
    pub(super) out: usize,
    pub(super) into: usize,
}

/// Keeps the `count` items with the lowest keys, in no order.
pub(super) fn keep_lowest<T>(items: &mut Vec<T>, count: usize, key: impl Fn(&T) -> f64) {
    if count < items.len() {
        items.select_nth_unstable_by(count, |a, b| key(a).total_cmp(&key(b)));
        items.truncate(count);
    }
}

impl Solver<'_> {
    /// The entries outside the surveyed `fit` that are not `banned`, each with the change in the cost from moving it
    /// alone. One whose slope points out of its bounds gets as much with a positive sign.
    pub(super) fn outsiders(&self, fit: &Fit, banned: &[usize]) -> Vec<(usize, f64)> {
        let (region, slopes) = (&self.region, &self.work.slopes);
        let mut changes = vec![0.0; region.len];
        if let Some(radius) = region.radius {
            let squared = radius * radius;
            let level = fit.entries().map(|(i, value)| slopes[i] * value).sum::<f64>() / squared;
            update(&mut changes, [slopes, self.diagonal], |_, [slope, own]| {
                0.5 * squared * lower_eigenvalue(0.0, slope * slope / squared, own - level)
            });
        } else {
            let (rises, falls) = (region.upper > 0.0, region.lower < 0.0);
            update(&mut changes, [slopes, &self.work.scales], |_, [slope, scale]| {
                let gain = 0.5 * (slope / scale) * (slope / scale);
                if (rises && slope < 0.0) || (falls && slope > 0.0) { -gain } else { gain }
            });
        }
        fit.support.iter().chain(banned).for_each(|&i| changes[i] = f64::NAN);
        let mut outsiders = Vec::with_capacity(region.len);
        outsiders.extend(changes.into_iter().enumerate().filter(|(_, change)| !change.is_nan()));
        outsiders
    }

    /// Up to `most` exchanges between the surveyed `fit` and `candidates` that may lower the cost, the best first.
    pub(super) fn screen(&mut self, fit: &Fit, candidates: &[usize], most: usize) -> Result<Vec<Exchange>, Error> {
        let mut exchanges = match self.region.radius {
            Some(radius) => self.screen_on_sphere(radius, fit, candidates, most)?,
            None => self.screen_in_box(fit, candidates, most)?,
        };
        keep_lowest(&mut exchanges, most, |exchange| exchange.change);
        exchanges.sort_unstable_by(|a, b| a.change.total_cmp(&b.change));
        Ok(exchanges)
    }

    /// Each estimate is the minimum of the Lagrangian's expansion on the new support, within the newcomer's bounds and
    /// the one other bound that matters most. For a convex quadratic it is a lower bound, and often exact.
    fn screen_in_box(&mut self, fit: &Fit, candidates: &[usize], most: usize) -> Result<Vec<Exchange>, Error> {
        let Complements { inverse, responses, curvatures } = self.complements(fit, candidates)?;
        let (size, width, lower, upper) = (fit.support.len(), candidates.len(), self.region.lower, self.region.upper);
        let (slopes, holding) = (picked(&self.work.slopes, candidates), picked(&self.work.slopes, &fit.support));
        let threshold = if self.is_quadratic { -fit.noise } else { f64::INFINITY };
        // The newcomer's best value, what is then left of the leaver to force to zero, and the change that both make.
        let exchanged = |value: f64, resistance: f64, [response, slope, curvature]: [f64; 3]| {
            let step = (resistance * value * response - slope) / (curvature + resistance * response * response);
            let step = if step < lower { lower } else { step };
            let step = if step > upper { upper } else { step };
            let left = value - step * response;
            (step, left, step * (slope + 0.5 * curvature * step) + 0.5 * resistance * left * left)
        };

        let (mut pairs, mut changes) = (Vec::new(), vec![0.0; width]);
        for (a, (&value, response)) in fit.values.iter().zip(responses.chunks_exact(width)).enumerate() {
            let (resistance, released) = (1.0 / inverse[a * size + a], -holding[a] * value);
            update(&mut changes, [response, &slopes, &curvatures], |_, terms| {
                released + exchanged(value, resistance, terms).2
            });
            pairs.extend((0..width).filter(|&c| changes[c] < threshold).map(|c| (changes[c], a, c)));
        }

        keep_lowest(&mut pairs, SHORTLIST * most, |(change, ..)| *change);
        let tightened = pairs.into_iter().map(|(change, a, c)| {
            let (row, response) = (&inverse[a * size..][..size], responses[a * width + c]);
            let resistance = 1.0 / row[a];
            let (step, left, _) = exchanged(fit.values[a], resistance, [response, slopes[c], curvatures[c]]);
            let looseness = 1.0 / (curvatures[c] + resistance * response * response);
            let toll = |b: usize| {
                let (share, own) = (row[b] * resistance, responses[b * width + c]);
                let shift = -step * own - share * left;
                let outside = (lower - fit.values[b] - shift).max(fit.values[b] + shift - upper);
                // How far the member moves under a unit force, with the leaver gone and the newcomer free.
                let diagonal = inverse[b * size + b];
                let give = (1.0 + SLACK) * diagonal - share * row[b] + (own - share * response).powi(2) * looseness;
                if outside > 0.0 {
                    return 0.5 * outside * outside / give;
                }
                // A member that leaves its bound pays its multiplier, which the Lagrangian leaves out.
                let force = holding[b].abs().min(shift.abs() / give);
                force * (shift.abs() - 0.5 * force * give)
            };
            let highest = (0..size).filter(|&b| b != a).map(toll).fold(0.0, f64::max);
            Exchange { change: change + highest, out: fit.support[a], into: candidates[c] }
        });
        Ok(tightened.filter(|exchange| exchange.change < threshold).collect())
    }

    /// The equalities enter as a stiff penalty, so a support on which they leave no freedom is no special case.
    fn complements(&mut self, fit: &Fit, candidates: &[usize]) -> Result<Complements, Error> {
        let mut curvatures = self.diagonal_at(candidates)?;
        let (region, Workspace { columns, scales, factor, typical, .. }) = (&self.region, &mut *self.work);
        let (size, width, stiffness) = (fit.support.len(), candidates.len(), STIFFNESS * *typical);
        let definite = ridges().any(|ridge| {
            let entry = |a: usize, b: usize| {
                let (i, j) = (fit.support[a], fit.support[b]);
                columns[i][j] + stiffness * region.overlap(i, j) + if a == b { ridge * scales[i].powi(2) } else { 0.0 }
            };
            factor.factorise(size, entry).is_ok()
        });
        if !definite {
            return Err(Error::msg("the loss's Hessian on the support is not finite"));
        }
        let mut inverse = vec![0.0; size * size];
        for (a, row) in inverse.chunks_exact_mut(size).enumerate() {
            row[a] = 1.0;
            factor.solve(row);
        }

        let mut responses = Vec::with_capacity(size * width);
        for column in fit.support.iter().map(|&i| &columns[i]) {
            responses.extend(candidates.iter().map(|&j| column[j]));
        }
        for row in &region.rows {
            let entries = picked(row, candidates);
            update(&mut curvatures, [&entries], |own, [entry]| own + stiffness * entry * entry);
            for (response, &i) in responses.chunks_exact_mut(width).zip(&fit.support) {
                add_scaled(response, stiffness * row[i], &entries);
            }
        }
        factor.forward_rows(&mut responses, width);
        responses.chunks_exact(width).for_each(|row| update(&mut curvatures, [row], |own, [part]| own - part * part));
        factor.backward_rows(&mut responses, width);
        for (curvature, &j) in curvatures.iter_mut().zip(candidates) {
            *curvature = curvature.max(f64::EPSILON * scales[j].powi(2));
        }
        Ok(Complements { inverse, responses, curvatures })
    }
}

/// The Hessian, with the members of a support eliminated.
struct Complements {
    /// The inverse of the members' block.
    inverse: Vec<f64>,
    /// A row for each member: how far it gives way to a unit of each candidate.
    responses: Vec<f64>,
    /// Each candidate's curvature when the members give way: its Schur complement.
    curvatures: Vec<f64>,
}

pub(super) fn picked(values: &[f64], indices: &[usize]) -> Vec<f64> {
    indices.iter().map(|&index| values[index]).collect()
}
