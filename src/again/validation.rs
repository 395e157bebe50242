use argmin::core::Error;
use rayon::prelude::*;

use super::{Path, PathPoint};
use crate::Status;
use crate::error::require;
use crate::linalg::random::Random;
use crate::loss::RegressionLoss;
use crate::variable::sealed::Entries;

/// How well each weight of a [`Path`] predicts rows that were held out.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CrossValidation<P> {
    /// The path on all the rows.
    pub points: Vec<PathPoint<P>>,
    /// At each of its weights, the loss of a held-out row: the mean over the folds, and the standard error of that.
    pub errors: Vec<f64>,
    /// See [`errors`](Self::errors).
    pub standard_errors: Vec<f64>,
    /// The place of the weight with the least error.
    pub best: usize,
    /// That of the largest weight whose error is within a standard error of the least.
    pub simplest: usize,
}

impl<L: RegressionLoss> Path<L> {
    /// Follows the path on all the rows, and then without each of so many folds in turn, which `seed` deals. The folds run
    /// on rayon's threads and share the design. A fold's other rows weigh as much as all did, so that a weight means the
    /// same there.
    ///
    /// # Errors
    /// As [`solve`](Self::solve); unless there are at least two folds and a row for each; and if a solve of a fold does not
    /// converge, since its error would then mean nothing.
    pub fn cross_validate(self, folds: usize, seed: u64) -> Result<CrossValidation<L::Variable>, Error> {
        let (loss, mut random) = (self.problem.loss(), Random::new(seed));
        let weights = loss.row_weights();
        let mut rows: Vec<(f64, usize)> =
            (0..weights.len()).filter(|row| weights[*row] > 0.0).map(|row| (random.uniform(), row)).collect();
        require!(folds >= 2, "cross-validation needs at least 2 folds, not {folds}");
        require!(folds <= rows.len(), "{folds} folds need as many rows, but there are {}", rows.len());
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        let split = |fold: usize| {
            let mut held = vec![0.0; weights.len()];
            rows.iter().skip(fold).step_by(folds).for_each(|(_, row)| held[*row] = 1.0);
            let weigh = |shares: &[f64]| shares.iter().zip(&weights).map(|(share, weight)| share * weight).sum::<f64>();
            let (out, all) = (weigh(&held), weights.iter().sum::<f64>());
            let kept = held.iter().map(|held| (1.0 - held) * all / (all - out)).collect();
            let tested = loss.reweighted(held.iter().map(|held| held / out).collect())?;
            Ok((self.problem.with_loss(loss.reweighted(kept)?), tested))
        };
        let splits = (0..folds).map(split).collect::<Result<Vec<_>, Error>>()?;

        let (points, course) = self.follow()?;
        let weights: Vec<f64> = points.iter().map(|point| point.weight).collect();
        let test = |(fold, (problem, tested)): (usize, (_, L))| {
            let mut prepared = course.prepare::<L>(problem);
            let error = |weight: &f64| {
                let (PathPoint { answer, report, .. }, _) = course.solve(&mut prepared, *weight)?;
                require!(
                    report.status == Status::Converged,
                    "fold {} at the weight {weight:e} ended as {report}",
                    fold + 1
                );
                tested.value_as_fitted(prepared.loss_mut(), &answer.entries())
            };
            weights.iter().map(error).collect::<Result<Vec<f64>, Error>>()
        };
        let by_fold = splits.into_par_iter().enumerate().map(test).collect::<Result<Vec<_>, Error>>()?;

        let figures = |at: usize| {
            let mean = by_fold.iter().map(|errors| errors[at]).sum::<f64>() / folds as f64;
            let squares = by_fold.iter().map(|errors| (errors[at] - mean).powi(2)).sum::<f64>();
            (mean, (squares / (folds * (folds - 1)) as f64).sqrt())
        };
        let (errors, standard_errors): (Vec<f64>, Vec<f64>) = (0..points.len()).map(figures).unzip();
        let best = (0..errors.len()).min_by(|a, b| errors[*a].total_cmp(&errors[*b])).unwrap_or(0);
        let simplest = errors.iter().position(|error| *error <= errors[best] + standard_errors[best]).unwrap_or(best);
        Ok(CrossValidation { points, errors, standard_errors, best, simplest })
    }
}
