//! A fingerprint of a problem, taken from how its parts answer at fixed points.
//!
//! So it needs nothing from the user's types. It is compared within a tolerance and not hashed, because another
//! processor, thread count or release may round differently. Stored checkpoints depend on every probe here: to change
//! them, take a new format version and keep these for the old one.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use crate::Shape;
use crate::linalg::random::Random;
use crate::linalg::vector::{dot, norm, sized, squared_distance, squared_norm};
use crate::loss::Loss;
use crate::problem::Objective;
use crate::prox::Prox;

/// Far above what another processor's order of summation changes, and far below any change of the data that is meant.
const TOLERANCE: f64 = 1e-11;

/// A prox may be computed by an iteration.
const PROX_TOLERANCE: f64 = 1e-7;

/// The random weights that are drawn at a time. Fresh memory for all of them would cost more than the probes.
const CHUNK: usize = 1024;

/// Which proxes are called, and how often a vector is read.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Probes {
    /// Format 1 called them all, though a spectral one costs more at a random point than in a whole solve. It
    /// read each vector along two random directions, where one tells as much.
    Everywhere,
    /// Those that do not give their [parameters](Prox::parameters).
    WhereNeeded,
}

/// A failure that passes is no trait of the part.
fn twice<R>(mut call: impl FnMut() -> Result<R, Error>) -> Result<R, Error> {
    call().or_else(|_| call())
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Fingerprint {
    solver: String,
    shape: Shape,
    parts: Vec<Part>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Part {
    name: String,
    /// Each is a number and how far it may be off.
    readings: Vec<(f64, f64)>,
}

impl Part {
    fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), readings: Vec::new() }
    }

    /// A part may fail at a probe, which is as much a trait of it as any value.
    fn number(&mut self, value: Result<f64, Error>, tolerance: f64) -> f64 {
        let value = value.unwrap_or(f64::NAN);
        self.readings.push((value, tolerance * value.abs()));
        value
    }

    fn vector(&mut self, outcome: Result<(), Error>, values: &[f64], tolerance: f64, probes: Probes) {
        let allowed = tolerance * norm(values);
        for seed in 2..if probes == Probes::Everywhere { 4 } else { 3 } {
            let (mut random, mut weights) = (Random::new(seed), [0.0; CHUNK]);
            let weighed = values.chunks(CHUNK).map(|chunk| {
                weights.fill_with(|| random.signed());
                dot(chunk, &weights[..chunk.len()])
            });
            let reading = weighed.sum();
            self.readings.push((if outcome.is_ok() { reading } else { f64::NAN }, allowed));
        }
    }

    fn of_prox(name: String, prox: &dyn Prox, len: usize, unit: f64, probes: Probes, room: &mut Room) -> Self {
        if let Some(parameters) = prox.parameters().filter(|_| probes == Probes::WhereNeeded) {
            return Self {
                name,
                readings: parameters.into_iter().map(|value| (value, TOLERANCE * value.abs())).collect(),
            };
        }
        let (mut part, out) = (Self::new(name), sized(&mut room.out, len));
        // The far probe finds caps and bounds.
        for unit in [unit, 1e6 * unit] {
            let v = probe(&mut room.point, len, unit);
            let value = if prox.is_set() { 0.0 } else { part.number(twice(|| prox.value(v)), TOLERANCE) };
            let step = Some(0.1 * squared_norm(v) / value.abs()).filter(|step| step.is_normal()).unwrap_or(1.0);
            let outcome = twice(|| prox.prox(v, step, out)).map(drop);
            part.vector(outcome, out, PROX_TOLERANCE, probes);
        }
        part
    }

    fn matches(&self, other: &Self) -> bool {
        let close = |(&(a, allowed), &(b, _)): (&(f64, f64), &(f64, f64))| {
            a == b || (a.is_nan() && b.is_nan()) || ((a - b).abs() <= allowed && allowed.is_finite())
        };
        self.readings.len() == other.readings.len() && self.readings.iter().zip(&other.readings).all(close)
    }
}

