//! Best subset regression: 20 of 1,000 correlated features, from 200 samples and a start of zero.

mod support;

use argmin::core::{Error, Executor, State};
use ndarray::Array1;
use sdcam::{Composite, Sdcam, Status, loss::LeastSquares, operator::Dense, prox::Cardinality};

fn main() -> Result<(), Error> {
    let mut rng = fastrand::Rng::with_seed(0);
    let mut design = support::gaussian_matrix(&mut rng, (200, 1000));
    design.accumulate_axis_inplace(ndarray::Axis(1), |before, entry| *entry = 0.8 * before + 0.6 * *entry);
    let truth = Array1::from_shape_fn(1000, |j| [1.0, -1.5, 0.0][if j % 50 == 7 { j / 50 % 2 } else { 2 }]);
    let response = design.dot(&truth) + 0.3 * Array1::from(support::gaussians(&mut rng, 200));

    let problem =
        Composite::from_loss(LeastSquares::new(Dense::new(design)?, response)?).with_prox(Cardinality::new(20));
    let result = Executor::new(problem, Sdcam::new()).configure(|state| state.param(Array1::zeros(1000))).run()?;
    let (report, x) = (result.state.report(), result.state.get_best_param().expect("a run has an answer"));

    println!("{report}\nerror {:.3}", support::distance(x, &truth));
    assert_eq!(report.status, Status::Converged);
    assert!(x.iter().zip(&truth).all(|(x, truth)| (*x == 0.0) == (*truth == 0.0)), "another subset: {x}");
    Ok(())
}
