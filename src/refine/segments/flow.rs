//! The multipliers of a point that is flat on segments. Those of a jump are its penalty's slope, and those within a
//! segment are a flow that carries each entry's pull to where it cancels.

use argmin::core::Error;

use super::fit::Penalties;
use super::graph::Graph;
use super::network::Network;
use crate::deadline::Deadline;
use crate::linalg::vector::{sum, update};
use crate::loss::Loss;
use crate::problem::Objective;
use crate::prox::Separable;

/// The least and the most slope of a penalty at this entry.
fn slopes(part: &Separable<'_>, entry: usize, at: f64) -> (f64, f64) {
    let slope = part.steepness(entry, at);
    let (least, most) = if at == 0.0 { (-slope, slope) } else { (slope * at.signum(), slope * at.signum()) };
    (if at <= part.lower { f64::NEG_INFINITY } else { least }, if at >= part.upper { f64::INFINITY } else { most })
}

/// Writes the multiplier of each row of the problem's term.
pub(super) fn multipliers(
    problem: &Objective<'_>,
    graph: &Graph,
    penalties: Penalties<'_>,
    x: &[f64],
    out: &mut [f64],
) -> Result<(), Error> {
    let mut pull = vec![0.0; x.len()];
    problem.gradient_into(x, &mut pull)?;
    let values = problem.kept().map(|_| penalties.values);
    match graph {
        Graph::Chain(_) => along_chain(values, penalties.jumps, x, &pull, out),
        Graph::Edges(edges) => across_graph(edges, values, penalties.jumps, (x, pull), out)?,
    }
    // Those are for the later entry less the earlier, and a row may take them the other way round.
    let map = &problem.terms()[0].map;
    if map.stencil() != Some(&[-1.0, 1.0]) {
        let (ramp, mut signs): (Vec<f64>, _) = ((0..x.len()).map(|at| at as f64).collect(), vec![0.0; out.len()]);
        map.apply_into(&ramp, &mut signs)?;
        update(out, [&signs], |flow, [sign]| flow * sign.signum());
    }
    Ok(())
}

/// A pass forward finds the range that the entries so far allow each flow, and one back chooses within it.
fn along_chain(values: Option<Separable<'_>>, jumps: Separable<'_>, x: &[f64], pull: &[f64], out: &mut [f64]) {
    let (held, mut most) = (slopes(&jumps, 0, 0.0), Vec::new());
    let allowed = |edge: usize| match x[edge + 1] - x[edge] {
        0.0 if jumps.weights.is_none() => held,
        rise => slopes(&jumps, edge, rise),
    };
    let Some(values) = values else {
        let mut flow = 0.0;
        for (edge, out) in out.iter_mut().enumerate() {
            let (least, most) = allowed(edge);
            flow = (flow + pull[edge]).max(least).min(most);
            *out = flow;
        }
        return;
    };
    let mut range = (0.0, 0.0);
    for (edge, least) in out.iter_mut().enumerate() {
        let (own, allowed) = (slopes(&values, edge, x[edge]), allowed(edge));
        let within = |flow: f64| flow.max(allowed.0).min(allowed.1);
        range = (within(range.0 + pull[edge] + own.0), within(range.1 + pull[edge] + own.1));
        *least = range.0;
        most.push(range.1);
    }
    let mut flow = 0.0;
    for (edge, (out, most)) in out.iter_mut().zip(most).enumerate().rev() {
        // Of the flows that balance the next entry, that nearest to zero.
        let (own, rest) = (slopes(&values, edge + 1, x[edge + 1]), flow - pull[edge + 1]);
        flow = 0f64.max(rest - own.1).min(rest - own.0).max(*out).min(most);
        *out = flow;
    }
}

/// Two maximum flows: one takes off each entry what is too much even at its least slope, and one brings it what it lacks
/// at its most.
fn across_graph(
    edges: &[(u32, u32)],
    values: Option<Separable<'_>>,
    jumps: Separable<'_>,
    (x, mut pull): (&[f64], Vec<f64>),
    out: &mut [f64],
) -> Result<(), Error> {
    let mut held = Vec::new();
    for (edge, (&(a, b), out)) in edges.iter().zip(&mut *out).enumerate() {
        let (least, most) = slopes(&jumps, edge, x[b as usize] - x[a as usize]);
        if least < most {
            held.push((edge, (a, b, most)));
        } else {
            *out = most;
            pull[a as usize] -= most;
            pull[b as usize] += most;
        }
    }
    let own: Vec<_> =
        values.iter().flat_map(|values| x.iter().enumerate().map(|(at, x)| slopes(values, at, *x))).collect();
    // No flow need be more than all that is pulled, which stands in for an infinite slope.
    let fixed = own.iter().map(|(least, most)| 0f64.max(*least).min(*most).abs());
    let total = sum([&pull], |[pull]| pull.abs()) + fixed.sum::<f64>();
    pull.iter_mut().zip(&own).for_each(|(pull, (least, _))| *pull += least.max(-total));
    let arcs: Vec<_> = held.iter().map(|&(_, (a, b, most))| (a, b, most.min(total))).collect();
    let (mut network, deadline) = (Network::new(pull, &arcs), Deadline::current());
    network.cut(&deadline)?;
    if !own.is_empty() {
        network
            .excess
            .iter_mut()
            .zip(&own)
            .for_each(|(excess, (least, most))| *excess += most.min(total) - least.max(-total));
        network.augment(&deadline)?;
    }
    held.iter().zip(network.flows(&arcs)).for_each(|((edge, _), flow)| out[*edge] = flow);
    Ok(())
}
