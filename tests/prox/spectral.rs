//! The spectral proxes: on 2 x 2 matrices against closed forms, and on large ones whose spectrum is planted.

use fastrand::Rng;
use sdcam::Memory;
use sdcam::ndarray::{Array1, Array2, s};
use sdcam::prox::{L1, NuclearBall, Orthonormal, Prox, ProxJacobian, Rank, Semidefinite, Spectral};

use crate::brute::{on_supports, scalar, with_total};
use crate::harness::{check, expect, norm, random};
use crate::penalties::catalogue;
use crate::sets::check_set;

const SQUARE: (usize, usize) = (2, 2);

/// A 2 x 2 matrix is a scaled rotation plus a scaled reflection. Gives both scales and both angles.
fn parts(x: &[f64]) -> [(f64, f64); 2] {
    [(x[0] + x[3], x[2] - x[1]), (x[0] - x[3], x[2] + x[1])].map(|(c, s)| (0.5 * c.hypot(s), s.atan2(c)))
}

/// The singular values, the smaller counting as zero where it is only rounding.
fn singular(x: &[f64]) -> [f64; 2] {
    let [(turn, _), (flip, _)] = parts(x);
    [turn + flip, if (turn - flip).abs() > 1e-12 * (turn + flip) { (turn - flip).abs() } else { 0.0 }]
}

/// `x` with other singular values.
fn with_singular(x: &[f64], [large, small]: [f64; 2]) -> Vec<f64> {
    let [(turn, a), (flip, b)] = parts(x);
    let signed = small.copysign(turn - flip);
    let (turn, flip) = (0.5 * (large + signed), 0.5 * (large - signed));
    let (tc, ts, fc, fs) = (turn * a.cos(), turn * a.sin(), flip * b.cos(), flip * b.sin());
    vec![tc + fc, fs - ts, fs + ts, tc - fc]
}

#[test]
fn every_scalar_penalty_has_a_spectral_form() {
    for (penalty, phi) in catalogue() {
        let formula = |x: &[f64]| singular(x).into_iter().map(&phi).sum();
        let reference =
            |v: &[f64], step| with_singular(v, singular(v).map(|value| scalar(&phi, value, step, (0.0, value))));
        check(&Spectral::new(penalty, SQUARE), 4, formula, reference);
    }
}

#[test]
fn rank() {
    for (rank, cap) in [(0, f64::INFINITY), (1, f64::INFINITY), (1, 2.0), (2, 2.0), (9, f64::INFINITY)] {
        let holds =
            |x: &[f64]| singular(x)[0] <= cap + 1e-10 && singular(x).iter().skip(rank).all(|value| *value == 0.0);
        let candidates = |v: &[f64]| {
            let [large, small] = singular(v).map(|value| value.min(cap));
            [[0.0, 0.0], [large, 0.0], [0.0, small], [large, small]].map(|values| with_singular(v, values)).to_vec()
        };
        check_set(&Rank::new(rank, SQUARE).with_cap(cap).unwrap(), 4, holds, candidates);
    }
    expect(&Rank::new(1, (1, 3)).with_cap(1.0).unwrap(), &[0.0, 3.0, 4.0], 1.0, &[0.0, 0.6, 0.8]);
}

#[test]
fn nuclear_ball() {
    let holds = |x: &[f64]| singular(x).iter().sum::<f64>() <= 2.0 + 1e-10;
    check_set(&NuclearBall::new(2.0, SQUARE).unwrap(), 4, holds, |v| {
        let lowered = on_supports(&singular(v), |values| with_total(values, 2.0));
        lowered.iter().map(|values| with_singular(v, [values[0], values[1]])).chain([v.to_vec()]).collect()
    });
}

#[test]
fn orthonormal() {
    let holds = |x: &[f64]| singular(x).iter().all(|value| (value - 1.0).abs() < 1e-10);
    check_set(&Orthonormal::new(SQUARE).unwrap(), 4, holds, |v| vec![with_singular(v, [1.0, 1.0])]);
    expect(&Orthonormal::new((3, 1)).unwrap(), &[0.0, 3.0, 4.0], 1.0, &[0.0, 0.6, 0.8]);
}

