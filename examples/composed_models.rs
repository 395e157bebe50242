//! Each model's problem as a user would compose it, under `Sdcam::new()`, against the model itself in one run.
//!
//! `cargo run --release --example composed_models`

mod support;

use sdcam::argmin::core::Executor;
use sdcam::loss::{Differentiable, LeastSquares, Quadratic, SquaredDistance};
use sdcam::model::{Completion, Correlation, Method, Portfolio, Setup, SparseLowRank, SparseNnls, SparsePca};
use sdcam::ndarray::{Array1, Array2, array};
use sdcam::operator::{Dense, Identity};
use sdcam::prox::{Affine, Cardinality, FixedEntries, Rank, Semidefinite};
use sdcam::{Composite, Error, Sdcam, Status, Variable};
use support::{gaussian_matrix, timed};

fn compare<P: Variable, L: Differentiable<Variable = P>>(
    name: &str,
    model: impl Fn() -> Result<Setup<P>, Error>,
    composed: impl Fn() -> Result<(Composite<L>, P), Error>,
) -> Result<(), Error> {
    let (theirs, model_seconds) = timed(3, || Ok::<_, Error>(model()?.solve()?.report()));
    let (ours, seconds) = timed(3, || -> Result<_, Error> {
        let (problem, start) = composed()?;
        Ok(Executor::new(problem, Sdcam::new()).configure(|state| state.param(start)).run()?.state.report())
    });
    let (theirs, ours) = (theirs?, ours?);
    let above = (ours.objective - theirs.objective) / theirs.objective.abs();
    println!("| {name} | {seconds:.3} | {:.1} | {above:+.0e} |", seconds / model_seconds);
    assert!(ours.status == Status::Converged && above <= 1e-6, "{ours}, against {theirs}");
    Ok(())
}

fn matrices(rng: &mut fastrand::Rng) -> Result<(), Error> {
    let (side, dim) = (400, (400, 400));
    let whole = gaussian_matrix(rng, (side, 5)).dot(&gaussian_matrix(rng, (5, side))) + 0.1 * gaussian_matrix(rng, dim);
    let seen = whole.mapv(|value| if rng.f64() < 0.2 { value } else { f64::NAN });
    let fit = |data: &Array2<f64>| SquaredDistance::masked(data.clone()).map(Composite::from_loss);
    compare(
        "completion",
        || Completion::new(seen.clone(), 5)?.setup(Method::Auto),
        || Ok((fit(&seen)?.with_prox(Rank::new(5, dim)), Array2::zeros(dim))),
    )?;
    let exact = seen.mapv(|value| !value.is_nan() && rng.f64() < 0.01);
    let cells = exact.iter().zip(&seen).enumerate().filter(|(_, cell)| *cell.0).map(|(at, cell)| (at, *cell.1));
    let cells = FixedEntries::new(side * side, cells.collect())?;
    compare(
        "completion with exact cells",
        || Completion::new(seen.clone(), 5)?.with_exact(&exact)?.setup(Method::Auto),
        || {
            let problem = fit(&seen)?.with_prox(Rank::new(5, dim)).with_term(cells.clone(), Identity::matrix(dim));
            Ok((problem, Array2::zeros(dim)))
        },
    )?;

    let noise = 0.05 * gaussian_matrix(rng, dim);
    let target = support::decaying_correlation(side) + (&noise + &noise.t()) * (1.0 - Array2::<f64>::eye(side));
    let ones = FixedEntries::new(side * side, (0..side).map(|i| (i * (side + 1), 1.0)).collect())?;
    for (name, rank) in [("correlation", side), ("correlation of rank 10", 10)] {
        compare(
            name,
            || Correlation::new(target.clone())?.with_rank(rank)?.setup(Method::Auto),
            || {
                let problem = fit(&target)?.with_prox(Semidefinite::new(side).with_rank(rank));
                Ok((problem.with_term(ones.clone(), Identity::matrix(dim)), Array2::eye(side)))
            },
        )?;
    }

    let dim = (1000, 500);
    let data = support::paper_matrix(dim, 0.01, 0);
    compare(
        "sparse and low rank",
        || SparseLowRank::new(data.clone(), 10, 50_000)?.setup(Method::Auto),
        || {
            let problem = fit(&data)?.with_prox(Rank::new(10, dim));
            Ok((problem.with_term(Cardinality::new(50_000), Identity::matrix(dim)), Array2::zeros(dim)))
        },
    )
}

fn vectors(rng: &mut fastrand::Rng) -> Result<(), Error> {
    let (len, zeros) = (200, || Array1::zeros(200));
    let mut data = gaussian_matrix(rng, (300, 8)).dot(&gaussian_matrix(rng, (8, len)).mapv(|entry| entry + 0.5));
    data += &(2.0 * gaussian_matrix(rng, (300, len)));
    let covariance = data.t().dot(&data) / 300.0;
    let quadratic = |factor: f64| Quadratic::new(factor * &covariance, zeros()).map(Composite::from_loss);
    compare(
        "portfolio",
        || Portfolio::new(covariance.clone(), 10)?.with_max_weight(0.2)?.setup(Method::Auto),
        || {
            let problem = quadratic(1.0)?.with_prox(Cardinality::new(10).with_bounds(0.0, 0.2)?);
            Ok((problem.with_term(Affine::new(Array2::ones((1, len)), array![1.0])?, Identity::new(len)), zeros()))
        },
    )?;
    compare(
        "sparse PCA",
        || SparsePca::new(covariance.clone(), 10)?.setup(Method::Auto),
        || Ok((quadratic(-2.0)?.with_prox(Cardinality::new(10).on_sphere(1.0)?), zeros())),
    )?;
    let response = data.dot(&Array1::from_shape_fn(len, |_| rng.f64().powi(8)));
    compare(
        "sparse NNLS",
        || SparseNnls::new(data.clone(), response.clone(), 10)?.setup(Method::Auto),
        || {
            let problem = Composite::from_loss(LeastSquares::new(Dense::new(data.clone())?, response.clone())?);
            Ok((problem.with_prox(Cardinality::new(10).on_orthant()), zeros()))
        },
    )
}

fn main() -> Result<(), Error> {
    println!("| problem | seconds | times the model's | objective above the model's |");
    println!("| --- | --- | --- | --- |");
    let mut rng = fastrand::Rng::with_seed(0);
    matrices(&mut rng).and_then(|()| vectors(&mut rng))
}
