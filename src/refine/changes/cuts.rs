//! The best cuts at a price or within a count: exactly where that is affordable, and otherwise from coarse to fine.

use std::ops::Range;

use argmin::core::Error;

use super::programme::Programme;
use super::series::Series;
use super::{levels, slopes};
use crate::deadline::Deadline;
use crate::loss::Loss;
use crate::prox::potts_within;

/// The candidates that a programme may visit, which is about a second's work; and so many more for each sample, which
/// is what a series with many changes needs.
const WORK: usize = 50_000_000;
const WORK_PER_SAMPLE: usize = 100;

/// The first programme is offered at most so many evenly spaced cuts, and each later one `DENSER` times as many. Its work
/// grows by between that factor and its square, so all but the last cost little.
const COARSE: usize = 256;
const DENSER: usize = 4;

/// A round that moves coarse cuts offers so many steps to each side of each, which is beyond the next coarser step; and
/// cuts that divide each segment in so many parts.
const STEPS: usize = DENSER + 2;
const SPLITS: usize = 4;

/// A bound on the rounds at one size of step. They end after two or three, unless knots creep along together.
const ROUNDS: usize = 12;

/// Up to this count a layer for each number of cuts costs no more than a search for the price that gives the count.
const FEW: usize = 16;

/// That search lowers the price by this factor until it has too many cuts, and tries so many prices at most.
const DISCOUNT: f64 = 8.0;
const PRICES: usize = 60;

/// The cost of a line is known to this fraction of the cost of a level, so a knot must gain more.
const ROUNDING: f64 = 1e-14;

/// What keeps the changes few.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Limit {
    Price(f64),
    Count(usize),
}

/// Cuts, and half the squared error of the fit on them.
#[derive(Clone)]
pub(crate) struct Solution {
    pub(crate) cuts: Vec<usize>,
    pub(crate) cost: f64,
}

impl Solution {
    fn total(&self, price: f64) -> f64 {
        self.cost + price * self.cuts.len() as f64
    }
}

/// Writes the best fit with these cuts.
pub(crate) fn fit(series: &Series, cuts: &[usize], x: &mut [f64]) {
    if series.slope { slopes::fit(series, cuts, x) } else { levels::fit(series, cuts, x) }
}

pub(super) fn solution(series: &Series, cuts: Vec<usize>) -> Result<Solution, Error> {
    let mut x = vec![0.0; series.data.target().len()];
    fit(series, &cuts, &mut x);
    Ok(Solution { cost: series.data.value(&x)?, cuts })
}

/// The least price at which no cut is taken for a gain that is only rounding.
pub(crate) fn least_price(series: &Series) -> f64 {
    if series.slope { ROUNDING * series.groups().map(|rows| series.level_cost(rows)).sum::<f64>() } else { 0.0 }
}

fn most_work(series: &Series) -> usize {
    WORK + WORK_PER_SAMPLE * series.data.target().len()
}

/// The best of the `offered` cuts and the work that they took, unless that is too much.
fn choose(
    series: &Series,
    offered: &[usize],
    price: f64,
    count: Option<usize>,
) -> Result<Option<(Solution, usize)>, Error> {
    let programme = Programme { offered, price, count, limits: (most_work(series), &Deadline::current()) };
    let found = if series.slope { slopes::choose(series, &programme)? } else { levels::choose(series, &programme)? };
    found.map(|(cuts, work)| Ok((solution(series, cuts)?, work))).transpose()
}

pub(crate) fn priced(series: &Series, price: f64) -> Result<Solution, Error> {
    let (mut x, mut cuts) = (vec![0.0; series.len()], Vec::new());
    let is_potts = !series.slope && series.channels == 1 && series.min_length == 1 && series.data.weights().is_none();
    for rows in series.groups() {
        if !is_potts
            || !potts_within(&series.data.target()[rows.clone()], price, most_work(series), &mut x[rows.clone()])?
        {
            return coarse_to_fine(series, price.max(least_price(series)), None);
        }
        cuts.extend(rows.skip(1).filter(|row| x[*row] != x[row - 1]));
    }
    Ok(Solution { cuts, cost: series.data.value(&x)? })
}

