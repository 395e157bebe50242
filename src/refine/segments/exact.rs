//! The fits that have a direct method: l0 jumps along a chain, and l1 jumps with l1 values on any graph.

use std::borrow::Cow;

use argmin::core::Error;

use super::fit::Fit;
use super::graph::Graph;
use super::variation;
use crate::prox::{Form, potts, total_variation};

/// Whether [`solve`] finds this fit's global optimum.
pub(super) fn applies(fit: &Fit<'_>, graph: &Graph) -> bool {
    match fit.jumps.penalty.form() {
        Form::Linear => has_linear_values(fit),
        Form::Step => graph.is_chain() && fit.jumps.weights.is_none() && !fit.has_values && !fit.values.is_bounded(),
        _ => false,
    }
}

fn has_linear_values(fit: &Fit<'_>) -> bool {
    matches!(fit.values.penalty.form(), Form::Zero | Form::Linear)
}

/// Writes the optimum of a fit to which this [`applies`].
pub(super) fn solve(fit: &Fit<'_>, graph: &Graph, x: &mut [f64]) -> Result<(), Error> {
    let weight = fit.jumps.penalty.at(1.0);
    if fit.jumps.penalty.form() == Form::Linear {
        return solve_linear(fit, graph, weight, fit.jumps.weights, x);
    }
    let (masses, unit) = fit.masses();
    potts(&fit.target, masses, weight / unit, x)
}

/// Replaces each jump's penalty by its tangent at `x`, and solves that problem, where it can and the tangents may lie
/// above the penalty. Under a finite slope at zero many small jumps can pay together, which no move of a few finds.
pub(super) fn follow_tangents(fit: &Fit<'_>, graph: &Graph, x: &mut [f64]) -> Result<(), Error> {
    let jumps = &fit.jumps;
    if jumps.penalty.slope(0.0).is_infinite() || jumps.penalty.form() == Form::Convex || !has_linear_values(fit) {
        return Ok(());
    }
    let slope = |(edge, (a, b)): (usize, (usize, usize))| jumps.weight(edge) * jumps.penalty.slope((x[a] - x[b]).abs());
    let slopes: Vec<f64> = graph.edges().enumerate().map(slope).collect();
    solve_linear(fit, graph, 1.0, Some(&slopes), x)
}

/// Solves a fit whose `φ1` is linear, with `weight · slopes` as the slopes of its jumps. The problem splits by level sets:
/// above zero `φ1` only lowers the data, and below zero it raises them.
fn solve_linear(fit: &Fit<'_>, graph: &Graph, weight: f64, slopes: Option<&[f64]>, x: &mut [f64]) -> Result<(), Error> {
    let values = &fit.values;
    let solve = |sign: f64, out: &mut [f64]| {
        let shift = sign * values.penalty.slope(0.0);
        let data: Cow<'_, [f64]> = match fit.has_values {
            true => (0..fit.len()).map(|i| fit.target[i] - shift * values.weight(i) / fit.weight(i)).collect(),
            false => Cow::Borrowed(&fit.target),
        };
        let Graph::Edges(edges) = graph else {
            let (masses, unit) = fit.masses();
            total_variation(&data, masses, weight / unit, slopes, out);
            return fit.deadline.check();
        };
        let weighted = edges.iter().enumerate().map(|(k, &(a, b))| (a, b, weight * slopes.map_or(1.0, |all| all[k])));
        let edges: Vec<_> = weighted.filter(|edge| edge.2 > 0.0).collect();
        variation::solve(&data, |i| fit.weight(i), &edges, out, &fit.deadline)
    };
    solve(1.0, x)?;
    if fit.has_values {
        let mut below = vec![0.0; x.len()];
        solve(-1.0, &mut below)?;
        x.iter_mut().zip(below).for_each(|(x, below)| *x = x.max(0.0) + below.min(0.0));
    }
    if values.is_bounded() {
        x.iter_mut().for_each(|x| *x = x.clamp(values.lower, values.upper));
    }
    Ok(())
}
