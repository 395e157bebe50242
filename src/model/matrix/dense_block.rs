//! The start of the sparse and low-rank model.

use std::borrow::Cow;

use argmin::core::Error;

use crate::Memory;
use crate::linalg::partial::Subspace;
use crate::linalg::vector::{squared_norm, update};
use crate::problem::Hessian;
use crate::prox::{Prox, Rank};
use crate::refine::{Context, Progress, Refinement};

/// A block that holds this share of what the rank alone could capture leaves the stages nothing to find.
const NEARLY_ALL: f64 = 0.999;

/// Proposes the best fit on one dense block of rows and columns, which is feasible, and is what a general sparse matrix
/// of low rank looks like. Unless that explains the data, the stages then start from the data themselves.
pub(super) struct DenseBlock {
    pub(super) rank: usize,
    pub(super) nonzeros: usize,
}

impl Refinement for DenseBlock {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let (dim @ (_, cols), data) = (context.shape().dims(), data_of(context, x.len())?);
        if std::mem::replace(memory.get::<bool>()?, true) {
            Rank::new(self.rank, dim).prox(&data, 1.0, x)?;
            return Ok(Progress::Stopped);
        }
        let (kept_rows, kept_cols) = self.choose(&data, cols);
        let cells = || kept_rows.iter().flat_map(|i| kept_cols.iter().map(move |j| i * cols + j));
        let (block, mut fit) = (cells().map(|index| data[index]).collect::<Vec<f64>>(), vec![0.0; cells().count()]);
        Rank::new(self.rank, (kept_rows.len(), kept_cols.len())).prox(&block, 1.0, &mut fit)?;
        x.fill(0.0);
        cells().zip(&fit).for_each(|(index, value)| x[index] = *value);

        let captured = squared_norm(&fit) / NEARLY_ALL;
        let explained = context.loss().as_distance().is_some_and(|(_, weights)| weights.is_none())
            && (captured >= squared_norm(&data)
                || captured
                    >= squared_norm(
                        &Subspace::default().singular(&data, cols, self.rank.min(dim.0).min(cols), 0.0)?.values,
                    ));
        Ok(if explained { Progress::Converged } else { Progress::Proposed })
    }
}

/// The target of a distance, or else a gradient step from zero.
fn data_of<'a>(context: &'a Context<'_>, len: usize) -> Result<Cow<'a, [f64]>, Error> {
    if let Some((target, _)) = context.loss().as_distance() {
        return Ok(target.into());
    }
    let (zero, mut step) = (vec![0.0; len], vec![0.0; len]);
    context.loss().gradient_into(&zero, &mut step)?;
    let curvature = Hessian::default().largest(context.problem, &zero)?.unwrap_or(1.0);
    update(&mut step, [], |gradient, []| -gradient / curvature);
    Ok(step.into())
}

impl DenseBlock {
    /// The heaviest rows and columns, in the numbers that would hold the most energy were the two independent.
    fn choose(&self, data: &[f64], cols: usize) -> (Vec<usize>, Vec<usize>) {
        let (mut across, mut down) = (Vec::new(), vec![0.0; cols]);
        for row in data.chunks_exact(cols) {
            across.push(squared_norm(row));
            update(&mut down, [row], |total, [entry]| total + entry * entry);
        }
        let [(mut by_row, row_energy), (mut by_col, col_energy)] = [across, down].map(|energies| {
            let mut order: Vec<usize> = (0..energies.len()).collect();
            order.sort_by(|a, b| energies[*b].total_cmp(&energies[*a]));
            let running = order.iter().scan(0.0, |total, line| {
                *total += energies[*line];
                Some(*total)
            });
            let running: Vec<f64> = running.collect();
            (order, running)
        });
        let width = |height: usize| cols.min(self.nonzeros / height);
        let held = |height: &usize| row_energy[height - 1] * col_energy[width(*height) - 1];
        let height = (1..=by_row.len().min(self.nonzeros)).max_by(|a, b| held(a).total_cmp(&held(b))).unwrap_or(1);
        by_row.truncate(height);
        by_col.truncate(width(height));
        by_col.sort_unstable();
        (by_row, by_col)
    }
}
