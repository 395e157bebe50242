//! What a move would gain, by Schur complements of the Newton system `M`. For a quadratic loss they are exact.
//!
//! Holding a free row `a` costs `δ²/2C`, for its distance `δ` from rest and `C = aᵀM⁻¹a`. Freeing a held row gains
//! `y²/2h`, for its multiplier `y` and the loss's second derivative `h` along the move that the other held rows allow.
//! A solve for every `h` would cost more than the whole run. But `h` is the variance of `y` under random forces, so a
//! few solves estimate all of them, and only the rows that then look best get one of their own.

use argmin::core::Error;

use super::pattern::{Pattern, Unit};
use crate::linalg::krylov::Effort;
use crate::linalg::random::Random;
use crate::linalg::vector::{add_scaled, dot, scale, sized, update};
use crate::newton::Newton;
use crate::problem::{Block, Descent, Smoothing};

/// The random forces. They give each `h` to about a half.
const PROBES: usize = 8;

/// With up to this many held rows, each gets its own solve at once, and no move is missed for a poor estimate.
const FEW_ROWS: usize = 4 * PROBES;

/// An estimated `h` may be this share of what it seems, which decides whether it is worth a solve.
const DOUBT: f64 = 0.4;

/// A held row's response is a tiny part of a solution, so the solve goes on until rounding stops it.
const THOROUGHLY: Effort = Effort::new(1e-11, 30);

/// It keeps the system definite, and is far below any curvature that a price depends on.
const DAMPING: f64 = 1e-10;

/// The most units that are priced in the search for one to free.
const LOOKS: usize = 8;

/// The rows of the block as a move would leave them, by the model.
#[derive(Clone)]
pub(super) struct Outlook {
    /// The change of the objective so far, and the part of it that holding rows has cost.
    pub(super) change: f64,
    pub(super) cost: f64,
    nearest: Vec<f64>,
    value: f64,
    multipliers: Vec<f64>,
    /// What the newly held rows add to each `h`.
    stiffening: Vec<f64>,
}

/// A held unit, the values that its rows would go to, and the change of the objective with that.
pub(super) struct Release {
    pub(super) unit: usize,
    pub(super) values: Vec<(usize, f64)>,
    pub(super) change: f64,
}

/// The Newton system, and the block whose pattern is searched.
pub(super) struct Scope<'a> {
    pub(super) newton: Newton<'a>,
    pub(super) index: usize,
    pub(super) block: Block<'a>,
}

impl Scope<'_> {
    /// Makes the system that of this point. Says whether it is definite.
    pub(super) fn factorise(&mut self, at: &Descent) -> Result<bool, Error> {
        let Newton { problem, system, metric } = &mut self.newton;
        system.linearise(problem, metric, at).map(|()| system.factorise(metric, DAMPING))
    }

    /// A row of the block's map.
    fn unit_force(&self, row: usize) -> Result<Vec<f64>, Error> {
        let (mut y, mut force) = (Vec::new(), vec![0.0; self.newton.metric.columns.len()]);
        sized(&mut y, self.block.len)[row] = 1.0;
        self.block.add_adjoint(&mut force, 1.0, &y, &mut Vec::new()).map(|()| force)
    }

    /// `∇²f d`.
    fn bend(&mut self, d: &[f64]) -> Result<Vec<f64>, Error> {
        let mut image = vec![0.0; d.len()];
        self.newton.system.loss_product(self.newton.problem, d, &mut image).map(|()| image)
    }

    /// Replaces `force` by `M⁻¹force`, and returns that under the block's map.
    fn respond(&mut self, force: &mut [f64]) -> Result<Vec<f64>, Error> {
        crate::deadline::check()?;
        self.newton.system.solve(self.newton.problem, force, THOROUGHLY)?;
        let mut image = vec![0.0; self.block.len];
        self.block.apply(force, &mut image).map(|()| image)
    }
}

/// The prices at one point. Its methods need the system as [`Prices::at`] or [`Scope::factorise`] left it.
pub(super) struct Prices {
    pub(super) pattern: Pattern,
    smoothing: Smoothing,
    now: Outlook,
    /// The multipliers' response to each force, less what the exact rows explain.
    responses: Vec<Vec<f64>>,
    /// The columns so far of the Cholesky factor of the matrix whose diagonal is `h`, and the part of `h` that they hold.
    columns: Vec<Vec<f64>>,
    known: Vec<f64>,
    /// The mean square of the responses, which is zero for an exact row.
    guessed: Vec<f64>,
    /// The sums over the exact rows of what was found and what had been guessed. Their ratio corrects the other guesses.
    tally: (f64, f64),
}

