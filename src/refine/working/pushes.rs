//! How hard the loss pushes on each entry of the whole variable.

use super::entries::Entries;
use super::fit::Fit;
use crate::operator::Stored;

/// The energies of a whole point are taken with rough curvatures, so they may be this many times a working set's.
const SLACK: f64 = 10.0;

#[derive(Default)]
pub(super) struct Pushes {
    pub(super) objective: f64,
    /// Whether no entry would move by anything that matters.
    pub(super) is_settled: bool,
    /// The free entries, and how many of them count towards a limit.
    pub(super) free: Vec<usize>,
    pub(super) counted: usize,
    /// The held entries, each with how far it is from giving way, and how many would.
    held: Vec<(f64, usize)>,
    pub(super) pushed: usize,
    /// The most that a held entry is [worth](super::entries::Entry::worth), under a nonconvex prox. Under a convex one, the
    /// factor on it that would hold them all.
    pub(super) worth: f64,
}

impl Pushes {
    /// At `x`, where the loss has this fit and `pull` is minus its gradient.
    pub(super) fn new(whole: &Entries<'_>, stored: Stored<'_>, fit: &Fit, x: &[f64], pull: &[f64]) -> Self {
        let mut pushes = Self { objective: fit.loss, held: Vec::with_capacity(x.len()), ..Self::default() };
        let (bend, plain, mut energy) = (fit.bend(), whole.as_l1(), 0.0);
        for (index, ((x, pull), square)) in x.iter().zip(pull).zip(stored.squares()).enumerate() {
            let curvature = bend * square;
            // Under l1, nearly all of a wide variable takes this way.
            if let Some(weight) = plain.filter(|weight| *x == 0.0 && pull.abs() <= *weight && curvature.is_normal()) {
                pushes.held.push(((weight - pull.abs()) / curvature.sqrt(), index));
                continue;
            }
            let entry = whole.at(index);
            let (u, mut moves) = (entry.argument(*x), true);
            pushes.objective += if u == 0.0 { 0.0 } else { entry.value(u) };
            if !curvature.is_normal() {
                continue;
            } else if entry.is_held(u) {
                let excess = entry.excess(u, -pull, curvature);
                pushes.held.push((-excess / curvature.sqrt(), index));
                moves = excess > 0.0 && !entry.is_counted;
                pushes.pushed += usize::from(moves);
                if moves && !whole.is_convex {
                    pushes.worth = pushes.worth.max(entry.worth(-pull, curvature));
                } else if moves && u == 0.0 && excess < pull.abs() {
                    pushes.worth = pushes.worth.max(pull.abs() / (pull.abs() - excess));
                }
            } else {
                pushes.free.push(index);
                pushes.counted += usize::from(entry.is_counted);
            }
            // That of the move that the entry would make alone.
            energy += if moves { curvature * (entry.best(u, -pull, curvature) - u).powi(2) } else { 0.0 };
        }
        Self { is_settled: energy <= SLACK * fit.negligible(pushes.objective), ..pushes }
    }

    /// The free entries and so many of the held, in order, and whether those are all.
    pub(super) fn choose(mut self, joining: usize) -> (Vec<usize>, bool) {
        if joining < self.held.len() {
            self.held.select_nth_unstable_by(joining, |a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        }
        self.free.extend(self.held.iter().take(joining).map(|(_, index)| index));
        self.free.sort_unstable();
        (self.free, joining >= self.held.len())
    }
}
