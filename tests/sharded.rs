//! The sharded loss on three ranks. Run by cargo, this starts `mpirun` on itself, and every rank goes through the checks.

#[path = "../examples/support/mod.rs"]
mod support;

use std::cell::Cell;
use std::path::Path;
use std::process::Command;

use sdcam::argmin::core::{CostFunction, Error, Executor, Gradient, State};
use sdcam::checkpoint::CheckpointFile;
use sdcam::loss::{Logistic, Loss, Shard, Sharded, SquaredDistance};
use sdcam::mpi::topology::{Color, SimpleCommunicator};
use sdcam::mpi::traits::Communicator;
use sdcam::mpi::{self, Threading};
use sdcam::ndarray::s;
use sdcam::operator::Dense;
use sdcam::prox::L1;
use sdcam::solver::Cancellation;
use sdcam::{Composite, Sdcam, SolverState, Status};

const ROWS: usize = 60;
const LEN: usize = 7;

type Vector = Vec<f64>;

/// The loss of one of so many equal parts of the rows.
fn part(index: i32, parts: i32) -> Logistic<Vector> {
    let mut rng = fastrand::Rng::with_seed(0);
    let design = support::gaussian_matrix(&mut rng, (ROWS, LEN));
    let labels: Vector = design.column(0).iter().map(|value| (value + support::gaussian(&mut rng)).signum()).collect();
    let [first, end] = [index, index + 1].map(|index| ROWS * index as usize / parts as usize);
    Logistic::new(Dense::new(design.slice(s![first..end, ..]).to_owned()).unwrap(), labels[first..end].to_vec())
        .unwrap()
}

/// A plain argmin loss that first calls `event` with the number of its gradient.
struct Eventful<F> {
    loss: Logistic<Vector>,
    gradients: Cell<u32>,
    event: F,
}

impl<F> CostFunction for Eventful<F> {
    type Param = Vector;
    type Output = f64;
    fn cost(&self, x: &Vector) -> Result<f64, Error> {
        self.loss.cost(x)
    }
}

impl<F: Fn(u32) -> Result<(), Error>> Gradient for Eventful<F> {
    type Param = Vector;
    type Gradient = Vector;
    fn gradient(&self, x: &Vector) -> Result<Vector, Error> {
        (self.event)(self.gradients.replace(self.gradients.get() + 1))?;
        self.loss.gradient(x)
    }
}

/// Solves under a checkpoint, with `event` at each of this rank's gradients. Only rank 0 gets the state.
fn solve(
    ranks: &SimpleCommunicator,
    path: &Path,
    event: impl Fn(u32, &Cancellation) -> Result<(), Error>,
) -> Option<SolverState<Vector>> {
    let (handle, start) = (Cancellation::new(), vec![0.0; LEN]);
    let event = |count| event(count, &handle);
    let loss = Eventful { loss: part(ranks.rank(), ranks.size()), gradients: Cell::new(0), event };
    let shard = || Ok(Shard::new(loss, &start).with_cancellation(handle.clone()));
    let state = Sharded::run(ranks, shard, |loss| {
        let (problem, solver) = (Composite::from_loss(loss).with_prox(L1::new(2.0)?), Sdcam::new());
        let state = SolverState::new().param(start.clone()).cancellation(loss.cancellation());
        let checkpoint = CheckpointFile::new(path, &problem, &solver, &state)?;
        Ok(Executor::new(problem, solver).configure(|_| state).checkpointing(checkpoint).run()?.state)
    });
    state.unwrap()
}

fn sums_are_in_the_order_of_the_ranks(world: &SimpleCommunicator) {
    let (x, direction): (Vector, Vector) = (0..LEN).map(|i| ((i as f64).sin(), (i as f64).cos())).unzip();
    let all = |loss: &dyn Loss| {
        let (mut gradient, mut product) = (vec![0.0; LEN], vec![0.0; LEN]);
        let value = loss.value_and_gradient(&x, &mut gradient).unwrap();
        assert!(loss.hessian_product(&x, &direction, &mut product).unwrap());
        [vec![value, loss.value(&direction).unwrap()], gradient, product].concat()
    };
    let shard = || Ok(Shard::from_loss(part(world.rank(), 3)));
    let outcome = Sharded::run(world, shard, |loss| {
        let [a, b, c] = [0, 1, 2].map(|index| all(&part(index, 3)));
        assert_eq!(all(&loss), (0..a.len()).map(|i| a[i] + b[i] + c[i]).collect::<Vector>());
        // Two points, a direction, two vectors and three heads of four numbers.
        assert_eq!((loss.traffic().calls, loss.traffic().bytes), (3, 8 * (5 * LEN as u64 + 12)));
        assert!(loss.gradient_into(&x, &mut [0.0]).is_err() && loss.value(&[0.0]).is_err());
        Ok(())
    });
    assert_eq!(outcome.unwrap().is_some(), world.rank() == 0);
}

