//! The searches for a matrix of low rank, and which of them a problem's parts call for.
//!
//! [`Factorisation`] is what they work on. Three ways lower the loss: [`factors`] takes quasi-Newton steps on any loss,
//! [`alternating`] solves for each line from its seen cells alone, and [`zeros`] does so under stiff zeros.

mod alternating;
mod correlation;
mod declared;
mod factorisation;
mod factors;
mod restarts;
mod zeros;

pub(super) use alternating::SeenCells;
pub(crate) use alternating::{Alternating, Encoding, affordable_rank};
pub(super) use correlation::NearestCorrelation;
pub(crate) use factorisation::{Factorisation, Ridge, Side};
pub use factors::Factors;

use super::Refinement;
use super::chain::Chain;
use crate::linalg::dense::is_symmetric;
use crate::loss::Loss;
use crate::problem::Objective;
use declared::{Declared, Entries, Spectrum};
use zeros::Zeros;

/// On a matrix of no more entries than this the general method is quick, and its graduation can find a better minimum.
const SMALL: usize = 1000;

/// A descent on a convex problem ends at this gain. A bound can prove its optimum, but is off by the slope that is left, not
/// by its square.
const PROVEN_TOLERANCE: f64 = 1e-15;

/// Whether a part has a cap. The searches leave it out, so the general method must stand by in case it binds.
pub(super) fn is_capped(problem: &Objective<'_>) -> bool {
    Declared::moved(problem).is_some_and(|declared| declared.is_capped)
}

/// The descent on the factors that the parts describe.
fn factors(problem: &Objective<'_>) -> Option<Factors> {
    let declared = Declared::moved(problem)?;
    let is_even = |all: &[f64]| is_symmetric(all, declared.cols);
    let fits = || problem.as_distance().is_none_or(|(target, weights)| is_even(target) && weights.is_none_or(is_even));
    match declared.correlation().filter(|_| fits()) {
        Some(correlation) => Factors::of_correlation(&correlation).ok(),
        None => Factors::of(&Declared::of(problem)?),
    }
}

/// What makes the entries of a matrix exact that the general method has nearly solved.
pub(crate) fn finish(problem: &Objective<'_>) -> Option<Factors> {
    Declared::moved(problem)?.entries.and(factors(problem)).map(Factors::once)
}

fn shorter_side(problem: &Objective<'_>, cols: usize) -> usize {
    cols.min(problem.shape.size() / cols)
}

/// The descent for a large matrix whose other parts are convex sets, and more than fixed entries.
pub(super) fn beside_sets(problem: &Objective<'_>) -> Option<Factors> {
    let (number, declared) = Declared::beside_sets(problem).filter(|_| problem.shape.size() > SMALL)?;
    let factors = Factors::of(&declared).filter(|_| Declared::moved(problem).is_none())?;
    Some(factors.beside(number).alone(shorter_side(problem, declared.cols)))
}

/// The search on factors under any loss.
pub(super) struct LowRank {
    pub(super) search: Box<dyn Refinement>,
    /// Whether it may find that the rank is not low.
    may_give_up: bool,
    /// Whether it does better than graduation at any size.
    is_best: bool,
}

impl LowRank {
    pub(super) fn of(problem: &Objective<'_>) -> Option<Self> {
        let (Declared { spectrum, cols, entries, .. }, factors) = (Declared::moved(problem)?, factors(problem)?);
        let (sweeps, alone) = (SeenCells { is_start: true }, factors.clone().alone(shorter_side(problem, cols)));
        let may_give_up = alone.may_give_up();
        let (search, is_best): (Box<dyn Refinement>, _) = match (spectrum, entries) {
            (Spectrum::Rank(rank), Some(Entries::Nonzeros(nonzeros))) => {
                let zeros = Zeros { rank, cols, nonzeros };
                match zeros::is_plain(problem) {
                    true => (Box::new(zeros), false),
                    false => (Box::new(Chain(Factors::new(rank).with_columns(cols).without_restarts(), zeros)), false),
                }
            }
            // One prox is the answer.
            (_, None) if problem.terms().is_empty() && matches!(problem.as_distance(), Some((_, None))) => return None,
            _ if sweeps.applies(problem) => (Box::new(Chain(sweeps, factors)), true),
            _ => (Box::new(alone), factors.is_correlation() && !may_give_up && problem.as_distance().is_some()),
        };
        Some(Self { search, may_give_up, is_best })
    }

    /// Whether to take it, where a general method may stand by, and may have graduation.
    pub(super) fn serves(&self, problem: &Objective<'_>, has_fallback: bool, has_graduation: bool) -> bool {
        (has_fallback || !self.may_give_up) && (self.is_best || !has_graduation || problem.shape.size() > SMALL)
    }
}
