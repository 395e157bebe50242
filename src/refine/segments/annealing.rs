//! Moves of the borders on a graph, by simulated annealing under the loss's own second derivatives.
//!
//! Behind a blur, an entry that is too high beside one that is too low costs little, and mending either alone costs much.
//! A diagonal model of the loss sees no way out of that. Here entries take their neighbours' levels one at a time, at first
//! uphill too, and each patch of changes is then kept only if it gains.

use argmin::core::Error;

use super::fit::Fit;
use super::graph::Graph;
use super::regions::Regions;
use crate::linalg::random::Random;
use crate::linalg::rows::{Rows, add_row, row_dot};
use crate::loss::Loss;
use crate::problem::Objective;

/// A move reads a column of the design, so those may have no more entries than this, in the mean.
const LONGEST_COLUMNS: usize = 256;

/// Entries so many edges from a border may move.
const BAND: usize = 2;

/// The first temperature of each run, in the mean cost of an edge on a border. Thin regions melt away only near the
/// highest. The lower ones make smaller patches, in which a gain is not lost beside a loss.
const HEATS: [f64; 5] = [1.8, 1.2, 0.6, 0.3, 0.0];

/// The sweeps over which it falls to zero.
const SWEEPS: usize = 200;

/// The loss's quadratic model, and a point that moves on it.
struct Walk<'a> {
    fit: &'a Fit<'a>,
    entries: Regions<'a>,
    gradient: &'a [f64],
    /// The columns of the design times the roots of its weights, and their product with all moves so far.
    columns: Rows,
    image: Vec<f64>,
}

impl Walk<'_> {
    /// What the objective rises by if this entry takes this level.
    fn rise(&self, entry: usize, level: f64) -> f64 {
        let (Regions { levels, pools, .. }, column) = (&self.entries, self.columns.row(entry));
        let cost =
            |level: f64| self.fit.values.at(pools[entry].count, level) + self.entries.jumps(entry, level, usize::MAX);
        let (change, square) = (level - levels[entry], column.iter().map(|(_, value)| value * value).sum::<f64>());
        change * (self.gradient[entry] + row_dot(column, &self.image) + 0.5 * change * square) + cost(level)
            - cost(levels[entry])
    }

    fn set(&mut self, entry: usize, level: f64) {
        let before = std::mem::replace(&mut self.entries.levels[entry], level);
        if before != level {
            add_row(&mut self.image, level - before, self.columns.row(entry));
        }
    }

    /// Adds to `list` the neighbours of its entries from `first` on that `joins` takes.
    fn spread(&self, list: &mut Vec<usize>, first: usize, mut joins: impl FnMut(usize) -> bool) {
        for at in first..list.len() {
            list.extend(self.entries.neighbours(list[at]).filter(|other| joins(*other)));
        }
    }

    /// One run, from this temperature.
    fn anneal(&mut self, heat: f64, random: &mut Random) -> Result<(), Error> {
        let start = self.entries.levels.clone();
        let across =
            |entry: usize| self.entries.neighbours(entry).filter(|other| start[*other] != start[entry]).count();
        let mut is_listed: Vec<bool> = (0..start.len()).map(|entry| across(entry) > 0).collect();
        let mut band: Vec<usize> = (0..start.len()).filter(|entry| is_listed[*entry]).collect();
        let total: f64 = band.iter().map(|entry| self.entries.jumps(*entry, start[*entry], usize::MAX)).sum();
        let first = heat * total / band.iter().map(|entry| across(*entry)).sum::<usize>() as f64;
        (1..BAND).for_each(|_| self.spread(&mut band, 0, |other| !std::mem::replace(&mut is_listed[other], true)));
        for temperature in (0..SWEEPS).rev().map(|left| first * left as f64 / SWEEPS as f64) {
            self.fit.deadline.check()?;
            for &entry in &band {
                let borders = self.entries.borders(entry);
                let level = self.entries.levels[borders[(random.uniform() * borders.len() as f64) as usize].0 as usize];
                if level != self.entries.levels[entry] && self.rise(entry, level) < -temperature * random.uniform().ln()
                {
                    self.set(entry, level);
                }
            }
        }

        let mut found = self.entries.levels.clone();
        band.iter().for_each(|entry| self.set(*entry, start[*entry]));
        for &seed in &band {
            // Each entry of the patch leaves its new level here, so that it joins only once.
            let (mut patch, mut levels, mut grown) = (vec![seed], Vec::new(), 0);
            let mut takes = |entry: usize| {
                let level = std::mem::replace(&mut found[entry], start[entry]);
                levels.extend((level != start[entry]).then_some(level));
                level != start[entry]
            };
            if !takes(seed) {
                continue;
            }
            while grown < patch.len() {
                let first = std::mem::replace(&mut grown, patch.len());
                self.spread(&mut patch, first, &mut takes);
            }
            let mut rise = 0.0;
            for (entry, level) in patch.iter().zip(levels) {
                rise += self.rise(*entry, level);
                self.set(*entry, level);
            }
            patch.iter().filter(|_| rise >= 0.0).for_each(|entry| self.set(*entry, start[*entry]));
        }
        Ok(())
    }
}

/// The columns of the root of the loss's Hessian at `x`, if it has a sparse one.
fn columns(problem: &Objective<'_>, x: &[f64]) -> Result<Option<Rows>, Error> {
    let (mut weights, mut rows, mut row) = (Vec::new(), Rows::default(), Vec::new());
    let Some(design) = problem.factored_hessian(x, &mut weights)? else { return Ok(None) };
    for (index, weight) in weights.iter().enumerate() {
        row.clear();
        let is_known = index < design.output_shape().size() && design.row(index, &mut row);
        if !is_known || row.iter().any(|entry| entry.0 >= x.len()) || rows.entries().len() > LONGEST_COLUMNS * x.len() {
            return Ok(None);
        }
        rows.push(row.iter().map(|(col, value)| (*col, value * weight.max(0.0).sqrt())));
    }
    Ok(Some(rows.transposed(x.len())))
}

/// Lowers the quadratic model at `x` of a loss with this `gradient`. Only the penalties of `fit` count.
pub(super) fn improve(
    problem: &Objective<'_>,
    (fit, graph): (&Fit<'_>, &Graph),
    gradient: &[f64],
    mut random: Random,
    x: &mut [f64],
) -> Result<(), Error> {
    let Some(columns) = columns(problem, x)? else { return Ok(()) };
    let image = vec![0.0; columns.entries().iter().map(|entry| entry.0 + 1).max().unwrap_or(0)];
    let mut walk = Walk { fit, entries: Regions::singletons(fit, graph, x), gradient, columns, image };
    HEATS.into_iter().try_for_each(|heat| walk.anneal(heat, &mut random))?;
    walk.entries.write(x);
    Ok(())
}
