//! The changes of a support: growing, shrinking and exchanging.

use argmin::core::Error;

use super::kick::below;
use super::region::Fit;
use super::screen::keep_lowest;
use super::solver::Solver;
use crate::linalg::random::Random;

/// The rounds in which a poor support is joined by twice as many random entries as before.
const ENTRY_ROUNDS: usize = 9;

/// A support that is too large loses one in so many of its surplus at once, since the rest then change their order.
const SHRINK_SHARE: usize = 3;

/// The share of the noise from which an outsider counts as helpful. It is so low because an entry that nearly depends on
/// the members gains much more than it would alone.
const HELPFUL: f64 = 1e-8;

/// After one exchange the other estimates are stale, but a failed try for every so many members costs less than a new
/// screening.
const MEMBERS_PER_STALE_TRY: usize = 8;

/// The most entries that a quick look and a thorough one try to admit singly above a floor, and to drop from it.
const SINGLE_TRIES: (usize, usize) = (6, 200);

/// How many outsiders a look at a support of this size screens, and how many exchanges it solves.
///
/// A quadratic's estimates are `bounds`, unless it is on a sphere. They then end the list by themselves, and the limits
/// only cap the work. Any other loss pays a Hessian product for each outsider, and Newton steps for each exchange.
fn effort(size: usize, is_quadratic: bool, bounds: bool, thorough: bool) -> (usize, usize) {
    /// The operations that a thorough look may spend on solves, which are cubic in the size, and the ends of their number.
    const THOROUGH_WORK: usize = 100_000_000;
    const FEWEST_THOROUGH: usize = 20;
    const MOST_THOROUGH: (usize, usize) = (2000, 100);
    /// A quick look's outsiders beyond two for each member, and its solves: some always, and more on a tiny support.
    const QUICK_WIDTH: usize = 128;
    const QUICK_TRIES: (usize, usize) = (10, 2);
    const QUICK_WORK: usize = 1000;
    /// Outsiders and solves for a loss that is not a quadratic. A thorough look adds solves for each member.
    const GENERAL_QUICK: (usize, usize) = (32, 6);
    const GENERAL_THOROUGH: (usize, usize) = (256, 40);
    const TRIES_PER_MEMBER: usize = 4;

    let affordable = THOROUGH_WORK / size.max(1).saturating_pow(3);
    match (is_quadratic, thorough, bounds) {
        (true, true, true) => (usize::MAX, affordable.clamp(FEWEST_THOROUGH, MOST_THOROUGH.0)),
        (true, true, false) => (usize::MAX, affordable.clamp(FEWEST_THOROUGH, MOST_THOROUGH.1)),
        (true, false, true) => (QUICK_WIDTH + 2 * size, QUICK_TRIES.0 + QUICK_WORK / (size * size).max(1)),
        (true, false, false) => (QUICK_WIDTH + 2 * size, QUICK_TRIES.1),
        (false, true, _) => (GENERAL_THOROUGH.0, GENERAL_THOROUGH.1 + TRIES_PER_MEMBER * size),
        (false, false, _) => GENERAL_QUICK,
    }
}

/// What an attempt to grow a fit found.
pub(super) enum Growth {
    Better(Fit),
    /// No outsider would help, however many were let in.
    Stationary,
    Undecided,
}

impl Growth {
    pub(super) fn better(self) -> Option<Fit> {
        if let Self::Better(fit) = self { Some(fit) } else { None }
    }
}

