//! Change points, as a problem on differences.

mod price;

use std::fmt;
use std::marker::PhantomData;
use std::ops::Range;

use argmin::core::Error;

use super::data::check_magnitude;
use super::setup::searching;
use super::{Budget, Method, ModelLoss, Setup};
use crate::error::{invalid, nonnegative, require};
use crate::loss::SquaredDistance;
use crate::operator::{Difference, GraphDifference, LinearMap, Sparse};
use crate::prox::{Cardinality, Group, GroupCardinality, L0, Partition, Prox, Separation};
use crate::refine::changes::{self, Limit, Rules, Series};
use crate::{Sdcam, Shape, Variable};

/// The places where a series changes: `½‖x − b‖²` with a price for each change of `x`, or with at most so many.
///
/// The data are a vector, or a matrix with a column for each channel. The channels share their changes, and count in their
/// own units. A NaN is a missing sample. The problem is [`L0`] or [`Cardinality`] on the differences of `x`, by
/// [`Group`]s of rows where there are channels, with a [`Separation`] for a least length. Dynamic programming solves it.
///
/// ```
/// use sdcam::model::{Changes, Method};
///
/// let model = Changes::new(vec![1.0, 2.0, 6.0, 7.0, 8.0])?.with_count(1);
/// let fit = model.clone().setup(Method::Auto)?.solve()?.into_best_param().unwrap();
/// assert_eq!(fit, [1.5, 1.5, 7.0, 7.0, 7.0]);
/// assert_eq!(model.segments(&fit)?, [0..2, 2..5]);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone)]
pub struct Changes<P> {
    series: Series,
    shape: Shape,
    limit: Option<Limit>,
    budget: Budget,
    variable: PhantomData<fn() -> P>,
}

impl<P: Variable> Changes<P> {
    /// For changes of level, at the [default penalty](Self::default_penalty).
    ///
    /// # Errors
    /// If a sample is infinite, or a channel has none.
    pub fn new(data: P) -> Result<Self, Error> {
        let (shape, data) = (data.extent(), SquaredDistance::masked(data.into_entries())?);
        check_magnitude("the data", data.target())?;
        require!(shape.size() > 0, "the data have no sample");
        let (rows, channels) = shape.dims();
        let series = Series { data, rules: Rules { channels, bounds: vec![0, rows], min_length: 1, slope: false } };
        for channel in 0..channels {
            let seen = (0..rows).any(|row| series.sample(row, channel).is_some());
            require!(seen, "channel {} of the data has no sample that is not missing", channel + 1);
        }
        Ok(Self { series, shape, limit: None, budget: Budget::new(), variable: PhantomData })
    }

    /// The price of each change, in place of any count.
    ///
    /// # Errors
    /// Unless `penalty` is finite and not negative.
    pub fn with_penalty(self, penalty: f64) -> Result<Self, Error> {
        Ok(Self { limit: Some(Limit::Price(nonnegative("the penalty of a change", penalty)?)), ..self })
    }

    /// At most `count` changes in all, in place of any penalty.
    #[must_use]
    pub fn with_count(self, count: usize) -> Self {
        Self { limit: Some(Limit::Count(count.min(self.series.len()))), ..self }
    }

    /// The fewest rows in a segment, missing samples included.
    ///
    /// # Errors
    /// If it is zero, or a group has fewer rows.
    pub fn with_min_length(mut self, rows: usize) -> Result<Self, Error> {
        require!(rows > 0, "the least length of a segment must be at least 1");
        self.series.rules.min_length = rows;
        self.with_room()
    }

    /// A key for each row. No segment crosses from one key to another, and that border is no change to pay for or count.
    ///
    /// # Errors
    /// Unless there is a key for each row, and each run of one key has the least length.
    pub fn with_groups<K: PartialEq>(mut self, keys: &[K]) -> Result<Self, Error> {
        let rows = self.series.len();
        require!(keys.len() == rows, "the groups have {} keys, but the data have {rows} rows", keys.len());
        self.series.rules.bounds =
            (0..rows).filter(|row| *row == 0 || keys[*row] != keys[row - 1]).chain([rows]).collect();
        self.with_room()
    }

    /// Fits a continuous broken line, whose changes are of slope. The rows count as evenly spaced.
    #[must_use]
    pub fn with_slope(mut self) -> Self {
        self.series.rules.slope = true;
        self
    }

    /// Limits the choice of the default penalty and the solve together.
    #[must_use]
    pub fn with_budget(self, budget: Budget) -> Self {
        Self { budget, ..self }
    }

    fn with_room(self) -> Result<Self, Error> {
        let least = self.series.min_length;
        if let Some(group) = self.series.groups().find(|group| group.len() < least) {
            let whole = if self.series.bounds.len() == 2 {
                "the series".into()
            } else {
                format!("the group from row {}", group.start + 1)
            };
            return Err(invalid(format!(
                "the least length of a segment is {least}, but {whole} has a length of {}",
                group.len()
            )));
        }
        Ok(self)
    }

