//! Finds the five of a hundred variables that share a hidden factor.

use sdcam::Error;
use sdcam::model::{Method, SparsePca};
use sdcam::ndarray::Array2;

fn main() -> Result<(), Error> {
    let (planted, mut random) = ([3, 17, 42, 58, 91], fastrand::Rng::with_seed(1));
    let factor: Vec<f64> = (0..80).map(|_| random.f64() - 0.5).collect();
    let data = Array2::from_shape_fn((80, 100), |(row, variable)| {
        random.f64() + if planted.contains(&variable) { factor[row] } else { 0.0 }
    });

    let model = SparsePca::from_data(data, 5)?;
    let state = model.clone().setup(Method::Auto)?.solve()?;
    println!("{}", state.report());
    let loadings = SparsePca::oriented(state.into_best_param().expect("a run has an answer"));

    let found: Vec<usize> = (0..100).filter(|&variable| loadings[variable] > 0.0).collect();
    println!("variables {found:?} explain {:.1}% of the variance", 100.0 * model.variance_explained(&loadings)?);
    assert_eq!(found, planted);
    Ok(())
}
