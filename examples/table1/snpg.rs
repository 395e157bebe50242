//! The paper's baseline, sNPG: `|d|^½` is smoothed to `(d² + λ²)^¼`, and each `λ` is solved by plain NPG.

use argmin::core::{CostFunction, Error, Executor, Gradient};
use sdcam::prox::L1;
use sdcam::solver::{FirstTrial, LineSearch, Schedule, StoppingRule};
use sdcam::{DcProblem, NpgMajor};

/// `½‖x − b‖² + weight · Σ((Dx)ᵢ² + level²)^¼`.
pub struct Smoothed<'a> {
    pub data: &'a [f64],
    pub weight: f64,
    pub level: f64,
}

impl CostFunction for Smoothed<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        let fit: f64 = x.iter().zip(self.data).map(|(x, b)| (x - b) * (x - b)).sum();
        let jumps: f64 =
            x.windows(2).map(|pair| ((pair[1] - pair[0]).powi(2) + self.level.powi(2)).sqrt().sqrt()).sum();
        Ok(0.5 * fit + self.weight * jumps)
    }
}

impl Gradient for Smoothed<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        let mut gradient: Vec<f64> = x.iter().zip(self.data).map(|(x, b)| x - b).collect();
        for (i, pair) in x.windows(2).enumerate() {
            let (jump, square) = (pair[1] - pair[0], (pair[1] - pair[0]).powi(2) + self.level.powi(2));
            let slope = 0.5 * self.weight * jump * square.sqrt().sqrt() / square;
            gradient[i] -= slope;
            gradient[i + 1] += slope;
        }
        Ok(gradient)
    }
}

/// The total iterations, the total seconds and the true objective after each of `stages` stages, from `λ = 0.1` down.
pub fn snpg(data: &[f64], weight: f64, stages: usize) -> Result<Vec<[f64; 3]>, Error> {
    let (levels, tolerances) = (Schedule::new(0.1, 0.1)?, Schedule::new(1e-5, 1.0 / 1.5)?.with_floor(1e-6)?);
    let (mut x, mut totals, mut rows) = (vec![1.0; data.len()], [0.0; 2], Vec::new());
    for stage in 0..stages {
        let problem = DcProblem::new(Smoothed { data, weight, level: levels.at(stage) }).with_prox(L1::new(weight)?);
        let solver = NpgMajor::new()
            .with_line_search(LineSearch::new().with_first_trial(FirstTrial::BarzilaiBorweinOrHalve))
            .with_stopping_rule(StoppingRule::Practical)
            .with_tolerance(tolerances.at(stage))?;
        let state = Executor::new(problem, solver).configure(|state| state.param(x).max_iters(10_000)).run()?.state;
        let report = state.report();
        x = argmin::core::State::get_param(&state).ok_or_else(|| Error::msg("the run has no iterate"))?.clone();
        totals = [totals[0] + report.iterations as f64, totals[1] + report.seconds];
        let objective =
            Smoothed { data, weight, level: 0.0 }.cost(&x)? + weight * x.iter().map(|x| x.abs()).sum::<f64>();
        rows.push([totals[0], totals[1], objective]);
    }
    Ok(rows)
}
