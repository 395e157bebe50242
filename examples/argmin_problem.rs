//! A problem written for argmin's L-BFGS, reused unchanged with two nonconvex terms.

mod support;

use argmin::core::{CostFunction, Error, Executor, Gradient, State};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use ndarray::{Array1, Array2};
use sdcam::operator::Difference;
use sdcam::prox::{Lp, Mcp};
use sdcam::{Composite, Sdcam, Status};

/// Robust regression: `Σ √(1 + (Ax − b)ᵢ²)`.
#[derive(Clone)]
struct Regression {
    design: Array2<f64>,
    response: Array1<f64>,
}

impl CostFunction for Regression {
    type Param = Array1<f64>;
    type Output = f64;

    fn cost(&self, x: &Array1<f64>) -> Result<f64, Error> {
        Ok((self.design.dot(x) - &self.response).mapv(|r| r.hypot(1.0)).sum())
    }
}

impl Gradient for Regression {
    type Param = Array1<f64>;
    type Gradient = Array1<f64>;

    fn gradient(&self, x: &Array1<f64>) -> Result<Array1<f64>, Error> {
        Ok((self.design.dot(x) - &self.response).mapv(|r| r / r.hypot(1.0)).dot(&self.design))
    }
}

fn main() -> Result<(), Error> {
    let mut rng = fastrand::Rng::with_seed(0);
    let truth = Array1::from_shape_fn(60, |i| [0.0, 2.0, 0.0, 0.0, -1.5, 0.0][i / 10]);
    let design = support::gaussian_matrix(&mut rng, (120, 60));
    let response = design.dot(&truth) + 0.5 * Array1::from(support::gaussians(&mut rng, 120));
    let regression = Regression { design, response };

    let lbfgs = LBFGS::new(MoreThuenteLineSearch::new(), 7).with_tolerance_grad(1e-4)?;
    let mut smooth =
        Executor::new(regression.clone(), lbfgs).configure(|state| state.param(Array1::zeros(60))).run()?;
    let start = smooth.state.take_best_param().expect("L-BFGS has a best point");

    let problem = Composite::new(regression)
        .with_prox(Mcp::new(0.25, 3.0)?.with_slope(4.0)?)
        .with_term(Lp::new(0.5, 6.0)?, Difference::new(60));
    let result = Executor::new(problem, Sdcam::new()).configure(|state| state.param(start.clone())).run()?;
    let (report, x) = (result.state.report(), result.state.get_best_param().expect("a run has an answer"));

    let (before, after) = (support::distance(&start, &truth), support::distance(x, &truth));
    println!("{report}\nerror of L-BFGS {before:.3}, with the two terms {after:.3}");
    assert_eq!(report.status, Status::Converged);
    assert!(after < 0.3 * before);
    assert!(x.iter().zip(&truth).all(|(x, truth)| (*x == 0.0) == (*truth == 0.0)), "the zeros differ: {x}");
    Ok(())
}