impl Prices {
    /// `None` if the block has no pattern there.
    pub(super) fn at(scope: &mut Scope<'_>, at: &Descent) -> Result<Option<Self>, Error> {
        let (is_definite, &mut Scope { newton: Newton { problem, metric, .. }, index, block }) =
            (scope.factorise(at)?, &mut *scope);
        let (envelope, smoothing) = (&at.current.envelopes[index], at.smoothing[index].clone());
        let Some(jacobian) = scope.newton.system.jacobian(index).filter(|_| is_definite) else { return Ok(None) };
        let pattern = Pattern::of(problem, block, (&envelope.nearest, smoothing.level), jacobian)?;
        let zeros = vec![0.0; block.len];
        let (mut multipliers, mut guessed, mut responses) = (zeros.clone(), zeros.clone(), Vec::new());
        envelope.multipliers(&at.current.x, &smoothing, &mut multipliers);
        let mut random = Random::new(0);
        for _ in 0..if pattern.held.is_empty() { 0 } else { PROBES } {
            let signs: Vec<f64> =
                metric.columns.iter().map(|column| random.signed().signum() / column.sqrt()).collect();
            let mut response = scope.bend(&signs).and_then(|mut force| scope.respond(&mut force))?;
            smoothing.divide(&mut response);
            update(&mut guessed, [&response], |sum, [y]| sum + y * y / PROBES as f64);
            responses.push(response);
        }
        let (nearest, value) = (envelope.nearest.clone(), envelope.value);
        let now = Outlook { change: 0.0, cost: 0.0, nearest, value, multipliers, stiffening: zeros.clone() };
        let held = Some(pattern.held.concat()).filter(|rows| rows.len() <= FEW_ROWS).unwrap_or_default();
        let mut prices =
            Self { pattern, smoothing, now, responses, columns: Vec::new(), known: zeros, guessed, tally: (0.0, 0.0) };
        held.into_iter().try_for_each(|row| prices.make_exact(scope, row))?;
        Ok(Some(prices))
    }

    /// The sum of `λh` over the held rows. Unless it is small, the envelope gives way where it should hold.
    pub(super) fn slackness(&self) -> f64 {
        let rows = self.pattern.held.iter().flatten();
        rows.map(|row| (self.known[*row] + self.guessed[*row]) * self.smoothing.at(*row)).sum()
    }

    /// The outlook with these free rows held, which may be none.
    pub(super) fn hold(&self, scope: &mut Scope<'_>, rows: &[usize]) -> Result<Outlook, Error> {
        let (mut outlook, mut moved, mut columns) = (self.now.clone(), vec![0.0; scope.block.len], Vec::new());
        for (row, rest) in self.pattern.at_rest(rows).filter(|(row, rest)| self.now.nearest[*row] != *rest) {
            let mut column = scope.respond(&mut scope.unit_force(row)?)?;
            eliminate(&mut column, row, &columns);
            let (distance, root) = (rest - outlook.nearest[row], column[row].sqrt());
            outlook.change -= self.now.multipliers[row] * distance;
            outlook.nearest[row] = rest;
            if root.is_normal() {
                let scaled = (distance - moved[row]) / root;
                scale(&mut column, 1.0 / root);
                add_scaled(&mut moved, scaled, &column);
                outlook.cost += 0.5 * scaled * scaled;
                let mut pull = column.clone();
                self.smoothing.divide(&mut pull);
                add_scaled(&mut outlook.multipliers, scaled, &pull);
                update(&mut outlook.stiffening, [&pull], |sum, [pull]| sum + pull * pull);
                columns.push(column);
            }
        }
        if !rows.is_empty() {
            outlook.value = scope.block.prox.value(&outlook.nearest)?;
            outlook.change += outlook.cost + outlook.value - self.now.value;
        }
        Ok(outlook)
    }

