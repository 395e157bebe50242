//! The minimisation of a parabola plus the penalties: sweeps over the entries, and Newton steps on those that are free.

use argmin::core::Error;

use super::curvature::Parabola;
use super::entries::Entry;
use crate::deadline;
use crate::linalg::cholesky::Cholesky;
use crate::linalg::vector::{dot, scale, sum};

/// Sweeps go on alone while each moves by less than this share of the last, in energy. Otherwise a Newton step follows
/// every so many of them.
const QUICK: f64 = 0.5;
const SWEEPS_PER_STEP: usize = 3;

/// A factorisation takes as long as one sweep for so many free entries, and is wasted if the sweeps then free others.
const FREE_PER_SWEEP: usize = 24;

/// A descent that has taken so many sweeps is creeping, and leaves the rest to the next model.
const MOST_SWEEPS: usize = 300;

/// The shares of a Newton step that are tried, each with the entries that it takes out of their room stopped there.
const SHARES: [f64; 3] = [1.0, 0.5, 0.2];

/// The most by which a step on the penalties' tangents is lengthened.
const LONGEST: f64 = 30.0;

pub(super) struct Model<'a> {
    pub(super) parabola: Parabola<'a>,
    pub(super) entries: &'a [Entry<'a>],
    /// The point, from each entry's centre.
    pub(super) u: Vec<f64>,
}

