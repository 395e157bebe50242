//! The paper's Table 1, with the default method beside it: means over ten instances of each size.
//!
//! `cargo run --release --example table1 [SIZE...]`. The paper's sizes are 2000 4000 6000 8000 10000.

mod snpg;
#[path = "../support/mod.rs"]
mod support;

use sdcam::Error;
use sdcam::model::{Fused, Method};
use sdcam::prox::{L1, Lp};

const INSTANCES: u64 = 10;

fn sdcam(data: &[f64], weight: f64, method: Method) -> Result<[f64; 3], Error> {
    let model = Fused::new(data.to_vec())?.with_sparsity(L1::new(weight)?).with_jumps(Lp::new(0.5, weight)?);
    let report = model.setup(method)?.solve()?.report();
    Ok([report.iterations as f64, report.seconds, report.objective])
}

fn main() -> Result<(), Error> {
    let sizes: Vec<usize> = std::env::args().skip(1).map(|text| text.parse()).collect::<Result<_, _>>()?;
    println!("| n | method | iterations | seconds | objective |\n| --- | --- | --- | --- | --- |");
    for size in if sizes.is_empty() { vec![2000] } else { sizes } {
        let mut means = [[0.0; 3]; 4];
        for seed in 0..INSTANCES {
            let (data, weight) = support::paper_signal(size, seed);
            let baseline = snpg::snpg(&data, weight, 8)?;
            let rows =
                [sdcam(&data, weight, Method::Paper)?, baseline[6], baseline[7], sdcam(&data, weight, Method::Auto)?];
            assert!(rows.iter().all(|row| rows[3][2] <= row[2]), "the default method is beaten: {rows:?}");
            for (mean, figure) in means.as_flattened_mut().iter_mut().zip(rows.as_flattened()) {
                *mean += figure / INSTANCES as f64;
            }
        }
        for (name, [iterations, seconds, objective]) in
            ["SDCAM", "sNPG, 1e-7", "sNPG, 1e-8", "default"].iter().zip(means)
        {
            println!("| {size} | {name} | {iterations:.0} | {seconds:.4} | {objective:.4} |");
        }
    }
    Ok(())
}
