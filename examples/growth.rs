//! How time and memory grow with ten times the data, on a lasso, a trend filter and an image; and a composed completion
//! and correlation beside their models. Run it with `--release` and `RAYON_NUM_THREADS=1`.

mod support;

use argmin::core::{Error, Executor};
use fastrand::Rng;
use ndarray::Array2;
use sdcam::loss::{Differentiable, LeastSquares, SquaredDistance};
use sdcam::model::{Completion, Correlation, Method};
use sdcam::operator::{Dense, Difference, GridDifference, Selection};
use sdcam::prox::{Bounds, L1, Rank, Semidefinite};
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

    let (mut rng, side) = (Rng::with_seed(0), 1000);
    let whole = gaussian_matrix(&mut rng, (side, 5)).dot(&gaussian_matrix(&mut rng, (5, side)));
    let seen = whole.mapv(|cell| if rng.f64() < 0.05 { cell + 0.05 * gaussian(&mut rng) } else { f64::NAN });
    let problem =
        || Ok(Composite::from_loss(SquaredDistance::masked(seen.clone())?).with_prox(Rank::new(5, (side, side))));
    let (composed, model) = (
        measure(problem, &Array2::zeros((side, side)))?[0],
        timed(3, || Completion::new(seen.clone(), 5)?.setup(Method::Auto)?.solve()),
    );
    println!(
        "completion: {composed:.3} s composed, {:.2} times the model's time",
        composed / model.0.map(|_| model.1)?
    );

    let (side, noise) = (500, Array2::from_shape_fn((500, 500), |_| rng.f64() - 0.5));
    let b = Array2::from_shape_fn((side, side), |(i, j)| if i == j { 1.0 } else { noise[(i, j)] + noise[(j, i)] });
    let diagonal = Selection::matrix((side, side), &Vec::from_iter((0..side).map(|i| (i, i))))?;
    let problem = || {
        let problem = Composite::from_loss(SquaredDistance::new(b.clone())?).with_prox(Semidefinite::new(side));
        Ok(problem.with_term(Bounds::new(1.0, 1.0)?, diagonal.clone()))
    };
    let (composed, model) = (
        measure(problem, &Array2::eye(side))?[0],
        timed(3, || Correlation::new(b.clone())?.setup(Method::Auto)?.solve()),
    );
    println!(
        "correlation: {composed:.3} s composed, {:.2} times the model's time",
        composed / model.0.map(|_| model.1)?
    );
    Ok(())
}