impl Model<'_> {
    /// Moves these entries to these values, and returns the change of the objective.
    pub(super) fn go(&mut self, moves: impl Iterator<Item = (usize, f64)>) -> f64 {
        let mut change = 0.0;
        for (at, to) in moves {
            let (from, entry) = (std::mem::replace(&mut self.u[at], to), &self.entries[at]);
            if to != from {
                let by = to - from;
                change += by * (self.parabola.slope(at) + 0.5 * by * self.parabola.diagonal[at]);
                change += entry.value(to) - entry.value(from);
                self.parabola.shift(at, by);
            }
        }
        change
    }

    /// Minimises over each entry in turn, and returns the energy of the moves. No counted entry leaves its centre.
    pub(super) fn sweep(&mut self) -> f64 {
        let mut energy = 0.0;
        for (at, (entry, u)) in self.entries.iter().zip(&mut self.u).enumerate() {
            let curvature = self.parabola.diagonal[at];
            if curvature.is_normal() && !(entry.is_counted && *u == 0.0) {
                let to = entry.best(*u, self.parabola.slope(at), curvature);
                let by = to - std::mem::replace(u, to);
                if by != 0.0 {
                    self.parabola.shift(at, by);
                    energy += curvature * by * by;
                }
            }
        }
        energy
    }

    /// Descends until a sweep moves by no more than this energy.
    pub(super) fn descend(&mut self, tolerance: f64) -> Result<(), Error> {
        let (mut last, mut slow, mut free) = (f64::INFINITY, 0, Vec::new());
        for _ in 0..MOST_SWEEPS {
            deadline::check()?;
            let energy = self.sweep();
            if energy.is_nan() || energy <= tolerance || self.parabola.is_spent() {
                break;
            }
            // With a Gram matrix a step costs only a few sweeps, and ends them.
            slow += usize::from(energy > QUICK * last || self.parabola.gram().is_some());
            last = energy;
            let was_free = std::mem::replace(&mut free, self.free());
            if slow >= SWEEPS_PER_STEP + if free == was_free { 0 } else { free.len() / FREE_PER_SWEEP } {
                self.newton_step(&free)?;
                (last, slow) = (f64::INFINITY, usize::from(self.parabola.gram().is_some()));
            }
        }
        Ok(())
    }

    /// The entries that a Newton step moves.
    pub(super) fn free(&self) -> Vec<usize> {
        let is_free = |at: &usize| !self.entries[*at].is_held(self.u[*at]) && self.parabola.diagonal[*at].is_normal();
        (0..self.u.len()).filter(is_free).collect()
    }

    pub(super) fn newton_step(&mut self, free: &[usize]) -> Result<(), Error> {
        let (entries, from): (Vec<_>, Vec<_>) = free.iter().map(|at| (self.entries[*at], self.u[*at])).unzip();
        let points = || entries.iter().zip(&from);
        let force: Vec<f64> =
            points().zip(free).map(|((entry, u), at)| -self.parabola.slope(*at) - entry.slope(*u)).collect();
        // Where a concave penalty outweighs the loss, its tangent lies above it.
        let [whole, convex] = [0, 1].map(|part| points().map(|(entry, u)| entry.bends(*u)[part]).collect::<Vec<_>>());
        let (mut step, mut longest) = (force.clone(), 1.0);
        if !self.parabola.solve(free, &whole, &mut step)? {
            step.clone_from(&force);
            if whole == convex || !self.parabola.solve(free, &convex, &mut step)? {
                return Ok(());
            }
            // Such steps creep where the two nearly cancel, so the least along their line is tried first.
            let (fall, lost) = (dot(&force, &step), sum([&convex, &whole, &step], |[a, b, d]| (a - b) * d * d));
            longest = fall / (fall - lost).max(fall / LONGEST);
        }
        let rooms: Vec<(f64, f64)> = points().map(|(entry, u)| entry.room(*u)).collect();
        if let Some(factor) = self.parabola.factor().filter(|_| whole == convex) {
            let to = walk(factor, &rooms, from.clone(), force, step)?;
            // That is sure to descend, by what may be less than rounding.
            if !self.go(free.iter().copied().zip(to)).is_finite() {
                self.go(free.iter().copied().zip(from));
            }
            return Ok(());
        }
        let reach = |((room, u), d): ((&(f64, f64), &f64), &f64)| (if *d > 0.0 { room.1 } else { room.0 } - u) / d;
        let first = rooms.iter().zip(&from).zip(&step).map(reach).map(f64::abs).fold(1.0, f64::min);
        let mut change = 0.0;
        let long = [longest, longest.sqrt()].into_iter().filter(|share| *share > 1.0);
        for share in long.chain(SHARES).filter(|share| *share > first).chain([first]) {
            // An entry that the step takes just to the end of its room must not stop a rounding short of it.
            let to = |k: usize| match reach(((&rooms[k], &from[k]), &step[k])).abs() <= share {
                true if step[k] > 0.0 => rooms[k].1,
                true => rooms[k].0,
                false => (from[k] + share * step[k]).clamp(rooms[k].0, rooms[k].1),
            };
            change += self.go((0..free.len()).map(|k| (free[k], to(k))));
            // The last share is sure to descend on a convex penalty, by what may be less than rounding.
            if change < 0.0 || (share == first && whole == convex && change.is_finite()) {
                return Ok(());
            }
        }
        self.go(free.iter().copied().zip(from));
        Ok(())
    }
}

/// Follows a Newton step from `u`. An entry that reaches the end of its room stops there, and the others go on without it.
///
/// More free entries than rows make the step endless. Hundreds must then stop, each for far less than a new factorisation.
fn walk(
    factor: &mut Cholesky,
    rooms: &[(f64, f64)],
    mut u: Vec<f64>,
    mut force: Vec<f64>,
    mut step: Vec<f64>,
) -> Result<Vec<f64>, Error> {
    loop {
        let end = |k: usize| if step[k] > 0.0 { rooms[k].1 } else { rooms[k].0 };
        let reaches = (0..u.len()).map(|k| (((end(k) - u[k]) / step[k]).abs(), k));
        let blocked = reaches.filter(|(reach, _)| *reach < 1.0).min_by(|a, b| a.0.total_cmp(&b.0));
        let share = blocked.map_or(1.0, |(reach, _)| reach);
        u.iter_mut().zip(&step).zip(rooms).for_each(|((u, d), room)| *u = (*u + share * d).clamp(room.0, room.1));
        let Some((_, at)) = blocked else { return Ok(u) };
        deadline::check()?;
        (u[at], force[at]) = (end(at), 0.0);
        scale(&mut force, 1.0 - share);
        step.copy_from_slice(&force);
        factor.remove(at);
        factor.solve(&mut step);
    }
}
