use std::collections::{BTreeMap, BTreeSet};

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::line_search::LineSearch;
use super::schedule::Schedule;
use super::stopping::StoppingRule;
use crate::error::{nonnegative, require};

/// After a point that is close to a solution, smoothing begins at this fraction of its first level.
const FINE: f64 = 2e-6;

/// The roundings that the least error of an answer holds.
const ROUNDINGS: f64 = 64.0;

/// A `λ` that has been scaled and scaled back is this near to its schedule.
const RESCALED: f64 = 1.0 + 1e-9;

/// No schedule is followed further than this in search of that level.
const LONGEST_SEARCH: usize = 1000;

/// The settings that make the paper's what it is.
const PAPER: [&str; 8] = [
    "smoothing",
    "tolerance",
    "stages",
    "stopping_rule",
    "gap_tolerance",
    "acceleration",
    "multiplier_rounds",
    "refine",
];

/// The inner steps that [`Sdcam`] takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Acceleration {
    /// Only NPG_major steps, as in the paper.
    None,
    /// Extrapolation with restarts. It stores no matrix, and its steps stay in the domain of `P0`. Probes of the loss's
    /// curvature and the verification may call the loss outside it.
    FirstOrder,
    /// Semismooth Newton steps, with whatever [Jacobians](crate::prox::Prox::jacobian),
    /// [rows](crate::operator::LinearMap::row) and [Hessian](crate::loss::Loss::sparse_hessian) the parts offer, and
    /// differences for the rest. Graduation and exchanges need them.
    #[default]
    Newton,
}

/// The names of the settings that the caller chose. A checkpoint must agree with those, and may have other defaults.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Chosen(BTreeSet<String>);

/// Equal settings are equal however they came about.
impl PartialEq for Chosen {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// The successive difference-of-convex approximation method (the paper's Algorithm 1), for a
/// [`Composite`](crate::Composite) problem.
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
    pub(super) graduation: bool,
    pub(super) restarts: usize,
    pub(super) gap: Option<f64>,
    chosen: Chosen,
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
            multiplier_rounds: 200,
            refine: true,
            seed: 0,
            graduation: true,
            restarts: 0,
            gap: None,
            chosen: Chosen::default(),
        }
    }
}

