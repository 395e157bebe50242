//! Problems on which a weaker test of the answer is fooled, and what a run shows of those that have none.

use fastrand::Rng;
use sdcam::argmin::core::{CostFunction, Error, Executor, Gradient, State};
use sdcam::loss::{Huber, LeastSquares, Logistic, Quadratic, SparseQuadratic};
use sdcam::ndarray::{Array1, Array2, array};
use sdcam::operator::{Dense, Difference, Identity};
use sdcam::prox::{Bounds, L1, Mcp, Semidefinite};
use sdcam::refine::{Context, Progress, Refinement};
use sdcam::solver::Acceleration;
use sdcam::{Composite, DcProblem, Memory, NpgMajor, Sdcam, Status};

use crate::support::{gaussian_matrix, gaussians};
use crate::{distance_from, run, solve};

/// A loss that offers only its value and its gradient.
#[derive(Clone)]
struct Own<F>(F);

impl<F: Fn(&[f64]) -> (f64, Vec<f64>)> CostFunction for Own<F> {
    type Param = Vec<f64>;
    type Output = f64;
    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        Ok(self.0(x).0)
    }
}

impl<F: Fn(&[f64]) -> (f64, Vec<f64>)> Gradient for Own<F> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;
    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(self.0(x).1)
    }
}

fn linear(costs: Vec<f64>) -> Composite<SparseQuadratic<Vec<f64>>> {
    Composite::from_loss(SparseQuadratic::linear(costs).unwrap())
}

/// Counts that are exactly their means have the optimum `Σ μ − μ ln μ`.
#[test]
fn a_column_of_dates_beside_an_intercept_is_fitted() {
    for (first, step) in [(-15.0, 1.0), (1995.0, 1.0), (1.7e9, 86_400.0)] {
        let dates = Array1::from_shape_fn(30, |row| first + step * row as f64);
        let counts = Array1::from_shape_fn(30, |row| (4.0 + 0.05 * row as f64).exp());
        let optimum = counts.mapv(|mean| mean - mean * mean.ln()).sum();
        let poisson = Own(|x: &[f64]| {
            let rates = x[0] + x[1] * &dates;
            let misses = rates.exp() - &counts;
            (rates.exp().sum() - counts.dot(&rates), vec![misses.sum(), misses.dot(&dates)])
        });
        for inner in [Acceleration::Newton, Acceleration::FirstOrder] {
            let (_, report) =
                solve(Composite::new(poisson.clone()), Sdcam::new().with_acceleration(inner), vec![0.0; 2]);
            let is_optimal = (report.objective / optimum - 1.0).abs() < 1e-6;
            assert!(
                is_optimal || (inner == Acceleration::FirstOrder && first > 0.0),
                "{inner:?} from {first}: {report}"
            );
            assert_eq!(report.status == Status::Converged, is_optimal, "{inner:?} from {first}: {report}");
        }
    }
}

#[test]
fn a_minute_of_timestamps_is_fitted() {
    // The residuals are orthogonal to both columns, so they are the optimum's.
    let residuals = [0.5, -0.5, -0.5, 0.5].repeat(15);
    let design = Array2::from_shape_fn((60, 2), |(row, col)| if col == 0 { 1.0 } else { 1.7e9 + row as f64 });
    let readings: Vec<f64> = residuals.iter().zip(0..).map(|(miss, row)| 20.0 + 0.1 * f64::from(row) + miss).collect();
    let loss = LeastSquares::new(Dense::new(design).unwrap(), readings).unwrap();
    let report = run(Composite::from_loss(loss), vec![0.0; 2]).report();
    assert!(report.status == Status::Converged && (report.objective / 7.5 - 1.0).abs() < 1e-6, "{report}");
}

#[test]
fn a_far_optimum_is_no_ray() {
    let loss = Huber::new(Identity::new(1), vec![3e9_f64], 1.0).unwrap();
    for problem in [Composite::from_loss(loss.clone()), Composite::new(loss)] {
        let (x, report) = solve(problem, Sdcam::new(), vec![0.0]);
        assert!(report.status == Status::Converged && (x[0] - 3e9).abs() < 1e-3, "{report}");
    }
}

