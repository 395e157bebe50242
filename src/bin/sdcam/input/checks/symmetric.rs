//! A symmetric matrix of another kind than the command takes.

use std::collections::HashMap;

use crate::failure::Failure;
use crate::input::data::Matrix;
use crate::text::{listing, readable};

/// How far the diagonal of estimated correlations may be from 1. Those that need repair are rarely further.
const UNIT_SLACK: f64 = 0.05;

/// Correlations above this are those of one variable with itself, but for rounding to six digits.
const SAME: f64 = 0.999_99;

impl Matrix {
    /// Whether there is a diagonal, and all of it is this value within a share of it.
    fn has_diagonal(&self, level: f64, share: f64) -> bool {
        let seen = || self.values.diag().into_iter().filter(|value| !value.is_nan());
        seen().next().is_some() && seen().all(|value| (value - level).abs() <= share * level)
    }

    /// The sizes of the entries below the diagonal that are neither missing nor zero.
    fn sizes_off_diagonal(&self) -> impl Iterator<Item = f64> {
        let rows = self.values.rows().into_iter().enumerate();
        rows.flat_map(|(index, row)| row.into_iter().take(index)).map(|value| value.abs()).filter(|size| *size > 0.0)
    }

    /// Warns if a symmetric matrix does not look like correlations.
    pub fn check_correlations(&self) {
        let diagonal = self.values.diag();
        let tally = |(count, large, most): (usize, usize, f64), size: f64| {
            (count + 1, large + usize::from(size > 2.0), most.max(size))
        };
        let (count, large, most) = self.sizes_off_diagonal().fold((0, 0, 0.0), tally);
        let unstated = diagonal.iter().all(|value| value.is_nan() || *value == 0.0);
        let unit = self.has_diagonal(1.0, UNIT_SLACK);
        if self.has_diagonal(100.0, UNIT_SLACK) {
            let hint = "divide them by 100, or give --covariance to keep their scale";
            self.origin.warn(format!("the diagonal is 100, so these look like percentages; {hint}"));
        } else if (unit || unstated) && count > 0 && 4 * large >= 3 * count {
            let hint =
                if most <= 100.0 { "if they are percentages, divide them by 100" } else { "are they correlations?" };
            self.origin.warn(format!("most entries are far beyond 1, up to {}; {hint}", readable(most)));
        } else if !unit && !unstated {
            let odd = diagonal.iter().position(|value| (value - 1.0).abs() > UNIT_SLACK).unwrap_or(0);
            let mut readings = Vec::new();
            if diagonal.iter().all(|value| *value > 0.0) {
                readings.push("if this is a covariance, give --covariance");
            }
            if self.triangle && most <= 1.0 {
                readings.push("if this triangle lacks its diagonal, give --diagonal no");
            }
            let (name, value) = (self.column_name(odd), readable(diagonal[odd]));
            readings.insert(0, "it is replaced by 1");
            self.origin.warn(format!("the diagonal is {value} in {name}; {}", readings.join("; ")));
        }
    }

    /// Refuses a negative variance, by its name.
    pub fn check_covariance(&self) -> Result<(), Failure> {
        let variances = self.values.diag();
        let largest = variances.fold(0.0, |largest, variance| variance.max(largest));
        match variances.iter().position(|variance| *variance < -f64::EPSILON * largest) {
            Some(at) => {
                Err(self.origin.error(format!("{} has a negative variance, {}", self.column_name(at), variances[at])))
            }
            None => Ok(()),
        }
    }

    /// Warns if the covariance of assets looks like correlations, or has an asset without risk, or one twice.
    pub fn check_risks(&self) {
        let scaled = [1.0, 100.0].into_iter().find(|&level| self.has_diagonal(level, 1.0 - SAME));
        if let Some(level) = scaled.filter(|_| self.sizes_off_diagonal().next().is_some()) {
            self.origin.warn(format!(
                "the diagonal is {level}, so this looks like a correlation matrix, by which all assets are equally risky; \
                give their covariance, or their history with --returns or --prices"
            ));
        }
        let variances = self.values.diag().to_vec();
        self.warn_riskless((0..variances.len()).filter(|&asset| variances[asset] == 0.0).collect());
        let mut twins = self.repeated_names();
        for (asset, row) in self.values.rows().into_iter().enumerate().filter(|(asset, _)| variances[*asset] > 0.0) {
            let least = SAME * variances[asset];
            let is_twin = |other: &usize| row[*other] >= least && row[*other] >= SAME * variances[*other];
            twins.extend((0..asset).find(is_twin).map(|other| (other, asset)));
        }
        self.warn_twins(twins);
    }

    pub(super) fn warn_riskless(&self, assets: Vec<usize>) {
        if let Some(&first) = assets.first() {
            let names = listing(assets.iter().map(|&asset| self.column_name(asset)));
            let hint = format!("unless that is meant, give {}", self.exclusion(first));
            self.origin.warn(format!("the return in {names} never varies, so it counts as free of risk; {hint}"));
        }
    }

    /// Each column that has the name of an earlier one, after that one.
    pub(super) fn repeated_names(&self) -> Vec<(usize, usize)> {
        let mut first = HashMap::new();
        let named = (0..self.values.ncols()).filter(|&column| !self.label(column).is_empty());
        let pairs = named.map(|column| (*first.entry(self.label(column)).or_insert(column), column));
        pairs.filter(|(first, column)| first != column).collect()
    }

    pub(super) fn warn_twins(&self, mut twins: Vec<(usize, usize)>) {
        twins.sort_unstable_by_key(|&(_, later)| later);
        twins.dedup_by_key(|(_, later)| *later);
        if let Some(&(_, first)) = twins.first() {
            let pair = |&(earlier, later): &(usize, usize)| {
                format!("{} repeats {}", self.column_name(later), self.column_name(earlier))
            };
            let hint = format!("to leave out the repeat, give {}", self.exclusion(first));
            self.origin.warn(format!("{}, so one asset can be held twice; {hint}", listing(twins.iter().map(pair))));
        }
    }
}
