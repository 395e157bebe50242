//! Few changes of level or of slope in a series, by dynamic programming over their places.

mod cuts;
mod declared;
mod levels;
mod parabola;
mod programme;
mod series;
mod slopes;

use argmin::core::Error;

pub(crate) use cuts::{Limit, Solution, fit, least_price, priced};
pub(crate) use series::{Rules, Series};

use super::{Context, Progress, Refinement};
use crate::Memory;
use crate::error::invalid;
use crate::loss::{Loss, SquaredDistance};
use crate::problem::Objective;

/// The best fit of a distance's target under a limit on its changes.
pub(super) struct Cuts {
    rules: Rules,
    limit: Limit,
    /// Whether the term for a least length comes before the limit.
    is_length_first: bool,
}

impl Cuts {
    fn series(&self, problem: &Objective<'_>) -> Result<Series, Error> {
        let (target, weights) = problem.as_distance().ok_or_else(|| invalid("changes need a distance as the loss"))?;
        let seen = |at: usize| if weights.is_none_or(|weights| weights[at] > 0.0) { target[at] } else { f64::NAN };
        Ok(Series { data: SquaredDistance::masked((0..target.len()).map(seen).collect())?, rules: self.rules.clone() })
    }
}

impl Refinement for Cuts {
    fn step(&self, context: &Context<'_>, x: &mut [f64], _: &mut Memory) -> Result<Progress, Error> {
        let series = self.series(context.problem)?;
        let cuts = match self.limit {
            Limit::Count(0) => Vec::new(),
            Limit::Count(count) => cuts::counted(&series, count)?.cuts,
            Limit::Price(price) => priced(&series, price)?.cuts,
        };
        fit(&series, &cuts, x);
        Ok(Progress::Converged)
    }

    fn multipliers(
        &self,
        context: &Context<'_>,
        x: &[f64],
        _: &mut Memory,
        out: &mut [Vec<f64>],
    ) -> Result<bool, Error> {
        let Some(term) = context.problem.terms().first() else { return Ok(false) };
        term.map.apply_into(x, &mut out[0])?;
        let changes =
            out[0].chunks(self.rules.channels).filter(|place| place.iter().any(|change| *change != 0.0)).count();
        let is_found = super::multipliers::of_differences(context.problem, x, out)?;
        // They are now the first term's. A count that is not used up holds nothing, and the least length then does.
        if matches!(self.limit, Limit::Count(count) if changes < count) != self.is_length_first {
            out.reverse();
        }
        Ok(is_found)
    }
}