impl Solver<'_> {
    /// A feasible fit near `x`, of any size. A support that is too poor is joined by that of the problem's feasible
    /// point, and then by random entries.
    pub(super) fn enter(&mut self, x: &[f64], random: &mut Random) -> Result<Option<Fit>, Error> {
        let mut trial = Fit::at(x);
        let mut known = self.problem.blocks.feasible.as_ref().map(|(_, point)| Fit::at(point).support);
        for round in 0..ENTRY_ROUNDS {
            if let Some(fit) = self.solve(trial.clone(), f64::INFINITY)? {
                return Ok(Some(fit));
            }
            // Above a floor, more members can be too many.
            if let Some(known) = known.as_ref().filter(|_| self.region.has_floor()) {
                let values = vec![0.0; known.len()];
                return self.solve(Fit { support: known.clone(), values, ..Fit::default() }, f64::INFINITY);
            }
            let drawn = || (0..1 << round).map(|_| below(random, x.len())).collect();
            known.take().unwrap_or_else(drawn).into_iter().for_each(|index| trial.admit(index));
        }
        Ok(None)
    }

    /// Drops the smallest members, solving again each time, until few enough are left.
    pub(super) fn shrink(&mut self, mut fit: Fit) -> Result<Option<Fit>, Error> {
        'smaller: while fit.support.len() > self.region.count {
            let shares_units = self.region.radius.is_some() || !self.region.rows.is_empty();
            let size = |(i, value): &(usize, f64)| value.abs() * if shares_units { 1.0 } else { self.work.scales[*i] };
            let mut members: Vec<(usize, f64)> = fit.entries().collect();
            members.sort_by(|a, b| size(a).total_cmp(&size(b)));
            let batch = (members.len() - self.region.count).div_ceil(SHRINK_SHARE);
            let singles = (0..members.len()).map(|place| place..place + 1);
            for dropped in (batch > 1).then_some(0..batch).into_iter().chain(singles) {
                let (support, values) = members[..dropped.start].iter().chain(&members[dropped.end..]).copied().unzip();
                if let Some(smaller) = self.solve(Fit { support, values, ..Fit::default() }, f64::INFINITY)? {
                    fit = smaller;
                    continue 'smaller;
                }
            }
            return Ok(None);
        }
        Ok(Some(fit))
    }

    /// A feasible fit from one that was solved without the floor and the limit. Members go, the smallest first, while
    /// there are too many or one is nearer to zero than to the floor.
    pub(super) fn round(&mut self, fit: Fit) -> Result<Option<Fit>, Error> {
        let Some(mut fit) = self.without_floor(|solver| solver.shrink(fit))? else { return Ok(None) };
        if !self.region.has_floor() {
            return Ok(Some(fit));
        }
        while let Some(place) = (0..fit.values.len()).min_by(|&a, &b| fit.values[a].total_cmp(&fit.values[b])) {
            let mut trial = fit.clone();
            trial.expel(place);
            let is_small = fit.values[place] < 0.5 * self.region.lower;
            let smaller =
                if is_small { self.without_floor(|solver| solver.solve(trial, f64::INFINITY))? } else { None };
            let Some(smaller) = smaller else { break };
            fit = smaller;
        }
        self.solve(fit, f64::INFINITY)
    }

    /// A better fit with one member fewer or one more. Above a floor, a solve makes neither change by itself.
    fn resize(&mut self, fit: &Fit, banned: &[usize], thorough: bool) -> Result<Option<Fit>, Error> {
        self.survey(fit)?;
        let mut moves = if fit.support.len() < self.region.count { self.helpful(fit, banned) } else { Vec::new() };
        let held = fit.entries().filter(|&(i, value)| value == self.region.lower && self.work.slopes[i] > 0.0);
        let mut drops: Vec<(usize, f64)> = held.map(|(i, value)| (i, -value * self.work.slopes[i])).collect();
        for list in [&mut drops, &mut moves] {
            list.sort_unstable_by(|a, b| a.1.total_cmp(&b.1));
            list.truncate(if thorough { SINGLE_TRIES.1 } else { SINGLE_TRIES.0 });
        }
        for (index, _) in drops.into_iter().chain(moves) {
            let mut trial = fit.clone();
            match fit.support.iter().position(|member| *member == index) {
                Some(place) => drop(trial.expel(place)),
                None => trial.admit(index),
            }
            if let Some(better) = self.solve(trial, fit.bar())? {
                return Ok(Some(better));
            }
        }
        Ok(None)
    }

    /// The outsiders whose slopes say that they would help the surveyed `fit`.
    fn helpful(&self, fit: &Fit, banned: &[usize]) -> Vec<(usize, f64)> {
        let mut outsiders = self.outsiders(fit, banned);
        outsiders.retain(|(_, change)| *change < -HELPFUL * fit.noise);
        outsiders
    }

    /// Looks for a better fit with more members, `most` at the most.
    pub(super) fn grow(&mut self, fit: &Fit, banned: &[usize], most: usize) -> Result<Growth, Error> {
        let (mut trial, mut surveyed) = (fit.clone(), fit.clone());
        // Where the multipliers are not unique, a newcomer may only change them. It stays, and others join it.
        while trial.support.len() < most {
            self.survey(&surveyed)?;
            let mut helpful = self.helpful(&surveyed, &[banned, &trial.support].concat());
            if helpful.is_empty() {
                return Ok(Growth::Stationary);
            }
            let batch = (trial.support.len() / 2 + self.region.rows.len()).clamp(1, most - trial.support.len());
            keep_lowest(&mut helpful, batch, |(_, change)| *change);
            helpful.into_iter().for_each(|(index, _)| trial.admit(index));
            match self.solve(trial.clone(), f64::INFINITY)? {
                Some(grown) if grown.cost < fit.bar() => return Ok(Growth::Better(grown)),
                Some(same) => surveyed = same,
                None => return Ok(Growth::Undecided),
            }
        }
        Ok(if trial.support.len() == self.region.len { Growth::Stationary } else { Growth::Undecided })
    }

    /// A better fit from one look at the neighbours of `fit`. A `thorough` look screens and tries more of them.
    pub(super) fn improve(&mut self, fit: &Fit, banned: &[usize], thorough: bool) -> Result<Option<Fit>, Error> {
        let mut better = if self.region.has_floor() {
            self.resize(fit, banned, thorough)?
        } else {
            self.grow(fit, banned, self.region.count)?.better()
        };
        if better.is_none() {
            self.survey(fit)?;
            better = self.power_step(fit, banned)?;
        }
        if better.is_none() {
            better = self.exchange(fit, banned, false)?;
        }
        if better.is_none() && thorough {
            self.survey(fit)?;
            better = self.exchange(fit, banned, true)?;
        }
        Ok(better)
    }

    /// A better fit from exchanges with the surveyed `fit`.
    fn exchange(&mut self, fit: &Fit, banned: &[usize], thorough: bool) -> Result<Option<Fit>, Error> {
        let size = fit.support.len();
        let (width, tries) = effort(size, self.is_quadratic, self.region.radius.is_none(), thorough);
        let mut outsiders = self.outsiders(fit, banned);
        if size == 0 || outsiders.is_empty() {
            return Ok(None);
        }
        keep_lowest(&mut outsiders, width, |(_, change)| *change);
        let candidates: Vec<usize> = outsiders.into_iter().map(|(index, _)| index).collect();
        let exchanges = self.screen(fit, &candidates, tries)?;

        let (mut better, mut spare) = (None::<Fit>, 1 + size / MEMBERS_PER_STALE_TRY);
        for exchange in exchanges {
            let current = better.as_ref().unwrap_or(fit);
            let place = current.support.iter().position(|index| *index == exchange.out);
            let Some(place) = place.filter(|_| !current.support.contains(&exchange.into)) else { continue };
            let mut trial = current.clone();
            trial.expel(place);
            trial.admit(exchange.into);
            match self.solve(trial, current.bar())? {
                Some(found) => better = Some(found),
                None if better.is_some() => spare -= 1,
                None => {}
            }
            if spare == 0 {
                break;
            }
        }
        Ok(better)
    }
}
