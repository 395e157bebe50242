//! The changes of a support: growing, shrinking, exchanging, and random kicks.

use argmin::core::Error;

use super::region::Fit;
use super::screen::keep_lowest;
use super::solver::Solver;
use crate::linalg::random::Random;

/// The share of kicks that keep no member.
const AFRESH: f64 = 0.2;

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

/// A uniform index below `len`, which is not zero.
fn below(random: &mut Random, len: usize) -> usize {
    (random.uniform() * len as f64) as usize
}

impl Solver<'_> {
    /// A feasible fit near `x`, of any size. A support that is too poor is joined by that of the problem's feasible
    /// point, and then by random entries.
    pub(super) fn enter(&mut self, x: &[f64], random: &mut Random) -> Result<Option<Fit>, Error> {
        let mut trial = Fit::at(x);
        let mut known = self.problem.blocks.feasible.as_ref().map(|(_, point)| Fit::at(point).support);
        for round in 0..9 {
            if let Some(fit) = self.solve(trial.clone(), f64::INFINITY)? {
                return Ok(Some(fit));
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
            let batch = (members.len() - self.region.count).div_ceil(3);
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

    /// The outsiders whose slopes say that they would help the surveyed `fit`.
    fn helpful(&self, fit: &Fit, banned: &[usize]) -> Vec<(usize, f64)> {
        let mut outsiders = self.outsiders(fit, banned);
        // Far below the noise, because an entry that nearly depends on the members gains much more than it would alone.
        outsiders.retain(|(_, change)| *change < -1e-8 * fit.noise);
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
        let mut better = self.grow(fit, banned, self.region.count)?.better();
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
        let bounded = self.is_quadratic && self.region.radius.is_none();
        // A quadratic's bounds end the list by themselves. Its limits only cap the work, which is cubic in the size.
        let (width, tries) = match (self.is_quadratic, thorough) {
            (true, true) => {
                (usize::MAX, (100_000_000 / size.max(1).saturating_pow(3)).clamp(20, if bounded { 2000 } else { 100 }))
            }
            (true, false) => (128 + 2 * size, if bounded { 10 + 1000 / (size * size).max(1) } else { 2 }),
            (false, true) => (256, 40 + 4 * size),
            (false, false) => (32, 6),
        };
        let mut outsiders = self.outsiders(fit, banned);
        if size == 0 || outsiders.is_empty() {
            return Ok(None);
        }
        keep_lowest(&mut outsiders, width, |(_, change)| *change);
        let candidates: Vec<usize> = outsiders.into_iter().map(|(index, _)| index).collect();
        let exchanges = self.screen(fit, &candidates, tries)?;

        // After one exchange the other estimates are stale, but a few tries cost less than a new screening.
        let (mut better, mut spare) = (None::<Fit>, 1 + size / 8);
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

    /// A feasible fit with some members of `from`, or all, replaced at random, and the members that were removed.
    pub(super) fn kick(&mut self, from: &Fit, random: &mut Random) -> Result<Option<(Fit, Vec<usize>)>, Error> {
        let (len, count, size) = (self.region.len, self.region.count, from.support.len());
        let afresh = random.uniform() < AFRESH;
        let removals = if afresh { size } else { (1 + below(random, (size / 2).clamp(4, 10))).min(size) };
        let mut favoured = Vec::new();
        for draw in 0..(4000 / count.saturating_mul(count).max(1)).clamp(12, 200) {
            // Where feasibility is hard a descent has few moves, so the draws lean towards outsiders that look good.
            if draw == 1 && size > 0 && random.uniform() < 0.5 {
                self.survey(from)?;
                favoured = self.outsiders(from, &[]);
                keep_lowest(&mut favoured, 2 * size + 16, |(_, change)| *change);
            }
            let mut trial = from.clone();
            let removed: Vec<usize> = (0..removals).map(|gone| trial.expel(below(random, size - gone))).collect();
            // A descent fills a support better than chance does, so chance adds only what feasibility needs.
            let wanted = count.min(trial.support.len() + (1 << draw.min(20)));
            for _ in 0..4 * wanted {
                if trial.support.len() < wanted {
                    let leans = !favoured.is_empty() && random.uniform() < 0.75;
                    trial.admit(if leans { favoured[below(random, favoured.len())].0 } else { below(random, len) });
                }
            }
            if let Some(fit) = self.solve(trial, f64::INFINITY)? {
                return Ok(Some((fit, removed)));
            }
        }
        Ok(None)
    }
}
