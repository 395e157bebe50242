//! Files of older formats go on. The release that had each format wrote its fixtures from [`problem`], which must not change.

use std::path::Path;

use sdcam::argmin::core::{CostFunction, Error, Executor, Gradient, State};
use sdcam::checkpoint::CheckpointFile;
use sdcam::operator::{Difference, Identity};
use sdcam::prox::{Bounds, L1};
use sdcam::{Composite, Sdcam, SolverState, Status};

const LEN: usize = 12;

/// `Σ √(1 + (xᵢ − bᵢ)²)`, in operations that round alike on every processor.
struct Robust;

fn misses(x: &[f64]) -> impl Iterator<Item = f64> {
    x.iter().zip(0..).map(|(x, i)| x - f64::from(i / 4) - 0.25 * f64::from(i * 7 % 5))
}

impl CostFunction for Robust {
    type Param = Vec<f64>;
    type Output = f64;
    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        Ok(misses(x).map(|miss| (1.0 + miss * miss).sqrt()).sum())
    }
}

impl Gradient for Robust {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;
    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(misses(x).map(|miss| miss / (1.0 + miss * miss).sqrt()).collect())
    }
}

fn problem() -> Composite<Robust> {
    let problem = Composite::new(Robust).with_term(Bounds::new(0.0, 2.25).unwrap(), Identity::new(LEN));
    problem.with_term(L1::new(0.25).unwrap(), Difference::new(LEN))
}

fn run(solver: &Sdcam, path: &Path, steps: u64) -> SolverState<Vec<f64>> {
    let state = SolverState::new().param(vec![0.0; LEN]).max_iters(steps);
    let checkpoint = CheckpointFile::new(path, &problem(), solver, &state).unwrap();
    Executor::new(problem(), solver.clone()).configure(|_| state).checkpointing(checkpoint).run().unwrap().state
}

/// The end of the run that the fixture holds, and that of a fresh one. On the way the file is saved anew, and read again.
#[track_caller]
fn resumed_and_fresh(name: &str, solver: Sdcam) -> [SolverState<Vec<f64>>; 2] {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    std::fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name), &path).unwrap();
    let stored = run(&solver, &path, 0);
    let (saved_at, history) = (stored.get_iter(), stored.report().stages);
    assert!(saved_at > 0 && stored.report().resumed_from == Some(saved_at), "{}", stored.report());

    assert_eq!(run(&solver, &path, saved_at + 1).report().status, Status::IterationLimit);
    assert_eq!(std::fs::read(&path).unwrap()[8], 3, "the file is now of the present format");
    let resumed = run(&solver, &path, u64::MAX);
    let report = resumed.report();
    assert_eq!((report.status, report.resumed_from), (Status::Converged, Some(saved_at + 1)), "{report}");
    assert_eq!(report.stages[..history.len() - 1], history[..history.len() - 1]);
    assert!(resumed.get_func_counts()["cost_count"] > stored.get_func_counts()["cost_count"]);
    [resumed, run(&solver, &folder.path().join("fresh"), u64::MAX)]
}

#[test]
fn a_run_of_the_paper_goes_on_bit_for_bit() {
    for name in ["version-1-paper.ckpt", "version-2-paper.ckpt"] {
        let [resumed, fresh] = resumed_and_fresh(name, Sdcam::paper());
        assert_eq!((resumed.get_best_param(), resumed.get_iter()), (fresh.get_best_param(), fresh.get_iter()));
    }
}

#[test]
fn a_finished_run_keeps_its_answer_and_its_multipliers() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run");
    std::fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/version-2-finished.ckpt"), &path).unwrap();
    let (stored, fresh) =
        (run(&Sdcam::new(), &path, u64::MAX), run(&Sdcam::new(), &folder.path().join("fresh"), u64::MAX));
    let report = stored.report();
    assert_eq!((report.status, report.iterations, report.resumed_from), (Status::Converged, 21, Some(21)));
    assert!(report.stationarity.is_some() && (report.objective / fresh.report().objective - 1.0).abs() < 1e-7);
    let mut pairs = stored.multipliers(2).unwrap().iter().zip(fresh.multipliers(2).unwrap());
    assert!(pairs.all(|(stored, fresh)| (stored - fresh).abs() < 1e-4));
}

#[test]
fn a_default_run_goes_on_to_the_optimum() {
    for name in ["version-1-rounds.ckpt", "version-1-last-stage.ckpt", "version-2-path.ckpt", "version-2-rounds.ckpt"] {
        let solver = if name == "version-2-rounds.ckpt" { Sdcam::new().with_refining(false) } else { Sdcam::new() };
        let [resumed, fresh] = resumed_and_fresh(name, solver).map(|state| state.report());
        assert!(
            resumed.stationarity.is_some() && (resumed.objective / fresh.objective - 1.0).abs() < 1e-6,
            "{resumed}"
        );
    }
}

/// The loss failed once, and format 1 saved that as the end of the run.
#[test]
fn a_run_that_was_saved_as_a_failure_goes_on() {
    for (name, solver, within) in
        [("version-1-failure.ckpt", Sdcam::new(), 1e-6), ("version-1-paper-failure.ckpt", Sdcam::paper(), 1e-4)]
    {
        let [resumed, fresh] = resumed_and_fresh(name, solver).map(|state| state.report());
        assert!((resumed.objective / fresh.objective - 1.0).abs() < within, "{resumed}, not {fresh}");
    }
}
