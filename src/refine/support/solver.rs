//! The loss as the search sees it, and its exact minimum on one support.

use std::sync::Arc;

use argmin::core::Error;

use super::SupportSearch;
use super::program::Program;
use super::region::{Fit, Region};
use super::sphere::retract;
use crate::error::all_finite;
use crate::linalg::small::{Cholesky, add_scaled, dot};
use crate::linalg::vector::sized;
use crate::loss::Loss;
use crate::problem::{Hessian, Objective};

/// The most numbers that the cached columns may hold when a step begins.
const CACHE: usize = 1 << 24;

/// The most entries of the diagonal that one step measures.
const MEASURED: usize = 256;

/// The most Newton steps on one support, and the most halvings of one, after which it is below rounding.
const NEWTON_STEPS: usize = 60;
const HALVINGS: usize = 60;

/// The factor to which an expansion is trusted in what is left to gain.
const TRUST: f64 = 3.0;

/// A diagonal entry below this share of the largest is zero but for rounding. Such entries may be the majority.
const NEGLIGIBLE_CURVATURE: f64 = 1e-12;

/// The noise in a cost: a share of the cost, or so many of the loss's own roundings if they are more, and a share of
/// the terms that cancel in it.
const COST_NOISE: f64 = 1e-11;
const ROUNDINGS: f64 = 4.0;
const TERM_NOISE: f64 = 1e-14;

/// What follows from the problem alone, and scratch space. None of it steers the search, so none of it is saved.
#[derive(Clone, Default)]
pub(super) struct Workspace {
    region: Option<Arc<Region>>,
    /// The size of a diagonal entry of the Hessian, and the unit of each entry of the variable.
    pub(super) typical: f64,
    pub(super) scales: Vec<f64>,
    /// A quadratic's value and gradient at zero.
    constant: f64,
    linear: Vec<f64>,
    /// Where the Hessian is taken, and those of its columns that are known there. The others are empty.
    point: Vec<f64>,
    pub(super) columns: Vec<Vec<f64>>,
    known: Vec<usize>,
    hessian: Hessian,
    unit: Vec<f64>,
    /// The gradient and the Hessian on the support last expanded.
    pub(super) gradient: Vec<f64>,
    pub(super) block: Vec<f64>,
    /// The gradient of the Lagrangian in every entry, at the fit last surveyed.
    pub(super) slopes: Vec<f64>,
    pub(super) factor: Cholesky,
    program: Program,
}

/// One step's access to the problem.
pub(super) struct Solver<'a> {
    pub(super) problem: &'a Objective<'a>,
    pub(super) region: Arc<Region>,
    pub(super) is_quadratic: bool,
    /// The Hessian's. Unless the loss is a quadratic, it is that of the first point and gives only the units.
    pub(super) diagonal: &'a [f64],
    pub(super) work: &'a mut Workspace,
}

impl<'a> Solver<'a> {
    /// `None` while there is more of the diagonal to measure at `x`, which is done a piece at a time into `measured`.
    pub(super) fn new(
        search: &'a SupportSearch,
        problem: &'a Objective<'a>,
        x: &[f64],
        measured: &'a mut Vec<f64>,
        work: &'a mut Workspace,
    ) -> Result<Option<Self>, Error> {
        let (len, is_quadratic) = (x.len(), search.diagonal.is_some());
        let region = match work.region.clone() {
            Some(region) => region,
            None => {
                (work.point, work.unit, work.linear) = (vec![0.0; len], vec![0.0; len], vec![0.0; len]);
                work.columns = vec![Vec::new(); len];
                if is_quadratic {
                    work.constant = problem.value_and_gradient(&work.point, &mut work.linear)?;
                }
                work.region.insert(Region::new(search, len)?.into()).clone()
            }
        };
        if work.known.len() * len > CACHE {
            work.forget();
        }
        let mut solver = Self { problem, region, is_quadratic, diagonal: &[], work };
        if !is_quadratic && measured.len() < len {
            solver.move_to(&Fit::at(x));
            measured.extend(solver.diagonal_at(&(measured.len()..len).take(MEASURED).collect::<Vec<_>>())?);
            all_finite("the diagonal of the loss's Hessian", measured)?;
            return Ok(None);
        }
        solver.diagonal = search.diagonal.as_deref().unwrap_or(measured);
        if solver.work.scales.is_empty() {
            solver.set_scales();
        }
        Ok(Some(solver))
    }

