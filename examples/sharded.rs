//! A sparse logistic model whose rows are spread over MPI ranks. Each rank makes only its own, and the answer is the same
//! on any number of them. Its check of the support needs a few thousand rows.
//!
//! ```text
//! cargo build --release --features mpi --example sharded
//! mpirun -n 2 target/release/examples/sharded [ROWS] [CHECKPOINT]
//! ```

mod support;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use argmin::core::{Error, Executor, Gradient, State};
use fastrand::Rng;
use ndarray::Array2;
use sdcam::checkpoint::CheckpointFile;
use sdcam::loss::{Logistic, Shard, Sharded};
use sdcam::mpi::traits::Communicator;
use sdcam::mpi::{self, Threading};
use sdcam::operator::Dense;
use sdcam::prox::L1;
use sdcam::{Composite, Sdcam, SolverState, Status};

const FEATURES: usize = 200;

/// Ten features matter.
fn truth(feature: usize) -> f64 {
    [1.0, -1.0, 0.0][if feature.is_multiple_of(20) { feature / 20 % 2 } else { 2 }]
}

/// The loss of these rows. A row depends on its number alone.
fn loss_of(rows: Range<usize>) -> Result<Logistic<Vec<f64>>, Error> {
    let (mut design, mut labels) = (Array2::zeros((rows.len(), FEATURES)), Vec::new());
    for (number, mut row) in rows.zip(design.rows_mut()) {
        let mut rng = Rng::with_seed(number as u64);
        row.map_inplace(|value| *value = support::gaussian(&mut rng));
        let margin: f64 = row.iter().enumerate().map(|(feature, value)| value * truth(feature)).sum();
        labels.push(if rng.f64() * (1.0 + (-margin).exp()) < 1.0 { 1.0 } else { -1.0 });
    }
    Logistic::new(Dense::new(design)?, labels)
}

/// What rank 0 does.
fn fit(loss: Sharded<'_, Vec<f64>>, weight: f64, checkpoint: Option<&String>) -> Result<(), Error> {
    let (problem, solver) = (Composite::from_loss(loss).with_prox(L1::new(weight)?), Sdcam::new());
    let state = SolverState::new().param(vec![0.0; FEATURES]).cancellation(loss.cancellation());
    let file = checkpoint.map(|path| CheckpointFile::new(path, &problem, &solver, &state)).transpose()?;
    let executor = file.into_iter().fold(Executor::new(problem, solver).configure(|_| state), Executor::checkpointing);
    let state = executor.run()?.state;
    let (report, traffic) = (state.report(), loss.traffic());
    println!("{report}\n{} calls of the loss, {} bytes to and from each rank", traffic.calls, traffic.bytes);
    if report.status == Status::Interrupted {
        return Ok(());
    }

    assert_eq!(report.status, Status::Converged);
    let x = state.get_best_param().expect("a run has an answer");
    for (feature, (x, slope)) in x.iter().zip(loss.gradient(x)?).enumerate() {
        assert!((*x == 0.0) == (truth(feature) == 0.0) && x * truth(feature) >= 0.0, "feature {feature} has {x}");
        // The optimality conditions of the lasso.
        let excess = if *x == 0.0 { slope.abs() - weight } else { (slope + weight.copysign(*x)).abs() };
        assert!(excess <= 1e-5 * weight, "feature {feature} has {x}, where the slope is {slope}");
    }
    Ok(())
}

fn main() -> Result<(), Error> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let rows: usize = arguments.first().map_or(Ok(6000), |rows| rows.parse())?;
    // The library may start threads, but calls MPI only from this one.
    let (universe, _) = mpi::initialize_with_threading(Threading::Funneled).expect("MPI is started once");
    let world = universe.world();
    let (rank, ranks) = (world.rank() as usize, world.size() as usize);

    // mpirun passes this signal on and lets the ranks finish, where it follows SIGTERM with a kill.
    let stop = Arc::new(AtomicBool::new(false));
    signal_hook::flag::register(signal_hook::consts::SIGUSR1, Arc::clone(&stop))?;

    let own = rank * rows / ranks..(rank + 1) * rows / ranks;
    let shard = || Ok(Shard::from_loss(loss_of(own)?).with_cancellation(stop.into()));
    // Noise gives a useless feature a slope of at most about √rows / 2.
    let weight = 2.0 * (rows as f64).sqrt();
    Sharded::run(&world, shard, |loss| fit(loss, weight, arguments.get(1))).map(drop)
}
