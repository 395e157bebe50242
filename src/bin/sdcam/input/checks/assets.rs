//! Histories of assets in which an accident of the data would decide the portfolio.

use std::collections::{BTreeSet, HashMap};

use super::values::as_code;
use crate::failure::Failure;
use crate::input::data::Matrix;
use crate::input::names::{CLOSING_FIELDS, price_field};
use crate::text::{argument, listing, quoted, readable};

/// An asset is young with fewer returns than this, and than half of those of the oldest.
const YOUNG_RETURNS: usize = 12;

/// A price is stale if it stays for a quarter of its history, which must be at least the first of these many periods,
/// or for the second.
const STALE_PERIODS: (usize, usize) = (5, 30);

/// A price is wild if it changes by nearly the factor of the least stock split, and by so many of its median moves.
const WILD_FACTOR: f64 = 1.9;
const WILD_PRICE_MOVES: f64 = 25.0;

/// A return is wild from so many times the median size of its asset's. It may be in percent, so no size is wild by itself.
const WILD_RETURN_MOVES: f64 = 100.0;

/// Returns are in other units if their median size is this many times that of most assets. Percent gives about 100.
const UNIT_FACTOR: f64 = 30.0;

/// Two assets whose returns agree to this many decimals are one.
const TWIN_DECIMALS: i32 = 8;

/// An asset is on another calendar if it lacks one row in so many, in at least so many gaps. A week of six days shows,
/// and a country's holidays do not.
const CALENDAR_SHARE: usize = 8;
const CALENDAR_GAPS: usize = 4;

/// What a table of assets holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum History {
    Prices,
    Returns,
}

/// One asset's returns, each with the row at which it ends.
type Returns = Vec<(usize, f64)>;

impl Matrix {
    /// Refuses a price that is not above 0, leaves out assets that have no two returns, and warns of the rest.
    pub fn check_assets(&mut self, history: History) -> Result<(), Failure> {
        if history == History::Prices {
            self.refuse_bad_prices()?;
        } else if self.values.iter().all(|value| value.is_nan() || *value > 0.0) {
            self.origin.warn("every return is positive; if these are prices, give --prices in place of --returns");
        }
        self.check_calendars();
        let mut assets = self.returns(history);
        while assets.iter().any(|returns| returns.len() < 2) {
            self.drop_lacking(&assets.iter().map(Vec::len).collect::<Vec<_>>(), "returns")?;
            assets = self.returns(history);
        }
        self.check_periods(&assets);
        self.check_fields();
        self.check_young(&assets);
        self.check_stale(&assets);
        self.check_twins(&assets);
        self.check_wild(&assets, history);
        Ok(())
    }

    /// By the model's rule: a row with no price at all is skipped, and otherwise a return needs both of its ends.
    fn returns(&self, history: History) -> Vec<Returns> {
        let (mut assets, mut before) = (vec![Returns::new(); self.values.ncols()], None);
        for (index, row) in
            self.values.rows().into_iter().enumerate().filter(|(_, row)| row.iter().any(|value| !value.is_nan()))
        {
            for (asset, (returns, &value)) in assets.iter_mut().zip(row).enumerate() {
                let change = match history {
                    History::Returns => value,
                    History::Prices => before.map_or(f64::NAN, |before| value / self.values[[before, asset]] - 1.0),
                };
                returns.extend((!change.is_nan()).then_some((index, change)));
            }
            before = Some(index);
        }
        assets
    }

    fn refuse_bad_prices(&self) -> Result<(), Failure> {
        let Some(((row, asset), &price)) = self.values.indexed_iter().find(|(_, price)| **price <= 0.0) else {
            return Ok(());
        };
        let negative = self.values.iter().filter(|price| **price < 0.0 && as_code(**price).is_none()).count();
        let hint = if negative > 1 && 10 * negative > self.values.len() {
            "if these are returns, give --returns in place of --prices".to_owned()
        } else {
            format!("if it stands for a missing price, give --missing {price}")
        };
        Err(self.origin.error(format!("a price must be above 0, but {} is {price}; {hint}", self.place(row, asset))))
    }

    /// Warns of assets that lack values in many of the rows where others have them.
    fn check_calendars(&self) {
        let has_any = |row: &usize| self.values.row(*row).iter().any(|value| !value.is_nan());
        let rows: Vec<usize> = (0..self.values.nrows()).filter(has_any).collect();
        let finding = |asset: usize| {
            let is_seen = |row: &usize| !self.values[[*row, asset]].is_nan();
            let history = &rows[rows.iter().position(is_seen)?..=rows.iter().rposition(is_seen)?];
            let gaps: Vec<&[usize]> = history.split(is_seen).filter(|gap| !gap.is_empty()).collect();
            let lacking: usize = gaps.iter().map(|gap| gap.len()).sum();
            (gaps.len() >= CALENDAR_GAPS && CALENDAR_SHARE * lacking >= history.len()).then(|| {
                let (name, first) = (self.column_name(asset), self.row_name(gaps[0][0]));
                format!("{name} lacks {lacking} of {} rows from {first} on", history.len())
            })
        };
        let findings = listing((0..self.values.ncols()).filter_map(finding));
        if !findings.is_empty() {
            self.origin.warn(format!(
                "{findings}; on different calendars or alternate rows, returns across the gaps and their correlations \
                 are lost: keep one row for each period that all assets share"
            ));
        }
    }

    fn check_periods(&self, assets: &[Returns]) {
        let periods = assets.iter().map(Vec::len).max().unwrap_or(0);
        if assets.len() >= periods {
            self.origin.warn(format!(
                "{} assets have only {periods} periods of returns, so their covariance is singular and some mixes look \
                 free of risk by chance; add to the history, or hold few --assets",
                assets.len()
            ));
        }
    }

