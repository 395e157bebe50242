//! Warm starts, prepared problems, paths, folds and intercepts.

use std::sync::{Arc, Mutex};

use fastrand::Rng;
use sdcam::again::{Path, Prepared};
use sdcam::argmin::core::observers::Observe;
use sdcam::argmin::core::{Executor, KV, State};
use sdcam::loss::{Huber, LeastSquares, Logistic, Loss, SquaredDistance};
use sdcam::ndarray::{Array2, Axis, concatenate};
use sdcam::operator::{Dense, Difference, Identity};
use sdcam::prox::*;
use sdcam::{Composite, Error, Sdcam, SolverState, Status, check};

use super::plain::Bare;
use super::support::{distance, gaussian_matrix, gaussians};
use super::{distance_from, run};

type Vector = Vec<f64>;

/// A convex problem, of which each figure can change.
#[derive(Clone, Copy, Debug)]
struct Sketch {
    len: usize,
    design: u64,
    data: u64,
    weight: f64,
    bound: f64,
    parts: u8,
}

impl Sketch {
    fn problem(self) -> Composite<LeastSquares<Vector>> {
        let Self { len, weight, bound, parts, .. } = self;
        let design = Dense::new(gaussian_matrix(&mut Rng::with_seed(self.design), (30, len))).unwrap();
        let problem =
            Composite::from_loss(LeastSquares::new(design, gaussians(&mut Rng::with_seed(self.data), 30)).unwrap());
        let (l1, bounds) = (L1::new(weight).unwrap(), Bounds::new(-bound, bound).unwrap());
        match parts {
            0 => problem.with_prox(l1),
            1 => problem.with_prox(bounds).with_term(l1, Difference::new(len)),
            2 => problem.with_prox(Group::new(l1, Partition::rows((len / 2, 2)).unwrap())),
            3 => problem.with_term(bounds, Difference::new(len)).with_term(l1, Identity::new(len)),
            _ => problem.with_prox(l1).with_term(L2Ball::new(bound).unwrap(), Difference::new(len)),
        }
    }

    fn warm(self, earlier: &SolverState<Vector>) -> SolverState<Vector> {
        Executor::new(self.problem(), Sdcam::new()).configure(|state| state.warm_start(earlier)).run().unwrap().state
    }
}

#[test]
fn each_warm_answer_of_a_convex_problem_is_the_cold_one() {
    for seed in 0..30 {
        let mut rng = Rng::with_seed(seed);
        let mut sketch =
            Sketch { len: 20, design: seed, data: seed + 1, weight: 1.0, bound: 0.2, parts: seed as u8 % 5 };
        let mut last = run(sketch.problem(), vec![0.0; 20]);
        for _ in 0..12 {
            match rng.u8(..7) {
                0 | 1 => sketch.weight *= 0.5 + rng.f64(),
                2 => sketch.bound *= 0.5 + rng.f64(),
                3 => sketch.data = rng.u64(..),
                4 => sketch.design = rng.u64(..),
                5 => sketch.parts = rng.u8(..5),
                _ => sketch.len = 2 * rng.usize(4..13),
            }
            let (warm, cold) = (sketch.warm(&last), run(sketch.problem(), vec![0.0; sketch.len]));
            let context = format!("{sketch:?}: {}, against {}", warm.report(), cold.report());
            assert!(warm.report().status == Status::Converged, "{context}");
            assert!((warm.get_best_cost() / cold.get_best_cost() - 1.0).abs() <= 1e-6, "{context}");
            assert!(distance(warm.get_best_param().unwrap(), cold.get_best_param().unwrap()) <= 1e-3, "{context}");
            last = sketch.warm(&warm);
            assert!(last.report().status == Status::Converged && last.get_iter() <= 1, "{sketch:?}: {}", last.report());
        }
    }
}

#[test]
fn an_unchanged_nonconvex_regression_takes_one_step() {
    let mut rng = Rng::with_seed(0);
    let loss =
        LeastSquares::new(Dense::new(gaussian_matrix(&mut rng, (30, 60))).unwrap(), gaussians(&mut rng, 30)).unwrap();
    let proxes: [fn() -> Box<dyn Prox>; 2] =
        [|| Box::new(Mcp::new(2.0, 3.0).unwrap()), || Box::new(Cardinality::new(4))];
    for prox in proxes {
        let cold = run(Composite::from_loss(loss.clone()).with_prox(prox()), vec![0.0; 60]);
        let executor = Executor::new(Composite::from_loss(loss.clone()).with_prox(prox()), Sdcam::new());
        let warm = executor.configure(|state| state.warm_start(&cold)).run().unwrap().state;
        assert_eq!((warm.report().status, warm.get_iter()), (Status::Converged, 1));
        assert_eq!(warm.get_best_param(), cold.get_best_param());
    }
}

