//! The choice of the free entries under a nonconvex prox, by stepwise regression on the working set's Gram matrix.
//!
//! A free entry's penalty is replaced by its tangent where the entry came in. Adding, dropping and swapping then have exact
//! prices in the swept matrix (Goodnight's operator). A set that no such move improves is disturbed: enlarged by force
//! and cut back, or thinned and grown again, which replaces several wrong entries at once.

use argmin::core::Error;

use super::entries::Entry;
use super::model::Model;
use crate::deadline;
use crate::linalg::random::Random;
use crate::linalg::vector::add_scaled;

/// A column of which the free ones leave less than this share is one of their combinations.
const DEPENDENT: f64 = 1e-12;

/// A move must gain this share of the largest change of the fit so far, which is well above the rounding of its price.
const GAIN: f64 = 1e-12;

/// A disturbance adds so many entries by force, and these shares of the free ones in turn. Every other one first drops the
/// last share of them at random.
const FORCED: usize = 2;
const SURPLUS: [f64; 3] = [0.5, 0.15, 1.0];
const THINNING: f64 = 0.4;

/// The search ends once so many disturbances in a row have led back to the best set. Otherwise it takes between the next
/// two numbers of them, as many as read the last number of entries.
const RETURNS: usize = 3;
const CYCLES: (usize, usize) = (4, 40);
const MOST_WORK: usize = 30_000_000;

#[derive(Clone)]
struct Tableau<'a> {
    entries: &'a [Entry<'a>],
    diagonal: &'a [f64],
    /// The Gram matrix with the right-hand side as a last row and column, swept on the free entries.
    table: Vec<f64>,
    is_free: Vec<bool>,
    /// The slope of each free entry's tangent, which the right-hand side includes.
    tilts: Vec<f64>,
    /// How many more counted entries may be free.
    room: isize,
    least_gain: f64,
}

/// The point of the best subset that is found from the model's own, within the limit. `None` without a Gram matrix.
pub(super) fn search(model: &Model<'_>, limit: Option<usize>, random: &mut Random) -> Result<Option<Vec<f64>>, Error> {
    let (Some(gram), size) = (model.parabola.gram(), model.u.len()) else { return Ok(None) };
    // It begins with the move from the model's point. A large level would leave the point's own energy no digits for a price.
    let sides: Vec<f64> = (0..size).map(|at| -model.parabola.slope(at)).collect();
    let mut table = Vec::with_capacity((size + 1) * (size + 1));
    for (row, side) in gram.chunks_exact(size).chain([sides.as_slice()]).zip(sides.iter().chain([&0.0])) {
        table.extend_from_slice(row);
        table.push(*side);
    }
    let (entries, diagonal, room) = (model.entries, &model.parabola.diagonal, limit.unwrap_or(size).min(size) as isize);
    let mut best =
        Tableau { entries, diagonal, table, is_free: vec![false; size], tilts: vec![0.0; size], room, least_gain: 0.0 };
    for at in (0..size).filter(|at| model.u[*at] != 0.0 || !entries[*at].is_held(0.0)) {
        if best.can_add(at) {
            best.flip_at(at, model.u[at])?;
        }
    }
    model.u.iter().enumerate().filter(|(_, u)| **u != 0.0).for_each(|(at, u)| best.count_from_zero(at, *u));
    best.improve()?;
    let (mut returns, work) = (0, size * size * (FORCED + best.free().count()));
    for (cycle, share) in SURPLUS.iter().cycle().take((MOST_WORK / work).clamp(CYCLES.0, CYCLES.1)).enumerate() {
        let (mut trial, free) = (best.clone(), best.free().filter(|at| entries[*at].is_held(0.0)).collect::<Vec<_>>());
        let dropped: Vec<usize> =
            free.iter().copied().filter(|_| cycle % 2 == 1 && random.uniform() < THINNING).collect();
        dropped.iter().try_for_each(|at| trial.flip(*at))?;
        for _ in 0..FORCED + dropped.len().max((share * free.len() as f64) as usize) {
            let Some((_, at)) = trial.cheapest(|at| !trial.is_free[at] && !dropped.contains(&at)) else { break };
            trial.flip(at)?;
        }
        trial.improve()?;
        returns = if trial.is_free == best.is_free { returns + 1 } else { 0 };
        best = if trial.total() < best.total() - trial.least_gain { trial } else { best };
        if returns >= RETURNS {
            break;
        }
    }
    Ok(Some((0..size).map(|at| entries[at].clamp(if best.is_free[at] { best.side(at) } else { 0.0 })).collect()))
}

