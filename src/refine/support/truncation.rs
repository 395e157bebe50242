//! The start of a search over supports.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::SupportSearch;
use super::region::Fit;
use super::solver::{Solver, Workspace};
use crate::Memory;
use crate::linalg::random::Random;
use crate::refine::{Context, Progress, Refinement};

/// Solves the problem with a much looser limit on nonzeros, which is its relaxation wherever that is sparse enough, and
/// then drops the smallest entries. The point given wins if it is better, so a warm start is not lost.
pub(super) struct Truncation(pub(super) SupportSearch);

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Saved {
    given: Option<Fit>,
    relaxed: Option<Fit>,
    #[serde(with = "crate::floats")]
    diagonal: Vec<f64>,
    #[serde(skip)]
    work: Workspace,
}

impl Refinement for Truncation {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let Saved { given, relaxed, diagonal, work } = memory.get()?;
        let Some(mut solver) = Solver::new(&self.0, context.problem, x, diagonal, work)? else {
            return Ok(Progress::Working);
        };
        let Some(fit) = relaxed.take() else {
            let Some(fit) = solver.enter(x, &mut Random::new(context.seed()))? else { return Ok(Progress::Stopped) };
            (*given, *relaxed) = (solver.shrink(fit.clone())?, Some(fit));
            return Ok(Progress::Working);
        };
        *relaxed = solver.without_floor(|solver| solver.grow(&fit, &[], solver.region.loose_count()))?.better();
        if relaxed.is_some() {
            return Ok(Progress::Working);
        }
        let starts = solver.round(fit)?.into_iter().chain(given.take());
        if let Some(start) = starts.min_by(|a, b| a.cost.total_cmp(&b.cost)) {
            solver.propose(&start, x)?;
        }
        Ok(Progress::Stopped)
    }
}
