//! A run that is stopped after every single step ends on the bits of one that never was.

use std::path::Path;

use argmin_checkpointing_file::{CheckpointingFrequency, FileCheckpoint};
use fastrand::Rng;
use sdcam::argmin::core::checkpointing::Checkpoint;
use sdcam::argmin::core::observers::{Observe, ObserverMode};
use sdcam::argmin::core::{Error, Executor, KV, Solver, State};
use sdcam::checkpoint::CheckpointFile;
use sdcam::loss::{Differentiable, Huber, LeastSquares, Logistic, Quadratic, SquaredDistance};
use sdcam::model::{Completion, Correlation, Fused, Keep, Method, Portfolio, Setup, SparseLowRank};
use sdcam::ndarray::{Array1, Array2};
use sdcam::operator::{Dense, Difference, Identity, Kronecker};
use sdcam::prox::{Bounds, Cardinality, L1, L2Ball, Lp, Rank, Spectral, Translated};
use sdcam::solver::Acceleration;
use sdcam::{Composite, DcProblem, NpgMajor, Report, Sdcam, Solvable, SolverState, Status, Variable};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::support::{decaying_correlation, gaussian_matrix, gaussians, paper_matrix, paper_signal};

/// All that a run found and did, with every float in full, but for its times and its calls.
fn outcome<P: Variable>(state: &SolverState<P>) -> String {
    let Report { status, objective, violations, residual, iterations, mut stages, .. } = state.report();
    stages.iter_mut().for_each(|stage| stage.evaluations = 0);
    let answer = state.get_best_param().unwrap();
    format!("{answer:#?} {status} {objective:?} {violations:?} {residual:?} {iterations} {stages:?}")
}

/// The calls of the proxes, and those of the loss but where a resume rebuilds a cache: in a start, a refinement and
/// Newton steps. A run that stops on a limit makes more, to weigh its early answer.
fn calls<P: Variable>(state: &SolverState<P>) -> (u64, Vec<u64>) {
    let Report { stages, plan, .. } = state.report();
    let plain = stages.iter().filter(|stage| !plan.contains("Newton") && !stage.smoothing.is_empty());
    (state.get_func_counts()["prox_count"], plain.map(|stage| stage.evaluations).collect())
}

/// Ends a run as a crash would, in its second step, so that only its first was saved.
struct Crash(u32);

impl<I> Observe<I> for Crash {
    fn observe_iter(&mut self, _: &I, _: &KV) -> Result<(), Error> {
        self.0 += 1;
        if self.0 == 2 { Err(Error::msg("crash")) } else { Ok(()) }
    }
}

/// Checks both kinds of checkpoint, and returns the phases that the run went through.
#[track_caller]
fn check<O, L, S, P>(make: impl Fn() -> (O, S, SolverState<P>)) -> String
where
    P: Variable,
    L: Differentiable<Variable = P>,
    O: Solvable<L>,
    S: Solver<O, SolverState<P>> + Serialize + DeserializeOwned + 'static,
{
    let folder = tempfile::tempdir().unwrap();
    let (problem, solver, state) = make();
    let straight = Executor::new(problem, solver).configure(|_| state).run().unwrap().state;
    let report = straight.report();
    assert!(report.status == Status::Converged && (3..1500).contains(&report.iterations), "{report}");

    let (path, mut seconds) = (folder.path().join("ours"), 0.0);
    for done in 0..report.iterations {
        let (problem, solver, state) = make();
        let state = state.max_iters(done + 1);
        let checkpoint = CheckpointFile::new(&path, &problem, &solver, &state).unwrap();
        let state = Executor::new(problem, solver).configure(|_| state).checkpointing(checkpoint).run().unwrap().state;
        let so_far = state.report();
        assert_eq!((so_far.resumed_from, so_far.iterations), ((done > 0).then_some(done), done + 1));
        assert!(so_far.seconds > std::mem::replace(&mut seconds, so_far.seconds));
        if done + 1 < report.iterations {
            assert_eq!(so_far.status, Status::IterationLimit);
        } else {
            assert_eq!(outcome(&state), outcome(&straight));
        }
    }

    let mut runs = (1..=report.iterations).map(|run| {
        let (problem, solver, state) = make();
        let executor = Executor::new(problem, solver).configure(|_| state).checkpointing(stock(folder.path()));
        executor.add_observer(Crash(0), ObserverMode::Always).run().map(|result| (run, result.state))
    });
    let (run, state) = runs.find_map(Result::ok).unwrap();
    assert_eq!((run, outcome(&state), calls(&state)), (report.iterations, outcome(&straight), calls(&straight)));

    let mut phases: Vec<String> = report.stages.iter().map(|stage| stage.phase.to_string()).collect();
    phases.dedup();
    phases.join(" ")
}

