//! The steps of a start or a refinement, whose proposals the solver judges.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::report::{Phase, StageEnd};
use super::route::{Leg, Source};
use super::run::{End, Flow, Halt, Run};
use crate::Memory;
use crate::error::{all_finite, has_len};
use crate::problem::{Context, Descent, Progress, Refinement, Rows};
use crate::refine::{Projection, Reduction, Segments, finish, or_projection};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Search {
    pub(super) leg: Leg,
    /// Whether it has its entry in the report, and whether only its multipliers are left to ask for.
    pub(super) is_open: bool,
    is_over: bool,
    /// How it ended, and until then how the descent before it did.
    halt: Halt,
    pub(super) memory: Memory,
    /// Whether its last step left the point as it was.
    #[serde(skip)]
    pub(super) is_still: bool,
}

/// Lends `job` the search of this leg, and what that sees: the problem's own, or else the library's.
pub(super) fn lend<R>(
    run: &Run<'_>,
    leg: Leg,
    job: impl FnOnce(&dyn Refinement, &Context<'_>) -> Result<R, Error>,
) -> Result<R, Error> {
    let (blocks, job) = (run.problem.blocks, |search: &dyn Refinement| job(search, &run.context()));
    match (leg, run.structure.specialist) {
        (Leg::Refinement, Some(specialist)) => specialist.lend(run.problem, job),
        (Leg::Refinement, None) if run.structure.refinement == Source::Factors => {
            job(or_projection(&finish(run.problem)))
        }
        (Leg::Refinement, None) => job(blocks.refinement.as_deref().unwrap_or(&Segments::FULL)),
        (Leg::Start, _) => job(blocks.start.as_deref().unwrap_or(&Segments::ONCE)),
        (Leg::Reduced(reduction), _) => reduction.lend(run.problem, job),
        _ => job(&Projection),
    }
}

impl Search {
    pub(super) fn new(leg: Leg, halt: Halt) -> Self {
        // The start's entry in the report was opened with the run.
        Self { leg, is_open: leg == Leg::Start, is_over: false, halt, memory: Memory::default(), is_still: false }
    }

    /// Becomes a copy, in the memory that it has.
    pub(super) fn copy_from(&mut self, other: &Self) {
        self.memory.clone_from(&other.memory);
        *self = Self { memory: std::mem::take(&mut self.memory), is_still: false, ..*other };
    }

    pub(super) fn step(&mut self, run: &mut Run<'_>) -> Result<Flow, Error> {
        let (structure, descent) = (run.structure, &mut run.work.descent);
        if self.leg == Leg::Reduced(Reduction::Coordinates) {
            // It reads the system's matrix, which a resumed run has yet to make.
            run.work.model.newton(run.problem)?;
        }
        if self.is_over {
            return self.finish(run);
        } else if !std::mem::replace(&mut self.is_open, true) {
            descent.release();
            run.log.open(if self.leg.is_start() { Phase::Start } else { Phase::Refinement }, &[]);
            // The last phase may have led away from a better point. A search of its own looks at both.
            let best = run.incumbent.best.iter().filter(|_| self.leg == Leg::Projection && run.settings.has_rounds());
            best.for_each(|best| descent.current.x.clone_from(&best.x));
        }
        let mut x = std::mem::take(&mut descent.current.x);
        let progress = lend(run, self.leg, |search, context| search.step(context, &mut x, &mut self.memory));
        run.work.descent.current.x = x;
        let mut progress = progress?;
        self.is_still = progress == Progress::Working;
        // At the optimum, the library's search has nothing left to find once it has made the structure exact.
        let is_optimal = structure.is_convex && run.incumbent.solved.is_some();
        if progress == Progress::Proposed && is_optimal && structure.refinement == Source::Structure {
            progress = Progress::Stopped;
        }
        let end = match progress {
            Progress::Working => return Ok(Flow::Pause),
            Progress::Converged => Some(StageEnd::Tolerance),
            Progress::Exhausted => Some(StageEnd::StepLimit),
            Progress::Proposed | Progress::Stopped | Progress::Infeasible => None,
        };
        let is_feasible = judge(run, end, self.leg.is_start())?;
        self.halt = match progress {
            Progress::Proposed => return Ok(Flow::Pause),
            Progress::Stopped if run.has_fallback() => return Ok(Flow::Done(End::Unsolved { is_near: false })),
            Progress::Converged if is_feasible && self.leg == Leg::Start => return Ok(Flow::Done(End::Near)),
            Progress::Converged if is_feasible => Halt::Settled,
            Progress::Exhausted if self.leg != Leg::Start => Halt::Limit,
            Progress::Infeasible if !is_feasible => Halt::Infeasible,
            _ => self.halt,
        };
        self.is_over = match self.leg {
            Leg::Refinement => structure.has_terms && !run.incumbent.is_solved(),
            Leg::Reduced(_) => is_feasible && progress == Progress::Converged,
            _ => false,
        };
        Ok(if self.is_over { Flow::Again } else { Flow::Done(End::Descended(self.halt)) })
    }

    /// Asks for the multipliers of the answer, and for a warm start of a prox.
    fn finish(&mut self, run: &mut Run<'_>) -> Result<Flow, Error> {
        let terms = run.problem.terms();
        let mut found: Vec<Vec<f64>> = terms.iter().map(|term| vec![0.0; term.len]).collect();
        let ask = |search: &dyn Refinement, context: &Context<'_>| {
            let Some(best) = context.best else { return Ok((false, None)) };
            Ok((search.multipliers(context, best, &mut self.memory, &mut found)?, context.warm.take()))
        };
        if let (true, warm) = lend(run, self.leg, ask)? {
            terms.iter().zip(&found).try_for_each(|(term, y)| has_len("a term's multipliers", y, term.len))?;
            run.incumbent.keep_multipliers(found.into_iter().map(Rows).collect());
            if let Some((own, warm)) = warm.and_then(|(at, warm)| run.work.descent.memories().nth(at).zip(Some(warm))) {
                *own = warm;
            }
        }
        if !self.leg.is_start() {
            return Ok(Flow::Done(End::Descended(self.halt)));
        }
        let is_final = run.structure.is_convex || self.leg == Leg::Reduced(Reduction::Factors);
        if let Some(objective) = run.incumbent.objective().filter(|_| is_final) {
            // A reduction's own test is no weaker than that of the rounds.
            run.incumbent.solved = Some((objective, run.accuracy() * objective.abs()));
        }
        Ok(Flow::Done(End::Near))
    }
}

/// Offers the proposal, and says whether it is feasible. Steps may follow a start, so that is evaluated in any case.
fn judge(run: &mut Run<'_>, end: Option<StageEnd>, is_start: bool) -> Result<bool, Error> {
    let (descent, best) = (&mut run.work.descent, run.incumbent.best.as_ref());
    if let Some(known) = best.filter(|best| !is_start && best.x == descent.current.x) {
        run.log.note(&known.assessment, end);
        return Ok(known.assessment.feasible);
    }
    all_finite("a proposed point", &descent.current.x)?;
    descent.locate(run.problem)?;
    let Descent { current, smoothing, .. } = descent;
    current.evaluate(run.problem, smoothing, false)?;
    if current.cost.is_finite() {
        let assessment = run.assess(&run.work.descent, run.settings.feasibility_tolerance)?;
        let is_feasible = assessment.feasible;
        return run.offer(assessment, end).map(|_| is_feasible);
    }
    // The loss is not defined there, so the proposal is dropped.
    best.iter().for_each(|best| current.x.copy_from_slice(&best.x));
    descent.locate(run.problem)?;
    descent.evaluate(run.problem, false).map(|()| false)
}
