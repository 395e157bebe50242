//! An image of flat shapes behind a blur: a concave penalty on the differences of neighbouring pixels.

mod support;

use argmin::core::{Error, Executor, State};
use sdcam::operator::{GridDifference, LinearMap, Sparse};
use sdcam::{Composite, Sdcam, Status, loss::LeastSquares, prox::Lp};

const SIDE: usize = 32;

fn main() -> Result<(), Error> {
    let shade = |(row, col): (usize, usize)| match (row, col) {
        (4..14, 5..20) => 1.0,
        (10..27, 16..28) => 0.5,
        _ => 0.0,
    };
    let truth: Vec<f64> = (0..SIDE * SIDE).map(|pixel| shade((pixel / SIDE, pixel % SIDE))).collect();
    // Each pixel becomes the mean of the nine around it, with the edges repeated.
    let near = |at: usize, offset: usize| (at + offset).clamp(1, SIDE) - 1;
    let entry =
        |pixel: usize, k: usize| (pixel, near(pixel / SIDE, k / 3) * SIDE + near(pixel % SIDE, k % 3), 1.0 / 9.0);
    let entries: Vec<_> = (0..9 * truth.len()).map(|index| entry(index / 9, index % 9)).collect();
    let blur = Sparse::from_triplets((truth.len(), truth.len()), &entries)?;
    let (mut rng, mut data) = (fastrand::Rng::with_seed(0), vec![0.0; truth.len()]);
    blur.apply_into(&truth, &mut data)?;
    data.iter_mut().for_each(|pixel| *pixel += 0.03 * support::gaussian(&mut rng));

    let problem = Composite::from_loss(LeastSquares::new(blur, data.clone())?)
        .with_term(Lp::new(0.5, 0.01)?, GridDifference::new((SIDE, SIDE)));
    let result = Executor::new(problem, Sdcam::new()).configure(|state| state.param(data.clone())).run()?;
    let (report, x) = (result.state.report(), result.state.get_best_param().expect("a run has an answer"));

    let (before, after) = (support::distance(&data, &truth), support::distance(x, &truth));
    println!("{report}\nerror of the data {before:.3}, of the fit {after:.3}");
    assert!(report.status == Status::Converged && after < 0.1 * before);
    Ok(())
}