/// The vectors that all probes share.
#[derive(Default)]
struct Room {
    point: Vec<f64>,
    out: Vec<f64>,
}

fn probe(point: &mut Vec<f64>, len: usize, unit: f64) -> &mut [f64] {
    let (point, mut random) = (sized(point, len), Random::new(1));
    point.fill_with(|| random.signed() * unit);
    point
}

/// A probe with positive entries, which suit more losses.
fn positive_probe(point: &mut Vec<f64>, len: usize, unit: f64) -> &[f64] {
    let point = probe(point, len, 0.5);
    point.iter_mut().for_each(|entry| *entry = unit * (1.0 + *entry));
    point
}

impl Fingerprint {
    pub(super) fn new(solver: &str, problem: &Objective<'_>, probes: Probes) -> Self {
        let (len, tolerance) = (problem.shape.size(), TOLERANCE.max(10.0 * problem.precision));
        let mut loss = Part::new("the loss or its data");
        let mut read_loss = |x: &[f64], gradient: &mut [f64]| {
            loss.number(twice(|| problem.value(x)), tolerance);
            // A gradient that fails must leave the same entries in every run.
            gradient.fill(0.0);
            let outcome = twice(|| problem.gradient_into(x, gradient));
            loss.vector(outcome, gradient, tolerance, probes);
        };
        // Two gradients tell the variable's units, to a power of 1024.
        let (mut room, mut at_zero) = (Room { point: vec![0.0; len], out: vec![0.0; len] }, vec![0.0; len]);
        read_loss(&room.point, &mut at_zero);
        read_loss(positive_probe(&mut room.point, len, 1.0), &mut room.out);
        let ratio = norm(&at_zero) / squared_distance(&at_zero, &room.out).sqrt().max(f64::EPSILON * norm(&at_zero));
        let unit = if ratio.is_normal() { 1024f64.powi((ratio.log2() / 10.0 + 0.123).round() as i32) } else { 1.0 };
        read_loss(positive_probe(&mut room.point, len, unit), &mut room.out);

        let mut parts = vec![loss];
        parts.extend(problem.kept().map(|prox| Part::of_prox("P0".into(), prox, len, unit, probes, &mut room)));
        for (term, number) in problem.terms().iter().zip(1..) {
            let (mut map, image) = (Part::new(format!("the map of term {number}")), sized(&mut room.out, term.len));
            let point = probe(&mut room.point, len, 1.0);
            let outcome = twice(|| term.map.apply_into(point, image));
            map.vector(outcome, image, TOLERANCE, probes);
            let name = format!("the prox of term {number}");
            parts.extend([map, Part::of_prox(name, term.prox.as_ref(), term.len, unit, probes, &mut room)]);
        }
        if let Some(convex) = &problem.blocks.subtracted {
            let (mut part, point) = (Part::new("the subtracted function"), probe(&mut room.point, len, unit));
            part.number(twice(|| convex.value(problem.shape, point)), tolerance);
            parts.push(part);
        }
        if let Some((_, point)) = &problem.blocks.feasible {
            let mut part = Part::new("the feasible point");
            part.vector(Ok(()), point, PROX_TOLERANCE, probes);
            parts.push(part);
        }
        Self { solver: solver.into(), shape: problem.shape, parts }
    }

    /// How the `saved` run differs from this one.
    pub(super) fn difference(&self, saved: &Self) -> Option<String> {
        if saved.solver != self.solver {
            return Some(format!("its solver is {}, not {}", saved.solver, self.solver));
        } else if saved.shape != self.shape {
            return Some(format!("its variable is {}, not {}", saved.shape, self.shape));
        }
        let lacking = |ours: &Self, theirs: &Self| {
            let found = |part: &&Part| theirs.parts.iter().any(|other| other.name == part.name && part.matches(other));
            ours.parts.iter().find(|part| !found(part)).map(|part| format!("{} is not the same", part.name))
        };
        lacking(self, saved).or_else(|| lacking(saved, self))
    }
}
