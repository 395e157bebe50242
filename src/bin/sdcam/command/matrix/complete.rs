//! `sdcam complete`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Args;
use ndarray::{Array1, Array2};
use sdcam::argmin::core::checkpointing::Checkpoint;
use sdcam::checkpoint::CheckpointFile;
use sdcam::model::{Completion, Coverage, FactoredCompletion};

use super::{Keep, Shared, formulated};
use crate::failure::Failure;
use crate::input::{Gaps, Labels, Matrix, Pairs};
use crate::options::{Method, count, nonnegative};
use crate::output::{Destination, Field};
use crate::plot;
use crate::session::Session;
use crate::summary::Summary;
use crate::text::{listing, quoted};

/// A filled value this many times the largest seen is a sign of overfitting.
const WILD: f64 = 10.0;

/// Minimises half the squared error on the seen cells, over matrices of limited rank.
#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  sdcam complete table.csv --rank 3 --output filled.csv --plot filled.svg\n  \
    sdcam complete ratings.csv --long --rank 10 --ridge auto --offsets --predict pairs.csv")]
pub struct Complete {
    /// The matrix, with gaps where nothing was seen, or - for standard input
    input: PathBuf,
    /// The largest rank
    #[arg(long, value_name = "K", value_parser = count)]
    rank: usize,
    /// Add X times the sum of the singular values; auto chooses X on held-out cells
    #[arg(long, value_name = "X|auto", value_parser = ridge, default_value = "0", allow_negative_numbers = true)]
    ridge: Ridge,
    /// Add a mean, and an offset for each row and column, outside the rank
    #[arg(long)]
    offsets: bool,
    /// Shrink each offset as N more cells at the mean would [default: 0, or chosen by --ridge auto]
    #[arg(long, value_name = "N", value_parser = nonnegative, requires = "offsets", allow_negative_numbers = true)]
    offset_ridge: Option<f64>,
    /// Write only the cells that this file names, by a row and a column on each line
    #[arg(long, value_name = "FILE")]
    predict: Option<PathBuf>,
    /// A matrix with 1 at the cells that have no noise, which the result holds exactly
    #[arg(long, value_name = "MASK")]
    exact: Option<PathBuf>,
    #[command(flatten)]
    shared: Shared,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Ridge {
    Given(f64),
    Auto,
}

fn ridge(text: &str) -> Result<Ridge, String> {
    if text == "auto" { Ok(Ridge::Auto) } else { nonnegative(text).map(Ridge::Given).map_err(|why| why + ", or auto") }
}

/// What is known of the input beside its values.
struct Table {
    labels: [Option<Labels>; 2],
    /// The heading of the values.
    name: String,
    pairs: Option<Pairs>,
}

impl Complete {
    pub(in crate::command) fn run(&self) -> Result<ExitCode, Failure> {
        let Shared { keep, cap, common } = &self.shared;
        let on_whole = [
            (self.exact.is_some(), "--exact"),
            (cap.is_some(), "--cap"),
            (*keep == Keep::Entries, "--keep entries"),
            (common.method == Method::Paper, "--method paper"),
        ];
        let on_factors = [(self.is_shrunk(), "--ridge"), (self.offsets, "--offsets")];
        let [on_whole, on_factors] =
            [&on_whole[..], &on_factors].map(|all| all.iter().find(|one| one.0).map(|one| one.1));
        if let Some((whole, factors)) = on_whole.zip(on_factors) {
            return Err(Failure::Input(format!("{factors} cannot be used with {whole}")));
        } else if on_whole.is_none() && common.read.long {
            return self.run_on_cells();
        }
        let matrix = common.read.matrix(&self.input, Gaps::Expected)?;
        let table = self.table([matrix.rows.clone(), matrix.columns.clone()], matrix.values.dim())?;
        if on_factors.is_some() || (on_whole.is_none() && matrix.values.iter().any(|value| value.is_nan())) {
            let model = FactoredCompletion::from_matrix(&matrix.values, self.rank)?;
            if on_factors.is_some() || (model.is_sparse() && self.can_resume(&model)?) {
                let shown = self.shared.shown(&matrix.values);
                drop(matrix);
                return self.run_on_factors(model, &table, &shown);
            }
        }
        self.run_on_whole(matrix, &table)
    }

