//! What each prox declares of itself, and a few calls that find out what it does not.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use crate::Shape;
use crate::linalg::random::Random;
use crate::linalg::vector::{norm, squared_distance};
use crate::problem::{Block, Objective};
use crate::prox::ProxJacobian;

/// The sizes of the probes, as multiples of the term's typical argument, and of their steps likewise.
const SIZES: [f64; 3] = [1.0, 1e-3, 1e3];
const STEPS: [f64; 3] = [1.0, 1e-3, 1e3];

/// How far a subgradient is extended in the test of convexity, and the share of the input by which the prox may then move.
const EXTENSION: f64 = 1e3;
const DRIFT: f64 = 1e-7;

/// A move this small, as a share of the input, crosses no kink of a random point.
const TINY: f64 = 1e-7;

/// A small decomposition takes as long as so many products of its matrix with itself.
const DECOMPOSITION: usize = 30;

/// Where a Newton step gets a prox's Jacobian.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Jacobian {
    Offered,
    /// One difference gives all of it.
    Diagonal,
    /// Each product is a difference.
    #[default]
    Products,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Traits {
    pub(crate) convex: bool,
    /// Whether each row may have its own `λ`.
    pub(crate) by_row: bool,
    /// Whether it acts on each row alone, if it is convex.
    pub(crate) separable: bool,
    pub(super) jacobian: Jacobian,
    /// Whether it couples the entries of a matrix, or may do so.
    pub(super) decomposes: bool,
}

impl Traits {
    /// What the prox declares without being called. An unknown prox counts as nonconvex.
    pub(crate) fn declared(block: Block<'_>) -> Self {
        Self { convex: block.prox.is_convex() == Some(true), ..Self::default() }
    }

    /// About how many numbers a prox of so many rows reads.
    pub(crate) fn work(&self, rows: usize) -> u64 {
        (rows * if self.decomposes { DECOMPOSITION * rows.isqrt() } else { 1 }) as u64
    }

    /// Whether the prox takes a step for each entry.
    pub(super) fn takes_steps(block: Block<'_>, image: &[f64]) -> Result<bool, Error> {
        Ok(block.prox.prox_by_entry(image, &vec![1.0; block.len], &mut vec![0.0; block.len])?.is_some())
    }

    /// Finds them all, near `image` with entries of about `size`, at about this `step`.
    pub(super) fn of(
        problem: &Objective<'_>,
        block: Block<'_>,
        image: &[f64],
        (size, step): (f64, f64),
    ) -> Result<Self, Error> {
        let by_row = Self::takes_steps(block, image)?;
        // Nothing but an offer is looked for here, so any point will do, and zero is the cheapest to decompose.
        let zero = vec![0.0; block.len];
        let offered = block.prox.jacobian(&zero, &zero, step, &mut ProxJacobian::new(block.len))?;
        let declared = block.prox.is_convex();
        let (mut convex, mut diagonal, mut separable) = (declared.unwrap_or(true), !offered, !by_row && !offered);

        let mut random = Random::new(0);
        let call = |v: &[f64], step: f64| {
            let mut out = vec![0.0; v.len()];
            problem.count_prox().and_then(|()| block.prox.prox(v, step, &mut out)).map(|_| out)
        };
        for (size, step) in SIZES.into_iter().flat_map(|times| STEPS.map(|more| (times * size, times * more * step))) {
            if !(diagonal || separable || (convex && declared.is_none())) {
                break;
            }
            let centre = f64::from(random.uniform() < 0.5);
            let v: Vec<f64> = image.iter().map(|entry| centre * entry + size * random.signed()).collect();
            let u = call(&v, step)?;
            if convex && declared.is_none() {
                // Only for a convex function is every (v − u)/step a subgradient however far it is followed.
                let far: Vec<f64> = v.iter().zip(&u).map(|(v, u)| u + EXTENSION * (v - u)).collect();
                convex = squared_distance(&call(&far, EXTENSION * step)?, &u).sqrt()
                    <= DRIFT * (norm(&far) + EXTENSION * norm(&u));
            }
            for (holds, reach) in [(&mut diagonal, TINY * size), (&mut separable, size)] {
                for side in [true, false].into_iter().take(if *holds { 2 } else { 0 }) {
                    let mut half = Random::new(1);
                    let moves = |index: usize| (index == 0 || (index > 1 && half.uniform() < 0.5)) == side;
                    let moved: Vec<f64> = (0..v.len())
                        .map(moves)
                        .zip(&v)
                        .map(|(moves, v)| v + f64::from(moves) * reach * random.signed())
                        .collect();
                    let after = call(&moved, step)?;
                    *holds &= (0..v.len()).all(|index| moved[index] != v[index] || after[index] == u[index]);
                }
            }
        }
        let jacobian = match (offered, diagonal) {
            (true, _) => Jacobian::Offered,
            (false, true) => Jacobian::Diagonal,
            (false, false) => Jacobian::Products,
        };
        Ok(Self {
            convex,
            separable: by_row || separable,
            by_row: by_row || (separable && block.prox.is_set()),
            jacobian,
            decomposes: !(by_row || separable || diagonal)
                && (!offered || matches!(block.prox.shape(), Some(Shape::Matrix(..)))),
        })
    }
}