    fn check_fields(&self) {
        let fielded: Vec<(usize, &str)> =
            (0..self.values.ncols()).filter_map(|at| Some((at, price_field(self.label(at))?))).collect();
        let fields: BTreeSet<&str> = fielded.iter().map(|&(_, field)| field).collect();
        // LOW and OPEN are also tickers.
        let hint = match CLOSING_FIELDS.into_iter().find(|field| fields.contains(field)) {
            Some(closing) if fields.len() > 1 => format!("--field {} keeps one for each", argument(closing)),
            None if fields.len() > 2 => "--exclude NAME leaves one out".to_owned(),
            _ => return,
        };
        let names = listing(fielded.iter().map(|&(at, _)| quoted(self.label(at))));
        self.origin.warn(format!("{names} look like fields of a ticker, but each counts as an asset; {hint}"));
    }

    /// One warning for all the assets that have a finding, with the option that leaves out the first.
    fn warn_of(&self, findings: Vec<(usize, String)>, consequence: &str) {
        if let Some(&(first, _)) = findings.first() {
            let all =
                listing(findings.into_iter().map(|(asset, finding)| format!("{} {finding}", self.column_name(asset))));
            self.origin.warn(format!("{all}; {consequence}, or give {}", self.exclusion(first)));
        }
    }

    fn check_young(&self, assets: &[Returns]) {
        let oldest = assets.iter().map(Vec::len).max().unwrap_or(0);
        let young = assets
            .iter()
            .enumerate()
            .filter(|(_, returns)| returns.len() < YOUNG_RETURNS && 2 * returns.len() < oldest);
        let finding =
            |returns: &Returns| format!("has only {} returns from {} on", returns.len(), self.row_name(returns[0].0));
        let findings = young.map(|(asset, returns)| (asset, finding(returns))).collect();
        self.warn_of(findings, "so few can make an asset look safe by chance: add to its history");
    }

    fn check_stale(&self, assets: &[Returns]) {
        let (mut riskless, mut findings) = (Vec::new(), Vec::new());
        for (asset, returns) in assets.iter().enumerate() {
            let still = returns.chunk_by(|a, b| a.1 == b.1).filter(|run| run[0].1 == 0.0).max_by_key(|run| run.len());
            if returns.iter().all(|(_, change)| *change == returns[0].1) {
                riskless.push(asset);
            } else if let Some(run) =
                still.filter(|run| run.len() >= (returns.len() / 4).clamp(STALE_PERIODS.0, STALE_PERIODS.1))
            {
                findings.push((
                    asset,
                    format!("does not move for {} periods from {} on", run.len(), self.row_name(run[0].0)),
                ));
            }
        }
        self.warn_riskless(riskless);
        self.warn_of(findings, "a stale price makes an asset look safe: empty those cells");
    }

    fn check_twins(&self, assets: &[Returns]) {
        let (mut first, mut twins) = (HashMap::new(), self.repeated_names());
        for (asset, returns) in
            assets.iter().enumerate().filter(|(_, returns)| returns.iter().any(|other| other.1 != returns[0].1))
        {
            let rounded = |&(row, change): &(usize, f64)| (row, (change * 10_f64.powi(TWIN_DECIMALS)).round() as i64);
            let key: Vec<(usize, i64)> = returns.iter().map(rounded).collect();
            if key.iter().any(|&(_, change)| change != key[0].1) {
                twins.extend(Some((*first.entry(key).or_insert(asset), asset)).filter(|&(first, _)| first != asset));
            }
        }
        self.warn_twins(twins);
    }

    fn check_wild(&self, assets: &[Returns], history: History) {
        let (moves, least) = match history {
            History::Prices => (WILD_PRICE_MOVES, WILD_FACTOR.ln()),
            History::Returns => (WILD_RETURN_MOVES, 0.0),
        };
        let size = |change: f64| if history == History::Prices { change.ln_1p().abs() } else { change.abs() };
        let usual: Vec<f64> =
            assets.iter().map(|returns| median(returns.iter().map(|&(_, change)| size(change)))).collect();
        let (most, mut findings) = (median(usual.iter().copied()), Vec::new());
        for (asset, returns) in assets.iter().enumerate() {
            // A code for a missing value has a warning of its own.
            let is_wild = |&&(row, change): &&(usize, f64)| {
                size(change) > least.max(moves * usual[asset].max(most))
                    && as_code(self.values[[row, asset]]).is_none_or(|_| history == History::Prices)
            };
            let finding = match (returns.iter().find(is_wild), history) {
                (Some(&(row, change)), History::Prices) => {
                    let price = self.values[[row, asset]];
                    format!(
                        "goes from {} to {} in {}",
                        readable(price / (1.0 + change)),
                        readable(price),
                        self.row_name(row)
                    )
                }
                (Some(&(row, change)), History::Returns) => {
                    format!("has the return {} in {}", readable(change), self.row_name(row))
                }
                (None, History::Returns) if usual[asset] > UNIT_FACTOR * most => {
                    format!("moves {} times as much as most assets", readable(usual[asset] / most))
                }
                (None, _) => continue,
            };
            findings.push((asset, finding));
        }
        self.warn_of(findings, "if that comes of other units or of a split, mend the file");
    }
}

/// The lower median of the sizes above zero, or zero if there are none.
fn median(sizes: impl Iterator<Item = f64>) -> f64 {
    let mut sizes: Vec<f64> = sizes.filter(|size| *size > 0.0).collect();
    sizes.len().checked_sub(1).map_or(0.0, |last| *sizes.select_nth_unstable_by(last / 2, f64::total_cmp).1)
}
