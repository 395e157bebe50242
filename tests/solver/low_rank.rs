//! The descent on factors under losses that are no distance, against closed forms and the general method.

use fastrand::Rng;
use sdcam::loss::{Huber, LeastSquares, LogDeterminant, SparseQuadratic, SquaredDistance};
use sdcam::ndarray::Array2;
use sdcam::operator::{Dense, Identity, Kronecker, Sparse};
use sdcam::prox::{Bounds, FixedEntries, L0, L1, L2Ball, Mcp, Prox, Rank, Semidefinite, Spectral};
use sdcam::{Composite, Report, Sdcam, Status};

use super::plain::Bare;
use super::solve;
use super::support::{decaying_correlation, distance, gaussian, gaussian_matrix};

type Matrix = Array2<f64>;

const DIM: (usize, usize) = (44, 36);
const SIDE: usize = 36;

fn product(rng: &mut Rng, dim: (usize, usize), rank: usize) -> Matrix {
    gaussian_matrix(rng, (dim.0, rank)).dot(&gaussian_matrix(rng, (rank, dim.1)))
}

fn diagonal_of(value: f64) -> FixedEntries {
    FixedEntries::new(SIDE * SIDE, (0..SIDE).map(|i| (i * (SIDE + 1), value)).collect()).unwrap()
}

#[track_caller]
fn assert_on_factors(report: &Report) {
    let is_routed = report.plan.ends_with("a descent on the factors");
    assert!(report.status == Status::Converged && is_routed, "{report}: {}", report.plan);
}

/// With orthogonal columns of any lengths in the design, the fit is the truncated decomposition of the plain one's.
#[test]
fn a_regression_of_reduced_rank_has_its_closed_form_in_any_units() {
    for seed in 0..4 {
        let mut rng = Rng::with_seed(seed);
        let units = Matrix::from_diag(
            &(0..DIM.0).map(|_| 10f64.powf(gaussian(&mut rng))).collect::<sdcam::ndarray::Array1<_>>(),
        );
        let responses = product(&mut rng, DIM, 3) + 0.3 * gaussian_matrix(&mut rng, DIM);
        let mut fitted = vec![0.0; responses.len()];
        Rank::new(3, DIM).prox(responses.as_slice().unwrap(), 1.0, &mut fitted).unwrap();
        let best = 0.5 * distance(&fitted, &responses).powi(2);

        let loss = LeastSquares::new(Kronecker::left(Dense::new(units).unwrap(), DIM.1), responses).unwrap();
        let report = solve(Composite::from_loss(loss).with_prox(Rank::new(3, DIM)), Sdcam::new(), Matrix::zeros(DIM)).1;
        assert_on_factors(&report);
        assert!((report.objective / best - 1.0).abs() < 1e-7, "seed {seed}: {report}, against {best}");
    }
}

/// A column of years beside one of ones leaves a valley that no gradient step sees.
#[test]
fn a_flat_valley_is_not_taken_for_a_minimum() {
    let mut rng = Rng::with_seed(0);
    let mut centred = gaussian_matrix(&mut rng, (2 * DIM.0, DIM.0));
    centred.column_mut(0).fill(1.0);
    let responses = centred.dot(&product(&mut rng, DIM, 3)) + gaussian_matrix(&mut rng, (2 * DIM.0, DIM.1));
    let run = |offset: f64| {
        let mut design = centred.clone();
        design.column_mut(1).mapv_inplace(|entry| entry + offset);
        let loss = LeastSquares::new(Kronecker::left(Dense::new(design).unwrap(), DIM.1), responses.clone()).unwrap();
        let solver = Sdcam::new().with_multiplier_rounds(1).with_stages(1).unwrap().with_stage_steps(1).unwrap();
        let problem = Composite::from_loss(loss).with_prox(Rank::new(3, DIM));
        solve(problem, solver.with_graduation(false), Matrix::zeros(DIM)).1
    };
    let easy = run(0.0);
    assert_on_factors(&easy);
    for hard in [2000.0, 1e5].map(run) {
        assert!(
            hard.status != Status::Converged || hard.objective <= easy.objective * (1.0 + 1e-6),
            "{hard}, against {easy}"
        );
    }
}

