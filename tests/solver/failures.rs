//! Bad parts, bad shapes, bad parameters and limits: each ends with its cause, and keeps the last good point.

use std::cell::Cell;
use std::time::Duration;

use sdcam::argmin::core::{CostFunction, Error, Executor, Gradient, State};
use sdcam::loss::Quadratic;
use sdcam::ndarray::Array2;
use sdcam::operator::{Difference, Identity};
use sdcam::prox::{Bounds, FromFn, L1, Rank};
use sdcam::solver::{Cancellation, LineSearch, Schedule};
use sdcam::{Composite, DcProblem, NpgMajor, Report, Sdcam, SolverState, Status};

use crate::support::paper_signal;
use crate::{distance_from, solve};

/// `Σ (i + 1)(xᵢ − i)⁴`, whose cost and gradient pass through `spoil(calls so far, value)`.
struct Faulty {
    cost: fn(u32, f64) -> Result<f64, Error>,
    gradient: fn(u32, f64) -> f64,
    calls: Cell<u32>,
}

const SOUND: fn() -> Faulty = || Faulty { cost: |_, value| Ok(value), gradient: |_, value| value, calls: Cell::new(0) };

impl CostFunction for Faulty {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        let value = x.iter().zip(0..).map(|(x, i)| f64::from(i + 1) * (x - f64::from(i)).powi(4)).sum();
        (self.cost)(self.calls.replace(self.calls.get() + 1), value)
    }
}

impl Gradient for Faulty {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        let slopes = x.iter().zip(0..).map(|(x, i)| 4.0 * f64::from(i + 1) * (x - f64::from(i)).powi(3));
        Ok(slopes.map(|slope| (self.gradient)(self.calls.get(), slope)).collect())
    }
}

/// The loss under NPG_major and under both settings of SDCAM.
fn through_every_solver(loss: impl Fn() -> Faulty) -> [Result<SolverState<Vec<f64>>, Error>; 3] {
    let start = |state: SolverState<Vec<f64>>| state.param(vec![5.0; 4]);
    let composite =
        || Composite::new(loss()).with_term(L1::new(0.1).unwrap(), Difference::new(4).with_order(2).unwrap());
    [
        Executor::new(DcProblem::new(loss()), NpgMajor::new()).configure(start).run().map(|result| result.state),
        Executor::new(composite(), Sdcam::paper()).configure(start).run().map(|result| result.state),
        Executor::new(composite(), Sdcam::new()).configure(start).run().map(|result| result.state),
    ]
}

#[track_caller]
fn fails_with(cause: &str, loss: impl Fn() -> Faulty) {
    for state in through_every_solver(loss).map(Result::unwrap) {
        let report = state.report();
        assert_eq!(report.status, Status::NumericalFailure, "{report}");
        assert!(report.message.as_ref().unwrap().contains(cause), "{report}");
        let cost = SOUND().cost(state.get_best_param().unwrap()).unwrap();
        assert!(
            cost <= SOUND().cost(&vec![5.0; 4]).unwrap() && cost <= report.objective && report.objective.is_finite()
        );
    }
}

#[test]
fn a_part_that_breaks_during_the_run_is_named() {
    fails_with("the loss is NaN", || Faulty { cost: |calls, v| Ok(if calls > 4 { f64::NAN } else { v }), ..SOUND() });
    fails_with("the loss is inf", || Faulty {
        cost: |calls, v| Ok(if calls > 4 { f64::INFINITY } else { v }),
        ..SOUND()
    });
    fails_with("gradient", || Faulty { gradient: |calls, v| if calls > 4 { f64::NAN } else { v }, ..SOUND() });
    fails_with("the gradient is wrong", || Faulty { gradient: |_, v| -v, ..SOUND() });
    fails_with("no data", || Faulty {
        cost: |calls, v| if calls > 4 { Err(Error::msg("no data")) } else { Ok(v) },
        ..SOUND()
    });
}

#[test]
fn a_part_that_is_broken_at_the_start_is_an_error() {
    for outcome in through_every_solver(|| Faulty { cost: |_, _| Ok(f64::NAN), ..SOUND() }) {
        assert!(outcome.unwrap_err().to_string().contains("at the start, the loss is NaN"));
    }
}

#[test]
fn a_cost_that_is_infinite_far_away_is_stepped_around() {
    let walled = || Faulty { cost: |_, value| Ok(if value > 2000.0 { f64::INFINITY } else { value }), ..SOUND() };
    for report in through_every_solver(walled).map(|state| state.unwrap().report()) {
        assert!(report.status == Status::Converged && report.objective < 1e-3, "{report}");
    }
}

#[test]
fn a_broken_prox_is_named() {
    for solver in [Sdcam::new(), Sdcam::paper()] {
        let broken = FromFn::new(|_| 0.0, |v, _, out| out.fill(if v[0] > 0.5 { f64::NAN } else { v[0] }));
        let (x, report) = solve(distance_from(&[1.0]).with_term(broken, Identity::new(1)), solver, vec![0.0]);
        assert!(report.status == Status::NumericalFailure && report.to_string().contains("term 1 is NaN"), "{report}");
        assert!((0.0..=0.5).contains(&x[0]));
    }
}

