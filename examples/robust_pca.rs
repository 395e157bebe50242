//! Robust PCA with no loss at all: a matrix of rank 3 that meets the data in as many cells as it can.

mod support;

use argmin::core::{Error, Executor, State};
use sdcam::prox::{Lp, Rank, Translated};
use sdcam::{Composite, Sdcam, Status, loss::Zero, operator::Identity};

fn main() -> Result<(), Error> {
    let (mut rng, shape) = (fastrand::Rng::with_seed(0), (40, 40));
    let truth = support::gaussian_matrix(&mut rng, (40, 3)).dot(&support::gaussian_matrix(&mut rng, (3, 40)));
    let data = truth.mapv(|cell| if rng.f64() < 0.1 { cell + 10.0 * support::gaussian(&mut rng) } else { cell });

    let misses = Translated::new(Lp::new(0.5, 1.0)?, data.iter().copied().collect::<Vec<_>>())?;
    let problem =
        Composite::from_loss(Zero::new()).with_prox(Rank::new(3, shape)).with_term(misses, Identity::matrix(shape));
    let result = Executor::new(problem, Sdcam::new()).configure(|state| state.param(data.clone())).run()?;
    let (report, x) = (result.state.report(), result.state.get_best_param().expect("a run has an answer"));

    let (before, after) = (support::distance(&data, &truth), support::distance(x, &truth));
    println!("{report}\nerror of the data {before:.1}, of the fit {after:.1e}");
    assert!(report.status == Status::Converged && after < 1e-6 * before);
    Ok(())
}
