//! Which held entries should join a working set.

use argmin::core::Error;

use super::matrices;
use crate::Memory;
use crate::linalg::vector::{add_scaled, largest_magnitude, scale, update};
use crate::loss::Loss;
use crate::problem::{Block, Objective};
use crate::prox::ProxJacobian;

/// The step that prices the entries moves them by this share of the largest, which leaves the free ones free.
const NUDGE: f64 = 1e-3;

/// `−∇f − Σ Aᵀy`, which the proxes on the variable itself must balance.
pub(super) fn pull_at(problem: &Objective<'_>, x: &[f64], multipliers: &[Vec<f64>]) -> Result<Vec<f64>, Error> {
    let (mut pull, mut spare) = (vec![0.0; x.len()], Vec::new());
    problem.gradient_into(x, &mut pull)?;
    for (block, y) in problem.smoothable().zip(multipliers).filter(|(block, _)| block.map.is_some()) {
        block.add_adjoint(&mut pull, 1.0, y, &mut spare)?;
    }
    scale(&mut pull, -1.0);
    Ok(pull)
}

/// A short step along a multiple of the pull, and then each prox on the variable itself in turn.
pub(super) struct Nudge {
    /// Where the step leads, before the proxes and after them.
    pub(super) pulled: Vec<f64>,
    pub(super) moved: Vec<f64>,
    /// The first entry of each entry's group.
    leaders: Vec<usize>,
    /// The number of each of those blocks, with the part of the pull that it takes.
    pub(super) taken: Vec<(usize, Vec<f64>)>,
}

impl Nudge {
    pub(super) fn new(problem: &Objective<'_>, x: &[f64], pull: &[f64], multiple: f64) -> Result<Self, Error> {
        let step = Some(NUDGE * largest_magnitude(x) / largest_magnitude(pull)).filter(|step| step.is_normal());
        let (step, mut pulled, mut moved) = (step.unwrap_or(1.0), x.to_vec(), x.to_vec());
        add_scaled(&mut pulled, multiple * step, pull);
        let (mut leaders, mut proxes, mut taken) = (Vec::from_iter(0..x.len()), Vec::new(), Vec::new());
        for (number, Block { prox, .. }) in problem.smoothable().enumerate().filter(|(_, block)| block.map.is_none()) {
            let mut jacobian = ProxJacobian::new(x.len());
            problem.call(prox, &pulled, step, &mut moved, &mut Memory::default())?;
            prox.jacobian(&pulled, &moved, step, &mut jacobian)?;
            leaders.iter_mut().for_each(|leader| *leader = jacobian.leader(*leader));
            let has_groups = (0..x.len()).any(|index| jacobian.leader(index) != index);
            proxes.push(((prox.is_set(), has_groups), number, prox));
        }
        // In this order they make the prox of their sum, for l1 with groups or with bounds.
        proxes.sort_by_key(|(rank, ..)| *rank);
        moved.copy_from_slice(&pulled);
        for (_, number, prox) in proxes {
            let mut v = moved.clone();
            problem.call(prox, &v, step, &mut moved, &mut Memory::default())?;
            update(&mut v, [&moved], |v, [moved]| (v - moved) / step);
            taken.push((number, v));
        }
        Ok(Self { pulled, moved, leaders, taken })
    }
}

/// The entries that are not `taken` and that a nudge has `moved`, the most pressing first, each with its group's first.
pub(super) fn pressing(problem: &Objective<'_>, nudge: &Nudge, moved: &[f64], taken: &[bool]) -> Vec<(usize, usize)> {
    let found = (0..moved.len()).filter(|index| moved[*index] != 0.0 && !taken[*index]);
    let mut found: Vec<_> = found.map(|index| (nudge.leaders[index], index)).collect();
    let (mut sums, stored) = (vec![[0.0; 2]; moved.len()], matrices(problem).unwrap_or_default());
    for &(leader, index) in &found {
        sums[leader][0] += moved[index] * moved[index];
        sums[leader][1] += stored.first().map_or(1.0, |stored| stored.squares()[index]);
    }
    let pressure = |leader: usize| sums[leader][0] / sums[leader][1].max(f64::MIN_POSITIVE);
    found.sort_unstable_by(|a, b| pressure(b.0).total_cmp(&pressure(a.0)).then(a.cmp(b)));
    found
}
