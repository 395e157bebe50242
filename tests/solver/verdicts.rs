//! A status claims no more than the run showed, and no less.

use sdcam::argmin::core::{CostFunction, Error, Executor, Gradient, State};
use sdcam::loss::Quadratic;
use sdcam::model::{Fused, Method};
use sdcam::ndarray::{Array1, Array2};
use sdcam::operator::{Difference, Identity};
use sdcam::prox::{Bounds, FromFn, L1, Penalty, TruncatedQuadratic};
use sdcam::refine::{Context, Progress, Refinement};
use sdcam::{Composite, DcProblem, Memory, NpgMajor, Sdcam, SolverState, Status};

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
    let (_, short) = solve(problem(), Sdcam::new().with_refining(false).with_stages(1).unwrap(), vec![0.0]);
    assert_eq!(short.status, Status::IterationLimit);
    let (x, whole) = solve(problem(), Sdcam::new().with_refining(false), vec![0.0]);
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
fn a_stall_far_from_the_tolerance_is_not_convergence() {
    let loss = Sum(|i, x| (1e9 + 0.5 * 10f64.powf(i) * x * x, 10f64.powf(i) * x));
    let (x, report) = solve(DcProblem::new(loss), NpgMajor::new(), vec![1.0; 9]);
    assert!(report.status == Status::Stalled && x[0] > 1e-4, "{x:?}: {report}");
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
