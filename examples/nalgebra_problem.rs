//! An argmin problem on nalgebra's `DVector`, unchanged, under a bound: Rosenbrock's valley with `x ≤ 0.5`.

use argmin::core::{CostFunction, Error, Executor, Gradient, State};
use nalgebra::DVector;
use sdcam::{Composite, Sdcam, Status, prox::Bounds};

struct Rosenbrock;

impl CostFunction for Rosenbrock {
    type Param = DVector<f64>;
    type Output = f64;

    fn cost(&self, p: &DVector<f64>) -> Result<f64, Error> {
        Ok((1.0 - p[0]).powi(2) + 100.0 * (p[1] - p[0] * p[0]).powi(2))
    }
}

impl Gradient for Rosenbrock {
    type Param = DVector<f64>;
    type Gradient = DVector<f64>;

    fn gradient(&self, p: &DVector<f64>) -> Result<DVector<f64>, Error> {
        let wall = 200.0 * (p[1] - p[0] * p[0]);
        Ok(DVector::from_vec(vec![2.0 * (p[0] - 1.0) - 2.0 * p[0] * wall, wall]))
    }
}

fn main() -> Result<(), Error> {
    let problem = Composite::new(Rosenbrock).with_prox(Bounds::new(f64::NEG_INFINITY, 0.5)?);
    let start = DVector::from_vec(vec![-1.2, 0.3]);
    let state = Executor::new(problem, Sdcam::new()).configure(|state| state.param(start)).run()?.state;
    let answer = state.get_best_param().expect("a run has an answer");

    // The floor of the valley, where it meets the bound.
    println!("{}{answer}", state.report());
    assert!(state.report().status == Status::Converged && (answer - DVector::from_vec(vec![0.5, 0.25])).norm() < 1e-6);
    Ok(())
}
