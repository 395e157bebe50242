//! A matrix under one constraint on its spectrum and one on its entries, as its parts declare it.

use argmin::core::Error;

use super::alternating::SeenCells;
use super::chain::Chain;
use super::{Factors, Refinement, Zeros};
use crate::linalg::vector::largest_magnitude;
use crate::loss::Loss;
use crate::problem::{Block, Objective};
use crate::prox::Form;
use crate::prox::outline::{Kind, Piece};

/// On a matrix of no more entries than this, graduation is quick, and can choose better zeros.
const SMALL: usize = 1000;

/// What the block on the spectrum declares, and the other block.
pub(super) fn spectrum_and_entries<'a>(problem: &Objective<'a>) -> Option<(Piece<'a>, Block<'a>)> {
    let [first, second] = <[Block<'_>; 2]>::try_from(problem.smoothable().collect::<Vec<_>>()).ok()?;
    let of_spectrum = |block: Block<'a>| {
        let piece = block.outline()?.whole().filter(|_| block.map.is_none())?;
        matches!(piece.kind, Kind::Rank(..) | Kind::Semidefinite(..)).then_some(piece)
    };
    of_spectrum(first).map(|piece| (piece, second)).or_else(|| Some((of_spectrum(second)?, first)))
}

/// The entries of the variable that a block fixes, with their values, if it leaves the others free.
pub(super) fn fixed_entries(block: Block<'_>) -> Option<Vec<(usize, f64)>> {
    let (mut fixed, pieces) = (Vec::new(), block.outline()?.pieces);
    let picks = block.map.map_or(Some(Vec::new()), |_| block.picks())?;
    for piece in pieces {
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

/// The search on the factors of a distance under a limit on the rank.
pub(super) enum LowRank {
    /// With fixed entries, after sweeps over the seen cells.
    Fixed(Chain<SeenCells, Factors>),
    Sparse(Zeros),
}

impl LowRank {
    pub(super) fn of(problem: &Objective<'_>) -> Option<Self> {
        let ((_, weights), (spectrum, entries)) = (problem.as_distance()?, spectrum_and_entries(problem)?);
        let (Kind::Rank(rank @ 1.., cols), None) = (spectrum.kind, spectrum.centre) else { return None };
        let piece = entries.outline()?.whole().filter(|piece| piece.centre.is_none() && entries.map.is_none());
        if let Some(Kind::Count(nonzeros @ 1..)) = piece.map(|piece| piece.kind) {
            let is_plain = weights.is_none_or(|weights| largest_magnitude(weights) <= 1.0);
            return is_plain.then_some(Self::Sparse(Zeros { rank, cols, nonzeros, is_start: false }));
        }
        let factors = Factors::new(rank).with_columns(cols).with_fixed(fixed_entries(entries)?).ok()?;
        let sweeps = SeenCells { is_start: true };
        sweeps.applies(problem).then_some(Self::Fixed(Chain(sweeps, factors)))
    }

    pub(super) fn beats_graduation(&self, problem: &Objective<'_>) -> bool {
        matches!(self, Self::Fixed(_)) || problem.shape.size() > SMALL
    }

    pub(super) fn lend<R>(&self, job: impl FnOnce(&dyn Refinement) -> Result<R, Error>) -> Result<R, Error> {
        match self {
            Self::Fixed(search) => job(search),
            Self::Sparse(search) => job(search),
        }
    }
}
