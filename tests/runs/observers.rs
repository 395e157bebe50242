//! argmin's observers and ours, and the keys and counts that they are given.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use argmin_observer_paramwriter::{ParamWriter, ParamWriterFormat};
use argmin_observer_slog::SlogLogger;
use sdcam::argmin::core::observers::ObserverMode;
use sdcam::argmin::core::{CostFunction, Error, Executor, Gradient, State};
use sdcam::loss::SquaredDistance;
use sdcam::model::{Fused, Method, Setup};
use sdcam::observer::{History, LogObserver};
use sdcam::operator::Difference;
use sdcam::prox::{L1, Lp, Prox};
use sdcam::solver::{Acceleration, Keys};
use sdcam::{Composite, Sdcam};
use serde_json::Value;
use slog::{Drain, Logger, o};

use crate::support::paper_signal;

fn setup(method: Method) -> Setup<Vec<f64>> {
    let (data, weight) = paper_signal(40, 0);
    Fused::new(data).unwrap().with_jumps(Lp::new(0.5, weight).unwrap()).setup(method).unwrap()
}

fn records(path: impl AsRef<std::path::Path>) -> Vec<Value> {
    fs::read_to_string(path).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn argmins_loggers_work_unchanged() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("log.json");
    let state = setup(Method::Paper)
        .configure(|state| state.max_iters(30).keys(Keys::All))
        .executor()
        .add_observer(SlogLogger::term(), ObserverMode::Every(30))
        .add_observer(SlogLogger::file(path.to_str().unwrap(), true).unwrap(), ObserverMode::Always)
        .run()
        .unwrap()
        .state;
    let records = records(path);
    assert_eq!(records.len(), 31);
    let keys = "phase stage stage_end lambda smoothed_cost objective violation residual step_size backtracks iter cost";
    assert!(records[1..].iter().all(|record| keys.split(' ').all(|key| !record[key].is_null())), "{}", records[1]);
    let number = |key: &str| records[30][key].to_string().trim_matches('"').parse::<f64>().unwrap();
    assert_eq!((number("cost"), number("objective")), (state.get_cost(), state.get_best_cost()));
    assert_eq!(number("gradient_count"), state.get_func_counts()["gradient_count"] as f64);
}

#[test]
fn argmins_param_writer_works_unchanged() {
    let folder = tempfile::tempdir().unwrap();
    let writer = ParamWriter::new(folder.path().to_str().unwrap(), "x", ParamWriterFormat::JSON);
    let executor = setup(Method::Paper).configure(|state| state.max_iters(5)).executor();
    let state = executor.add_observer(writer, ObserverMode::Always).run().unwrap().state;
    let last: Vec<f64> = serde_json::from_reader(File::open(folder.path().join("x_4.json")).unwrap()).unwrap();
    assert_eq!((fs::read_dir(&folder).unwrap().count(), Some(&last)), (5, state.get_param()));
}

/// A loss or a prox that counts its calls: of the value, and of the gradient or the prox.
struct Counted<T>(T, Arc<[AtomicU64; 2]>);

impl CostFunction for Counted<SquaredDistance<Vec<f64>>> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        self.1[0].fetch_add(1, Relaxed);
        self.0.cost(x)
    }
}

impl Gradient for Counted<SquaredDistance<Vec<f64>>> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        self.1[1].fetch_add(1, Relaxed);
        self.0.gradient(x)
    }
}

impl<P: Prox> Prox for Counted<P> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        self.1[0].fetch_add(1, Relaxed);
        self.0.value(x)
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.1[1].fetch_add(1, Relaxed);
        self.0.prox(v, step, out)
    }
}

