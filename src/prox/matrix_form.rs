//! What a function of a matrix declares itself to be.

use std::borrow::Cow;
use std::fmt;

use super::Penalty;

/// What a [`Prox`](super::Prox) on a matrix is, exactly. It lets the solver choose a search that is made for that
/// structure, so it must be true. An infinite `cap` is none.
///
/// ```
/// use sdcam::prox::{MatrixForm, Prox, Rank, Scaled};
///
/// let prox = Scaled::new(Rank::new(2, (5, 4)), 3.0)?;
/// assert!(matches!(prox.matrix_form(), Some(MatrixForm::Rank { dim: (5, 4), rank: 2, .. })));
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone)]
#[non_exhaustive]
pub enum MatrixForm<'a> {
    /// The matrices of limited rank.
    Rank {
        /// Rows and columns.
        dim: (usize, usize),
        /// The largest rank allowed.
        rank: usize,
        /// The largest singular value allowed.
        cap: f64,
    },
    /// `weight · Σ φ(σᵢ)` over the singular values. If `φ` is [linear](super::Form::Linear), it is the nuclear norm
    /// times `weight · φ(1)`.
    Spectral {
        /// Rows and columns.
        dim: (usize, usize),
        /// `φ`.
        penalty: &'a dyn Penalty,
        /// The factor on the sum.
        weight: f64,
    },
    /// The matrices `apex + S`, where `S` is symmetric and positive semidefinite.
    Semidefinite {
        /// The number of rows, and of columns.
        size: usize,
        /// The largest rank allowed to `S`: `size` for the whole cone.
        rank: usize,
        /// The largest eigenvalue allowed to `S`.
        cap: f64,
        /// Row by row. `None` is zero.
        apex: Option<Cow<'a, [f64]>>,
    },
    /// The matrices with some entries given.
    FixedEntries {
        /// `(index, value)`, counting row by row, in rising order of index.
        entries: Cow<'a, [(usize, f64)]>,
        /// The largest magnitude allowed to the other entries.
        cap: f64,
    },
}

impl<'a> MatrixForm<'a> {
    /// The form of `factor · P`. A set is the same under any factor.
    pub(super) fn scaled(self, factor: f64) -> Self {
        match self {
            Self::Spectral { dim, penalty, weight } => Self::Spectral { dim, penalty, weight: factor * weight },
            set => set,
        }
    }

    /// The form of `P(x − centre)`, if it has one.
    pub(super) fn translated(self, centre: &'a [f64]) -> Option<Self> {
        match self {
            Self::Semidefinite { size, rank, cap, apex } => {
                let moved = |apex: Cow<'_, [f64]>| apex.iter().zip(centre).map(|(own, centre)| own + centre).collect();
                Some(Self::Semidefinite { size, rank, cap, apex: Some(apex.map_or(Cow::Borrowed(centre), moved)) })
            }
            Self::FixedEntries { entries, cap: cap @ f64::INFINITY } => {
                let moved = entries.iter().map(|&(index, value)| Some((index, value + centre.get(index)?)));
                Some(Self::FixedEntries { entries: moved.collect::<Option<_>>()?, cap })
            }
            form => centre.iter().all(|entry| *entry == 0.0).then_some(form),
        }
    }
}

impl fmt::Debug for MatrixForm<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rank { dim, rank, cap } => write!(f, "Rank {{ dim: {dim:?}, rank: {rank}, cap: {cap} }}"),
            Self::Spectral { dim, weight, .. } => write!(f, "Spectral {{ dim: {dim:?}, weight: {weight}, .. }}"),
            Self::Semidefinite { size, rank, cap, apex } => {
                write!(f, "Semidefinite {{ size: {size}, rank: {rank}, cap: {cap}, apex: {apex:?} }}")
            }
            Self::FixedEntries { entries, cap } => write!(f, "FixedEntries {{ entries: {entries:?}, cap: {cap} }}"),
        }
    }
}