fn stock<S: Serialize + DeserializeOwned, P: Variable>(
    folder: &Path,
) -> impl Checkpoint<S, SolverState<P>> + use<S, P> {
    FileCheckpoint::new(folder.to_str().unwrap(), "stock", CheckpointingFrequency::Always)
}

#[track_caller]
fn check_model<P: Variable>(make: impl Fn() -> Result<Setup<P>, Error>) -> String {
    check(|| {
        let Setup { problem, solver, state, .. } = make().unwrap();
        (problem, solver, state)
    })
}

#[test]
fn npg_major() {
    let mut rng = Rng::with_seed(0);
    let loss = LeastSquares::new(Dense::new(gaussian_matrix(&mut rng, (8, 12))).unwrap(), gaussians(&mut rng, 8));
    let (loss, ridge) = (loss.unwrap(), SquaredDistance::new(vec![0.0; 12]).unwrap());
    let ridge = ridge.with_weights(vec![1e-3; 12]).unwrap();
    check(|| {
        let problem = DcProblem::new(loss.clone()).with_prox(L1::new(1.0).unwrap()).with_subtracted(ridge.clone());
        (problem, NpgMajor::new().with_tolerance(1e-5).unwrap(), SolverState::new().param(vec![0.0; 12]))
    });
}

#[test]
fn every_kind_of_inner_step() {
    let (b, weight) = paper_signal(30, 0);
    let unrefined = Sdcam::new().with_refining(false).with_stages(4).unwrap().with_gap_tolerance(0.0).unwrap();
    let paper = Sdcam::paper().with_stage_steps(20).unwrap();
    for solver in [paper, unrefined.clone().with_acceleration(Acceleration::FirstOrder), unrefined] {
        let phases = check(|| {
            let problem = Composite::new(SquaredDistance::new(b.clone()).unwrap())
                .with_prox(L1::new(weight).unwrap())
                .with_term(Lp::new(0.5, weight).unwrap(), Difference::new(30))
                .with_feasible(vec![1.0; 30]);
            (problem, solver.clone(), SolverState::new().param(vec![1.0; 30]))
        });
        assert_eq!(phases, "start stage");
    }
}

#[test]
fn the_interior_path() {
    let phases = check(|| {
        let problem = Composite::new(SquaredDistance::new(paper_signal(30, 0).0).unwrap())
            .with_prox(Bounds::new(-1.0, 1.0).unwrap())
            .with_term(L1::new(0.5).unwrap(), Difference::new(30).with_order(2).unwrap());
        (problem, Sdcam::new(), SolverState::new().param(vec![0.0; 30]))
    });
    assert!(phases.starts_with("start multipliers"), "{phases}");
}

#[test]
fn the_general_method_on_working_sets() {
    let mut rng = Rng::with_seed(0);
    let design = Dense::new(gaussian_matrix(&mut rng, (100, 2000))).unwrap();
    let loss = LeastSquares::new(design, gaussians(&mut rng, 100)).unwrap();
    let phases = check(|| {
        let problem = Composite::from_loss(loss.clone()).with_prox(L1::new(12.0).unwrap());
        let problem = problem.with_term(Bounds::new(1.0, 1.0).unwrap(), Dense::new(Array2::ones((1, 2000))).unwrap());
        (problem, Sdcam::new(), SolverState::new().param(vec![0.0; 2000]))
    });
    assert_eq!(phases, "start refinement");
}

#[test]
fn searches_on_a_small_part_of_a_large_problem() {
    let mut rng = Rng::with_seed(0);
    for (dim, phases) in [((20_000, 3), "start multipliers start"), ((100, 2000), "start")] {
        let (map, centre) = (Dense::new(gaussian_matrix(&mut rng, dim)).unwrap(), gaussians(&mut rng, dim.0));
        let fit = Translated::new(L1::new(5e-4).unwrap(), centre).unwrap();
        let make = || {
            let problem = Composite::from_loss(SquaredDistance::new(vec![0.0; dim.1]).unwrap());
            (problem.with_term(fit.clone(), map.clone()), Sdcam::new(), SolverState::new().param(vec![0.0; dim.1]))
        };
        assert_eq!(check(make), phases);
    }
    let design = Dense::new(gaussian_matrix(&mut rng, (100, 2000))).unwrap();
    let loss = LeastSquares::new(design, gaussians(&mut rng, 100)).unwrap();
    let phases = check(|| {
        let problem = Composite::from_loss(loss.clone()).with_prox(Cardinality::new(3));
        let problem = problem.with_term(Bounds::new(-0.3, 0.3).unwrap(), Identity::new(2000));
        (problem, Sdcam::new(), SolverState::new().param(vec![0.0; 2000]))
    });
    assert_eq!(phases, "start multipliers refinement");
}