    /// A penalty that leaves the few changes that a person would mark: `1.5 v ln n` for one channel of `n` rows.
    ///
    /// `v` is the variance of the noise if the series is plainly steps in white noise, its long-run variance if the noise
    /// is correlated, and otherwise the variance of the series itself. If one straight line fits the series better than
    /// the changes of level then do, the penalty allows none. In noise with heavy tails it rises until no outlier is a
    /// segment, unless that would lose a lasting change.
    ///
    /// # Errors
    /// Those of a trial fit.
    pub fn default_penalty(&self) -> Result<f64, Error> {
        let cautious = price::cautious(&self.series);
        Ok(self.budget.attempt(|| price::default(&self.series, cautious))?.unwrap_or(cautious))
    }

    /// The default penalty without its corrections for correlated noise and heavy tails. A checkpoint of format 2 that
    /// was made at the default penalty resumes at this one.
    ///
    /// # Errors
    /// Those of a trial fit.
    pub fn uncorrected_penalty(&self) -> Result<f64, Error> {
        let cautious = price::cautious(&self.series);
        Ok(self.budget.attempt(|| price::first(&self.series, cautious))?.map_or(cautious, |first| first.0))
    }

    /// Whether a solution has segments of a few rows, in noise whose tails are heavy enough to make them. A least
    /// length then helps.
    ///
    /// # Errors
    /// Unless `fit` has the data's shape.
    pub fn follows_outliers(&self, fit: &P) -> Result<bool, Error> {
        let cuts: Vec<usize> = self.segments(fit)?.iter().map(|rows| rows.start).collect();
        Ok(price::follows_outliers(&self.series, &cuts))
    }

    /// The rows of each segment of a solution. A segment of a broken line begins at its knot.
    ///
    /// # Errors
    /// Unless `fit` has the data's shape.
    pub fn segments(&self, fit: &P) -> Result<Vec<Range<usize>>, Error> {
        require!(fit.extent() == self.shape, "the fit is {}, but the data are {}", fit.extent(), self.shape);
        let (x, Rules { channels, slope, .. }) = (fit.clone().into_entries(), &self.series.rules);
        let rise = |at: usize| x[at] - x[at - channels];
        let changes = |at: usize| if *slope { rise(at + channels) != rise(at) } else { rise(at) != 0.0 };
        let cuts = self.series.places().filter(|row| (row * channels..(row + 1) * channels).any(changes));
        let mut starts: Vec<usize> = cuts.chain(self.series.bounds.iter().copied()).collect();
        starts.sort();
        Ok(starts.windows(2).map(|pair| pair[0]..pair[1]).collect())
    }

    /// The problem, solver and start, which is the fit with no changes.
    ///
    /// # Errors
    /// As [`default_penalty`](Self::default_penalty), if that is needed.
    pub fn setup(self, method: Method) -> Result<Setup<P>, Error> {
        let limit = self.limit.map_or_else(|| self.default_penalty().map(Limit::Price), Ok)?;
        let Rules { channels, min_length, .. } = self.series.rules;
        let mut problem = ModelLoss::<P>::problem(self.series.data.clone());
        let places = self.series.places().count();
        if places > 0 {
            let rows = || Partition::rows((places, channels));
            let few: Box<dyn Prox> = match limit {
                Limit::Price(price) if channels == 1 => Box::new(L0::new(price)?),
                Limit::Price(price) => Box::new(Group::new(L0::new(price)?, rows()?)),
                Limit::Count(count) if channels == 1 => Box::new(Cardinality::new(count)),
                Limit::Count(count) => Box::new(GroupCardinality::new(count, rows()?)),
            };
            problem = problem.with_term(few, self.differences()?);
            if min_length > 1 {
                let apart = Separation::new(min_length, rows()?).with_allowed(self.series.open_places().collect())?;
                problem = problem.with_term(apart, self.differences()?);
            }
        }

        let mut unbroken = vec![0.0; self.shape.size()];
        changes::fit(&self.series, &[], &mut unbroken);
        let start = P::from_entries(self.shape, unbroken);
        let setup = if method == Method::Paper {
            Setup::new(problem.with_feasible(start.clone()), Sdcam::paper(), start)
        } else {
            Setup::new(problem, searching(), start)
        };
        Ok(setup.configure(|state| self.budget.limit(state)))
    }

    /// The differences within each group, first or second, with a row for each place and a column for each channel.
    fn differences(&self) -> Result<Box<dyn LinearMap>, Error> {
        let (Rules { channels, slope, bounds, .. }, len) = (&self.series.rules, self.shape.size());
        let entries = self.series.places().flat_map(|row| row * channels..(row + 1) * channels);
        Ok(if *channels == 1 && bounds.len() == 2 {
            Box::new(Difference::new(len).with_order(1 + usize::from(*slope))?)
        } else if *slope {
            let stencil = |(row, at)| [(row, at - channels, 1.0), (row, at, -2.0), (row, at + channels, 1.0)];
            let triplets: Vec<_> = entries.enumerate().flat_map(stencil).collect();
            Box::new(Sparse::from_triplets((triplets.len() / 3, len), &triplets)?)
        } else {
            Box::new(GraphDifference::new(len, entries.map(|at| (at - channels, at)).collect())?)
        })
    }
}

impl<P> fmt::Debug for Changes<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Changes").field("data", &self.shape).field("limit", &self.limit).finish_non_exhaustive()
    }
}
