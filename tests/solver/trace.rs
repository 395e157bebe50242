//! Every iterate of a run, as an observer sees it.

use std::sync::{Arc, Mutex};

use sdcam::argmin::core::observers::{Observe, ObserverMode};
use sdcam::argmin::core::{Error, Executor, KV, Solver, State};
use sdcam::{Report, SolverState};

type Vector = SolverState<Vec<f64>>;

pub struct Step {
    pub x: Vec<f64>,
    keys: KV,
}

impl Step {
    #[track_caller]
    pub fn number(&self, key: &str) -> f64 {
        let value = self.keys.kv.get(key).unwrap_or_else(|| panic!("no key {key}"));
        value.get_float().or(value.get_uint().map(|count| count as f64)).unwrap()
    }

    pub fn ends_stage(&self) -> bool {
        self.keys.kv["stage_end"].get_bool().unwrap()
    }
}

#[derive(Clone, Default)]
struct Recorder(Arc<Mutex<Vec<Step>>>);

impl Observe<Vector> for Recorder {
    fn observe_iter(&mut self, state: &Vector, keys: &KV) -> Result<(), Error> {
        self.0.lock().unwrap().push(Step { x: state.get_param().unwrap().clone(), keys: keys.clone() });
        Ok(())
    }
}

pub fn trace<O>(problem: O, solver: impl Solver<O, Vector>, start: &[f64], most: u64) -> (Vec<Step>, Report) {
    let recorder = Recorder::default();
    let executor = Executor::new(problem, solver).configure(|state| state.param(start.to_vec()).max_iters(most));
    let report = executor.add_observer(recorder.clone(), ObserverMode::Always).run().unwrap().state.report();
    let steps = std::mem::take(&mut *recorder.0.lock().unwrap());
    (steps, report)
}
