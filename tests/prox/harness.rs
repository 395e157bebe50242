//! The one battery of tests that every prox passes through.

use fastrand::Rng;
use sdcam::Memory;
use sdcam::prox::{Prox, ProxJacobian};

const STEPS: [f64; 13] = [1e-9, 1e-6, 1e-3, 0.1, 0.5, 1.0, 2.0, 2.7, 4.0, 10.0, 1e3, 1e6, 1e9];

/// Tests `prox` on arguments of `len` entries.
///
/// `formula(x)` is the function, written anew: for a set, see [`inside`]. `reference(v, step)` is a global minimiser
/// of `½‖u − v‖² + step·formula(u)`. Only objectives are compared, so it may break ties as it likes.
#[track_caller]
pub fn check(
    prox: &dyn Prox,
    len: usize,
    formula: impl Fn(&[f64]) -> f64,
    reference: impl Fn(&[f64], f64) -> Vec<f64>,
) {
    let (mut rng, mut memory) = (Rng::with_seed(1), Memory::default());
    for step in STEPS {
        for v in inputs(&mut rng, len, &[1e-4, 0.3, 1.0, 3.0, 6.0, 50.0, 1e5]) {
            let (u, returned) = answer(prox, &v, step);
            let mut warm = vec![f64::NAN; len];
            let returned_warm = prox.prox_warm(&v, step, &mut warm, &mut memory).unwrap();
            let best = reference(&v, step);
            assert!(formula(&best).is_finite(), "the reference {best:?} for {v:?} is outside the domain");
            for (u, returned) in [(&u, returned), (&warm, returned_warm)] {
                let context = format!("prox({v:?}; {step}) = {u:?}");
                let (value, floor) = (formula(u), 1e-14 * norm(&v));
                assert!(close(returned, value, floor), "{context} returns {returned}, not {value}");
                assert!(close(prox.value(u).unwrap(), value, floor), "{context} has a value other than {value}");
                let [found, least] = [u, &best].map(|u| objective(u, &v, step, formula(u)));
                let rounding = 1e-14 * (norm(&v) + norm(u));
                let slack = 1e-10 * least + rounding * (distance(u, &v) + rounding);
                assert!(found <= least + slack, "{context} has objective {found}, but {best:?} has {least}");
            }
            let (value, expected) = (prox.value(&v).unwrap(), formula(&v));
            assert!(close(value, expected, 0.0), "the value at {v:?} is {value}, not {expected}");
        }
        memory = serde_json::from_str(&serde_json::to_string(&memory).unwrap()).unwrap();
    }
    extreme_magnitudes(prox, len, &mut rng);
    curvature(prox, len, &mut rng);
    bad_input(prox, len);
    declarations(prox, len, &mut rng);
    diameter(prox, len, &mut rng);
    sdcam::check::prox(prox, len).unwrap();
}

/// Zeros, equal entries, and at each size random entries and ones from a coarse grid, which tie.
fn inputs(rng: &mut Rng, len: usize, sizes: &[f64]) -> Vec<Vec<f64>> {
    let mut inputs = vec![vec![0.0; len]];
    for &size in sizes {
        inputs.extend([vec![size; len], random(rng, len, size), random(rng, len, size)]);
        inputs.push((0..len).map(|_| 0.5 * size * f64::from(rng.i8(-2..=2))).collect());
    }
    inputs
}

fn extreme_magnitudes(prox: &dyn Prox, len: usize, rng: &mut Rng) {
    for v in inputs(rng, len, &[1e-320, 1e-300, 1e-160, 1e-17, 1e17, 1e150, 1e300]) {
        for step in [1e-9, 1.0, 1e9] {
            let (u, returned) = answer(prox, &v, step);
            let value = prox.value(&u).unwrap();
            let context = format!("prox({v:?}; {step}) = {u:?} returns {returned} and has value {value}");
            assert!(u.iter().all(|u| u.is_finite()), "{context}");
            if prox.is_set() {
                assert!(returned == 0.0 && value == 0.0, "{context}");
            } else {
                // Only a square may overflow.
                assert!(value.is_finite() || norm(&u) > 1e153, "{context}");
                assert!(close(returned, value, 1e-14 * norm(&v) + 1e-150), "{context}");
            }
        }
    }
}