#[test]
fn the_least_eigenvalue_is_a_semidefinite_programme() {
    // The second differences of four points have the eigenvalues 2 − 2 cos(kπ/5).
    let matrix = Array2::from_shape_fn((4, 4), |(i, j)| [2.0, -1.0, 0.0, 0.0][i.abs_diff(j)]);
    let trace = Dense::new(Array2::<f64>::eye(4).into_shape_with_order((1, 16)).unwrap()).unwrap();
    let problem = linear(matrix.into_iter().collect()).with_prox(Semidefinite::new(4));
    let report = run(problem.with_term(Bounds::point(vec![1.0]).unwrap(), trace), vec![0.0; 16]).report();
    let least = 2.0 - 2.0 * (std::f64::consts::PI / 5.0).cos();
    assert!(report.status == Status::Converged && (report.objective - least).abs() < 1e-6, "{report}");
}

#[test]
fn small_corners_converge() {
    let capped = distance_from(&[2.0]).with_term(Bounds::new(f64::NEG_INFINITY, 1.0).unwrap(), Identity::new(1));
    let frozen = distance_from(&[2.0]).with_term(Bounds::point(vec![0.0]).unwrap(), Dense::new(array![[3.0]]).unwrap());
    let no_rows = distance_from(&[2.0]).with_term(L1::new(1.0).unwrap(), Difference::new(1));
    for (problem, start, optimum) in [(capped, 1.0 + 9e-7, 1.0), (frozen, 0.0, 0.0), (no_rows, 0.0, 2.0)] {
        let (x, report) = solve(problem, Sdcam::new(), vec![start]);
        assert!(report.status == Status::Converged && (x[0] - optimum).abs() < 1e-8, "{x:?}: {report}");
    }
}

/// Two shares of at most 1 cannot sum to 2.0001. The third variable is free to lower the cost for ever.
#[test]
fn a_conflict_names_its_rows() {
    let rows = Dense::new(array![[1.0, 1.0, 0.0], [1.0, -1.0, 0.0]]).unwrap();
    let problem = linear(vec![0.0, 0.0, -1.0])
        .with_prox(Bounds::per_entry(vec![0.0; 3], vec![1.0, 1.0, f64::INFINITY]).unwrap())
        .with_term(Bounds::per_entry(vec![2.0001, -5.0], vec![f64::INFINITY, 5.0]).unwrap(), rows);
    let state = run(problem, vec![0.0; 3]);
    assert!(state.report().status == Status::Infeasible && state.get_iter() < 200, "{}", state.report());
    let weights = [state.conflict(0).unwrap(), state.conflict(1).unwrap()].concat();
    let is_right = |(found, exact): (&f64, f64)| (found - exact).abs() <= 1e-9 * exact.abs();
    assert!(weights.iter().zip([1.0, 1.0, 0.0, -1.0, 0.0]).all(is_right), "{weights:?}");
    assert_eq!((state.conflict(2), state.ray()), (None, None));
}

/// The first two assets have the same risk, and different returns.
#[test]
fn an_arbitrage_gives_its_ray() {
    let risk =
        Quadratic::new(array![[1.0, 1.0, 0.5], [1.0, 1.0, 0.5], [0.5, 0.5, 2.0]], vec![-0.1, -0.101, 0.3]).unwrap();
    let budget = Dense::new(Array2::ones((1, 3))).unwrap();
    let state = run(Composite::from_loss(risk).with_term(Bounds::point(vec![1.0]).unwrap(), budget), vec![0.0; 3]);
    let (report, ray) = (state.report(), state.ray().unwrap());
    assert!(report.status == Status::Unbounded && report.violation < 1e-6 && report.lower_bound.is_none(), "{report}");
    assert!(ray.iter().zip([-1.0, 1.0, 0.0]).all(|(found, exact)| (found - exact).abs() < 1e-8), "{ray:?}");
}

#[test]
fn a_factorisation_leaves_its_saddle() {
    let matrix = array![[3.0, 0.0], [0.0, 1.0]];
    let loss = Own(|x: &[f64]| {
        let misses = Array2::from_shape_fn((2, 2), |(i, j)| x[i] * x[2 + j]) - &matrix;
        let (left, right) = (Array1::from(x[..2].to_vec()), Array1::from(x[2..].to_vec()));
        (0.5 * misses.pow2().sum(), misses.dot(&right).into_iter().chain(left.dot(&misses)).collect())
    });
    let report = run(Composite::new(loss), vec![0.0; 4]).report();
    assert!(report.status == Status::Converged && (report.objective - 0.5).abs() < 1e-7, "{report}");
}

