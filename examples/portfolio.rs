//! Five of sixty assets at a target return, against the lower bound and the paper's method.

use sdcam::Error;
use sdcam::argmin::core::State;
use sdcam::model::{Method, Portfolio};
use sdcam::ndarray::Array2;

fn main() -> Result<(), Error> {
    // Weekly returns that follow one market factor, each asset more or less closely.
    let mut random = fastrand::Rng::with_seed(1);
    let market: Vec<f64> = (0..250).map(|_| 0.08 * (random.f64() - 0.47)).collect();
    let returns = Array2::from_shape_fn((250, 60), |(week, asset)| {
        (0.4 + asset as f64 / 60.0) * market[week] + 0.1 * (random.f64() - 0.5)
    });

    let model = Portfolio::from_returns(returns, 5)?.with_max_weight(0.3)?;
    let (least, greatest) = model.return_range()?;
    let target = 0.4 * least + 0.6 * greatest;
    let model = model.with_target(target)?;
    let state = model.clone().setup(Method::Auto)?.solve()?;
    let weights = state.get_best_param().expect("a run has an answer");
    let bound = model.relaxation().setup(Method::Auto)?.solve()?.get_best_cost();
    let paper = model.clone().setup(Method::Paper)?.solve()?.get_best_cost();

    let held: Vec<_> = weights.indexed_iter().filter(|(_, weight)| **weight > 0.0).collect();
    println!("{}\nassets and weights: {held:.3?}", state.report());
    println!("lower bound {bound:.4e}, the paper's method {paper:.4e}");
    assert!(held.len() <= 5 && (weights.sum() - 1.0).abs() < 1e-9);
    assert!((model.expected_return(weights)? - target).abs() < 1e-9);
    assert!(bound <= state.get_best_cost() && state.get_best_cost() <= paper * (1.0 + 1e-6));
    Ok(())
}
