//! The nearest correlation matrices of low rank to Gao and Sun's first example, against their published residuals.

mod support;

use sdcam::Error;
use sdcam::model::{Correlation, Method};

/// Ranks, with the residual `‖X − M‖` that Gao and Sun give for a size of 500.
const PUBLISHED: [(usize, f64); 7] =
    [(2, 156.4), (5, 78.83), (10, 38.68), (20, 15.71), (50, 4.139), (100, 1.467), (125, 1.048)];

fn main() -> Result<(), Error> {
    for (rank, published) in PUBLISHED {
        let report = Correlation::new(support::decaying_correlation(500))?
            .with_rank(rank)?
            .setup(Method::Auto)?
            .solve()?
            .report();
        let residual = (2.0 * report.objective).sqrt();
        println!("rank {rank:>3}: residual {residual:.5}, published {published}; {report}");
        assert!((residual / published - 1.0).abs() < 1e-3);
    }
    Ok(())
}
