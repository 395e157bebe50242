//! `sdcam correlation`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use sdcam::model;

use super::{Shared, formulated};
use crate::failure::Failure;
use crate::input::Gaps;
use crate::options::{count, nonnegative};
use crate::session::Session;
use crate::summary::Summary;

/// Minimises ½‖H∘(X − M)‖² over correlation matrices X.
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  sdcam correlation estimate.csv --rank 5 --output valid.csv")]
pub struct Correlation {
    /// The symmetric matrix M, or one triangle of it, or - for standard input
    input: PathBuf,
    /// The largest rank [default: any]
    #[arg(long, value_name = "K", value_parser = count)]
    rank: Option<usize>,
    /// The weights H [default: all 1]
    #[arg(long, value_name = "H")]
    weights: Option<PathBuf>,
    /// A matrix with 1 at the entries that must not move
    #[arg(long, value_name = "MASK")]
    fixed: Option<PathBuf>,
    /// The least eigenvalue of the result
    #[arg(long, value_name = "X", value_parser = nonnegative, default_value_t = 0.0, allow_negative_numbers = true)]
    min_eigenvalue: f64,
    /// The input is a covariance: repair its correlations, and keep its diagonal
    #[arg(long)]
    covariance: bool,
    #[command(flatten)]
    shared: Shared,
}

impl Correlation {
    pub(in crate::command) fn run(&self) -> Result<ExitCode, Failure> {
        let common = &self.shared.common;
        let matrix = common.read.symmetric(&self.input, Gaps::Allowed)?;
        if !self.covariance {
            matrix.check_correlations();
        }
        let weights = self.weights.as_deref().map(|path| common.read.weights(path, &matrix)).transpose()?;
        let fixed = self.fixed.as_deref().map(|path| common.read.mask(path, &matrix)).transpose()?;
        let shown = self.shared.shown(&matrix.values);
        let missing = matrix.values.indexed_iter().filter(|((i, j), value)| i < j && value.is_nan()).count();

        let new = if self.covariance { model::Correlation::of_covariance } else { model::Correlation::new };
        let mut model = formulated!(new(matrix.values)?, self.shared).with_min_eigenvalue(self.min_eigenvalue)?;
        let scaling = self.covariance.then(|| model.clone());
        model = self.rank.into_iter().try_fold(model, model::Correlation::with_rank)?;
        model = weights.into_iter().try_fold(model, model::Correlation::with_weights)?;
        model = fixed.iter().try_fold(model, model::Correlation::with_fixed)?;
        let setup = model.setup(common.method.into())?;

        let inputs = [&self.input].into_iter().chain(&self.weights).chain(&self.fixed);
        let session = Session::open(common, inputs.map(PathBuf::as_path))?;
        let (x, report) = session.answer(setup)?;
        let x = scaling.iter().try_fold(x, |x, model| model.to_covariance(x))?;
        let (rows, columns, mut summary) = (matrix.rows.as_ref(), matrix.columns.as_ref(), Summary::new(report));
        session.output.write_matrix(x.view(), rows, columns)?;
        if missing > 0 {
            summary.warn(format!("{missing} of the correlations are missing, and were left free"));
        }
        let title = if self.covariance { "Repaired covariance matrix" } else { "Nearest correlation matrix" };
        session.finish(&summary, || super::plot(title, &shown, &x, rows, columns))
    }
}
