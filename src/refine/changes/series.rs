//! The samples of a series with the rules for its changes, and the sums from which a segment's fit follows.

use std::ops::{Deref, Range};

use crate::loss::SquaredDistance;

/// Where a series may change. A cut is the first row of a segment. With slopes it is a knot, which lies on the segment
/// before it too.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Rules {
    pub(crate) channels: usize,
    /// The first row of each group, and then the number of rows.
    pub(crate) bounds: Vec<usize>,
    pub(crate) min_length: usize,
    pub(crate) slope: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Series {
    /// Row by row, a row having a sample of each channel.
    pub(crate) data: SquaredDistance<Vec<f64>>,
    pub(crate) rules: Rules,
}

impl Deref for Series {
    type Target = Rules;

    fn deref(&self) -> &Rules {
        &self.rules
    }
}

impl Rules {
    pub(crate) fn groups(&self) -> impl Iterator<Item = Range<usize>> {
        self.bounds.windows(2).map(|pair| pair[0]..pair[1])
    }

    /// The rows at which a difference is taken.
    pub(crate) fn places(&self) -> impl Iterator<Item = usize> {
        self.groups().flat_map(|group| self.places_in(&group))
    }

    fn places_in(&self, group: &Range<usize>) -> Range<usize> {
        group.start + 1..group.end - usize::from(self.slope)
    }

    /// Whether each of those is an allowed cut.
    pub(crate) fn open_places(&self) -> impl Iterator<Item = bool> {
        self.groups().flat_map(move |group| self.places_in(&group).map(move |row| self.allowed(&group).contains(&row)))
    }

    /// The cuts of a group that leave room for a segment on each side.
    fn allowed(&self, group: &Range<usize>) -> Range<usize> {
        let last = self.min_length.max(1 + usize::from(self.slope));
        group.start + self.min_length..(group.end + 1).saturating_sub(last)
    }

    /// Those of some ascending cuts that a group allows.
    fn within<'a>(&self, group: &Range<usize>, cuts: &'a [usize]) -> &'a [usize] {
        let allowed = self.allowed(group);
        let rest = &cuts[cuts.partition_point(|cut| *cut < allowed.start)..];
        &rest[..rest.partition_point(|cut| *cut < allowed.end)]
    }

    /// The rows of each segment of a group.
    pub(crate) fn segments(&self, group: &Range<usize>, cuts: &[usize]) -> impl Iterator<Item = Range<usize>> {
        let ends = self.within(group, cuts).iter().copied().chain([group.end]);
        ends.scan(group.start, |start, end| Some(std::mem::replace(start, end)..end))
    }
}

impl Series {
    pub(crate) fn len(&self) -> usize {
        self.data.target().len() / self.channels
    }

    /// The sample, unless it is missing.
    pub(crate) fn sample(&self, row: usize, channel: usize) -> Option<f64> {
        let at = row * self.channels + channel;
        self.data.weights().is_none_or(|weights| weights[at] > 0.0).then(|| self.data.target()[at])
    }

    pub(crate) fn level(&self, rows: Range<usize>, channel: usize) -> Level {
        let mut level = Level::default();
        for mean in rows.filter_map(|row| self.sample(row, channel)) {
            level.absorb(&Level { mass: 1.0, mean, squares: 0.0 });
        }
        level
    }

    pub(crate) fn line(&self, rows: Range<usize>, channel: usize) -> Line {
        let (mut line, single) = (Line::default(), |mean: f64| Level { mass: 1.0, mean, squares: 0.0 });
        for (row, value) in rows.filter_map(|row| Some((row, self.sample(row, channel)?))) {
            line.absorb(&Line { rows: single(row as f64), values: single(value), products: 0.0 });
        }
        line
    }

    /// Half the squared error of one level for each channel over these rows.
    pub(crate) fn level_cost(&self, rows: Range<usize>) -> f64 {
        (0..self.channels).map(|channel| 0.5 * self.level(rows.clone(), channel).squares).sum()
    }

    /// The same of one straight line for each.
    pub(crate) fn line_cost(&self, rows: Range<usize>) -> f64 {
        (0..self.channels).map(|channel| 0.5 * self.line(rows.clone(), channel).residual()).sum()
    }
}

/// The number of some values, their mean, and their squares about it. Nothing in them cancels, whatever the offset.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Level {
    pub(crate) mass: f64,
    pub(crate) mean: f64,
    pub(crate) squares: f64,
}

impl Level {
    /// Takes in more values, and returns what that adds to the squares.
    pub(crate) fn absorb(&mut self, other: &Self) -> f64 {
        let (apart, mass) = (other.mean - self.mean, self.mass + other.mass);
        let moved = apart * (other.mass / mass.max(1.0));
        let added = other.squares + self.mass * moved * apart;
        *self = Self { mass, mean: self.mean + moved, squares: self.squares + added };
        added
    }
}

/// The regression of some values on their rows.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Line {
    pub(crate) rows: Level,
    pub(crate) values: Level,
    products: f64,
}

impl Line {
    pub(crate) fn absorb(&mut self, other: &Self) {
        let shared = self.rows.mass * other.rows.mass / (self.rows.mass + other.rows.mass).max(1.0);
        let apart = (other.rows.mean - self.rows.mean) * (other.values.mean - self.values.mean);
        self.products += other.products + shared * apart;
        self.rows.absorb(&other.rows);
        self.values.absorb(&other.values);
    }

    pub(crate) fn slope(&self) -> f64 {
        if self.rows.squares > 0.0 { self.products / self.rows.squares } else { 0.0 }
    }

    /// The squares about the line.
    pub(crate) fn residual(&self) -> f64 {
        (self.values.squares - self.slope() * self.products).max(0.0)
    }
}
