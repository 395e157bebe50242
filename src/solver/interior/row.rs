//! One row on the primal-dual path.

use serde::{Deserialize, Serialize};

use crate::problem::Corner;

/// A value for the lower side, and one for the upper.
#[inline(always)]
pub(super) fn both(of: impl Fn(usize) -> f64) -> [f64; 2] {
    [of(0), of(1)]
}

/// A row's multiplier, and for each side a slack with its own multiplier. Their products go to zero along the path.
///
/// An interval has `s = (t − lower, upper − t)` and `y = z₁ − z₀`. A kink has `s₁ − s₀ = t − at` and
/// `z = (y − below, above − y)`. A side that does not exist has `z = 0`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Row {
    pub(super) y: f64,
    pub(super) s: [f64; 2],
    pub(super) z: [f64; 2],
}

/// What every direction from a row shares, so that its quotients are taken once.
#[derive(Clone, Copy, Debug)]
pub(super) struct Linearised {
    /// One over each `z` of a kink, or each `s` of an interval. It is zero for a side that does not exist.
    inverse: [f64; 2],
    misses: [f64; 2],
    /// The row's own `λ`, in `Δy = Δt/λ + …`.
    pub(super) level: f64,
}

const SIDES: [f64; 2] = [-1.0, 1.0];

impl Row {
    /// A row at `t` whose products are `product`, and whose slacks are at least `slack`.
    pub(super) fn new(corner: Corner, t: f64, (slack, product): (f64, f64)) -> Self {
        match corner {
            Corner::Point(_) => Self { s: [1.0; 2], ..Self::default() },
            Corner::Interval(lower, upper) => {
                let s =
                    [lower.map(|lower| t - lower), upper.map(|upper| upper - t)].map(|s| s.map(|s| s.abs().max(slack)));
                let z = s.map(|s| s.map_or(0.0, |s| product / s));
                Self { y: z[1] - z[0], s: s.map(|s| s.unwrap_or(1.0)), z }
            }
            Corner::Kink(at, below, above) => {
                let half = 0.5 * (above - below);
                Self { y: below + half, s: SIDES.map(|side| (side * (t - at)).max(0.0) + product / half), z: [half; 2] }
            }
        }
    }

    /// How far each side's slack is from what `t` makes it.
    pub(super) fn misses(&self, corner: Corner, t: f64) -> [f64; 2] {
        match corner {
            Corner::Interval(lower, upper) => {
                [lower.map_or(0.0, |lower| t - lower - self.s[0]), upper.map_or(0.0, |upper| upper - t - self.s[1])]
            }
            Corner::Point(at) => [t - at, 0.0],
            Corner::Kink(at, ..) => [t - at + self.s[0] - self.s[1], 0.0],
        }
    }

    /// The row's equations at `t`.
    #[inline(always)]
    pub(super) fn linearised(&self, corner: Corner, t: f64) -> Linearised {
        let Self { s, z, .. } = self;
        let (inverse, level) = match corner {
            Corner::Point(_) => ([0.0; 2], 0.0),
            Corner::Interval(..) => {
                let inverse = both(|side| if z[side] > 0.0 { 1.0 / s[side] } else { 0.0 });
                (inverse, 1.0 / (z[0] * inverse[0] + z[1] * inverse[1]).max(f64::MIN_POSITIVE.sqrt()))
            }
            Corner::Kink(..) => {
                let inverse = both(|side| 1.0 / z[side]);
                (inverse, s[0] * inverse[0] + s[1] * inverse[1])
            }
        };
        Linearised { inverse, misses: self.misses(corner, t), level }
    }

    /// The `c` of `λ Δy = Δt + c`, if each product is to change by `wanted`.
    #[inline(always)]
    pub(super) fn offset(&self, corner: Corner, at: &Linearised, wanted: [f64; 2]) -> f64 {
        let &Linearised { inverse, misses, level } = at;
        match corner {
            Corner::Point(_) => misses[0],
            Corner::Kink(..) => misses[0] + wanted[0] * inverse[0] - wanted[1] * inverse[1],
            Corner::Interval(..) => {
                let free = self.follow(at, wanted, misses);
                level * (free[1] - free[0])
            }
        }
    }

    /// The change of each `z` of an interval that goes with these changes of its slacks.
    #[inline(always)]
    fn follow(&self, at: &Linearised, wanted: [f64; 2], ds: [f64; 2]) -> [f64; 2] {
        both(|side| (wanted[side] - self.z[side] * ds[side]) * at.inverse[side])
    }

    /// The change of the row that goes with the change `y` of its multiplier.
    #[inline(always)]
    pub(super) fn change(&self, corner: Corner, at: &Linearised, wanted: [f64; 2], y: f64) -> Self {
        let (Self { s, z, .. }, &Linearised { inverse, misses, level }) = (self, at);
        match corner {
            Corner::Point(_) => Self { y, ..Self::default() },
            Corner::Kink(..) => {
                Self { y, s: [(wanted[0] - s[0] * y) * inverse[0], (wanted[1] + s[1] * y) * inverse[1]], z: [y, -y] }
            }
            Corner::Interval(..) => {
                let moved = level * y - self.offset(corner, at, wanted);
                let ds = both(|side| if z[side] > 0.0 { misses[side] - SIDES[side] * moved } else { 0.0 });
                let dz = self.follow(at, wanted, ds);
                Self { y: dz[1] - dz[0], s: ds, z: dz }
            }
        }
    }

    pub(super) fn moved(&self, change: &Self, length: f64) -> Self {
        let along = |from: [f64; 2], by: [f64; 2]| [from[0] + length * by[0], from[1] + length * by[1]];
        Self { y: self.y + length * change.y, s: along(self.s, change.s), z: along(self.z, change.z) }
    }

    pub(super) fn product(&self) -> f64 {
        self.s[0] * self.z[0] + self.s[1] * self.z[1]
    }

    /// Raises `most` to one over the length of the step to the boundary. Few rows do, so few divide.
    #[inline(always)]
    pub(super) fn limit(&self, change: &Self, most: &mut f64) {
        let (Self { s, z, .. }, Self { s: ds, z: dz, .. }) = (self, change);
        for (room, by) in [(s[0], ds[0]), (s[1], ds[1]), (z[0], dz[0]), (z[1], dz[1])] {
            if -by > *most * room {
                *most = -by / room;
            }
        }
    }
}
