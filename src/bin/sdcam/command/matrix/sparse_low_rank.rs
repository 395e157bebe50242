//! `sdcam sparse-low-rank`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use sdcam::model;

use super::{Shared, formulated};
use crate::failure::Failure;
use crate::input::Gaps;
use crate::options::count;
use crate::session::Session;
use crate::summary::Summary;

/// Minimises ½‖X − M‖² over matrices of limited rank with few nonzero entries.
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  sdcam sparse-low-rank network.csv --rank 12 --nonzeros 1200 --plot groups.svg")]
pub struct SparseLowRank {
    /// The matrix M, or - for standard input
    input: PathBuf,
    /// The largest rank
    #[arg(long, value_name = "K", value_parser = count)]
    rank: usize,
    /// The most nonzero entries
    #[arg(long, value_name = "S", value_parser = count)]
    nonzeros: usize,
    #[command(flatten)]
    shared: Shared,
}

impl SparseLowRank {
    pub(in crate::command) fn run(&self) -> Result<ExitCode, Failure> {
        let common = &self.shared.common;
        let matrix = common.read.matrix(&self.input, Gaps::Allowed)?;
        let shown = self.shared.shown(&matrix.values);
        let model = formulated!(model::SparseLowRank::new(matrix.values, self.rank, self.nonzeros)?, self.shared);
        let setup = model.setup(common.method.into())?;
        let session = Session::open(common, [self.input.as_path()])?;
        let (x, report) = session.answer(setup)?;
        let (rows, columns) = (matrix.rows.as_ref(), matrix.columns.as_ref());
        session.output.write_matrix(x.view(), rows, columns)?;
        let title = format!("Rank {} with {} nonzeros", self.rank, self.nonzeros);
        session.finish(&Summary::new(report), || super::plot(&title, &shown, &x, rows, columns))
    }
}
