//! Few changes of level or of slope in a series, by dynamic programming over their places.

mod cuts;
mod levels;
mod parabola;
mod programme;
mod series;
mod slopes;

use std::sync::Arc;

use argmin::core::Error;

pub(crate) use cuts::{Limit, Solution, fit, least_price, priced};
pub(crate) use series::Series;

use super::{Context, Progress, Refinement};
use crate::Memory;
use crate::error::invalid;
use crate::loss::{Loss, SquaredDistance};
use crate::problem::Objective;
use crate::prox::Form;
use crate::prox::outline::Kind;

/// The best fit of a series under a limit on its changes.
pub(crate) struct Cuts {
    /// Without one, it is the target of the problem's distance.
    pub(crate) series: Option<Arc<Series>>,
    pub(crate) limit: Limit,
}

impl Cuts {
    /// That of a distance, some of whose samples may be missing, with a count or a price on first or second differences.
    pub(super) fn of(problem: &Objective<'_>) -> Option<Self> {
        let ([term], None, Some((target, weights))) = (problem.terms(), problem.kept(), problem.as_distance()) else {
            return None;
        };
        let slope = match term.map.stencil()? {
            [-1.0, 1.0] | [1.0, -1.0] => false,
            [1.0, -2.0, 1.0] | [-1.0, 2.0, -1.0] => true,
            _ => return None,
        };
        let piece = problem.smoothable().next()?.outline()?.whole().filter(|piece| piece.centre.is_none())?;
        let weight = super::common_weight(weights)?;
        let limit = match piece.kind {
            Kind::Count(count) => Limit::Count(count.min(target.len())),
            Kind::Entrywise(view)
                if view.penalty.form() == Form::Step && view.weights.is_none() && !view.is_bounded() =>
            {
                Limit::Price(piece.weight * view.penalty.at(1.0) / weight)
            }
            _ => return None,
        };
        (term.len > 0 && term.len + 1 + usize::from(slope) == target.len()).then_some(Self { series: None, limit })
    }

    fn series(&self, problem: &Objective<'_>) -> Result<Arc<Series>, Error> {
        if let Some(series) = &self.series {
            return Ok(Arc::clone(series));
        }
        let (target, weights) = problem.as_distance().ok_or_else(|| invalid("changes need a distance as the loss"))?;
        let seen = |at: usize| if weights.is_none_or(|weights| weights[at] > 0.0) { target[at] } else { f64::NAN };
        let data = SquaredDistance::masked((0..target.len()).map(seen).collect())?;
        let slope = problem.terms().iter().any(|term| term.len + 2 == target.len());
        Ok(Arc::new(Series { data, channels: 1, bounds: vec![0, target.len()], min_length: 1, slope }))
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
        let channels = self.series.as_ref().map_or(1, |series| series.channels);
        let changes = out[0].chunks(channels).filter(|place| place.iter().any(|change| *change != 0.0)).count();
        let is_found = super::multipliers::of_differences(context.problem, x, out)?;
        // A count that is not used up holds nothing. The least length then does.
        if matches!(self.limit, Limit::Count(count) if changes < count) {
            out.reverse();
        }
        Ok(is_found)
    }
}
