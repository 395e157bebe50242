//! Proxes that are, entry by entry, an interval or a function with one corner and two slopes.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Block, Objective};
use crate::linalg::random::Random;

/// A distance beyond every finite bound, and a step at which a prox gives the minimiser of its function.
pub(crate) const ENDLESS: f64 = 1e30;

/// The probes lie this many sizes from the point.
const FAR: f64 = 1e8;

/// Slopes are read at steps that fall by this factor, from as many powers above their expected size to as many below.
const RUNG: f64 = 1e4;
const RUNGS: i32 = 4;

/// The sizes of the random points at which the prox must be that of the model, and how nearly.
const CHECKS: [f64; 3] = [1e-2, 1.0, 1e2];
const AGREEMENT: f64 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Corner {
    /// A finite bound on either side.
    Interval(Option<f64>, Option<f64>),
    Point(f64),
    /// The place, and the slopes below and above it.
    Kink(f64, f64, f64),
}

impl Corner {
    /// From its domain.
    pub(crate) fn distance(self, v: f64) -> f64 {
        (self.nearest(v, 0.0) - v).abs()
    }

    /// Its value, which for a kink is zero at its place.
    pub(crate) fn value(self, v: f64) -> f64 {
        match self {
            Self::Kink(at, below, above) => (below * (v - at)).max(above * (v - at)),
            _ if self.distance(v) > 0.0 => f64::INFINITY,
            _ => 0.0,
        }
    }

    /// How far `v` can move either way on its linear piece. It is not positive where there is none.
    pub(crate) fn room(self, v: f64) -> f64 {
        match self {
            Self::Interval(lower, upper) => {
                lower.map_or(f64::INFINITY, |lower| v - lower).min(upper.map_or(f64::INFINITY, |upper| upper - v))
            }
            Self::Point(_) => 0.0,
            Self::Kink(at, ..) => (v - at).abs(),
        }
    }

    /// The slope of that piece.
    pub(crate) fn slope(self, v: f64) -> Option<f64> {
        (self.room(v) > 0.0).then_some(match self {
            Self::Kink(at, below, _) if v < at => below,
            Self::Kink(.., above) => above,
            _ => 0.0,
        })
    }

    /// The same function of `v + offset`.
    pub(crate) fn after(self, offset: f64) -> Self {
        match self {
            Self::Interval(lower, upper) => {
                Self::Interval(lower.map(|end| end - offset), upper.map(|end| end - offset))
            }
            Self::Point(at) => Self::Point(at - offset),
            Self::Kink(at, below, above) => Self::Kink(at - offset, below, above),
        }
    }

    /// Its prox.
    pub(crate) fn nearest(self, v: f64, step: f64) -> f64 {
        match self {
            Self::Interval(lower, upper) => v.max(lower.unwrap_or(v)).min(upper.unwrap_or(f64::INFINITY)),
            Self::Point(at) => at,
            Self::Kink(at, below, above) => at.max(v - step * above).min(v - step * below),
        }
    }

    /// The rows of a separable convex block, if they are all of these kinds. `units` are their `λ`, and `size` that of
    /// the problem in its metric.
    pub(crate) fn of(
        problem: &Objective<'_>,
        block: Block<'_>,
        image: &[f64],
        (units, size): (&[f64], f64),
    ) -> Result<Option<Vec<Self>>, Error> {
        if block.len == 0 {
            return Ok(Some(Vec::new()));
        }
        let step = units.iter().sum::<f64>() / block.len as f64;
        let call = |at: &mut dyn FnMut(usize) -> f64, step: f64| {
            let (v, mut u): (Vec<f64>, _) = ((0..block.len).map(at).collect(), vec![0.0; block.len]);
            problem.count_prox().and_then(|()| block.prox.prox(&v, step, &mut u)).map(|_| (v, u))
        };
        let mut rows = Vec::with_capacity(block.len);
        if block.prox.is_set() {
            let (lower, upper) = (call(&mut |_| -ENDLESS, 1.0)?.1, call(&mut |_| ENDLESS, 1.0)?.1);
            let finite = |bound: f64| Some(bound).filter(|bound| bound.abs() < 0.5 * ENDLESS);
            let row = |(lower, upper): (f64, f64)| {
                if lower == upper { Self::Point(lower) } else { Self::Interval(finite(lower), finite(upper)) }
            };
            rows.extend(lower.into_iter().zip(upper).map(row));
        } else {
            let reach = |row: usize| FAR * (image[row].abs() + size * units[row].sqrt());
            let (low, from_below) = call(&mut |row| image[row] - reach(row), ENDLESS * step)?;
            let (_, from_above) = call(&mut |row| image[row] + reach(row), ENDLESS * step)?;
            let has_risen = |row: usize| from_below[row] - low[row] > 0.5 * reach(row);
            let places: Vec<f64> =
                (0..block.len).map(|row| if has_risen(row) { from_below[row] } else { from_above[row] }).collect();
            // The longest step that stops short of the corner shows the slope with the most digits.
            let mut slopes = [vec![f64::NAN; block.len], vec![f64::NAN; block.len]];
            for (slopes, side) in slopes.iter_mut().zip([-1.0, 1.0]) {
                for step in (-RUNGS..=RUNGS).map(|rung| FAR * step * RUNG.powi(-rung)) {
                    let (v, u) = call(&mut |row| places[row] + side * reach(row), step)?;
                    for (row, slope) in slopes.iter_mut().enumerate().filter(|(_, slope)| slope.is_nan()) {
                        if side * (u[row] - places[row]) > 0.5 * reach(row) {
                            *slope = (v[row] - u[row]) / step;
                        }
                    }
                    if !slopes.iter().any(|slope| slope.is_nan()) {
                        break;
                    }
                }
            }
            for ((at, below), above) in places.into_iter().zip(&slopes[0]).zip(&slopes[1]) {
                rows.push(match (*below, *above) {
                    (0.0, 0.0) => Self::Interval(None, None),
                    (below, above) if below < above => Self::Kink(at, below, above),
                    _ => return Ok(None),
                });
            }
        }
        let mut random = Random::new(0);
        for times in CHECKS {
            let (v, u) = call(
                &mut |row| rows[row].nearest(image[row], step) + times * size * units[row].sqrt() * random.signed(),
                step,
            )?;
            let agrees = |row: usize| {
                (rows[row].nearest(v[row], step) - u[row]).abs() <= AGREEMENT * (v[row].abs() + u[row].abs())
            };
            if !(0..block.len).all(agrees) {
                return Ok(None);
            }
        }
        Ok(Some(rows))
    }
}
