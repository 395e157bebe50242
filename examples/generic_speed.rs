//! The paper's fused problem assembled from public parts, against the paper's setting in the same run.
//!
//! `cargo run --release --example generic_speed [SAMPLES] [SEED]`

#[path = "support/plain.rs"]
mod plain;
mod support;

use argmin::core::{Error, Executor};
use plain::{Bare, Fit, Steps};
use sdcam::loss::{Differentiable, SquaredDistance};
use sdcam::operator::{Difference, FromOperator};
use sdcam::prox::{L1, Lp};
use sdcam::{Composite, Report, Sdcam};

fn solve<L: Differentiable<Variable = Vec<f64>>>(
    problem: Composite<L>,
    solver: Sdcam,
    len: usize,
) -> Result<Report, Error> {
    Ok(Executor::new(problem, solver).configure(|state| state.param(vec![1.0; len])).run()?.state.report())
}

fn main() -> Result<(), Error> {
    let argument = |at: usize, default: usize| std::env::args().nth(at).map_or(Ok(default), |text| text.parse());
    let len = argument(1, 10_000)?;
    let (b, weight) = support::paper_signal(len, argument(2, 0)? as u64);
    let (values, jumps) = (L1::new(weight)?, Lp::new(0.5, weight)?);
    let catalogue = || -> Result<_, Error> {
        Ok(Composite::from_loss(SquaredDistance::new(b.clone())?)
            .with_prox(values)
            .with_term(jumps, Difference::new(len)))
    };
    let own_loss = || Composite::new(Fit(b.clone())).with_prox(values).with_term(jumps, Difference::new(len));
    let bare = || -> Result<_, Error> {
        Ok(Composite::new(Fit(b.clone())).with_prox(Bare(values)).with_term(Bare(jumps), FromOperator::new(Steps, &b)?))
    };

    let (paper, paper_seconds) =
        support::timed(1, || solve(catalogue()?.with_feasible(vec![1.0; len]), Sdcam::paper(), len));
    let paper = paper?;
    let rows = [
        ("the paper's setting", (Ok(paper.clone()), paper_seconds)),
        ("catalogue parts", support::timed(5, || solve(catalogue()?, Sdcam::new(), len))),
        ("a plain argmin loss", support::timed(5, || solve(own_loss(), Sdcam::new(), len))),
        ("Newton stages alone", support::timed(5, || solve(catalogue()?, Sdcam::new().with_refining(false), len))),
        ("required methods only", support::timed(3, || solve(bare()?, Sdcam::new(), len))),
    ];
    println!("{:<22} {:>11} {:>9} {:>8} {:>22}", "", "evaluations", "seconds", "speed-up", "objective above paper");
    for (name, (report, seconds)) in rows {
        let report = report?;
        let evaluations: u64 = report.stages.iter().map(|stage| stage.evaluations).sum();
        let above = report.objective / paper.objective - 1.0;
        println!("{name:<22} {evaluations:>11} {seconds:>9.4} {:>8.1} {above:>22.1e}", paper_seconds / seconds);

        assert!(above <= 1e-4, "{name}: {report}");
    }
    Ok(())
}