    /// Does some work as if a member could be as small as it likes.
    pub(super) fn without_floor<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let region = Arc::clone(&self.region);
        if region.has_floor() {
            self.region = Region { lower: 0.0, ..Region::clone(&region) }.into();
        }
        let outcome = work(self);
        self.region = region;
        outcome
    }

    fn set_scales(&mut self) {
        let mut sizes: Vec<f64> = self.diagonal.iter().map(|entry| entry.abs()).filter(|size| *size > 0.0).collect();
        sizes.sort_unstable_by(f64::total_cmp);
        let typical = sizes.last().map_or(1.0, |largest| sizes[sizes.len() / 2].max(NEGLIGIBLE_CURVATURE * largest));
        let own = self.diagonal.iter().enumerate().map(|(i, entry)| entry.abs() + typical * self.region.overlap(i, i));
        self.work.scales = own.map(|own| if own > 0.0 { own } else { typical }.sqrt()).collect();
        self.work.typical = typical;
    }

    /// Takes the Hessian at `fit` from now on.
    fn move_to(&mut self, fit: &Fit) {
        if !self.is_quadratic {
            fit.write(&mut self.work.point);
            self.work.forget();
        }
    }

    fn product(&mut self, index: usize) -> Result<Vec<f64>, Error> {
        crate::deadline::check()?;
        let Workspace { hessian, point, unit, .. } = &mut *self.work;
        let mut column = vec![0.0; point.len()];
        unit[index] = 1.0;
        let outcome = hessian.product(self.problem, point, unit, &mut column);
        unit[index] = 0.0;
        outcome.map(|()| column)
    }

    pub(super) fn column(&mut self, index: usize) -> Result<&[f64], Error> {
        if self.work.columns[index].is_empty() {
            self.work.columns[index] = self.product(index)?;
            self.work.known.push(index);
        }
        Ok(&self.work.columns[index])
    }

    pub(super) fn diagonal_at(&mut self, indices: &[usize]) -> Result<Vec<f64>, Error> {
        indices.iter().map(|&i| Ok(if self.is_quadratic { self.diagonal[i] } else { self.product(i)?[i] })).collect()
    }

    /// Sets the slopes at a solved fit, and makes its members' columns known.
    pub(super) fn survey(&mut self, fit: &Fit) -> Result<(), Error> {
        self.move_to(fit);
        fit.support.iter().try_for_each(|&i| self.column(i).map(drop))?;
        let Workspace { slopes, linear, columns, point, .. } = &mut *self.work;
        slopes.clone_from(linear);
        if self.is_quadratic {
            fit.entries().for_each(|(i, value)| add_scaled(slopes, value, &columns[i]));
        } else {
            self.problem.gradient_into(point, slopes)?;
        }
        for (row, multiplier) in self.region.rows.iter().zip(&fit.multipliers) {
            add_scaled(slopes, -multiplier, row);
        }
        Ok(())
    }

    /// Sets the Hessian on the support of `fit`.
    fn gather(&mut self, fit: &Fit) -> Result<(), Error> {
        self.move_to(fit);
        let size = fit.support.len();
        sized(&mut self.work.block, size * size);
        for (a, &i) in fit.support.iter().enumerate() {
            // The last member is the one on trial, and most are turned down: symmetry saves its column.
            if self.is_quadratic && a + 1 == size {
                self.work.block[a * size + a] = self.diagonal[i];
                break;
            }
            self.column(i)?;
            let Workspace { columns, block, .. } = &mut *self.work;
            let column = &columns[i];
            for (b, &j) in fit.support.iter().enumerate().skip(a) {
                (block[a * size + b], block[b * size + a]) = (column[j], column[j]);
            }
        }
        Ok(())
    }

    /// Sets the cost of `fit` and the gradient on its support: from the gathered quadratic, or `exactly` from the loss.
    fn evaluate(&mut self, fit: &mut Fit, exactly: bool) -> Result<(), Error> {
        let (work, size) = (&mut *self.work, fit.support.len());
        work.gradient.clear();
        if exactly {
            let (mut x, mut gradient) = (vec![0.0; self.region.len], vec![0.0; self.region.len]);
            fit.write(&mut x);
            fit.cost = self.problem.value_and_gradient(&x, &mut gradient)?;
            work.gradient.extend(fit.support.iter().map(|&i| gradient[i]));
        } else {
            fit.cost = work.constant;
            for (row, (&i, value)) in work.block.chunks_exact(size.max(1)).zip(fit.support.iter().zip(&fit.values)) {
                let product = dot(row, &fit.values);
                work.gradient.push(work.linear[i] + product);
                fit.cost += value * (work.linear[i] + 0.5 * product);
            }
        }
        let terms = work.constant.abs() + fit.entries().map(|(i, value)| (work.scales[i] * value).powi(2)).sum::<f64>();
        fit.noise = (ROUNDINGS * self.problem.precision).max(COST_NOISE) * fit.cost.abs() + TERM_NOISE * terms;
        Ok(())
    }

    /// Moves `fit` to the minimum of its expansion, unless there is none or it is above `bar`.
    fn minimise(&mut self, fit: &mut Fit, bar: f64) -> bool {
        let allowed = bar - fit.cost;
        if let Some(radius) = self.region.radius {
            return !fit.support.is_empty() && self.rotate(radius, allowed, fit);
        }
        if let Some(found) = self.minimise_pinned(fit) {
            *fit = found;
            return true;
        }
        let Workspace { program, gradient, block, typical, .. } = &mut *self.work;
        program.solve((&self.region, &self.region.targets), (gradient, block), *typical, allowed, fit)
    }

    /// The same minimum, where many members are on a bound. Most of those stay, so they are left out of the program
    /// until their multipliers say otherwise. `None` if few are, or the rest cannot meet the equalities.
    fn minimise_pinned(&mut self, fit: &Fit) -> Option<Fit> {
        let (region, Workspace { program, gradient, block, typical, .. }) = (&*self.region, &mut *self.work);
        let (size, mut pinned) = (fit.support.len(), region.pinned(fit));
        while !pinned.is_empty() {
            let free: Vec<usize> = (0..size).filter(|place| pinned.binary_search(place).is_err()).collect();
            let (support, values) = free.iter().map(|&a| (fit.support[a], fit.values[a])).unzip();
            let mut part = Fit { support, values, ..Fit::default() };
            let taken = |row: &[f64]| pinned.iter().map(|&a| row[fit.support[a]] * fit.values[a]).sum::<f64>();
            let targets: Vec<f64> = region.rows.iter().zip(&region.targets).map(|(row, b)| b - taken(row)).collect();
            let slopes: Vec<f64> = free.iter().map(|&a| gradient[a]).collect();
            let mut hessian = Vec::with_capacity(free.len() * free.len());
            free.iter().for_each(|&a| hessian.extend(free.iter().map(|&b| block[a * size + b])));
            if !program.solve((region, &targets), (&slopes, &hessian), *typical, f64::INFINITY, &mut part) {
                break;
            }
            let before = pinned.len();
            pinned.retain(|&a| {
                let moved =
                    free.iter().zip(&part.values).map(|(&b, value)| block[a * size + b] * (value - fit.values[b]));
                let held = region.rows.iter().zip(&part.multipliers).map(|(row, y)| y * row[fit.support[a]]);
                let slope = gradient[a] + moved.sum::<f64>() - held.sum::<f64>();
                (fit.values[a] == region.upper && slope <= 0.0) || (fit.values[a] == region.lower && slope >= 0.0)
            });
            if pinned.len() == before {
                let mut found = Fit { multipliers: part.multipliers, ..fit.clone() };
                free.iter().zip(part.values).for_each(|(&a, value)| found.values[a] = value);
                return Some(found);
            }
        }
        None
    }

    /// The minimum on the support of `fit`, sought from its values, if there is one and its cost is below `bar`.
    pub(super) fn solve(&mut self, mut fit: Fit, bar: f64) -> Result<Option<Fit>, Error> {
        crate::deadline::check()?;
        self.region.radius.into_iter().for_each(|radius| retract(&mut fit.values, radius));
        let solved = if self.is_quadratic {
            fit.is_settled = true;
            self.gather(&fit)?;
            self.evaluate(&mut fit, false)?;
            self.minimise(&mut fit, bar) && self.evaluate(&mut fit, false).map(|()| true)?
        } else {
            self.newton(&mut fit, bar, self.region.rows.is_empty())?
        };
        Ok((solved && fit.cost < bar).then(|| fit.without_zeros()))
    }

    /// Writes a solved fit to `x`. A quadratic's is first corrected by the loss's own gradient, which has digits that
    /// the Hessian's entries have lost.
    pub(super) fn propose(&mut self, fit: &Fit, x: &mut [f64]) -> Result<(), Error> {
        let mut fit = fit.clone();
        if self.is_quadratic && self.region.radius.is_none() {
            self.newton(&mut fit, f64::INFINITY, true)?;
        }
        fit.write(x);
        Ok(())
    }

    /// Damped Newton steps on the support. The first one from a point that is not `feasible` is taken whole. Says
    /// whether the point reached is feasible and worth comparing with `bar`.
    fn newton(&mut self, fit: &mut Fit, bar: f64, mut feasible: bool) -> Result<bool, Error> {
        fit.is_settled = false;
        self.evaluate(fit, true)?;
        for _ in 0..NEWTON_STEPS {
            self.gather(fit)?;
            let hopeless = if feasible && bar < fit.cost { fit.cost + (bar - fit.cost) / TRUST } else { f64::INFINITY };
            let mut next = fit.clone();
            if !fit.cost.is_finite() || !self.minimise(&mut next, hopeless) {
                break;
            }
            for halvings in 0.. {
                self.evaluate(&mut next, true)?;
                if !feasible || next.cost <= fit.cost + fit.noise {
                    break;
                } else if halvings == HALVINGS {
                    fit.multipliers = next.multipliers;
                    return Ok(true);
                }
                next.values.iter_mut().zip(&fit.values).for_each(|(next, value)| *next = 0.5 * (*next + value));
                self.region.radius.into_iter().for_each(|radius| retract(&mut next.values, radius));
            }
            next.is_settled = feasible && next.cost >= fit.bar();
            (*fit, feasible) = (next, true);
            if fit.is_settled {
                break;
            }
        }
        Ok(feasible && fit.cost.is_finite())
    }
}

impl Workspace {
    fn forget(&mut self) {
        self.known.drain(..).for_each(|index| self.columns[index] = Vec::new());
        self.hessian.reset();
    }
}
