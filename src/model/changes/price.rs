//! The default price of a change: one that leaves the few changes that a person would mark.
//!
//! Schwarz's criterion prices a change by the variance of the noise. On real series, which wander and trend, that marks
//! far too much, so the series' own variance takes its place. The noise's serves only where the series is plainly steps
//! in white noise. A series that one straight line fits better than its changes of level do has a trend, and no change.
//!
//! That first price is then corrected for noise that is correlated, by its long-run variance, and for noise with heavy
//! tails, by raising it until no outlier is a segment.

use std::ops::Range;

use argmin::core::Error;

use crate::model::noise::noise_level;
use crate::refine::changes::{self, Series, Solution};

/// Changes are few if their segments are this long on average; or, in a series without noise, if there are no more than this.
const FEW: usize = 8;

/// Residuals are white up to this correlation of neighbours. It makes the variance of their mean 5/3 of white noise's.
const WHITE: f64 = 0.25;

/// A series has no noise if that is below this fraction of its own variance: a millionth of its spread.
const NOISELESS: f64 = 1e-12;

/// The search for steps in correlated noise divides the price by this at each try.
const DISCOUNT: f64 = 3.0;

/// Steps in correlated noise are plain if they all bear this multiple of its price, and last so many of its memories.
const MARGIN: f64 = 2.0;

/// The fewest blocks from which a variance of blocks is taken, which is then known to a third. Noise is stationary, and
/// no wandering, if the mean segment holds as many of its memories.
const BLOCKS: usize = 16;

/// Noise has heavy tails above this kurtosis. That of Gaussian noise is 3, and that of Laplace's 6.
const HEAVY: f64 = 5.0;

/// So many segments of one or two rows are outliers of the noise, whatever the rest of it is like.
const SPIKES: usize = 3;

/// Changes that outlast outliers are sought among segments of this many rows, where the series has the room.
const LASTING: usize = 32;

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

/// The price for independent noise with light tails, and whether the series is plainly steps in such noise.
pub(super) fn first(series: &Series, cautious: f64) -> Result<(f64, bool), Error> {
    if let Some(price) = by_noise(series, cautious)? {
        return Ok((price.min(cautious), true));
    } else if series.slope {
        return Ok((cautious, false));
    }
    let trend: f64 = series.groups().map(|rows| series.line_cost(rows)).sum();
    let steps = changes::priced(series, cautious)?;
    // No change can gain more than the whole cost.
    let prohibitive = || series.groups().map(|rows| series.level_cost(rows)).sum::<f64>().max(cautious);
    Ok((if !steps.cuts.is_empty() && trend < steps.cost { prohibitive() } else { cautious }, false))
}

pub(super) fn default(series: &Series, cautious: f64) -> Result<f64, Error> {
    let (price, is_plain) = first(series, cautious)?;
    if series.slope {
        return Ok(price);
    }
    let correlated = if is_plain { None } else { by_long_run(series, cautious, price)? };
    above_outliers(series, correlated.unwrap_or(price))
}

fn lengths<'a>(series: &'a Series, cuts: &'a [usize]) -> impl Iterator<Item = usize> + 'a {
    series.groups().flat_map(|group| series.segments(&group, cuts).map(|rows| rows.len()).collect::<Vec<_>>())
}

/// The variance of a sum of neighbours, for each of them: the largest over blocks of 1, 2, 4 and more.
fn long_run_variance(residuals: &[f64]) -> f64 {
    let (mut sums, mut rows) = (residuals.to_vec(), 1);
    let mut largest = squares(&sums) / sums.len() as f64;
    while sums.len() >= 2 * BLOCKS {
        (sums, rows) = (sums.chunks_exact(2).map(|pair| pair[0] + pair[1]).collect(), 2 * rows);
        largest = largest.max(squares(&sums) / (sums.len() * rows) as f64);
    }
    largest
}

