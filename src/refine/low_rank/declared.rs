//! A matrix under one part on its spectrum and perhaps one on its entries, as those declare it.

use std::collections::BTreeMap;

use crate::problem::{Block, Objective};
use crate::prox::outline::{Kind, Outline};
use crate::prox::{Form, Penalty, Within};
use crate::refine::multipliers::is_spectral;

/// A penalty on singular values that is linear or not convex, and its weight.
#[derive(Clone, Copy)]
pub(super) struct Weighted<'a>(&'a dyn Penalty, f64);

impl Weighted<'_> {
    pub(super) fn at(self, value: f64) -> f64 {
        self.1 * self.0.at(value)
    }

    pub(super) fn slope(self, value: f64) -> f64 {
        self.1 * self.0.slope(value)
    }

    /// Its slope, if it is the nuclear norm.
    pub(super) fn ridge(self) -> Option<f64> {
        (self.0.form() == Form::Linear).then(|| self.at(1.0))
    }
}

#[derive(Clone, Copy)]
pub(super) enum Spectrum<'a> {
    Rank(usize),
    Penalty(Weighted<'a>),
    /// The cone, up to this rank.
    Semidefinite(usize),
}

#[derive(Clone, Debug)]
pub(super) enum Entries {
    Fixed(Vec<(usize, f64)>),
    Nonzeros(usize),
}

pub(super) struct Declared<'a> {
    pub(super) spectrum: Spectrum<'a>,
    pub(super) cols: usize,
    /// The apex of a cone that has been moved.
    centre: Option<&'a [f64]>,
    pub(super) entries: Option<Entries>,
    /// Whether either part also has a cap, which no search here knows of.
    pub(super) is_capped: bool,
}

impl<'a> Declared<'a> {
    /// With a spectrum that is where the catalogue has it.
    pub(super) fn of(problem: &Objective<'a>) -> Option<Self> {
        Self::moved(problem).filter(|declared| declared.centre.is_none())
    }

    /// With one that may have been translated.
    pub(super) fn moved(problem: &Objective<'a>) -> Option<Self> {
        let mut blocks = problem.smoothable();
        let (first, second) = (blocks.next()?, blocks.next());
        blocks.next().is_none().then_some(())?;
        let orders = [(Some(first), second), (second, Some(first))];
        let (mut declared, other) =
            orders.into_iter().find_map(|(own, other)| Some((Self::of_spectrum(own?)?, other)))?;
        if let Some(block) = other {
            let (entries, is_capped) = entries(block, block.outline_but_for_cap()?)?;
            (declared.entries, declared.is_capped) = (Some(entries), declared.is_capped || is_capped);
        }
        Some(declared)
    }

    /// The one part on the spectrum and its number, if all the others are convex sets that couple no singular values.
    pub(super) fn beside_sets(problem: &Objective<'a>) -> Option<(usize, Self)> {
        let mut blocks = problem.smoothable().enumerate();
        let (own, declared) = blocks.clone().find_map(|(index, block)| Some((index, Self::of_spectrum(block)?)))?;
        let is_plain =
            |block: Block<'_>| block.prox.is_set() && block.prox.is_convex() == Some(true) && !is_spectral(block);
        let are_sets = blocks.all(|(index, block)| index == own || is_plain(block));
        (are_sets && declared.centre.is_none()).then_some((own, declared))
    }

    fn of_spectrum(block: Block<'a>) -> Option<Self> {
        let outline = block.outline_but_for_cap().filter(|_| block.map.is_none())?;
        let (is_capped, piece) = (outline.is_capped, outline.whole()?);
        let (spectrum, cols) = match piece.kind {
            Kind::Rank(rank @ 1.., cols) => (Spectrum::Rank(rank), cols),
            Kind::Semidefinite(side, rank @ 1..) => (Spectrum::Semidefinite(rank), side),
            Kind::Spectral(penalty, cols) if matches!(penalty.form(), Form::Linear | Form::Step | Form::Nonconvex) => {
                (Spectrum::Penalty(Weighted(penalty, piece.weight)), cols)
            }
            _ => return None,
        };
        Some(Self { spectrum, cols, centre: piece.centre, entries: None, is_capped })
    }

