//! The searches on a small part of a large problem, against the general method on the whole.

use fastrand::Rng;
use sdcam::argmin::core::Executor;
use sdcam::loss::{LeastSquares, Logistic, Quadratic, SquaredDistance, Zero};
use sdcam::ndarray::{Array2, aview1};
use sdcam::operator::{Dense, Difference, Identity, LinearMap, Sparse};
use sdcam::prox::*;
use sdcam::solver::Phase;
use sdcam::{Composite, Report, Sdcam, Status};

use super::plain::Bare;
use super::support::{gaussian_matrix, gaussians};
use super::{distance_from, run, solve};

fn dense(matrix: &Array2<f64>) -> Dense {
    Dense::new(matrix.clone()).unwrap()
}

/// The search must leave the interior path and the splitting steps unneeded, and agree with them.
#[track_caller]
fn assert_agrees(search: &str, solve: impl Fn(Sdcam) -> Report) {
    let (routed, general) = (solve(Sdcam::new()), solve(Sdcam::new().with_restarts(1)));
    assert!(routed.plan.contains(search) && !general.plan.contains(search), "{} and {}", routed.plan, general.plan);
    assert!(routed.status == Status::Converged && general.status == Status::Converged, "{routed} and {general}");
    assert!((routed.objective / general.objective - 1.0).abs() <= 1e-6, "{routed}, against {general}");
    assert_eq!(routed.stages.iter().filter(|stage| stage.phase == Phase::Start).count(), 2, "{:?}", routed.stages);
}

/// A design, and a noisy response to these entries.
fn regression(rng: &mut Rng, dim: (usize, usize), is_used: fn(usize) -> bool) -> (Array2<f64>, Vec<f64>) {
    let matrix = gaussian_matrix(rng, dim);
    let truth = Vec::from_iter((0..dim.1).map(|j| if is_used(j) { 1.0 + rng.f64() } else { 0.0 }));
    let signal = matrix.dot(&aview1(&truth));
    (matrix, signal.iter().zip(gaussians(rng, dim.0)).map(|(b, noise)| b + 0.1 * noise).collect())
}

/// The dual of a kernel machine. Sweeps finish the one with a ridge, and the general method the few free entries of the others.
#[test]
fn coordinate_descent_takes_a_dense_quadratic_with_a_few_rows() {
    let len = 640;
    for (seed, ridge, most) in [(0, 0.0, 1.0), (1, 0.0, 10.0), (2, 1.0, 0.5)] {
        let points = gaussian_matrix(&mut Rng::with_seed(seed), (len, 3));
        let labels = points.rows().into_iter().map(|point| (point[0] * point[1]).signum()).collect::<Vec<_>>();
        let kernel = Array2::from_shape_fn((len, len), |(i, j)| {
            let apart = (&points.row(i) - &points.row(j)).pow2().sum();
            labels[i] * labels[j] * (-0.5 * apart).exp() + ridge * f64::from(i == j)
        });
        let rows = Array2::from_shape_fn((2, len), |(i, j)| if i == 0 { labels[j] } else { f64::from(j < 100) });
        assert_agrees("coordinate descent", |solver| {
            let problem = Composite::from_loss(Quadratic::new(kernel.clone(), vec![-1.0; len]).unwrap())
                .with_prox(Bounds::new(0.0, most).unwrap())
                .with_term(Bounds::per_entry(vec![0.0; 2], vec![0.0, 10.0]).unwrap(), dense(&rows));
            solve(problem, solver, vec![0.0; len]).1
        });
    }
}

#[test]
fn working_sets_take_terms_on_the_variable_and_parts_that_declare_nothing() {
    let (dim, l1) = ((100, 2000), L1::new(5.0).unwrap());
    for seed in 0..4 {
        let (matrix, b) = regression(&mut Rng::with_seed(seed), dim, |j| j % 700 < 2);
        assert_agrees("working sets", |solver| {
            let (map, start, b) = (dense(&matrix), vec![0.0; dim.1], b.clone());
            if seed < 2 {
                let groups = Group::new(l1, Partition::rows((dim.1 / 4, 4)).unwrap());
                let other: Box<dyn Prox> =
                    if seed == 0 { Box::new(groups) } else { Box::new(Bounds::new(-1.0, 1.2).unwrap()) };
                let problem = Composite::from_loss(LeastSquares::new(map, b).unwrap()).with_prox(l1);
                return solve(problem.with_term(other, Identity::new(dim.1)), solver, start).1;
            }
            // The first sets cannot reach the ball.
            let fit: Box<dyn Prox> =
                if seed == 2 { Box::new(Bare(L1::new(0.2).unwrap())) } else { Box::new(L2Ball::new(0.05).unwrap()) };
            let problem = Composite::new(Zero::new()).with_term(Translated::new(fit, b).unwrap(), map);
            solve(problem.with_prox(l1), solver, start).1
        });
    }
}

