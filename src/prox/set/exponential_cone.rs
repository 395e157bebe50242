use argmin::core::Error;

use super::indicator;
use crate::error::require;
use crate::prox::{Prox, ProxJacobian, check_call, is_finite, undefined};

/// Beyond this slope `x/y` of a ray, its exponential and the square of that are out of range, and the ray is an edge of
/// the cone to rounding. Below, it is one at the second slope.
const STEEPEST: f64 = 300.0;
const LOWEST: f64 = -1e150;

type Triple = [f64; 3];

/// The closure of `y·exp(x/y) ≤ z` with `y > 0`, on each three entries `(x, y, z)` in turn. Convex.
///
/// It states bounds on exponentials, logarithms and entropies: `(x, 1, z)` is in it when `exp(x) ≤ z`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ExponentialCone;

fn dot(a: Triple, b: Triple) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

fn length(v: Triple) -> f64 {
    v[0].hypot(v[1]).hypot(v[2])
}

fn unit(v: Triple) -> Triple {
    v.map(|entry| entry / length(v))
}

/// The cone's ray of this slope, its outward normal, and the tangent across both, along which the slope rises.
fn frame(slope: f64) -> [Triple; 3] {
    let (r, n) = (unit([slope, 1.0, slope.exp()]), unit([slope.exp(), (1.0 - slope) * slope.exp(), -1.0]));
    [r, n, [n[1] * r[2] - n[2] * r[1], n[2] * r[0] - n[0] * r[2], n[0] * r[1] - n[1] * r[0]]]
}

enum Place {
    Inside,
    /// In the polar cone, which projects to the apex.
    Polar,
    /// Nearest to the flat face `y = 0`.
    Face,
    /// Nearest to the ray of this slope.
    Ray(f64),
}

fn locate(v @ [x, y, z]: Triple) -> Place {
    if y > 0.0 && y * (x / y).exp() <= z {
        return Place::Inside;
    } else if x > 0.0 && x * (y / x - 1.0).exp() <= -z {
        return Place::Polar;
    } else if x <= 0.0 && y <= 0.0 {
        return Place::Face;
    }
    // The point is a sum of a ray and its normal, each with a weight above zero only between these slopes (Friberg).
    let mut low = if x > 0.0 { (1.0 - y / x).clamp(LOWEST, STEEPEST) } else { LOWEST };
    let mut high = if y > 0.0 { (x / y).clamp(LOWEST, STEEPEST) } else { STEEPEST };
    loop {
        let middle = if high - low > 1.0 { (0.5 * (low.asinh() + high.asinh())).sinh() } else { 0.5 * (low + high) };
        if high - low <= f64::EPSILON || middle <= low || middle >= high {
            return Place::Ray(middle);
        }
        *if dot(frame(middle)[2], v) > 0.0 { &mut low } else { &mut high } = middle;
    }
}

fn project(v: Triple) -> Triple {
    let on_face = [v[0].min(0.0), 0.0, v[2].max(0.0)];
    let on_ray = match locate(v) {
        Place::Inside => return v,
        Place::Polar => return [0.0; 3],
        Place::Face => return on_face,
        Place::Ray(slope) => frame(slope)[0].map(|entry| entry * dot(frame(slope)[0], v).max(0.0)),
    };
    // Where the slope is out of range the face is the nearer.
    let miss = |u: Triple| length([u[0] - v[0], u[1] - v[1], u[2] - v[2]]);
    if miss(on_face) < (1.0 - 4.0 * f64::EPSILON) * miss(on_ray) { on_face } else { on_ray }
}

fn triples(v: &[f64]) -> Result<impl Iterator<Item = Triple>, Error> {
    require!(v.len().is_multiple_of(3), "the exponential cone takes its entries in threes, but there are {}", v.len());
    Ok(v.chunks_exact(3).map(|v| [v[0], v[1], v[2]]))
}

impl ExponentialCone {
    /// For any number of triples.
    pub fn new() -> Self {
        Self
    }
}

impl Prox for ExponentialCone {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        let miss = |v: Triple| indicator(length(std::array::from_fn(|at| project(v)[at] - v[at])), length(v));
        Ok(if is_finite(x) { triples(x)?.map(miss).sum() } else { f64::NAN })
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        let triples = triples(v)?;
        if !is_finite(v) {
            return Ok(undefined(out));
        }
        out.chunks_exact_mut(3).zip(triples).for_each(|(out, v)| out.copy_from_slice(&project(v)));
        Ok(0.0)
    }

    fn is_set(&self) -> bool {
        true
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], _: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        for (v, at) in triples(v)?.zip((0..).step_by(3)) {
            let (mut diagonal, mut parts) = ([0.0; 3], [(0.0, [0.0; 3]); 2]);
            match locate(v) {
                Place::Inside => diagonal = [1.0; 3],
                Place::Polar => {}
                Place::Face => diagonal = [1.0, 0.0, f64::from(v[2] > 0.0)],
                Place::Ray(slope) => {
                    // Across the ray, the point follows by the share of its foot's speed in its own as the slope turns.
                    let ([ray, normal, across], rise) = (frame(slope), slope.exp());
                    let foot = dot(ray, v).max(0.0) * dot([1.0, 0.0, rise], across).abs() / length([slope, 1.0, rise]);
                    let turn =
                        dot([rise, -slope * rise, 0.0], across).abs() / length([rise, (1.0 - slope) * rise, -1.0]);
                    let share = foot / (foot + dot(normal, v).max(0.0) * turn).max(f64::MIN_POSITIVE);
                    parts = [(1.0, ray), (share, across)];
                }
            }
            out.diagonal()[at..at + 3].copy_from_slice(&diagonal);
            parts.into_iter().try_for_each(|(share, along)| out.add_outer(share, (at..).zip(along)))?;
        }
        Ok(true)
    }

    fn is_convex(&self) -> Option<bool> {
        Some(true)
    }
}