    pub(super) fn fixed(&self) -> &[(usize, f64)] {
        if let Some(Entries::Fixed(fixed)) = &self.entries { fixed } else { &[] }
    }

    /// The fixed entries of a symmetric matrix with their mirror images, unless those disagree.
    pub(super) fn mirrored(&self) -> Option<BTreeMap<usize, f64>> {
        let (mut all, side) = (BTreeMap::new(), self.cols);
        let Some(entries) = &self.entries else { return Some(all) };
        let Entries::Fixed(fixed) = entries else { return None };
        let pairs =
            fixed.iter().flat_map(|&(index, value)| [(index, value), (index % side * side + index / side, value)]);
        pairs
            .into_iter()
            .all(|(index, value)| all.insert(index, value).is_none_or(|other| other == value))
            .then_some(all)
    }

    /// If the matrix is one of correlations: its rank, the diagonal that the cone's apex leaves, and its other fixed entries.
    pub(super) fn correlation(&self) -> Option<Correlation> {
        let (Spectrum::Semidefinite(rank), side, mut fixed) = (self.spectrum, self.cols, self.mirrored()?) else {
            return None;
        };
        let has_ones = (0..side).all(|i| fixed.remove(&(i * (side + 1))) == Some(1.0));
        let mut rest = self.centre.into_iter().flat_map(|centre| centre.chunks(side + 1)).flat_map(|run| &run[1..]);
        let room: Vec<f64> = (0..side).map(|i| 1.0 - self.centre.map_or(0.0, |apex| apex[i * (side + 1)])).collect();
        let is_possible =
            room.iter().all(|room| (0.0..=1.0).contains(room)) && fixed.values().all(|at| at.abs() <= 1.0);
        (has_ones && is_possible && rest.all(|entry| *entry == 0.0)).then(|| Correlation {
            fixed: fixed.into_iter().collect(),
            room,
            rank,
        })
    }
}

pub(super) struct Correlation {
    /// Off the diagonal, in mirror pairs.
    pub(super) fixed: Vec<(usize, f64)>,
    /// The diagonal of the part that must be semidefinite: 1 less each floor.
    pub(super) room: Vec<f64>,
    pub(super) rank: usize,
}

/// What a block does to the entries, and whether it caps them too.
fn entries(block: Block<'_>, outline: Outline<'_>) -> Option<(Entries, bool)> {
    let whole = outline.clone().whole().filter(|piece| piece.centre.is_none() && block.map.is_none());
    match whole.map(|piece| piece.kind) {
        Some(Kind::Count(count @ 1..)) => Some((Entries::Nonzeros(count), false)),
        Some(Kind::Sparse(limit, 0.0)) => match limit.parts() {
            (count @ 1.., Within::Bounds(lower, upper)) if lower < 0.0 && upper > 0.0 => {
                Some((Entries::Nonzeros(count), true))
            }
            _ => None,
        },
        _ => Some((Entries::Fixed(fixed_entries(block, &outline)?), outline.is_capped)),
    }
}

/// The entries of the variable that a block fixes, with their values, if it leaves the others free.
fn fixed_entries(block: Block<'_>, outline: &Outline<'_>) -> Option<Vec<(usize, f64)>> {
    let (mut fixed, picks) = (Vec::new(), block.map.map_or(Some(Vec::new()), |_| block.picks())?);
    for piece in &outline.pieces {
        let mut fix = |at: usize, lower: f64, upper: f64| {
            let row = piece.range.start + at;
            fixed.extend((lower == upper).then(|| (picks.get(row).copied().unwrap_or(row), lower + piece.centre(at))));
            lower == upper || (lower, upper) == (f64::NEG_INFINITY, f64::INFINITY)
        };
        let mut rows = 0..piece.range.len();
        let is_plain = match piece.kind {
            Kind::Fixed(entries) => entries.iter().all(|&(at, value)| fix(at, value, value)),
            Kind::Box(lower, upper) => rows.all(|at| fix(at, lower[at], upper[at])),
            Kind::Entrywise(view) => {
                view.penalty.form() == Form::Zero && rows.all(|at| fix(at, view.lower, view.upper))
            }
            _ => false,
        };
        is_plain.then_some(())?;
    }
    Some(fixed)
}