#[test]
fn a_warm_solve_resumes_on_the_same_bits() {
    for parts in 0..5 {
        let before = Sketch { len: 20, design: 0, data: 1, weight: 1.0, bound: 0.2, parts };
        let (after, earlier) = (Sketch { weight: 0.7, ..before }, || run(before.problem(), vec![0.0; 20]));
        let (straight, executor) = (after.warm(&earlier()), || Executor::new(after.problem(), Sdcam::new()));
        for steps in 1..straight.get_iter() {
            let stopped =
                executor().configure(|state| state.warm_start(&earlier()).max_iters(steps)).run().unwrap().state;
            let read: SolverState<Vector> = serde_json::from_str(&serde_json::to_string(&stopped).unwrap()).unwrap();
            let resumed = executor().configure(|_| read.max_iters(u64::MAX)).run().unwrap().state;
            assert_eq!(resumed.get_best_param(), straight.get_best_param(), "{parts}, after {steps}");
        }
    }
}

#[test]
fn a_prepared_problem_takes_the_steps_of_an_executor_and_outlives_its_errors() {
    let mut sketch = Sketch { len: 20, design: 0, data: 1, weight: 1.0, bound: 0.2, parts: 1 };
    let mut prepared = Prepared::new(sketch.problem(), Sdcam::new(), SolverState::new().param(vec![0.0; 20]));
    let mut last = run(sketch.problem(), vec![0.0; 20]);
    assert_eq!(prepared.solve().unwrap().get_best_param(), last.get_best_param());
    for step in 2..8 {
        sketch = Sketch { data: step, weight: 1.0 / step as f64, bound: 0.05 * step as f64, ..sketch };
        prepared.set_prox(0, Bounds::point(vec![0.0; 3]).unwrap()).unwrap();
        assert!(prepared.solve().is_err() && prepared.set_prox(2, L1::new(1.0).unwrap()).is_err());
        prepared.set_prox(0, Bounds::new(-sketch.bound, sketch.bound).unwrap()).unwrap();
        prepared.set_prox(1, L1::new(sketch.weight).unwrap()).unwrap();
        prepared.loss_mut().set_target(gaussians(&mut Rng::with_seed(step), 30)).unwrap();
        last = sketch.warm(&last);
        let state = prepared.solve().unwrap();
        assert_eq!((state.get_best_param(), state.get_iter()), (last.get_best_param(), last.get_iter()));
    }
    let mut limited =
        Prepared::new(sketch.problem(), Sdcam::new(), SolverState::new().param(vec![0.0; 20]).max_iters(2));
    assert_eq!(limited.solve().unwrap().report().status, Status::IterationLimit);
}

#[test]
fn a_path_begins_where_the_answer_comes_to_rest() {
    struct Weights(Arc<Mutex<Vector>>);
    impl Observe<SolverState<Vector>> for Weights {
        fn observe_iter(&mut self, _: &SolverState<Vector>, keys: &KV) -> Result<(), Error> {
            self.0.lock().unwrap().push(keys.get("weight").unwrap().get_float().unwrap());
            Ok(())
        }
    }
    let (mut rng, zeros) = (Rng::with_seed(0), |len| SolverState::new().param(vec![0.0; len]));
    let (design, b) = (gaussian_matrix(&mut rng, (30, 50)) * 1e4, gaussians(&mut rng, 30));
    let most = design.t().dot(&sdcam::ndarray::aview1(&b)).fold(0.0_f64, |most, slope| most.max(slope.abs()));
    let problem = || Composite::from_loss(LeastSquares::new(Dense::new(design.clone()).unwrap(), b.clone()).unwrap());
    let seen = Arc::default();
    let path = Path::new(problem(), zeros(50), L1::new).with_grid(5, 0.1).unwrap();
    let points = path.with_observer(Weights(Arc::clone(&seen))).solve().unwrap();
    assert!((points[0].weight / most - 1.0).abs() < 1e-8 && points[0].answer == [0.0; 50], "{:?}", points[0]);
    assert_eq!(*seen.lock().unwrap(), points.iter().map(|point| point.weight).collect::<Vector>());
    for point in &points {
        let cold = run(problem().with_prox(Bare(L1::new(point.weight).unwrap())), vec![0.0; 50]).get_best_cost();
        assert!((point.report.objective / cold - 1.0).abs() < 1e-6, "{}, against {cold}", point.report);
    }

    // Total variation is flat from the largest partial sum of the centred data.
    let mean = b.iter().sum::<f64>() / 30.0;
    let most = (1..30).map(|end| b[..end].iter().map(|b| b - mean).sum::<f64>().abs()).fold(0.0, f64::max);
    let problem = distance_from(&b).with_term(L1::new(1.0).unwrap(), Difference::new(30));
    let points = Path::new(problem, zeros(30), L1::new).with_term(1).with_grid(2, 0.5).unwrap().solve().unwrap();
    assert!((points[0].weight / most - 1.0).abs() < 1e-6, "{}, against {most}", points[0].weight);
    assert!(distance(&points[0].answer, &[mean; 30]) < 1e-6 && distance(&points[1].answer, &[mean; 30]) > 0.1);

    // A ridge never rests, and begins at a thousandth of the data.
    let points = Path::new(distance_from(&[2.0]), zeros(1), SquaredL2::new).with_grid(1, 1.0).unwrap().solve().unwrap();
    assert!((points[0].answer[0] / 2e-3 - 1.0).abs() < 0.01, "{points:?}");
    assert!(Path::new(distance_from(&b), zeros(30), L1::new).with_term(1).solve().is_err());
}

