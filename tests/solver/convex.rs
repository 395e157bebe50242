//! Convex problems: their multipliers, their units, and those that have no solution.

use fastrand::Rng;
use sdcam::argmin::core::{Executor, State};
use sdcam::loss::{SparseQuadratic, Zero};
use sdcam::ndarray::{Array1, Array2, array};
use sdcam::operator::{Dense, Difference, FromOperator, Identity};
use sdcam::prox::{Bounds, L1, L2Ball, Quantile, Simplex, Translated};
use sdcam::{Composite, Sdcam, Status};

use crate::plain::{Bare, Fit, Steps};
use crate::support::{distance, gaussian_matrix, gaussians};
use crate::{distance_from, solve};

fn linear(costs: Vec<f64>) -> Composite<SparseQuadratic<Vec<f64>>> {
    Composite::from_loss(SparseQuadratic::linear(costs).unwrap())
}

/// A programme of the form `min cᵀx, Ax = b, x ≥ 0` is made around a vertex and its dual, then put in wild units.
#[test]
fn a_linear_programme_gives_its_vertex_and_its_dual_in_any_units() {
    for seed in 0..20 {
        let (mut rng, rows, len) = (Rng::with_seed(seed), 8, 20);
        let mut units = |len| Array1::from_shape_simple_fn(len, || 10f64.powi(rng.i32(-3..=3) * (seed as i32 % 2)));
        let (row_units, units) = (units(rows), units(len));
        let matrix = gaussian_matrix(&mut rng, (rows, len));
        let matrix = Array2::from_diag(&row_units).dot(&matrix) / &units;
        let vertex = Array1::from_shape_fn(len, |j| if j < rows { 0.5 + rng.f64() } else { 0.0 }) * &units;
        let slack = Array1::from_shape_fn(len, |j| if j < rows { 0.0 } else { 0.5 + rng.f64() }) / &units;
        let dual = Array1::from(gaussians(&mut rng, rows)) / &row_units;

        let target = Bounds::point(matrix.dot(&vertex).to_vec()).unwrap();
        let problem = linear((&slack - dual.dot(&matrix)).to_vec())
            .with_prox(Bounds::orthant())
            .with_term(target, Dense::new(matrix).unwrap());
        let state =
            Executor::new(problem, Sdcam::new()).configure(|state| state.param(vec![0.0; len])).run().unwrap().state;
        let (report, error) =
            (state.report(), |found: &[f64], exact: &Array1<f64>| Array1::from(found.to_vec()) - exact);
        assert!(report.status == Status::Converged && report.stationarity.unwrap() <= 1e-7, "{seed}: {report}");
        let errors = [
            error(state.get_best_param().unwrap(), &vertex) / &units,
            error(state.multipliers(1).unwrap(), &dual) * &row_units,
            error(state.multipliers(0).unwrap(), &-slack) * &units,
        ];
        assert!(errors.iter().flatten().all(|error| error.abs() < 1e-5), "{seed}: {errors:?}");
        assert_eq!(state.multipliers(2), None);
    }
}

/// The same, with dense rows, and with reduced costs from 1 down to 1e-4, so that other vertices are nearly as good.
#[test]
fn a_programme_of_dense_equations_decides_its_near_ties() {
    for (seed, (rows, cols)) in (0..).zip([(1, 1500), (5, 800), (20, 600), (40, 400)]) {
        let mut rng = Rng::with_seed(seed);
        let (matrix, dual) = (gaussian_matrix(&mut rng, (rows, cols)), Array1::from(gaussians(&mut rng, rows)));
        let vertex = Array1::from_shape_fn(cols, |j| if j < rows { 0.1 + rng.f64() } else { 0.0 });
        let reduced = Array1::from_shape_fn(cols, |j| if j < rows { 0.0 } else { 1e-4_f64.powf(rng.f64()) });
        let (costs, limits) = (matrix.t().dot(&dual) + reduced, matrix.dot(&vertex).to_vec());
        let equations = Bounds::per_entry(limits.clone(), limits).unwrap();
        let problem =
            linear(costs.to_vec()).with_prox(Bounds::orthant()).with_term(equations, Dense::new(matrix).unwrap());
        let executor = Executor::new(problem, Sdcam::new());
        let report =
            executor.configure(|state| state.param(vec![0.0; cols]).max_iters(80)).run().unwrap().state.report();
        let optimum = costs.dot(&vertex);
        assert_eq!(report.status, Status::Converged, "{rows} rows: {report}");
        assert!((report.objective - optimum).abs() < 1e-7 * optimum.abs(), "{rows} rows: {report}, not {optimum}");
    }
}