/// Offers ever more of the cuts while that promises to be affordable. If it ends short of all, it moves those chosen.
fn coarse_to_fine(series: &Series, price: f64, count: Option<usize>) -> Result<Solution, Error> {
    let (mut best, mut stride, mut last_work) = (solution(series, Vec::new())?, 1, 0);
    while stride * COARSE < series.len() {
        stride *= DENSER;
    }
    loop {
        let offered: Vec<usize> = (stride..series.len()).step_by(stride).collect();
        let Some((found, work)) = choose(series, &offered, price, count)? else {
            return move_cuts(series, price, count, best, stride * DENSER);
        };
        let growth = work.checked_div(last_work).unwrap_or(0).clamp(DENSER, DENSER * DENSER);
        best = if found.total(price) <= best.total(price) { found } else { best };
        if stride == 1 {
            return Ok(best);
        } else if work * growth > most_work(series) {
            return move_cuts(series, price, count, best, stride);
        }
        (stride, last_work) = (stride / DENSER, work);
    }
}

/// Improves cuts that were chosen among every `stride`th row, by ever smaller steps.
fn move_cuts(
    series: &Series,
    price: f64,
    count: Option<usize>,
    mut best: Solution,
    stride: usize,
) -> Result<Solution, Error> {
    for size in std::iter::successors(Some(stride / DENSER), |size| Some(size / DENSER)).take_while(|size| *size > 0) {
        let around =
            |cut: usize| (0..=STEPS).flat_map(move |steps| [cut.saturating_sub(steps * size), cut + steps * size]);
        for _ in 0..ROUNDS {
            let segments = series.groups().flat_map(|group| series.segments(&group, &best.cuts).collect::<Vec<_>>());
            let offers =
                |rows: Range<usize>| around(rows.start).chain(rows.clone().step_by(rows.len().div_ceil(SPLITS)));
            let mut offered: Vec<usize> = segments.flat_map(offers).collect();
            offered.sort_unstable();
            offered.dedup();
            match choose(series, &offered, price, count)? {
                Some((found, _)) if found.total(price) < best.total(price) => best = found,
                _ => break,
            }
        }
    }
    Ok(best)
}

/// A solution that is best at some price is also best for its own count, so many cuts are sought by their price.
pub(super) fn counted(series: &Series, count: usize) -> Result<Solution, Error> {
    let floor = least_price(series);
    if count <= FEW {
        return coarse_to_fine(series, floor, Some(count));
    }
    let (mut fewer, mut more) = (solution(series, Vec::new())?, None::<Solution>);
    let mut price = fewer.cost / count as f64;
    for _ in 0..PRICES {
        let found = priced(series, price)?;
        let (cuts, most) = (found.cuts.len(), more.as_ref().map(|more| more.cuts.len()));
        if cuts == count || (cuts < count && price <= floor) {
            return Ok(found);
        } else if most.is_some_and(|most| cuts <= fewer.cuts.len() || cuts >= most) {
            break;
        } else if cuts < count {
            fewer = found;
        } else {
            more = Some(found);
        }
        price = match &more {
            // The price at which the two tie finds a solution between them, if any price does.
            Some(more) => ((fewer.cost - more.cost) / (more.cuts.len() - fewer.cuts.len()) as f64).max(floor),
            None => (price / DISCOUNT).min(fewer.cost),
        };
    }
    let Some(more) = more else { return Ok(fewer) };
    match choose(series, &(1..series.len()).collect::<Vec<_>>(), floor, Some(count))? {
        Some((best, _)) => Ok(best),
        None => splice(series, fewer, &more, count),
    }
}

/// Follows `more` as far as the count allows, and `fewer` from there on, if that is better than `fewer` alone.
fn splice(series: &Series, fewer: Solution, more: &Solution, count: usize) -> Result<Solution, Error> {
    let rest = |taken: usize| fewer.cuts.partition_point(|cut| *cut < more.cuts[taken - 1] + series.min_length);
    let Some(taken) = (1..=count).rfind(|taken| taken + fewer.cuts.len() - rest(*taken) <= count) else {
        return Ok(fewer);
    };
    let spliced = solution(series, [&more.cuts[..taken], &fewer.cuts[rest(taken)..]].concat())?;
    Ok(if spliced.cost < fewer.cost { spliced } else { fewer })
}
