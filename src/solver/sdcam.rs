use std::collections::BTreeMap;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::driver::argmin_solver;
use super::{Acceleration, LineSearch, Schedule, StoppingRule};
use crate::Composite;
use crate::error::{nonnegative, require};

/// The successive difference-of-convex approximation method (the paper's Algorithm 1), for a [`Composite`] problem.
///
/// Stage `t` replaces each term by its Moreau envelope at a level `λ_t` and minimises that smoothed objective to a
/// tolerance `ε_t`. One argmin iteration is one inner step, or one step of a start or a refinement.
///
/// [`new`](Self::new) is the fast setting, which needs no knowledge of the data's units and returns the best feasible
/// point. [`paper`](Self::paper) is Section 5 to the letter. Each setter gives both of its defaults.
///
/// Reference: Liu, Pong and Takeda, "A successive difference-of-convex approximation method for a class of nonconvex
/// nonsmooth optimization problems".
///
/// ```
/// use argmin::core::Executor;
/// use sdcam::{Composite, Sdcam, loss::SquaredDistance, operator::Difference, prox::L1};
///
/// for solver in [Sdcam::new(), Sdcam::paper()] {
///     let problem = Composite::from_loss(SquaredDistance::new(vec![1.0, 2.0, 6.0])?)
///         .with_term(L1::new(1.0)?, Difference::new(3));
///     let result = Executor::new(problem, solver).configure(|state| state.param(vec![0.0; 3])).run()?;
///     assert!((result.state.report().objective - 4.0).abs() < 1e-6); // At (2, 2, 5).
/// }
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Sdcam {
    pub(super) smoothing: Schedule,
    pub(super) term_smoothing: BTreeMap<usize, Schedule>,
    pub(super) tolerance: Schedule,
    pub(super) stages: usize,
    pub(super) stage_steps: u64,
    pub(super) stopping_rule: StoppingRule,
    pub(super) gap_tolerance: Option<f64>,
    pub(super) feasibility_tolerance: f64,
    pub(super) exact_iterates: bool,
    pub(super) line_search: LineSearch,
    pub(super) acceleration: Acceleration,
    pub(super) multiplier_rounds: usize,
    pub(super) refine: bool,
    pub(super) seed: u64,
}

impl Default for Sdcam {
    fn default() -> Self {
        Self {
            smoothing: Schedule { first: 0.1, ratio: 0.1, floor: 0.0, relative: true },
            term_smoothing: BTreeMap::new(),
            tolerance: Schedule { first: 1e-3, ratio: 0.3, floor: 1e-7, relative: true },
            stages: 14,
            stage_steps: 10_000,
            stopping_rule: StoppingRule::Condition,
            gap_tolerance: None,
            feasibility_tolerance: 1e-6,
            exact_iterates: false,
            line_search: LineSearch::new(),
            acceleration: Acceleration::Newton,
            multiplier_rounds: 50,
            refine: true,
            seed: 0,
        }
    }
}

impl Sdcam {
    /// The default setting: a better start, accelerated inner steps and a refinement.
    pub fn new() -> Self {
        Self::default()
    }

    /// The setting of the paper's Section 5.1, which returns the last iterate as it is. For Section 5.2, add
    /// `with_gap_tolerance(1e-6)`.
    pub fn paper() -> Self {
        Self {
            smoothing: Schedule { first: 0.1, ratio: 0.1, floor: 0.0, relative: false },
            tolerance: Schedule { first: 1e-5, ratio: 1.0 / 1.5, floor: 1e-6, relative: false },
            stages: 9,
            stopping_rule: StoppingRule::Practical,
            gap_tolerance: Some(0.0),
            acceleration: Acceleration::None,
            multiplier_rounds: 0,
            refine: false,
            ..Self::default()
        }
    }

    /// `λ_t` of every term. Default: 0.1, 0.01, …, [relative](Schedule::relative); the paper's is the same, absolute.
    #[must_use]
    pub fn with_smoothing(self, smoothing: Schedule) -> Self {
        Self { smoothing, ..self }
    }

    /// `λ_t` of one term, counted from 1. A run refuses a number that its problem does not have.
    #[must_use]
    pub fn with_term_smoothing(mut self, term: usize, smoothing: Schedule) -> Self {
        self.term_smoothing.insert(term, smoothing);
        self
    }

    /// `ε_t`. Default: from 1e-3 by a factor of 0.3 down to 1e-7, [relative](Schedule::relative); the paper's is from
    /// 1e-5 by 1/1.5 down to 1e-6. A last stage that no refinement follows goes straight to the floor, except that
    /// with no refining and an absolute schedule, as in the paper, only a problem with no terms does.
    #[must_use]
    pub fn with_tolerance(self, tolerance: Schedule) -> Self {
        Self { tolerance, ..self }
    }

