//! The paper's Table 2, with the default method beside it: one instance of each size and noise level.
//!
//! `cargo run --release --example table2 [ROWS COLUMNS]`. The default is a quick 200 x 100. The paper has 1000, 2000
//! and 3000 rows of 500 columns.

mod support;

use sdcam::Error;
use sdcam::model::{Keep, Method, SparseLowRank};

fn main() -> Result<(), Error> {
    let argument = |at: usize, default: usize| std::env::args().nth(at).map_or(Ok(default), |text| text.parse());
    let dim = (argument(1, 200)?, argument(2, 100)?);
    println!("| σ | method | iterations | seconds | violation | objective |\n| --- | --- | --- | --- | --- | --- |");
    for sigma in [0.005, 0.01, 0.02] {
        let matrix = support::paper_matrix(dim, sigma, 0);
        let methods = [
            ("SDCAM_r", Method::Paper, Keep::Rank),
            ("SDCAM_s", Method::Paper, Keep::Entries),
            ("default", Method::Auto, Keep::Rank),
        ];
        for (name, method, keep) in methods {
            let model = SparseLowRank::new(matrix.clone(), 10, dim.0 * dim.1 / 10)?.with_keep(keep);
            let report = model.setup(method)?.solve()?.report();
            let sdcam::Report { iterations, seconds, violation, objective, .. } = report;
            println!("| {sigma} | {name} | {iterations} | {seconds:.3} | {violation:.3e} | {objective:.5} |");
            assert_eq!(report.status, sdcam::Status::Converged);
        }
    }
    Ok(())
}
