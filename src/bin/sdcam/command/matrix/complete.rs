//! `sdcam complete`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Args;
use ndarray::{Array1, Array2};
use sdcam::model::{Completion, Coverage, FactoredCompletion};

use super::range::{Range, Scale, entries};
use super::{Keep, Shared, formulated};
use crate::command::units::Units;
use crate::failure::Failure;
use crate::input::{Gaps, Labels, Matrix, Pairs, yes_or_no};
use crate::options::{Method, count, nonnegative};
use crate::output::{Destination, Field};
use crate::plot;
use crate::session::Session;
use crate::summary::Summary;
use crate::text::{listing, quoted};

/// Columns have units of their own only in a table with one cell in so many seen. A sparser one holds ratings or counts.
const FULL_ENOUGH: usize = 4;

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
    /// Fit the columns on one scale, so that units do not matter. The ridge and the objective are on that scale
    /// [default: with --ridge auto, if their sizes differ tenfold]
    #[arg(long, value_name = "yes|no", num_args = 0..=1, require_equals = true, default_missing_value = "yes")]
    #[arg(value_parser = yes_or_no(), hide_possible_values = true)]
    scale: Option<bool>,
    #[command(flatten)]
    range: Range,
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
    dim: (usize, usize),
    scale: Scale,
}

/// The row, the column and the value of a cell that was seen.
type Cell = (usize, usize, f64);

impl Complete {
    pub(in crate::command) fn run(&self) -> Result<ExitCode, Failure> {
        let Shared { keep, cap, common } = &self.shared;
        let on_whole = [
            (self.exact.is_some(), "--exact"),
            (cap.is_some(), "--cap"),
            (*keep == Keep::Entries, "--keep entries"),
            (common.method == Method::Paper, "--method paper"),
        ];
        let on_factors =
            [(self.is_shrunk(), "--ridge"), (self.offsets, "--offsets"), (self.scale == Some(true), "--scale")];
        self.range.check()?;
        let [on_whole, on_factors] =
            [&on_whole[..], &on_factors].map(|all| all.iter().find(|one| one.0).map(|one| one.1));
        if let Some((whole, factors)) = on_whole.zip(on_factors) {
            return Err(Failure::Input(format!("{factors} cannot be used with {whole}")));
        } else if on_whole.is_none() && common.read.long {
            return self.run_on_cells();
        }
        let matrix = common.read.matrix(&self.input, Gaps::Expected)?;
        let labels = [matrix.rows.clone(), matrix.columns.clone()];
        let table = self.table(labels, matrix.values.dim(), Scale::of(&entries(&matrix.values)))?;
        let exact = self.exact.as_deref().map(|path| common.read.mask(path, &matrix)).transpose()?;
        let session = Session::open(common, self.inputs())?;
        if on_factors.is_some() || (on_whole.is_none() && matrix.values.iter().any(|value| value.is_nan())) {
            let model = FactoredCompletion::from_matrix(&matrix.values, self.rank)?;
            // A checkpoint that is not of this model may be of the whole matrix.
            let is_free = || session.resumes(|| model.setup()).map(|resumes| resumes || !session.has_checkpoint());
            if on_factors.is_some() || (model.is_sparse() && is_free()?) {
                let cells = matrix.values.indexed_iter().map(|(at, value)| (at.0, at.1, *value));
                let model = self.factored(&session, model, cells.filter(|cell| !cell.2.is_nan()), &table)?;
                let shown = self.shared.shown(&matrix.values);
                drop(matrix);
                return self.run_on_factors(session, model, &table, &shown);
            }
        }
        self.run_on_whole(session, matrix, exact, &table)
    }

