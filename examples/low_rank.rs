//! Users' own problems of low rank: the descent on factors against the general method, in one run.
//!
//! `cargo run --release --example low_rank [SIDE]`

mod support;

use std::time::Duration;

use fastrand::Rng;
use ndarray::Array2;
use sdcam::argmin::core::Executor;
use sdcam::loss::{Differentiable, Huber, LeastSquares, SparseQuadratic, SquaredDistance};
use sdcam::operator::{Dense, Identity, Kronecker, Selection};
use sdcam::prox::{Bounds, L1, Mcp, Rank, Semidefinite, Spectral};
use sdcam::{Composite, Error, Sdcam, Status};
use support::{gaussian, gaussian_matrix};

const RANK: usize = 5;
const LIMIT: Duration = Duration::from_secs(20);

/// A restart turns the searches on a structure off.
fn compare<L: Differentiable>(
    name: &str,
    problem: impl Fn() -> Composite<L>,
    start: &L::Variable,
) -> Result<(), Error> {
    let solve = |restarts| -> Result<_, Error> {
        let executor = Executor::new(problem(), Sdcam::new().with_restarts(restarts));
        Ok(executor.configure(|state| state.param(start.clone()).time_limit(LIMIT)).run()?.state.report())
    };
    let (ours, general) = (solve(0)?, solve(1)?);
    let above = (ours.objective - general.objective) / general.objective.abs();
    println!("| {name} | {:.2} | {:.1} ({}) | {above:+.0e} |", ours.seconds, general.seconds, general.status);
    assert!(ours.status == Status::Converged && above <= 1e-6, "{ours}, against {general}");
    Ok(())
}

fn main() -> Result<(), Error> {
    let side = std::env::args().nth(1).map_or(Ok(400), |text| text.parse())?;
    let (mut rng, dim) = (Rng::with_seed(0), (side, side));
    let (truth, zero) =
        (gaussian_matrix(&mut rng, (side, RANK)).dot(&gaussian_matrix(&mut rng, (RANK, side))), Array2::zeros(dim));
    let seen = truth.mapv(|cell| if rng.f64() < 0.4 { cell + 0.1 * gaussian(&mut rng) } else { f64::NAN });
    println!("| problem | seconds | the general method's | objective against that |\n| --- | --- | --- | --- |");

    let design = gaussian_matrix(&mut rng, (2 * side, side));
    let responses = design.dot(&truth) + gaussian_matrix(&mut rng, (2 * side, side));
    let loss = LeastSquares::new(Kronecker::left(Dense::new(design)?, side), responses)?;
    compare(
        "regression of reduced rank",
        || Composite::from_loss(loss.clone()).with_prox(Rank::new(RANK, dim)),
        &zero,
    )?;

    let wild = seen.mapv(|cell| if rng.f64() < 0.05 { cell + 10.0 * gaussian(&mut rng) } else { cell });
    let (loss, norm) = (Huber::masked(Identity::matrix(dim), wild, 0.3)?, L1::new(0.25 * (side as f64).sqrt())?);
    compare(
        "robust completion, nuclear norm",
        || Composite::new(loss.clone()).with_prox(Spectral::new(norm, dim)),
        &zero,
    )?;

    let (loss, concave) = (SquaredDistance::masked(seen.clone())?, Mcp::new(10.0, 4.0)?);
    compare("completion, MCP", || Composite::from_loss(loss.clone()).with_prox(Spectral::new(concave, dim)), &zero)?;

    let (loss, bounds) = (SquaredDistance::masked(seen.mapv(|cell| cell.clamp(-5.0, 5.0)))?, Bounds::new(-5.0, 5.0)?);
    let bounded = || Composite::from_loss(loss.clone()).with_prox(Rank::new(RANK, dim));
    compare("completion within bounds", || bounded().with_term(bounds.clone(), Identity::matrix(dim)), &zero)?;

    let edges = Vec::from_iter((0..side * side).map(|at| f64::from(at % (side + 1) > 0 && rng.usize(..side) < 5)));
    let (loss, ones) = (SparseQuadratic::linear(edges)?, Bounds::new(1.0, 1.0)?);
    let diagonal = Selection::new(side * side, (0..side).map(|i| i * (side + 1)).collect())?;
    let cut = || Composite::from_loss(loss.clone()).with_prox(Semidefinite::new(side));
    compare("relaxation of a largest cut", || cut().with_term(ones.clone(), diagonal.clone()), &vec![0.0; side * side])
}
