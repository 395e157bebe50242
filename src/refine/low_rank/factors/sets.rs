//! Convex sets on any maps of the matrix, met through their envelopes with multipliers.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use crate::linalg::vector::{add_scaled, sized, squared_distance, squared_norm};
use crate::operator::power_iteration;
use crate::problem::{Block, Objective, Smoothing};

/// A map's norm only sets its stiffness, so its iteration may end at this gain.
const ROUGH_NORM: f64 = 0.05;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Sets(Vec<Set>);

#[derive(Clone, Serialize, Deserialize)]
struct Set {
    /// Its place among the problem's blocks, and the square of its map's norm.
    number: usize,
    unit: f64,
    smoothing: Smoothing,
}

/// `Ax` plus a shift, which may be empty, and its nearest point in the set.
fn project<'s>(
    problem: &Objective<'_>,
    block: Block<'_>,
    (x, shift): (&[f64], &[f64]),
    spare: &'s mut [Vec<f64>; 2],
) -> Result<[&'s mut [f64]; 2], Error> {
    let [image, nearest] = spare.each_mut().map(|own| sized(own, block.len));
    block.apply(x, image)?;
    add_scaled(&mut image[..shift.len()], 1.0, shift);
    problem.count_prox()?;
    block.prox.prox(image, 1.0, nearest).map(|_| [image, nearest])
}

impl Sets {
    /// All the blocks but that of this number, with no multipliers.
    pub(super) fn beside(problem: &Objective<'_>, spectrum: usize) -> Result<Self, Error> {
        let set = |(number, block): (usize, Block<'_>)| {
            let norm = block.map.map_or(Ok(1.0), |map| power_iteration(map, ROUGH_NORM))?;
            let smoothing = Smoothing { shift: vec![0.0; block.len], ..Smoothing::default() };
            Ok(Set { number, unit: if norm > 0.0 { norm * norm } else { 1.0 }, smoothing })
        };
        problem
            .smoothable()
            .enumerate()
            .filter(|block| block.0 != spectrum)
            .map(set)
            .collect::<Result<_, _>>()
            .map(Self)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn with_blocks<'a>(&self, problem: &Objective<'a>) -> impl Iterator<Item = (&Set, Block<'a>)> {
        self.0.iter().filter_map(|set| Some((set, problem.smoothable().nth(set.number)?)))
    }

    pub(super) fn set_stiffness(&mut self, stiffness: f64) {
        self.0.iter_mut().for_each(|set| set.smoothing.level = set.unit / stiffness);
    }

    /// The envelopes at `x`. Their gradient is added to `gradient`.
    pub(super) fn penalty(
        &self,
        problem: &Objective<'_>,
        x: &[f64],
        gradient: &mut [f64],
        spare: &mut [Vec<f64>; 2],
    ) -> Result<f64, Error> {
        self.with_blocks(problem).try_fold(0.0, |total, (Set { smoothing, .. }, block)| {
            let [miss, nearest] = project(problem, block, (x, &smoothing.shift), spare)?;
            add_scaled(miss, -1.0, nearest);
            let [miss, spare] = spare;
            block.add_adjoint(gradient, 1.0 / smoothing.level, miss, spare)?;
            Ok(total + 0.5 * squared_norm(miss) / smoothing.level)
        })
    }

    /// The squared move that the multipliers would make at `x`, in the matrix's units. Without any it is the miss.
    pub(super) fn squared_gap(&self, problem: &Objective<'_>, x: &[f64]) -> Result<f64, Error> {
        let mut spare = Default::default();
        self.with_blocks(problem).try_fold(0.0, |total, (Set { smoothing, unit, .. }, block)| {
            let [image, nearest] = project(problem, block, (x, &smoothing.shift), &mut spare)?;
            add_scaled(image, -1.0, &smoothing.shift);
            Ok(total + squared_distance(image, nearest) / unit)
        })
    }

    /// Moves the multipliers from the minimiser `x`, and multiplies the stiffness by `growth`.
    pub(super) fn update(&mut self, problem: &Objective<'_>, x: &[f64], growth: f64) -> Result<(), Error> {
        let mut spare = Default::default();
        for Set { number, smoothing, .. } in &mut self.0 {
            let Some(block) = problem.smoothable().nth(*number) else { continue };
            let [image, nearest] = project(problem, block, (x, &smoothing.shift), &mut spare)?;
            smoothing.move_multipliers(image, nearest);
            smoothing.rescale(1.0 / growth);
        }
        Ok(())
    }

    pub(super) fn forget_multipliers(&mut self) {
        self.0.iter_mut().for_each(|set| set.smoothing.shift.fill(0.0));
    }

    /// Writes those of each term. One on the spectrum takes what the `gradient` of the loss and the sets leave.
    pub(super) fn multipliers(
        &self,
        problem: &Objective<'_>,
        gradient: &[f64],
        out: &mut [Vec<f64>],
    ) -> Result<(), Error> {
        let mut rest = Vec::from_iter(gradient.iter().map(|slope| -slope));
        for (Set { number, smoothing, .. }, block) in self.with_blocks(problem) {
            let mut y = smoothing.shift.clone();
            smoothing.divide(&mut y);
            block.add_adjoint(&mut rest, -1.0, &y, &mut Vec::new())?;
            out.get_mut(*number).into_iter().for_each(|out| out.clone_from(&y));
        }
        let spectrum = (0..out.len()).find(|number| self.0.iter().all(|set| set.number != *number));
        spectrum.into_iter().for_each(|number| out[number].clone_from(&rest));
        Ok(())
    }
}
