//! Finds the groups of a noisy network, as a matrix that is both sparse and of low rank.

mod support;

use ndarray::Array2;
use sdcam::model::{Method, SparseLowRank};
use sdcam::{Error, Status};

fn main() -> Result<(), Error> {
    let (mut rng, groups, members) = (fastrand::Rng::with_seed(0), 5, 16);
    let together = |(i, j): (usize, usize)| i / members == j / members;
    let size = groups * members;
    let links =
        Array2::from_shape_fn((size, size), |pair| f64::from(rng.f64() < if together(pair) { 0.8 } else { 0.05 }));

    let state = SparseLowRank::new(links, groups, groups * members * members)?.setup(Method::Auto)?.solve()?;
    let (report, fit) = (state.report(), state.into_best_param().expect("a run has an answer"));

    let wrong = fit.indexed_iter().filter(|(pair, value)| (**value != 0.0) != together(*pair)).count();
    println!("{report}\n{wrong} of {} pairs are placed wrongly", fit.len());
    assert_eq!((report.status, wrong), (Status::Converged, 0));
    Ok(())
}
