//! The nearest correlation matrices of low rank to Gao and Sun's first example, with a dual bound on each.

mod support;

use sdcam::Error;
use sdcam::model::{Correlation, Method};

fn main() -> Result<(), Error> {
    let matrix = support::decaying_correlation(500);
    for rank in [2, 5, 10, 20, 50, 100, 125] {
        let state = Correlation::new(matrix.clone())?.with_rank(rank)?.setup(Method::Auto)?.solve()?;
        let (report, x) = (state.report(), state.into_best_param().expect("a run has an answer"));
        let [residual, bound] =
            [report.objective, support::correlation_bound(&matrix, &x, rank)?].map(|f| (2.0 * f).sqrt());
        println!("rank {rank:>3}: ‖X − M‖ = {residual:.5}, and none is below {bound:.5}; {report}");
        // At rank 2 the bound is loose, so it proves nothing.
        assert!(bound < residual * (1.0 + 1e-9) && (rank == 2 || residual < 1.0001 * bound));
    }
    Ok(())
}
