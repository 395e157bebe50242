//! Problems whose optimum is known, through every setting and every type of variable.

use fastrand::Rng;
use sdcam::argmin::core::{Executor, State};
use sdcam::loss::{LeastSquares, SquaredDistance};
use sdcam::ndarray::{Array1, Array2, array};
use sdcam::operator::{Dense, Difference, FromOperator, Identity, Selection};
use sdcam::prox::{Affine, Bounds, Cardinality, Group, L1, L2Ball, Lp, Mcp, Partition, Prox, Rank};
use sdcam::solver::Acceleration;
use sdcam::{Composite, DcProblem, NpgMajor, Sdcam, Status, Variable};

use crate::plain::{Bare, Fit, Steps};
use crate::solve;
use crate::support::{distance, gaussian_matrix, gaussians, paper_signal};

fn settings() -> [Sdcam; 4] {
    let unrefined = Sdcam::new().with_refining(false);
    [Sdcam::new(), unrefined.clone().with_acceleration(Acceleration::FirstOrder), unrefined, Sdcam::paper()]
}

/// The optimum of `½‖x − b‖² + weight·‖Dx‖₁`, by coordinate ascent on the dual.
fn total_variation_optimum(b: &[f64], weight: f64) -> f64 {
    let (mut x, mut dual) = (b.to_vec(), vec![0.0; b.len() - 1]);
    for i in (0..dual.len()).cycle().take(200_000) {
        let change = f64::clamp(dual[i] + 0.5 * (x[i + 1] - x[i]), -weight, weight) - dual[i];
        (dual[i], x[i], x[i + 1]) = (dual[i] + change, x[i] + change, x[i + 1] - change);
    }
    b.iter().zip(&x).map(|(b, x)| 0.5 * (b * b - x * x)).sum()
}

#[test]
fn total_variation_meets_its_dual() {
    for seed in 0..3 {
        let b = gaussians(&mut Rng::with_seed(seed), 20);
        let (best, jumps) = (total_variation_optimum(&b, 0.6), L1::new(0.6).unwrap());
        for solver in settings() {
            let offered = Composite::from_loss(SquaredDistance::new(b.clone()).unwrap());
            let bare = Composite::new(Fit(b.clone())).with_term(Bare(jumps), FromOperator::new(Steps, &b).unwrap());
            let (_, first) = solve(offered.with_term(jumps, Difference::new(20)), solver.clone(), vec![0.0; 20]);
            for report in [first, solve(bare, solver.clone(), vec![0.0; 20]).1] {
                assert_eq!(report.status, Status::Converged, "{report}: {}", report.plan);
                assert!((-1e-12..1e-5).contains(&(report.objective / best - 1.0)), "{report}, not {best}: {solver:?}");
            }
        }
    }
}

#[test]
fn a_box_and_a_plane_give_the_simplex() {
    for solver in settings() {
        let problem = Composite::from_loss(SquaredDistance::new(vec![0.9, 0.5, -0.3, 0.1]).unwrap())
            .with_prox(Bounds::orthant())
            .with_term(Affine::new(Array2::ones((1, 4)), array![1.0]).unwrap(), Identity::new(4));
        let (x, report) = solve(problem, solver, vec![-5.0; 4]);
        assert!(distance(&x, &[0.7, 0.3, 0.0, 0.0]) < 1e-4 && x.iter().all(|x| *x >= 0.0), "{x:?}");
        assert!(
            report.status == Status::Converged && report.violations[0] == 0.0 && report.violation < 1e-8,
            "{report}: {}",
            report.plan
        );
    }
}

#[test]
fn terms_of_different_types_and_shapes_combine() {
    // The unit disc holds the first two entries, and the third is shrunk by 1.
    for solver in settings() {
        let problem = Composite::from_loss(SquaredDistance::new(vec![3.0, 4.0, 2.5]).unwrap())
            .with_term(L2Ball::new(1.0).unwrap(), Selection::new(3, vec![0, 1]).unwrap())
            .with_term(L1::new(0.5).unwrap(), Dense::new(array![[0.0, 0.0, 2.0]]).unwrap());
        let (x, report) = solve(problem, solver.clone(), vec![0.0; 3]);
        assert!(distance(&x, &[0.6, 0.8, 1.5]) < 1e-4, "{x:?}: {solver:?}");
        assert!((report.objective - 10.0).abs() < 1e-5 && report.violations.len() == 3, "{report}");
    }
}