#[test]
fn working_sets_take_a_penalty_on_as_many_long_rows_as_unknowns() {
    let (matrix, b) = regression(&mut Rng::with_seed(0), (500, 500), |j| j % 100 == 0);
    assert_agrees("working sets", |solver| {
        let fit = Translated::new(L1::new(1.0).unwrap(), b.clone()).unwrap();
        let problem = Composite::new(Zero::new()).with_prox(L1::new(60.0).unwrap());
        solve(problem.with_term(fit, dense(&matrix)), solver, vec![0.0; 500]).1
    });
}

#[test]
fn working_sets_solve_a_dense_quadratic_on_a_simplex() {
    let (mut rng, len) = (Rng::with_seed(0), 600);
    let factors = gaussian_matrix(&mut rng, (len, 10));
    let loss = Quadratic::new(factors.dot(&factors.t()) + 0.1 * Array2::eye(len), gaussians(&mut rng, len)).unwrap();
    let problem = || Composite::from_loss(loss.clone()).with_prox(Simplex::new(1.0).unwrap());
    assert_agrees("working sets", |solver| solve(problem(), solver, vec![0.0; len]).1);
}

#[test]
fn working_sets_recover_planted_groups() {
    let dim = (100, 2000);
    for seed in 0..4 {
        let (matrix, b) = regression(&mut Rng::with_seed(seed), dim, |j| j % 500 / 4 == 7);
        let groups = GroupCardinality::new(4, Partition::rows((dim.1 / 4, 4)).unwrap());
        let problem = Composite::from_loss(LeastSquares::new(dense(&matrix), b).unwrap());
        let problem = match seed % 2 {
            0 => problem.with_prox(groups),
            _ => problem.with_prox(Cardinality::new(16)).with_term(groups, Identity::new(dim.1)),
        };
        let (x, report) = solve(problem, Sdcam::new(), vec![0.0; dim.1]);
        assert!(report.status == Status::Converged && report.plan.starts_with("working sets"), "{report}");
        assert!((0..dim.1).all(|j| (x[j] != 0.0) == (j % 500 / 4 == 7)), "seed {seed}: {report}");
    }
}

#[test]
fn a_band_of_rows_solves_a_tall_problem() {
    let dim = (20_000, 10);
    for seed in 0..3 {
        let (matrix, b) = regression(&mut Rng::with_seed(seed), dim, |j| j < 4);
        assert_agrees("working sets of rows", |solver| {
            let fit: Box<dyn Prox> = match seed {
                0 => Box::new(Bare(Quantile::new(0.9, 1.0).unwrap())),
                1 => Box::new(L1::new(0.01).unwrap()),
                _ => Box::new(Bounds::new(-0.6, 0.7).unwrap()),
            };
            let fit = Translated::new(fit, b.clone()).unwrap();
            let problem = distance_from(&[0.0; 10]).with_term(fit, dense(&matrix));
            solve(if seed == 1 { problem.with_prox(L1::new(20.0).unwrap()) } else { problem }, solver, vec![0.0; 10]).1
        });
    }
}

#[test]
fn a_tall_problem_with_no_feasible_point_is_infeasible() {
    let (matrix, b) = regression(&mut Rng::with_seed(0), (20_000, 10), |j| j < 4);
    let narrow = Translated::new(Bounds::new(-0.3, 0.3).unwrap(), b).unwrap();
    let state = run(distance_from(&[0.0; 10]).with_term(narrow, dense(&matrix)), vec![0.0; 10]);
    assert_eq!(state.report().status, Status::Infeasible);
}

#[test]
fn ascent_on_the_dual_solves_a_support_vector_machine_cold_and_warm() {
    let (mut rng, dim) = (Rng::with_seed(0), (400, 2000));
    let matrix = gaussian_matrix(&mut rng, dim).mapv(|entry| if rng.f64() < 0.3 { entry } else { 0.0 });
    let entries: Vec<_> = matrix.indexed_iter().filter(|(_, a)| **a != 0.0).map(|((i, j), a)| (i, j, *a)).collect();
    let sparse = Sparse::from_triplets(dim, &entries).unwrap();
    let problem = |weight: f64, map: Box<dyn LinearMap>| {
        let loss = SquaredDistance::new(vec![0.01; dim.1]).unwrap().with_weights(vec![2.0; dim.1]).unwrap();
        Composite::from_loss(loss).with_term(Hinge::new(weight).unwrap(), map)
    };
    let earlier = run(problem(0.002, Box::new(sparse.clone())), vec![0.0; dim.1]);
    assert_agrees("ascent on the dual", |solver| {
        solve(problem(0.004, Box::new(dense(&matrix))), solver, vec![0.0; dim.1]).1
    });
    assert_agrees("ascent on the dual", |solver| {
        let executor = Executor::new(problem(0.004, Box::new(sparse.clone())), solver);
        executor.configure(|state| state.warm_start(&earlier)).run().unwrap().state.report()
    });
}

