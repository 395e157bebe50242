//! The search over segments, for problems whose one term is a scalar penalty on differences.
//!
//! It works on a [`Fit`], in which the loss is a weighted squared distance. That is exact for a loss that is one. For
//! any other it is the model of a proximal gradient step, and Newton steps on the true loss then set the levels.

mod chain;
mod cuts;
mod fit;
mod graph;
mod levels;
mod moves;
mod pieces;
mod regions;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Context, Progress, Refinement};
use crate::Memory;
use crate::loss::Loss;
use crate::problem::{Hessian, Objective};
use fit::{Breadth, Fit, Penalties};
use graph::Graph;

/// A round that gains less than this fraction of the objective is the last.
const NEGLIGIBLE: f64 = 1e-8;

/// The rounds on a chain, which go on until `PATIENCE` in a row have each gained less than the fraction `SLOW`.
const CYCLE: [Breadth; 6] =
    [Breadth::Near, Breadth::Rival(1.4), Breadth::Rival(0.7), Breadth::Near, Breadth::Rival(0.5), Breadth::Rival(2.0)];
const PATIENCE: usize = 3;
const SLOW: f64 = 2e-5;

/// The mean length of segments so long that their cuts have no close rivals.
const LONG: usize = 150;

const ROUNDS: usize = 100;

/// Fractions of a general loss's largest curvature to model it with. Only the last is sure to descend, but a jump
/// moves only under about the curvature of the few entries that it passes.
const BOLDNESS: [f64; 5] = [1.0 / 256.0, 1.0 / 64.0, 1.0 / 16.0, 0.25, 1.0];

/// Makes flat stretches exactly flat, and merges, splits and shifts them while that lowers the objective.
pub(crate) struct Segments {
    /// One round from the data alone, as a start.
    once: bool,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Search {
    rounds: usize,
    /// The rounds in a row that gained little.
    slow: usize,
    #[serde(skip)]
    graph: Option<Graph>,
}

impl Segments {
    pub(crate) const ONCE: Self = Self { once: true };
    pub(crate) const FULL: Self = Self { once: false };

    pub(crate) fn applies(problem: &Objective<'_>) -> bool {
        Penalties::of(problem).is_some() && Graph::of(problem).is_some()
    }

    /// Whether large jumps are cheap, under a loss that mixes the entries near `x`, as a blur does. An exact solve with
    /// many jumps then fits the noise with huge levels, which no later move undoes.
    pub(crate) fn invites_overfitting(problem: &Objective<'_>, x: &[f64]) -> Result<bool, Error> {
        let concave = Penalties::of(problem).is_some_and(|Penalties { jumps, .. }| {
            let far = jumps.penalty.slope(f64::MAX);
            far == 0.0 || far < jumps.penalty.slope(0.0)
        });
        Ok(concave && problem.as_distance().is_none() && !Hessian::default().is_diagonal(problem, x)?)
    }

    /// The ratio of the envelope's curvature to the loss's beyond which further stages do this search no good. On a
    /// graph that is no chain they are slow, and under a penalty with a cusp they merge regions worse than it does.
    pub(crate) fn useful_stiffness(problem: &Objective<'_>) -> f64 {
        match (Penalties::of(problem), problem.as_distance(), problem.terms()) {
            (Some(Penalties { jumps, .. }), Some(_), [term]) if term.len >= problem.shape.size() => {
                if jumps.penalty.slope(0.0).is_finite() { 500.0 } else { 50.0 }
            }
            _ => f64::INFINITY,
        }
    }
}

impl Refinement for Segments {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let (problem, search) = (context.problem, memory.get::<Search>()?);
        if search.graph.is_none() {
            search.graph = Graph::of(problem);
        }
        let (Some(graph), Some(penalties)) = (&search.graph, Penalties::of(problem)) else {
            return Ok(Progress::Stopped);
        };
        let first = search.rounds == 0;
        search.rounds += 1;
        let breadth = match problem.blocks.start {
            Some(_) if first => Breadth::Wide,
            _ => CYCLE[(search.rounds - 1) % CYCLE.len()],
        };

        let fit = Fit::exact(problem, penalties, x)?;
        let distance = fit.is_some();
        let (cost, found) = match fit {
            Some(fit) if self.once => {
                fit.start(graph, x);
                // Along a chain the programme is close to the best. On other graphs the stages have more to find.
                return Ok(if matches!(graph, Graph::Chain(_)) { Progress::Converged } else { Progress::Stopped });
            }
            Some(fit) => {
                if first {
                    fit.flatten(graph, x);
                }
                let mut trial = x.to_vec();
                let optimal = fit.improve(graph, &mut trial, context.best.filter(|_| first), breadth);
                let cost = context.objective(x)?;
                let found = context.objective(&trial)?;
                if found <= cost {
                    x.copy_from_slice(&trial);
                    if optimal && problem.as_distance().is_some() {
                        return Ok(Progress::Converged);
                    }
                }
                (cost, found)
            }
            None if self.once => return Ok(Progress::Stopped),
            None => general_round(context, graph, penalties, x, first)?,
        };
        // The stages may have led away from a better start, which is then the one to go on from.
        let mut searched = !first || problem.as_distance().is_some();
        if let Some(best) = context.best.filter(|best| first && **best != *x) {
            if context.objective(best)? < found.min(cost) - NEGLIGIBLE * cost.abs() {
                x.copy_from_slice(best);
                searched = false;
            }
        }
        search.slow = if cost - found <= SLOW * cost.abs() { search.slow + 1 } else { 0 };
        let has_rivals = distance && matches!(graph, Graph::Chain(_));
        let stuck = found.is_nan() || cost - found <= NEGLIGIBLE * cost.abs();
        let done = match has_rivals {
            true if x.len() <= fit::SHORT => search.slow >= CYCLE.len(),
            true => search.slow >= PATIENCE || (stuck && cuts::of(x, 0.0).len() * LONG < x.len()),
            false => stuck,
        };
        Ok(if searched && done {
            Progress::Converged
        } else if search.rounds < ROUNDS {
            Progress::Proposed
        } else {
            Progress::Exhausted
        })
    }
}

/// One round on a loss that is not a weighted distance. Returns the objective before and after.
fn general_round(
    context: &Context<'_>,
    graph: &Graph,
    penalties: Penalties<'_>,
    x: &mut [f64],
    first: bool,
) -> Result<(f64, f64), Error> {
    let (problem, cost) = (context.problem, context.objective(x)?);
    let (curvature, gradient) = fit::linearise(problem, x)?;
    if !first && matches!(graph, Graph::Chain(_)) {
        let mut trial = x.to_vec();
        moves::sweep(context, &mut trial)?;
        if trial != x {
            let found =
                levels::settle(context, graph, &Fit::majorising(penalties, x, &gradient, curvature), &mut trial)?;
            x.copy_from_slice(&trial);
            return Ok((cost, found));
        }
    }
    for boldness in BOLDNESS.into_iter().filter(|boldness| !first || *boldness == 1.0) {
        let mut trial = x.to_vec();
        let fit = Fit::majorising(penalties, x, &gradient, boldness * curvature);
        // Flattening alone comes first, so that the answer is flat whether or not a move is found.
        if first {
            fit.flatten(graph, &mut trial);
        } else {
            fit.improve(graph, &mut trial, None, Breadth::Wide);
        }
        let found = levels::settle(context, graph, &fit, &mut trial)?;
        if cost - found > NEGLIGIBLE * cost.abs() || first || (boldness == 1.0 && found <= cost) {
            x.copy_from_slice(&trial);
            return Ok((cost, found));
        }
    }
    Ok((cost, cost))
}
