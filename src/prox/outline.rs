//! What a prox declares of its structure.

use std::fmt;
use std::ops::Range;

use super::{Affine, Cardinality, Penalty, Prox, Separable};

/// A prox described in the catalogue's terms, by which the solver finds a search that suits the problem.
///
/// It comes from [`Prox::outline`](super::Prox::outline) of a part of the catalogue. A prox of your own that is the same
/// function as one of those, with a faster method perhaps, declares so by returning that one's outline.
///
/// ```
/// use sdcam::prox::{Outline, Prox, Rank};
/// # use sdcam::Error;
///
/// struct OwnRank(Rank);
///
/// impl Prox for OwnRank {
/// #   fn value(&self, x: &[f64]) -> Result<f64, Error> { self.0.value(x) }
/// #   fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> { self.0.prox(v, step, out) }
///     // With `value` and `prox` of its own.
///     fn outline(&self, len: usize) -> Option<Outline<'_>> {
///         self.0.outline(len)
///     }
/// }
/// assert!(OwnRank(Rank::new(1, (2, 2))).outline(4).is_some());
/// ```
#[derive(Clone)]
pub struct Outline<'a> {
    /// They follow each other, and cover the argument.
    pub(crate) pieces: Vec<Piece<'a>>,
    /// Whether the prox also has a cap, which the pieces leave out. An answer of theirs stands if it keeps within that.
    pub(crate) is_capped: bool,
}

/// `weight · P(x − centre)` on a range of the argument.
#[derive(Clone)]
pub(crate) struct Piece<'a> {
    pub(crate) range: Range<usize>,
    pub(crate) weight: f64,
    pub(crate) centre: Option<&'a [f64]>,
    pub(crate) kind: Kind<'a>,
}

#[derive(Clone, Copy)]
pub(crate) enum Kind<'a> {
    Entrywise(Separable<'a>),
    /// A lower and an upper bound for each entry.
    Box(&'a [f64], &'a [f64]),
    /// These entries have these values, and the others are free.
    Fixed(&'a [(usize, f64)]),
    /// At most so many nonzeros.
    Count(usize),
    /// The same within bounds, a simplex or a sphere, with each nonzero at least so large.
    Sparse(&'a Cardinality, f64),
    Affine(&'a Affine),
    /// A function of the norms of runs of so many entries.
    Runs(Norms<'a>, usize),
    /// At most this rank, on so many columns.
    Rank(usize, usize),
    /// A penalty on the singular values, on so many columns.
    Spectral(&'a dyn Penalty, usize),
    /// The cone of this side, up to this rank.
    Semidefinite(usize, usize),
}

#[derive(Clone, Copy)]
pub(crate) enum Norms<'a> {
    Penalty(Separable<'a>),
    /// At most so many are not zero.
    Count(usize),
    /// Those that are not zero are this far apart, and among the allowed.
    Apart(usize, &'a [bool]),
}

impl<'a> Outline<'a> {
    pub(crate) fn new(kind: Kind<'a>, len: usize) -> Self {
        Self { pieces: vec![Piece { range: 0..len, weight: 1.0, centre: None, kind }], is_capped: false }
    }

    /// The same under a cap, unless that is infinite.
    pub(super) fn capped(self, cap: f64) -> Self {
        Self { is_capped: cap < f64::INFINITY, ..self }
    }

    pub(super) fn scaled(mut self, weight: f64) -> Self {
        self.pieces.iter_mut().for_each(|piece| piece.weight *= weight);
        self
    }

    /// `None` if it has a centre already.
    pub(super) fn translated(mut self, centre: &'a [f64]) -> Option<Self> {
        for piece in &mut self.pieces {
            piece.centre.replace(centre.get(piece.range.clone())?).is_none().then_some(())?;
        }
        Some(self)
    }

    /// The outline of blocks, each with its first entry.
    pub(super) fn joined(blocks: impl Iterator<Item = Option<(usize, Self)>>) -> Option<Self> {
        let (mut pieces, mut is_capped) = (Vec::new(), false);
        for (start, block) in blocks.collect::<Option<Vec<_>>>()? {
            let moved = |piece: Piece<'a>| Piece { range: start + piece.range.start..start + piece.range.end, ..piece };
            pieces.extend(block.pieces.into_iter().map(moved));
            is_capped |= block.is_capped;
        }
        Some(Self { pieces, is_capped })
    }

    /// Its piece, if it has only one.
    pub(crate) fn whole(mut self) -> Option<Piece<'a>> {
        self.pieces.pop().filter(|_| self.pieces.is_empty())
    }
}

impl Piece<'_> {
    /// The centre at an entry, counted within the piece.
    pub(crate) fn centre(&self, at: usize) -> f64 {
        self.centre.map_or(0.0, |centre| centre[at])
    }

    /// Whether what it holds has the length of its range. A part may have passed on the outline of another size.
    pub(crate) fn is_sound(&self) -> bool {
        let len = self.range.len();
        match self.kind {
            Kind::Entrywise(view) => view.weights.is_none_or(|weights| weights.len() == len),
            Kind::Box(lower, _) => lower.len() == len,
            Kind::Fixed(entries) => entries.last().is_none_or(|last| last.0 < len),
            Kind::Count(_) | Kind::Sparse(..) => true,
            Kind::Affine(affine) => affine.shape().is_some_and(|shape| shape.size() == len),
            Kind::Runs(_, width) => len.is_multiple_of(width),
            Kind::Rank(_, cols) | Kind::Spectral(_, cols) => cols > 0 && len.is_multiple_of(cols),
            Kind::Semidefinite(side, _) => side * side == len,
        }
    }
}

impl fmt::Debug for Outline<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outline").field("pieces", &self.pieces.len()).finish_non_exhaustive()
    }
}
