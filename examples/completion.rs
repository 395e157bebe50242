//! Recovers a matrix of rank 3 from 40% of its cells, a few of them without noise.

mod support;

use ndarray::Array2;
use sdcam::model::{Completion, Method};
use sdcam::{Error, Status};

fn main() -> Result<(), Error> {
    let (mut rng, dim) = (fastrand::Rng::with_seed(0), (120, 90));
    let truth = support::gaussian_matrix(&mut rng, (dim.0, 3)).dot(&support::gaussian_matrix(&mut rng, (3, dim.1)));
    let exact = Array2::from_shape_simple_fn(dim, || rng.f64() < 0.01);
    let seen = Array2::from_shape_fn(dim, |cell| match exact[cell] {
        true => truth[cell],
        false if rng.f64() < 0.4 => truth[cell] + 0.1 * support::gaussian(&mut rng),
        false => f64::NAN,
    });

    let state = Completion::new(seen, 3)?.with_exact(&exact)?.setup(Method::Auto)?.solve()?;
    let (report, filled) = (state.report(), state.into_best_param().expect("a run has an answer"));

    let error = support::distance(&filled, &truth) / (truth.len() as f64).sqrt();
    println!("{report}\nerror per cell {error:.3}, in noise of 0.1");
    assert_eq!(report.status, Status::Converged);
    assert!(error < 0.05 && exact.indexed_iter().all(|(cell, exact)| !exact || filled[cell] == truth[cell]));
    Ok(())
}
