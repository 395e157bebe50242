use std::fmt;
use std::sync::Arc;

use argmin::core::Error;

use super::dc::Subtracted;
use super::{Counts, Objective, Refinement};
use crate::Shape;
use crate::error::{all_finite, require};
use crate::loss::{Adapter, Differentiable, Loss};
use crate::operator::LinearMap;
use crate::prox::Prox;
use crate::variable::sealed::Entries;

/// The problem `f(x) + P0(x) + Σ Pi(Ai x)`, which [`Sdcam`](crate::Sdcam) solves.
///
/// Every iterate lies in the domain of `P0`. The terms `Pi(Ai x)` are smoothed, and are met only as the smoothing
/// falls. Shapes are checked against the start when the run begins.
///
/// ```
/// use argmin::core::{Executor, State};
/// use sdcam::{Composite, Sdcam, loss::SquaredDistance, operator::Difference, prox::{L0, L1}};
///
/// let problem = Composite::from_loss(SquaredDistance::new(vec![0.1, -0.1, 4.0, 6.0])?)
///     .with_prox(L1::new(0.5)?)
///     .with_term(L0::new(2.0)?, Difference::new(4));
/// let result = Executor::new(problem, Sdcam::new()).configure(|state| state.param(vec![0.0; 4])).run()?;
/// assert_eq!(result.state.get_best_param(), Some(&vec![0.0, 0.0, 4.5, 4.5]));
/// # Ok::<(), sdcam::Error>(())
/// ```
pub struct Composite<L> {
    loss: L,
    in_place: Option<fn(&L) -> &dyn Loss>,
    pub(super) blocks: Blocks,
}

/// Everything in a problem that does not depend on the loss's type.
#[derive(Clone, Default)]
pub(crate) struct Blocks {
    pub(crate) prox: Option<Arc<dyn Prox>>,
    pub(crate) terms: Vec<Term>,
    pub(crate) subtracted: Option<Arc<dyn Subtracted>>,
    pub(crate) feasible: Option<(Shape, Vec<f64>)>,
    pub(crate) start: Option<Arc<dyn Refinement>>,
    pub(crate) refinement: Option<Arc<dyn Refinement>>,
    /// Whether that refinement needs no steps before it.
    pub(crate) is_searched_alone: bool,
    /// So many of the variable's last entries are parameters, which a search chooses by a rule of its own. The objective
    /// is not minimised over them.
    pub(crate) parameters: usize,
    /// Whether this is a working set of a larger problem.
    pub(crate) is_restricted: bool,
}

/// One `Pi(Ai x)`.
#[derive(Clone)]
pub(crate) struct Term {
    pub(crate) prox: Arc<dyn Prox>,
    pub(crate) map: Arc<dyn LinearMap>,
    pub(crate) len: usize,
    pub(crate) is_identity: bool,
}

impl<L: Differentiable> Composite<L> {
    /// A problem whose loss `f` is any argmin `CostFunction + Gradient`, unchanged.
    pub fn new(loss: L) -> Self {
        Self { loss, in_place: None, blocks: Blocks::default() }
    }

    /// As [`new`](Self::new), but `f` is called through [`Loss`], which is faster. Use it for this crate's losses.
    pub fn from_loss(loss: L) -> Self
    where
        L: Loss,
    {
        Self { in_place: Some(|loss| loss), ..Self::new(loss) }
    }

    /// Sets `P0`, in place of any earlier one.
    #[must_use]
    pub fn with_prox(mut self, prox: impl Prox + 'static) -> Self {
        self.blocks.prox = Some(Arc::new(prox));
        self
    }

    /// Adds a term `P(Ax)`. Terms are numbered from 1 in the order they are added.
    #[must_use]
    pub fn with_term(mut self, prox: impl Prox + 'static, map: impl LinearMap + 'static) -> Self {
        let len = map.output_shape().size();
        let is_identity = map.stencil() == Some(&[1.0]) && len == map.input_shape().size();
        self.blocks.terms.push(Term { prox: Arc::new(prox), map: Arc::new(map), len, is_identity });
        self
    }

    /// Gives the paper's `x_feas`, a point where every term is finite. A stage restarts from it when it is better than
    /// the iterate, which is what guarantees a feasible limit.
    #[must_use]
    pub fn with_feasible(mut self, point: L::Variable) -> Self {
        self.blocks.feasible = Some((point.extent(), point.into_entries()));
        self
    }

    /// Gives a way to improve the start before the first stage. The paper's setting ignores it.
    #[must_use]
    pub fn with_start(mut self, start: impl Refinement + 'static) -> Self {
        self.blocks.start = Some(Arc::new(start));
        self
    }

