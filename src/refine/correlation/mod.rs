//! The nearest correlation matrix of any rank, which is a convex problem, or of a limited one, on its factors.
//!
//! It is a search of its own because the dual has one unknown for each row, and needs five to ten decompositions in all.
//! The solver's rounds work on the whole matrix, and need several for each update of the multipliers.

mod declared;
mod dual;

use std::sync::Arc;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Context, Factors, Progress, Refinement, multipliers};
use crate::Memory;
use crate::error::invalid;
use crate::linalg::dense::symmetrise;
use crate::linalg::factor::eigen;
use crate::linalg::partial::Subspace;
use crate::linalg::vector::{largest_magnitude, update};
use dual::{Dual, Point};

/// A large matrix is done once the dual shows its objective to be within this fraction of the optimum. That is worth
/// measuring only with no larger miss of an entry. Below this size, one more step costs nothing.
const GAP: f64 = 1e-6;
const NEAR: f64 = 1e-2;
const SMALL: usize = 200;

/// Otherwise, the miss of the diagonal at which to stop, relative to multipliers below 1. Scaling then removes it, and
/// leaves the objective off by its square.
const TOLERANCE: f64 = 1e-8;

/// The largest miss that is put down to rounding, however large the matrix's entries.
const MOST_NOISE: f64 = 1e-4;

/// The same where other entries have multipliers, whose misses nothing removes.
const ENTRY_TOLERANCE: f64 = 1e-10;

/// The same where the steps only prepare the factors. They must still find out whether fixed entries can be met.
const ROUGH_TOLERANCE: f64 = 1e-2;
const ROUGH_FIXED_TOLERANCE: f64 = 1e-6;

/// Ten steps are usual, and forty where a fixed correlation of 1 leaves the dual with no minimiser.
const MOST_STEPS: usize = 50;

/// The Newton systems are as ill-conditioned as the weights are far above their least. Beyond this ratio of the median
/// to the least, steps on the factors are many times quicker.
const SPREAD: f64 = 10.0;

/// The factors get this many columns beyond the dual's rank, and this share of it more.
const SPARE_COLUMNS: usize = 8;
const SPARE_SHARE: usize = 8;

/// An eigenvalue this small shows that the factors had a column to spare, so that no higher rank would gain.
const UNUSED: f64 = 1e-4;

/// Minimises a weighted distance over correlation matrices, by Newton's method on the dual.
///
/// Weights that are widely spread or zero are taken as equal at first, and descent on the factors goes on from that
/// answer and at about its rank. So it does if Newton's method stalls.
pub(super) struct NearestCorrelation {
    /// Off the diagonal, in mirror pairs.
    fixed: Vec<(usize, f64)>,
    /// The diagonal of the part that must be semidefinite: 1 less each floor.
    room: Vec<f64>,
    rank: usize,
}

/// The dual, and whether it has the problem's own weights.
type SharedDual = Arc<(Dual, bool)>;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Course {
    #[serde(with = "crate::floats")]
    multipliers: Vec<f64>,
    newton_steps: usize,
    /// The rank of the factors, once they have taken over, and their memory.
    columns: Option<usize>,
    factors: Memory,
    #[serde(skip)]
    dual: Option<SharedDual>,
    /// What the dual gives at the multipliers.
    #[serde(skip)]
    point: Option<Arc<Point>>,
}

