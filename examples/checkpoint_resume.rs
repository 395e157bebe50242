//! A solve that is cut into three runs ends on the same bits as one that was never stopped.

mod support;

use argmin::core::{Error, State};
use sdcam::checkpoint::{CheckpointError, CheckpointFile};
use sdcam::model::{Fused, Method};
use sdcam::prox::Lp;
use sdcam::{SolverState, Status};

fn main() -> Result<(), Error> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("run.ckpt");
    let setup = |seed| {
        let (data, weight) = support::paper_signal(500, seed);
        Fused::new(data)?.with_jumps(Lp::new(0.5, weight)?).setup(Method::Paper)
    };
    let run = |seed, max_iters| -> Result<SolverState<Vec<f64>>, Error> {
        let setup = setup(seed)?.configure(|state| state.max_iters(max_iters));
        let checkpoint = CheckpointFile::new(&path, &setup.problem, &setup.solver, &setup.state)?;
        Ok(setup.executor().checkpointing(checkpoint).run()?.state)
    };

    for limit in [100, 1000] {
        let report = run(0, limit)?.report();
        println!("{report}");
        assert_eq!((report.status, report.iterations), (Status::IterationLimit, limit));
    }
    let refusal = run(1, u64::MAX).expect_err("the checkpoint is of other data");
    println!("{refusal}");
    assert!(matches!(refusal.downcast_ref(), Some(CheckpointError::Mismatch { .. })));

    let (resumed, straight) = (run(0, u64::MAX)?, setup(0)?.solve()?);
    println!("{}", resumed.report());
    assert_eq!(resumed.report().resumed_from, Some(1000));
    assert_eq!(resumed.get_best_param(), straight.get_best_param());
    assert_eq!(resumed.get_func_counts(), straight.get_func_counts());
    Ok(())
}