/// With no ridge it gives up, and the other legs follow.
#[test]
fn coordinate_descent_on_a_dense_quadratic() {
    let (points, len) = (gaussians(&mut Rng::with_seed(0), 640), 640);
    let labels = Array2::from_shape_fn((1, len), |(_, j)| (3.0 * points[j]).sin().signum());
    let kernel = |(i, j): (usize, usize)| labels[[0, i]] * labels[[0, j]] * (-(points[i] - points[j]).abs()).exp();
    for (ridge, phases) in [(1.0, "start"), (0.0, "start multipliers")] {
        let matrix = Array2::from_shape_fn((len, len), kernel) + ridge * Array2::eye(len);
        let loss = Quadratic::new(matrix, vec![-1.0; len]).unwrap();
        let make = || {
            let problem = Composite::from_loss(loss.clone()).with_prox(Bounds::new(0.0, 10.0).unwrap());
            let problem = problem.with_term(Bounds::point(vec![0.0]).unwrap(), Dense::new(labels.clone()).unwrap());
            (problem, Sdcam::new(), SolverState::new().param(vec![0.0; len]))
        };
        assert_eq!(check(make), phases);
    }
}

#[test]
fn quasi_newton_steps() {
    let mut rng = Rng::with_seed(0);
    let labels = Vec::from_iter(gaussians(&mut rng, 100).into_iter().map(f64::signum));
    let loss = Logistic::new(Dense::new(gaussian_matrix(&mut rng, (100, 600))).unwrap(), labels).unwrap();
    let phases = check(|| {
        let problem = Composite::new(loss.clone()).with_prox(L1::new(2.0).unwrap());
        (problem, Sdcam::new(), SolverState::new().param(vec![0.0; 600]))
    });
    assert_eq!(phases, "start");
}

#[test]
fn graduation_with_restarts() {
    let mut rng = Rng::with_seed(0);
    let loss =
        LeastSquares::new(Dense::new(gaussian_matrix(&mut rng, (12, 20))).unwrap(), gaussians(&mut rng, 12)).unwrap();
    let phases = check(|| {
        let problem = Composite::from_loss(loss.clone()).with_prox(Cardinality::new(3));
        (problem, Sdcam::new().with_restarts(2), SolverState::new().param(vec![0.0; 20]))
    });
    assert!(phases.contains("graduation"), "{phases}");
}

#[test]
fn multiplier_rounds_and_projections() {
    let phases = check(|| {
        let problem = Composite::from_loss(SquaredDistance::new(vec![3.0_f32, 4.0, 1.0, -2.0]).unwrap())
            .with_prox(Cardinality::new(3))
            .with_term(L2Ball::new(1.0).unwrap(), Difference::new(4));
        (problem, Sdcam::new(), SolverState::new().param(vec![0.0; 4]))
    });
    assert!(phases.starts_with("start multipliers") && phases.ends_with("refinement"), "{phases}");
}

#[test]
fn the_search_over_segments() {
    let mut rng = Rng::with_seed(0);
    let (jumps, design) = (Lp::new(0.5, 0.3).unwrap(), gaussian_matrix(&mut rng, (25, 20)));
    let seen = design.dot(&Array1::from(paper_signal(20, 0).0));
    let image = gaussian_matrix(&mut rng, (6, 5));
    let phases = [
        check_model(|| Fused::new(paper_signal(200, 0).0)?.with_jumps(jumps).setup(Method::Auto)),
        check_model(|| Fused::new(seen.clone())?.with_design(design.clone())?.with_jumps(jumps).setup(Method::Auto)),
        check_model(|| Fused::new(image.clone())?.with_jumps(jumps).setup(Method::Auto)),
    ];
    assert!(phases.iter().all(|phases| phases.contains("refinement")), "{phases:?}");
}

