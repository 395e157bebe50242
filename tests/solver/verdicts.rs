//! A status claims no more than the run showed, and no less.

use fastrand::Rng;
use sdcam::argmin::core::{CostFunction, Error, Executor, Gradient, State};
use sdcam::loss::{LeastSquares, Quadratic};
use sdcam::model::{Fused, Method};
use sdcam::ndarray::{Array1, Array2};
use sdcam::operator::{Dense, Difference, Identity};
use sdcam::prox::{Affine, Bounds, Cardinality, FromFn, L1, LInfinity, Penalty, Translated, TruncatedQuadratic};
use sdcam::refine::{Context, Progress, Refinement};
use sdcam::solver::Acceleration;
use sdcam::{Composite, DcProblem, Memory, NpgMajor, Sdcam, SolverState, Status};

use crate::support::{gaussian_matrix, gaussians};
use crate::{distance_from, solve};

/// `Σ φ(i, xᵢ)`, from a function that gives `φ` and its derivative.
struct Sum(fn(f64, f64) -> (f64, f64));

impl CostFunction for Sum {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        Ok(x.iter().zip(0..).map(|(x, i)| self.0(f64::from(i), *x).0).sum())
    }
}

impl Gradient for Sum {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(x.iter().zip(0..).map(|(x, i)| self.0(f64::from(i), *x).1).collect())
    }
}

#[test]
fn too_few_stages_are_a_limit() {
    let problem = || distance_from(&[0.5]).with_term(L1::new(1.0).unwrap(), Identity::new(1));
    let stages = Sdcam::new().with_refining(false).with_multiplier_rounds(0);
    let (_, short) = solve(problem(), stages.clone().with_stages(1).unwrap(), vec![0.0]);
    assert_eq!(short.status, Status::IterationLimit);
    let (x, whole) = solve(problem(), stages, vec![0.0]);
    assert!(whole.status == Status::Converged && x[0].abs() < 1e-9, "{whole}");
}

#[test]
fn the_last_stage_reaches_the_floor_without_refining() {
    let curvatures = Array1::logspace(10.0, 0.0, 2.0, 10);
    for solver in [Sdcam::new().with_refining(false), Sdcam::paper()] {
        let loss = Quadratic::new(Array2::from_diag(&curvatures), vec![-2.0; 10]).unwrap();
        let (x, report) = solve(Composite::from_loss(loss).with_prox(L1::new(1.0).unwrap()), solver, vec![0.0; 10]);
        assert!(x.iter().zip(&curvatures).all(|(x, curvature)| (x - 1.0 / curvature).abs() < 2e-5), "{x:?}: {report}");
    }
}

#[test]
fn a_steep_start_does_not_loosen_the_tolerance() {
    let loss = Sum(|i, x| ((x - i).cosh(), (x - i).sinh()));
    let (x, report) = solve(Composite::new(loss), Sdcam::new(), vec![50.0, 3.0]);
    assert!(report.status == Status::Converged && x[0].abs() + (x[1] - 1.0).abs() < 1e-4, "{x:?}: {report}");
}

#[test]
fn a_stall_is_convergence_only_near_the_optimum() {
    /// `100 + ½ Σ dᵢxᵢ²` in `f32`.
    struct Rough(Array1<f32>);
    impl CostFunction for Rough {
        type Param = Array1<f32>;
        type Output = f32;
        fn cost(&self, x: &Array1<f32>) -> Result<f32, Error> {
            Ok(100.0 + 0.5 * (x * x).dot(&self.0))
        }
    }
    impl Gradient for Rough {
        type Param = Array1<f32>;
        type Gradient = Array1<f32>;
        fn gradient(&self, x: &Array1<f32>) -> Result<Array1<f32>, Error> {
            Ok(x * &self.0)
        }
    }
    for (decades, status) in [(2.0, Status::Converged), (6.0, Status::Stalled)] {
        let problem = DcProblem::new(Rough(Array1::logspace(10.0, 0.0, decades, 10)));
        let (_, report) = solve(problem, NpgMajor::new(), Array1::ones(10));
        assert_eq!((report.status, report.objective < 100.001), (status, status == Status::Converged), "{report}");
    }
}

#[test]
fn a_stiff_envelope_is_not_a_wrong_gradient() {
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let design = gaussian_matrix(&mut rng, (100, 12));
        let truth = Array1::from_shape_fn(12, |i| [0.0, 0.8, 0.0, -0.5][i / 3]);
        let samples = design.dot(&truth) + Array1::from(gaussians(&mut rng, 100));
        let problem = Composite::from_loss(LeastSquares::new(Dense::new(design).unwrap(), samples).unwrap())
            .with_prox(L1::new(0.3).unwrap())
            .with_term(L1::new(0.3).unwrap(), Difference::new(12));
        let (_, report) = solve(problem, Sdcam::paper(), Array1::zeros(12));
        assert_eq!(report.status, Status::Converged, "{report}");
    }
}

