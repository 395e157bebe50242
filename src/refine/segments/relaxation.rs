//! The start of a nonconvex fit behind a design: the optimum with l1 in place of each nonconvex penalty.
//!
//! A nonconvex penalty hardly resists a jump once it is large. Behind a blur, descent then fits the noise with huge
//! neighbouring jumps, which no later move undoes. The convex problem has no such minima, and its jumps are few and about
//! in their places.

use std::sync::Arc;

use argmin::core::Error;

use super::fit::Penalties;
use crate::linalg::vector::sum;
use crate::loss::Loss;
use crate::problem::{Blocks, Term};
use crate::prox::{Entrywise, L1, Prox, Separable};
use crate::refine::Context;

/// The l1 penalty that lets one entry leave zero under the same pull of a loss with this curvature. `None` for one that is
/// convex already.
fn relaxed(part: Separable<'_>, curvature: f64) -> Result<Option<Arc<dyn Prox>>, Error> {
    let pull = |weight: f64| curvature * part.penalty.threshold(weight / curvature);
    let l1 = match part.weights {
        _ if part.penalty.form().is_convex() => return Ok(None),
        None => Entrywise::new(L1::new(pull(1.0))?),
        Some(weights) => Entrywise::new(L1::new(1.0)?).with_weights(weights.iter().copied().map(pull).collect())?,
    };
    Ok(Some(Arc::new(l1.with_bounds(part.lower, part.upper)?)))
}

/// Moves `x` to that optimum, and says whether it did.
pub(super) fn solve(context: &Context<'_>, penalties: Penalties<'_>, x: &mut [f64]) -> Result<bool, Error> {
    let (problem, mut bends) = (context.problem, Vec::new());
    let has_threshold = |part: Separable<'_>| part.penalty.form().is_convex() || part.penalty.threshold(1.0) > 0.0;
    if !(penalties.are_nonconvex() && has_threshold(penalties.values) && has_threshold(penalties.jumps)) {
        return Ok(false);
    }
    let Some(design) = problem.factored_hessian(x, &mut bends)?.and_then(|design| design.stored()) else {
        return Ok(false);
    };
    let mean = |values: &[f64]| sum([values], |[value]| value) / values.len() as f64;
    let Some(curvature) = Some(mean(design.squares()) * mean(&bends)).filter(|found| found.is_normal()) else {
        return Ok(false);
    };
    let (term, prox) = (problem.terms()[0].clone(), relaxed(penalties.values, curvature)?);
    let terms = vec![Term { prox: relaxed(penalties.jumps, curvature)?.unwrap_or(term.prox), ..term }];
    let blocks = Blocks { prox: prox.or(problem.blocks.prox.clone()), terms, ..Blocks::default() };
    let solved = context.engine.solve(&problem.replaced(problem.bare_loss(), &blocks, problem.shape), x.to_vec())?;
    Ok(solved.and_then(|solved| solved.x).map(|(found, _)| x.copy_from_slice(&found)).is_some())
}