#[test]
fn a_loss_with_only_a_gradient_recovers_a_graded_matrix_from_some_cells() {
    for (seed, unit, rank) in [(0, 1.0, 3), (1, 1e6, 3), (2, 1e-6, 3), (3, 1.0, 4)] {
        let mut rng = Rng::with_seed(seed);
        let truth = (0..3).fold(Matrix::zeros(DIM), |sum, k| sum + unit * 0.1f64.powi(k) * product(&mut rng, DIM, 1));
        let loss = SquaredDistance::masked(truth.mapv(|cell| if rng.f64() < 0.7 { cell } else { f64::NAN })).unwrap();
        let (x, report) = solve(Composite::new(loss).with_prox(Rank::new(rank, DIM)), Sdcam::new(), Matrix::zeros(DIM));
        assert_on_factors(&report);
        // With a rank to spare the fit is exact too, but not the only one.
        let error = if rank == 3 { distance(&x, &truth) } else { report.objective.sqrt() };
        assert!(error < 1e-6 * unit, "seed {seed}: {report}");
    }
}

#[test]
fn the_rank_of_a_convex_problem_grows_to_that_of_its_optimum() {
    for seed in 0..3 {
        let mut rng = Rng::with_seed(seed);
        let wild = product(&mut rng, DIM, 3).mapv(|cell| cell + gaussian(&mut rng).powi(3));
        let robust = Huber::new(Identity::matrix(DIM), wild, 0.5).unwrap();
        let nuclear = Spectral::new(L1::new(5.0).unwrap(), DIM);
        let run = |prox: Box<dyn Prox>| {
            solve(Composite::new(robust.clone()).with_prox(prox), Sdcam::new(), Matrix::zeros(DIM)).1
        };
        let mut pairs = vec![[run(Box::new(nuclear.clone())), run(Box::new(Bare(nuclear)))]];

        // The relaxation of a largest cut, on spheres and then with multipliers for the diagonal.
        let edges = SparseQuadratic::linear((0..SIDE * SIDE).map(|_| f64::from(rng.f64() < 0.1)).collect::<Vec<_>>());
        let edges = edges.unwrap();
        pairs.extend([1.0, 3.0].map(|diagonal| {
            let cones: [Box<dyn Prox>; 2] =
                [Box::new(Semidefinite::new(SIDE)), Box::new(Bare(Semidefinite::new(SIDE)))];
            cones.map(|cone| {
                let problem = Composite::from_loss(edges.clone()).with_prox(cone);
                let problem = problem.with_term(diagonal_of(diagonal), Identity::new(SIDE * SIDE));
                solve(problem, Sdcam::new(), vec![0.0; SIDE * SIDE]).1
            })
        }));
        for [routed, general] in pairs {
            assert_on_factors(&routed);
            assert!((routed.objective / general.objective - 1.0).abs() < 1e-6, "{routed}, against {general}");
        }
    }
}

#[test]
fn convex_sets_beside_the_spectrum_are_met_on_the_factors() {
    for seed in 0..6 {
        let (mut rng, side) = (Rng::with_seed(seed), (SIDE, SIDE));
        let root = gaussian_matrix(&mut rng, (SIDE, 2));
        let target = root.dot(&root.t()) + 0.1 * gaussian_matrix(&mut rng, side);
        let loss = SquaredDistance::new(target.into_raw_vec_and_offset().0).unwrap();
        let trace = Vec::from_iter((0..SIDE).map(|i| (0, i * (SIDE + 1), 1e3)));
        let problem = || {
            let (problem, all) = (Composite::from_loss(loss.clone()), Identity::new(SIDE * SIDE));
            let (cone, trace) = (Semidefinite::new(SIDE), Sparse::from_triplets((1, SIDE * SIDE), &trace).unwrap());
            match seed % 3 {
                0 => problem.with_prox(cone).with_term(Bounds::new(0.0, 4e4).unwrap(), trace),
                1 => problem.with_prox(Bounds::new(-4.0, 4.0).unwrap()).with_term(Rank::new(2, side), all),
                _ => problem
                    .with_prox(Spectral::new(L1::new(3.0).unwrap(), side))
                    .with_term(L2Ball::new(20.0).unwrap(), all),
            }
        };
        let [routed, general] =
            [0, 1].map(|restarts| solve(problem(), Sdcam::new().with_restarts(restarts), vec![0.0; SIDE * SIDE]).1);
        let is_alone = routed.stages.iter().all(|stage| stage.smoothing.is_empty()) && routed.plan.contains("factors");
        assert!(routed.status == Status::Converged && is_alone, "seed {seed}: {routed}: {}", routed.plan);
        assert!((routed.objective / general.objective - 1.0).abs() < 1e-6, "seed {seed}: {routed}, against {general}");
    }
}