impl NearestCorrelation {
    fn dual(&self, context: &Context<'_>) -> Result<(Dual, bool), Error> {
        let size = self.room.len();
        let distance = context.loss().as_distance().filter(|(target, _)| target.len() == size * size);
        let (target, weights) = distance.ok_or_else(|| invalid("a nearest correlation matrix needs a distance"))?;
        let mut target = target.to_vec();
        symmetrise(&mut target, size);
        self.fixed.iter().for_each(|&(index, value)| target[index] = value);
        for (i, room) in self.room.iter().enumerate() {
            if *room == 0.0 {
                (0..size).for_each(|j| (target[i * size + j], target[j * size + i]) = (0.0, 0.0));
            }
            target[i * size + i] = *room;
        }
        let mut compliance = weights.map_or_else(Vec::new, <[f64]>::to_vec);
        if !self.fixed.is_empty() {
            compliance.resize(size * size, 1.0);
            self.fixed.iter().for_each(|(index, _)| compliance[*index] = f64::INFINITY);
        }
        compliance.iter_mut().step_by(size + 1).for_each(|weight| *weight = f64::INFINITY);

        let mut free: Vec<f64> = compliance.iter().copied().filter(|weight| weight.is_finite()).collect();
        let (least, middle) = (free.iter().copied().fold(f64::INFINITY, f64::min), free.len() / 2);
        let exact = free.is_empty()
            || (least > 0.0 && *free.select_nth_unstable_by(middle, f64::total_cmp).1 <= SPREAD * least);
        update(&mut compliance, [], |weight, []| match weight {
            f64::INFINITY => 0.0,
            _ if exact => least / (weight - least),
            _ => f64::INFINITY,
        });
        if compliance.iter().filter(|compliance| compliance.is_finite()).count() == size {
            compliance = Vec::new();
        }
        Ok((Dual::new(size, target, compliance), exact))
    }

    /// The dual and the present point, which a resumed run computes again.
    fn recall(&self, context: &Context<'_>, course: &mut Course) -> Result<(SharedDual, Arc<Point>), Error> {
        let dual = course.dual.take().map_or_else(|| self.dual(context).map(Arc::new), Ok)?;
        course.multipliers.resize(dual.0.len(), 0.0);
        let point = course.point.take().map_or_else(|| dual.0.at(&course.multipliers).map(Arc::new), Ok)?;
        (course.dual, course.point) = (Some(Arc::clone(&dual)), Some(Arc::clone(&point)));
        Ok((dual, point))
    }

    /// Writes the primal point, scaled on both sides to be a correlation matrix.
    fn write(&self, point: &Point, x: &mut [f64]) {
        let size = self.room.len();
        point.primal(x);
        let ratios = x.iter().step_by(size + 1).zip(&self.room).map(|(found, room)| room / found);
        let scales: Vec<f64> = ratios.map(|ratio| if ratio.is_finite() { ratio.sqrt() } else { 0.0 }).collect();
        for (row, own) in x.chunks_exact_mut(size).zip(&scales) {
            update(row, [&scales], |entry, [other]| (entry * (own * other)).clamp(-1.0, 1.0));
        }
        super::factors::finish_correlation(x, size, self.fixed.iter().copied());
    }

    fn factors(&self, columns: usize) -> Result<Factors, Error> {
        let factors = Factors::correlation(columns).with_columns(self.room.len()).with_room(&self.room);
        if self.is_limited() { factors } else { factors.without_restarts() }.with_fixed(self.fixed.clone())
    }

    fn is_limited(&self) -> bool {
        self.rank < self.room.len()
    }

    /// Under a limit on the rank the factors do all. They begin at an earlier answer, or else at the target's leading part.
    fn begin(&self, context: &Context<'_>, x: &mut [f64], course: &mut Course) {
        if !self.is_limited() || course.columns.replace(self.rank).is_some() || context.is_warm {
            return;
        }
        let size = self.room.len();
        context.loss().as_distance().into_iter().for_each(|(target, _)| x.copy_from_slice(target));
        x.iter_mut().step_by(size + 1).for_each(|entry| *entry = 1.0);
        if let Some(leading) = Subspace::sketch(x, size, self.rank) {
            leading.expand(size, |value| value, x);
        }
    }

    /// A step on the factors. If they end with no column to spare, they begin again at the full rank.
    fn descend(&self, context: &Context<'_>, x: &mut [f64], course: &mut Course) -> Result<Progress, Error> {
        let size = self.room.len();
        let columns = course.columns.unwrap_or(size);
        let progress = self.factors(columns)?.step(context, x, &mut course.factors)?;
        if progress != Progress::Converged || columns >= self.rank {
            return Ok(progress);
        }
        let mut part = x.to_vec();
        part.iter_mut().step_by(size + 1).zip(&self.room).for_each(|(entry, room)| *entry = *room);
        if eigen(&part, size)?.values[columns - 1] <= UNUSED * largest_magnitude(&self.room) {
            return Ok(progress);
        }
        (course.columns, course.factors) = (Some(size), Memory::default());
        Ok(Progress::Proposed)
    }
}

