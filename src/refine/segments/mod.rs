//! The search over segments, for problems whose one term is a scalar penalty on differences.
//!
//! It works on a [`Fit`], in which the loss is a weighted squared distance. That is exact for a loss that is one. For
//! any other it is the model of a proximal gradient step, and Newton steps on the true loss then set the levels.

mod annealing;
mod chain;
mod cuts;
mod exact;
mod expansion;
mod fit;
mod flow;
mod graph;
mod levels;
mod local;
mod moves;
mod network;
mod pieces;
mod regions;
mod relaxation;
mod variation;

use std::sync::Arc;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Context, Progress, Refinement};
use crate::Memory;
use crate::linalg::random::Random;
use crate::loss::Loss;
use crate::problem::Objective;
use crate::prox::{Penalty, Separable};
use fit::{Fit, Penalties};
use graph::Graph;
use local::Breadth;

/// A round that gains less than this fraction of the objective has found nothing.
const NEGLIGIBLE: f64 = 1e-8;

/// The rounds on a chain or a small graph. Rivals that cut more and less often alternate, the nearer ones first.
const CYCLE: [Breadth; 6] =
    [Breadth::Near, Breadth::Rival(1.4), Breadth::Rival(0.7), Breadth::Near, Breadth::Rival(0.5), Breadth::Rival(2.0)];

/// Rounds differ in what they try, so they go on until `PATIENCE` in a row have each gained less than a fraction of the
/// objective. That is larger off a chain, where a round is dearer and the best that is known is further from the optimum.
const PATIENCE: usize = 3;
const SLOW_ON_CHAIN: f64 = 2e-5;
const SLOW_ON_GRAPH: f64 = 3e-4;

/// The mean length of segments so long that their cuts have no close rivals.
const LONG: usize = 150;

/// A search that still gains after so many rounds is creeping, and ends as exhausted.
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
    graph: Option<Arc<Graph>>,
}

impl Segments {
    pub(crate) const ONCE: Self = Self { once: true };
    pub(crate) const FULL: Self = Self { once: false };

    pub(crate) fn applies(problem: &Objective<'_>) -> bool {
        Penalties::of(problem).is_some() && Graph::of(problem).is_some()
    }

    /// Whether it sets the levels of a pattern as well as rounds do, for far less. Under a finite slope at zero the regions
    /// are many, and open and close as their levels move.
    pub(crate) fn sets_levels(problem: &Objective<'_>) -> bool {
        Penalties::of(problem).is_some_and(|penalties| penalties.jumps.penalty.slope(0.0).is_infinite())
    }

    /// Whether the search alone solves a weighted distance under these penalties, as well as any method could.
    pub(crate) fn suffices(values: &dyn Penalty, jumps: &dyn Penalty) -> bool {
        let penalties = Penalties { values: Separable::new(values), jumps: Separable::new(jumps) };
        penalties.jumps.has_kink() && (penalties.are_linear() || penalties.are_nonconvex())
    }
}

impl Refinement for Segments {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let (problem, search) = (context.problem, memory.get::<Search>()?);
        if search.graph.is_none() {
            search.graph = Graph::of(problem).map(Arc::new);
        }
        let (Some(graph), Some(penalties)) = (search.graph.clone(), Penalties::of(problem)) else {
            return Ok(Progress::Stopped);
        };
        if self.once { start(context, &graph, penalties, x) } else { search.round(context, &graph, penalties, x) }
    }

    fn multipliers(
        &self,
        context: &Context<'_>,
        x: &[f64],
        memory: &mut Memory,
        out: &mut [Vec<f64>],
    ) -> Result<bool, Error> {
        let graph = memory.get::<Search>()?.graph.clone().or_else(|| Graph::of(context.problem).map(Arc::new));
        let (Some(graph), Some(penalties)) = (&graph, Penalties::of(context.problem)) else {
            return Ok(false);
        };
        flow::multipliers(context.problem, graph, penalties, x, &mut out[0]).map(|()| true)
    }
}

/// Says `Converged` where the search alone reaches the answer, so that no smoothing need come between.
fn start(context: &Context<'_>, graph: &Graph, penalties: Penalties<'_>, x: &mut [f64]) -> Result<Progress, Error> {
    let problem = context.problem;
    if let Some((target, Some(weights))) = problem.as_distance() {
        fill_gaps(graph, target, weights, x);
    }
    let Some(fit) = Fit::diagonal(problem, penalties, x)? else {
        // On a graph, graduation finds better minima than this does.
        let is_near = graph.is_chain() && !context.is_warm && relaxation::solve(context, penalties, x)?;
        return Ok(if is_near { Progress::Converged } else { Progress::Stopped });
    };
    let is_direct = exact::applies(&fit, graph);
    if !is_direct {
        local::start(&fit, graph, x)?;
    } else if x.len() <= local::SHORT || !fit.is_problem || problem.blocks.refinement.is_some() {
        // Otherwise the refinement's one step is this very solve, which needs no start and is too dear to do twice.
        exact::solve(&fit, graph, x)?;
    }
    let suffices = is_direct || penalties.are_nonconvex();
    let is_loss = problem.as_distance().is_some() || fit.agrees(problem, x)?;
    Ok(if suffices && is_loss { Progress::Converged } else { Progress::Stopped })
}