#[test]
fn leaving_one_out_gives_the_errors_of_explicit_refits() {
    let (mut rng, rows) = (Rng::with_seed(0), 12);
    let (design, b) = (gaussian_matrix(&mut rng, (rows, 4)), gaussians(&mut rng, rows));
    let loss = |kept: &[usize]| {
        let b: Vector = kept.iter().map(|row| b[*row]).collect();
        LeastSquares::new(Dense::new(design.select(Axis(0), kept)).unwrap(), b).unwrap().with_intercept()
    };
    let path = || {
        let problem = Composite::from_loss(loss(&Vec::from_iter(0..rows)));
        Path::new(problem, SolverState::new().param(vec![0.0; 4]), L1::new).with_weights(vec![0.1, 3.0, 1.0]).unwrap()
    };
    let found = path().cross_validate(rows, 5).unwrap();
    for (point, error) in found.points.iter().zip(&found.errors) {
        let miss = |out: usize| {
            let loss = loss(&Vec::from_iter((0..rows).filter(|row| *row != out)));
            let prox = L1::new(point.weight * (rows - 1) as f64 / rows as f64).unwrap();
            let x = run(Composite::from_loss(loss.clone()).with_prox(prox), vec![0.0; 4]).into_best_param().unwrap();
            0.5 * (design.row(out).dot(&sdcam::ndarray::aview1(&x)) + loss.intercept(&x).unwrap() - b[out]).powi(2)
        };
        assert!(((0..rows).map(miss).sum::<f64>() / rows as f64 - error).abs() < 1e-8, "{found:?}");
    }
    assert!(found.errors.iter().all(|error| *error >= found.errors[found.best]) && found.simplest <= found.best);
    assert_eq!(path().cross_validate(3, 1).unwrap().errors, path().cross_validate(3, 1).unwrap().errors);
    assert!(path().cross_validate(1, 0).is_err() && path().cross_validate(rows + 1, 0).is_err());
}

#[test]
fn an_intercept_is_a_column_of_ones_that_no_penalty_touches() {
    let (mut rng, dim) = (Rng::with_seed(0), (40, 10));
    let design = gaussian_matrix(&mut rng, dim) + 2000.0;
    let wider = concatenate![Axis(1), design, Array2::ones((dim.0, 1))];
    let (b, offset) = (gaussians(&mut rng, dim.0), gaussians(&mut rng, dim.0));
    let labels: Vector = b.iter().map(|b| (b + 0.5).signum()).collect();
    macro_rules! compare {
        ($loss:expr) => {
            let make = |matrix: &Array2<f64>| {
                $loss(Dense::new(matrix.clone()).unwrap()).unwrap().with_offset(offset.clone()).unwrap()
            };
            let loss = make(&design).with_intercept();
            check::gradient(&loss, &vec![0.01; dim.1]).unwrap();
            let weights = [vec![1.0; dim.1], vec![0.0]].concat();
            let explicit = Entrywise::new(L1::new(1.0).unwrap()).with_weights(weights).unwrap();
            let wide = run(Composite::from_loss(make(&wider)).with_prox(explicit), vec![0.0; dim.1 + 1]);
            let proxes: [Box<dyn Prox>; 2] = [Box::new(L1::new(1.0).unwrap()), Box::new(Bare(L1::new(1.0).unwrap()))];
            for prox in proxes {
                let state = run(Composite::from_loss(loss.clone()).with_prox(prox), vec![0.0; dim.1]);
                let (x, report) = (state.get_best_param().unwrap(), state.report());
                assert!(
                    report.status == Status::Converged && (report.objective / wide.get_best_cost() - 1.0).abs() < 1e-6,
                    "{report}"
                );
                let whole = [x.clone(), vec![loss.intercept(x).unwrap()]].concat();
                assert!((make(&wider).value(&whole).unwrap() / loss.value(x).unwrap() - 1.0).abs() < 1e-9);
            }
        };
    }
    compare!(|map| LeastSquares::new(map, b.clone()));
    compare!(|map| Huber::new(map, b.clone(), 0.3));
    compare!(|map| Logistic::new(map, labels.clone()));
    let shifted = LeastSquares::new(Identity::new(2), vec![1.0, 2.0]).unwrap().with_offset(vec![3.0, 0.0]).unwrap();
    assert_eq!(run(Composite::from_loss(shifted), vec![0.0; 2]).into_best_param().unwrap(), [-2.0, 2.0]);
    assert!(SquaredDistance::new(vec![1.0]).unwrap().set_target(vec![1.0, 2.0]).is_err());
}