impl Refinement for NearestCorrelation {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let course = memory.get::<Course>()?;
        self.begin(context, x, course);
        if course.columns.is_some() {
            return self.descend(context, x, course);
        }
        // The first decomposition is a step of its own.
        let is_first = course.multipliers.is_empty();
        let (problem, mut point) = self.recall(context, course)?;
        let ((dual, exact), mut stalled) = (&*problem, false);
        if !is_first {
            course.newton_steps += 1;
            match dual.step(&point)? {
                Some((multipliers, next)) => (course.multipliers, point) = (multipliers, Arc::new(next)),
                None => stalled = true,
            }
            course.point = Some(Arc::clone(&point));
        }
        let unit = largest_magnitude(&point.multipliers).min(1.0);
        let tolerance = match (exact, dual.is_diagonal()) {
            (false, true) => ROUGH_TOLERANCE,
            (false, false) => ROUGH_FIXED_TOLERANCE,
            (true, true) => TOLERANCE * unit,
            (true, false) => ENTRY_TOLERANCE,
        };
        let miss = largest_magnitude(&point.gradient);
        let solved = miss <= tolerance.max(point.noise().min(MOST_NOISE));
        if !solved && *exact && self.fixed.is_empty() && self.room.len() >= SMALL && miss <= NEAR {
            let mut candidate = vec![0.0; x.len()];
            self.write(&point, &mut candidate);
            if dual.relative_gap(&point, &candidate) <= GAP {
                x.copy_from_slice(&candidate);
                return Ok(Progress::Converged);
            }
        }
        if !solved && !stalled && course.newton_steps < MOST_STEPS {
            return Ok(Progress::Working);
        }
        self.write(&point, x);
        if solved && *exact {
            return Ok(Progress::Converged);
        } else if !solved && !dual.is_diagonal() && dual.proves_infeasibility(&point)? {
            return Ok(Progress::Infeasible);
        }
        let columns = point.rank() + point.rank() / SPARE_SHARE + SPARE_COLUMNS;
        *course = Course { columns: Some(columns.min(self.room.len())), ..Course::default() };
        Ok(Progress::Proposed)
    }

    fn multipliers(
        &self,
        context: &Context<'_>,
        x: &[f64],
        memory: &mut Memory,
        out: &mut [Vec<f64>],
    ) -> Result<bool, Error> {
        let (size, course) = (self.room.len(), memory.get::<Course>()?);
        if let Some(columns) = course.columns {
            return self.factors(columns)?.multipliers(context, x, &mut course.factors, out);
        }
        let (dual, point) = self.recall(context, course)?;
        // Under equal weights, the answer and these multipliers give the cone's prox the matrix that was last decomposed.
        let cone = context.problem.smoothable().position(multipliers::is_spectral);
        if let Some(cone) = cone.filter(|_| dual.0.is_diagonal()) {
            let mut warm = Memory::default();
            warm.get::<Subspace>()?.expected = point.spectrum.clone();
            context.warm.set(Some((cone, warm)));
        }
        let held = || (0..size).map(|i| i * (size + 1)).chain(self.fixed.iter().map(|entry| entry.0));
        // The dual is in units of the least weight of an entry that is free.
        let mut weights =
            context.loss().as_distance().and_then(|(_, weights)| weights).map_or_else(Vec::new, <[f64]>::to_vec);
        if !weights.is_empty() {
            held().for_each(|index| weights[index] = f64::INFINITY);
        }
        let unit = weights.into_iter().filter(|weight| weight.is_finite()).reduce(f64::min).unwrap_or(1.0);
        let stride = if point.multipliers.len() == size { size + 1 } else { 1 };
        multipliers::of_matrix(context.problem, x, out, |gradient, out| {
            held().for_each(|index| out[index] = -unit * point.multipliers[index / stride] - gradient[index]);
        })
    }

    fn finish_early(&self, context: &Context<'_>, x: &mut [f64], memory: &Memory) -> Result<bool, Error> {
        let mut memory = memory.clone();
        let course = memory.get::<Course>()?;
        self.begin(context, x, course);
        match course.columns {
            Some(columns) => self.factors(columns)?.finish_early(context, x, &course.factors),
            None => self.recall(context, course).map(|(_, point)| self.write(&point, x)).map(|()| true),
        }
    }
}