#[test]
fn the_counts_are_the_calls_in_graduation_and_exchanges() {
    let (loss, prox) = (Arc::default(), Arc::default());
    let problem = Composite::new(Counted(SquaredDistance::new(paper_signal(20, 0).0).unwrap(), Arc::clone(&loss)))
        .with_term(Counted(Lp::new(0.5, 0.3).unwrap(), Arc::clone(&prox)), Difference::new(20).with_order(2).unwrap());
    let executor = Executor::new(problem, Sdcam::new().with_restarts(2));
    let state = executor.configure(|state| state.param(vec![0.0; 20])).run().unwrap().state;
    assert!(state.report().plan.contains("graduation") && state.report().plan.contains("exchanges"));
    for (name, calls) in [("cost_count", &loss[0]), ("gradient_count", &loss[1]), ("prox_count", &prox[1])] {
        assert_eq!(state.get_func_counts()[name], calls.load(Relaxed), "{name}");
    }
}

#[test]
fn the_counts_are_the_calls_and_only_asked_for_keys_cost_any() {
    for solver in [Sdcam::new().with_refining(false).with_acceleration(Acceleration::FirstOrder), Sdcam::paper()] {
        let values = [Keys::None, Keys::Cheap, Keys::All].map(|keys| {
            let (loss, prox) = (Arc::default(), Arc::default());
            let problem =
                Composite::new(Counted(SquaredDistance::new(paper_signal(20, 0).0).unwrap(), Arc::clone(&loss)))
                    .with_term(Counted(L1::new(0.3).unwrap(), Arc::clone(&prox)), Difference::new(20));
            let executor = Executor::new(problem, solver.clone());
            let result = executor.configure(|state| state.param(vec![0.0; 20]).keys(keys)).run().unwrap();
            for (name, calls) in [("cost_count", &loss[0]), ("gradient_count", &loss[1]), ("prox_count", &prox[1])] {
                assert_eq!(
                    [result.state.get_func_counts()[name], result.problem.counts[name]],
                    [calls.load(Relaxed); 2]
                );
            }
            let report = result.state.report();
            assert_eq!(report.stages.iter().map(|stage| stage.evaluations).sum::<u64>(), loss[0].load(Relaxed));
            assert_eq!(report.stages.iter().map(|stage| stage.steps).sum::<u64>(), report.iterations);
            (prox[0].load(Relaxed), report.iterations)
        });
        assert!(
            values[0] == values[1] && 2 * values[1].0 < values[1].1 && values[2].0 >= values[2].1 - 1,
            "{values:?}"
        );
    }
}

#[test]
fn a_slog_logger_gets_each_step_or_each_stage() {
    let folder = tempfile::tempdir().unwrap();
    let logger = |name| {
        let drain = slog_json::Json::default(File::create(folder.path().join(name)).unwrap());
        Logger::root(Mutex::new(drain).fuse(), o!("job" => 7))
    };
    let executor = setup(Method::Auto).executor().add_observer(LogObserver::new(logger("steps")), ObserverMode::Always);
    let executor = executor.add_observer(LogObserver::per_stage(logger("stages")), ObserverMode::Always);
    let report = executor.run().unwrap().state.report();

    let (steps, stages) = (records(folder.path().join("steps")), records(folder.path().join("stages")));
    assert_eq!((steps.len() as u64, stages.len()), (report.iterations + 1, report.stages.len() + 1));
    for (record, stage) in stages.iter().zip(&report.stages) {
        assert_eq!((record["objective"].as_f64(), &record["job"]), (Some(stage.objective), &Value::from(7)));
        assert_eq!(record["phase"], stage.phase.to_string());
    }
    assert_eq!(stages[report.stages.len()]["status"], "converged");
}

#[test]
fn a_history_holds_every_step() {
    let history = History::new();
    let executor = setup(Method::Paper).executor().add_observer(history.clone(), ObserverMode::Always);
    let (report, samples) = (executor.run().unwrap().state.report(), history.samples());
    assert!(samples.iter().map(|sample| sample.iteration).eq(0..report.iterations));
    assert_eq!(samples.iter().map(|sample| sample.lambda.unwrap().to_bits()).collect::<BTreeSet<_>>().len(), 9);
    assert_eq!(samples.iter().filter(|sample| sample.objective.is_some()).count(), 9, "only a stage's end is assessed");
    assert_eq!(samples[samples.len() - 1].residual, report.residual);
}
