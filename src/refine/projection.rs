//! The refinement of a problem with no known structure.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Context, Progress, Refinement};
use crate::Memory;
use crate::linalg::krylov::{ConjugateGradients, Effort};
use crate::linalg::vector::{add_scaled, largest_magnitude, norm, update};
use crate::problem::{Term, VANISHING_STEP};

/// The sweeps go on, up to this number, while each leaves at most this share of the last one's gap.
const SWEEPS: usize = 20;
const CLOSING: f64 = 0.9;

/// A correction is small already, so a few steps do.
const CORRECTION: Effort = Effort::new(1e-8, 30);

/// A change below this share of the largest entry is a trace, and a gap below that share of the point is rounding.
const TRACE: f64 = 1e-6;
const ROUNDING: f64 = 1e-15;

/// A nonconvex penalty's prox holds the entries that only rounding keeps from rest at this share of its step too, and then
/// leaves the free ones where they are. The first sweep tries that.
const GENTLE: f64 = 1e-9;

/// The binary digits, below the largest entry, of the grids that are tried.
const GRID_BITS: [f64; 7] = [40.0, 32.0, 26.0, 21.0, 17.0, 14.0, 11.0];

/// Moves the point to each term's nearest point in turn, and back into the domain of `P0`, while that closes the gaps.
/// A term on the variable itself, with no `P0` in the way, is then met exactly.
pub(crate) struct Projection;

/// A state may be continued on a problem that has lost the structure.
pub(crate) fn or_projection(search: &Option<impl Refinement>) -> &dyn Refinement {
    search.as_ref().map_or(&Projection, |search| search)
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Sweeps {
    done: usize,
    gap: f64,
    /// The warm starts of the terms, and last that of `P0`.
    memories: Vec<Memory>,
}

impl Refinement for Projection {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let (problem, sweeps) = (context.problem, memory.get::<Sweeps>()?);
        let terms = problem.terms();
        sweeps.memories.resize_with(terms.len() + 1, Memory::default);
        let is_gentle = sweeps.done == 0
            && terms.iter().any(|term| !term.prox.is_set() && term.prox.is_convex() != Some(true))
            && problem.kept().is_some();
        let share = if is_gentle { GENTLE } else { 1.0 };
        let (mut gap, before) = (0.0_f64, x.to_vec());
        for ((term, smoothing), memory) in terms.iter().zip(context.smoothing).zip(&mut sweeps.memories) {
            let (mut image, mut nearest) = (vec![0.0; term.len], vec![0.0; term.len]);
            term.map.apply_into(x, &mut image)?;
            problem.call(
                term.prox.as_ref(),
                &image,
                (share * smoothing.level).max(f64::MIN_POSITIVE),
                &mut nearest,
                memory,
            )?;
            update(&mut image, [&nearest], |image, [nearest]| nearest - image);
            gap = gap.max(norm(&image));
            if term.is_identity { x.copy_from_slice(&nearest) } else { correct(term, image, x)? }
        }
        if let Some(prox) = problem.kept() {
            if prox.is_set() || prox.value(x)? == f64::INFINITY {
                let outside = x.to_vec();
                problem.kept_prox(&outside, VANISHING_STEP, x, &mut sweeps.memories[terms.len()])?;
            } else {
                // A penalty's zeros stay exact, unless a term needs more than a trace there.
                let trace = TRACE * largest_magnitude(x);
                update(x, [&before], |x, [before]| if before == 0.0 && x.abs() <= trace { 0.0 } else { x });
            }
        }
        if terms.iter().any(|term| !term.is_identity && !term.prox.is_set()) {
            snap(context, x)?;
        }
        // A penalty's prox always moves its point a little, so only sets are worth a second sweep.
        let closing = terms.iter().all(|term| term.prox.is_set()) && (sweeps.done == 0 || gap < CLOSING * sweeps.gap);
        (sweeps.done, sweeps.gap) = (sweeps.done + 1, gap);
        Ok(if is_gentle || (closing && gap > ROUNDING * norm(x) && sweeps.done < SWEEPS) {
            Progress::Proposed
        } else {
            Progress::Stopped
        })
    }
}

/// Rounds `x` to the binary grid that gives the least objective, if any lowers it. Entries that are nearly equal then
/// are exactly so, which no solve with the map achieves, and which a penalty such as l0 on differences needs.
fn snap(context: &Context<'_>, x: &mut [f64]) -> Result<(), Error> {
    let (given, mut trial, mut least) = (x.to_vec(), x.to_vec(), context.objective(x)?);
    let unit = largest_magnitude(x).log2().floor();
    for spacing in GRID_BITS.map(|bits| (unit - bits).exp2()).into_iter().filter(|spacing| spacing.is_normal()) {
        trial.iter_mut().zip(&given).for_each(|(trial, given)| *trial = (given / spacing).round() * spacing);
        let found = context.objective(&trial)?;
        if found < least {
            least = found;
            x.copy_from_slice(&trial);
        }
    }
    Ok(())
}

/// Adds to `x` the shortest change that moves its image by `wanted`, by conjugate gradients on the normal equations.
fn correct(term: &Term, mut wanted: Vec<f64>, x: &mut [f64]) -> Result<(), Error> {
    let mut change = vec![0.0; x.len()];
    term.map.adjoint_into(&wanted, &mut change)?;
    let product = |direction: &[f64], out: &mut [f64]| {
        term.map.apply_into(direction, &mut wanted)?;
        term.map.adjoint_into(&wanted, out)
    };
    ConjugateGradients::default().solve(&mut change, CORRECTION, |_| {}, product)?;
    add_scaled(x, 1.0, &change);
    Ok(())
}
