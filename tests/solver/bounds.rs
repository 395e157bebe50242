//! The lower bound, against optima that are known in closed form or by a long solve.

use std::time::Duration;

use fastrand::Rng;
use sdcam::argmin::core::{Executor, State};
use sdcam::loss::{Differentiable, LeastSquares, Logistic, Quadratic, SparseQuadratic};
use sdcam::model::{Correlation, Method};
use sdcam::ndarray::array;
use sdcam::operator::{Dense, Difference};
use sdcam::prox::{Bounds, Cardinality, Group, L0, L1, Partition, Simplex};
use sdcam::solver::Acceleration;
use sdcam::{Composite, DcProblem, NpgMajor, Sdcam, Status};

use crate::plain::{Bare, Fit};
use crate::support::{gaussian_matrix, gaussians};
use crate::{distance_from, run, solve};

fn wide() -> LeastSquares<Vec<f64>> {
    let mut rng = Rng::with_seed(0);
    LeastSquares::new(Dense::new(gaussian_matrix(&mut rng, (30, 80))).unwrap(), gaussians(&mut rng, 30)).unwrap()
}

/// The bound is tight at the end, and holds wherever the run is stopped.
#[track_caller]
fn assert_bounds<L: Differentiable<Variable = Vec<f64>>>(problem: impl Fn() -> Composite<L>, len: usize, optimum: f64) {
    let report = run(problem(), vec![0.0; len]).report();
    let gap = (optimum - report.lower_bound.expect("a bound")) / optimum.abs();
    assert!(report.status == Status::Converged && (-1e-12..1e-6).contains(&gap), "{gap:e}: {report}");
    for steps in 1..report.iterations {
        let executor =
            Executor::new(problem(), Sdcam::new()).configure(|state| state.param(vec![0.0; len]).max_iters(steps));
        let bound = executor.run().unwrap().state.report().lower_bound.expect("a bound at a limit");
        assert!(bound <= optimum + 1e-12 * optimum.abs(), "{bound} after {steps} steps, above {optimum}");
    }
}

fn by_npg<L: Differentiable<Variable = Vec<f64>>>(problem: DcProblem<L>, len: usize) -> f64 {
    solve(problem, NpgMajor::new().with_tolerance(1e-10).unwrap(), vec![0.0; len]).1.objective
}

#[test]
fn a_strongly_convex_loss_gives_one() {
    let (data, jumps) = ([1.0, 2.0, 6.0], || L1::new(1.0).unwrap());
    assert_bounds(|| distance_from(&data).with_term(jumps(), Difference::new(3)), 3, 4.0);
    assert_bounds(|| distance_from(&data).with_term(Bare(jumps()), Difference::new(3)), 3, 4.0);
    assert_bounds(|| distance_from(&data).with_prox(Cardinality::new(1)), 3, 2.5);
    let bowl = Quadratic::new(array![[2.0, 1.0], [1.0, 2.0]], vec![-3.0, 3.0]).unwrap();
    assert_bounds(|| Composite::from_loss(bowl.clone()).with_prox(Bounds::orthant()), 2, -2.25);
}

#[test]
fn a_bounded_domain_gives_one() {
    let costs = SparseQuadratic::linear(vec![3.0, 0.7, 1.0]).unwrap();
    assert_bounds(|| Composite::from_loss(costs.clone()).with_prox(Simplex::new(1.0).unwrap()), 3, 0.7);
    let cube = || Bounds::new(-0.02, 0.02).unwrap();
    let optimum = by_npg(DcProblem::from_loss(wide()).with_prox(cube()), 80);
    assert_bounds(|| Composite::from_loss(wide()).with_prox(cube()), 80, optimum);
}

#[test]
fn a_norm_gives_one() {
    let mut rng = Rng::with_seed(1);
    let labels: Vec<f64> = gaussians(&mut rng, 30).into_iter().map(f64::signum).collect();
    let logistic = Logistic::new(Dense::new(gaussian_matrix(&mut rng, (30, 80))).unwrap(), labels).unwrap();
    let groups = || Group::new(L1::new(1.0).unwrap(), Partition::rows((20, 4)).unwrap());
    let optimum = by_npg(DcProblem::from_loss(logistic.clone()).with_prox(groups()), 80);
    assert_bounds(|| Composite::from_loss(logistic.clone()).with_prox(groups()), 80, optimum);
    let optimum = by_npg(DcProblem::from_loss(wide()).with_prox(L1::new(2.0).unwrap()), 80);
    assert_bounds(|| Composite::from_loss(wide()).with_prox(L1::new(2.0).unwrap()), 80, optimum);
}

#[test]
fn a_correlation_of_rank_one_is_proven_best_among_all_signs() {
    let data = array![[1.0, 0.9, -0.7], [0.9, 1.0, -0.8], [-0.7, -0.8, 1.0]];
    let model = Correlation::new(data).unwrap().with_rank(1).unwrap();
    let report = model.setup(Method::Auto).unwrap().solve().unwrap().report();
    let optimum = 0.01 + 0.09 + 0.04;
    assert!(report.lower_bound.is_some_and(|bound| bound <= optimum && bound > optimum - 1e-9), "{report:?}");
}

#[test]
fn there_is_none_where_the_parts_declare_too_little() {
    let saddle = Quadratic::new(array![[1.0, 0.0], [0.0, -1.0]], vec![0.1, 0.1]).unwrap();
    let reports = [
        run(Composite::new(Fit(vec![1.0, 2.0])).with_prox(L1::new(0.5).unwrap()), vec![0.0; 2]).report(),
        run(Composite::from_loss(wide()).with_prox(L0::new(0.5).unwrap()), vec![0.0; 80]).report(),
        run(Composite::from_loss(saddle).with_prox(Bounds::new(-1.0, 1.0).unwrap()), vec![0.0; 2]).report(),
    ];
    assert!(
        reports.iter().all(|report| report.status == Status::Converged && report.lower_bound.is_none()),
        "{reports:?}"
    );
}

#[test]
fn a_time_limit_leaves_one() {
    let problem = || Composite::from_loss(wide()).with_prox(L1::new(2.0).unwrap());
    let executor = Executor::new(problem(), Sdcam::new());
    let state = executor.configure(|state| state.param(vec![0.0; 80]).time_limit(Duration::ZERO)).run().unwrap().state;
    let (report, optimum) = (state.report(), run(problem(), vec![0.0; 80]).get_best_cost());
    assert!(
        report.status == Status::TimeLimit && report.lower_bound.is_some_and(|bound| bound <= optimum),
        "{report:?}"
    );
}

#[test]
fn a_gap_stops_the_run_once_it_is_proven() {
    let pairs = || sdcam::prox::Group::new(L1::new(2.0).unwrap(), sdcam::prox::Partition::rows((40, 2)).unwrap());
    let problem = || Composite::from_loss(wide()).with_prox(pairs());
    for solver in [Sdcam::new(), Sdcam::new().with_acceleration(Acceleration::FirstOrder)] {
        let (_, whole) = solve(problem(), solver.clone(), vec![0.0; 80]);
        let (_, early) = solve(problem(), solver.with_gap(1e-2).unwrap(), vec![0.0; 80]);
        assert!(early.status == Status::Converged && early.iterations < whole.iterations, "{early}, against {whole}");
        let bound = early.lower_bound.unwrap();
        assert!(bound <= whole.objective && early.objective - bound <= 1e-2 * early.objective, "{bound}: {early}");
    }
    assert!(Sdcam::new().with_gap(-1.0).is_err());
}
