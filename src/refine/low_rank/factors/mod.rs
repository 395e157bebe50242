//! The search for a matrix of low rank under any loss, on its factors.
//!
//! It is a search of its own because a rank is no pattern of entries that the solver could hold, and a step on the
//! factors costs two thin products where a projection costs a decomposition.

mod attempt;
mod growth;
mod held;
mod layout;
mod lines;
mod mend;
mod search;
mod sets;
mod signs;
mod start;
mod surface;

use std::borrow::Cow;

use argmin::core::Error;

use super::declared::{Correlation, Declared, Entries, Spectrum};
use crate::error::require;
use crate::linalg::dense::symmetrise;
use crate::linalg::vector::sum;
use crate::loss::Loss;
use crate::problem::Objective;
use crate::prox::FixedEntries;
use crate::refine::{Context, Progress, Refinement, multipliers};
use crate::{Memory, Shape};
pub(super) use layout::finish_correlation;
use layout::{Form, Layout};
use search::Search;

/// A problem whose rank grows to this share of its side gains little from factors.
const MOST_SHARE: usize = 4;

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
    /// The number of the problem's block on the spectrum, if the others are sets that it must meet too.
    beside: Option<usize>,
    /// Whether that block is a penalty.
    is_penalised: bool,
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
    /// The same with no limit on the rank. It gives up if that is not low.
    Trial,
}

impl Factors {
    /// For matrices `UVᵀ` of at most this rank.
    pub fn new(rank: usize) -> Self {
        Self {
            rank,
            form: Form::Product,
            beside: None,
            is_penalised: false,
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
            (Spectrum::Penalty(_), _) => {
                (Self { is_penalised: true, ..Self::new(usize::MAX) }, declared.fixed().to_vec())
            }
        };
        factors.with_columns(declared.cols).with_fixed(fixed).ok()
    }

    /// For `YYᵀ` plus the diagonal that its room leaves.
    pub(super) fn of_correlation(Correlation { fixed, room, rank }: &Correlation) -> Result<Self, Error> {
        let lengths = room.iter().map(|room| room.sqrt()).collect();
        Self { lengths, ..Self::correlation(*rank).with_columns(room.len()) }.with_fixed(fixed.clone())
    }

    pub(super) fn beside(self, spectrum: usize) -> Self {
        Self { beside: Some(spectrum), ..self }
    }

    pub(super) fn once(self) -> Self {
        Self { role: Role::Finish, ..self }
    }

    /// With the run to itself, on a matrix whose shorter side is this.
    pub(super) fn alone(self, side: usize) -> Self {
        let is_free = self.is_penalised || (self.rank >= side && self.form != Form::Product);
        Self { role: if is_free { Role::Trial } else { Role::Alone }, restarts: !is_free, ..self }
    }

    pub(super) fn may_give_up(&self) -> bool {
        self.role == Role::Trial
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

    fn layout<'a>(&'a self, problem: &'a Objective<'a>) -> Result<Layout<'a>, Error> {
        let shape = problem.shape;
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
        let declared = || Declared::beside_sets(problem).map(|found| found.1).or_else(|| Declared::of(problem));
        let penalty = match self.is_penalised.then(declared).flatten() {
            Some(Declared { spectrum: Spectrum::Penalty(penalty), .. }) => Some(penalty),
            _ => None,
        };
        Ok(Layout { problem, rows, cols, most, form: self.form, penalty, lengths: &self.lengths })
    }

    /// The search in `memory`, or a new one from `x`.
    fn search<'m>(&self, context: &Context<'_>, x: &[f64], memory: &'m mut Memory) -> Result<&'m mut Search, Error> {
        Ok(match memory.get::<Option<Search>>()? {
            Some(search) => search,
            none => none.insert(Search::new(context, self.layout(context.problem)?, self, x)?),
        })
    }
}

impl Refinement for Factors {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let layout = self.layout(context.problem)?;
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
        let (layout, search) = (self.layout(context.problem)?, memory.get::<Option<Search>>()?);
        if let Some(search) = search.as_ref().filter(|_| self.beside.is_some()) {
            let mut gradient = vec![0.0; x.len()];
            context.problem.gradient_into(x, &mut gradient)?;
            return search.pulls().sets.multipliers(context.problem, &gradient, out).map(|()| true);
        }
        multipliers::of_matrix(context.problem, x, out, |gradient, out| {
            if matches!(self.entries, Entries::Nonzeros(_)) {
                multipliers::of_zeros(x, gradient, out);
            }
            search.iter().flat_map(|search| search.pulls().multipliers()).for_each(|(index, pull)| out[index] = pull);
            let mut gradient = Cow::Borrowed(gradient);
            if self.is_correlation() && context.loss().as_distance().is_none() {
                symmetrise(gradient.to_mut(), layout.cols);
            }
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
        let layout = self.layout(context.problem)?;
        if layout.most == 0 {
            x.fill(0.0);
        } else {
            self.search(context, x, &mut memory.clone())?.finish_early(layout, x);
        }
        Ok(true)
    }
}
