//! `sdcam sparse-pca`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{ArgGroup, Args};
use sdcam::model::SparsePca;

use crate::failure::Failure;
use crate::input::Gaps;
use crate::options::{Common, count};
use crate::plot;
use crate::session::Session;
use crate::summary::{Summary, nonzeros};

/// Minimises −xᵀVx over unit vectors with at most K nonzeros. The largest loading is written positive.
#[derive(Debug, Args)]
#[command(
    group = ArgGroup::new("variables").required(true),
    after_help = "The method is local and gives no certificate.\n\n\
        Example:\n  sdcam sparse-pca --data measurements.csv --nonzeros 4 --plot loadings.svg"
)]
pub struct Arguments {
    /// The covariance or correlation matrix V
    #[arg(long, value_name = "FILE", group = "variables")]
    cov: Option<PathBuf>,
    /// Observations in rows, which may have gaps. The columns are centred but not scaled
    #[arg(long, value_name = "FILE", group = "variables")]
    data: Option<PathBuf>,
    /// The most nonzero loadings
    #[arg(long, value_name = "K", value_parser = count, allow_negative_numbers = true)]
    nonzeros: usize,
    #[command(flatten)]
    common: Common,
}

impl Arguments {
    pub(super) fn run(&self) -> Result<ExitCode, Failure> {
        let path = self.cov.as_deref().or(self.data.as_deref());
        let (path, read) = (path.ok_or_else(|| Failure::Input("give --cov or --data".into()))?, &self.common.read);
        let (model, mut labels) = if self.cov.is_some() {
            let covariance = read.symmetric(path, Gaps::Refused)?;
            (SparsePca::new(covariance.values, self.nonzeros)?, covariance.columns)
        } else {
            let data = read.matrix(path, Gaps::Allowed)?;
            (SparsePca::from_data(data.values, self.nonzeros)?, data.columns)
        };
        labels.iter_mut().for_each(|labels| labels.heading = "variable".into());
        let session = Session::open(&self.common, [path])?;
        let (loadings, report) = session.answer(model.clone().setup(session.method())?)?;
        let loadings = SparsePca::oriented(loadings);
        session.output.write_columns(labels.as_ref(), &[("loading", loadings.view())])?;

        let (used, explained) = (nonzeros(&loadings), model.variance_explained(&loadings)?);
        let title = format!("{used} of {} variables explain {:.2}% of the variance", loadings.len(), 100.0 * explained);
        let mut summary = Summary::new(report);
        summary.fact("nonzeros", used);
        summary.fact("variance", -summary.report.objective);
        summary.fact("variance_explained", explained);
        summary.line(&title);
        session.finish(&summary, || plot::bars(&title, "loading", labels.as_ref(), loadings.view()))
    }
}
