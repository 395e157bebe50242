//! Unmixes a spectrum of 60 samples into three of 200 overlapping peaks and a constant background.

use sdcam::Error;
use sdcam::model::{Method, SparseNnls};
use sdcam::ndarray::{Array1, Array2};

fn main() -> Result<(), Error> {
    let height = |(sample, peak): (usize, usize)| (-(sample as f64 / 3.0 - peak as f64 / 10.0).powi(2)).exp();
    let (peaks, mut random) = (Array2::from_shape_fn((60, 200), height), fastrand::Rng::with_seed(1));
    let mut amounts = Array1::zeros(200);
    (amounts[40], amounts[75], amounts[150]) = (2.0, 1.0, 0.5);
    let spectrum = peaks.dot(&amounts).mapv(|height| height + 0.3 + 0.01 * (random.f64() - 0.5));

    let model = SparseNnls::new(peaks, spectrum, 3)?.with_intercept();
    let state = model.clone().setup(Method::Auto)?.solve()?;
    println!("{}", state.report());
    let found = state.into_best_param().expect("a run has an answer");

    let background = model.intercept(&found)?;
    let used: Vec<_> = found.indexed_iter().filter(|(_, amount)| **amount > 0.0).collect();
    println!("peaks and amounts: {used:.3?}, background {background:.3}");
    assert!((found - amounts).iter().all(|error| error.abs() < 0.01) && (background - 0.3).abs() < 0.01);
    Ok(())
}
