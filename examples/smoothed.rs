//! argmin's own L-BFGS on the smooth view of a problem, at falling levels. It approaches what `Sdcam` finds.

mod support;

use argmin::core::{CostFunction, Error, Executor, State};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use ndarray::Array1;
use sdcam::loss::SquaredDistance;
use sdcam::operator::Difference;
use sdcam::prox::L1;
use sdcam::{Composite, Sdcam};

fn main() -> Result<(), Error> {
    let data = Array1::from(support::paper_signal(100, 0).0);
    let problem = || -> Result<_, Error> {
        Ok(Composite::from_loss(SquaredDistance::new(data.clone())?).with_term(L1::new(0.3)?, Difference::new(100)))
    };
    let exact = Executor::new(problem()?, Sdcam::new()).configure(|state| state.param(data.clone())).run()?.state;
    let optimum = exact.report().objective;

    let (smoothed, mut x, mut shortfall) = (problem()?.smoothed(1.0)?, data.clone(), f64::INFINITY);
    for level in [1e-1, 1e-2, 1e-3] {
        let view = smoothed.with_level(level)?;
        let lbfgs = LBFGS::new(MoreThuenteLineSearch::new(), 10).with_tolerance_grad(1e-5)?;
        let mut state =
            Executor::new(view.clone(), lbfgs).configure(|state| state.param(x).max_iters(5000)).run()?.state;
        x = state.take_best_param().expect("L-BFGS has a best point");
        shortfall = optimum - view.cost(&x)?;
        println!("level {level:e}: {} iterations, {shortfall:.2e} below the optimum", state.get_iter());
    }
    // The envelope of w|·| lies below it by at most λw²/2 in each row.
    assert!((0.0..=99.0 * 1e-3 * 0.045).contains(&shortfall));
    Ok(())
}