/// Gives the missing entries of `x` the value of a neighbour's sample, as far as a pass each way carries it.
fn fill_gaps(graph: &Graph, target: &[f64], weights: &[f64], x: &mut [f64]) {
    let mut known: Vec<Option<f64>> = target.iter().zip(weights).map(|(z, w)| (*w > 0.0).then_some(*z)).collect();
    for (a, b) in graph.edges().chain(graph.edges().rev()) {
        for (from, to) in [(a, b), (b, a)] {
            if let (Some(value), None) = (known[from], known[to]) {
                (known[to], x[to]) = (Some(value), value);
            }
        }
    }
}

impl Search {
    fn round(
        &mut self,
        context: &Context<'_>,
        graph: &Graph,
        penalties: Penalties<'_>,
        x: &mut [f64],
    ) -> Result<Progress, Error> {
        let (problem, first) = (context.problem, self.rounds == 0);
        let is_distance = problem.as_distance().is_some();
        let breadth = match (graph, CYCLE[self.rounds % CYCLE.len()]) {
            (Graph::Edges(_), rival @ Breadth::Rival(_)) if x.len() <= local::SHORT => rival,
            (Graph::Edges(_), _) => Breadth::Levels(self.rounds),
            (Graph::Chain(_), _) if first && problem.blocks.start.is_some() => Breadth::Wide,
            (Graph::Chain(_), breadth) => breadth,
        };
        self.rounds += 1;

        // The objective before and after, if a diagonal model of the loss serves.
        let mut costs = None;
        if let Some(fit) = Fit::diagonal(problem, penalties, x)? {
            let is_direct = exact::applies(&fit, graph);
            if is_direct && fit.is_problem {
                return exact::solve(&fit, graph, x).map(|()| Progress::Converged);
            } else if first && !is_direct {
                local::flatten(&fit, graph, x)?;
            }
            let mut trial = x.to_vec();
            local::improve(&fit, graph, &mut trial, context.best.filter(|_| first), breadth)?;
            let (cost, found) = (context.objective(x)?, context.objective(&trial)?);
            let agrees = (is_direct || !is_distance) && fit.agrees(problem, &trial)?;
            if found <= cost + if is_direct { NEGLIGIBLE * cost.abs() } else { 0.0 } {
                x.copy_from_slice(&trial);
                if is_direct && agrees {
                    return Ok(Progress::Converged);
                }
            }
            costs = (is_distance || agrees || !is_stuck(cost, found)).then_some((cost, found));
        }
        let (cost, found) = costs.map_or_else(|| general_round(context, graph, penalties, x, self.rounds), Ok)?;

        // The stages may have led away from a better start, which is then the one to go on from.
        let mut searched = !first || is_distance;
        if let Some(best) = context.best.filter(|best| first && **best != *x) {
            if !is_stuck(found.min(cost), context.objective(best)?) {
                x.copy_from_slice(best);
                searched = false;
            }
        }
        let slow = if graph.is_chain() { SLOW_ON_CHAIN } else { SLOW_ON_GRAPH };
        self.slow = if cost - found <= slow * cost.abs() { self.slow + 1 } else { 0 };
        let done = match costs {
            None => is_stuck(cost, found),
            Some(_) if x.len() <= local::SHORT => self.slow >= CYCLE.len(),
            Some(_) if self.slow >= PATIENCE => true,
            Some(_) => graph.is_chain() && is_stuck(cost, found) && cuts::of(x, 0.0).len() * LONG < x.len(),
        };
        Ok(match searched && done {
            true if penalties.are_nonconvex() => Progress::Converged,
            // A convex problem asks for the optimum, of which finding no move is no proof.
            true => Progress::Stopped,
            false if self.rounds < ROUNDS => Progress::Proposed,
            false if penalties.are_nonconvex() => Progress::Exhausted,
            false => Progress::Stopped,
        })
    }
}

fn is_stuck(cost: f64, found: f64) -> bool {
    found.is_nan() || cost - found <= NEGLIGIBLE * cost.abs()
}

/// The round of this number, from 1, on a loss that is not a weighted distance. Returns the objective before and after.
fn general_round(
    context: &Context<'_>,
    graph: &Graph,
    penalties: Penalties<'_>,
    x: &mut [f64],
    number: usize,
) -> Result<(f64, f64), Error> {
    let (problem, cost, first) = (context.problem, context.objective(x)?, number == 1);
    let (curvature, gradient) = fit::linearise(problem, x)?;
    if !first {
        let (mut trial, fit) = (x.to_vec(), Fit::majorising(penalties, x, &gradient, curvature));
        if graph.is_chain() {
            moves::sweep(context, &mut trial)?;
        } else if penalties.are_nonconvex() {
            let random = Random::new(context.seed ^ (number as u64).rotate_left(u64::BITS / 2));
            annealing::improve(problem, (&fit, graph), &gradient, random, &mut trial)?;
        }
        let found = if trial == x { cost } else { levels::settle(context, graph, &fit, &mut trial)? };
        if found < cost {
            x.copy_from_slice(&trial);
            return Ok((cost, found));
        }
    }
    for boldness in BOLDNESS.into_iter().filter(|boldness| !first || *boldness == 1.0) {
        let mut trial = x.to_vec();
        let fit = Fit::majorising(penalties, x, &gradient, boldness * curvature);
        // Flattening alone comes first, so that the answer is flat whether or not a move is found.
        if first {
            local::flatten(&fit, graph, &mut trial)?;
        } else {
            local::improve(&fit, graph, &mut trial, None, Breadth::Wide)?;
        }
        let found = levels::settle(context, graph, &fit, &mut trial)?;
        if !is_stuck(cost, found) || first || (boldness == 1.0 && found <= cost) {
            x.copy_from_slice(&trial);
            return Ok((cost, found));
        }
    }
    Ok((cost, cost))
}
