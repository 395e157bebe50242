//! The refinement of a matrix of limited rank, on its factors.
//!
//! It is a search of its own because a rank is no pattern of entries that the solver could hold, and a step on the
//! factors costs two thin products where a projection costs a decomposition.

mod growth;
mod held;
mod lines;
mod mend;
mod search;
mod signs;
mod start;
mod surface;

use argmin::core::Error;

use super::declared::{Correlation, Declared, Entries, Spectrum};
use crate::error::require;
use crate::linalg::vector::sum;
use crate::prox::FixedEntries;
use crate::refine::{Context, Progress, Refinement, multipliers};
use crate::{Memory, Shape};
use search::Search;
pub(super) use search::finish_correlation;
use surface::{Form, Layout};

/// A convex problem whose rank grows to this share of its side gains little from factors.
const MOST_SHARE: usize = 3;

/// Minimises any smooth loss over matrices of limited rank, by quasi-Newton steps on their factors.
///
/// Given entries, or the zeros of a sparse matrix, are held by the method of multipliers. A proposal has those entries
/// exactly, and so has the rank to within what the multipliers left. A small problem is solved again from a few seeded
/// disturbances of its best factors. It looks only at the loss: the solver judges the problem's terms.
///
/// The solver takes this search by itself where the parts [declare](crate::prox::Prox::outline) a rank. Attach it where
/// they do not.
///
/// ```
/// use argmin::core::{Executor, State};
/// use ndarray::{Array2, array};
/// use sdcam::{Composite, Sdcam, loss::SquaredDistance, prox::Rank, refine::Factors};
///
/// let problem = Composite::from_loss(SquaredDistance::masked(array![[1.0, 2.0], [2.0, f64::NAN]])?)
///     .with_prox(Rank::new(1, (2, 2)))
///     .with_refinement(Factors::new(1));
/// let result = Executor::new(problem, Sdcam::new()).configure(|state| state.param(Array2::ones((2, 2)))).run()?;
/// assert!((result.state.get_best_param().unwrap()[(1, 1)] - 4.0).abs() < 1e-6);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Factors {
    rank: usize,
    form: Form,
    /// The weight of the nuclear norm.
    ridge: f64,
    entries: Entries,
    role: Role,
    restarts: bool,
    /// The lengths of a correlation's rows, unless all are 1.
    lengths: Vec<f64>,
    /// The matrix's columns, where the variable need not say.
    columns: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Role {
    /// It goes on from the solver's point.
    Refinement,
    /// It only factorises that point, and proposes the result.
    Finish,
    /// It has the run to itself, and chooses its own start.
    Alone,
    /// The same for a convex problem, which it gives up if the rank is not low.
    Trial,
}

impl Factors {
    /// For matrices `UVᵀ` of at most this rank.
    pub fn new(rank: usize) -> Self {
        Self {
            rank,
            form: Form::Product,
            ridge: 0.0,
            entries: Entries::Fixed(Vec::new()),
            role: Role::Refinement,
            restarts: true,
            lengths: Vec::new(),
            columns: None,
        }
    }

    /// For correlation matrices `YYᵀ` of at most this rank. A proposal is exactly symmetric with an exact unit
    /// diagonal, and positive semidefinite to rounding, even where fixed entries must be missed for that. A loss that
    /// is a weighted distance must have a symmetric target and weights, and fixed entries come in mirror pairs.
    pub fn correlation(rank: usize) -> Self {
        Self { form: Form::Correlation, ..Self::new(rank) }
    }

    /// Holds these `(index, value)` pairs, counted row by row. It replaces a limit on the nonzeros.
    ///
    /// # Errors
    /// If a value is not finite, or an index has two different values.
    pub fn with_fixed(self, entries: Vec<(usize, f64)>) -> Result<Self, Error> {
        Ok(Self { entries: Entries::Fixed(FixedEntries::new(usize::MAX, entries)?.into_entries()), ..self })
    }

    /// Holds all but this many entries at zero, choosing them as it goes. It replaces fixed entries.
    #[must_use]
    pub fn with_nonzeros(self, nonzeros: usize) -> Self {
        Self { entries: Entries::Nonzeros(nonzeros), ..self }
    }

    pub(super) fn of(declared: &Declared<'_>) -> Option<Self> {
        let (factors, fixed) = match (declared.spectrum, &declared.entries) {
            (Spectrum::Rank(rank), Some(Entries::Nonzeros(count))) => {
                return Some(Self::new(rank).with_columns(declared.cols).with_nonzeros(*count));
            }
            (_, Some(Entries::Nonzeros(_))) => return None,
            (Spectrum::Semidefinite(rank), _) => {
                (Self { form: Form::Gram, ..Self::new(rank) }, declared.mirrored()?.into_iter().collect())
            }
            (Spectrum::Rank(rank), _) => (Self::new(rank), declared.fixed().to_vec()),
            (Spectrum::Nuclear(ridge), _) => (Self { ridge, ..Self::new(usize::MAX) }, declared.fixed().to_vec()),
        };
        factors.with_columns(declared.cols).with_fixed(fixed).ok()
    }

