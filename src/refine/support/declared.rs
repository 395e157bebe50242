//! The search over supports for a problem whose parts declare all that it needs.

use std::sync::Arc;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::SupportSearch;
use super::truncation::Truncation;
use crate::Memory;
use crate::loss::Loss;
use crate::problem::{Block, Objective};
use crate::prox::outline::Kind;
use crate::prox::{Cardinality, Within};
use crate::refine::chain::Chain;
use crate::refine::{Context, Progress, Refinement};

/// For a quadratic under a limit on nonzeros that has bounds, a simplex or a sphere, or that has equalities beside it.
pub(in crate::refine) struct Supports;

type Search = Arc<Chain<Truncation, SupportSearch>>;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Course {
    memory: Memory,
    #[serde(skip)]
    search: Option<Search>,
}

fn declared<'a>(problem: &Objective<'a>) -> Option<SupportSearch> {
    let kind =
        |block: Block<'a>| block.outline()?.whole().filter(|piece| piece.centre.is_none() && block.map.is_none());
    let (mut search, mut equalities) = (None, None);
    for block in problem.smoothable() {
        match kind(block)?.kind {
            Kind::Sparse(limit, floor) if search.is_none() => {
                search = Some(SupportSearch::new(limit.clone()).with_floor(floor));
            }
            Kind::Count(count) if search.is_none() && problem.smoothable().count() > 1 => {
                search = Some(SupportSearch::new(Cardinality::new(count)));
            }
            Kind::Affine(affine) if equalities.is_none() => equalities = Some(affine),
            _ => return None,
        }
    }
    // More equalities than nonzeros leave only a search for a feasible support.
    let search =
        search.filter(|search| equalities.is_none_or(|all| all.equations().count() <= search.limit.parts().0 + 1))?;
    equalities.into_iter().try_fold(search, |search, affine| search.with_equalities(affine.clone()).ok())
}

/// That of the Hessian of a quadratic that the search can solve: one that seems convex, or on a sphere one with no linear
/// part.
fn diagonal(problem: &Objective<'_>, is_on_sphere: bool) -> Result<Option<Vec<f64>>, Error> {
    let len = problem.shape.size();
    let (zero, mut unit, mut column) = (vec![0.0; len], vec![0.0; len], vec![0.0; len]);
    problem.bare_loss().gradient_into(&zero, &mut column)?;
    if is_on_sphere && column.iter().any(|slope| *slope != 0.0) {
        return Ok(None);
    }
    let mut weights = Vec::new();
    let stored = problem.factored_hessian(&zero, &mut weights)?.and_then(|design| design.stored());
    if let Some(stored) = stored.filter(|stored| stored.squares().len() == len && weights.iter().all(|w| *w == 1.0)) {
        return Ok(Some(stored.squares().to_vec()));
    }
    let mut diagonal = Vec::new();
    for index in 0..len {
        unit[index] = 1.0;
        if !problem.hessian_product(&zero, &unit, &mut column)? || (column[index] < 0.0 && !is_on_sphere) {
            return Ok(None);
        }
        unit[index] = 0.0;
        diagonal.push(column[index]);
    }
    Ok(Some(diagonal))
}

impl Supports {
    pub(in crate::refine) fn applies(problem: &Objective<'_>) -> bool {
        problem.is_quadratic() == Some(true) && problem.as_distance().is_none() && declared(problem).is_some()
    }

    /// Runs `job` on the search and its memory, unless the loss does not suit it.
    fn with<R>(
        context: &Context<'_>,
        memory: &mut Memory,
        job: impl FnOnce(&Search, &mut Memory) -> Result<R, Error>,
    ) -> Result<Option<R>, Error> {
        let Course { memory, search } = memory.get()?;
        if let Some(found) = search.is_none().then(|| declared(context.problem)).flatten() {
            let diagonal = diagonal(context.problem, matches!(found.limit.parts().1, Within::Sphere(_)))?;
            let found = diagonal.map(|diagonal| found.for_quadratic(diagonal));
            *search = found.map(|found| Arc::new(Chain(Truncation(found.clone()), found)));
        }
        search.as_ref().map(|search| job(search, memory)).transpose()
    }
}

impl Refinement for Supports {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        Ok(Self::with(context, memory, |search, memory| search.step(context, x, memory))?.unwrap_or(Progress::Stopped))
    }

    fn multipliers(
        &self,
        context: &Context<'_>,
        x: &[f64],
        memory: &mut Memory,
        out: &mut [Vec<f64>],
    ) -> Result<bool, Error> {
        Ok(Self::with(context, memory, |search, memory| search.multipliers(context, x, memory, out))?.unwrap_or(false))
    }
}