#[test]
fn only_separable_classes_are_noted_to_have_no_minimiser() {
    let design = Dense::new(array![[1.0, -2.0], [1.0, -1.0], [1.0, 1.0], [1.0, 3.0]]).unwrap();
    for (labels, is_separable) in [(vec![-1.0, -1.0, 1.0, 1.0], true), (vec![-1.0, 1.0, -1.0, 1.0], false)] {
        let loss = Logistic::new(design.clone(), labels).unwrap();
        for problem in [Composite::from_loss(loss.clone()), Composite::new(loss)] {
            let report = run(problem, vec![0.0; 2]).report();
            assert_eq!(report.notes.iter().any(|note| note.contains("no minimiser")), is_separable, "{report}");
        }
    }
}

#[test]
fn a_search_is_not_taken_at_its_word() {
    struct Boast;
    impl Refinement for Boast {
        fn step(&self, _: &Context<'_>, _: &mut [f64], _: &mut Memory) -> Result<Progress, Error> {
            Ok(Progress::Converged)
        }
    }
    let problem =
        || distance_from(&[3.0, 0.5]).with_prox(L1::new(1.0).unwrap()).with_start(Boast).with_refinement(Boast);
    let (_, alone) = solve(problem(), Sdcam::new().with_multiplier_rounds(0), vec![0.0; 2]);
    assert!(alone.status == Status::Stalled && alone.stationarity.is_some_and(|figure| figure > 0.1), "{alone}");
    let (x, report) = solve(problem(), Sdcam::new(), vec![0.0; 2]);
    assert!(report.status == Status::Converged && (x[0] - 2.0).abs() < 1e-6 && x[1] == 0.0, "{x:?}: {report}");
}

#[test]
fn a_run_that_is_stopped_halfway_has_made_most_of_its_gain() {
    let mut rng = Rng::with_seed(0);
    let loss =
        LeastSquares::new(Dense::new(gaussian_matrix(&mut rng, (40, 90))).unwrap(), gaussians(&mut rng, 40)).unwrap();
    let problem = || Composite::from_loss(loss.clone()).with_prox(L1::new(1.0).unwrap());
    let whole = run(problem(), vec![0.0; 90]).report();
    let executor = Executor::new(problem(), Sdcam::new());
    let half = executor.configure(|state| state.param(vec![0.0; 90]).max_iters(whole.iterations / 2)).run().unwrap();
    let (half, first) = (half.state.report(), whole.stages[0].objective);
    assert!(
        half.status == Status::IterationLimit && half.objective - whole.objective < 0.1 * (first - whole.objective),
        "{half}"
    );
}

#[test]
fn a_state_refuses_a_problem_that_has_gained_a_prox() {
    let problem = || distance_from(&[1.0, 2.0, 6.0]).with_term(Bounds::new(0.0, 1.5).unwrap(), Difference::new(3));
    let executor = Executor::new(problem(), Sdcam::new());
    let state = executor.configure(|state| state.param(vec![0.0; 3]).max_iters(2)).run().unwrap().state;
    let changed = Executor::new(problem().with_prox(Bounds::orthant()), Sdcam::new());
    let refusal = changed.configure(|_| state.max_iters(100)).run().err().unwrap();
    assert!(refusal.to_string().contains("other shapes or terms"), "{refusal}");
}

#[test]
fn a_jump_of_a_nonconvex_prox_is_not_blamed_on_the_gradient() {
    let rows = array![[1, -2, 2, 2, -3, -3], [2, -1, -3, -2, -2, -1], [-2, 1, 0, -2, 1, 2], [-2, 2, -2, -3, 3, 3]];
    let mut rng = Rng::with_seed(0);
    let random = (0..200).map(|_| (gaussian_matrix(&mut rng, (4, 6)), gaussians(&mut rng, 4)));
    for (design, target) in random.chain([(rows.mapv(f64::from), vec![-2.0, -2.0, 4.0, 1.0])]) {
        let problem = DcProblem::from_loss(LeastSquares::new(Dense::new(design).unwrap(), target).unwrap());
        let (_, report) = solve(problem.with_prox(Mcp::new(0.5, 3.0).unwrap()), NpgMajor::new(), vec![0.0; 6]);
        assert_eq!(report.status, Status::Converged, "{report}");
    }
}
