//! The models, against enumeration, closed forms and optimality conditions.

mod changes;
mod enumeration;
mod fused;
mod graphs;
mod matrix;
mod ratings;
#[path = "../../examples/table1/snpg.rs"]
mod snpg;
mod sparse;
#[path = "../../examples/support/mod.rs"]
mod support;

use sdcam::model::Setup;
use sdcam::{Error, Report, Status, Variable};

/// The answer and the report of a run that must converge.
#[track_caller]
fn solved<P: Variable>(setup: Result<Setup<P>, Error>) -> (P, Report) {
    let state = setup.unwrap().solve().unwrap();
    let report = state.report();
    assert_eq!(report.status, Status::Converged, "{report}");
    (state.into_best_param().unwrap(), report)
}

#[track_caller]
fn refused<T>(outcome: Result<T, Error>, cause: &str) {
    let message = outcome.err().expect("it is refused").to_string();
    assert!(message.contains(cause), "{message}");
}
