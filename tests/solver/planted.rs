//! Random composed convex problems, each built around a point that meets the KKT conditions, and then put in other
//! units, at another level and scale, and begun from another start.

use fastrand::Rng;
use sdcam::argmin::core::{Error, Executor, State};
use sdcam::loss::{Huber, LeastSquares, Loss};
use sdcam::ndarray::{Array1, Axis};
use sdcam::operator::Dense;
use sdcam::prox::{Bounds, Hinge, L1, L2, L2Ball, Prox, Quantile, Scaled, SecondOrderCone, Simplex, Translated};
use sdcam::{Composite, Report, Sdcam, Status};

use crate::plain::Bare;
use crate::support::{gaussian_matrix, gaussians};

const LEN: usize = 10;
const ROWS: usize = 40;
const TERM_ROWS: usize = 4;

/// The knee of the Huber loss, which about a third of the residuals pass.
const KNEE: f64 = 1.0;

fn part(rng: &mut Rng) -> Result<Box<dyn Prox>, Error> {
    Ok(match rng.usize(0..8) {
        0 => Box::new(L1::new(0.7)?),
        1 => Box::new(L2::new(1.2)?),
        2 => Box::new(Hinge::new(1.0)?),
        3 => Box::new(Quantile::new(0.3, 1.0)?),
        4 => Box::new(Bounds::new(-0.5, 0.3)?),
        5 => Box::new(L2Ball::new(1.0)?),
        6 => Box::new(Simplex::new(1.0)?),
        _ => Box::new(SecondOrderCone::new()),
    })
}

/// What is done to a problem. None of it changes the optimum but `scale`, which multiplies the objective.
#[derive(Debug)]
struct Twist {
    /// The ratio between the units of the variables, and what is added to all of them.
    spread: f64,
    level: f64,
    scale: f64,
    /// The size of the start's entries.
    start: f64,
    is_huber: bool,
    /// Whether the parts hide all that is optional.
    is_plain: bool,
}

/// The report, the optimum, and the answer's objective and largest violation, both found here.
fn solve(rng: &mut Rng, twist: &Twist) -> Result<(Report, [f64; 3]), Error> {
    let units = Array1::from_shape_simple_fn(LEN, || twist.spread.powf(rng.f64() - 0.5));
    let optimum = (Array1::from(gaussians(rng, LEN)) + twist.level) / &units;
    let (mut terms, mut pull, mut least) = (Vec::new(), Array1::zeros(LEN), 0.0);
    for _ in 0..rng.usize(1..=3) {
        // What a prox takes off its argument is a subgradient at its result.
        let (prox, v, mut point) = (part(rng)?, gaussians(rng, TERM_ROWS), vec![0.0; TERM_ROWS]);
        least += prox.prox(&v, 1.0, &mut point)?;
        let (matrix, point) = (gaussian_matrix(rng, (TERM_ROWS, LEN)), Array1::from(point));
        pull += &(Array1::from(v) - &point).dot(&matrix);
        let matrix = matrix * &units;
        let centre = (matrix.dot(&optimum) - point).to_vec();
        terms.push((std::sync::Arc::new(Translated::new(prox, centre)?), matrix));
    }
    // A change of rank one makes the loss's gradient cancel that pull.
    let (residuals, design) = (Array1::from(gaussians(rng, ROWS)), gaussian_matrix(rng, (ROWS, LEN)));
    let slopes = residuals.mapv(|miss| if twist.is_huber { miss.clamp(-KNEE, KNEE) } else { miss });
    let change = (pull + slopes.dot(&design)) / slopes.dot(&slopes);
    let design = (design - slopes.view().insert_axis(Axis(1)).dot(&change.insert_axis(Axis(0)))) * &units;
    least += slopes.dot(&(&residuals - 0.5 * &slopes));
    let (root, target) = (twist.scale.sqrt(), design.dot(&optimum) - residuals);
    let (map, target) = (Dense::new(root * design)?, (root * target).to_vec());

    let start = (twist.start * Array1::from(gaussians(rng, LEN)) / &units).to_vec();
    macro_rules! with_loss {
        ($loss:expr) => {{
            let loss = $loss;
            let mut problem =
                if twist.is_plain { Composite::new(loss.clone()) } else { Composite::from_loss(loss.clone()) };
            for (prox, matrix) in &terms {
                let (prox, map) = (Scaled::new(Shared(prox.clone()), twist.scale)?, Dense::new(matrix.clone())?);
                problem =
                    if twist.is_plain { problem.with_term(Bare(prox), map) } else { problem.with_term(prox, map) };
            }
            let state = Executor::new(problem, Sdcam::new()).configure(|state| state.param(start)).run()?.state;
            let value = loss.value(state.get_best_param().unwrap())?;
            (state, value)
        }};
    }
    let (state, mut objective) = match twist.is_huber {
        true => with_loss!(Huber::new(map, target, root * KNEE)?),
        false => with_loss!(LeastSquares::new(map, target)?),
    };
    let (x, mut violation) = (Array1::from(state.get_best_param().unwrap().clone()), 0.0_f64);
    for (prox, matrix) in &terms {
        let (image, mut nearest) = (matrix.dot(&x).to_vec(), vec![0.0; TERM_ROWS]);
        objective += twist.scale * prox.prox(&image, 1e-300, &mut nearest)?;
        violation =
            image.iter().zip(nearest).fold(violation, |most, (image, nearest)| most.max((image - nearest).abs()));
    }
    Ok((state.report(), [twist.scale * least, objective, violation]))
}

