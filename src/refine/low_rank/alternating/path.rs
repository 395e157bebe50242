//! The choice of the ridges: fits along a falling ridge, judged on cells that they did not see.

use std::sync::Arc;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::descent::{Descent, Goal};
use super::growth::leading_residual;
use crate::linalg::cells::Cells;
use crate::linalg::random::Random;
use crate::refine::low_rank::factorisation::{Factorisation, Ridge};

/// One cell in so many is held out.
const HELD_OUT: usize = 10;

/// Each ridge is this fraction of the last. A parabola through the best three places the choice between them.
const RATIO: f64 = 0.5;

/// The path ends after so many ridges with no gain, or so many in all, by when the ridge is nothing beside the data.
const PATIENCE: usize = 2;
const MOST_RIDGES: usize = 30;

/// The error on the held-out cells settles long before the objective does.
const TOLERANCE: f64 = 1e-3;
const MOST_STEPS: usize = 30;

/// The offsets' ridge until their spread is known: one more cell, at the mean.
const FIRST_OFFSET_RIDGE: f64 = 1.0;

type Split = (Cells, Vec<(usize, usize, f64)>);

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Path {
    /// Each fit's ridges and mean squared error on the held-out cells. The first has rank zero.
    tried: Vec<(Ridge, f64)>,
    best: Factorisation,
    /// The variance of the offsets.
    spread: f64,
    #[serde(skip)]
    split: Option<Arc<Split>>,
}

impl Path {
    /// Some steps of `descent` at `ridge`, which it lowers as it goes. Says whether `ridge` is now the choice, and
    /// `descent` ready to fit all the cells. `given` is the offsets' ridge, unless that is chosen too.
    pub(super) fn advance(
        &mut self,
        (cells, rank, given): (&Cells, usize, Option<f64>),
        (descent, ridge): (&mut Descent, &mut Ridge),
        (seed, random): (u64, &mut Random),
    ) -> Result<bool, Error> {
        let count = cells.values().len().div_ceil(HELD_OUT);
        let split = self.split.get_or_insert_with(|| Arc::new(cells.split(count, &mut Random::new(!seed))));
        let ((seen, hidden), is_first) = (&*Arc::clone(split), self.tried.is_empty());
        if is_first {
            ridge.offsets = given.unwrap_or(FIRST_OFFSET_RIDGE);
        }
        let goal = Goal { rank: if is_first { 0 } else { rank }, ridge: *ridge, tolerance: TOLERANCE };
        if descent.advance(seen, goal, random)?.is_none() && descent.steps < MOST_STEPS {
            return Ok(false);
        }
        let fit = std::mem::take(&mut descent.fit);
        let error = hidden.iter().map(|(i, j, value)| (fit.at(*i, *j) - value).powi(2)).sum::<f64>() / count as f64;
        if is_first {
            // From this ridge up, rank zero is the optimum.
            ridge.factors = leading_residual(seen, &fit, random)?.values.first().copied().unwrap_or(0.0);
            self.spread = spread(seen, &fit, error, ridge.offsets);
        }
        self.tried.push((*ridge, error));
        let best = (0..self.tried.len()).min_by(|a, b| self.tried[*a].1.total_cmp(&self.tried[*b].1)).unwrap_or(0);
        if best + 1 == self.tried.len() {
            self.best = fit.clone();
        }
        // Under a normal prior, the best ridge on the offsets is the noise's variance over theirs.
        let ratio = Some(self.tried[best].1 / self.spread).filter(|ratio| ratio.is_finite() && fit.has_offsets);
        ridge.offsets = given.or(ratio).unwrap_or(0.0);
        let done = self.tried.len() > (best + PATIENCE).min(MOST_RIDGES);
        ridge.factors = if done { self.choice(best) } else { RATIO * ridge.factors };
        *descent = Descent::new(if done { std::mem::take(&mut self.best) } else { fit });
        Ok(done)
    }

    /// The least point of the parabola through the `best` ridge and its neighbours, on a logarithmic scale.
    fn choice(&self, best: usize) -> f64 {
        let shift = match self.tried.get(best.wrapping_sub(1)..best + 2) {
            Some(&[(_, before), (_, least), (_, after)]) => 0.5 * (before - after) / (before - 2.0 * least + after),
            _ => 0.0,
        };
        self.tried[best].0.factors * RATIO.powf(if shift.is_finite() { shift } else { 0.0 })
    }
}

/// The variance of the true offsets, from those fitted at this `ridge` under noise of this `variance`. Each fitted one is
/// a known share of the true one plus its cells' mean noise, and counts by the square of that share.
fn spread(cells: &Cells, fit: &Factorisation, variance: f64, ridge: f64) -> f64 {
    let (mut excess, mut weight, mut noise) = (0.0, 0.0, 0.0);
    for (side, lines) in cells.sides.iter().enumerate() {
        for (line, count) in
            (0..lines.len()).map(|line| (line, lines.span(line).len() as f64)).filter(|line| line.1 > 0.0)
        {
            let share = (count / (count + ridge)).powi(2);
            excess += fit.offset(side, line).powi(2) - share * variance / count;
            (weight, noise) = (weight + share, noise + (share * variance / count).powi(2));
        }
    }
    // An excess within its own standard error could as well be that error.
    excess.max((2.0 * noise).sqrt()) / weight
}