#[test]
fn semidefinite() {
    let eigenvalues = |x: &[f64]| [1.0, -1.0].map(|sign| 0.5 * (x[0] + x[3]) + sign * parts(x)[1].0);
    for (rank, cap) in [(2, f64::INFINITY), (1, f64::INFINITY), (2, 2.0), (1, 2.0)] {
        let holds = |x: &[f64]| {
            let ([large, small], slack) = (eigenvalues(x), 1e-12 * norm(x));
            x[1] == x[2] && large <= cap + slack && small >= -slack && (rank == 2 || small <= slack)
        };
        check_set(&Semidefinite::new(2).with_rank(rank).with_cap(cap).unwrap(), 4, holds, |v| {
            let ([large, small], angle) = (eigenvalues(v).map(|value| value.clamp(0.0, cap)), parts(v)[1].1);
            let with = |(large, small): (f64, f64)| {
                let (mean, half) = (0.5 * (large + small), 0.5 * (large - small));
                vec![mean + half * angle.cos(), half * angle.sin(), half * angle.sin(), mean - half * angle.cos()]
            };
            [(large, 0.0), (0.0, small), (large, small)].map(with).to_vec()
        });
    }
}

#[test]
fn bad_arguments_are_refused() {
    for bad in [f64::NAN, -1.0] {
        assert!(Rank::new(1, SQUARE).with_cap(bad).is_err() && Semidefinite::new(2).with_cap(bad).is_err());
        assert!(NuclearBall::new(bad, SQUARE).is_err());
    }
    assert!(Orthonormal::new((2, 3)).is_err());
    assert_eq!(Rank::new(1, (0, 3)).prox(&[], 1.0, &mut []).unwrap(), 0.0);
}

/// Matrices with fixed singular vectors, large enough for the partial decomposition.
struct Planted(Array2<f64>, Array2<f64>);

impl Planted {
    fn new(rows: usize, cols: usize) -> Self {
        // A product of reflections, with the same ones for equal sizes.
        let orthogonal = |size: usize| {
            let mut rng = Rng::with_seed(0);
            (0..4).fold(Array2::eye(size), |product: Array2<f64>, _| {
                let normal = Array2::from_shape_vec((size, 1), random(&mut rng, size, 1.0)).unwrap();
                &product - &(product.dot(&normal).dot(&normal.t()) * (2.0 / normal.pow2().sum()))
            })
        };
        let count = rows.min(cols);
        Self(orthogonal(rows).slice_move(s![.., ..count]), orthogonal(cols).slice_move(s![.., ..count]))
    }

    fn matrix(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        (&self.0 * &Array1::from_shape_fn(self.0.ncols(), value)).dot(&self.1.t()).iter().copied().collect()
    }

    /// Checks that the prox turns the first spectrum into the second.
    #[track_caller]
    fn check(&self, prox: &dyn Prox, memory: &mut Memory, given: impl Fn(usize) -> f64, wanted: impl Fn(usize) -> f64) {
        let (v, wanted) = (self.matrix(given), self.matrix(wanted));
        let mut out = vec![f64::NAN; v.len()];
        prox.prox_warm(&v, 1.0, &mut out, memory).unwrap();
        let error = norm(&out.iter().zip(wanted).map(|(a, b)| a - b).collect::<Vec<_>>());
        assert!(error < 1e-9 * norm(&v), "off by {error}");
    }
}

#[test]
fn the_partial_decomposition_agrees_with_planted_spectra() {
    let spectra: [fn(usize) -> f64; 5] = [
        |i| 0.5f64.powi(i as i32),
        |i| 1.0 / (1.0 + i as f64),
        |i| 1.0 - 1e-3 * i as f64,
        |i| if i < 2 { 5.0 } else { 0.0 },
        |i| [1.0, 1e-4, 1e-8, 1e-12][i.min(3)],
    ];
    for (rows, cols) in [(150, 90), (70, 140)] {
        let (planted, mut memory) = (Planted::new(rows, cols), Memory::default());
        for (spectrum, unit) in spectra.into_iter().flat_map(|spectrum| [1.0, 1e-90, 1e90].map(|unit| (spectrum, unit)))
        {
            let kept = |i| if i < 3 { unit * spectrum(i) } else { 0.0 };
            planted.check(&Rank::new(3, (rows, cols)), &mut memory, |i| unit * spectrum(i), kept);
        }
    }
}