impl Sdcam {
    /// The default setting: multipliers, Newton steps, and for a nonconvex problem graduation and a refinement.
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
            chosen: Chosen(PAPER.map(String::from).into()),
            ..Self::default()
        }
    }

    /// `λ_t` of every term. Default: 0.1, 0.01, …, [relative](Schedule::relative); the paper's is the same, absolute.
    #[must_use]
    pub fn with_smoothing(self, smoothing: Schedule) -> Self {
        Self { smoothing, ..self.choosing("smoothing") }
    }

    /// `λ_t` of one term, counted from 1. A run refuses a number that its problem does not have.
    #[must_use]
    pub fn with_term_smoothing(mut self, term: usize, smoothing: Schedule) -> Self {
        self.term_smoothing.insert(term, smoothing);
        self.choosing("term_smoothing")
    }

    /// `ε_t`. Default: from 1e-3 by a factor of 0.3 down to 1e-7, [relative](Schedule::relative); the paper's is from
    /// 1e-5 by 1/1.5 down to 1e-6. The floor is the relative error that an answer's objective may have. A last stage that
    /// no refinement follows goes straight to the floor, except that with no refining and an absolute schedule, as in the
    /// paper, only a problem with no terms does.
    #[must_use]
    pub fn with_tolerance(self, tolerance: Schedule) -> Self {
        Self { tolerance, ..self.choosing("tolerance") }
    }

    /// The most stages, or values of `λ` in the rounds. Default: 14; the paper's is 9.
    ///
    /// # Errors
    /// Unless it is at least 1.
    pub fn with_stages(self, stages: usize) -> Result<Self, Error> {
        require!(stages > 0, "the number of stages must be at least 1");
        Ok(Self { stages, ..self.choosing("stages") })
    }

    /// The most steps in a stage. Default: 10,000, as in the paper.
    ///
    /// # Errors
    /// Unless it is at least 1.
    pub fn with_stage_steps(self, stage_steps: u64) -> Result<Self, Error> {
        require!(stage_steps > 0, "the number of steps in a stage must be at least 1");
        Ok(Self { stage_steps, ..self.choosing("stage_steps") })
    }

    /// When a stage ends. Default: [`StoppingRule::Condition`]; the paper's is [`StoppingRule::Practical`].
    #[must_use]
    pub fn with_stopping_rule(self, stopping_rule: StoppingRule) -> Self {
        Self { stopping_rule, ..self.choosing("stopping_rule") }
    }

    /// The gap `Ax − ζ` that counts as closed: in a round as a fraction of each row's size, and in a stage of `‖A‖‖x‖`.
    /// Zero runs all the stages and no round, as the paper's setting does. Default: 1e-9, and for stages that a
    /// refinement on the problem's structure follows, 1e-5.
    ///
    /// # Errors
    /// Unless it is finite and not negative.
    pub fn with_gap_tolerance(self, tolerance: f64) -> Result<Self, Error> {
        Ok(Self { gap_tolerance: Some(nonnegative("the gap tolerance", tolerance)?), ..self.choosing("gap_tolerance") })
    }

    /// A point is feasible when it misses no row of a constraint by more than this fraction of the row's size. Without
    /// Newton steps, which measure those sizes, each term's whole miss is compared with `‖A‖‖x‖`. Default: 1e-6.
    ///
    /// # Errors
    /// Unless it is finite and not negative.
    pub fn with_feasibility_tolerance(self, tolerance: f64) -> Result<Self, Error> {
        Ok(Self {
            feasibility_tolerance: nonnegative("the feasibility tolerance", tolerance)?,
            ..self.choosing("feasibility_tolerance")
        })
    }

    /// Whether the given start and the iterates are feasible only with no violation at all, the tolerance being left to
    /// proposals. Set it where a refinement gives the answer an exact structure that an iterate lacks. The solver has
    /// one of its own for a rank beside fixed entries or a limit on nonzeros. Default: no.
    #[must_use]
    pub fn with_exact_iterates(self, exact_iterates: bool) -> Self {
        Self { exact_iterates, ..self.choosing("exact_iterates") }
    }

    /// The parameters of an NPG_major step. Default: the paper's. With acceleration, steps are monotone, `c` is a
    /// fraction of the loss's curvature, and the first trial is the measured curvature.
    #[must_use]
    pub fn with_line_search(self, line_search: LineSearch) -> Self {
        Self { line_search, ..self.choosing("line_search") }
    }

    /// The inner steps that are tried before NPG_major's. Default: [`Acceleration::Newton`]; the paper has none.
    #[must_use]
    pub fn with_acceleration(self, acceleration: Acceleration) -> Self {
        Self { acceleration, ..self.choosing("acceleration") }
    }

    /// The most rounds with multiplier shifts from one start. The stages follow only if they fail on a
    /// nonconvex problem. Default: 200; the
    /// paper has none.
    #[must_use]
    pub fn with_multiplier_rounds(self, multiplier_rounds: usize) -> Self {
        Self { multiplier_rounds, ..self.choosing("multiplier_rounds") }
    }

    /// Whether to improve the start, refine the end and return the best feasible point. Otherwise the answer is the
    /// last iterate. Default: yes; the paper does not.
    #[must_use]
    pub fn with_refining(self, refine: bool) -> Self {
        Self { refine, ..self.choosing("refine") }
    }

    /// Whether a nonconvex problem is also solved from a graduated start, which finds far better minima than descent
    /// alone and takes some hundreds of cheap steps. It needs refining, multipliers and Newton steps. Default: yes.
    #[must_use]
    pub fn with_graduation(self, graduation: bool) -> Self {
        Self { graduation, ..self.choosing("graduation") }
    }

    /// Further graduations with [seeded](Self::with_seed) disturbances, of which the best answer wins. They share
    /// their factorisations and run on rayon's threads, with the same bits for any number of those. With any, the
    /// general method works on the whole problem, in place of a search on its structure or on working sets. Default: 0.
    #[must_use]
    pub fn with_restarts(self, restarts: usize) -> Self {
        Self { restarts, ..self.choosing("restarts") }
    }

    /// The seed of a start's or a refinement's random choices. Default: 0.
    #[must_use]
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self.choosing("seed") }
    }

    /// Stops as soon as a feasible point is proven within this share of the optimum, by a
    /// [lower bound](super::Report::lower_bound), and counts that as converged. A problem that has no bound is solved in
    /// full, as by default.
    ///
    /// # Errors
    /// Unless it is finite and not negative.
    pub fn with_gap(self, gap: f64) -> Result<Self, Error> {
        Ok(Self { gap: Some(nonnegative("the gap", gap)?), ..self.choosing("gap") })
    }

    fn choosing(mut self, name: &str) -> Self {
        self.chosen.0.insert(name.into());
        self
    }

    /// The same settings as a model's defaults, which a later release may tune without refusing its checkpoints. The
    /// paper's, which do not refine, are fixed.
    pub(crate) fn into_defaults(self) -> Self {
        if self.refine { Self { chosen: Chosen::default(), ..self } } else { self }
    }

    pub(super) fn has_rounds(&self) -> bool {
        self.multiplier_rounds > 0 && self.gap_tolerance != Some(0.0)
    }

    pub(super) fn has_newton_rounds(&self) -> bool {
        self.has_rounds() && self.acceleration == Acceleration::Newton
    }

    /// The share of its size by which an iterate may miss the constraints.
    pub(super) fn iterate_tolerance(&self) -> f64 {
        if self.exact_iterates { 0.0 } else { self.feasibility_tolerance }
    }

    /// Whether the run is the paper's, so that the status is that of its own stopping rules.
    pub(super) fn is_its_own_judge(&self) -> bool {
        let is_absolute = self.gap_tolerance == Some(0.0) || !self.tolerance.relative;
        !self.refine && !self.has_rounds() && is_absolute && self.gap.is_none()
    }

    /// The relative error that an answer may have, for a loss of this precision. Steps that only the cost guides resolve
    /// no more than the root of its rounding.
    pub(super) fn accuracy(&self, precision: f64) -> f64 {
        let floor = if self.tolerance.floor > 0.0 { self.tolerance.floor } else { self.tolerance.at(self.stages - 1) };
        floor.max(ROUNDINGS * precision.max(if self.has_newton_rounds() { 0.0 } else { f64::EPSILON.sqrt() }))
    }

    /// The schedule of the term at this index, from 0. `P0` has the common one.
    pub(super) fn schedule(&self, index: usize) -> &Schedule {
        self.term_smoothing.get(&(index + 1)).unwrap_or(&self.smoothing)
    }

    /// The stage at which smoothing begins after a point that is close to a solution.
    pub(super) fn fine_stage(&self) -> usize {
        self.stage_at(FINE * self.smoothing.at(0))
    }

    /// The first stage whose `λ` is no larger than this, or else the last.
    pub(super) fn stage_at(&self, level: f64) -> usize {
        (0..self.stages)
            .take(LONGEST_SEARCH)
            .find(|stage| self.smoothing.at(*stage) <= RESCALED * level)
            .unwrap_or(self.stages - 1)
    }

    /// Whether a point's gradient is wanted with its cost, because the point is likely to be accepted.
    pub(super) fn is_eager(&self) -> bool {
        self.acceleration != Acceleration::None || self.tolerance.relative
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
            .with_gap(self.gap.unwrap_or(0.0))?
            .with_feasibility_tolerance(self.feasibility_tolerance)?;
        self.line_search.check()?;
        self.schedules().try_for_each(Schedule::check)
    }
}
