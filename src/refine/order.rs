//! A distance with a kink or a one-sided bound on each first difference, as in isotonic regression, in linear time.
//!
//! A kink is total variation plus a linear term, which moves the data. A bound is a kink too steep to be crossed.

use argmin::core::Error;

use super::{Context, Progress, Refinement};
use crate::Memory;
use crate::linalg::vector::add_scaled;
use crate::loss::Loss;
use crate::problem::{Corner, Objective};
use crate::prox::total_variation;

pub(super) struct Order;

/// The data and their weights.
type Distance<'a> = (&'a [f64], Option<&'a [f64]>);

/// The loss, and the sign of the differences.
fn parts<'a>(problem: &'a Objective<'a>) -> Option<(Distance<'a>, f64)> {
    let (([term], None), (data, weights)) = ((problem.terms(), problem.kept()), problem.as_distance()?) else {
        return None;
    };
    let ([-1.0, sign @ 1.0] | [1.0, sign @ -1.0]) = *term.map.stencil()? else { return None };
    (term.len + 1 == data.len() && weights.is_none_or(|all| !all.contains(&0.0))).then_some(((data, weights), sign))
}

/// The place of a row's one corner and the slopes on either side, with this slope for a bound.
fn kink(corner: Corner, steep: f64) -> Option<[f64; 3]> {
    Some(match corner {
        Corner::Kink(at, below, above) => [at, below, above],
        Corner::Point(at) => [at, -steep, steep],
        Corner::Interval(Some(at), None) => [at, -steep, 0.0],
        Corner::Interval(None, Some(at)) => [at, 0.0, steep],
        Corner::Interval(None, None) => [0.0; 3],
        Corner::Interval(..) => return None,
    })
}

impl Order {
    pub(super) fn applies(problem: &Objective<'_>, corners: &[Corner]) -> bool {
        parts(problem).is_some() && !corners.is_empty() && corners.iter().all(|corner| kink(*corner, 1.0).is_some())
    }
}

impl Refinement for Order {
    fn step(&self, context: &Context<'_>, x: &mut [f64], _: &mut Memory) -> Result<Progress, Error> {
        let Some(((data, weights), sign)) = parts(context.problem) else { return Ok(Progress::Stopped) };
        let corners = context.corners(0, x)?;
        if !Self::applies(context.problem, &corners) {
            return Ok(Progress::Stopped);
        }
        // The signal that has every difference at its corner, and the data as seen from there.
        let mut rest = vec![0.0; x.len()];
        for (row, [at, ..]) in corners.iter().filter_map(|corner| kink(*corner, 0.0)).enumerate() {
            rest[row + 1] = rest[row] + sign * at;
        }
        let (mut moved, weight) = (data.to_vec(), |at: usize| weights.map_or(1.0, |weights| weights[at]));
        add_scaled(&mut moved, -1.0, &rest);
        let total = |of: &dyn Fn(f64) -> f64| moved.iter().enumerate().map(|(at, v)| weight(at) * of(*v)).sum::<f64>();
        let mass = total(&|_| 1.0);
        let mean = total(&|v| v) / mass;
        // A multiplier is a sum of weighted residuals, whose squares sum to no more than those of the mean.
        let steep = (mass * total(&|v| (v - mean).powi(2))).sqrt();

        let (mut edges, mut before) = (Vec::with_capacity(corners.len()), 0.0);
        let kinks = corners.iter().filter_map(|corner| kink(*corner, steep)).chain([[0.0; 3]]);
        for (at, [_, below, above]) in kinks.enumerate() {
            let (below, above) = (below.max(-steep), above.min(steep));
            let tilt = 0.5 * sign * (below + above);
            moved[at] += (tilt - std::mem::replace(&mut before, tilt)) / weight(at);
            edges.push(0.5 * (above - below));
        }
        total_variation(&moved, weights, 1.0, Some(&edges), x);
        add_scaled(x, 1.0, &rest);
        Ok(Progress::Converged)
    }

    fn multipliers(
        &self,
        context: &Context<'_>,
        x: &[f64],
        _: &mut Memory,
        out: &mut [Vec<f64>],
    ) -> Result<bool, Error> {
        super::multipliers::of_differences(context.problem, x, out)
    }
}