/// Both penalties charge each large value the same, so the answer is the best fit of the planted rank.
#[test]
fn a_concave_penalty_on_the_spectrum_finds_the_rank() {
    for seed in 0..4 {
        let mut rng = Rng::with_seed(seed);
        let seen = product(&mut rng, DIM, 3)
            .mapv(|cell| if rng.f64() < 0.7 { cell + 0.1 * gaussian(&mut rng) } else { f64::NAN });
        let run = |prox: Box<dyn Prox>| {
            let problem = Composite::from_loss(SquaredDistance::masked(seen.clone()).unwrap());
            solve(problem.with_prox(prox), Sdcam::new(), Matrix::zeros(DIM)).1
        };
        let best = run(Box::new(Rank::new(3, DIM))).objective + 3.0 * 8.0;
        for report in [
            run(Box::new(Spectral::new(L0::new(8.0).unwrap(), DIM))),
            run(Box::new(Spectral::new(Mcp::new(2.0, 4.0).unwrap(), DIM))),
        ] {
            assert_on_factors(&report);
            assert!((report.objective / best - 1.0).abs() < 1e-7, "seed {seed}: {report}, against {best}");
        }
    }
}

#[test]
fn the_general_method_takes_over_where_no_low_rank_will_do() {
    let covariance = decaying_correlation(SIDE);
    let problem = Composite::from_loss(LogDeterminant::new(covariance.clone()).unwrap());
    let (x, report) = solve(problem.with_prox(Semidefinite::new(SIDE)), Sdcam::new(), Matrix::eye(SIDE));
    assert!(report.status == Status::Converged && report.plan.contains("fell short"), "{report}: {}", report.plan);
    assert!(distance(&x.dot(&covariance), &Matrix::eye(SIDE)) < 1e-2);

    let falling = Composite::from_loss(SparseQuadratic::linear(vec![-1.0; SIDE * SIDE]).unwrap());
    let report = solve(falling.with_prox(Semidefinite::new(SIDE)), Sdcam::new(), vec![0.0; SIDE * SIDE]).1;
    assert_eq!(report.status, Status::Unbounded);
}

#[test]
fn a_cap_changes_the_route_only_if_it_binds() {
    let mut rng = Rng::with_seed(0);
    let seen =
        product(&mut rng, DIM, 2).mapv(|cell| if rng.f64() < 0.7 { cell + 0.1 * gaussian(&mut rng) } else { f64::NAN });
    for cap in [1e3, 20.0] {
        let (loss, rank) = (SquaredDistance::masked(seen.clone()).unwrap(), Rank::new(2, DIM).with_cap(cap).unwrap());
        let routed = solve(Composite::from_loss(loss.clone()).with_prox(rank), Sdcam::new(), Matrix::zeros(DIM)).1;
        let general = solve(Composite::from_loss(loss).with_prox(Bare(rank)), Sdcam::new(), Matrix::zeros(DIM)).1;
        assert!(routed.plan.starts_with("factors on the seen cells") && routed.status == Status::Converged, "{routed}");
        assert_eq!(routed.plan.contains("fell short"), cap == 20.0);
        assert!((routed.objective / general.objective - 1.0).abs() < 1e-6, "{routed}, against {general}");
    }
}
