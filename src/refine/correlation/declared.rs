//! The nearest correlation problem as its parts declare it.

use std::collections::BTreeMap;

use super::NearestCorrelation;
use crate::loss::Loss;
use crate::problem::{Block, Objective};
use crate::prox::Form;
use crate::prox::outline::Kind;

impl NearestCorrelation {
    /// That of a distance under the semidefinite cone, perhaps moved along the diagonal, and fixed entries among which
    /// is a diagonal of ones.
    pub(in crate::refine) fn of(problem: &Objective<'_>) -> Option<Self> {
        let (_, weights) = problem.as_distance()?;
        let [first, second] = <[Block<'_>; 2]>::try_from(problem.smoothable().collect::<Vec<_>>()).ok()?;
        let (room, entries) = room(first).map(|room| (room, second)).or_else(|| Some((room(second)?, first)))?;
        let (size, mut fixed) = (room.len(), BTreeMap::new());
        let mirror = |index: usize| index % size * size + index / size;
        let picks = entries.map.map_or(Some(Vec::new()), |_| entries.picks())?;
        for (row, value) in fixed_rows(entries)? {
            let index = picks.get(row).copied().unwrap_or(row);
            let agrees = |index: usize| fixed.insert(index, value).is_none_or(|other| other == value);
            ([index, mirror(index)].into_iter().all(agrees) && value.abs() <= 1.0).then_some(())?;
        }
        let has_ones = (0..size).all(|i| fixed.remove(&(i * (size + 1))) == Some(1.0));
        let is_symmetric = |all: &[f64]| (0..size).all(|i| (0..i).all(|j| all[i * size + j] == all[j * size + i]));
        (has_ones && weights.is_none_or(is_symmetric)).then(|| Self { fixed: fixed.into_iter().collect(), room })
    }
}

/// What a cone leaves of a diagonal of ones.
fn room(block: Block<'_>) -> Option<Vec<f64>> {
    let piece = block.outline()?.whole().filter(|_| block.map.is_none())?;
    let Kind::Semidefinite(size) = piece.kind else { return None };
    let rest = piece.centre.into_iter().flat_map(|centre| centre.chunks(size + 1)).flat_map(|run| &run[1..]);
    let room: Vec<f64> = (0..size).map(|i| 1.0 - piece.centre(i * (size + 1))).collect();
    (rest.copied().all(|entry| entry == 0.0) && room.iter().all(|room| (0.0..=1.0).contains(room))).then_some(room)
}

/// The rows that a block fixes, with their values, if it leaves the others free.
fn fixed_rows(block: Block<'_>) -> Option<Vec<(usize, f64)>> {
    let mut fixed = Vec::new();
    for piece in block.outline()?.pieces {
        let mut fix = |at: usize, lower: f64, upper: f64| {
            fixed.extend((lower == upper).then(|| (piece.range.start + at, lower + piece.centre(at))));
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
