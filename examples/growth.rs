//! How time and memory grow with ten times the data, on a lasso, a trend filter and an image.
//!
//! Run it with `--release` and `RAYON_NUM_THREADS=1`.

mod support;

use argmin::core::{Error, Executor};
use fastrand::Rng;
use ndarray::Array2;
use sdcam::loss::{Differentiable, LeastSquares, SquaredDistance};
use sdcam::operator::{Dense, Difference, GridDifference};
use sdcam::prox::L1;
use sdcam::{Composite, Sdcam, Status};
use support::{gaussian, gaussian_matrix, gaussians, timed};

/// The least seconds of three solves, and the most bytes that this thread held during one.
fn measure<L: Differentiable>(
    problem: impl Fn() -> Result<Composite<L>, Error>,
    start: &L::Variable,
) -> Result<[f64; 2], Error> {
    let mut bytes = 0;
    let (state, seconds) = timed(3, || {
        let mut state = None;
        let solve = || {
            Ok::<_, Error>(
                Executor::new(problem()?, Sdcam::new()).configure(|state| state.param(start.clone())).run()?.state,
            )
        };
        bytes = allocation_counter::measure(|| state = Some(solve())).bytes_max;
        state.expect("it has run")
    });
    assert_eq!(state?.report().status, Status::Converged);
    Ok([seconds, bytes as f64])
}

fn lasso(times: usize) -> Result<[f64; 2], Error> {
    let (mut rng, len) = (Rng::with_seed(0), 4000 * times);
    let design = gaussian_matrix(&mut rng, (500, len));
    let b: Vec<f64> =
        design.rows().into_iter().map(|row| row.iter().take(20).sum::<f64>() + gaussian(&mut rng)).collect();
    let loss = LeastSquares::new(Dense::new(design)?, b)?;
    measure(|| Ok(Composite::from_loss(loss.clone()).with_prox(L1::new(60.0)?)), &vec![0.0; len])
}

fn trend(times: usize) -> Result<[f64; 2], Error> {
    let (mut rng, len) = (Rng::with_seed(0), 20_000 * times);
    let walk = gaussians(&mut rng, len).into_iter().map(|step| step / 30.0);
    let b: Vec<f64> = walk
        .scan(0.0, |at, step| Some(*at + step).inspect(|next| *at = *next))
        .map(|at| at + gaussian(&mut rng))
        .collect();
    let (loss, map) = (SquaredDistance::new(b.clone())?, Difference::new(len).with_order(2)?);
    measure(|| Ok(Composite::from_loss(loss.clone()).with_term(L1::new(2000.0)?, map.clone())), &b)
}

fn image(times: usize) -> Result<[f64; 2], Error> {
    let (mut rng, side) = (Rng::with_seed(0), (25_600 * times).isqrt());
    let b =
        Array2::from_shape_fn((side, side), |(i, j)| ((i / 40 + j / 32) % 3) as f64 / 2.0 + 0.1 * gaussian(&mut rng));
    let loss = SquaredDistance::new(b.clone())?;
    measure(|| Ok(Composite::from_loss(loss.clone()).with_term(L1::new(0.08)?, GridDifference::new((side, side)))), &b)
}

fn main() -> Result<(), Error> {
    type Family = fn(usize) -> Result<[f64; 2], Error>;
    for (name, family) in [("lasso", lasso as Family), ("trend filter", trend), ("image", image)] {
        let ([small, little], [large, much]) = (family(1)?, family(10)?);
        println!(
            "{name}: {small:.3} s to {large:.3} s, {:.1} times the time and {:.1} times the memory",
            large / small,
            much / little
        );
    }
    Ok(())
}
