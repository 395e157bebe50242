//! Coordinate ascent on the dual of a distance beside one term of kinks, as in a support vector machine.
//!
//! The point is `x = c − Aᵀy/w`, with each multiplier between its kink's slopes. A move reads one row twice, and the rows
//! whose multipliers rest at an end are left out until the next pass over all (Hsieh, Chang, Lin, Keerthi and Sundararajan).
//! It suits rows that are nearly orthogonal, such as word counts, whose factorisation would fill in.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Context, Progress, Refinement, common_weight};
use crate::Memory;
use crate::linalg::random::Random;
use crate::linalg::vector::{add_scaled, dot, squared_distance, squared_norm, update};
use crate::loss::Loss;
use crate::operator::{Layout, Stored};
use crate::problem::{Corner, Objective};

/// A matrix of fewer entries factorises in no time, and so does one with fewer in a row, such as differences.
const FEWEST_ENTRIES: (usize, usize) = (200_000, 9);

/// The duality gap at which it ends, as a share of the objective: well within what the verification asks.
const GAP: f64 = 1e-9;

/// A step reads the matrix so many times, or ends once a sweep gains the second share of what its first did.
const PASSES: usize = 12;
const SETTLED: f64 = 1e-4;

/// It gives up after so many steps in a row that do not cut the gap to the second share.
const IDLE: (usize, f64) = (2, 0.25);

pub(super) struct Ascent;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Course {
    #[serde(with = "crate::floats")]
    y: Vec<f64>,
    /// The gap that a step must cut, and the steps that have not.
    gap: Option<f64>,
    idle: usize,
    random: Random,
}

/// The centre, its weight and the matrix.
fn parts<'a>(problem: &'a Objective<'a>) -> Option<(&'a [f64], f64, Stored<'a>)> {
    let (([term], None), (centre, weights)) = ((problem.terms(), problem.kept()), problem.as_distance()?) else {
        return None;
    };
    let stored = term.map.stored().filter(|stored| stored.squares().len() == centre.len() && !term.prox.is_set())?;
    let weight = common_weight(weights).filter(|_| weights.is_none_or(|all| !all.contains(&0.0)))?;
    (stored.len() >= FEWEST_ENTRIES.0.max(FEWEST_ENTRIES.1 * term.len)).then_some((centre, weight, stored))
}

impl Ascent {
    pub(super) fn applies(problem: &Objective<'_>) -> bool {
        parts(problem).is_some()
    }
}

/// One row of a matrix.
#[derive(Clone, Copy)]
struct Row<'a>(Stored<'a>, usize);

impl Row<'_> {
    fn dot(self, x: &[f64]) -> f64 {
        match self.0.0 {
            Layout::Dense(dense) => dot(&dense.entries()[self.1 * x.len()..][..x.len()], x),
            Layout::Sparse(sparse) => sparse.rows().dot(self.1, x),
        }
    }

    fn add_to(self, x: &mut [f64], factor: f64) {
        match self.0.0 {
            Layout::Dense(dense) => add_scaled(x, factor, &dense.entries()[self.1 * x.len()..][..x.len()]),
            Layout::Sparse(sparse) => sparse.rows().add_row(x, factor, self.1),
        }
    }

    fn square(self) -> f64 {
        let cols = self.0.squares().len();
        match self.0.0 {
            Layout::Dense(dense) => squared_norm(&dense.entries()[self.1 * cols..][..cols]),
            Layout::Sparse(sparse) => sparse.rows().row(self.1).map(|(_, value)| value * value).sum(),
        }
    }
}

impl Refinement for Ascent {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let (problem, course) = (context.problem, memory.get::<Course>()?);
        let (Some((centre, weight, stored)), Some(block)) = (parts(problem), problem.smoothable().next()) else {
            return Ok(Progress::Stopped);
        };
        let kink = |corner| if let Corner::Kink(at, below, above) = corner { Some([at, below, above]) } else { None };
        let kinks = context.corners(0, x)?.into_iter().map(kink).collect::<Option<Vec<_>>>();
        let Some(kinks) = kinks.filter(|kinks| !kinks.is_empty()) else {
            return Ok(Progress::Stopped);
        };
        let y = &mut course.y;
        if y.is_empty() {
            *y = context.multipliers.first().map_or_else(|| vec![0.0; block.len], |y| y.to_vec());
            y.iter_mut().zip(&kinks).for_each(|(y, [_, below, above])| *y = y.clamp(*below, *above));
        }
        update(x, [centre], |_, [centre]| centre);
        block.add_adjoint(x, -1.0 / weight, y, &mut Vec::new())?;
        let mut image = vec![0.0; block.len];
        block.apply(x, &mut image)?;

        let (mut objective, mut gap, mut moving) = (0.5 * weight * squared_distance(x, centre), 0.0, Vec::new());
        for (row, ((t, y), [at, below, above])) in image.iter().zip(&*y).zip(&kinks).enumerate() {
            let value = (below * (t - at)).max(above * (t - at));
            (objective, gap) = (objective + value.abs(), gap + (value - y * (t - at)));
            if value > y * (t - at) || (below < y && y < above) {
                moving.push((row, (Row(stored, row).square() / weight).max(f64::MIN_POSITIVE)));
            }
        }
        let has_fallen = course.gap.is_none_or(|last| gap <= IDLE.1 * last);
        (course.gap, course.idle) = if has_fallen { (Some(gap), 0) } else { (course.gap, course.idle + 1) };
        if gap <= GAP * objective {
            return Ok(Progress::Converged);
        } else if course.idle >= IDLE.0 {
            return Ok(Progress::Stopped);
        }

        let (mut first, mut read) = (None, 0);
        while read < PASSES * block.len {
            context.check_limits()?;
            course.random.shuffle(&mut moving);
            let mut gain = 0.0;
            read += moving.len();
            for &(row, curvature) in &moving {
                let [at, below, above] = kinks[row];
                let to = (y[row] + (Row(stored, row).dot(x) - at) / curvature).clamp(below, above);
                let by = to - std::mem::replace(&mut y[row], to);
                if by != 0.0 {
                    Row(stored, row).add_to(x, -by / weight);
                    gain += curvature * by * by;
                }
            }
            if gain <= SETTLED * *first.get_or_insert(gain) {
                break;
            }
        }
        Ok(Progress::Proposed)
    }

    fn multipliers(
        &self,
        _: &Context<'_>,
        _: &[f64],
        memory: &mut Memory,
        out: &mut [Vec<f64>],
    ) -> Result<bool, Error> {
        out[0].clone_from(&memory.get::<Course>()?.y);
        Ok(true)
    }
}
