use std::fmt;

use argmin::core::{Error, Problem, Solver, State, TerminationStatus};

use crate::error::invalid;
use crate::loss::Differentiable;
use crate::prox::Prox;
use crate::solver::Keys;
use crate::{Composite, Sdcam, SolverState};

/// A problem that is changed a little and solved again, as at each tick of a controller.
///
/// It takes the steps that an `Executor` would take from a [warm start](SolverState::warm_start). The maps stay where they
/// are, and so do their entries, the order of the unknowns and the last factorisation.
///
/// ```
/// use sdcam::argmin::core::State;
/// use sdcam::{Composite, Sdcam, SolverState, again::Prepared, loss::SquaredDistance, prox::Bounds};
///
/// let problem = Composite::from_loss(SquaredDistance::new(vec![3.0, -1.0])?);
/// let mut prepared = Prepared::new(problem, Sdcam::new(), SolverState::new().param(vec![0.0; 2]));
/// for upper in [2.0, 1.0] {
///     prepared.set_prox(0, Bounds::new(0.0, upper)?)?;
///     assert_eq!(prepared.solve()?.get_best_param(), Some(&vec![upper, 0.0]));
/// }
/// # Ok::<(), sdcam::Error>(())
/// ```
pub struct Prepared<L: Differentiable> {
    problem: Problem<Composite<L>>,
    solver: Sdcam,
    /// The start and the limits, and the last solve that ended on an answer worth starting from.
    first: SolverState<L::Variable>,
    earlier: Option<SolverState<L::Variable>>,
    /// The last solve, if it found that there is no answer, or failed.
    refuted: Option<SolverState<L::Variable>>,
}

impl<L: Differentiable> Prepared<L> {
    /// `state` has the first start, and the limits of every solve.
    pub fn new(problem: Composite<L>, solver: Sdcam, state: SolverState<L::Variable>) -> Self {
        Self { problem: Problem::new(problem), solver, first: state, earlier: None, refuted: None }
    }

    pub(super) fn problem(&mut self) -> &mut Composite<L> {
        self.problem.problem.as_mut().expect("nothing takes the problem out")
    }

    /// Replaces the prox of a term, counted from 1, or with number 0 that of `P0`.
    ///
    /// # Errors
    /// If there is no such term.
    pub fn set_prox(&mut self, term: usize, prox: impl Prox + 'static) -> Result<(), Error> {
        self.problem().set_prox(term, prox)
    }

    /// The loss, to change its data.
    pub fn loss_mut(&mut self) -> &mut L {
        self.problem().loss_mut()
    }

    /// Solves the problem as it stands. The state's [`report`](SolverState::report) says whether it converged.
    ///
    /// # Errors
    /// If the run cannot begin, as with a prox of the wrong shape. The problem can then be mended, and solved again.
    pub fn solve(&mut self) -> Result<&SolverState<L::Variable>, Error> {
        let fresh = || SolverState::new().with_limits(self.first.limits().clone()).keys(Keys::None);
        let start = self.earlier.as_ref().map_or_else(|| self.first.clone(), |earlier| fresh().warm_start(earlier));
        if start.terminated() {
            return Err(invalid("a prepared problem needs a state that has a start, and has not run to its end"));
        }
        let mut state = self.solver.init(&mut self.problem, start)?.0;
        while !state.terminated() {
            if let TerminationStatus::Terminated(reason) =
                Solver::<Composite<L>, _>::terminate_internal(&mut self.solver, &state)
            {
                state = state.terminate_with(reason);
            } else {
                state = self.solver.next_iter(&mut self.problem, state)?.0;
                state.increment_iter();
            }
        }
        Ok(if state.is_worth_following() { &mut self.earlier } else { &mut self.refuted }.insert(state))
    }
}

impl<L: Differentiable> fmt::Debug for Prepared<L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Prepared").field("problem", &self.problem.problem).finish_non_exhaustive()
    }
}
