//! `sdcam fused`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use sdcam::Variable;
use sdcam::model::Fused;

use super::penalty::PenaltyName;
use crate::failure::Failure;
use crate::input::Gaps;
use crate::options::{Common, finite, nonnegative};
use crate::plot;
use crate::session::Session;
use crate::summary::Summary;
use crate::text::readable;

/// Minimises ½‖Ax − b‖² + c1·φ1(x) + c2·φ2(Dx), where D takes the differences of neighbours.
#[derive(Debug, Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "PEN is l0, l1, lp:P, scad:A[:KNEE], mcp:GAMMA[:KNEE], log:THETA or capped-l1:THETA.\n\n\
        Example:\n  sdcam fused signal.csv --column flow --jumps l0 --output levels.csv --plot levels.svg"
)]
pub struct Arguments {
    /// The samples b: delimited text or .npy, or - for standard input. They may have gaps
    input: PathBuf,
    /// The column that holds them, by name or from 1
    #[arg(long, value_name = "NAME", conflicts_with = "grid")]
    column: Option<String>,
    /// The weight of the penalty on values
    #[arg(long, value_name = "X", default_value_t = 0.0, value_parser = nonnegative)]
    c1: f64,
    /// The penalty on values, φ1
    #[arg(long, value_name = "PEN", default_value = "l1")]
    sparsity: PenaltyName,
    /// The weight of the penalty on jumps [default: from the noise level]
    #[arg(long, value_name = "X", value_parser = nonnegative)]
    c2: Option<f64>,
    /// The penalty on jumps, φ2
    #[arg(long, value_name = "PEN", default_value = "lp:0.5")]
    jumps: PenaltyName,
    /// The matrix A, with a row for each sample [default: the identity]
    #[arg(long, value_name = "FILE", conflicts_with = "grid")]
    design: Option<PathBuf>,
    /// Read a matrix, and take differences along both axes
    #[arg(long)]
    grid: bool,
    /// The least value of the solution
    #[arg(long, value_name = "X", value_parser = finite)]
    lower: Option<f64>,
    /// The greatest value of the solution
    #[arg(long, value_name = "X", value_parser = finite)]
    upper: Option<f64>,
    #[command(flatten)]
    common: Common,
}

impl Arguments {
    pub(super) fn run(&self) -> Result<ExitCode, Failure> {
        if self.grid { self.image() } else { self.signal() }
    }

    fn signal(&self) -> Result<ExitCode, Failure> {
        let signal = self.common.read.signal(&self.input, self.column.as_deref())?;
        let design = self.design.as_deref().map(|path| self.common.read.matrix(path, Gaps::Refused)).transpose()?;
        let shown =
            if self.common.plot.is_some() && design.is_none() { signal.values.clone() } else { Default::default() };
        let (mut model, mut labels) = (Fused::new(signal.values)?, signal.labels);
        let mut name = signal.name.unwrap_or_else(|| "value".into());
        if let Some(design) = design {
            (model, labels, name) = (model.with_design(design.values)?, design.columns, "coefficient".into());
        }
        let (session, x, mut summary) = self.solve(model)?;
        session.output.write_columns(labels.as_ref(), &[(&name, x.view())])?;
        let segments = 1 + x.as_slice().unwrap_or_default().windows(2).filter(|pair| pair[0] != pair[1]).count();
        summary.fact("segments", segments);
        summary.line(format!("{} values in {segments} segments", x.len()));
        session.finish(&summary, || {
            plot::signal(&format!("{segments} segments"), &name, labels.as_ref(), shown.view(), x.view())
        })
    }

    fn image(&self) -> Result<ExitCode, Failure> {
        let image = self.common.read.matrix(&self.input, Gaps::Allowed)?;
        let shown = if self.common.plot.is_some() { image.values.clone() } else { Default::default() };
        let (session, x, summary) = self.solve(Fused::new(image.values)?)?;
        let (rows, columns) = (image.rows.as_ref(), image.columns.as_ref());
        session.output.write_matrix(x.view(), rows, columns)?;
        session.finish(&summary, || plot::heat_maps("Fit with few jumps", shown.view(), x.view(), rows, columns, None))
    }

    fn solve<P: Variable>(&self, mut model: Fused<P>) -> Result<(Session<'_>, P, Summary), Failure> {
        if self.lower.or(self.upper).is_some() {
            model = model.with_bounds(self.lower.unwrap_or(f64::NEG_INFINITY), self.upper.unwrap_or(f64::INFINITY))?;
        }
        let mut session =
            Session::open(&self.common, [&self.input].into_iter().chain(&self.design).map(PathBuf::as_path))?;
        let (c2, noise) = match self.c2 {
            Some(c2) => (c2, None),
            None => {
                let noise = session
                    .estimate("estimating the noise", |budget| model.clone().with_budget(budget).noise_level())?;
                (model.jump_weight(&self.jumps.weighted(1.0)?, noise)?, Some(noise))
            }
        };
        let model = model.with_sparsity(self.sparsity.weighted(self.c1)?).with_jumps(self.jumps.weighted(c2)?);
        let (x, report) = session.answer(model.setup(session.method())?)?;
        let mut summary = Summary::new(report);
        summary.fact("c2", c2);
        if let Some(noise) = noise {
            summary.fact("noise_level", noise);
            summary.line(format!("chose --c2 {} from a noise level of {}", readable(c2), readable(noise)));
        }
        Ok((session, x, summary))
    }
}
