//! `sdcam sparse-pca`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{ArgGroup, Args};
use sdcam::Status;
use sdcam::model::SparsePca;
use serde_json::json;

use super::covariance::{self, Repair};
use super::units::Units;
use crate::failure::Failure;
use crate::input::Gaps;
use crate::options::{Common, count};
use crate::plot;
use crate::session::Session;
use crate::summary::{Summary, nonzeros};
use crate::text::readable;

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
    /// Observations in rows, which may have gaps. The columns are centred
    #[arg(long, value_name = "FILE", group = "variables")]
    data: Option<PathBuf>,
    /// The most nonzero loadings
    #[arg(long, value_name = "K", value_parser = count, allow_negative_numbers = true)]
    nonzeros: usize,
    /// The number of components, each found in what the earlier ones leave. Limits apply to each
    #[arg(long, value_name = "C", default_value_t = 1, value_parser = count, allow_negative_numbers = true)]
    components: usize,
    /// Use the nearest valid covariance in place of one that is indefinite, as after rounding
    #[arg(long)]
    repair: bool,
    /// Scale each column of --data to a like spread, so that units do not matter
    #[arg(long, conflicts_with = "cov")]
    scale: bool,
    #[command(flatten)]
    common: Common,
}

impl Arguments {
    pub(super) fn run(&self) -> Result<ExitCode, Failure> {
        let path = self.cov.as_deref().or(self.data.as_deref());
        let (path, read) = (path.ok_or_else(|| Failure::Input("give --cov or --data".into()))?, &self.common.read);
        if self.components > 1 && self.common.checkpoint.is_some() {
            return Err(Failure::Input("a --checkpoint holds one solve, so it needs --components 1".into()));
        }
        let mut dominated = None;
        let (mut labels, (mut model, repair)) = if self.cov.is_some() {
            let matrix = read.symmetric(path, Gaps::Refused)?;
            (
                matrix.variables(),
                covariance::model(matrix, self.repair, |values| SparsePca::new(values, self.nonzeros))?,
            )
        } else {
            let mut data = read.matrix(path, Gaps::Allowed)?;
            data.drop_unobserved()?;
            let units = Units::of_columns(&data.values, true);
            if self.scale {
                units.scale(&mut data.values);
            } else {
                dominated = units.dominated().map(|pair| units.warning(pair, |column| data.column_name(column)));
            }
            let (labels, blame) = (data.variables(), data.blame());
            let model = SparsePca::from_data(data.values, self.nonzeros).map_err(|error| blame(error.into()))?;
            (labels, (model, Repair::default()))
        };
        labels.iter_mut().for_each(|labels| labels.heading = "variable".into());
        let session = Session::open(&self.common, [path])?;

        let (mut components, mut reports, mut exhausted) = (Vec::new(), Vec::new(), false);
        for number in 1..=self.components {
            let (loadings, report) = session.answer(model.clone().setup(session.method())?)?;
            let (explained, last) = (
                model.variance_explained(&loadings)?,
                number == self.components || report.status == Status::Interrupted,
            );
            let rest = if last { None } else { model.deflated(&loadings)? };
            let name = if self.components > 1 { format!("component {number}") } else { "loading".to_owned() };
            components.push((name, SparsePca::oriented(loadings), explained));
            reports.push(report);
            exhausted = !last && rest.is_none();
            let Some(rest) = rest else { break };
            model = rest;
        }
        let columns: Vec<_> = components.iter().map(|(name, loadings, _)| (name.as_str(), loadings.view())).collect();
        session.output.write_columns(labels.as_ref(), &columns)?;

        let mut summary = Summary::of_several(&reports);
        summary.report.objective = reports.iter().map(|report| report.objective).sum();
        repair.tell(&mut summary);
        dominated.into_iter().for_each(|warning| summary.warn(warning));
        if exhausted {
            summary.warn(format!("no variance is left after component {}, so there are no more", components.len()));
        }
        let (mut facts, mut titles) = (Vec::new(), Vec::new());
        for ((name, loadings, explained), report) in components.iter().zip(&reports) {
            let (used, variance) = (nonzeros(loadings), -report.objective);
            let title =
                format!("{used} of {} variables explain {:.2}% of the variance", loadings.len(), 100.0 * explained);
            titles.push(if self.components > 1 { format!("{name}: {title}") } else { title });
            summary.line(format!("{}, which is {}", titles[titles.len() - 1], readable(variance)));
            facts.push(json!({
                "status": report.status, "nonzeros": used, "adjusted_variance": variance, "variance_explained": explained,
            }));
        }
        summary.fact("nonzeros", components.iter().map(|(_, loadings, _)| nonzeros(loadings)).max());
        summary.fact("variance", -summary.report.objective);
        summary.fact("variance_explained", components.iter().map(|(.., explained)| explained).sum::<f64>());
        summary.fact("components", facts);
        session.finish(&summary, || plot::bars(&titles[0], "loading", labels.as_ref(), columns[0].1))
    }
}