    /// Whether the checkpoint, if there is one, is of this model. Otherwise it may be of the whole matrix.
    fn can_resume(&self, model: &FactoredCompletion) -> Result<bool, Failure> {
        let common = &self.shared.common;
        let Some(path) = common.checkpoint.as_deref().filter(|path| path.exists()) else { return Ok(true) };
        let setup = model.setup()?;
        let file = CheckpointFile::new(path, &setup.problem, &setup.solver.with_seed(common.seed), &setup.state)?;
        Ok(file.load().is_ok())
    }

    fn is_shrunk(&self) -> bool {
        self.ridge != Ridge::Given(0.0)
    }

    fn inputs(&self) -> impl Iterator<Item = &Path> {
        [&self.input].into_iter().chain(&self.exact).chain(&self.predict).map(PathBuf::as_path)
    }

    fn title(&self) -> String {
        format!("Completion at rank {}", self.rank)
    }

    fn table(&self, labels: [Option<Labels>; 2], dim: (usize, usize)) -> Result<Table, Failure> {
        let pairs = self.predict.as_deref().map(|path| {
            let names = |side: usize, count| labels[side].clone().unwrap_or_else(|| Labels::numbered(count));
            self.shared.common.read.pairs(path, &names(0, dim.0), &names(1, dim.1))
        });
        Ok(Table { pairs: pairs.transpose()?, labels, name: String::new() })
    }

    fn run_on_whole(&self, matrix: Matrix, table: &Table) -> Result<ExitCode, Failure> {
        let common = &self.shared.common;
        let exact = self.exact.as_deref().map(|path| common.read.mask(path, &matrix)).transpose()?;
        let seen = || matrix.values.iter().filter(|value| !value.is_nan());
        let mean = table.pairs.as_ref().map_or(0.0, |_| seen().sum::<f64>() / seen().count() as f64);
        let shown = self.shared.shown(&matrix.values);

        let model = formulated!(Completion::new(matrix.values, self.rank)?, self.shared);
        let model = exact.iter().try_fold(model, Completion::with_exact)?;
        let (coverage, setup) = (model.coverage(), model.setup(common.method.into())?);
        let session = Session::open(common, self.inputs())?;
        let (x, report) = session.answer(setup)?;
        let mut summary = Summary::new(report);
        self.warn(&coverage, table, &mut summary);
        table.write(&session, &mut summary, &coverage, Some(&x), |row, column| {
            Ok(row.zip(column).map_or(mean, |at| x[at]))
        })?;
        let [rows, columns] = table.labels.each_ref().map(Option::as_ref);
        session.finish(&summary, || super::plot(&self.title(), &shown, &x, rows, columns))
    }

    fn run_on_cells(&self) -> Result<ExitCode, Failure> {
        let common = &self.shared.common;
        let cells = common.read.cells(&self.input)?;
        let shown = common.plot.as_ref().map(|_| cells.clone().into_matrix()).transpose()?;
        let dim = (cells.rows.names.len(), cells.columns.names.len());
        let table = Table { name: cells.name, ..self.table([Some(cells.rows), Some(cells.columns)], dim)? };
        let seen: Vec<_> = cells.seen.into_iter().map(|cell| (cell.0 as usize, cell.1 as usize, cell.2)).collect();
        let model = FactoredCompletion::new(dim, &seen, self.rank)?;
        drop(seen);
        self.run_on_factors(model, &table, &shown.map(|matrix| matrix.values).unwrap_or_default())
    }

    fn run_on_factors(
        &self,
        model: FactoredCompletion,
        table: &Table,
        shown: &Array2<f64>,
    ) -> Result<ExitCode, Failure> {
        let model = match self.ridge {
            Ridge::Given(ridge) => model.with_ridge(ridge)?,
            Ridge::Auto => model.with_chosen_ridge(),
        };
        let model = self.offset_ridge.into_iter().try_fold(model, FactoredCompletion::with_offset_ridge)?;
        let model = model.with_offsets(self.offsets);
        let session = Session::open(&self.shared.common, self.inputs())?;
        let (variable, report) = session.answer(model.setup()?)?;
        let (fitted, mut summary) = (model.fitted(&variable)?, Summary::new(report));
        summary.fact("ridge", fitted.ridge());
        let mut chosen = format!("chosen on held-out cells: --ridge {:.4e}", fitted.ridge());
        if self.offsets {
            summary.fact("offset_ridge", fitted.offset_ridge());
            chosen += &format!(" --offset-ridge {:.4e}", fitted.offset_ridge());
        }
        if self.ridge == Ridge::Auto {
            summary.line(chosen);
        }
        let coverage = model.coverage();
        self.warn(&coverage, table, &mut summary);
        let x = (table.pairs.is_none() || session.plots()).then(|| fitted.to_matrix()).transpose();
        let x =
            x.map_err(|why| Failure::Input(format!("{}; name the cells wanted with --predict", Failure::from(why))))?;
        table.write(&session, &mut summary, &coverage, x.as_ref(), |row, column| fitted.predict(row, column))?;
        let [rows, columns] = table.labels.each_ref().map(Option::as_ref);
        session.finish(&summary, || match x.unwrap_or_default() {
            // The spectrum of a long table's whole matrix would take far longer than its fit.
            x if self.shared.common.read.long => {
                plot::heat_maps(&self.title(), shown.view(), x.view(), rows, columns, None)
            }
            x => super::plot(&self.title(), shown, &x, rows, columns),
        })
    }

