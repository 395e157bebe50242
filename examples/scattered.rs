//! Sparse and low rank on matrices with no dominant block: the default method against the paper's, in one run.
//!
//! `cargo run --release --example scattered [ROWS COLUMNS]`

mod support;

use sdcam::model::{Keep, Method, SparseLowRank};
use sdcam::{Error, Status};

const RANK: usize = 5;

fn main() -> Result<(), Error> {
    let argument = |at: usize, default: usize| std::env::args().nth(at).map_or(Ok(default), |text| text.parse());
    let (rows, cols) = (argument(1, 400)?, argument(2, 200)?);
    println!("| data | seconds | times faster | objective against the paper's | status |");
    println!("| --- | --- | --- | --- | --- |");
    // The share of each factor that is not zero, and the share of the cells that the answer may use.
    for (name, density, allowed) in
        [("overlapping groups", 0.15, 0.1), ("the same, with half the cells", 0.15, 0.05), ("dense factors", 1.0, 0.1)]
    {
        let mut rng = fastrand::Rng::with_seed(0);
        let [left, right] = [(rows, RANK), (RANK, cols)].map(|dim| {
            support::gaussian_matrix(&mut rng, dim).mapv(|value| if rng.f64() < density { value } else { 0.0 })
        });
        let matrix = left.dot(&right) + 0.05 * support::gaussian_matrix(&mut rng, (rows, cols));
        let solve = |method| -> Result<_, Error> {
            let model = SparseLowRank::new(matrix.clone(), RANK, (allowed * matrix.len() as f64) as usize)?;
            Ok(model.with_keep(Keep::Rank).setup(method)?.solve()?.report())
        };
        let ((default, seconds), (paper, paper_seconds)) =
            (support::timed(3, || solve(Method::Auto)), support::timed(1, || solve(Method::Paper)));
        let (default, paper) = (default?, paper?);
        let above = default.objective / paper.objective - 1.0;
        println!("| {name} | {seconds:.2} | {:.0} | {above:+.1e} | {:?} |", paper_seconds / seconds, default.status);
        // Zeros by cancellation can leave the search at a point that is good but not stationary.
        assert!(above <= 1e-4 && matches!(default.status, Status::Converged | Status::Stalled), "{default}");
    }
    Ok(())
}
