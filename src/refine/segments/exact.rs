//! The fits that have a direct method: l0 jumps along a chain, and l1 jumps with l1 values on any graph.

use std::borrow::Cow;

use argmin::core::Error;

use super::fit::{Fit, Penalties};
use super::graph::Graph;
use super::variation;
use crate::prox::{Form, potts, total_variation};

/// Whether [`solve`] finds this fit's global optimum.
pub(super) fn applies(fit: &Fit<'_>, graph: &Graph) -> bool {
    match fit.jumps.penalty.form() {
        Form::Step => graph.is_chain() && fit.jumps.weights.is_none() && !fit.has_values && !fit.values.is_bounded(),
        _ => Penalties { values: fit.values, jumps: fit.jumps }.are_linear(),
    }
}

/// Writes the optimum of a fit to which this [`applies`].
pub(super) fn solve(fit: &Fit<'_>, graph: &Graph, x: &mut [f64]) -> Result<(), Error> {
    let weight = fit.jumps.penalty.at(1.0);
    if fit.jumps.penalty.form() == Form::Linear {
        return solve_linear(
            fit,
            graph,
            (fit.values.penalty.at(1.0), fit.values.weights),
            (weight, fit.jumps.weights),
            x,
        );
    }
    let (masses, unit) = fit.masses();
    potts(&fit.target, masses, weight / unit, x)
}

/// Replaces each penalty by its tangent at `x`, and solves that problem, unless that of a jump is vertical, or one is
/// known to lie below its penalty. Under a finite slope at zero many small jumps can pay together, which no move of a few finds.
pub(super) fn follow_tangents(fit: &Fit<'_>, graph: &Graph, x: &mut [f64]) -> Result<(), Error> {
    let Fit { values, jumps, .. } = fit;
    if jumps.penalty.slope(0.0).is_infinite() || [values, jumps].iter().any(|part| part.penalty.form() == Form::Convex)
    {
        return Ok(());
    }
    let across: Vec<f64> = graph.edges().enumerate().map(|(edge, (a, b))| jumps.steepness(edge, x[a] - x[b])).collect();
    let own = fit.has_values.then(|| {
        // A slope that outweighs the data and all of an entry's neighbours holds it at zero as well as a vertical one.
        let mut most: Vec<f64> = (0..x.len()).map(|i| fit.weight(i) * fit.target[i].abs()).collect();
        graph.edges().zip(&across).for_each(|((a, b), slope)| [a, b].into_iter().for_each(|end| most[end] += slope));
        let finite = |slope: f64, most: f64| if slope.is_finite() { slope } else { 2.0 * most };
        most.into_iter().enumerate().map(|(i, most)| finite(values.steepness(i, x[i]), most)).collect::<Vec<f64>>()
    });
    solve_linear(fit, graph, (1.0, own.as_deref()), (1.0, Some(&across)), x)
}

/// The slopes of linear penalties: a common factor, and each one's own unless they are all 1.
type Slopes<'a> = (f64, Option<&'a [f64]>);

/// Solves a fit with these slopes for `φ1` and `φ2`. The problem splits by level sets: above zero `φ1` only lowers the data,
/// and below zero it raises them.
fn solve_linear(fit: &Fit<'_>, graph: &Graph, own: Slopes<'_>, across: Slopes<'_>, x: &mut [f64]) -> Result<(), Error> {
    let (values, slope) =
        (&fit.values, |(factor, each): Slopes<'_>, at: usize| factor * each.map_or(1.0, |each| each[at]));
    let solve = |sign: f64, out: &mut [f64]| {
        let data: Cow<'_, [f64]> = match fit.has_values {
            true => (0..fit.len()).map(|i| fit.target[i] - sign * slope(own, i) / fit.weight(i)).collect(),
            false => Cow::Borrowed(&fit.target),
        };
        let Graph::Edges(edges) = graph else {
            let (masses, unit) = fit.masses();
            total_variation(&data, masses, across.0 / unit, across.1, out);
            return fit.deadline.check();
        };
        let weighted = edges.iter().enumerate().map(|(k, &(a, b))| (a, b, slope(across, k)));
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
