//! Robust PCA with two named blocks: the data as a matrix of low rank plus a sparse one, by their norms.

mod support;

use argmin::core::{Error, Executor, State};
use sdcam::prox::{Bounds, L1, Spectral};
use sdcam::{Composite, Sdcam, Status, layout::Layout, loss::Zero, operator::Sum};

fn main() -> Result<(), Error> {
    let (mut rng, shape) = (fastrand::Rng::with_seed(0), (60, 60));
    let truth = support::gaussian_matrix(&mut rng, (60, 3)).dot(&support::gaussian_matrix(&mut rng, (3, 60)));
    let data = truth.mapv(|cell| if rng.f64() < 0.05 { cell + 10.0 * support::gaussian(&mut rng) } else { cell });

    let layout = Layout::new()
        .with_matrix("low", shape)?
        .with_matrix("sparse", shape)?
        .with_prox("low", Spectral::new(L1::new(1.0)?, shape))?
        .with_prox("sparse", L1::new(60f64.sqrt().recip())?)?;
    let sum = Sum::new(layout.block("low")?, layout.block("sparse")?)?;
    let problem = Composite::from_loss(Zero::new())
        .with_prox(layout.prox()?)
        .with_term(Bounds::point(data.iter().copied().collect())?, sum);
    let state = Executor::new(problem, Sdcam::new()).configure(|state| state.param(layout.zeros())).run()?.state;
    let low = layout.view(state.get_best_param().expect("a run has an answer"))?.matrix("low")?;

    let (before, after) = (support::distance(&data, &truth), support::distance(low, &truth));
    println!("{}\nerror of the data {before:.1}, of the fit {after:.1e}", state.report());
    assert!(state.report().status == Status::Converged && after < 1e-6 * before);
    Ok(())
}