/// Where a curvature is offered, the Jacobian must be diagonal, and no entry may be called stiffer than it is. A
/// nonconvex penalty's negative curvature is reported as zero.
fn curvature(prox: &dyn Prox, len: usize, rng: &mut Rng) {
    for step in [0.1, 1.0, 10.0].repeat(5) {
        let v = random(rng, len, 4.0);
        let (u, mut claimed) = (answer(prox, &v, step).0, vec![f64::NAN; len]);
        if !prox.curvature(&u, step, &mut claimed) {
            continue;
        }
        for (entry, claimed) in claimed.into_iter().enumerate() {
            let mut moved = v.clone();
            moved[entry] += 1e-6;
            let mut change: Vec<f64> =
                answer(prox, &moved, step).0.iter().zip(&u).map(|(a, b)| (a - b) / 1e-6).collect();
            let found = (1.0 - std::mem::take(&mut change[entry])).max(0.0);
            assert!((claimed - found).abs() < 1e-4, "curvature {claimed}, not {found}, at entry {entry} of {v:?}");
            assert!(norm(&change) < 1e-4, "the Jacobian at {v:?} is not diagonal");
        }
    }
}

/// The optional methods that are offered tell the truth. `check::prox` has tested the Jacobian's values.
fn declarations(prox: &dyn Prox, len: usize, rng: &mut Rng) {
    for step in [0.1, 1.0, 10.0].repeat(10) {
        let (v, w) = (random(rng, len, 4.0), random(rng, len, 4.0));
        let (u, other) = (answer(prox, &v, step).0, answer(prox, &w, step).0);
        let has_jacobian = prox.jacobian(&v, &u, step, &mut ProxJacobian::new(len)).unwrap();
        assert_eq!(has_jacobian, prox.is_convex().is_some(), "a Jacobian and convexity are offered together");
        assert!(prox.jacobian(&v, &u, step, &mut ProxJacobian::new(len + 1)).is_err());
        if prox.is_convex() == Some(true) {
            assert!(distance(&u, &other) <= distance(&v, &w) + 1e-9, "a convex prox pulls {v:?} and {w:?} apart");
        }
        // With a step for each entry, no answer at one of those steps does better.
        let (steps, mut out): (Vec<f64>, _) =
            ((0..len).map(|_| step * (0.2 + 2.0 * rng.f64())).collect(), vec![0.0; len]);
        if let Some(value) = prox.prox_by_entry(&v, &steps, &mut out).unwrap() {
            let cost =
                |u: &[f64], value| (0..len).map(|i| (u[i] - v[i]).powi(2) / (2.0 * steps[i])).sum::<f64>() + value;
            assert!(close(value, prox.value(&out).unwrap(), 1e-12));
            for (rival, rival_value) in steps.iter().map(|step| answer(prox, &v, *step)) {
                assert!(cost(&out, value) <= cost(&rival, rival_value) + 1e-9, "by entry, {v:?} goes to {out:?}");
            }
        }
    }
}

/// A diameter holds between the projections of far points, is not far above them, and is offered if they stay near.
fn diameter(prox: &dyn Prox, len: usize, rng: &mut Rng) {
    const FAR: f64 = 1e6;
    let mut far = inputs(rng, len, &[FAR; 8]);
    far.extend(far.clone().iter().map(|v| v.iter().map(|v| -v).collect()));
    let points: Vec<Vec<f64>> = far.iter().map(|v| answer(prox, v, 1e-9).0).collect();
    let widest = points.iter().flat_map(|a| points.iter().map(|b| distance(a, b))).fold(0.0, f64::max);
    match prox.diameter(len) {
        Some(claimed) => {
            assert!(widest <= claimed + 1e-8, "two points are {widest} apart, but the diameter is {claimed}");
            assert!(claimed <= 3.0 * widest, "the diameter is {claimed}, but no points are beyond {widest} apart");
        }
        None => assert!(widest == 0.0 || widest > 1e-3 * FAR, "the domain is {widest} wide, but has no diameter"),
    }
}

