//! What a checkpoint file refuses, when it is saved, and that stored ones stay readable.

use std::fs;
use std::path::Path;
use std::time::Duration;

use sdcam::argmin::core::checkpointing::Checkpoint;
use sdcam::argmin::core::observers::{Observe, ObserverMode};
use sdcam::argmin::core::{Error, KV, State};
use sdcam::checkpoint::{CheckpointError, CheckpointFile};
use sdcam::model::{Completion, Fused, Method, Portfolio, Setup};
use sdcam::ndarray::Array2;
use sdcam::prox::{L1, Lp};
use sdcam::solver::{Cancellation, Phase};
use sdcam::{Report, Sdcam, SolverState, Status, Variable};

/// Stored checkpoints are of this problem, so it must not change.
fn signal(shift: f64, weight: f64) -> Setup<Vec<f64>> {
    let data = (0..12).map(|i| f64::from(i / 4 * 2) + 0.125 * f64::from(i * 7 % 5) + shift * f64::from(i == 5));
    let model = Fused::new(data.collect()).unwrap().with_sparsity(L1::new(0.25).unwrap());
    model.with_jumps(Lp::new(0.5, weight).unwrap()).setup(Method::Paper).unwrap()
}

fn run<P: Variable>(setup: Setup<P>, path: &Path) -> Result<Report, Error> {
    let checkpoint = CheckpointFile::new(path, &setup.problem, &setup.solver, &setup.state)?;
    Ok(setup.executor().checkpointing(checkpoint).run()?.state.report())
}

/// Why a file with these bytes is refused, which must leave it as it is.
#[track_caller]
fn refusal(setup: Setup<Vec<f64>>, bytes: &[u8]) -> CheckpointError {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run.ckpt");
    fs::write(&path, bytes).unwrap();
    let error = run(setup, &path).unwrap_err().downcast().unwrap();
    assert_eq!((fs::read(&path).unwrap().as_slice(), fs::read_dir(&folder).unwrap().count()), (bytes, 1));
    error
}

fn saved() -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    run(signal(0.0, 0.5).configure(|state| state.max_iters(20)), &folder.path().join("run.ckpt")).unwrap();
    fs::read(folder.path().join("run.ckpt")).unwrap()
}

#[test]
fn a_damaged_or_foreign_file_is_refused() {
    let (whole, refuse) = (saved(), |bytes: &[u8]| refusal(signal(0.0, 0.5), bytes));
    for at in (0..32).chain((32..whole.len()).step_by(37)).chain([whole.len() - 1]) {
        assert!(refuse(&whole[..at]).to_string().contains("truncated"), "cut at {at}");
        let mut altered = whole.clone();
        altered[at] ^= 4;
        match refuse(&altered) {
            CheckpointError::Foreign { .. } => assert!(at < 8),
            error => assert!(matches!(error, CheckpointError::Damaged { .. }), "altered at {at}: {error}"),
        }
    }
    assert!(refuse(&[whole.as_slice(), b"x"].concat()).to_string().contains("too long"));
    assert!(matches!(refuse(b"date,price\n2024-01-01,5\n"), CheckpointError::Foreign { .. }));
}

#[test]
fn a_newer_file_is_refused() {
    let mut bytes = saved();
    bytes[8] = 4;
    let end = bytes.len() - 8;
    let checksum = xxhash_rust::xxh3::xxh3_64(&bytes[..end]);
    bytes[end..].copy_from_slice(&checksum.to_le_bytes());
    assert!(matches!(refusal(signal(0.0, 0.5), &bytes), CheckpointError::Newer { version: 4, .. }));
}

#[test]
fn a_file_of_another_run_is_refused_with_the_difference() {
    let (mut reseeded, mut extended) = (signal(0.0, 0.5), signal(0.0, 0.5));
    reseeded.solver = Sdcam::paper().with_seed(1);
    extended.problem = extended.problem.with_term(L1::new(1.0).unwrap(), sdcam::operator::Identity::new(12));
    let cases = [
        (signal(1e-6, 0.5), "the loss or its data"),
        (signal(0.0, 0.500001), "the prox of term 1"),
        (extended, "term 2"),
        (reseeded, "`seed`"),
        (Fused::new(vec![0.0; 5]).unwrap().setup(Method::Paper).unwrap(), "a vector of length 12"),
    ];
    for (setup, difference) in cases {
        let error = refusal(setup, &saved());
        assert!(matches!(error, CheckpointError::Mismatch { .. }) && error.to_string().contains(difference), "{error}");
    }
}

#[test]
fn an_unwritable_path_is_found_before_the_run() {
    let (folder, setup) = (tempfile::tempdir().unwrap(), signal(0.0, 0.5));
    let outcome = CheckpointFile::new(folder.path().join("no/run.ckpt"), &setup.problem, &setup.solver, &setup.state);
    assert!(matches!(outcome.unwrap_err().downcast_ref(), Some(CheckpointError::Unwritable { .. })));
}

