//! How the matrix models' time grows, as ratios within one run.
//!
//! `cargo run --release --example matrix_growth`

mod support;

use ndarray::Array2;
use sdcam::Error;
use sdcam::model::{Completion, Correlation, Method, Setup, SparseLowRank};
use sdcam::prox::{Prox, Semidefinite};

fn seconds(runs: usize, setup: impl Fn() -> Result<Setup<Array2<f64>>, Error>) -> Result<f64, Error> {
    let (state, seconds) = support::timed(runs, || setup()?.solve());
    assert_eq!(state?.report().status, sdcam::Status::Converged);
    Ok(seconds)
}

fn main() -> Result<(), Error> {
    let mut times = Vec::new();
    for rows in [3000, 30_000] {
        let (mut rng, sparse) = (fastrand::Rng::with_seed(0), support::paper_matrix((rows, 500), 0.02, 0));
        let mut seen =
            support::gaussian_matrix(&mut rng, (rows, 10)).dot(&support::gaussian_matrix(&mut rng, (10, 500)));
        seen.mapv_inplace(|cell| if rng.f64() < 0.3 { cell + 0.1 * support::gaussian(&mut rng) } else { f64::NAN });
        times.push([
            seconds(3, || SparseLowRank::new(sparse.clone(), 10, 50 * rows)?.setup(Method::Auto))?,
            seconds(2, || Completion::new(seen.clone(), 10)?.setup(Method::Auto))?,
        ]);
    }
    for (at, name) in ["sparse and low rank", "completion"].iter().enumerate() {
        let (small, large) = (times[0][at], times[1][at]);
        println!("{name}: {small:.3} s for 3,000 x 500, {large:.3} s for 30,000 x 500: {:.1} times", large / small);
    }

    let matrix = support::decaying_correlation(3000);
    let (entries, mut nearest) = (matrix.iter().copied().collect::<Vec<f64>>(), vec![0.0; matrix.len()]);
    let solve = seconds(1, || Correlation::new(matrix.clone())?.with_rank(20)?.setup(Method::Auto))?;
    // A rank this high is beyond the partial solver, and the product that follows is small beside the decomposition.
    let (projected, full) =
        support::timed(1, || Semidefinite::new(3000).with_rank(500).prox(&entries, 1.0, &mut nearest));
    projected?;
    println!("correlation, 3,000 x 3,000 at rank 20: {solve:.2} s, {:.2} full eigendecompositions", solve / full);
    Ok(())
}
