//! The multipliers of a point, and the two residuals that they leave.

use argmin::core::Error;

use super::evidence::{Candidate, Criteria};
use super::units::Units;
use crate::linalg::vector::{add_scaled, largest_magnitude, sized, sum, update, update_sum};
use crate::loss::Loss;
use crate::newton::LEAST_SHARE;
use crate::problem::{Objective, Rows, Smoothing};
use crate::prox::Prox;

/// A nonconvex prox keeps a stationary point's pattern only at a `λ` that is small enough, and a smaller one than needed
/// loses digits. These fractions of its unit are tried in turn. A convex one takes the unit itself.
const FRACTIONS: [f64; 4] = [1e-6, 1e-3, 1e-9, 1e-12];

/// Newton steps with no factorisation are quickest at the largest `λ`, and least disturbed by the rounding of a prox.
const FALLING: [f64; 4] = [1.0, 1e-3, 1e-6, 1e-9];

/// The fractions in turn. A Jacobian that comes from differences has few digits, which a small `λ` would use up.
fn fractions(units: Units<'_>, is_thorough: bool) -> [f64; 4] {
    let [first, second, third, last] = FRACTIONS;
    match units {
        Units::Uniform { .. } if is_thorough => FALLING,
        Units::Measured(metric) if metric.takes_differences() => [second, first, third, last],
        _ => FRACTIONS,
    }
}

/// An interior path leaves a small multiplier on each free row. At its unit the prox would drop that into the residual. At
/// this many times it, the row keeps it and counts for its product with the slack, as in the path's own gap.
const SOFT: f64 = 1e8;

/// A penalty's slope shows only as the move `λy` of its row, so it is known to the row's rounding over `λ`. Beside an offset
/// that can be all of it. With `λ` at so many roundings of the row's square over the objective, the error is worth nothing.
const RESOLVING: f64 = 1e5;

/// The roundings of its parts that a sum may hold.
const ROUNDINGS: f64 = 64.0;

/// The share of the problem's size to which a prox that iterates, or a sum that cancels, places a point.
const NOUGHT: f64 = 1e-12;

/// The most steps that improve a guess at the multipliers. They end sooner after so many in a row without a tenth of gain:
/// between the next two numbers, as many as read the last number of entries.
const MOST_STEPS: usize = 2000;
const PATIENCE: (usize, usize) = (10, 200);
const IDLE_WORK: usize = 100_000;
const HEADWAY: f64 = 0.9;

/// What the misses of the constraints add to the figures of a point, in envelopes of those misses.
const MISSES: f64 = 4.0;

#[derive(Default)]
pub(super) struct Balance {
    /// That of each block. In measured units it is shifted by the multipliers that were guessed.
    pub(super) smoothing: Vec<Smoothing>,
    /// For each block a subgradient `y` at its `ζ`, and `P(ζ) + y·(Ax − ζ)`.
    pub(super) multipliers: Vec<Rows>,
    pub(super) minorants: Vec<f64>,
    /// `r = ∇f + Σ Aᵀy`, its length, and its largest entry over that of its parts.
    pub(super) residual: Vec<f64>,
    pub(super) steepness: f64,
    pub(super) stationarity: f64,
    /// `f` plus the minorants, and the error that rounding may leave in that.
    pub(super) lagrangian: f64,
    pub(super) rounding: f64,
    /// The part of that error which is the objective's own. A set's multipliers and a poor `ζ` may be anything, and have none.
    floor: f64,
    /// An objective no larger than this is zero, beside the sizes that the problem has had, and has no digits of its own.
    pub(super) nought: f64,
    /// `Σ ‖Ax − ζ‖²/2λ`.
    strain: f64,
    loss: f64,
    /// A gain so small that a set `P0` need not be asked to take any of it. Zero is its multiplier at any of its points.
    negligible: f64,
    is_soft: bool,
    is_thorough: bool,
    /// `Ax` of one block, and its `ζ` and then its `Aᵀy`.
    spare: [Vec<f64>; 2],
}

impl Balance {
    /// That of the multipliers as they are guessed.
    pub(super) fn at(problem: &Objective<'_>, candidate: Candidate<'_>, units: Units<'_>) -> Result<Self, Error> {
        Self::default().begin(problem, candidate, units)
    }

    fn begin(mut self, problem: &Objective<'_>, candidate: Candidate<'_>, units: Units<'_>) -> Result<Self, Error> {
        for index in 0..problem.smoothable().count() {
            let warm =
                candidate.warm.smoothing.get(index).map_or(&candidate.warm.memory, |smoothing| &smoothing.memory);
            self.smoothing.push(Smoothing { memory: warm.clone(), ..Smoothing::default() });
        }
        self.multipliers.resize_with(self.smoothing.len(), Rows::default);
        self.guess(problem, candidate, units, fractions(units, self.is_thorough)[0]).map(|()| self)
    }