#[test]
fn quasi_newton_steps_solve_a_loss_that_offers_only_its_gradient() {
    let dim = (150, 600);
    for seed in 0..4 {
        let mut rng = Rng::with_seed(seed);
        let (matrix, b) = regression(&mut rng, dim, |j| j % 200 < 2);
        let units = Vec::from_iter((0..dim.1).map(|_| if seed == 1 { 10f64.powf(2.0 * rng.f64() - 1.0) } else { 1.0 }));
        let labels = Vec::from_iter(b.iter().map(|b| b.signum()));
        let loss = Logistic::new(dense(&(matrix * aview1(&units))), labels).unwrap();
        let prox = || -> Box<dyn Prox> {
            match seed {
                0 | 1 => Box::new(L1::new(5.0).unwrap()),
                2 => Box::new(Group::new(L1::new(8.0).unwrap(), Partition::rows((dim.1 / 4, 4)).unwrap())),
                _ => Box::new(Bare(L2Ball::new(0.5).unwrap())),
            }
        };
        let plain = solve(Composite::new(loss.clone()).with_prox(prox()), Sdcam::new(), vec![0.0; dim.1]).1;
        let declared = solve(Composite::from_loss(loss).with_prox(prox()), Sdcam::new(), vec![0.0; dim.1]).1;
        assert!(plain.plan.contains("quasi-Newton") && !declared.plan.contains("quasi-Newton"), "{}", plain.plan);
        assert!(plain.status == Status::Converged && declared.status == Status::Converged, "{plain} and {declared}");
        assert!((plain.objective / declared.objective - 1.0).abs() <= 1e-6, "{plain}, against {declared}");
        assert!(plain.stages.iter().all(|stage| stage.phase == Phase::Start), "seed {seed}: {:?}", plain.stages);
    }
}

#[test]
fn a_programme_along_the_chain_takes_any_kinks_and_one_sided_bounds() {
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let (len, unit, offset) = (rng.usize(5..300), 10f64.powi(rng.i32(-3..4)), 1e3 * f64::from(rng.i32(-1..2)));
        let data = Vec::from_iter(gaussians(&mut rng, len).iter().map(|b| unit * (b + offset)));
        let weights = Vec::from_iter((0..len).map(|_| 100f64.powf(rng.f64())));
        let places = Vec::from_iter((1..len).map(|_| unit * 0.1 * (rng.f64() - 0.5)));
        let (has_lower, has_upper): (Vec<_>, Vec<_>) = (1..len).map(|_| (rng.bool(), rng.bool())).unzip();
        let ends = |has: &[bool], none: f64| Vec::from_iter(has.iter().map(|has| if *has { 0.0 } else { none }));
        assert_agrees("along the chain", |solver| {
            let row: Box<dyn Prox> = match seed % 4 {
                0 => Box::new(Bounds::new(0.0, f64::INFINITY).unwrap()),
                1 => Box::new(Bare(Quantile::new(0.9, 50.0 * unit).unwrap())),
                2 => Box::new(Bounds::new(f64::NEG_INFINITY, 0.0).unwrap()),
                _ => {
                    let (lower, upper) = (ends(&has_lower, f64::NEG_INFINITY), ends(&has_upper, f64::INFINITY));
                    Box::new(Bounds::per_entry(lower, upper).unwrap())
                }
            };
            let loss = SquaredDistance::new(data.clone()).unwrap().with_weights(weights.clone()).unwrap();
            let row = Translated::new(row, places.clone()).unwrap();
            solve(Composite::from_loss(loss).with_term(row, Difference::new(len)), solver, vec![0.0; len]).1
        });
    }
}

#[test]
fn working_sets_solve_a_lasso_whose_support_nearly_fills_the_rows() {
    let (dim, weight) = ((220, 900), 0.2);
    let (matrix, b) = regression(&mut Rng::with_seed(0), dim, |j| j % 15 == 0);
    let loss = LeastSquares::new(dense(&matrix), b.clone()).unwrap();
    let problem = Composite::from_loss(loss).with_prox(L1::new(weight).unwrap());
    let (x, report) = solve(problem, Sdcam::new(), vec![0.0; dim.1]);
    assert!(report.status == Status::Converged && report.plan == "convex, working sets", "{report}: {}", report.plan);
    assert!(x.iter().filter(|x| **x != 0.0).count() > 200);
    let pulls = matrix.t().dot(&(&aview1(&b) - matrix.dot(&aview1(&x))));
    for (x, pull) in x.iter().zip(pulls) {
        let excess = if *x == 0.0 { pull.abs() - weight } else { (pull - weight.copysign(*x)).abs() };
        assert!(excess <= 1e-4 * weight, "{x} is pulled by {pull}");
    }
}