#[test]
fn a_warm_start_finds_a_direction_that_has_newly_become_large() {
    let planted = Planted::new(120, 120);
    let sets: [&dyn Prox; 2] = [&Rank::new(3, (120, 120)), &Semidefinite::new(120).with_rank(3)];
    for (set, grown) in sets.into_iter().flat_map(|set| [8.2, 50.0].map(|grown| (set, grown))) {
        // The warm vectors stay exact eigenvectors, so no residual points to the new one.
        let (before, mut memory) = (|i: usize| if i < 5 { 10.0 - i as f64 } else { 1.0 }, Memory::default());
        planted.check(set, &mut memory, before, |i| if i < 3 { before(i) } else { 0.0 });
        let after = |i| if i == 77 { grown } else { before(i) };
        planted.check(set, &mut memory, after, |i| if i < 2 || i == 77 { after(i) } else { 0.0 });
    }
}

#[test]
fn the_semidefinite_projection_takes_the_largest_eigenvalues_and_not_magnitudes() {
    let spectrum = |i: usize| if i < 4 { 4.0 - i as f64 } else { -(i as f64) };
    for rank in [2, 6] {
        let kept = |i| if i < rank.min(4) { spectrum(i) } else { 0.0 };
        Planted::new(100, 100).check(&Semidefinite::new(100).with_rank(rank), &mut Memory::default(), spectrum, kept);
    }
}

#[test]
fn a_spectral_penalty_follows_a_rank_that_grows_and_shrinks() {
    let (planted, mut memory) = (Planted::new(130, 100), Memory::default());
    for height in [3.5, 3.6, 9.5, 60.5, 2.5, 0.5, 4.5] {
        let spectrum = |i: usize| height / (1.0 + i as f64);
        let nuclear = Spectral::new(L1::new(1.0).unwrap(), (130, 100));
        planted.check(&nuclear, &mut memory, spectrum, |i| (spectrum(i) - 1.0).max(0.0));
    }
}

#[test]
fn a_nuclear_ball_follows_a_cut_that_rises_and_falls() {
    let (planted, mut memory) = (Planted::new(130, 100), Memory::default());
    for (height, cut) in [(3.5, 1.0), (3.6, 1.01), (9.5, 4.0), (9.5, 0.3), (0.5, 0.0), (4.5, 1.0)] {
        let spectrum = |i: usize| height / (1.0 + i as f64);
        let lowered = |i: usize| (spectrum(i) - cut).max(0.0);
        let radius = (0..100).map(lowered).sum::<f64>() + f64::from(cut == 0.0);
        planted.check(&NuclearBall::new(radius, (130, 100)).unwrap(), &mut memory, spectrum, lowered);
    }
}

/// The weaker noises leave the rest of the spectrum to a series, and the strongest needs all of it.
#[test]
fn the_jacobian_of_a_few_survivors_agrees_with_differences() {
    let (mut rng, dim) = (Rng::with_seed(0), (150, 100));
    let mut uniform = |dim: (usize, usize)| Array2::from_shape_fn(dim, |_| rng.f64() - 0.5);
    let (low, noise, direction) = (uniform((dim.0, 3)).dot(&uniform((3, dim.1))), uniform(dim), uniform(dim));
    let proxes: [&dyn Prox; 4] = [
        &Rank::new(3, dim),
        &Rank::new(3, dim).with_cap(5.0).unwrap(),
        &Spectral::new(L1::new(7.0).unwrap(), dim),
        &NuclearBall::new(8.0, dim).unwrap(),
    ];
    for (prox, level) in proxes.into_iter().flat_map(|prox| [0.0, 0.05, 0.5, 1.0].map(|level| (prox, level))) {
        let v = &low + level * &noise;
        let at = |step: f64| {
            let mut out = vec![0.0; v.len()];
            prox.prox((&v + step * &direction).as_slice().unwrap(), 1.0, &mut out).map(|_| Array1::from(out)).unwrap()
        };
        let (mut jacobian, mut product) = (ProxJacobian::new(v.len()), vec![0.0; v.len()]);
        assert!(prox.jacobian(v.as_slice().unwrap(), at(0.0).as_slice().unwrap(), 1.0, &mut jacobian).unwrap());
        jacobian.apply(direction.as_slice().unwrap(), &mut product).unwrap();
        let error = (at(1e-4) - at(-1e-4)) / 2e-4 - Array1::from(product.clone());
        // A rank outruns its Jacobian by about the ratio of the noise's values to the others.
        let allowed = 1e-3 + if prox.is_convex() == Some(true) { 0.0 } else { 0.5 * level };
        assert!(norm(error.as_slice().unwrap()) < allowed * norm(&product), "noise of {level}");
        let mut twice = product.clone();
        jacobian.apply(&product, &mut twice).unwrap();
        assert!(norm(&twice) <= (1.0 + 1e-9) * norm(&product), "an eigenvalue above 1 in noise of {level}");
    }
}

