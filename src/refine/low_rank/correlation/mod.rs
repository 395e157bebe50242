//! The nearest correlation matrix of any rank, which is a convex problem.
//!
//! It is a search of its own because the dual has one unknown for each row, and needs five to ten decompositions in all.
//! The solver's rounds work on the whole matrix, and need several for each update of the multipliers.

mod dual;

use std::sync::Arc;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::Factors;
use super::declared::{Correlation, Declared};
use crate::Memory;
use crate::error::invalid;
use crate::linalg::dense::{is_symmetric, symmetrise};
use crate::linalg::partial::Subspace;
use crate::linalg::vector::{largest_magnitude, update};
use crate::loss::Loss;
use crate::problem::Objective;
use crate::prox::Workspace;
use crate::refine::{Context, Progress, Refinement, multipliers};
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

/// Minimises a weighted distance over correlation matrices, by Newton's method on the dual.
///
/// Weights that are widely spread or zero are taken as equal at first, and descent on the factors goes on from that
/// answer. So it does if Newton's method stalls.
pub(in crate::refine) struct NearestCorrelation(Correlation);

/// The dual, and whether it has the problem's own weights.
type SharedDual = Arc<(Dual, bool)>;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Course {
    #[serde(with = "crate::floats")]
    multipliers: Vec<f64>,
    newton_steps: usize,
    /// Whether the factors have taken over, and their memory.
    is_factored: bool,
    factors: Memory,
    #[serde(skip)]
    dual: Option<SharedDual>,
    /// What the dual gives at the multipliers.
    #[serde(skip)]
    point: Option<Arc<Point>>,
}

impl NearestCorrelation {
    /// That of a distance over correlation matrices of any rank.
    pub(in crate::refine) fn of(problem: &Objective<'_>) -> Option<Self> {
        let (weights, declared) = (problem.as_distance()?.1, Declared::moved(problem)?.correlation()?);
        let size = declared.room.len();
        (declared.rank == size && weights.is_none_or(|all| is_symmetric(all, size))).then_some(Self(declared))
    }

    fn dual(&self, context: &Context<'_>) -> Result<(Dual, bool), Error> {
        let size = self.0.room.len();
        let distance = context.loss().as_distance().filter(|(target, _)| target.len() == size * size);
        let (target, weights) = distance.ok_or_else(|| invalid("a nearest correlation matrix needs a distance"))?;
        let mut target = target.to_vec();
        symmetrise(&mut target, size);
        self.0.fixed.iter().for_each(|&(index, value)| target[index] = value);
        for (i, room) in self.0.room.iter().enumerate() {
            if *room == 0.0 {
                (0..size).for_each(|j| (target[i * size + j], target[j * size + i]) = (0.0, 0.0));
            }
            target[i * size + i] = *room;
        }
        let mut compliance = weights.map_or_else(Vec::new, <[f64]>::to_vec);
        if !self.0.fixed.is_empty() {
            compliance.resize(size * size, 1.0);
            self.0.fixed.iter().for_each(|(index, _)| compliance[*index] = f64::INFINITY);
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
        let size = self.0.room.len();
        point.primal(x);
        let ratios = x.iter().step_by(size + 1).zip(&self.0.room).map(|(found, room)| room / found);
        let scales: Vec<f64> = ratios.map(|ratio| if ratio.is_finite() { ratio.sqrt() } else { 0.0 }).collect();
        for (row, own) in x.chunks_exact_mut(size).zip(&scales) {
            update(row, [&scales], |entry, [other]| (entry * (own * other)).clamp(-1.0, 1.0));
        }
        super::factors::finish_correlation(x, size, self.0.fixed.iter().copied());
    }

    fn factors(&self) -> Result<Factors, Error> {
        Factors::of_correlation(&self.0).map(Factors::without_restarts)
    }
}

impl Refinement for NearestCorrelation {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let course = memory.get::<Course>()?;
        if course.is_factored {
            return self.factors()?.step(context, x, &mut course.factors);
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
        if !solved && *exact && self.0.fixed.is_empty() && self.0.room.len() >= SMALL && miss <= NEAR {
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
        *course = Course { is_factored: true, ..Course::default() };
        Ok(Progress::Proposed)
    }

    fn multipliers(
        &self,
        context: &Context<'_>,
        x: &[f64],
        memory: &mut Memory,
        out: &mut [Vec<f64>],
    ) -> Result<bool, Error> {
        let (size, course) = (self.0.room.len(), memory.get::<Course>()?);
        if course.is_factored {
            return self.factors()?.multipliers(context, x, &mut course.factors, out);
        }
        let (dual, point) = self.recall(context, course)?;
        // Under equal weights, the answer and these multipliers give the cone's prox the matrix that was last decomposed.
        let cone = context.problem.smoothable().position(multipliers::is_spectral);
        if let Some(cone) = cone.filter(|_| dual.0.is_diagonal()) {
            let mut warm = Memory::default();
            let is_moved = self.0.room.iter().any(|room| *room < 1.0);
            let own = if is_moved { &mut warm.get::<Workspace>()?.inner } else { &mut warm };
            own.get::<Subspace>()?.expected = point.spectrum.clone();
            context.warm.set(Some((cone, warm)));
        }
        let held = || (0..size).map(|i| i * (size + 1)).chain(self.0.fixed.iter().map(|entry| entry.0));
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
        match course.is_factored {
            true => self.factors()?.finish_early(context, x, &course.factors),
            false => self.recall(context, course).map(|(_, point)| self.write(&point, x)).map(|()| true),
        }
    }
}
