//! Nonnegative matrix factorisation: a loss of one's own on two nonnegative blocks.

mod support;

use argmin::core::{Error, Executor, State};
use ndarray::Array2;
use sdcam::{Composite, Sdcam, Status, layout::Layout, prox::Bounds};

fn main() -> Result<(), Error> {
    let (mut rng, (rows, cols), rank) = (fastrand::Rng::with_seed(0), (40, 30), 4);
    let mut random = |dim| Array2::from_shape_fn(dim, |_| (rng.f64() - 0.4).max(0.0));
    let truth = random((rows, rank)).dot(&random((rank, cols)));
    let data = &truth + &(0.01 * support::gaussian_matrix(&mut rng, (rows, cols)));

    let layout = Layout::new().with_matrix("W", (rows, rank))?.with_matrix("H", (rank, cols))?;
    let loss = layout.loss(|x, gradient| {
        let (w, h) = (x.matrix("W")?, x.matrix("H")?);
        let miss = w.dot(&h) - &data;
        gradient.matrix("W")?.assign(&miss.dot(&h.t()));
        gradient.matrix("H")?.assign(&w.t().dot(&miss));
        Ok(0.5 * miss.iter().map(|miss| miss * miss).sum::<f64>())
    });
    let problem = Composite::from_loss(loss).with_prox(Bounds::orthant());
    let start: Vec<f64> = layout.zeros().iter().map(|_| rng.f64()).collect();
    let state = Executor::new(problem, Sdcam::new()).configure(|state| state.param(start)).run()?.state;
    let x = layout.view(state.get_best_param().expect("a run has an answer"))?;

    let (fit, noise) = (x.matrix("W")?.dot(&x.matrix("H")?), support::distance(&data, &truth));
    println!(
        "{}\nthe fit misses the data by {:.3}, and the planted factors by {noise:.3}",
        state.report(),
        support::distance(&fit, &data)
    );
    assert!(state.report().status == Status::Converged && support::distance(&fit, &data) < noise);
    assert!(x.matrix("W")?.iter().chain(x.matrix("H")?).all(|entry| *entry >= 0.0));
    Ok(())
}