#[test]
fn both_solvers_meet_the_lasso_conditions() {
    let mut rng = Rng::with_seed(0);
    let (design, b) = (gaussian_matrix(&mut rng, (15, 30)), Array1::from(gaussians(&mut rng, 15)));
    let (loss, l1) =
        (LeastSquares::new(Dense::new(design.clone()).unwrap(), b.clone()).unwrap(), L1::new(2.0).unwrap());
    let runs = [
        solve(DcProblem::from_loss(loss.clone()).with_prox(l1), NpgMajor::new(), Array1::zeros(30)),
        solve(DcProblem::new(loss.clone()).with_prox(l1), NpgMajor::new(), Array1::ones(30)),
        solve(Composite::new(loss).with_prox(l1), Sdcam::new(), Array1::zeros(30)),
    ];
    for (x, report) in runs {
        let gradient = (design.dot(&x) - &b).dot(&design);
        let holds =
            |(x, g): (&f64, &f64)| if *x == 0.0 { g.abs() <= 2.0 } else { (g + 2f64.copysign(*x)).abs() < 1e-5 };
        assert!(x.iter().zip(&gradient).all(holds) && x.iter().any(|x| *x != 0.0), "{report}");
        assert_eq!(report.status, Status::Converged);
    }
}

/// Solves `½‖x − (1, 2, 6, 6)‖² + ‖Dx‖₁` on a variable that `make` builds.
#[track_caller]
fn check_variable<P: Variable>(make: impl Fn([f32; 4]) -> P, entries: impl Fn(P) -> Vec<f64>)
where
    SquaredDistance<P>: sdcam::loss::Differentiable<Variable = P>,
{
    let loss = SquaredDistance::new(make([1.0, 2.0, 6.0, 6.0])).unwrap();
    for problem in [Composite::new(loss.clone()), Composite::from_loss(loss)] {
        let problem = problem.with_term(L1::new(1.0).unwrap(), Difference::new(4));
        let (x, report) = solve(problem, Sdcam::new(), make([0.0; 4]));
        assert_eq!(report.status, Status::Converged);
        assert!(distance(&entries(x), &[2.0, 2.0, 5.5, 5.5]) < 1e-3);
    }
}

#[test]
fn every_type_of_variable_is_solved() {
    let widen = |x: Vec<f32>| x.into_iter().map(f64::from).collect();
    check_variable(|x| x.to_vec(), widen);
    check_variable(|x| x.map(f64::from).to_vec(), |x| x);
    check_variable(|x| Array1::from(x.to_vec()), |x| widen(x.to_vec()));
    check_variable(|x| Array1::from(x.map(f64::from).to_vec()), |x| x.to_vec());
    check_variable(|[a, b, c, d]| array![[a, b], [c, d]], |x| widen(x.into_iter().collect()));
    // Stored column by column, and still read row by row.
    check_variable(|[a, b, c, d]| array![[a, c], [b, d]].mapv(f64::from).reversed_axes(), |x| x.into_iter().collect());
}

#[test]
fn a_matrix_meets_a_rank_and_a_count() {
    let data = array![[2.0, 4.0, 0.1], [1.0, 2.0, 0.0], [0.0, 0.1, 0.1]];
    for solver in settings() {
        let problem = Composite::from_loss(SquaredDistance::new(data.clone()).unwrap())
            .with_prox(Cardinality::new(4))
            .with_term(Rank::new(1, (3, 3)), Identity::matrix((3, 3)));
        let (x, _) = solve(problem, solver, data.clone());
        assert!(distance(&x, &[2.0, 4.0, 0.0, 1.0, 2.0, 0.0, 0.0, 0.0, 0.0]) < 1e-4, "{x}");
    }
}