fn bad_input(prox: &dyn Prox, len: usize) {
    let (v, mut out) = (vec![0.5; len], vec![0.0; len]);
    for step in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        assert!(prox.prox(&v, step, &mut out).is_err(), "the step {step} is accepted");
    }
    let (long, mut long_out) = (vec![0.5; len + 1], vec![0.0; len + 1]);
    assert!(prox.prox(&v, 1.0, &mut long_out).is_err(), "an output of another length is accepted");
    if let Some(shape) = prox.shape() {
        assert_eq!(shape.size(), len);
        assert!(prox.value(&long).is_err() && prox.prox(&long, 1.0, &mut long_out).is_err());
        assert!(!prox.curvature(&long, 1.0, &mut long_out));
    } else {
        match prox.prox(&[], 1.0, &mut []) {
            Ok(value) => assert_eq!((value, prox.value(&[]).unwrap()), (0.0, 0.0)),
            Err(_) => assert_eq!(prox.value(&[]).unwrap(), f64::INFINITY, "empty input fails, though in the domain"),
        }
    }
    for entry in 0..len {
        let mut v = v.clone();
        v[entry] = f64::NAN;
        assert!(prox.prox(&v, 1.0, &mut out).map_or(true, f64::is_nan), "the prox of {v:?} hides the NaN");
        assert!(prox.value(&v).map_or(true, f64::is_nan), "the value of {v:?} hides the NaN");
        for infinite in [f64::INFINITY, f64::NEG_INFINITY] {
            v[entry] = infinite;
            let hidden = prox.prox(&v, 1.0, &mut out).is_ok_and(f64::is_finite) && out.iter().any(|u| u.is_nan());
            assert!(!hidden, "the prox of {v:?} is {out:?}, but its value is finite");
        }
    }
}

/// The prox and the value that it returns.
#[track_caller]
pub fn answer(prox: &dyn Prox, v: &[f64], step: f64) -> (Vec<f64>, f64) {
    let mut out = vec![f64::NAN; v.len()];
    let value = prox.prox(v, step, &mut out).unwrap();
    (out, value)
}

/// Asserts that the prox is `expected`, to the seven digits of a table.
#[track_caller]
pub fn expect(prox: &dyn Prox, v: &[f64], step: f64, expected: &[f64]) {
    let (u, _) = answer(prox, v, step);
    let agrees = |(u, expected): (&f64, &f64)| (u - expected).abs() <= 1e-7 * expected.abs();
    assert!(u.iter().zip(expected).all(agrees), "prox({v:?}; {step}) is {u:?}, not {expected:?}");
}

/// The formula of a set.
pub fn inside(holds: bool) -> f64 {
    if holds { 0.0 } else { f64::INFINITY }
}

pub fn random(rng: &mut Rng, len: usize, size: f64) -> Vec<f64> {
    (0..len).map(|_| size * (2.0 * rng.f64() - 1.0)).collect()
}

pub fn objective(u: &[f64], v: &[f64], step: f64, value: f64) -> f64 {
    0.5 * u.iter().zip(v).map(|(u, v)| (u - v) * (u - v)).sum::<f64>() + step * value
}

pub fn norm(x: &[f64]) -> f64 {
    x.iter().fold(0.0, |norm, x| x.hypot(norm))
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |norm, (a, b)| (a - b).hypot(norm))
}

fn close(a: f64, b: f64, floor: f64) -> bool {
    a == b || (a - b).abs() <= 1e-9 * a.abs().min(b.abs()) + floor
}