/// Calls a closure with the number of steps done.
struct Each<F>(F);

impl<I: State, F: FnMut(u64) -> Result<(), Error>> Observe<I> for Each<F> {
    fn observe_iter(&mut self, state: &I, _: &KV) -> Result<(), Error> {
        self.0(state.get_iter() + 1)
    }
}

#[test]
fn saves_follow_the_period() {
    type File = CheckpointFile<Sdcam, Vec<f64>>;
    let saved_at_crash = |period: fn(File) -> File| {
        let (folder, setup) = (tempfile::tempdir().unwrap(), signal(0.0, 0.5));
        let file = || File::new(folder.path().join("run.ckpt"), &setup.problem, &setup.solver, &setup.state).unwrap();
        let (writer, reader) = (period(file()), file());
        let crash = Each(|done| if done == 18 { Err(Error::msg("crash")) } else { Ok(()) });
        assert!(setup.executor().checkpointing(writer).add_observer(crash, ObserverMode::Always).run().is_err());
        reader.load().unwrap().map(|(_, state)| state.get_iter())
    };
    assert_eq!(saved_at_crash(|file| file.with_steps(5).unwrap()), Some(15));
    assert_eq!(saved_at_crash(|file| file.with_period(Duration::ZERO)), Some(17));
    assert_eq!(saved_at_crash(|file| file.with_period(Duration::MAX)), None);
}

#[test]
fn an_interrupt_or_a_time_limit_saves_and_is_not_inherited() {
    let (folder, handle) = (tempfile::tempdir().unwrap(), Cancellation::new());
    let (path, setup) =
        (folder.path().join("run.ckpt"), signal(0.0, 0.5).configure(|s| s.cancellation(handle.clone())));
    let checkpoint = CheckpointFile::new(&path, &setup.problem, &setup.solver, &setup.state).unwrap();
    let cancel = Each(move |done| {
        if done == 8 {
            handle.cancel();
        }
        Ok(())
    });
    let first = setup.executor().checkpointing(checkpoint).add_observer(cancel, ObserverMode::Always).run().unwrap();
    assert_eq!((first.state.report().status, first.state.get_iter()), (Status::Interrupted, 9));

    let second = run(signal(0.0, 0.5).configure(|state| state.time_limit(Duration::ZERO)), &path).unwrap();
    assert_eq!((second.status, second.resumed_from, second.iterations), (Status::TimeLimit, Some(9), 10));
    let (third, straight) = (run(signal(0.0, 0.5), &path).unwrap(), signal(0.0, 0.5).solve().unwrap().report());
    assert_eq!((third.status, third.resumed_from, &third.stages), (Status::Converged, Some(10), &straight.stages));

    // A finished run's file gives its answer again, without a step.
    let again = run(signal(0.0, 0.5), &path).unwrap();
    assert_eq!((again.status, again.iterations, again.objective), (third.status, third.iterations, third.objective));
}

/// Resumes the stored file `name`, which was saved in this phase, and compares its end with a fresh run's.
#[track_caller]
fn check_stored<P: Variable>(name: &str, phase: Phase, setup: impl Fn() -> Setup<P>) {
    let (folder, stored) = (tempfile::tempdir().unwrap(), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures"));
    let path = folder.path().join(name);
    fs::copy(stored.join(name), &path).unwrap();
    let opened = run(setup().configure(|state: SolverState<P>| state.max_iters(0)), &path).unwrap();
    assert_eq!((opened.status, opened.stages.last().unwrap().phase), (Status::IterationLimit, phase));

    let (resumed, fresh) = (run(setup(), &path).unwrap(), setup().solve().unwrap().report());
    assert_eq!((resumed.status, resumed.resumed_from), (Status::Converged, Some(opened.iterations)));
    assert!((resumed.objective / fresh.objective - 1.0).abs() < 1e-6, "{resumed}, not {fresh}");
}

#[test]
fn files_of_version_1_resume() {
    let cell = |(i, j): (usize, usize)| ((i + 1) * (j + 2)) as f64 + ((3 * i + j) % 4) as f64;
    let seen = Array2::from_shape_fn((5, 4), |at| if at.0 == at.1 { f64::NAN } else { cell(at) });
    let root = Array2::from_shape_fn((12, 8), |(i, j)| ((i * i + 3 * i * j + j * j) % 11) as f64 - 5.0);
    check_stored("version-1-stage.ckpt", Phase::Stage, || signal(0.0, 0.5));
    check_stored("version-1-factors.ckpt", Phase::Refinement, || {
        Completion::new(seen.clone(), 1).unwrap().setup(Method::Auto).unwrap()
    });
    check_stored("version-1-support.ckpt", Phase::Refinement, || {
        Portfolio::new(root.t().dot(&root), 2).unwrap().setup(Method::Auto).unwrap()
    });
}
