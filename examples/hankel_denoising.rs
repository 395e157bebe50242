//! Structured low-rank approximation: a sum of two damped waves has a Hankel matrix of rank 4.

mod support;

use argmin::core::{Error, Executor, State};
use sdcam::loss::SquaredDistance;
use sdcam::operator::Hankel;
use sdcam::prox::Rank;
use sdcam::{Composite, Sdcam, Status};

fn main() -> Result<(), Error> {
    let (mut rng, len, rows) = (fastrand::Rng::with_seed(0), 120, 40);
    let wave = |t: f64| (-0.01 * t).exp() * (0.3 * t).sin() + 0.7 * (-0.005 * t).exp() * (0.9 * t).cos();
    let truth: Vec<f64> = (0..len).map(|t| wave(t as f64)).collect();
    let data: Vec<f64> = truth.iter().map(|value| value + 0.1 * support::gaussian(&mut rng)).collect();

    let problem = Composite::from_loss(SquaredDistance::new(data.clone())?)
        .with_term(Rank::new(4, (rows, len - rows + 1)), Hankel::new(len, rows)?);
    let result = Executor::new(problem, Sdcam::new()).configure(|state| state.param(data.clone())).run()?;
    let (report, x) = (result.state.report(), result.state.get_best_param().expect("a run has an answer"));

    let (before, after) = (support::distance(&data, &truth), support::distance(x, &truth));
    println!("{report}\nerror of the data {before:.3}, of the fit {after:.3}");

    assert_eq!(report.status, Status::Converged);
    // The truth is feasible, so the best fit is no further from the data.
    assert!(report.objective <= 0.5 * before * before && report.violation < 1e-6 && after < 0.4 * before);
    Ok(())
}
