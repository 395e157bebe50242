//! The default price of a change: one that leaves the few changes that a person would mark.
//!
//! Schwarz's criterion prices a change by the variance of the noise. On real series, which wander and trend, that marks
//! far too much, so the series' own variance takes its place. The noise's serves only where the series is plainly steps
//! in white noise. A series that one straight line fits better than its changes of level do has a trend, and no change.

use argmin::core::Error;

use crate::model::noise::noise_level;
use crate::refine::changes::{self, Series, Solution};

/// Changes are few if their segments are this long on average; or, in a series without noise, if there are no more than this.
const FEW: usize = 8;

/// Residuals are white up to this correlation of neighbours. It makes the variance of their mean 5/3 of white noise's.
const WHITE: f64 = 0.25;

/// A series has no noise if that is below this fraction of its own variance: a millionth of its spread.
const NOISELESS: f64 = 1e-12;

/// Schwarz's price, for the place of a change, which counts twice, and a parameter in each channel.
fn schwarz(series: &Series, variances: &[f64]) -> f64 {
    let largest = variances.iter().copied().fold(0.0, f64::max);
    (largest + 0.5 * variances.iter().sum::<f64>()) * (series.len() as f64).ln()
}

/// Each channel's residuals, row by row, from the fit with these cuts.
fn residuals(series: &Series, cuts: &[usize]) -> Vec<Vec<f64>> {
    let mut x = vec![0.0; series.data.target().len()];
    changes::fit(series, cuts, &mut x);
    let residual = |row: usize, channel: usize| Some(series.sample(row, channel)? - x[row * series.channels + channel]);
    (0..series.channels).map(|channel| (0..series.len()).filter_map(|row| residual(row, channel)).collect()).collect()
}

fn squares(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum()
}

/// The price by the series' own variance, about the fit with no changes.
pub(super) fn cautious(series: &Series) -> f64 {
    let variances: Vec<f64> = residuals(series, &[]).iter().map(|all| squares(all) / all.len() as f64).collect();
    schwarz(series, &variances).max(changes::least_price(series))
}

pub(super) fn default(series: &Series, cautious: f64) -> Result<f64, Error> {
    if let Some(price) = by_noise(series, cautious)? {
        return Ok(price.min(cautious));
    } else if series.slope {
        return Ok(cautious);
    }
    let trend: f64 = series.groups().map(|rows| series.line_cost(rows)).sum();
    let steps = changes::priced(series, cautious)?;
    // No change can gain more than the whole cost.
    let prohibitive = || series.groups().map(|rows| series.level_cost(rows)).sum::<f64>().max(cautious);
    Ok(if !steps.cuts.is_empty() && trend < steps.cost { prohibitive() } else { cautious })
}

/// The price by the noise, if the changes that it finds are few and abrupt, and leave white noise.
fn by_noise(series: &Series, cautious: f64) -> Result<Option<f64>, Error> {
    let mut variances: Vec<f64> = (0..series.channels).map(|channel| noise(series, channel).powi(2)).collect();
    let (price, floor) = (schwarz(series, &variances), (NOISELESS * cautious).max(changes::least_price(series)));
    let found = changes::priced(series, price.max(floor))?;
    let (changes, few) = (found.cuts.len(), series.len() / FEW);
    if price <= floor {
        return Ok((changes <= few.max(FEW)).then_some(floor));
    } else if changes > few {
        return Ok(None);
    }
    let residuals = residuals(series, &found.cuts);
    let neighbours: f64 = residuals.iter().flat_map(|all| all.windows(2)).map(|pair| pair[0] * pair[1]).sum();
    // The median difference overlooks heavy tails, which the residuals show.
    for (variance, all) in variances.iter_mut().zip(&residuals) {
        *variance = variance.max(squares(all) / all.len().saturating_sub(2 * changes).max(1) as f64);
    }
    let price = schwarz(series, &variances);
    let is_plain = neighbours <= WHITE * 2.0 * found.cost && (series.slope || are_abrupt(series, &found, price));
    Ok(is_plain.then_some(price))
}

/// The noise in a channel. The slopes of a broken line are steps, in noise whose differences are √3 times as large.
fn noise(series: &Series, channel: usize) -> f64 {
    let samples = |rows: std::ops::Range<usize>| rows.filter_map(move |row| series.sample(row, channel));
    if !series.slope {
        return noise_level(series.groups().map(samples));
    }
    let slopes = |rows: std::ops::Range<usize>| {
        rows.skip(1).filter_map(move |row| Some(series.sample(row, channel)? - series.sample(row - 1, channel)?))
    };
    noise_level(series.groups().map(slopes)) / 3f64.sqrt()
}

/// Whether most changes pay their price even against a straight line through the segments on both sides.
fn are_abrupt(series: &Series, found: &Solution, price: f64) -> bool {
    let mut abrupt = 0;
    for group in series.groups() {
        let segments: Vec<_> =
            series.segments(&group, &found.cuts).map(|rows| (series.level_cost(rows.clone()), rows)).collect();
        let gain = |pair: &[(f64, std::ops::Range<usize>)]| {
            series.line_cost(pair[0].1.start..pair[1].1.end) - pair[0].0 - pair[1].0
        };
        abrupt += segments.windows(2).filter(|pair| gain(pair) > price).count();
    }
    2 * abrupt > found.cuts.len()
}