impl Tableau<'_> {
    fn row(&self, at: usize) -> &[f64] {
        let width = self.is_free.len() + 1;
        &self.table[at * width..][..width]
    }

    /// A free entry's value, or the force on a held one.
    fn side(&self, at: usize) -> f64 {
        self.row(self.is_free.len())[at]
    }

    /// Negative for a free entry.
    fn pivot(&self, at: usize) -> f64 {
        self.row(at)[at]
    }

    fn free(&self) -> impl Iterator<Item = usize> {
        (0..self.is_free.len()).filter(|at| self.is_free[*at])
    }

    fn can_add(&self, at: usize) -> bool {
        self.pivot(at) > DEPENDENT * self.diagonal[at]
    }

    fn total(&self) -> f64 {
        let penalty =
            |at: usize| self.entries[at].value(self.entries[at].clamp(self.side(at))) - self.tilts[at] * self.side(at);
        0.5 * self.side(self.is_free.len()) + self.free().map(penalty).sum::<f64>()
    }

    /// Frees a held entry, or holds a free one.
    fn flip(&mut self, at: usize) -> Result<(), Error> {
        self.flip_at(at, if self.is_free[at] { 0.0 } else { self.entering(at, self.side(at), self.pivot(at)).1 })
    }

    /// The same, with the tangent of an entry that is freed taken at this value.
    fn flip_at(&mut self, at: usize, value: f64) -> Result<(), Error> {
        deadline::check()?;
        if !self.is_free[at] {
            self.tilt(at, if value == 0.0 { 0.0 } else { self.entries[at].slope(value) });
        }
        let (row, pivot, sign) = (self.row(at).to_vec(), self.pivot(at), if self.is_free[at] { -1.0 } else { 1.0 });
        for (other, entry) in self.table.chunks_exact_mut(row.len()).zip(&row) {
            add_scaled(other, -entry / pivot, &row);
            other[at] = sign * entry / pivot;
        }
        let own = &mut self.table[at * row.len()..][..row.len()];
        own.iter_mut().zip(&row).for_each(|(own, entry)| *own = sign * entry / pivot);
        own[at] = -1.0 / pivot;
        self.room -= isize::from(self.entries[at].is_counted) * sign as isize;
        self.is_free[at] ^= true;
        if !self.is_free[at] {
            self.tilt(at, 0.0);
        }
        self.least_gain = self.least_gain.max(GAIN * self.side(self.is_free.len()).abs());
        Ok(())
    }

    /// Counts an entry from zero that was counted from `u`. A held one goes there.
    fn count_from_zero(&mut self, at: usize, u: f64) {
        let size = self.is_free.len();
        for other in 0..size {
            let change = if self.is_free[at] { f64::from(other == at) } else { self.row(at)[other] };
            self.table[other * (size + 1) + size] += u * change;
            self.table[size * (size + 1) + other] += u * change;
        }
    }

    /// Gives a held entry another tangent.
    fn tilt(&mut self, at: usize, slope: f64) {
        let (size, change) = (self.is_free.len(), slope - std::mem::replace(&mut self.tilts[at], slope));
        self.table[at * (size + 1) + size] -= change;
        self.table[size * (size + 1) + at] -= change;
    }

    /// What freeing an entry under this force would change, and its value. One that the prox would hold is forced in at its
    /// least squares value.
    fn entering(&self, at: usize, side: f64, pivot: f64) -> (f64, f64) {
        let entry = &self.entries[at];
        let value = Some(entry.best(0.0, -side, pivot)).filter(|value| *value != 0.0).unwrap_or(side / pivot);
        (value * (0.5 * pivot * value - side) + entry.value(value), value)
    }

    /// What a flip would change.
    fn price(&self, at: usize) -> f64 {
        let (side, pivot, entry) = (self.side(at), self.pivot(at), &self.entries[at]);
        match self.is_free[at] {
            true => -0.5 * side * side / pivot - entry.value(side) + self.tilts[at] * side,
            false if self.can_add(at) => self.entering(at, side, pivot).0,
            false => f64::INFINITY,
        }
    }

    fn cheapest(&self, among: impl Fn(usize) -> bool) -> Option<(f64, usize)> {
        let priced = (0..self.is_free.len()).filter(|at| among(*at)).map(|at| (self.price(at), at));
        priced.filter(|found| found.0 < f64::INFINITY).min_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// The free entry and the held one whose swap gains most, if one gains.
    fn best_swap(&self) -> Option<[usize; 2]> {
        let (mut best, mut least) = (None, -self.least_gain);
        let held = (0..self.is_free.len()).filter(|at| !self.is_free[*at]);
        let held: Vec<_> = held.map(|at| (at, self.side(at), self.pivot(at))).collect();
        for out in self.free() {
            let (row, cost, inverse) = (self.row(out), self.price(out), -1.0 / self.pivot(out));
            let (pull, has_room) = (self.side(out) * inverse, self.room > 0 || self.entries[out].is_counted);
            for &(at, side, pivot) in &held {
                let (side, pivot) = (side + row[at] * pull, pivot + row[at] * row[at] * inverse);
                if 0.5 * side * side > (cost - least) * pivot && pivot > DEPENDENT * self.diagonal[at] {
                    let price = cost + self.entering(at, side, pivot).0;
                    if price < least && (has_room || !self.entries[at].is_counted) {
                        (best, least) = (Some([out, at]), price);
                    }
                }
            }
        }
        best
    }

    /// Comes within the limit, and makes the best move while one gains.
    fn improve(&mut self) -> Result<(), Error> {
        while self.room < 0 {
            let Some((_, at)) = self.cheapest(|at| self.is_free[at] && self.entries[at].is_counted) else { break };
            self.flip(at)?;
        }
        // A price leaves out what the move does to the penalties of the other entries, so moves could go round.
        for _ in 0..2 * self.is_free.len() {
            let (before, may_flip) =
                (self.total(), |at: usize| self.is_free[at] || self.room > 0 || !self.entries[at].is_counted);
            let flips = match self.cheapest(may_flip).filter(|found| found.0 < -self.least_gain) {
                Some((_, at)) => vec![at],
                None => self.best_swap().map_or_else(Vec::new, Vec::from),
            };
            flips.iter().try_for_each(|at| self.flip(*at))?;
            if self.total() >= before {
                return flips.iter().rev().try_for_each(|at| self.flip(*at));
            }
        }
        Ok(())
    }
}
