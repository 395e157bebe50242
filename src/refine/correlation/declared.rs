//! The nearest correlation problem as its parts declare it.

use std::collections::BTreeMap;

use super::NearestCorrelation;
use crate::loss::Loss;
use crate::problem::Objective;
use crate::prox::outline::{Kind, Piece};
use crate::refine::declared::{fixed_entries, spectrum_and_entries};

impl NearestCorrelation {
    /// That of a distance under the semidefinite cone, perhaps moved along the diagonal or of limited rank, and fixed
    /// entries among which is a diagonal of ones.
    pub(in crate::refine) fn of(problem: &Objective<'_>) -> Option<Self> {
        let ((target, weights), (cone, entries)) = (problem.as_distance()?, spectrum_and_entries(problem)?);
        let Kind::Semidefinite(size, rank @ 1..) = cone.kind else { return None };
        let (room, mut fixed) = (room(&cone, size)?, BTreeMap::new());
        let mirror = |index: usize| index % size * size + index / size;
        for (index, value) in fixed_entries(entries)? {
            let agrees = |index: usize| fixed.insert(index, value).is_none_or(|other| other == value);
            ([index, mirror(index)].into_iter().all(agrees) && value.abs() <= 1.0).then_some(())?;
        }
        let has_ones = (0..size).all(|i| fixed.remove(&(i * (size + 1))) == Some(1.0));
        let is_symmetric = |all: &[f64]| (0..size).all(|i| (0..i).all(|j| all[i * size + j] == all[j * size + i]));
        (has_ones && weights.is_none_or(is_symmetric) && (rank == size || is_symmetric(target))).then(|| Self {
            fixed: fixed.into_iter().collect(),
            room,
            rank,
        })
    }
}

/// What a cone leaves of a diagonal of ones.
fn room(cone: &Piece<'_>, size: usize) -> Option<Vec<f64>> {
    let rest = cone.centre.into_iter().flat_map(|centre| centre.chunks(size + 1)).flat_map(|run| &run[1..]);
    let room: Vec<f64> = (0..size).map(|i| 1.0 - cone.centre(i * (size + 1))).collect();
    (rest.copied().all(|entry| entry == 0.0) && room.iter().all(|room| (0.0..=1.0).contains(room))).then_some(room)
}