/// The matrices are large enough for the partial decomposition, whose warm start steers the later steps.
#[test]
fn warm_started_spectral_proxes() {
    let matrix = paper_matrix((80, 72), 0.05, 0);
    for keep in [Keep::Rank, Keep::Entries] {
        check_model(|| {
            let mut setup = SparseLowRank::new(matrix.clone(), 3, 576)?.with_keep(keep).setup(Method::Paper)?;
            setup.solver = setup.solver.with_stage_steps(3)?;
            Ok(setup)
        });
    }
    check(|| {
        let problem = Composite::from_loss(SquaredDistance::new(matrix.clone()).unwrap())
            .with_term(Spectral::new(L1::new(15.0).unwrap(), (80, 72)), Identity::matrix((80, 72)));
        let solver = Sdcam::paper().with_stage_steps(4).unwrap().with_stages(3).unwrap();
        (problem, solver, SolverState::new().param(matrix.clone()))
    });
}

#[test]
fn the_refinement_on_factors() {
    let mut rng = Rng::with_seed(0);
    let full = gaussian_matrix(&mut rng, (7, 2)).dot(&gaussian_matrix(&mut rng, (2, 6)));
    let noisy = &full + &(0.1 * gaussian_matrix(&mut rng, (7, 6)));
    let seen = Array2::from_shape_fn((7, 6), |(i, j)| if (i + 2 * j) % 5 == 1 { f64::NAN } else { noisy[(i, j)] });
    let exact = Array2::from_shape_fn((7, 6), |cell| cell == (0, 0));
    let phases = [
        check_model(|| Completion::new(seen.clone(), 2)?.with_exact(&exact)?.setup(Method::Auto)),
        check_model(|| Correlation::new(decaying_correlation(12))?.with_rank(2)?.setup(Method::Auto)),
        check_model(|| SparseLowRank::new(noisy.clone(), 2, 30)?.setup(Method::Auto)),
    ];
    assert_eq!(phases, ["start refinement"; 3]);
}

#[test]
fn factors_that_grow_under_a_loss_with_only_a_gradient() {
    let (mut rng, dim) = (Rng::with_seed(0), (36, 30));
    let noisy = gaussian_matrix(&mut rng, (dim.0, 2)).dot(&gaussian_matrix(&mut rng, (2, dim.1)));
    let loss = Huber::new(Identity::matrix(dim), noisy + 0.3 * gaussian_matrix(&mut rng, dim), 0.5).unwrap();
    let phases = [
        check(|| {
            let problem = Composite::new(loss.clone()).with_prox(Spectral::new(L1::new(4.0).unwrap(), dim));
            (problem, Sdcam::new(), SolverState::new().param(Array2::zeros(dim)))
        }),
        check_model(|| {
            let small = Huber::new(Identity::matrix((6, 5)), gaussian_matrix(&mut Rng::with_seed(1), (6, 5)), 0.5)?;
            SparseLowRank::from_cost(small, (6, 5), 1, 12)?.setup(Method::Auto)
        }),
    ];
    assert_eq!(phases, ["start refinement"; 2]);
    let phases = check(|| {
        let problem = Composite::from_loss(loss.clone()).with_prox(Spectral::new(L1::new(4.0).unwrap(), dim));
        let problem = problem.with_term(L2Ball::new(10.0).unwrap(), Identity::matrix(dim));
        (problem, Sdcam::new(), SolverState::new().param(Array2::zeros(dim)))
    });
    assert_eq!(phases, "start");
}

#[test]
fn newton_steps_of_the_verification_on_a_rank() {
    let (mut rng, dim) = (Rng::with_seed(0), (36, 30));
    let mut design = gaussian_matrix(&mut rng, (60, dim.0));
    design.column_mut(0).fill(1.0);
    let truth = gaussian_matrix(&mut rng, (dim.0, 2)).dot(&gaussian_matrix(&mut rng, (2, dim.1)));
    let target = design.dot(&truth) + gaussian_matrix(&mut rng, (60, dim.1));
    design.column_mut(1).mapv_inplace(|entry| entry + 1e7);
    let loss = LeastSquares::new(Kronecker::left(Dense::new(design).unwrap(), dim.1), target).unwrap();
    let phases = check(|| {
        let problem = Composite::from_loss(loss.clone()).with_prox(Rank::new(2, dim));
        (problem, Sdcam::new(), SolverState::new().param(Array2::zeros(dim)))
    });
    assert_eq!(phases, "start refinement");
}

#[test]
fn the_support_search() {
    let root = gaussian_matrix(&mut Rng::with_seed(0), (30, 14));
    let phases = check_model(|| Portfolio::new(root.t().dot(&root), 4)?.setup(Method::Auto));
    assert!(phases.ends_with("refinement"));
}