/// The price by the long-run variance about the finest fit that bears it. One huge step then hides no small one, and
/// the swell of smoothed noise is no change. A series that wanders has no such fit. `first` is the price without it.
fn by_long_run(series: &Series, cautious: f64, first: f64) -> Result<Option<f64>, Error> {
    let white: Vec<f64> = (0..series.channels).map(|channel| noise(series, channel).powi(2)).collect();
    let lowest = (schwarz(series, &white) / DISCOUNT).max(NOISELESS * cautious);
    let mut trial = series.groups().map(|rows| series.level_cost(rows)).sum::<f64>().max(cautious);
    let (mut chosen, mut last_count) = (None, None);
    while trial > lowest {
        let found = changes::priced(series, trial)?;
        let count = found.cuts.len();
        trial /= DISCOUNT;
        if count > series.len() / FEW {
            break;
        } else if last_count.replace(count) == Some(count) {
            continue;
        }
        let variances: Vec<f64> = residuals(series, &found.cuts).iter().map(|all| long_run_variance(all)).collect();
        let price = schwarz(series, &variances).max(NOISELESS * cautious);
        // The rows over which the noise keeps its value.
        let memory = variances.iter().sum::<f64>() / (2.0 * found.cost / series.len() as f64).max(f64::MIN_POSITIVE);
        let bears = |price: f64| changes::priced(series, price).map(|other| other.cuts.len() == count);
        let is_stationary = price > first && series.len() as f64 >= memory * (BLOCKS * (count + 1)) as f64;
        let is_plain = || {
            lengths(series, &found.cuts).all(|rows| rows as f64 >= MARGIN * memory)
                && are_abrupt(series, &found, MARGIN * price)
        };
        if (is_stationary || (is_plain() && bears(MARGIN * price)?)) && bears(price)? {
            chosen = Some(price);
        }
    }
    Ok(chosen)
}

/// Whether these cuts leave brief segments, in noise whose tails are heavy enough to make them.
pub(super) fn follows_outliers(series: &Series, cuts: &[usize]) -> bool {
    let brief: Vec<usize> = lengths(series, cuts).filter(|rows| *rows < FEW).collect();
    let is_heavy = |all: &Vec<f64>| {
        let (variance, count) = (squares(all) / all.len() as f64, all.len() as f64);
        all.iter().map(|value| (value * value / variance).powi(2)).sum::<f64>() > HEAVY * count
    };
    let has_room = series.groups().all(|rows| rows.len() >= FEW * FEW);
    let spikes = brief.iter().filter(|rows| **rows <= 2).count();
    has_room && !brief.is_empty() && (spikes >= SPIKES || residuals(series, cuts).iter().any(is_heavy))
}

/// Raises the price until no segment is brief, if they are outliers and that loses no lasting change.
fn above_outliers(series: &Series, price: f64) -> Result<f64, Error> {
    let mut cuts = changes::priced(series, price)?.cuts;
    if !follows_outliers(series, &cuts) {
        return Ok(price);
    }
    let room = series.groups().map(|rows| rows.len() / FEW).min().unwrap_or(1);
    let mut long = series.clone();
    long.rules.min_length = LASTING.min(room).max(series.min_length);
    let about = residuals(series, &changes::priced(&long, price)?.cuts);
    let variances: Vec<f64> = about.iter().map(|all| MARGIN * squares(all) / all.len() as f64).collect();
    let lasting = changes::priced(&long, schwarz(series, &variances).max(price))?.cuts.len();
    let mut raised = price.max(NOISELESS * schwarz(series, &variances)).max(f64::MIN_POSITIVE);
    while cuts.len() >= lasting && lengths(series, &cuts).any(|rows| rows < FEW) {
        // An outlier's two cuts stay until the price is half of what either gains, so the search leaps there.
        raised = raised.max(0.5 * least_gain(series, &cuts)) * std::f64::consts::SQRT_2;
        cuts = changes::priced(series, raised)?.cuts;
    }
    Ok(if cuts.len() >= lasting { raised } else { price })
}

/// The least that any one of the cuts takes off the cost.
fn least_gain(series: &Series, cuts: &[usize]) -> f64 {
    let gain = |pair: &[Range<usize>]| {
        let parts: f64 = pair.iter().map(|rows| series.level_cost(rows.clone())).sum();
        series.level_cost(pair[0].start..pair[1].end) - parts
    };
    let least = |group| series.segments(&group, cuts).collect::<Vec<_>>().windows(2).map(gain).reduce(f64::min);
    series.groups().filter_map(least).reduce(f64::min).unwrap_or(0.0)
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
    let samples = |rows: Range<usize>| rows.filter_map(move |row| series.sample(row, channel));
    if !series.slope {
        return noise_level(series.groups().map(samples));
    }
    let slopes = |rows: Range<usize>| {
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
        let gain =
            |pair: &[(f64, Range<usize>)]| series.line_cost(pair[0].1.start..pair[1].1.end) - pair[0].0 - pair[1].0;
        abrupt += segments.windows(2).filter(|pair| gain(pair) > price).count();
    }
    2 * abrupt > found.cuts.len()
}
