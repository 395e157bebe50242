//! What the commands that take `--cov` share: `--repair`.

use ndarray::Array2;
use sdcam::Error;
use sdcam::model::nearest_covariance;

use crate::failure::Failure;
use crate::input::Matrix;
use crate::summary::Summary;
use crate::text::readable;

/// How far `--repair` moved the covariance, as a share of its Frobenius norm, if it had to.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Repair(Option<f64>);

impl Repair {
    pub(super) fn tell(self, summary: &mut Summary) {
        if let Some(share) = self.0 {
            summary.fact("repair", share);
            summary.line(format!("the repair moved the covariance by {}% of its norm", readable(100.0 * share)));
        }
    }
}

/// The model that `build` makes of a covariance, or with `repair` of the nearest valid one.
pub(super) fn model<M>(
    matrix: Matrix,
    repair: bool,
    build: impl Fn(Array2<f64>) -> Result<M, Error>,
) -> Result<(M, Repair), Failure> {
    let blame = matrix.blame();
    let refusal = |error: Error| {
        let cause = Failure::from(error).to_string();
        let hint =
            if cause.contains("not positive semidefinite") { "; --repair uses the nearest valid one" } else { "" };
        blame(Failure::Input(cause + hint))
    };
    if !repair {
        matrix.check_covariance()?;
        return Ok((build(matrix.values).map_err(refusal)?, Repair::default()));
    }
    let nearest = nearest_covariance(matrix.values.clone()).map_err(refusal)?;
    let norm = |values: &Array2<f64>| values.fold(0.0, |sum, value| sum + value * value).sqrt();
    let moved = Some(norm(&(&nearest - &matrix.values)) / norm(&matrix.values)).filter(|share| *share > 0.0);
    Ok((build(nearest).map_err(refusal)?, Repair(moved)))
}
