//! The two solvers: the paper's theory, known optima, and every way to fail.

mod again;
mod allocation;
mod bounds;
mod convex;
mod evidence;
mod failures;
mod low_rank;
mod nonconvex;
mod optima;
#[path = "../../examples/support/plain.rs"]
mod plain;
mod planted;
mod reductions;
mod routes;
mod smoothed;
#[path = "../../examples/support/mod.rs"]
mod support;
mod theory;
mod trace;
mod valleys;
mod verdicts;

use sdcam::argmin::core::{Executor, Solver};
use sdcam::loss::SquaredDistance;
use sdcam::{Composite, Report, Sdcam, SolverState, Variable};

fn distance_from(target: &[f64]) -> Composite<SquaredDistance<Vec<f64>>> {
    Composite::from_loss(SquaredDistance::new(target.to_vec()).unwrap())
}

/// The state at the end of a default run that can begin.
#[track_caller]
fn run<O>(problem: O, start: Vec<f64>) -> SolverState<Vec<f64>>
where
    Sdcam: Solver<O, SolverState<Vec<f64>>>,
{
    Executor::new(problem, Sdcam::new()).configure(|state| state.param(start)).run().unwrap().state
}

/// The answer and the report of a run that can begin.
#[track_caller]
fn solve<O, P: Variable>(problem: O, solver: impl Solver<O, SolverState<P>>, start: P) -> (P, Report) {
    let state = Executor::new(problem, solver).configure(|state| state.param(start)).run().unwrap().state;
    let report = state.report();
    (state.into_best_param().unwrap(), report)
}
