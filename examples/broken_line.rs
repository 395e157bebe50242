//! A broken line with three knots: a limit on the number of nonzero second differences.

mod support;

use argmin::core::{Error, Executor, State};
use sdcam::{Composite, Sdcam, Status, loss::SquaredDistance, operator::Difference, prox::Cardinality};

fn main() -> Result<(), Error> {
    let (mut rng, len, knots) = (fastrand::Rng::with_seed(0), 400, [(90, -0.07), (210, 0.08), (300, -0.06)]);
    let line =
        |i: usize| 0.04 * i as f64 + knots.iter().map(|(at, turn)| turn * i.saturating_sub(*at) as f64).sum::<f64>();
    let truth: Vec<f64> = (0..len).map(line).collect();
    let data: Vec<f64> = truth.iter().map(|value| value + 0.3 * support::gaussian(&mut rng)).collect();

    let problem = Composite::from_loss(SquaredDistance::new(data.clone())?)
        .with_term(Cardinality::new(3), Difference::new(len).with_order(2)?);
    let result = Executor::new(problem, Sdcam::new()).configure(|state| state.param(data.clone())).run()?;
    let (report, x) = (result.state.report(), result.state.get_best_param().expect("a run has an answer"));

    let found: Vec<usize> = (1..len - 1).filter(|i| (x[i - 1] - 2.0 * x[*i] + x[i + 1]).abs() > 1e-6).collect();
    println!("{report}\nknots at {found:?}");
    // The truth is feasible, so the best fit is no further from the data.
    assert!(report.status == Status::Converged && report.objective <= 0.5 * support::distance(&data, &truth).powi(2));
    assert!(found.len() == 3 && found.iter().zip(knots).all(|(found, (at, _))| found.abs_diff(at) <= 5));
    Ok(())
}