    /// Warns of what the seen cells leave undetermined.
    fn warn(&self, coverage: &Coverage, table: &Table, summary: &mut Summary) {
        let Coverage { unseen_rows, unseen_columns, groups, cells, parameters, .. } = coverage;
        for ((kind, lines), labels) in [("row", unseen_rows), ("column", unseen_columns)].into_iter().zip(&table.labels)
        {
            let name =
                |line: &usize| labels.as_ref().map_or_else(|| (line + 1).to_string(), |all| quoted(&all.names[*line]));
            let (names, plural) = (listing(lines.iter().map(name)), if lines.len() > 1 { "s" } else { "" });
            if !lines.is_empty() {
                summary
                    .warn(format!("nothing was seen in {kind}{plural} {names}, so the values there rest on no data"));
            }
        }
        if *groups > 1 {
            summary.warn(format!(
                "the seen cells fall into {groups} unconnected groups of rows and columns, so the values between groups \
                 rest on no data"
            ));
        }
        if coverage.is_unconstrained && !self.is_shrunk() && self.shared.cap.is_none() {
            summary.warn(format!(
                "rank {} constrains nothing: it has {parameters} free parameters for {cells} seen cells; \
                 try a lower rank or --ridge auto",
                self.rank
            ));
        }
    }
}

impl Table {
    /// Writes the cells that were asked for, or else the `whole` matrix.
    fn write(
        &self,
        session: &Session<'_>,
        summary: &mut Summary,
        coverage: &Coverage,
        whole: Option<&Array2<f64>>,
        predict: impl Fn(Option<usize>, Option<usize>) -> Result<f64, sdcam::Error>,
    ) -> Result<(), Failure> {
        let (mut is_wild, limit) = (false, WILD * coverage.largest);
        let exceeds = |found: bool, value: &f64| found | (value.abs() > limit);
        if let Some(pairs) = &self.pairs {
            let values: Array1<f64> = pairs.places.iter().map(|at| predict(at.0, at.1)).collect::<Result<_, _>>()?;
            let unknown = pairs.places.iter().filter(|(row, column)| row.is_none() || column.is_none()).count();
            summary.fact("unknown_pairs", unknown);
            if unknown > 0 {
                summary.line(format!("{unknown} of the {} pairs have a name that the input lacks", values.len()));
            }
            is_wild = values.fold(false, exceeds);
            write_pairs(&session.output, pairs, &self.name, &values)?;
        } else if let Some(whole) = whole {
            is_wild = whole.fold(false, exceeds);
            session.output.write_matrix(whole.view(), self.labels[0].as_ref(), self.labels[1].as_ref())?;
        }
        if is_wild {
            summary
                .warn("a filled value is over ten times the largest that was seen: try --ridge auto, or a lower rank");
        }
        Ok(())
    }
}

/// Writes each pair's names and its value, which is headed `name`. In `.npy`, only the values.
fn write_pairs(output: &Destination, pairs: &Pairs, name: &str, values: &Array1<f64>) -> Result<(), Failure> {
    if output.is_npy() {
        return output.write_columns(None, &[(name, values.view())]);
    }
    let header = [(&*pairs.rows.heading, "row"), (&pairs.columns.heading, "column"), (name, "value")];
    let header = header.map(|(given, plain)| if given.is_empty() { plain } else { given }.to_owned());
    let rows = pairs.rows.names.iter().zip(&pairs.columns.names).zip(values);
    let rows = rows.map(|((row, column), value)| vec![Field::Label(row), Field::Label(column), Field::Number(*value)]);
    output.write_table(&header, rows)
}
