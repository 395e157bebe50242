use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Prox, ProxJacobian, check_call, check_point, is_finite, undefined};
use crate::error::{all_nonnegative, require};
use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::update;
use crate::{Memory, Shape};

/// The sorted l1 norm of SLOPE: `Σ weightᵢ · |x|₍ᵢ₎`, the magnitudes taken from the largest down. Convex.
///
/// The prox takes one sort, and entries that it merges have exactly the same magnitude.
#[derive(Clone, Debug, PartialEq)]
pub struct Slope {
    weights: Vec<f64>,
}

impl Slope {
    /// One weight per entry.
    ///
    /// # Errors
    /// Unless the weights are finite, not negative, and never rise.
    pub fn new(weights: Vec<f64>) -> Result<Self, Error> {
        all_nonnegative("the weights of SLOPE", &weights)?;
        require!(weights.is_sorted_by(|a, b| a >= b), "the weights of SLOPE must go from the largest to the smallest");
        Ok(Self { weights })
    }
}

/// Neighbours in the sorted order that share one magnitude.
#[derive(Clone, Copy)]
struct Pool {
    start: usize,
    level: f64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Workspace {
    #[serde(skip)]
    order: Vec<usize>,
    #[serde(skip)]
    pools: Vec<Pool>,
}

impl Prox for Slope {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        check_point(self, x)?;
        with_scratch(x.len(), |sorted| {
            update(sorted, [x], |_, [x]| x.abs());
            sorted.sort_unstable_by(f64::total_cmp);
            Ok(sorted.iter().rev().zip(&self.weights).map(|(x, weight)| x * weight).sum())
        })
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.prox_warm(v, step, out, &mut Memory::default())
    }

    fn prox_warm(&self, v: &[f64], step: f64, out: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        if !is_finite(v) {
            return Ok(undefined(out));
        }
        let Workspace { order, pools } = memory.get()?;
        order.clear();
        order.extend(0..v.len());
        order.sort_unstable_by(|&a, &b| v[b].abs().total_cmp(&v[a].abs()));

        // The shrunken magnitudes must keep their order: pool neighbours that would not, at their mean.
        pools.clear();
        pools.reserve(v.len());
        for (rank, (&entry, weight)) in order.iter().zip(&self.weights).enumerate() {
            let mut pool = Pool { start: rank, level: (v[entry].abs() - step * weight).max(f64::MIN) };
            while let Some(earlier) = pools.pop_if(|earlier| earlier.level < pool.level) {
                let share = (rank + 1 - pool.start) as f64 / (rank + 1 - earlier.start) as f64;
                pool = Pool { start: earlier.start, level: (1.0 - share) * earlier.level + share * pool.level };
            }
            pools.push(pool);
        }
        let (mut value, mut end) = (0.0, v.len());
        for pool in pools.iter().rev() {
            let level = pool.level.max(0.0);
            order[pool.start..end].iter().for_each(|&entry| out[entry] = level.copysign(v[entry]) + 0.0);
            value += level * self.weights[pool.start..end].iter().sum::<f64>();
            end = pool.start;
        }
        Ok(value)
    }

    fn shape(&self) -> Option<Shape> {
        Some(Shape::Vector(self.weights.len()))
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], _: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        let unpenalised = self.weights.first() == Some(&0.0);
        let mut order: Vec<usize> = (0..v.len()).filter(|index| nearest[*index] != 0.0 || unpenalised).collect();
        order.sort_by(|&a, &b| nearest[b].abs().total_cmp(&nearest[a].abs()));
        for pool in order.chunk_by(|&a, &b| nearest[a].abs() == nearest[b].abs()) {
            out.pool(pool.iter().map(|&index| (index, v[index].signum())))?;
        }
        Ok(true)
    }

    fn is_norm(&self) -> bool {
        true
    }

    fn is_convex(&self) -> Option<bool> {
        Some(true)
    }
}