    /// That at a `λ` which keeps the point's pattern. Where no Newton step will see to a poor guess at the
    /// multipliers, it is improved.
    pub(super) fn find(
        problem: &Objective<'_>,
        candidate: Candidate<'_>,
        (units, mut buffers): (Units<'_>, Vec<Vec<f64>>),
        criteria: Criteria,
    ) -> Result<Self, Error> {
        let objective = candidate.assessment.objective();
        let negligible =
            if problem.kept().is_some_and(Prox::is_set) { exact_fit(candidate.x, units, criteria) } else { 0.0 };
        let [residual, image, pull] = [(); 3].map(|()| buffers.pop().unwrap_or_default());
        let multipliers = buffers.into_iter().map(Rows).collect();
        let Criteria { is_soft, is_thorough, .. } = criteria;
        let balance =
            Self { negligible, is_soft, is_thorough, residual, multipliers, spare: [image, pull], ..Self::default() };
        let mut balance = balance.begin(problem, candidate, units)?;
        let is_convex = problem.smoothable().enumerate().all(|(index, block)| units.is_convex(index, block));
        let (fractions, is_uniform) = (fractions(units, is_thorough), matches!(units, Units::Uniform { .. }));
        let mut best = (f64::INFINITY, fractions[0]);
        for fraction in fractions.into_iter().take(if is_convex { 1 } else { fractions.len() }) {
            if fraction != fractions[0] {
                balance.guess(problem, candidate, units, fraction)?;
            }
            let figure = if is_uniform { balance.shortfall(objective) } else { 2.0 * balance.mismatch(objective) };
            if figure <= balance.allowance(candidate, units, criteria) {
                return Ok(balance);
            } else if figure < 0.5 * best.0 {
                best = (figure, fraction);
            }
        }
        if !is_convex {
            balance.guess(problem, candidate, units, best.1)?;
        }
        if !is_uniform
            || problem.terms().is_empty()
            || balance.improve(problem, candidate, (units, best.1), criteria)?
        {
            return Ok(balance);
        }
        // The guess may be worse than none. And where a nonconvex P0 has several ways on from the point, no one set of
        // multipliers need answer for them all, while a point a few roundings along the steepest way has only that one.
        let (fresh, mut x) = (Candidate { multipliers: &[], ..candidate }, candidate.x.to_vec());
        let mut other = Self::at(problem, fresh, units)?;
        if problem.kept().is_some_and(|prox| prox.is_convex() != Some(true)) {
            other.guess(problem, fresh, units, FRACTIONS[2])?;
            add_scaled(&mut x, -other.smoothing[problem.terms().len()].level, &other.residual);
        }
        for (fresh, fraction) in [(fresh, FRACTIONS[2]), (Candidate { x: &x, ..fresh }, FRACTIONS[3])] {
            other.guess(problem, fresh, units, fraction)?;
            if !is_convex && other.improve(problem, fresh, (units, fraction), criteria)? {
                return Ok(other);
            }
        }
        Ok(balance)
    }

    /// Shifts each envelope by the candidate's multipliers, a nonconvex one at this fraction of its unit.
    fn guess(
        &mut self,
        problem: &Objective<'_>,
        candidate: Candidate<'_>,
        units: Units<'_>,
        fraction: f64,
    ) -> Result<(), Error> {
        for (index, (block, smoothing)) in problem.smoothable().zip(&mut self.smoothing).enumerate() {
            let convex = if self.is_soft { SOFT } else { 1.0 };
            units.smooth(index, if units.is_convex(index, block) { convex } else { fraction }, smoothing);
            if !block.prox.is_set()
                && (matches!(units, Units::Measured(_)) || problem.as_distance().is_none())
                && !self.is_soft
            {
                block.apply(candidate.x, sized(&mut self.spare[0], block.len))?;
                resolve(
                    smoothing,
                    &self.spare[0],
                    RESOLVING * problem.precision / candidate.assessment.objective().abs(),
                );
            }
        }
        self.settle(problem, candidate.x, units, Some(candidate.multipliers))?;
        if let Units::Measured(_) = units {
            // Newton steps go on from these shifts, and what P0 was asked to take is no subgradient.
            for (index, (smoothing, own)) in self.smoothing.iter_mut().zip(&self.multipliers).enumerate() {
                let guess = if index < problem.terms().len() { candidate.multipliers.get(index) } else { Some(own) };
                guess.filter(|y| y.0.len() == own.0.len()).into_iter().for_each(|y| smoothing.set_multipliers(&y.0));
            }
            if problem.kept().is_some() {
                self.settle(problem, candidate.x, units, None)?;
            }
        }
        Ok(())
    }

    /// The envelopes that Newton steps begin with.
    pub(super) fn shifted(&self) -> Vec<Smoothing> {
        let mut all = self.smoothing.clone();
        let unshifted = all.iter_mut().zip(&self.multipliers).filter(|(smoothing, _)| smoothing.shift.is_empty());
        unshifted.for_each(|(smoothing, y)| smoothing.set_multipliers(&y.0));
        all
    }

    /// Takes each block's prox at `x` under the present shifts, or else under a `guess` at the terms' multipliers. `P0`
    /// is then asked to take all that the loss and the terms leave.
    pub(super) fn settle(
        &mut self,
        problem: &Objective<'_>,
        x: &[f64],
        units: Units<'_>,
        guess: Option<&[Rows]>,
    ) -> Result<(), Error> {
        let Self { smoothing, multipliers, minorants, residual, spare: [image, pull], negligible, .. } = self;
        self.loss = problem.value_and_gradient(x, sized(residual, x.len()))?;
        residual[x.len() - problem.blocks.parameters..].fill(0.0);
        let (length, mut force, mut strain) = (units.length(x), units.largest(residual), 0.0);
        let own = self.loss.abs() + sum([residual, x], |[slope, x]| (slope * x).abs()) + force * LEAST_SHARE * length;
        let mut parts = [own, 0.0];
        self.nought =
            NOUGHT * force * length.max(units.size(x.len())) / (x.len() as f64).sqrt() + (NOUGHT * length).powi(2);
        minorants.clear();
        for (index, ((block, smoothing), Rows(y))) in problem.smoothable().zip(smoothing).zip(multipliers).enumerate() {
            let takes_rest = guess.is_some() && index == problem.terms().len();
            if takes_rest && *negligible > 0.0 && units.steepness(residual).powi(2) <= *negligible {
                *y = vec![0.0; block.len];
                minorants.push(0.0);
                break;
            }
            let (image, nearest, y) = (sized(image, block.len), sized(pull, block.len), sized(y, block.len));
            block.apply(x, image)?;
            match guess.map(|all| all.get(index).filter(|guess| guess.0.len() == block.len)) {
                _ if takes_rest => smoothing.displace(y, image, (-1.0, residual)),
                Some(Some(guess)) => smoothing.displace(y, image, (1.0, &guess.0)),
                Some(None) => y.copy_from_slice(image),
                None => update(y, [image, &smoothing.shift], |_, [image, shift]| image + shift),
            }
            problem.count_prox()?;
            let value = smoothing.prox(block.prox, y, nearest)?;
            add_scaled(y, -1.0, nearest);
            smoothing.divide(y);
            parts[usize::from(block.prox.is_set())] += sum([y, image], |[y, image]| (y * image).abs());
            parts[1] += value.abs();
            minorants.push(
                value + update_sum(image, [nearest, y], |image, [nearest, y]| (image - nearest, y * (image - nearest))),
            );
            strain += 0.5 * smoothing.energy(image);
            block.add_adjoint(residual, 1.0, y, pull)?;
            force = force.max(units.largest(if block.map.is_some() { pull } else { y }));
        }
        // The slope of a parabola as high as the loss stands in for the forces that cancel within the loss itself.
        let hidden = (self.loss.abs() * units.share_of_loss()).sqrt();
        let least = (hidden.max(LEAST_SHARE * length) / (x.len() as f64).sqrt()).max(f64::MIN_POSITIVE);
        (self.steepness, self.stationarity) = (units.steepness(residual), units.largest(residual) / force.max(least));
        (self.lagrangian, self.strain) = (self.loss + minorants.iter().sum::<f64>(), strain);
        // An exact fit is left with the square of the point's rounding. An objective that has run off below zero is not one.
        let rounding = ROUNDINGS * problem.precision;
        self.floor = rounding * parts[0] + if self.loss >= 0.0 { (rounding * length).powi(2) } else { 0.0 };
        self.rounding = 0.5 * (self.floor + rounding * parts[1]) + problem.precision * hidden * length;
        Ok(())
    }

    /// Projected gradient steps on the residual's square, over the terms' multipliers, of Barzilai and Borwein's lengths.
    /// Says whether they met the criteria.
    fn improve(
        &mut self,
        problem: &Objective<'_>,
        candidate: Candidate<'_>,
        (units, fraction): (Units<'_>, f64),
        criteria: Criteria,
    ) -> Result<bool, Error> {
        let Units::Uniform { norms, .. } = units else { return Ok(false) };
        let (objective, terms) = (candidate.assessment.objective(), problem.terms());
        let mut best = (self.shortfall(objective), candidate.multipliers.to_vec());
        let mut guess = best.1.clone();
        let (mut length, mut idle, mut image) = (1.0 / terms.len() as f64, 0, Vec::new());
        for _ in 0..MOST_STEPS {
            let (before, residual) = (self.multipliers[..terms.len()].to_vec(), self.residual.clone());
            // A nonconvex prox keeps what it was not able to take, or it would choose another pattern at each step.
            guess.resize_with(terms.len(), Rows::default);
            for ((guess, own), term) in guess.iter_mut().zip(&before).zip(terms) {
                if guess.0.len() != term.len || term.prox.is_convex() == Some(true) {
                    guess.clone_from(own);
                }
            }
            for ((term, Rows(y)), norm) in terms.iter().zip(&mut guess).zip(norms) {
                term.map.apply_into(&residual, sized(&mut image, term.len))?;
                add_scaled(y, -length / (norm * norm), &image);
            }
            self.guess(problem, Candidate { multipliers: &guess, ..candidate }, units, fraction)?;
            let shortfall = self.shortfall(objective);
            if shortfall <= self.allowance(candidate, units, criteria) {
                return Ok(true);
            }
            idle = if shortfall < HEADWAY * best.0 { 0 } else { idle + 1 };
            if shortfall < best.0 {
                best = (shortfall, guess.clone());
            }
            if idle >= (IDLE_WORK / candidate.x.len()).clamp(PATIENCE.0, PATIENCE.1) {
                break;
            }
            let (mut moved, mut bent) = (0.0, 0.0);
            let change: Vec<f64> = self.residual.iter().zip(&residual).map(|(new, old)| new - old).collect();
            for (((term, Rows(new)), Rows(old)), norm) in terms.iter().zip(&self.multipliers).zip(&before).zip(norms) {
                term.map.apply_into(&change, sized(&mut image, term.len))?;
                moved += sum([new, old], |[new, old]| (norm * (new - old)).powi(2));
                bent += sum([new, old, &image], |[new, old, change]| (new - old) * change);
            }
            length = Some(moved / bent).filter(|length| length.is_finite() && *length > 0.0).unwrap_or(length);
        }
        self.guess(problem, Candidate { multipliers: &best.1, ..candidate }, units, fraction).map(|()| false)
    }

    /// What the misses `Ax − ζ` are worth.
    pub(super) fn mismatch(&self, objective: f64) -> f64 {
        (objective - self.lagrangian).abs() + self.strain
    }

    /// That, and what a gradient step would gain.
    pub(super) fn shortfall(&self, objective: f64) -> f64 {
        self.mismatch(objective) + 0.5 * self.steepness.powi(2)
    }

    /// The shortfall that an answer may have.
    pub(super) fn allowance(&self, candidate: Candidate<'_>, units: Units<'_>, criteria: Criteria) -> f64 {
        let (x, tolerance) = (candidate.x, criteria.objective);
        let mut allowed = tolerance * candidate.assessment.objective().abs() + self.floor;
        allowed += if candidate.assessment.objective().abs() <= self.nought { self.nought } else { 0.0 };
        // With no loss to pull at a constraint, its miss is all there is, and the test of feasibility has judged that.
        let misses = candidate.assessment.violations().skip(1).zip(&self.smoothing);
        let strain = misses.map(|(miss, smoothing)| miss * miss / smoothing.level).sum::<f64>();
        allowed += if self.loss == 0.0 { MISSES * strain } else { 0.0 };
        if self.shortfall(candidate.assessment.objective()) > allowed {
            allowed + exact_fit(x, units, criteria)
        } else {
            allowed
        }
    }
}

/// Raises each `λ` to this share of the square of its row, by no more than makes it soft.
fn resolve(smoothing: &mut Smoothing, image: &[f64], share: f64) {
    let raised = |level: f64, row: f64| level.max(share * row * row).min(SOFT * level);
    match smoothing.by_row.as_mut_slice() {
        [] => smoothing.level = raised(smoothing.level, largest_magnitude(image)),
        levels => update(levels, [image], |level, [row]| raised(level, row)),
    }
}

/// What gradient steps leave of an exact fit. They place the point only to the tolerance, whatever its offset.
fn exact_fit(x: &[f64], units: Units<'_>, criteria: Criteria) -> f64 {
    let Units::Uniform { curvature, .. } = units else { return 0.0 };
    let mean = sum([x], |[x]| x) / x.len() as f64;
    criteria.blur.powi(2) * curvature * sum([x], |[x]| (x - mean) * (x - mean))
}
