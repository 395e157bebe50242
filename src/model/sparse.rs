//! What the three models with a limit on nonzeros share.

use argmin::core::Error;
use ndarray::Array1;

use super::{Method, ModelLoss, Setup};
use crate::error::{all_finite, require};
use crate::solver::Acceleration;
use crate::{Composite, Sdcam};

/// No point that misses an equality may pass for the answer.
const FEASIBILITY: f64 = 1e-11;

/// Completes a problem that has its constraints. `feasible` meets them all, and is the start.
pub(super) fn setup(
    problem: Composite<ModelLoss<Array1<f64>>>,
    feasible: Array1<f64>,
    method: Method,
) -> Result<Setup<Array1<f64>>, Error> {
    let problem = problem.with_feasible(feasible.clone());
    if method == Method::Paper {
        return Ok(Setup::new(problem, Sdcam::paper(), feasible));
    }
    let solver = Sdcam::new()
        .with_acceleration(Acceleration::FirstOrder)
        .with_multiplier_rounds(0)
        .with_feasibility_tolerance(FEASIBILITY)?;
    Ok(Setup::new(problem, solver, feasible))
}

/// The entries of a point that a caller hands back to its model, which must be `len` finite numbers.
pub(super) fn entries(name: &str, point: &Array1<f64>, len: usize) -> Result<Vec<f64>, Error> {
    let entries = point.to_vec();
    require!(entries.len() == len, "{name} have {} entries where {len} are expected", entries.len());
    all_finite(name, &entries).map(|()| entries)
}
