//! The cost of a broken line so far, as a function of its value at its last knot.

use super::series::Line;

/// `½·weight·(value − centre)²`, for one channel. The least cost is kept apart, summed over the channels.
#[derive(Clone, Copy, Default)]
pub(super) struct Parabola {
    pub(super) weight: f64,
    pub(super) centre: f64,
}

/// The samples after one knot, up to the next. With the values `u` and `v` at those knots, their squared error is
/// `residual + mass·((1 − share)·u + share·v − mean)² + stiffness·(v − u − rise)²`.
#[derive(Clone, Copy, Default)]
pub(super) struct Span {
    residual: f64,
    mass: f64,
    share: f64,
    mean: f64,
    stiffness: f64,
    rise: f64,
}

impl Span {
    pub(super) fn new(line: &Line, knot: usize, next: usize) -> Self {
        let length = (next - knot) as f64;
        Self {
            residual: line.residual(),
            mass: line.values.mass,
            share: (line.rows.mean - knot as f64) / length,
            mean: line.values.mean,
            stiffness: line.rows.squares / (length * length),
            rise: line.slope() * length,
        }
    }

    /// The parabola at the next knot, and what its least cost adds. Eliminating `u` from three squares leaves one for
    /// each pair of them (Lagrange's identity), so nothing cancels.
    pub(super) fn carry(&self, from: Parabola) -> (Parabola, f64) {
        let (rest, share) = (1.0 - self.share, self.share);
        let total = from.weight + self.mass * rest * rest + self.stiffness;
        if total == 0.0 {
            let centre = if self.mass > 0.0 { self.mean } else { from.centre };
            return (Parabola { weight: self.mass, centre }, 0.5 * self.residual);
        }
        let inverse = 1.0 / total;
        // Each square is weight·(factor·(v − from.centre) − target)².
        let mean = self.mean - from.centre;
        let squares = [
            (from.weight * self.mass * inverse, share, mean),
            (from.weight * self.stiffness * inverse, 1.0, self.rise),
            (self.mass * self.stiffness * inverse, 1.0, mean + rest * self.rise),
        ];
        let weight: f64 = squares.iter().map(|(weight, factor, _)| weight * factor * factor).sum();
        let pull: f64 = squares.iter().map(|(weight, factor, target)| weight * factor * target).sum();
        let shift = if weight > 0.0 { pull / weight } else { mean * f64::from(self.mass > 0.0) };
        let left: f64 = squares.iter().map(|(weight, factor, target)| weight * (factor * shift - target).powi(2)).sum();
        (Parabola { weight, centre: from.centre + shift }, 0.5 * (self.residual + left))
    }

    /// The best value at the first knot, given that at the next.
    pub(super) fn back(&self, from: Parabola, next: f64) -> f64 {
        let rest = 1.0 - self.share;
        let total = from.weight + self.mass * rest * rest + self.stiffness;
        let pull =
            from.weight * (from.centre - next) + self.mass * rest * (self.mean - next) - self.stiffness * self.rise;
        if total > 0.0 { next + pull / total } else { next }
    }
}

/// Marks the curves, each a least cost and a parabola, that are the lowest at some value. Returns the work done.
pub(super) fn mark_envelope(curves: &[(f64, Parabola)], marks: &mut [bool]) -> usize {
    let leftmost =
        |index: &usize| (curves[*index].1.weight, curves[*index].1.weight * curves[*index].1.centre, curves[*index].0);
    let order = |a: &usize, b: &usize| leftmost(a).partial_cmp(&leftmost(b)).unwrap_or(std::cmp::Ordering::Equal);
    let mut rivals: Vec<usize> = (0..curves.len()).collect();
    let (mut lowest, mut position, mut work) = (rivals.iter().copied().min_by(order), f64::NEG_INFINITY, 0);
    // Two parabolas cross twice at most, which bounds the pieces, whatever rounding does where many meet.
    for _ in 0..2 * curves.len() {
        let Some(current) = lowest.take() else { break };
        let ((cost, own), mut nearest) = (curves[current], f64::INFINITY);
        (marks[current], work) = (true, work + rivals.len());
        // A curve that lies above this one from here on is never the lowest again.
        rivals.retain(|&index| {
            let (other_cost, other) = curves[index];
            // The difference of the two is ½·a·t² + b·t + c, at a distance t from this one's centre.
            let apart = other.centre - own.centre;
            let (a, b) = (other.weight - own.weight, -other.weight * apart);
            let c = other_cost - cost - 0.5 * b * apart;
            let root = (b * b - 2.0 * a * c).sqrt();
            let falls = own.centre + if b < 0.0 { 2.0 * c / (root - b) } else { -(b + root) / a };
            // One that has fallen already, by rounding, takes over at once, unless it is on its way up again.
            let is_rising = a > 0.0 && own.centre - b / a <= position;
            let passes = root > 0.0 && falls < f64::INFINITY && !is_rising && (a != 0.0 || b < 0.0);
            if passes && falls.max(position) < nearest {
                (lowest, nearest) = (Some(index), falls.max(position));
            }
            passes || index == current
        });
        position = nearest;
    }
    work
}