/// Second differences make the stages ill-conditioned.
#[test]
fn a_trend_filter_converges_by_newton_steps_or_says_that_it_has_not() {
    let data = Array1::from_shape_fn(400, |i| [0.0, 2.0, -1.0, 1.0][i / 100] + 0.3 * (i as f64).powi(2).sin());
    let problem = || {
        let bends = Difference::new(400).with_order(2).unwrap();
        distance_from(&data.to_vec()).with_term(L1::new(200.0).unwrap(), bends)
    };
    let (x, report) = solve(problem(), Sdcam::new(), data.to_vec());
    // The residual, summed twice, is a dual point once it is scaled into the box.
    let residual = &data - &Array1::from(x);
    let (mut once, mut twice, mut largest) = (0.0, 0.0, 200.0_f64);
    for entry in &residual {
        once += entry;
        twice += once;
        largest = largest.max(f64::abs(twice));
    }
    let dual = residual * (200.0 / largest);
    let bound = dual.dot(&data) - 0.5 * dual.dot(&dual);
    assert!(report.status == Status::Converged && (report.objective / bound - 1.0).abs() < 1e-4, "{report}: {bound}");

    let slow = Sdcam::new().with_acceleration(Acceleration::FirstOrder).with_stage_steps(2000).unwrap();
    let (_, report) = solve(problem(), slow, data.to_vec());
    assert!(report.status == Status::IterationLimit && report.objective > 1.001 * bound, "{report}");
}

#[test]
fn a_start_at_an_optimum_of_zero_converges() {
    let l1 = L1::new(5.0).unwrap();
    let problem = distance_from(&[1.0, -2.0, 0.5]).with_term(l1, Identity::new(3)).with_term(l1, Difference::new(3));
    let (x, report) = solve(problem, Sdcam::new(), vec![0.0; 3]);
    assert_eq!((report.status, x), (Status::Converged, vec![0.0; 3]));
}

#[test]
fn the_last_projection_keeps_the_zeros_of_a_penalty() {
    let budget = Affine::new(Array2::ones((1, 3)), Array1::ones(1)).unwrap();
    let problem = distance_from(&[3.0, 0.7, -0.9]).with_prox(L1::new(1.5).unwrap()).with_term(budget, Identity::new(3));
    let (x, report) = solve(problem, Sdcam::new(), vec![0.0; 3]);
    assert!(report.status == Status::Converged && (x[0] - 1.0).abs() < 1e-9 && x[1..] == [0.0, 0.0], "{x:?}");
}

#[test]
fn a_prox_that_swallows_nan_does_not_hide_a_broken_gradient() {
    let loss = || Sum(|_, x| (x.abs() - 2.0 * x, x / x.abs() - 2.0));
    let clip = || FromFn::new(|_| 0.0, |v, _, out| out[0] = if v[0] > 0.0 { v[0] } else { 0.0 });
    let reports = [
        solve(DcProblem::new(loss()).with_prox(clip()), NpgMajor::new(), vec![0.0]).1,
        solve(Composite::new(loss()).with_prox(clip()), Sdcam::paper(), vec![0.0]).1,
        solve(Composite::new(loss()).with_prox(clip()), Sdcam::new(), vec![0.0]).1,
    ];
    for report in reports {
        assert!(report.status == Status::NumericalFailure && report.to_string().contains("gradient"), "{report}");
    }
}

#[test]
fn a_violation_that_is_still_shrinking_is_not_infeasibility() {
    let problem = || distance_from(&[1e6]).with_term(Bounds::point(vec![1.0]).unwrap(), Identity::new(1));
    assert_eq!(solve(problem(), Sdcam::paper(), vec![0.0]).1.status, Status::IterationLimit);

    let early = Executor::new(problem().with_feasible(vec![1.0]), Sdcam::new());
    let state = early.configure(|state| state.param(vec![0.0]).max_iters(1)).run().unwrap().state;
    assert_eq!(state.get_best_param(), Some(&vec![1.0]));
}

#[test]
fn a_proposal_outside_the_domain_of_the_loss_is_dropped() {
    struct Floor;
    impl Refinement for Floor {
        fn step(&self, _: &Context<'_>, x: &mut [f64], _: &mut Memory) -> Result<Progress, Error> {
            x[0] = 0.0;
            Ok(Progress::Converged)
        }
    }
    let problem = Composite::new(Sum(|_, x| (2.0 * x - x.ln(), 2.0 - 1.0 / x)));
    let (x, report) = solve(problem.with_start(Floor).with_refinement(Floor), Sdcam::new(), vec![1.0]);
    assert!(report.status == Status::Converged && (x[0] - 0.5).abs() < 1e-3, "{x:?}: {report}");
}

