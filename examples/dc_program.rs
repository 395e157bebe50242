//! `NpgMajor` alone: sparse recovery by `½‖Ax − b‖² + w(‖x‖₁ − ‖x‖₂)`, against plain l1.

mod support;

use argmin::core::{CostFunction, Error, Executor, Gradient};
use ndarray::Array1;
use sdcam::loss::LeastSquares;
use sdcam::operator::Dense;
use sdcam::prox::L1;
use sdcam::{DcProblem, NpgMajor, Status};

/// `weight · ‖x‖₂`, whose subgradient at zero is taken to be zero.
struct Length {
    weight: f64,
}

impl CostFunction for Length {
    type Param = Array1<f64>;
    type Output = f64;

    fn cost(&self, x: &Array1<f64>) -> Result<f64, Error> {
        Ok(self.weight * x.dot(x).sqrt())
    }
}

impl Gradient for Length {
    type Param = Array1<f64>;
    type Gradient = Array1<f64>;

    fn gradient(&self, x: &Array1<f64>) -> Result<Array1<f64>, Error> {
        Ok(x * (self.weight / x.dot(x).sqrt().max(f64::MIN_POSITIVE)))
    }
}

fn main() -> Result<(), Error> {
    let (mut rng, weight) = (fastrand::Rng::with_seed(0), 0.02);
    let truth = Array1::from_shape_fn(200, |i| if i % 40 == 7 { 1.0 + (i / 40) as f64 } else { 0.0 });
    let design = support::gaussian_matrix(&mut rng, (50, 200)) / 50f64.sqrt();
    let loss = LeastSquares::new(Dense::new(design.clone())?, design.dot(&truth))?;

    let error = |problem: DcProblem<_>| -> Result<f64, Error> {
        let state =
            Executor::new(problem, NpgMajor::new()).configure(|state| state.param(Array1::zeros(200))).run()?.state;
        assert_eq!(state.report().status, Status::Converged);
        Ok(support::distance(&state.into_best_param().expect("a run has an answer"), &truth))
    };
    let lasso = || -> Result<_, Error> { Ok(DcProblem::from_loss(loss.clone()).with_prox(L1::new(weight)?)) };
    let (convex, difference) = (error(lasso()?)?, error(lasso()?.with_subtracted(Length { weight }))?);
    println!("error with l1 {convex:.4}, with l1 - l2 {difference:.4}");
    assert!(difference < 0.8 * convex && difference < 0.05);
    Ok(())
}