/// Few values are kept, or all but a few, and they may repeat. The dropped ones are as large, and spread widely.
#[test]
fn the_cones_jacobian_agrees_with_differences() {
    let (mut rng, side) = (Rng::with_seed(0), 70);
    let (planted, cone) = (Planted::new(side, side), Semidefinite::new(side));
    let direction = Array1::from_shape_fn(side * side, |_| rng.f64() - 0.5);
    for (kept, slope) in [(1, 0.0), (5, 0.0), (5, 0.7), (40, 0.1), (66, 0.1), (side, 0.1)] {
        let v =
            planted.matrix(|i| if i < kept { 1.0 + slope * i as f64 } else { -0.01 * 1.2f64.powi((i - kept) as i32) });
        for set in [cone, cone.with_rank(kept + 1), cone.with_cap(2.05).unwrap()] {
            let at = |step: f64| {
                let (moved, mut out) = (Array1::from(v.clone()) + step * &direction, vec![0.0; v.len()]);
                set.prox(moved.as_slice().unwrap(), 1.0, &mut out).map(|_| Array1::from(out)).unwrap()
            };
            let (mut jacobian, mut product) = (ProxJacobian::new(v.len()), vec![0.0; v.len()]);
            assert!(set.jacobian(&v, at(0.0).as_slice().unwrap(), 1.0, &mut jacobian).unwrap());
            jacobian.apply(direction.as_slice().unwrap(), &mut product).unwrap();
            let error = (at(1e-5) - at(-1e-5)) / 2e-5 - Array1::from(product.clone());
            assert!(norm(error.as_slice().unwrap()) < 1e-5 * norm(&product), "{kept} of {set:?}");
        }
    }
}

/// Divide and conquer fails on such matrices, from a side of 128.
#[test]
fn repeated_singular_values_at_large_sides_are_exact() {
    for (side, blocks) in [(130, 2), (148, 2), (148, 4), (165, 3), (200, 2)] {
        let (size, shape) = (side / blocks, (side, side));
        let ones = Array2::from_shape_fn(shape, |(i, j)| f64::from(i / size == j / size));
        let (each, eye) = (size as f64, Array2::<f64>::eye(side));
        let prox = |prox: &dyn Prox, v: &Array2<f64>| {
            let mut out = Array2::zeros(shape);
            prox.prox(v.as_slice().unwrap(), 1.0, out.as_slice_mut().unwrap()).map(|_| out).unwrap()
        };
        // The singular values of `ones` are each block's size, and zeros. Those of `shifted` are all repeated too.
        let shifted = &ones - 0.5 * &eye;
        let cases = [
            ("rank", prox(&Rank::new(side / 3, shape), &ones), ones.clone()),
            ("nuclear norm", prox(&Spectral::new(L1::new(5.0).unwrap(), shape), &ones), (1.0 - 5.0 / each) * &ones),
            ("ball", prox(&NuclearBall::new(blocks as f64, shape).unwrap(), &ones), &ones / each),
            ("cone", prox(&Semidefinite::new(side), &shifted), (1.0 - 0.5 / each) * &ones),
            ("orthonormal", prox(&Orthonormal::new(shape).unwrap(), &shifted), 2.0 / each * &ones - &eye),
        ];
        for (name, found, exact) in cases {
            let error = norm((found - exact).as_slice().unwrap());
            assert!(error < 1e-9, "{name}, {blocks} blocks in {side}: {error:e}");
        }
        let frame = prox(&Orthonormal::new(shape).unwrap(), &ones);
        assert!(
            norm((frame.t().dot(&frame) - &eye).as_slice_memory_order().unwrap()) < 1e-9,
            "{blocks} blocks in {side}"
        );
    }
}