#[test]
fn a_penalty_that_overflows_far_away_still_counts() {
    struct Overflowing(TruncatedQuadratic);
    impl Penalty for Overflowing {
        fn at(&self, u: f64) -> f64 {
            self.0.at(u) + 0.0 * (u * u)
        }
        fn slope(&self, u: f64) -> f64 {
            self.0.slope(u)
        }
        fn candidates(&self, v: f64, step: f64) -> [f64; 3] {
            self.0.candidates(v, step)
        }
    }
    let model =
        Fused::new(vec![0.0_f64, 3.0]).unwrap().with_jumps(Overflowing(TruncatedQuadratic::new(9.0, 1.0).unwrap()));
    let x = model.setup(Method::Auto).unwrap().solve().unwrap().into_best_param().unwrap();
    assert!((x[0] - 1.0).abs() + (x[1] - 2.0).abs() < 1e-3, "{x:?}");
}

fn smoothing(order: usize, state: SolverState<Vec<f64>>) -> Result<SolverState<Vec<f64>>, Error> {
    let problem = distance_from(&[1.0, 2.0, 6.0, 5.0]).with_term(L1::new(1.0)?, Difference::new(4).with_order(order)?);
    Ok(Executor::new(problem, Sdcam::paper()).configure(|_| state).run()?.state)
}

#[test]
fn a_used_state_takes_a_new_limit_or_a_new_start() {
    let run = |state| smoothing(1, state).unwrap();
    let fresh = |start: f64, limit| run(SolverState::new().param(vec![start; 4]).max_iters(limit));
    let continued = run(fresh(0.0, 5).max_iters(20));
    assert_eq!((continued.get_iter(), continued.get_param()), (20, fresh(0.0, 20).get_param()));
    assert_eq!(run(fresh(0.0, 5).param(vec![9.0; 4])).get_param(), fresh(9.0, 5).get_param());

    let refusal = smoothing(2, fresh(0.0, 5).max_iters(20)).unwrap_err();
    assert!(refusal.to_string().contains("other shapes or terms"), "{refusal}");
}

#[test]
fn deserialised_settings_are_checked() {
    for (settings, cause) in [(r#"{"stages": 0}"#, "stages"), (r#"{"line_search": {"growth": 1.0}}"#, "tau")] {
        let solver: Sdcam = serde_json::from_str(settings).unwrap();
        let outcome = Executor::new(distance_from(&[1.0]), solver).configure(|state| state.param(vec![0.0])).run();
        assert!(outcome.err().unwrap().to_string().contains(cause));
    }
}

#[test]
fn a_run_that_falls_short_returns_the_best_point_that_it_saw() {
    // A polynomial of high degree on even points, whose rounds wander far.
    let place = |row: usize| row as f64 / 249.5 - 1.0;
    let basis = Array2::from_shape_fn((500, 150), |(row, degree)| (degree as f64 * place(row).acos()).cos());
    let fit =
        Translated::new(LInfinity::new(1.0).unwrap(), Vec::from_iter((0..500).map(|row| (place(row) - 0.08).abs())));
    let problem = Composite::new(Sum(|_, _| (0.0, 0.0))).with_term(fit.unwrap(), Dense::new(basis).unwrap());
    let report = solve(problem, Sdcam::new(), vec![0.0; 150]).1;
    assert!(report.stages.iter().all(|stage| report.objective <= stage.objective), "{report}");
}

#[test]
fn a_search_that_ends_a_little_short_has_not_converged() {
    struct Short(f64);
    impl Refinement for Short {
        fn step(&self, _: &Context<'_>, x: &mut [f64], _: &mut Memory) -> Result<Progress, Error> {
            x.copy_from_slice(&[3.0 + self.0, 0.0]);
            Ok(Progress::Converged)
        }
    }
    // The optimum is 1/2, and the first miss leaves 1e-4 of that. The loss is flat at the start, so no step helps.
    for (miss, status) in [(1e-2, Status::Stalled), (1e-4, Status::Converged)] {
        let loss = Sum(|at, x| {
            let gap = x - [3.0, 1.0][at as usize];
            if gap.abs() < 2.0 { (0.5 * gap * gap, gap) } else { (2.0, 0.0) }
        });
        let problem = Composite::new(loss).with_prox(Cardinality::new(1)).with_refinement(Short(miss));
        let solver = Sdcam::new().with_acceleration(Acceleration::FirstOrder).with_multiplier_rounds(0);
        let report = solve(problem, solver, vec![9.0, 0.0]).1;
        assert_eq!(report.status, status, "{report}");
    }
}
