//! The parts of the fused problem as a user would write them, with only the required methods.

use argmin::core::{CostFunction, Error, Gradient, Operator};
use sdcam::operator::Adjoint;
use sdcam::prox::Prox;

/// `½‖x − b‖²`.
pub struct Fit(pub Vec<f64>);

impl CostFunction for Fit {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        Ok(0.5 * x.iter().zip(&self.0).map(|(x, b)| (x - b) * (x - b)).sum::<f64>())
    }
}

impl Gradient for Fit {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(x.iter().zip(&self.0).map(|(x, b)| x - b).collect())
    }
}

/// Any prox, with all that it offers beyond the required methods hidden.
pub struct Bare<P>(pub P);

impl<P: Prox> Prox for Bare<P> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        self.0.value(x)
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.0.prox(v, step, out)
    }
}

/// The differences of neighbours.
pub struct Steps;

impl Operator for Steps {
    type Param = Vec<f64>;
    type Output = Vec<f64>;

    fn apply(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(x.windows(2).map(|pair| pair[1] - pair[0]).collect())
    }
}

impl Adjoint for Steps {
    fn adjoint(&self, y: &Vec<f64>) -> Result<Vec<f64>, Error> {
        let inner = y.windows(2).map(|pair| pair[0] - pair[1]);
        Ok([-y[0]].into_iter().chain(inner).chain([y[y.len() - 1]]).collect())
    }
}