    /// The model with its options, and with the units that were taken out of its `cells`, if any were.
    fn factored(
        &self,
        session: &Session<'_>,
        plain: FactoredCompletion,
        cells: impl Iterator<Item = Cell> + Clone,
        table: &Table,
    ) -> Result<(FactoredCompletion, Option<Units>), Failure> {
        let with_options = |model: FactoredCompletion| {
            let model = match self.ridge {
                Ridge::Given(ridge) => model.with_ridge(ridge)?,
                Ridge::Auto => model.with_chosen_ridge(),
            };
            self.offset_ridge
                .into_iter()
                .try_fold(model.with_offsets(self.offsets), FactoredCompletion::with_offset_ridge)
        };
        let (plain, (rows, width)) = (with_options(plain)?, table.dim);
        if self.scale == Some(false) || (self.scale.is_none() && !self.is_shrunk()) {
            return Ok((plain, None));
        }
        let units = |centred| Units::of(cells.clone().map(|cell| (cell.1, cell.2)), width, centred);
        if self.scale.is_none() {
            // About their means, a few equal ratings would pass for a small unit.
            let (sizes, is_full) = (units(false), FULL_ENOUGH * cells.clone().count() >= rows.saturating_mul(width));
            let Some(pair) = sizes.unlike().filter(|_| is_full) else { return Ok((plain, None)) };
            if self.ridge != Ridge::Auto || session.resumes(|| plain.setup())? {
                session.warn(sizes.warning(pair, |column| format!("column {}", table.line_name(1, column))));
                return Ok((plain, None));
            }
        }
        let units = units(self.offsets);
        let scaled: Vec<Cell> = cells.map(|(row, column, value)| (row, column, units.scaled(column, value))).collect();
        Ok((with_options(FactoredCompletion::new(table.dim, &scaled, self.rank)?)?, Some(units)))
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

    fn table(&self, labels: [Option<Labels>; 2], dim: (usize, usize), scale: Scale) -> Result<Table, Failure> {
        let pairs = self.predict.as_deref().map(|path| {
            let names = |side: usize, count| labels[side].clone().unwrap_or_else(|| Labels::numbered(count));
            self.shared.common.read.pairs(path, &names(0, dim.0), &names(1, dim.1))
        });
        Ok(Table { pairs: pairs.transpose()?, labels, name: String::new(), dim, scale })
    }

    fn run_on_whole(
        &self,
        session: Session<'_>,
        matrix: Matrix,
        exact: Option<Array2<bool>>,
        table: &Table,
    ) -> Result<ExitCode, Failure> {
        let common = &self.shared.common;
        let seen = || matrix.values.iter().filter(|value| !value.is_nan());
        let mean = table.pairs.as_ref().map_or(0.0, |_| seen().sum::<f64>() / seen().count() as f64);
        let shown = self.shared.shown(&matrix.values);

        let model = formulated!(Completion::new(matrix.values, self.rank)?, self.shared);
        let model = exact.iter().try_fold(model, Completion::with_exact)?;
        let (coverage, setup) = (model.coverage(), model.setup(common.method.into())?);
        let (mut x, report) = session.answer(setup)?;
        let mut summary = Summary::new(report);
        self.warn(&coverage, table, &mut summary);
        let asked = table.asked(|row, column| Ok(row.zip(column).map_or(mean, |at| x[at])))?;
        self.write(&session, table, asked, &mut x, &mut summary)?;
        let [rows, columns] = table.labels.each_ref().map(Option::as_ref);
        session.finish(&summary, || super::plot(&self.title(), &shown, &x, rows, columns))
    }

    fn run_on_cells(&self) -> Result<ExitCode, Failure> {
        let common = &self.shared.common;
        let cells = common.read.cells(&self.input)?;
        let shown = common.plot.as_ref().map(|_| cells.clone().into_matrix()).transpose()?;
        let dim = (cells.rows.names.len(), cells.columns.names.len());
        let scale = Scale::of(&cells.seen.iter().map(|cell| cell.2).collect::<Vec<_>>());
        let table = Table { name: cells.name, ..self.table([Some(cells.rows), Some(cells.columns)], dim, scale)? };
        let seen: Vec<_> = cells.seen.into_iter().map(|cell| (cell.0 as usize, cell.1 as usize, cell.2)).collect();
        let (model, session) = (FactoredCompletion::new(dim, &seen, self.rank)?, Session::open(common, self.inputs())?);
        let model = self.factored(&session, model, seen.iter().copied(), &table)?;
        drop(seen);
        self.run_on_factors(session, model, &table, &shown.map(|matrix| matrix.values).unwrap_or_default())
    }

    fn run_on_factors(
        &self,
        session: Session<'_>,
        (model, units): (FactoredCompletion, Option<Units>),
        table: &Table,
        shown: &Array2<f64>,
    ) -> Result<ExitCode, Failure> {
        let (variable, report) = session.answer(model.setup()?)?;
        let (fitted, mut summary) = (model.fitted(&variable)?, Summary::new(report));
        summary.fact("ridge", fitted.ridge());
        let mut chosen = format!("chosen on held-out cells: --ridge {:.4e}", fitted.ridge());
        if self.offsets {
            summary.fact("offset_ridge", fitted.offset_ridge());
            chosen += &format!(" --offset-ridge {:.4e}", fitted.offset_ridge());
        }
        summary.fact("scaled", units.is_some());
        if self.ridge == Ridge::Auto {
            summary.line(chosen + if units.is_some() { " --scale" } else { "" });
        }
        let coverage = model.coverage();
        self.warn(&coverage, table, &mut summary);
        let x = (table.pairs.is_none() || session.plots()).then(|| fitted.to_matrix()).transpose();
        let x =
            x.map_err(|why| Failure::Input(format!("{}; name the cells wanted with --predict", Failure::from(why))));
        let mut x = x?.unwrap_or_default();
        units.iter().for_each(|units| units.restore(&mut x));
        let asked = table.asked(|row, column| {
            let value = fitted.predict(row, column)?;
            // A column that the data lack has no unit, so it gets the mean of what each would make of the value.
            let each = |units: &Units| (0..table.dim.1).map(|column| units.restored(column, value)).sum::<f64>();
            let restored =
                |units| column.map_or_else(|| each(units) / table.dim.1 as f64, |at| units.restored(at, value));
            Ok(units.as_ref().map_or(value, restored))
        })?;
        self.write(&session, table, asked, &mut x, &mut summary)?;
        let [rows, columns] = table.labels.each_ref().map(Option::as_ref);
        session.finish(&summary, || match x {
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
        for (side, (kind, lines)) in [("row", unseen_rows), ("column", unseen_columns)].into_iter().enumerate() {
            let names = listing(lines.iter().map(|line| table.line_name(side, *line)));
            let plural = if lines.len() > 1 { "s" } else { "" };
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

    /// Writes the values that were `asked` for, or else the `whole` matrix, within the range.
    fn write(
        &self,
        session: &Session<'_>,
        table: &Table,
        asked: Option<Array1<f64>>,
        whole: &mut Array2<f64>,
        summary: &mut Summary,
    ) -> Result<(), Failure> {
        let Some((pairs, mut values)) = table.pairs.as_ref().zip(asked) else {
            self.range.keep(whole, &table.scale, summary);
            return session.output.write_matrix(whole.view(), table.labels[0].as_ref(), table.labels[1].as_ref());
        };
        let unknown = pairs.places.iter().filter(|(row, column)| row.is_none() || column.is_none()).count();
        summary.fact("unknown_pairs", unknown);
        if unknown > 0 {
            summary.line(format!("{unknown} of the {} pairs have a name that the input lacks", values.len()));
        }
        self.range.keep(&mut values, &table.scale, summary);
        write_pairs(&session.output, pairs, &table.name, &values)
    }
}

impl Table {
    /// A row, on side 0, or a column, as messages name it.
    fn line_name(&self, side: usize, line: usize) -> String {
        self.labels[side].as_ref().map_or_else(|| (line + 1).to_string(), |all| quoted(&all.names[line]))
    }

    /// The values of the pairs, if there are any.
    fn asked(
        &self,
        predict: impl Fn(Option<usize>, Option<usize>) -> Result<f64, sdcam::Error>,
    ) -> Result<Option<Array1<f64>>, sdcam::Error> {
        self.pairs.as_ref().map(|pairs| pairs.places.iter().map(|at| predict(at.0, at.1)).collect()).transpose()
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
