//! Which rows of a block its prox holds at a value, and which it leaves free.

use argmin::core::Error;

use crate::linalg::vector::largest_magnitude;
use crate::problem::{Block, Objective};
use crate::prox::ProxJacobian;

/// A step at which a penalty's prox gives its minimiser, and a push that outweighs every entry, as multiples of the
/// present step and entries.
const ENDLESS_STEP: f64 = 1e40;
const PUSH: f64 = 1e6;

/// Rows that are held or freed together: one, or a group.
pub(super) type Unit = Vec<usize>;

#[derive(Debug, Default)]
pub(super) struct Pattern {
    pub(super) held: Vec<Unit>,
    /// Those with a value to be held at, in the order of their first rows.
    pub(super) free: Vec<Unit>,
    /// The value at which each row is held, or would be.
    pub(super) rest: Vec<f64>,
}

impl Pattern {
    /// Reads it from the prox's output `nearest` and its Jacobian at this step.
    pub(super) fn of(
        problem: &Objective<'_>,
        block: Block<'_>,
        (nearest, step): (&[f64], f64),
        jacobian: &ProxJacobian,
    ) -> Result<Self, Error> {
        let mut is_held: Vec<bool> = jacobian.entries().iter().map(|slope| *slope == 0.0).collect();
        let moving = jacobian.outers().filter(|outer| outer.0 != 0.0).flat_map(|outer| outer.1);
        moving.filter(|entry| entry.1 != 0.0).for_each(|entry| is_held[entry.0] = false);
        let mut units = vec![Unit::new(); block.len];
        (0..block.len).for_each(|row| units[jacobian.leader(row)].push(row));
        let (held, mut free): (Vec<_>, Vec<_>) =
            units.into_iter().filter(|unit| !unit.is_empty()).partition(|unit| unit.iter().all(|row| is_held[*row]));

        // A penalty falls back to where it is least. A set does not move, but gives its free rows up when the held
        // ones push hard enough.
        let (mut pushed, mut rest) = (nearest.to_vec(), vec![0.0; block.len]);
        let mut relax = |from: &[f64]| {
            problem.count_prox()?;
            block.prox.prox(from, ENDLESS_STEP * step, &mut rest).map(|_| rest == from)
        };
        if block.prox.is_set() || relax(nearest)? {
            let push = PUSH * largest_magnitude(nearest);
            held.iter().flatten().for_each(|row| pushed[*row] += push);
            relax(&pushed)?;
        }
        held.iter().flatten().for_each(|row| rest[*row] = nearest[*row]);
        free.retain(|unit| unit.iter().any(|row| rest[*row] != nearest[*row]));
        Ok(Self { held, free, rest })
    }

    /// These rows, each with its value at rest.
    pub(super) fn at_rest<'a>(&'a self, rows: &'a [usize]) -> impl Iterator<Item = (usize, f64)> + 'a {
        rows.iter().map(|row| (*row, self.rest[*row]))
    }
}
