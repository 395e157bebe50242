//! The weight of a lasso and of MCP by five-fold cross-validation, with an intercept: 8 of 300 features, 120 samples.

mod support;

use argmin::core::Error;
use ndarray::Array1;
use sdcam::again::Path;
use sdcam::prox::{L1, Mcp};
use sdcam::{Composite, SolverState, loss::LeastSquares, operator::Dense};

fn main() -> Result<(), Error> {
    let mut rng = fastrand::Rng::with_seed(0);
    let design = support::gaussian_matrix(&mut rng, (120, 300));
    let truth = Array1::from_shape_fn(300, |j| if j % 40 == 3 { 1.0 } else { 0.0 });
    let response = design.dot(&truth) + 50.0 + 0.3 * Array1::from(support::gaussians(&mut rng, 120));

    let loss = LeastSquares::new(Dense::new(design.clone())?, response.clone())?.with_intercept();
    let (problem, start) = (|| Composite::from_loss(loss.clone()), || SolverState::new().param(Array1::zeros(300)));
    let lasso = Path::new(problem(), start(), L1::new).with_grid(40, 0.01)?.cross_validate(5, 0)?;
    // The loss is a sum over 120 rows, so MCP's usual ratio of 3 is 3/120 here.
    let mcp = Path::new(problem(), start(), |weight| Mcp::new(weight, 3.0 / 120.0)).with_grid(40, 0.01)?;
    let mcp = mcp.cross_validate(5, 0)?;

    for (name, found, bend) in [("lasso", &lasso, 0.0), ("MCP", &mcp, 120.0 / 3.0)] {
        let (point, error) = (&found.points[found.simplest], found.errors[found.simplest]);
        let (features, intercept) =
            (point.answer.iter().filter(|x| **x != 0.0).count(), loss.intercept(&point.answer)?);
        println!("{name}: weight {:.2}, {features} features, intercept {intercept:.2}, error {error:.3}", point.weight);
        assert!((intercept - 50.0).abs() < 0.2 && point.answer.iter().zip(&truth).all(|(x, t)| *t == 0.0 || *x > 0.5));
        // Each feature's pull is the penalty's slope there, which MCP lowers as the feature grows.
        for (x, pull) in point.answer.iter().zip(design.t().dot(&(&response - design.dot(&point.answer) - intercept))) {
            let slope = (point.weight - bend * x.abs()).max(0.0);
            assert!(if *x == 0.0 { pull.abs() - slope } else { (pull - slope * x.signum()).abs() } < 1e-2);
        }
    }
    let chosen = &mcp.points[mcp.simplest].answer;
    assert!(chosen.iter().zip(&truth).all(|(x, t)| (*x == 0.0) == (*t == 0.0)), "MCP should find the true features");
    Ok(())
}
