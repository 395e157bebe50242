//! What the problem's one prox asks of each entry of the variable.

use crate::problem::Objective;
use crate::prox::outline::{Kind, Piece};
use crate::prox::{Form, Separable};

/// A second derivative is taken from slopes this share of the argument apart.
const NEARBY: f64 = 1e-6;

/// The prox, as a function of each entry alone and perhaps a limit on the nonzeros among some.
pub(super) struct Entries<'a> {
    pieces: Vec<Piece<'a>>,
    /// The row of each entry, if a term picks some of them.
    rows: Option<Vec<Option<usize>>>,
    pub(super) limit: Option<usize>,
    pub(super) is_convex: bool,
    /// A factor on every penalty.
    pub(super) heat: f64,
}

/// `weight · φ(|x − centre|)`, with `x − centre` within bounds.
#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    view: Separable<'a>,
    weight: f64,
    pub(super) centre: f64,
    /// Whether it counts towards the limit, away from its centre.
    pub(super) is_counted: bool,
}

impl<'a> Entries<'a> {
    pub(super) fn of(problem: &Objective<'a>) -> Option<Self> {
        let mut blocks = problem.smoothable();
        let block = blocks.next().filter(|_| blocks.next().is_none())?;
        let (pieces, mut limit) = (block.outline()?.pieces, None);
        for piece in &pieces {
            match piece.kind {
                Kind::Entrywise(_) | Kind::Box(..) => {}
                Kind::Count(count) if limit.is_none() => limit = Some(count),
                _ => return None,
            }
        }
        let mut rows = block.map.map(|_| vec![None; problem.shape.size()]);
        if let Some(rows) = &mut rows {
            for (row, entry) in block.picks()?.into_iter().enumerate() {
                rows[entry].replace(row).is_none().then_some(())?;
            }
        }
        Some(Self { pieces, rows, limit, is_convex: block.prox.is_convex()?, heat: 1.0 })
    }

    /// The weight, if the prox is one multiple of l1 on every entry.
    pub(super) fn as_l1(&self) -> Option<f64> {
        let ([Piece { kind: Kind::Entrywise(view), centre: None, weight, .. }], None) = (&self.pieces[..], &self.rows)
        else {
            return None;
        };
        (view.penalty.form() == Form::Linear && view.weights.is_none() && !view.is_bounded())
            .then(|| self.heat * weight * view.penalty.at(1.0))
            .filter(|weight| *weight > 0.0)
    }

    #[inline]
    pub(super) fn at(&self, index: usize) -> Entry<'a> {
        let free = Separable::bounds(f64::NEG_INFINITY, f64::INFINITY);
        let entry = Entry { view: free, weight: 0.0, centre: 0.0, is_counted: false };
        let Some(row) = self.rows.as_ref().map_or(Some(index), |rows| rows[index]) else { return entry };
        let piece = &self.pieces[self.pieces.partition_point(|piece| piece.range.end <= row)];
        let at = row - piece.range.start;
        let entry = Entry { centre: piece.centre(at), ..entry };
        match piece.kind {
            Kind::Entrywise(view) => Entry { view, weight: self.heat * piece.weight * view.weight(at), ..entry },
            Kind::Box(lower, upper) => Entry { view: Separable::bounds(lower[at], upper[at]), ..entry },
            _ => Entry { is_counted: true, ..entry },
        }
    }
}

/// Arguments and results are measured from the centre.
impl Entry<'_> {
    /// That of an entry of the variable, within the bounds, which the rounding of a centre must not take it off.
    pub(super) fn argument(&self, x: f64) -> f64 {
        let bounds = [self.view.lower, self.view.upper];
        bounds.into_iter().find(|bound| x == self.centre + bound).unwrap_or(self.clamp(x - self.centre))
    }

    pub(super) fn value(&self, u: f64) -> f64 {
        self.view.at(self.weight, u)
    }

    /// The nearest point within the bounds.
    pub(super) fn clamp(&self, u: f64) -> f64 {
        u.clamp(self.view.lower, self.view.upper)
    }

    /// The minimiser of the penalty plus a parabola with this slope at `u`, and this positive curvature.
    pub(super) fn best(&self, u: f64, slope: f64, curvature: f64) -> f64 {
        self.view.nearest(u - slope / curvature, self.weight / curvature)
    }

    /// How many times its penalty an entry would gain by leaving its centre alone.
    pub(super) fn worth(&self, slope: f64, curvature: f64) -> f64 {
        Some(0.5 * slope * slope / curvature / self.value(self.clamp(-slope / curvature)))
            .filter(|worth| worth.is_finite())
            .unwrap_or(0.0)
    }

    /// Whether the centre holds an entry that is pushed a little.
    fn has_kink(&self) -> bool {
        self.is_counted || (self.weight > 0.0 && self.view.has_kink())
    }

    pub(super) fn is_held(&self, u: f64) -> bool {
        (u == 0.0 && self.has_kink()) || u <= self.view.lower || u >= self.view.upper
    }

    /// By how much the loss's slope exceeds what a held entry resists. It is negative for one that stays.
    pub(super) fn excess(&self, u: f64, slope: f64, curvature: f64) -> f64 {
        let slope = if u == 0.0 { slope } else { slope + self.slope(u) };
        if (slope > 0.0 && u <= self.view.lower) || (slope < 0.0 && u >= self.view.upper) {
            -slope.abs()
        } else if u == 0.0 && self.weight > 0.0 {
            slope.abs() - curvature * self.view.penalty.threshold(self.weight / curvature)
        } else {
            slope.abs()
        }
    }

    /// The penalty's derivative at an entry that is free.
    pub(super) fn slope(&self, u: f64) -> f64 {
        if self.weight == 0.0 { 0.0 } else { self.weight * self.view.penalty.slope(u.abs()) * u.signum() }
    }

    /// Its second derivative there, and the part of that which is positive.
    pub(super) fn bends(&self, u: f64) -> [f64; 2] {
        let convex = self.weight * self.view.penalty.convexity(u.abs());
        let concave = (self.slope(u + NEARBY * u) - self.slope(u)) / (NEARBY * u);
        [if concave < 0.0 { concave } else { convex }, convex]
    }

    /// The interval around a free entry within which the penalty is smooth.
    pub(super) fn room(&self, u: f64) -> (f64, f64) {
        let Separable { lower, upper, .. } = self.view;
        match self.has_kink() && !self.is_counted {
            true if u > 0.0 => (lower.max(0.0), upper),
            true => (lower, upper.min(0.0)),
            false => (lower, upper),
        }
    }
}
