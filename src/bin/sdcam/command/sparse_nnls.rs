//! `sdcam sparse-nnls`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use ndarray::{Array1, Array2};
use sdcam::model::SparseNnls;

use crate::failure::Failure;
use crate::input::Labels;
use crate::options::{Common, count};
use crate::plot;
use crate::session::Session;
use crate::summary::{OBJECTIVE_DIGITS, Summary, nonzeros};
use crate::text::to_digits;

/// Minimises ½‖Ax − b‖² over x ≥ 0 with at most K nonzeros, where b is one column of a table and A is the others.
#[derive(Debug, Args)]
#[command(after_help = "The method is local and gives no certificate.\n\n\
    Example:\n  sdcam sparse-nnls patients.csv --response progress --nonzeros 3 --intercept --plot fit.svg")]
pub struct Arguments {
    /// Observations in rows, or - for standard input. With --missing, rows that have a gap are left out
    table: PathBuf,
    /// The column b, by name or from 1
    #[arg(long, value_name = "NAME")]
    response: String,
    /// The most nonzero coefficients
    #[arg(long, value_name = "K", value_parser = count, allow_negative_numbers = true)]
    nonzeros: usize,
    /// Also fit a constant of either sign. It is in the report and is the last row of a CSV, but is not in a .npy
    #[arg(long)]
    intercept: bool,
    #[command(flatten)]
    common: Common,
}

impl Arguments {
    pub(super) fn run(&self) -> Result<ExitCode, Failure> {
        let table = self.common.read.table(&self.table)?;
        let response = table.column(&self.response)?;
        table.check_variables(Some(response));
        let others: Vec<usize> = (0..table.values.ncols()).filter(|column| *column != response).collect();
        let design = Array2::from_shape_fn((table.values.nrows(), others.len()), |(i, j)| table.values[(i, others[j])]);
        let mut model = SparseNnls::new(design, table.values.column(response).to_owned(), self.nonzeros)?;
        if self.intercept {
            model = model.with_intercept();
        }
        let all = table.variables().unwrap_or_else(|| Labels::numbered(table.values.ncols()));
        let name = |j: usize| all.names[j].clone();
        let labels = Labels { heading: "variable".into(), names: others.iter().map(|&j| name(j)).collect() };

        let session = Session::open(&self.common, [self.table.as_path()])?;
        let (x, report) = session.answer(model.clone().setup(session.method())?)?;
        let intercept = self.intercept.then(|| model.intercept(&x)).transpose()?;
        let (mut rows, mut written) = (labels.clone(), x.to_vec());
        if let Some(intercept) = intercept.filter(|_| !session.output.is_npy()) {
            rows.names.push("(intercept)".into());
            written.push(intercept);
        }
        session.output.write_columns(Some(&rows), &[("coefficient", Array1::from(written).view())])?;

        let title = format!("{} of {} predictors fit {}", nonzeros(&x), x.len(), name(response));
        let mut summary = Summary::new(report);
        summary.fact("nonzeros", nonzeros(&x));
        summary.line(&title);
        if let Some(intercept) = intercept {
            summary.fact("intercept", intercept);
            summary.line(format!("intercept {}", to_digits(intercept, OBJECTIVE_DIGITS)));
        }
        session.finish(&summary, || plot::bars(&title, "coefficient", Some(&labels), x.view()))
    }
}
