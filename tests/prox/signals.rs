use fastrand::Rng;
use sdcam::prox::{Potts, TotalVariation};

use crate::brute::{best, on_runs, subsets};
use crate::harness::{answer, check, expect, objective, random};

fn variation(x: &[f64]) -> f64 {
    x.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum()
}

fn jumps(x: &[f64]) -> f64 {
    x.windows(2).filter(|pair| pair[0] != pair[1]).count() as f64
}

/// Noise, noisy steps, a ramp, and whole numbers, which tie.
fn signals(len: usize) -> [Vec<f64>; 4] {
    let mut rng = Rng::with_seed(3);
    let noise = random(&mut rng, len, 1.0);
    let steps = noise.iter().enumerate().map(|(i, noise)| (i / 37 % 3) as f64 + 0.2 * noise).collect();
    [noise, steps, (0..len).map(|i| 0.01 * i as f64).collect(), (0..len).map(|_| f64::from(rng.u8(..3))).collect()]
}

#[test]
fn total_variation_against_enumeration() {
    let formula = |x: &[f64]| 0.7 * variation(x);
    // Given the sign of each jump the penalty is linear, and each run is the mean of the data that it has pulled.
    let reference = |v: &[f64], step: f64| {
        let mut candidates = on_runs(v);
        for rises in subsets(v.len() - 1) {
            let mut pulled = v.to_vec();
            for i in 0..v.len() - 1 {
                let pull = 0.7 * if rises.contains(&i) { step } else { -step };
                (pulled[i], pulled[i + 1]) = (pulled[i] + pull, pulled[i + 1] - pull);
            }
            candidates.extend(on_runs(&pulled));
        }
        best(candidates, formula, v, step)
    };
    for len in [1, 2, 5] {
        check(&TotalVariation::new(0.7).unwrap(), len, formula, reference);
    }
}

#[test]
fn total_variation_meets_its_optimality_conditions() {
    for v in signals(500).into_iter().chain(signals(33_000).into_iter().take(2)) {
        for step in [1e-9, 1e-3, 0.1, 0.5, 1.0, 7.0, 100.0, 1e9] {
            let (u, _) = answer(&TotalVariation::new(1.0).unwrap(), &v, step);
            let mut dual = 0.0;
            for i in 0..v.len() {
                dual += u[i] - v[i];
                let expected = match u.get(i + 1) {
                    None => 0.0,
                    Some(next) if (next - u[i]).abs() < 1e-13 => dual.clamp(-step, step),
                    Some(next) => step.copysign(next - u[i]),
                };
                assert!((dual - expected).abs() < 1e-10, "the dual is {dual}, not {expected}, at {i} with step {step}");
            }
        }
    }
}

#[test]
fn potts_against_enumeration() {
    let formula = |x: &[f64]| 0.7 * jumps(x);
    for len in [1, 2, 7] {
        check(&Potts::new(0.7).unwrap(), len, formula, |v, step| best(on_runs(v), formula, v, step));
    }
}

#[test]
fn potts_against_the_quadratic_programme() {
    for v in signals(300) {
        for step in [1e-9, 1e-3, 0.05, 0.25, 1.0, 7.0, 1e9] {
            // least[end] is the cost of the first `end` samples, with a jump after them.
            let (mut least, mut optimum) = (vec![0.0], 0.0);
            for end in 1..=v.len() {
                let (mut sum, mut squares) = (0.0, 0.0);
                optimum = f64::INFINITY;
                for start in (0..end).rev() {
                    let x = v[start] - v[end - 1];
                    (sum, squares) = (sum + x, squares + x * x);
                    optimum = optimum.min(least[start] + 0.5 * (squares - sum * sum / (end - start) as f64));
                }
                least.push(optimum + step);
            }
            let (u, _) = answer(&Potts::new(1.0).unwrap(), &v, step);
            let found = objective(&u, &v, step, jumps(&u));
            assert!((found - optimum).abs() <= 1e-10 * optimum, "{found}, not {optimum}, at step {step}");
        }
    }
}

#[test]
fn potts_does_not_jump_at_a_tie() {
    expect(&Potts::new(1.0).unwrap(), &[0.0, 2.0], 1.0, &[1.0, 1.0]);
}

/// A signal this long is worked from both ends. Far from the middle, it must be fitted as a short one is.
#[test]
fn potts_joins_the_halves_of_a_long_signal() {
    let mut rng = Rng::with_seed(0);
    for case in 0..12 {
        // The outer thirds lie so far off that a jump is certain.
        let mut v = random(&mut rng, 33_000, 1.0);
        v.iter_mut().enumerate().for_each(|(i, v)| *v += (i / 11_000) as f64 * 1e3 + f64::from(i >= 16_496 + case));
        let (potts, step) = (Potts::new(1.0).unwrap(), [0.1, 2.0, 30.0][case % 3]);
        let parts: Vec<f64> = v.chunks(11_000).flat_map(|part| answer(&potts, part, step).0).collect();
        assert_eq!(answer(&potts, &v, step).0, parts, "case {case}");
    }
}
