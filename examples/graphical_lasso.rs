//! The graphical lasso: a sparse precision matrix of 200 variables that form a chain, from 400 samples.

mod support;

use argmin::core::{Error, Executor, Gradient, State};
use ndarray::{Array2, Axis};
use sdcam::prox::{Entrywise, L1};
use sdcam::{Composite, Sdcam, Status, loss::LogDeterminant};

const SIDE: usize = 200;
const WEIGHT: f64 = 0.1;

fn main() -> Result<(), Error> {
    let mut samples = support::gaussian_matrix(&mut fastrand::Rng::with_seed(0), (400, SIDE));
    samples.accumulate_axis_inplace(Axis(1), |before, entry| *entry = 0.6 * before + 0.8 * *entry);
    let covariance = samples.t().dot(&samples) / 400.0;

    let loss = LogDeterminant::new(covariance.clone())?;
    let off_diagonal = (0..SIDE * SIDE).map(|at| f64::from(at % (SIDE + 1) != 0)).collect();
    let problem =
        Composite::from_loss(loss.clone()).with_prox(Entrywise::new(L1::new(WEIGHT)?).with_weights(off_diagonal)?);
    let state = Executor::new(problem, Sdcam::new()).configure(|state| state.param(Array2::eye(SIDE))).run()?.state;
    let (report, precision) = (state.report(), state.get_best_param().expect("a run has an answer"));

    // The covariance less the gradient must be the inverse, and the gradient must be a subgradient of the penalty.
    let gradient: Array2<f64> = loss.gradient(precision)?;
    assert!(support::distance(&(&covariance - &gradient).dot(precision), &Array2::eye(SIDE)) < 1e-9);
    for ((i, j), entry) in precision.indexed_iter() {
        let (weight, slope) = (if i == j { 0.0 } else { WEIGHT }, gradient[(i, j)]);
        assert!(if *entry == 0.0 { slope.abs() - weight } else { (slope + weight * entry.signum()).abs() } < 1e-4);
    }
    println!("{report}\n{} edges", (precision.iter().filter(|entry| **entry != 0.0).count() - SIDE) / 2);
    assert!(report.status == Status::Converged && (1..SIDE).all(|i| precision[(i, i - 1)] < -0.3));
    let covariance: Vec<f64> = covariance.into_iter().collect();
    Ok(support::export(&[
        ("covariance", &covariance),
        ("weights", &[WEIGHT]),
        ("result", &[report.objective, report.seconds]),
    ])?)
}