/// A prox that the test keeps while the problem has it too.
struct Shared(std::sync::Arc<Translated<Box<dyn Prox>>>);

impl Prox for Shared {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        self.0.value(x)
    }
    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.0.prox(v, step, out)
    }
    fn is_set(&self) -> bool {
        self.0.is_set()
    }
    fn is_convex(&self) -> Option<bool> {
        self.0.is_convex()
    }
    fn jacobian(
        &self,
        v: &[f64],
        nearest: &[f64],
        step: f64,
        out: &mut sdcam::prox::ProxJacobian,
    ) -> Result<bool, Error> {
        self.0.jacobian(v, nearest, step, out)
    }
}

#[test]
fn a_planted_optimum_is_found_in_any_units_and_no_claim_is_false() {
    let mut bounded = 0;
    for seed in 0..400 {
        let mut rng = Rng::with_seed(seed);
        let mut pick = |choices: &[f64]| choices[rng.usize(0..choices.len())];
        let (spread, level) = (pick(&[1.0, 1e4, 1e8]), pick(&[0.0, 0.0, 1e3, 1e6]));
        let (scale, start) = (pick(&[1.0, 1e-8, 1e8]), pick(&[0.0, 1.0, 1e5]));
        let twist = Twist { spread, level, scale, start, is_huber: seed % 2 == 1, is_plain: seed % 4 >= 2 };
        let (report, [least, objective, violation]) = solve(&mut rng, &twist).unwrap();
        let error = objective / least - 1.0;
        let context =
            format!("seed {seed}, {twist:?}: {error:.1e} from the optimum, violation {violation:.1e}, {report}");

        let is_optimal = error.abs() <= 1e-6 && violation <= 1e-5 * (1.0 + level);
        match report.status {
            Status::Converged => assert!(is_optimal, "{context}"),
            // Differences lose their digits far from the origin or the optimum. The run must then say that it fell short.
            Status::Stalled => assert!(twist.is_plain && level.max(start) >= 1e5, "{context}"),
            _ => panic!("{context}"),
        }
        assert!(report.lower_bound.is_none_or(|bound| bound <= least * (1.0 + 1e-8)), "{context}");
        bounded += usize::from(report.lower_bound.is_some_and(|bound| bound >= least * (1.0 - 1e-6)));
    }
    assert!(bounded >= 100, "each catalogue least squares is strongly convex, but only {bounded} have a tight bound");
}
