//! The Jacobian of one prox at the iterate: the prox's own, or one from differences.

use argmin::core::Error;

use super::traits::Jacobian;
use crate::linalg::vector::{largest_magnitude, norm, sized, squared_distance, update};
use crate::problem::{Block, Objective, Smoothing};
use crate::prox::ProxJacobian;

/// A difference reaches this share of the way to the prox, which is how near the next kink usually is not, but at least
/// the second share of the input, so that rounding stays small beside it.
const OF_GAP: f64 = 1e-4;
const OF_INPUT: f64 = 1e-9;

/// A difference quotient this near to 0 or 1 is that number but for rounding.
const SNAP: f64 = 1e-5;

/// The diagonal that preconditions a Jacobian of differences: halfway from held to free. An estimate from a few random
/// products is too rough to do better.
const UNKNOWN: f64 = 0.5;

#[derive(Debug, Default)]
pub(super) struct Derivative {
    /// The Jacobian, or under [`Jacobian::Products`] a guess at its diagonal.
    pub(super) jacobian: ProxJacobian,
    pub(super) is_held: bool,
    /// The levels, and for differences a copy of the warm start, so that they steer nothing.
    pub(super) smoothing: Smoothing,
    /// The argument of the prox and its result, if each product is a difference from them. Otherwise they are empty.
    image: Vec<f64>,
    nearest: Vec<f64>,
    moved: Vec<f64>,
    after: Vec<f64>,
}

impl Derivative {
    /// Becomes zero at these levels: every row is held.
    pub(super) fn hold_all(&mut self, len: usize, smoothing: &Smoothing) {
        self.jacobian.reset(len);
        self.image.clear();
        self.smoothing.by_row.clone_from(&smoothing.by_row);
        (self.smoothing.level, self.is_held) = (smoothing.level, true);
    }

    /// Becomes that of the prox which took `image` to `nearest`.
    pub(super) fn measure(
        &mut self,
        (problem, block): (&Objective<'_>, Block<'_>),
        (image, nearest, smoothing): (&[f64], &[f64], &Smoothing),
        source: Jacobian,
    ) -> Result<(), Error> {
        self.hold_all(block.len, smoothing);
        self.is_held = false;
        // A prox's own Jacobian knows of one step only, which does not matter to a set.
        if source == Jacobian::Offered && (smoothing.by_row.is_empty() || block.prox.is_set()) {
            block.prox.jacobian(image, nearest, smoothing.level, &mut self.jacobian)?;
            self.jacobian.hold(smoothing.held.iter().map(|held| held.0));
            return Ok(());
        }
        self.smoothing.held.clone_from(&smoothing.held);
        self.smoothing.memory.clone_from(&smoothing.memory);
        if source == Jacobian::Products && smoothing.by_row.is_empty() {
            self.image.extend_from_slice(image);
            nearest.clone_into(&mut self.nearest);
            self.jacobian.diagonal().fill(UNKNOWN);
            return Ok(());
        }
        // Each entry moves towards its prox, so one that is held stays so.
        let floor = (f64::EPSILON * largest_magnitude(image)).max(f64::MIN_POSITIVE.sqrt());
        update(sized(&mut self.moved, block.len), [image, nearest], |_, [v, u]| {
            v + (OF_GAP * (u - v).abs()).max(OF_INPUT * v.abs()).max(floor).copysign(u - v)
        });
        problem.count_prox()?;
        self.smoothing.prox(block.prox, &self.moved, sized(&mut self.after, block.len))?;
        update(self.jacobian.diagonal(), [&self.moved, image, &self.after, nearest], |_, [moved, v, after, u]| {
            match (after - u) / (moved - v) {
                slope if slope > 1.0 - SNAP => 1.0,
                slope if slope > SNAP => slope,
                _ => 0.0,
            }
        });
        Ok(())
    }

    /// Whether the diagonal and the outer products are the whole Jacobian.
    pub(super) fn is_explicit(&self) -> bool {
        self.image.is_empty() && self.jacobian.is_explicit()
    }

    /// Overwrites `out` with `J·direction`.
    pub(super) fn apply(
        &mut self,
        (problem, block): (&Objective<'_>, Block<'_>),
        direction: &[f64],
        out: &mut [f64],
    ) -> Result<(), Error> {
        let (image, nearest) = (&self.image, &self.nearest);
        if image.is_empty() {
            return self.jacobian.apply(direction, out);
        }
        let reach = (OF_GAP * squared_distance(image, nearest).sqrt()).max(OF_INPUT.sqrt() * OF_GAP * norm(image));
        let step = Some(reach / norm(direction)).filter(|step| step.is_normal()).unwrap_or(OF_INPUT);
        update(sized(&mut self.moved, block.len), [image, direction], |_, [v, d]| v + step * d);
        problem.count_prox()?;
        self.smoothing.prox(block.prox, &self.moved, out)?;
        update(out, [nearest], |after, [before]| (after - before) / step);
        Ok(())
    }
}
