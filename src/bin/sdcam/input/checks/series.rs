//! Series whose rows are not in the order, or at the spacing, that a fit along them takes for granted.

use std::collections::HashSet;

use crate::input::data::{Labels, Vector};
use crate::input::date;
use crate::input::options::ReadOptions;
use crate::text::quoted;

/// Steps are even up to this ratio, which the lengths of months keep to.
const EVEN: f64 = 1.25;

/// Days are even with steps of up to so many, as are working days around a long weekend.
const WEEKEND_DAYS: f64 = 5.0;

impl Vector {
    /// Warns if rows of one group are apart, since each run of them is fitted alone.
    pub fn check_groups(&self, groups: &Labels) {
        let (mut seen, names) = (HashSet::new(), &groups.names);
        let runs = || names.chunk_by(PartialEq::eq).map(|run| &run[0]);
        if let Some(row) = names.iter().position(String::is_empty) {
            self.origin.warn(format!(
                "the group of sample {} is blank, and so a group of its own; fill in each row's, as where cells were merged",
                row + 1
            ));
        } else if let Some(name) = runs().find(|name| !seen.insert(*name)) {
            self.origin.warn(format!(
                "the group {} comes back after another, and each of the {} runs of rows is fitted alone; if the groups \
                 are interleaved, sort the rows by group",
                quoted(name),
                runs().count()
            ));
        }
    }

    /// Warns if the labels are times that do not rise in even steps within each group, since a slope is for each row.
    pub fn check_spacing(&self, groups: Option<&Labels>, options: &ReadOptions) {
        let Some(labels) = &self.labels else { return };
        let rows = (1..labels.names.len()).filter(|row| groups.is_none_or(|by| by.names[*row] == by.names[row - 1]));
        let flaw = |(times, are_days): (Vec<f64>, bool)| {
            let step = |row: &usize| times[*row] - times[row - 1];
            let least = rows.clone().map(|row| step(&row)).fold(f64::INFINITY, f64::min);
            let most = if are_days && least == 1.0 { WEEKEND_DAYS } else { EVEN * least };
            let back = rows.clone().find(|row| step(row) <= 0.0).map(|row| (row, "is not later than", "sort the rows"));
            back.or_else(|| {
                let row = rows.clone().find(|row| step(row) > most)?;
                let shortest = rows.clone().find(|row| step(row) <= most)?;
                Some((row.max(shortest), "breaks the spacing after", "give each time a row, with gaps where needed"))
            })
        };
        let flaws: Option<Vec<_>> = date::readings(&labels.names, options.date_order).into_iter().map(flaw).collect();
        if let Some((row, fault, remedy)) = flaws.and_then(|flaws| flaws.into_iter().max()) {
            let (later, earlier) = (quoted(&labels.names[row]), quoted(&labels.names[row - 1]));
            self.origin.warn(format!(
                "slopes are for each row, as if the times were evenly spaced and in rising order, but {later} {fault} \
                 {earlier}; {remedy}"
            ));
        }
    }
}