    /// Gives a way to finish after the last stage, in place of the generic one. The paper's setting ignores it.
    #[must_use]
    pub fn with_refinement(mut self, refinement: impl Refinement + 'static) -> Self {
        self.blocks.refinement = Some(Arc::new(refinement));
        self.blocks.is_searched_alone = false;
        self
    }

    /// Gives a refinement that solves the problem alone.
    pub(crate) fn with_search(self, search: impl Refinement + 'static) -> Self {
        let mut problem = self.with_refinement(search);
        problem.blocks.is_searched_alone = true;
        problem
    }

    /// Declares the variable's last entries [parameters](Blocks::parameters).
    pub(crate) fn with_parameters(mut self, count: usize) -> Self {
        self.blocks.parameters = count;
        self
    }

    /// The loss `f`.
    pub fn loss(&self) -> &L {
        &self.loss
    }

    pub(crate) fn loss_mut(&mut self) -> &mut L {
        &mut self.loss
    }

    /// The same proxes and maps on another loss.
    pub(crate) fn with_loss(&self, loss: L) -> Self {
        Self { loss, in_place: self.in_place, blocks: self.blocks.clone() }
    }

    /// Replaces the prox of a term, or with number 0 that of `P0`.
    pub(crate) fn set_prox(&mut self, term: usize, prox: impl Prox + 'static) -> Result<(), Error> {
        let terms = self.blocks.terms.len();
        require!(term <= terms, "there is no term {term}: the problem has {terms}");
        match term.checked_sub(1) {
            Some(index) => self.blocks.terms[index].prox = Arc::new(prox),
            None => self.blocks.prox = Some(Arc::new(prox)),
        }
        Ok(())
    }

    /// The shape of the variable, if a part asks for one.
    pub(crate) fn shape(&self) -> Option<Shape> {
        let of_loss = self.in_place.and_then(|in_place| in_place(&self.loss).shape());
        of_loss
            .or_else(|| Some(self.blocks.terms.first()?.map.input_shape()))
            .or_else(|| self.blocks.prox.as_ref()?.shape())
    }

    /// Runs `job` on the problem with its types erased, adding its calls to `counts`. `spare` keeps a plain loss's
    /// argument between jobs.
    pub(crate) fn erased<R>(
        &self,
        shape: Shape,
        spare: &mut Option<L::Variable>,
        counts: &Counts,
        job: impl FnOnce(&Objective<'_>) -> R,
    ) -> R {
        if let Some(in_place) = self.in_place {
            return job(&Objective::new(in_place(&self.loss), &self.blocks, shape, f64::EPSILON, counts));
        }
        let adapter = Adapter::new(&self.loss, shape, spare.take());
        let result = job(&Objective::new(&adapter, &self.blocks, shape, L::Variable::EPSILON, counts));
        *spare = adapter.into_spare();
        result
    }
}

impl Blocks {
    /// Checks that every part fits a variable of this shape.
    pub(super) fn check(&self, shape: Shape) -> Result<(), Error> {
        if let Some(wanted) = self.prox.as_ref().and_then(|prox| prox.shape()) {
            require!(wanted.fits(shape), "P0 takes {wanted}, but the variable is {shape}");
        }
        for (term, number) in self.terms.iter().zip(1..) {
            let (input, output) = (term.map.input_shape(), term.map.output_shape());
            require!(input.fits(shape), "the map of term {number} takes {input}, but the variable is {shape}");
            let output = if term.is_identity && matches!(output, Shape::Vector(_)) { shape } else { output };
            if let Some(wanted) = term.prox.shape() {
                require!(wanted.fits(output), "the prox of term {number} takes {wanted}, but its map gives {output}");
            }
            if let Some(stencil) = term.map.stencil().filter(|_| term.len > 0) {
                require!(
                    !stencil.is_empty() && term.len + stencil.len() <= shape.size() + 1,
                    "the stencil of term {number} does not fit its map's shapes"
                );
            }
        }
        if let Some((given, point)) = &self.feasible {
            require!(*given == shape, "the feasible point is {given}, but the variable is {shape}");
            all_finite("the feasible point", point)?;
        }
        Ok(())
    }
}

impl<L> fmt::Debug for Composite<L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Composite");
        fields.field("has_prox", &self.blocks.prox.is_some()).field("terms", &self.blocks.terms.len());
        fields.finish_non_exhaustive()
    }
}

/// A [`Composite`] or a [`DcProblem`](super::DcProblem) on the loss `L`. The trait is sealed.
pub trait Solvable<L>: sealed::Parts<L> {}

pub(crate) mod sealed {
    /// The composite problem inside.
    pub trait Parts<L> {
        /// The composite problem inside.
        #[doc(hidden)]
        fn parts(&self) -> &super::Composite<L>;
    }
}

impl<L> Solvable<L> for Composite<L> {}

impl<L> sealed::Parts<L> for Composite<L> {
    fn parts(&self) -> &Composite<L> {
        self
    }
}