fn an_error_outside_the_run_reaches_every_rank(world: &SimpleCommunicator) {
    let distance = |len| Ok(Shard::from_loss(SquaredDistance::new(vec![0.0; len])?));
    let unmade = || if world.rank() == 2 { Err(Error::msg("no such file")) } else { distance(1) };
    let outcomes = [
        (Sharded::run(world, unmade, |_| Ok(0.0)), "no such file"),
        (Sharded::run(world, || distance(1), |_| Err(Error::msg("no solver"))), "no solver"),
        (Sharded::run(world, || distance(1), |_| panic!("on purpose")), "panicked: on purpose"),
        (Sharded::run(world, || distance(1 + world.rank() as usize), |loss| loss.value(&[0.0])), "rank 1: "),
    ];
    for (outcome, cause) in outcomes {
        let why = outcome.unwrap_err().to_string();
        assert!(why.contains(cause), "{why}");
    }
}

fn a_failure_or_a_stop_on_any_rank_is_resumed(world: &SimpleCommunicator, folder: &Path) {
    let gradients = Cell::new(0);
    let straight = solve(world, &folder.join("straight"), |count, _| {
        gradients.set(count);
        Ok(())
    });
    let pair = world.split_by_color(if world.rank() < 2 { Color::with_value(0) } else { Color::undefined() });
    for (rank, how) in (0..3).flat_map(|rank| ["an error", "a panic", "a stop"].map(|how| (rank, how))) {
        let (path, copy) = (folder.join(format!("{rank} {how}")), folder.join("copy"));
        let disturbed = solve(world, &path, |count, handle| match how {
            _ if world.rank() != rank || count != 2 * gradients.get() / 3 => Ok(()),
            "an error" => Err(Error::msg("an error")),
            "a panic" => panic!("a panic, on purpose"),
            _ => {
                handle.cancel();
                Ok(())
            }
        });
        if let Some(report) = disturbed.map(|state| state.report()) {
            let is_named = |why: &String| why.contains(how) && why.contains(&format!("rank {rank}")) == (rank > 0);
            match how {
                "a stop" => assert_eq!(report.status, Status::Interrupted),
                _ => assert!(report.message.as_ref().is_some_and(is_named), "{report}"),
            }
            std::fs::copy(&path, &copy).unwrap();
        }
        let on_three = solve(world, &path, |_, _| Ok(()));
        let on_two = pair.as_ref().and_then(|pair| solve(pair, &copy, |_, _| Ok(())));
        if world.rank() == 0 {
            let [straight, on_three, on_two] = [&straight, &on_three, &on_two].map(|state| state.as_ref().unwrap());
            assert_eq!(on_three.get_best_param(), straight.get_best_param(), "after {how} on rank {rank}");
            let report = on_two.report();
            assert!(report.status == Status::Converged && report.resumed_from > Some(0), "{report}");
            assert!(support::distance(on_two.get_best_param().unwrap(), straight.get_best_param().unwrap()) < 1e-5);
        }
    }
}

fn launch() {
    let folder = tempfile::tempdir().unwrap();
    let mut mpirun = Command::new("mpirun");
    mpirun.args(["-n", "3", "--oversubscribe", "--timeout", "120"]);
    // The ranks talk through shared memory, and to mpirun over the loopback interface.
    mpirun.args(["--mca", "pml", "ob1", "--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "127.0.0.1/8"]);
    let output =
        mpirun.arg(std::env::current_exe().unwrap()).env(FOLDER, folder.path()).output().expect("mpirun starts");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(String::from_utf8_lossy(&output.stdout).matches("passed").count(), 3);
    println!("sharded: ok on three ranks");
}

/// The variable that tells a rank from the launcher, and where its files go.
const FOLDER: &str = "SDCAM_TEST_FOLDER";

fn main() {
    let Some(folder) = std::env::var_os(FOLDER) else { return launch() };
    let (universe, _) = mpi::initialize_with_threading(Threading::Funneled).unwrap();
    let world = universe.world();
    sums_are_in_the_order_of_the_ranks(&world);
    an_error_outside_the_run_reaches_every_rank(&world);
    a_failure_or_a_stop_on_any_rank_is_resumed(&world, Path::new(&folder));
    println!("passed");
}
