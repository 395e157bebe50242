//! The choice of the free entries under a nonconvex prox, by stepwise regression on the working set's Gram matrix.
//!
//! Each entry counts at its least squares value. Adding, dropping and swapping then have exact prices in the swept
//! matrix (Goodnight's operator). A set that no such move improves is enlarged by force and cut back, which replaces
//! several wrong entries at once.

use argmin::core::Error;

use super::entries::Entry;
use super::model::Model;
use crate::deadline;
use crate::linalg::vector::{add_scaled, dot};

/// A column of which the free ones leave less than this share is one of their combinations.
const DEPENDENT: f64 = 1e-9;

/// A move must gain this share of the fit's whole energy, which is well above the rounding of its price.
const GAIN: f64 = 1e-12;

/// The forced entries: the first number, and these shares of the free ones.
const FORCED: usize = 2;
const SURPLUS: [f64; 3] = [0.5, 0.15, 1.0];

/// The most enlargements, should each go on gaining.
const MOST_CYCLES: usize = 20;

#[derive(Clone)]
struct Tableau<'a> {
    entries: &'a [Entry<'a>],
    diagonal: &'a [f64],
    /// The Gram matrix with the right-hand side as a last row and column, swept on the free entries.
    table: Vec<f64>,
    is_free: Vec<bool>,
    /// How many more counted entries may be free.
    room: isize,
    least_gain: f64,
}

/// The point of the best subset that is found from the model's own, within the limit. `None` without a Gram matrix.
pub(super) fn search(model: &Model<'_>, limit: Option<usize>) -> Result<Option<Vec<f64>>, Error> {
    let (Some(gram), size) = (model.parabola.gram(), model.u.len()) else { return Ok(None) };
    let rows = gram.chunks_exact(size);
    let sides: Vec<f64> =
        rows.clone().enumerate().map(|(at, row)| dot(row, &model.u) - model.parabola.slope(at)).collect();
    let mut table = Vec::with_capacity((size + 1) * (size + 1));
    for (row, side) in rows.chain([sides.as_slice()]).zip(sides.iter().chain([&0.0])) {
        table.extend_from_slice(row);
        table.push(*side);
    }
    let (entries, diagonal, room) = (model.entries, &model.parabola.diagonal, limit.unwrap_or(size).min(size) as isize);
    let mut best = Tableau { entries, diagonal, table, is_free: vec![false; size], room, least_gain: 0.0 };
    for at in (0..size).filter(|at| model.u[*at] != 0.0 || !entries[*at].is_held(0.0)) {
        if best.can_add(at) {
            best.flip(at)?;
        }
    }
    best.improve()?;
    let mut failures = 0;
    for _ in 0..MOST_CYCLES {
        let Some(share) = SURPLUS.get(failures) else { break };
        let mut trial = best.clone();
        for _ in 0..FORCED + (share * best.free().count() as f64) as usize {
            let Some((_, at)) = trial.cheapest(|at| !trial.is_free[at]) else { break };
            trial.flip(at)?;
        }
        trial.improve()?;
        (best, failures) =
            if trial.total() < best.total() - best.least_gain { (trial, 0) } else { (best, failures + 1) };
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
        let penalty = |at: usize| self.entries[at].value(self.entries[at].clamp(self.side(at)));
        0.5 * self.side(self.is_free.len()) + self.free().map(penalty).sum::<f64>()
    }

    /// Frees a held entry, or holds a free one.
    fn flip(&mut self, at: usize) -> Result<(), Error> {
        deadline::check()?;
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
        self.least_gain = self.least_gain.max(GAIN * self.side(self.is_free.len()).abs());
        Ok(())
    }

    /// What a flip would change.
    fn price(&self, at: usize) -> f64 {
        let (side, pivot, entry) = (self.side(at), self.pivot(at), &self.entries[at]);
        match self.is_free[at] {
            true => -0.5 * side * side / pivot - entry.value(side),
            false if self.can_add(at) => -0.5 * side * side / pivot + entry.value(side / pivot),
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
                    let price = cost - 0.5 * side * side / pivot + self.entries[at].value(side / pivot);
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
