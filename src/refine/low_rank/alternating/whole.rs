//! The search on factors for a variable that is the whole matrix.

use std::sync::Arc;

use argmin::core::Error;

use super::{Alternating, Course, Encoding, Factorisation, Ridge};
use crate::Memory;
use crate::linalg::cells::Cells;
use crate::linalg::vector::sum;
use crate::loss::Loss;
use crate::problem::Objective;
use crate::refine::low_rank::declared::{Declared, Spectrum};
use crate::refine::{Context, Progress, Refinement, common_weight};

/// A sweep costs as many steps on the whole matrix as the rank times the share of the cells that were seen. It saves about
/// twenty, and is worth several times that, since only sweeps recover a graded spectrum.
const STEPS_WORTH: f64 = 100.0;

/// The highest rank at which sweeps over so many seen cells of a matrix of this size serve better than steps on all of it.
pub(crate) fn affordable_rank(seen: usize, size: usize) -> usize {
    if seen < size { (STEPS_WORTH * size as f64 / seen as f64) as usize } else { 0 }
}

/// A variable that is the whole matrix.
#[derive(Clone, Copy)]
pub(crate) struct Whole {
    pub(crate) cols: usize,
    /// The most directions that are read from it.
    pub(crate) rank: usize,
}

impl Encoding for Whole {
    fn read(&self, x: &[f64]) -> Result<Option<Factorisation>, Error> {
        Factorisation::nearest(x, self.cols, self.rank, false).map(|fit| Some(fit).filter(|fit| fit.rank > 0))
    }

    fn write(&self, fit: Factorisation, _: Ridge, x: &mut [f64]) {
        fit.expand(self.cols, x);
    }
}

/// The search for a distance on the seen cells, under a limit on the rank or the nuclear norm.
pub(in crate::refine) struct SeenCells {
    /// Whether another search follows, for a second constraint.
    pub(in crate::refine) is_start: bool,
}

/// The columns, the limit on the rank, and the weight of the nuclear norm if the loss's were 1.
fn declared(problem: &Objective<'_>, is_start: bool) -> Option<(usize, usize, f64)> {
    let Declared { spectrum, cols, entries, .. } = Declared::of(problem)?;
    (entries.is_some() == is_start).then_some(())?;
    let weights = problem.as_distance()?.1?;
    let most = affordable_rank(sum([weights], |[weight]| f64::from(weight > 0.0)) as usize, weights.len());
    let (rank, ridge) = match spectrum {
        Spectrum::Rank(rank) if rank <= most => (rank, 0.0),
        Spectrum::Penalty(penalty) if !is_start => (most, penalty.ridge()?),
        _ => return None,
    };
    let rank = rank.min(cols).min(weights.len() / cols);
    (rank > 0).then_some((cols, rank, ridge / common_weight(Some(weights))?))
}

impl SeenCells {
    pub(in crate::refine) fn applies(&self, problem: &Objective<'_>) -> bool {
        declared(problem, self.is_start).is_some()
    }

    fn search(&self, context: &Context<'_>, memory: &mut Memory) -> Result<Option<Arc<Alternating<Whole>>>, Error> {
        let find = || {
            let ((cols, rank, ridge), (target, weights)) =
                (declared(context.problem, self.is_start)?, context.problem.as_distance()?);
            let cells = Arc::new(Cells::of_dense(target, cols, |at| weights.is_none_or(|weights| weights[at] > 0.0)));
            // Under the nuclear norm, any start but an earlier answer only has a rank that is dear.
            let encoding = Whole { cols, rank: if ridge == 0.0 || context.is_warm { rank } else { 0 } };
            let ridge = Some(ridge);
            Some(Alternating {
                cells,
                rank,
                has_offsets: false,
                ridge,
                offset_ridge: None,
                encoding,
                is_start: self.is_start,
            })
        };
        let known = &mut memory.get::<Course>()?.search;
        *known = known.take().or_else(|| find().map(Arc::new));
        Ok(known.clone())
    }
}

impl Refinement for SeenCells {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        self.search(context, memory)?.map_or(Ok(Progress::Stopped), |search| search.step(context, x, memory))
    }

    fn finish_early(&self, context: &Context<'_>, x: &mut [f64], memory: &Memory) -> Result<bool, Error> {
        self.search(context, &mut memory.clone())?.map_or(Ok(false), |search| search.finish_early(context, x, memory))
    }

    fn multipliers(
        &self,
        context: &Context<'_>,
        x: &[f64],
        _: &mut Memory,
        out: &mut [Vec<f64>],
    ) -> Result<bool, Error> {
        crate::refine::multipliers::of_only_term(context.problem, x, out)
    }
}