    /// The most stages. Default: 14; the paper's is 9.
    ///
    /// # Errors
    /// Unless it is at least 1.
    pub fn with_stages(self, stages: usize) -> Result<Self, Error> {
        require!(stages > 0, "the number of stages must be at least 1");
        Ok(Self { stages, ..self })
    }

    /// The most steps in a stage. Default: 10,000, as in the paper.
    ///
    /// # Errors
    /// Unless it is at least 1.
    pub fn with_stage_steps(self, stage_steps: u64) -> Result<Self, Error> {
        require!(stage_steps > 0, "the number of steps in a stage must be at least 1");
        Ok(Self { stage_steps, ..self })
    }

    /// When a stage ends. Default: [`StoppingRule::Condition`]; the paper's is [`StoppingRule::Practical`].
    #[must_use]
    pub fn with_stopping_rule(self, stopping_rule: StoppingRule) -> Self {
        Self { stopping_rule, ..self }
    }

    /// Ends the stages once every `‖Ax − ζ‖` is within this fraction of `‖A‖‖x‖`. Zero runs them all, as the paper's
    /// setting does. Default: 1e-9. Where a refinement that uses the problem's structure follows, it is 1e-5, and the
    /// search over the regions of an image takes over sooner still.
    ///
    /// # Errors
    /// Unless it is finite and not negative.
    pub fn with_gap_tolerance(self, tolerance: f64) -> Result<Self, Error> {
        Ok(Self { gap_tolerance: Some(nonnegative("the gap tolerance", tolerance)?), ..self })
    }

    /// A point is feasible when each violation is within this fraction of `‖A‖‖x‖`. Default: 1e-6.
    ///
    /// # Errors
    /// Unless it is finite and not negative.
    pub fn with_feasibility_tolerance(self, tolerance: f64) -> Result<Self, Error> {
        Ok(Self { feasibility_tolerance: nonnegative("the feasibility tolerance", tolerance)?, ..self })
    }

    /// Whether the given start and the iterates are feasible only with no violation at all, the tolerance being left to
    /// proposals. Set it where a refinement gives the answer an exact structure that an iterate lacks. Default: no.
    #[must_use]
    pub fn with_exact_iterates(self, exact_iterates: bool) -> Self {
        Self { exact_iterates, ..self }
    }

    /// The parameters of an NPG_major step. Default: the paper's. With acceleration, steps are monotone, `c` is a
    /// fraction of the loss's curvature, and the first trial is the measured curvature.
    #[must_use]
    pub fn with_line_search(self, line_search: LineSearch) -> Self {
        Self { line_search, ..self }
    }

    /// The inner steps that are tried before NPG_major's. Default: [`Acceleration::Newton`]; the paper has none.
    #[must_use]
    pub fn with_acceleration(self, acceleration: Acceleration) -> Self {
        Self { acceleration, ..self }
    }

    /// The most rounds with multiplier shifts before the stages, which are taken when some term is a
    /// [set](crate::prox::Prox::is_set). Default: 50; the paper has none.
    #[must_use]
    pub fn with_multiplier_rounds(self, multiplier_rounds: usize) -> Self {
        Self { multiplier_rounds, ..self }
    }

    /// Whether to improve the start, refine the end and return the best feasible point. Otherwise the answer is the
    /// last iterate. Default: yes; the paper does not.
    #[must_use]
    pub fn with_refining(self, refine: bool) -> Self {
        Self { refine, ..self }
    }

    /// The seed of a start's or a refinement's random choices. Default: 0.
    #[must_use]
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    pub(super) fn schedules(&self) -> impl Iterator<Item = &Schedule> {
        [&self.smoothing, &self.tolerance].into_iter().chain(self.term_smoothing.values())
    }

    /// Checks the settings against a problem of so many terms, and repeats the setters' checks, which deserialising skips.
    pub(super) fn check(&self, terms: usize) -> Result<(), Error> {
        for number in self.term_smoothing.keys() {
            require!(
                (1..=terms).contains(number),
                "there is a schedule for term {number}, but the problem has {terms} terms"
            );
        }
        Self::new()
            .with_stages(self.stages)?
            .with_stage_steps(self.stage_steps)?
            .with_gap_tolerance(self.gap_tolerance.unwrap_or(0.0))?
            .with_feasibility_tolerance(self.feasibility_tolerance)?;
        self.line_search.check()?;
        self.schedules().try_for_each(Schedule::check)
    }
}

argmin_solver!(Sdcam, Composite, "SDCAM");