/// The Jacobian of a bare projection comes from differences, whose rounding gives a flat direction a curvature of any sign.
#[test]
fn the_cheapest_of_nearly_equal_options_is_not_missed_along_a_flat_direction() {
    let mut converged = 0;
    for len in (200..=400).step_by(20) {
        let costs =
            (0..len).map(|j| if j == 0 { 1.0 } else { 1.0 + 1e-5_f64.powf((len - 1 - j) as f64 / (len - 2) as f64) });
        let problem = linear(costs.collect()).with_prox(Bare(Simplex::new(1.0).unwrap()));
        let (_, report) = solve(problem, Sdcam::new(), vec![1.0 / len as f64; len]);
        assert!(report.status != Status::Converged || report.objective < 1.0 + 1e-6, "{len} options: {report}");
        converged += usize::from(report.status == Status::Converged);
    }
    assert!(converged > 0);
}

#[test]
fn with_no_loss_a_quantile_penalty_gives_the_quantile() {
    let mut samples = gaussians(&mut Rng::with_seed(0), 101);
    let misses = Translated::new(Quantile::new(0.25, 1.0).unwrap(), samples.clone()).unwrap();
    let problem = Composite::from_loss(Zero::new()).with_term(misses, Dense::new(Array2::ones((101, 1))).unwrap());
    let (x, report) = solve(problem, Sdcam::new(), vec![9.0]);
    samples.sort_by(f64::total_cmp);
    assert!(report.status == Status::Converged && (x[0] - samples[25]).abs() < 1e-7, "{x:?}: {report}");
}

#[test]
fn parts_with_only_their_required_methods_reach_the_same_optimum() {
    let data = gaussians(&mut Rng::with_seed(0), 200);
    let (ball, jumps) = (L2Ball::new(2.0).unwrap(), L1::new(0.7).unwrap());
    let bare = Composite::new(Fit(data.clone()))
        .with_prox(Bare(ball))
        .with_term(Bare(jumps), FromOperator::new(Steps, &data).unwrap());
    let (x, report) = solve(bare, Sdcam::new(), data.clone());
    // The ball only scales the solution without it, which has an exact algorithm.
    let mut exact = vec![0.0; 200];
    sdcam::prox::Prox::prox(&sdcam::prox::TotalVariation::new(0.7).unwrap(), &data, 1.0, &mut exact).unwrap();
    let shrinking = 2.0 / distance(&exact, &[0.0; 200]);
    exact.iter_mut().for_each(|entry| *entry *= shrinking);
    assert!(shrinking < 1.0 && report.status == Status::Converged && distance(&x, &exact) < 1e-5, "{report}");
}

#[test]
fn constraints_that_cannot_all_hold_are_soon_called_infeasible() {
    let sums = Dense::new(array![[1.0, 1.0], [1.0, -1.0], [-2.0, 0.0]]).unwrap();
    let planes = linear(vec![1.0, 0.5]).with_term(Bounds::new(1.0, f64::INFINITY).unwrap(), sums);
    let ball = distance_from(&[0.0, 0.0, 0.0])
        .with_prox(L2Ball::new(1.0).unwrap())
        .with_term(Bounds::new(0.8, 5.0).unwrap(), Difference::new(3));
    for (_, report) in [solve(planes, Sdcam::new(), vec![0.0; 2]), solve(ball, Sdcam::new(), vec![0.0; 3])] {
        assert!(report.status == Status::Infeasible && report.violation > 0.01 && report.iterations < 500, "{report}");
    }
}

#[test]
fn a_sliver_of_a_feasible_set_is_not_infeasible() {
    let problem = distance_from(&[5.0, -3.0])
        .with_prox(L2Ball::new(1.0).unwrap())
        .with_term(Bounds::per_entry(vec![-9.0, 0.9999], vec![9.0, 9.0]).unwrap(), Identity::new(2));
    let (x, report) = solve(problem, Sdcam::new(), vec![0.0; 2]);
    let corner = [(1.0 - 0.9999f64.powi(2)).sqrt(), 0.9999];
    assert!(report.status == Status::Converged && distance(&x, &corner) < 1e-6, "{x:?}: {report}");
}

#[test]
fn an_objective_with_no_floor_is_soon_called_unbounded() {
    let ray = linear(vec![-1.0, -1.0])
        .with_prox(Bounds::orthant())
        .with_term(Bounds::new(-1.0, 1.0).unwrap(), Difference::new(2));
    let weak = linear(vec![2.0, 0.0]).with_term(L1::new(1.0).unwrap(), Identity::new(2));
    for problem in [ray, weak] {
        let (x, report) = solve(problem, Sdcam::new(), vec![0.0; 2]);
        assert!(report.status == Status::Unbounded && report.iterations < 500, "{report}");
        assert!(x.iter().copied().all(f64::is_finite));
    }
}
