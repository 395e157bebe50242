//! Multinomial regression with intercepts, and a group penalty that keeps or drops each feature in all classes at once.

mod support;

use argmin::core::{Error, Executor, State};
use ndarray::{Array2, Axis};
use sdcam::operator::{Dense, Kronecker, Sum};
use sdcam::prox::{Group, L1, Partition};
use sdcam::{Composite, Sdcam, Status, layout::Layout, loss::Multinomial};

fn main() -> Result<(), Error> {
    let (mut rng, rows, features, classes, weight) = (fastrand::Rng::with_seed(0), 600, 60, 4, 40.0);
    let design = support::gaussian_matrix(&mut rng, (rows, features));
    // Feature k speaks for class k, and the last class is the commonest.
    let mut draw = |row: usize| {
        let scores = (0..classes).map(|k| 2.0 * design[(row, k)] + f64::from(k == 3) - (-rng.f64().ln()).ln());
        scores.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |best| best.0)
    };
    let labels: Vec<usize> = (0..rows).map(&mut draw).collect();

    let layout = Layout::new()
        .with_matrix("slopes", (features, classes))?
        .with_vector("intercepts", classes)?
        .with_prox("slopes", Group::new(L1::new(weight)?, Partition::rows((features, classes))?))?;
    let scores = Sum::new(
        layout.mapped("slopes", Kronecker::left(Dense::new(design.clone())?, classes))?,
        layout.mapped("intercepts", Kronecker::left(Dense::new(Array2::ones((rows, 1)))?, classes))?,
    )?;
    let problem = Composite::from_loss(Multinomial::new(scores, &labels)?).with_prox(layout.prox()?);
    let state = Executor::new(problem, Sdcam::new()).configure(|state| state.param(layout.zeros())).run()?.state;
    let x = layout.view(state.get_best_param().expect("a run has an answer"))?;

    // The optimality conditions, from the probabilities written out.
    let (slopes, odds) = (x.matrix("slopes")?, (design.dot(&x.matrix("slopes")?) + x.vector("intercepts")?).exp());
    let mut misses = &odds / &odds.sum_axis(Axis(1)).insert_axis(Axis(1));
    labels.iter().enumerate().for_each(|(row, label)| misses[(row, *label)] -= 1.0);
    assert!(misses.sum_axis(Axis(0)).iter().all(|total| total.abs() < 1e-3));
    for (feature, (own, pull)) in slopes.rows().into_iter().zip(design.t().dot(&misses).rows()).enumerate() {
        let size = own.dot(&own).sqrt();
        assert_eq!(size > 0.0, feature < classes, "feature {feature}");
        let left = if size > 0.0 { &pull + weight / size * &own } else { pull.to_owned() };
        assert!(left.dot(&left).sqrt() <= if size > 0.0 { 1e-3 } else { weight });
    }
    println!("{}\nintercepts {:.2}", state.report(), x.vector("intercepts")?);
    assert_eq!(state.report().status, Status::Converged);
    Ok(())
}