    /// The held unit whose release gains most, if that brings the outlook's change below `bar`. Those that are
    /// `passed_over` do not count.
    pub(super) fn release(
        &mut self,
        scope: &mut Scope<'_>,
        outlook: &Outlook,
        bar: f64,
        passed_over: &[usize],
    ) -> Result<Option<Release>, Error> {
        let mut passed_over = passed_over.to_vec();
        for look in 1..=LOOKS {
            let is_exact = |unit: &Unit| unit.iter().all(|row| self.guessed[*row] == 0.0);
            let gain = |unit: &Unit| -> f64 {
                unit.iter().map(|row| outlook.multipliers[*row].powi(2) / self.second_derivative(outlook, *row)).sum()
            };
            // The last look settles for the best that is known.
            let gain = |unit: &Unit| if look < LOOKS || is_exact(unit) { gain(unit) } else { 0.0 };
            let best = self.pattern.held.iter().map(gain).enumerate().fold((usize::MAX, 0.0), |best, next| {
                if next.1 > best.1 && !passed_over.contains(&next.0) { next } else { best }
            });
            let Some(rows) = self.pattern.held.get(best.0).cloned() else { break };
            let release = self.price(scope, outlook, best.0)?;
            if release.change >= bar && outlook.change - 0.5 * best.1 >= bar {
                break;
            } else if release.change >= bar {
                // The penalty or the set forbids this one, which says nothing of the others.
                passed_over.push(best.0);
            } else if is_exact(&rows) {
                return Ok(Some(release));
            } else {
                rows.iter().try_for_each(|row| self.make_exact(scope, *row))?;
            }
        }
        Ok(None)
    }

    /// The least that the row's `h` is likely to be.
    fn second_derivative(&self, outlook: &Outlook, row: usize) -> f64 {
        let ratio = if self.tally.1 > 0.0 { self.tally.0 / self.tally.1 } else { 1.0 };
        (self.known[row] + DOUBT * ratio * self.guessed[row] + outlook.stiffening[row]).max(f64::MIN_POSITIVE.sqrt())
    }

    /// Each row goes where its own parabola and the prox take it.
    fn price(&self, scope: &Scope<'_>, outlook: &Outlook, unit: usize) -> Result<Release, Error> {
        let (rows, prox) = (&self.pattern.held[unit], scope.block.prox);
        let (y, h) = (&outlook.multipliers, |row: &usize| self.second_derivative(outlook, *row));
        let (mut point, mut nearest) = (outlook.nearest.clone(), vec![0.0; scope.block.len]);
        rows.iter().for_each(|row| point[*row] += y[*row] / h(row));
        let mut release = Release { unit, values: Vec::new(), change: f64::INFINITY };
        if rows.iter().all(|row| point[*row].is_finite()) {
            scope.newton.problem.count_prox()?;
            prox.prox(&point, rows.len() as f64 / rows.iter().map(h).sum::<f64>(), &mut nearest)?;
            let mut change = outlook.change - outlook.value;
            for row in rows {
                let distance = nearest[*row] - outlook.nearest[*row];
                change += distance * (0.5 * h(row) * distance - y[*row]);
                point[*row] = nearest[*row];
                release.values.push((*row, nearest[*row]));
            }
            if rows.iter().any(|row| nearest[*row] != outlook.nearest[*row]) {
                release.change = (change + prox.value(&point)?).min(f64::INFINITY);
            }
        }
        Ok(release)
    }

    /// Finds the row's `h`, and takes what that tells of the other rows out of their estimates.
    fn make_exact(&mut self, scope: &mut Scope<'_>, row: usize) -> Result<(), Error> {
        let (mut direction, level) = (scope.unit_force(row)?, self.smoothing.at(row));
        scale(&mut direction, -1.0 / level);
        let mut column = scope.respond(&mut direction)?;
        // The row's own entry would lose its digits to cancellation, so it comes from the energy of the move.
        let given_way = (1.0 + column[row]) / level;
        let least = if given_way * level > f64::EPSILON.powf(0.25) { given_way } else { 0.0 };
        self.smoothing.divide(&mut column);
        column[row] = dot(&direction, &scope.bend(&direction)?).max(least);
        eliminate(&mut column, row, &self.columns);
        let (root, guess) = (column[row].sqrt(), self.guessed[row]);
        if root.is_normal() && guess > 0.0 {
            scale(&mut column, 1.0 / root);
            // Each row counts alike in the tally, and one that another block holds counts for no more.
            self.tally =
                (self.tally.0 + root * root / (root * root + guess), self.tally.1 + guess / (root * root + guess));
            update(&mut self.known, [&column], |sum, [entry]| sum + entry * entry);
            for response in &mut self.responses {
                let share = response[row] / root;
                add_scaled(response, -share, &column);
            }
            self.columns.push(column);
            for (row, guess) in self.guessed.iter_mut().enumerate().filter(|entry| *entry.1 > 0.0) {
                *guess = self.responses.iter().map(|y| y[row] * y[row]).sum::<f64>() / PROBES as f64;
            }
        }
        self.guessed[row] = 0.0;
        Ok(())
    }
}

/// Takes the earlier columns of a Cholesky factor out of the column of this row.
fn eliminate(column: &mut [f64], row: usize, earlier: &[Vec<f64>]) {
    earlier.iter().for_each(|other| add_scaled(column, -other[row], other));
}