#[test]
fn an_unbounded_problem_does_not_converge() {
    let loss = Quadratic::new(-Array2::eye(2), vec![1.0, 0.0]).unwrap();
    let plain = solve(DcProblem::from_loss(loss.clone()), NpgMajor::new(), vec![2.0; 2]);
    for (x, report) in [plain, solve(Composite::from_loss(loss), Sdcam::new(), vec![2.0; 2])] {
        assert!(report.status == Status::NumericalFailure && x.iter().copied().all(f64::is_finite), "{report}");
    }
}

#[test]
fn sets_that_do_not_meet_are_infeasible() {
    for solver in [Sdcam::new(), Sdcam::paper()] {
        let problem = distance_from(&[0.0, 5.0])
            .with_prox(Bounds::new(0.0, 1.0).unwrap())
            .with_term(Bounds::new(2.0, 3.0).unwrap(), Identity::new(2));
        let (x, report) = solve(problem, solver, vec![0.0; 2]);
        assert_eq!((report.status, x), (Status::Infeasible, vec![1.0, 1.0]));
        assert!((report.violations[1] - 2f64.sqrt()).abs() < 1e-9);
    }
}

#[test]
fn shapes_and_starts_are_checked_before_the_first_step() {
    let refusal = |problem, solver, start: &[f64]| {
        let executor = Executor::new(problem, solver).configure(|state: SolverState<_>| state.param(start.to_vec()));
        executor.run().err().unwrap().to_string()
    };
    let (fit, l1) = (|| distance_from(&[1.0; 3]), L1::new(1.0).unwrap());
    let second = Sdcam::new().with_term_smoothing(2, Schedule::new(1.0, 0.1).unwrap());
    let cases = [
        (refusal(fit(), Sdcam::new(), &[0.0; 4]), "the loss takes a vector of length 3"),
        (refusal(fit(), Sdcam::new(), &[]), "no entries"),
        (refusal(fit(), Sdcam::new(), &[0.0, f64::NAN, 0.0]), "the start"),
        (refusal(fit().with_term(l1, Difference::new(5)), Sdcam::new(), &[0.0; 3]), "the map of term 1"),
        (refusal(fit().with_prox(Rank::new(1, (2, 2))), Sdcam::new(), &[0.0; 3]), "P0 takes a 2 x 2 matrix"),
        (refusal(fit().with_term(Rank::new(1, (3, 3)), Identity::new(3)), Sdcam::new(), &[0.0; 3]), "prox of term 1"),
        (refusal(fit().with_feasible(vec![0.0]), Sdcam::new(), &[0.0; 3]), "the feasible point"),
        (refusal(fit().with_term(l1, Identity::new(3)), second, &[0.0; 3]), "schedule for term 2"),
        (Executor::new(fit(), Sdcam::new()).run().err().unwrap().to_string(), "needs a start"),
    ];
    for (message, cause) in cases {
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn bad_parameters_are_refused() {
    for bad in [f64::NAN, f64::INFINITY, -1.0] {
        let search = LineSearch::new;
        let searches = [
            search().with_decrease(bad),
            search().with_growth(bad),
            search().with_initial_curvature(bad),
            search().with_curvature_bounds(bad, 1.0),
            search().with_curvature_bounds(1.0, bad),
        ];
        assert!(searches.iter().all(Result::is_err));
        let schedules =
            [Schedule::new(bad, 0.5), Schedule::relative(1.0, bad), Schedule::new(1.0, 0.5).unwrap().with_floor(bad)];
        assert!(schedules.iter().all(Result::is_err));
        assert!(Sdcam::new().with_gap_tolerance(bad).is_err() && Sdcam::new().with_feasibility_tolerance(bad).is_err());
        assert!(NpgMajor::new().with_tolerance(bad).is_err());
    }
    assert!(LineSearch::new().with_growth(1.0).is_err() && LineSearch::new().with_curvature_bounds(2.0, 1.0).is_err());
    assert!(Sdcam::new().with_stages(0).is_err() && Sdcam::new().with_stage_steps(0).is_err());
}

#[test]
fn no_limit_is_reported_as_convergence() {
    let run = |solver: Sdcam, limit: &dyn Fn(SolverState<Vec<f64>>) -> SolverState<Vec<f64>>| -> Report {
        let problem = distance_from(&paper_signal(100, 0).0).with_term(L1::new(0.5).unwrap(), Difference::new(100));
        Executor::new(problem, solver)
            .configure(|state| limit(state.param(vec![0.0; 100])))
            .run()
            .unwrap()
            .state
            .report()
    };
    let cancelled = Cancellation::new();
    cancelled.cancel();
    let untouched = run(Sdcam::paper(), &|state| state.max_iters(0));
    let short = Sdcam::new()
        .with_refining(false)
        .with_multiplier_rounds(0)
        .with_stage_steps(1)
        .unwrap()
        .with_stages(1)
        .unwrap();
    let cases = [
        (run(Sdcam::paper(), &|state| state.max_iters(7)), Status::IterationLimit, 7),
        (run(Sdcam::paper(), &|state| state.time_limit(Duration::ZERO)), Status::TimeLimit, 1),
        (run(Sdcam::paper(), &|state| state.cancellation(cancelled.clone())), Status::Interrupted, 1),
        (run(Sdcam::new(), &|state| state.target_cost(0.9 * untouched.objective)), Status::TargetReached, 1),
        (run(short, &|state| state), Status::IterationLimit, 1),
    ];
    assert_eq!((untouched.status, untouched.iterations), (Status::IterationLimit, 0));
    for (report, status, iterations) in cases {
        assert_eq!((report.status, report.iterations), (status, iterations));
        assert!(report.objective < untouched.objective);
    }
}
