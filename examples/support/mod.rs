//! Seeded data for the examples and the tests, and a stopwatch.
#![allow(dead_code, reason = "each user takes a few of these")]

use std::time::Instant;

use fastrand::Rng;
use ndarray::{Array2, Axis};
use sdcam::Error;
use sdcam::prox::{Prox, Semidefinite};

/// A standard Gaussian number.
pub fn gaussian(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

/// A vector of standard Gaussian numbers.
pub fn gaussians(rng: &mut Rng, len: usize) -> Vec<f64> {
    (0..len).map(|_| gaussian(rng)).collect()
}

/// A matrix of standard Gaussian numbers.
pub fn gaussian_matrix(rng: &mut Rng, dim: (usize, usize)) -> Array2<f64> {
    Array2::from_shape_simple_fn(dim, || gaussian(rng))
}

/// The paper's Section 5.1: six pulses in noise of level 0.1. Returns the samples and the weight `c1 = c2`.
pub fn paper_signal(len: usize, seed: u64) -> (Vec<f64>, f64) {
    let mut rng = Rng::with_seed(seed);
    let (mut tenths, mut signal): (Vec<usize>, _) = ((1..=10).collect(), vec![0.0; len]);
    rng.shuffle(&mut tenths);
    for end in tenths[..6].iter().map(|tenth| len * tenth / 10) {
        let height = f64::from(rng.u8(1..=3)) * if rng.bool() { 1.0 } else { -1.0 };
        signal[end.saturating_sub(3 * len / 50 + rng.usize(1..=3) + 1)..end].fill(height);
    }
    signal.iter_mut().for_each(|sample| *sample += 0.1 * gaussian(&mut rng));
    (signal, 0.1 * (len as f64).sqrt() / 40.0)
}

/// The paper's Section 5.2: a matrix of rank 10 that keeps a tenth of its rows, in noise of level `sigma`.
pub fn paper_matrix((rows, cols): (usize, usize), sigma: f64, seed: u64) -> Array2<f64> {
    let mut rng = Rng::with_seed(seed);
    let (mut left, mut order): (_, Vec<usize>) = (gaussian_matrix(&mut rng, (rows, 10)), (0..rows).collect());
    rng.shuffle(&mut order);
    order[rows / 10..].iter().for_each(|row| left.row_mut(*row).fill(0.0));
    left.dot(&gaussian_matrix(&mut rng, (10, cols))) + sigma * gaussian_matrix(&mut rng, (rows, cols))
}

/// Gao and Sun's first example: correlations that decay from 1 to 1/2 away from the diagonal.
pub fn decaying_correlation(size: usize) -> Array2<f64> {
    Array2::from_shape_fn((size, size), |(i, j)| 0.5 + 0.5 * (-0.05 * i.abs_diff(j) as f64).exp())
}

/// A lower bound on `½‖X − M‖²` over all correlation matrices of a rank: the dual function, at the multipliers that the
/// unit diagonal would have were `x` optimal.
pub fn correlation_bound(matrix: &Array2<f64>, x: &Array2<f64>, rank: usize) -> Result<f64, Error> {
    let multipliers = ((x - matrix) * x).sum_axis(Axis(1));
    let shifted: Vec<f64> = (matrix + &Array2::from_diag(&multipliers)).into_iter().collect();
    let mut nearest = vec![0.0; shifted.len()];
    Semidefinite::new(x.nrows()).with_rank(rank).prox(&shifted, 1.0, &mut nearest)?;
    let diagonal = nearest.iter().step_by(x.nrows() + 1).zip(&multipliers);
    Ok(0.5 * distance(&nearest, matrix).powi(2) - diagonal.map(|(entry, mu)| mu * (entry - 1.0)).sum::<f64>())
}

/// The Euclidean distance between two sequences.
pub fn distance<'a>(a: impl IntoIterator<Item = &'a f64>, b: impl IntoIterator<Item = &'a f64>) -> f64 {
    a.into_iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt()
}

/// The last result of `job`, and its shortest time in seconds over `runs` runs.
pub fn timed<T>(runs: usize, mut job: impl FnMut() -> T) -> (T, f64) {
    let mut once = || {
        let began = Instant::now();
        (job(), began.elapsed().as_secs_f64())
    };
    let first = once();
    (1..runs).fold(first, |(_, shortest), _| {
        let (result, seconds) = once();
        (result, seconds.min(shortest))
    })
}

/// For `peers.py`: if the program was given a folder, writes each list of numbers there as little-endian doubles.
pub fn export(lists: &[(&str, &[f64])]) -> std::io::Result<()> {
    let Some(folder) = std::env::args_os().nth(1).map(std::path::PathBuf::from) else { return Ok(()) };
    let bytes = |list: &[f64]| list.iter().flat_map(|entry| entry.to_le_bytes()).collect::<Vec<u8>>();
    lists.iter().try_for_each(|(name, list)| std::fs::write(folder.join(name), bytes(list)))
}
