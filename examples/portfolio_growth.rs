//! A benchmark: 20 holdings of 2,000 assets should take at most 150 times as long as 20 of 200. Run with `--release`.

use std::time::Instant;

use sdcam::model::{Method, Portfolio};
use sdcam::ndarray::{Array1, Array2};
use sdcam::{Error, Status};

/// The least of three times, in seconds, to check a market of five factors and to solve it.
fn seconds(assets: usize) -> Result<f64, Error> {
    let mut random = fastrand::Rng::with_seed(1);
    let exposures =
        Array2::from_shape_fn((assets, 5), |(_, factor)| random.f64() - if factor == 0 { -0.2 } else { 0.5 });
    let own = Array1::from_shape_fn(assets, |_| 1.0 + 2.0 * random.f64());
    let covariance = 4e-4 * (exposures.dot(&exposures.t()) + Array2::from_diag(&own));
    let means = exposures.column(0).mapv(|exposure| 0.002 * (exposure + random.f64()));

    let mut least = (f64::INFINITY, 0.0);
    for _ in 0..3 {
        let (covariance, began) = (covariance.clone(), Instant::now());
        let model = Portfolio::new(covariance, 20)?.with_means(means.clone())?.with_target(0.0025)?;
        let report = model.setup(Method::Auto)?.solve()?.report();
        assert!(report.status == Status::Converged && report.violation < 1e-9, "{report}");
        if began.elapsed().as_secs_f64() < least.0 {
            least = (began.elapsed().as_secs_f64(), report.seconds);
        }
    }
    println!("{assets} assets: {:.3} s, of which {:.3} s solving", least.0, least.1);
    Ok(least.0)
}

fn main() -> Result<(), Error> {
    let (few, many) = (seconds(200)?, seconds(2000)?);
    println!("{:.1} times the time", many / few);
    assert!(many <= 150.0 * few);
    Ok(())
}