#[test]
fn the_default_does_not_depend_on_units() {
    let (b, weight) = paper_signal(200, 1);
    let run = |unit: f64, solver: Sdcam| {
        let problem = Composite::new(Fit(b.iter().map(|b| unit * b).collect()))
            .with_prox(L1::new(weight * unit).unwrap())
            .with_term(Lp::new(0.5, weight * unit.powf(1.5)).unwrap(), Difference::new(200));
        solve(problem, solver, vec![0.0; 200]).1.objective / (unit * unit)
    };
    for solver in &settings()[..3] {
        let plain = run(1.0, solver.clone());
        for unit in [1e-12, 1e-3, 1e6, 1e15] {
            assert!((run(unit, solver.clone()) / plain - 1.0).abs() < 1e-5, "in units of {unit}: {solver:?}");
        }
    }
}

#[test]
fn the_best_point_is_the_answer_and_not_the_lowest_smoothed_cost() {
    let problem = Composite::from_loss(SquaredDistance::new(vec![3.0, 4.0]).unwrap())
        .with_term(L2Ball::new(1.0).unwrap(), Identity::new(2));
    let state =
        Executor::new(problem, Sdcam::paper()).configure(|state| state.param(vec![0.0; 2])).run().unwrap().state;
    assert!(distance(state.get_best_param().unwrap(), &[0.6, 0.8]) < 1e-7);
    assert!((state.get_best_cost() - 8.0).abs() < 1e-6 && state.report().stages[1].objective < 7.0);
}

#[test]
fn a_warm_start_shortens_a_path_of_parameters() {
    let mut rng = Rng::with_seed(0);
    let loss = LeastSquares::new(Dense::new(gaussian_matrix(&mut rng, (30, 60))).unwrap(), gaussians(&mut rng, 30));
    let loss = loss.unwrap();
    let executor = |weight| {
        let problem = DcProblem::from_loss(loss.clone()).with_prox(L1::new(weight).unwrap());
        Executor::new(problem, NpgMajor::new().with_tolerance(1e-3).unwrap())
    };
    let cold = |weight| executor(weight).configure(|state| state.param(vec![0.0; 60])).run().unwrap().state;
    let earlier = cold(0.5);
    let warm = executor(0.499).configure(|state| state.warm_start(&earlier)).run().unwrap().state.report();
    let cold = cold(0.499).report();
    assert!(2 * warm.iterations < cold.iterations && (warm.objective / cold.objective - 1.0).abs() < 1e-5);
}

#[test]
fn a_warm_start_spares_sdcam_its_search_for_a_start() {
    let mut rng = Rng::with_seed(0);
    let loss = LeastSquares::new(Dense::new(gaussian_matrix(&mut rng, (30, 60))).unwrap(), gaussians(&mut rng, 30));
    let loss = loss.unwrap();
    let penalties: [fn(f64) -> Box<dyn Prox>; 2] = [
        |weight| Box::new(Group::new(L1::new(weight).unwrap(), Partition::rows((20, 3)).unwrap())),
        |weight| Box::new(Group::new(Mcp::new(weight, 3.0).unwrap(), Partition::rows((20, 3)).unwrap())),
    ];
    for penalty in penalties {
        let executor =
            |weight| Executor::new(Composite::from_loss(loss.clone()).with_prox(penalty(weight)), Sdcam::new());
        let cold = |weight| executor(weight).configure(|state| state.param(vec![0.0; 60])).run().unwrap().state;
        let earlier = cold(2.0);
        let warm = executor(1.998).configure(|state| state.warm_start(&earlier)).run().unwrap().state;
        let cold = cold(1.998);
        let [ours, theirs] = [&warm, &cold].map(|state| state.get_func_counts()["prox_count"]);
        let (warm, cold) = (warm.report(), cold.report());
        assert!(
            warm.status == Status::Converged && warm.objective <= cold.objective * (1.0 + 1e-6),
            "{warm}, not {cold}"
        );
        assert!(!warm.plan.contains("graduation"), "{}", warm.plan);
        assert!(2 * ours < theirs, "{ours} calls of the prox, against {theirs}");
    }
}