    /// For `YYᵀ` plus the diagonal that its room leaves.
    pub(super) fn of_correlation(Correlation { fixed, room, rank }: &Correlation) -> Result<Self, Error> {
        let lengths = room.iter().map(|room| room.sqrt()).collect();
        Self { lengths, ..Self::correlation(*rank).with_columns(room.len()) }.with_fixed(fixed.clone())
    }

    pub(super) fn once(self) -> Self {
        Self { role: Role::Finish, ..self }
    }

    pub(super) fn alone(self, is_convex: bool) -> Self {
        Self { role: if is_convex { Role::Trial } else { Role::Alone }, restarts: !is_convex, ..self }
    }

    /// Whether the rank is no limit on a matrix whose shorter side is this.
    pub(super) fn is_convex(&self, side: usize) -> bool {
        self.rank >= side
    }

    pub(super) fn is_correlation(&self) -> bool {
        self.form == Form::Correlation
    }

    pub(super) fn with_columns(self, columns: usize) -> Self {
        Self { columns: Some(columns), ..self }
    }

    pub(super) fn without_restarts(self) -> Self {
        Self { restarts: false, ..self }
    }

    fn layout(&self, shape: Shape) -> Result<Layout<'_>, Error> {
        let shape = self.columns.map_or(shape, |cols| Shape::Matrix(shape.size() / cols, cols));
        let (rows, cols) = shape.dims();
        require!(matches!(shape, Shape::Matrix(..)), "factors need a matrix, but the variable is {shape}");
        require!(
            self.form == Form::Product || (rows == cols && self.rank > 0),
            "a correlation matrix is square, with a rank of at least 1"
        );
        if let Entries::Fixed(entries) = &self.entries {
            require!(
                entries.iter().all(|entry| entry.0 < rows * cols),
                "a fixed entry lies outside the variable, which is {shape}"
            );
        }
        let most = self.rank.min(rows.min(cols).div_ceil(if self.role == Role::Trial { MOST_SHARE } else { 1 }));
        Ok(Layout { rows, cols, most, form: self.form, ridge: self.ridge, lengths: &self.lengths })
    }

    /// The search in `memory`, or a new one from `x`.
    fn search<'m>(&self, context: &Context<'_>, x: &[f64], memory: &'m mut Memory) -> Result<&'m mut Search, Error> {
        Ok(match memory.get::<Option<Search>>()? {
            Some(search) => search,
            none => none.insert(Search::new(context, self.layout(context.shape())?, self, x)?),
        })
    }
}

impl Refinement for Factors {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let layout = self.layout(context.shape())?;
        if layout.most == 0 {
            x.fill(0.0);
            return Ok(Progress::Converged);
        }
        let search = self.search(context, x, memory)?;
        if self.role == Role::Finish {
            search.write(layout, x);
            return Ok(Progress::Stopped);
        }
        search.step(context, layout, self, x)
    }

    fn multipliers(
        &self,
        context: &Context<'_>,
        x: &[f64],
        memory: &mut Memory,
        out: &mut [Vec<f64>],
    ) -> Result<bool, Error> {
        if self.role == Role::Finish {
            return Ok(false);
        }
        let (layout, search) = (self.layout(context.shape())?, memory.get::<Option<Search>>()?);
        multipliers::of_matrix(context.problem, x, out, |gradient, out| {
            if matches!(self.entries, Entries::Nonzeros(_)) {
                multipliers::of_zeros(x, gradient, out);
            }
            search.iter().flat_map(Search::pulls).for_each(|&(index, pull)| out[index] = pull);
            // The diagonal takes what pulls each row of the factors along itself.
            for (i, start) in (0..x.len()).step_by(layout.cols).enumerate().filter(|_| self.is_correlation()) {
                let (row, room) =
                    (start..start + layout.cols, self.lengths.get(i).map_or(1.0, |length| length * length));
                let along = sum([&gradient[row.clone()], &out[row.clone()], &x[row]], |[g, y, x]| (g + y) * x);
                let along = along - gradient[start + i] * (x[start + i] - room);
                out[start + i] = if room > 0.0 { -along / room } else { 0.0 };
            }
        })
    }

    fn finish_early(&self, context: &Context<'_>, x: &mut [f64], memory: &Memory) -> Result<bool, Error> {
        let layout = self.layout(context.shape())?;
        if layout.most == 0 {
            x.fill(0.0);
        } else {
            self.search(context, x, &mut memory.clone())?.finish_early(layout, x);
        }
        Ok(true)
    }
}
