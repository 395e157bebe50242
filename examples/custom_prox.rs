//! A regulariser and a linear map of one's own: a noisy loop whose steps must be whole multiples of one height.

mod support;

use argmin::core::{Error, Executor, Operator, State};
use sdcam::loss::SquaredDistance;
use sdcam::operator::{Adjoint, FromOperator};
use sdcam::prox::Prox;
use sdcam::{Composite, Sdcam, Status, check};

/// `price` for each unit of a step, where a step must be a whole number of units.
struct WholeSteps {
    price: f64,
}

impl Prox for WholeSteps {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(x.iter().map(|x| if x.fract() == 0.0 { self.price * x.abs() } else { f64::INFINITY }).sum())
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        // On either side of zero the objective is a parabola, so the nearest whole number to its vertex is the best.
        for (out, v) in out.iter_mut().zip(v) {
            *out = (v.abs() - step * self.price).max(0.0).round().copysign(*v);
        }
        self.value(out)
    }
}

/// The differences around a closed loop.
struct Loop;

impl Operator for Loop {
    type Param = Vec<f64>;
    type Output = Vec<f64>;

    fn apply(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok((0..x.len()).map(|i| x[(i + 1) % x.len()] - x[i]).collect())
    }
}

impl Adjoint for Loop {
    fn adjoint(&self, y: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok((0..y.len()).map(|i| y[(i + y.len() - 1) % y.len()] - y[i]).collect())
    }
}

fn main() -> Result<(), Error> {
    let mut rng = fastrand::Rng::with_seed(0);
    let truth: Vec<f64> = (0..80).map(|i| 0.3 + [0.0, 2.0, 1.0, 3.0][i / 20]).collect();
    let data: Vec<f64> = truth.iter().map(|level| level + 0.1 * support::gaussian(&mut rng)).collect();

    let (steps, map) = (WholeSteps { price: 0.2 }, FromOperator::new(Loop, &data)?);
    check::prox(&steps, data.len())?;
    check::adjoint(&map)?;

    let problem = Composite::from_loss(SquaredDistance::new(data.clone())?).with_term(steps, map);
    let result = Executor::new(problem, Sdcam::new()).configure(|state| state.param(data.clone())).run()?;
    let (report, x) = (result.state.report(), result.state.get_best_param().expect("a run has an answer"));

    let (before, after) = (support::distance(&data, &truth), support::distance(x, &truth));
    println!("{report}\nerror of the data {before:.3}, of the fit {after:.3}");
    assert_eq!(report.status, Status::Converged);
    assert!(support::distance(&Loop.apply(x)?, &Loop.apply(&truth)?) < 1e-6, "the steps differ: {x:?}");
    Ok(())
}
