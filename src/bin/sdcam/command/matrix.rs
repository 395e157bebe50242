//! `sdcam complete`, `sdcam correlation` and `sdcam sparse-low-rank`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueEnum};
use ndarray::Array2;
use sdcam::Error;
use sdcam::model::{self, Method, Setup, singular_values};

use crate::failure::Failure;
use crate::input::{Gaps, Labels, Matrix};
use crate::options::{Common, count, finite};
use crate::plot;
use crate::session::Session;
use crate::summary::Summary;

/// The most rows or columns that a warning names.
const NAMED: usize = 20;

/// Minimises half the squared error on the seen cells, over matrices of limited rank.
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  sdcam complete ratings.csv --rank 3 --output filled.csv --plot filled.svg")]
pub struct Complete {
    /// The matrix, with gaps where nothing was seen: delimited text or .npy, or - for standard input
    input: PathBuf,
    /// The largest rank
    #[arg(long, value_name = "K", value_parser = count)]
    rank: usize,
    /// A matrix with 1 at the cells that have no noise, which the result holds exactly
    #[arg(long, value_name = "MASK")]
    exact: Option<PathBuf>,
    #[command(flatten)]
    shared: Shared,
}

/// Minimises ½‖H∘(X − M)‖² over correlation matrices X.
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  sdcam correlation estimate.csv --rank 5 --output valid.csv")]
pub struct Correlation {
    /// The symmetric matrix M, or one triangle of it: delimited text or .npy, or - for standard input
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
    #[command(flatten)]
    shared: Shared,
}

/// Minimises ½‖X − M‖² over matrices of limited rank with few nonzero entries.
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  sdcam sparse-low-rank network.csv --rank 12 --nonzeros 1200 --plot groups.svg")]
pub struct SparseLowRank {
    /// The matrix M: delimited text or .npy, or - for standard input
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

#[derive(Debug, Args)]
struct Shared {
    /// The constraint that every iterate meets; the other is smoothed
    #[arg(long, value_enum, default_value_t = Keep::Rank)]
    keep: Keep,
    /// The paper's τ: a cap on the spectrum or on the entries, whichever is kept
    #[arg(long, value_name = "TAU", value_parser = finite, allow_negative_numbers = true)]
    cap: Option<f64>,
    #[command(flatten)]
    common: Common,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Keep {
    Rank,
    Entries,
}

impl From<Keep> for model::Keep {
    fn from(keep: Keep) -> Self {
        match keep {
            Keep::Rank => Self::Rank,
            Keep::Entries => Self::Entries,
        }
    }
}

impl Complete {
    pub(super) fn run(&self) -> Result<ExitCode, Failure> {
        let Shared { keep, cap, common } = &self.shared;
        let matrix = common.read.matrix(&self.input, Gaps::Expected)?;
        let exact = self.exact.as_deref().map(|path| common.read.mask(path, &matrix)).transpose()?;
        let labels = [matrix.rows.clone(), matrix.columns.clone()];
        let inputs = [&self.input].into_iter().chain(&self.exact);
        self.shared.run(&format!("Completion at rank {}", self.rank), inputs, matrix, |values, method, warnings| {
            let model = model::Completion::new(values, self.rank)?.with_keep((*keep).into());
            let model = exact.iter().try_fold(model, model::Completion::with_exact)?;
            let (rows, columns) = model.unseen();
            warnings.extend(
                [unseen("row", &rows, labels[0].as_ref()), unseen("column", &columns, labels[1].as_ref())]
                    .into_iter()
                    .flatten(),
            );
            cap.iter().copied().try_fold(model, model::Completion::with_cap)?.setup(method)
        })
    }
}

/// A warning that names the rows or columns in which nothing was seen.
fn unseen(kind: &str, lines: &[usize], labels: Option<&Labels>) -> Option<String> {
    let name =
        |line: &usize| labels.map_or_else(|| (line + 1).to_string(), |labels| format!("\"{}\"", labels.names[*line]));
    let names = lines.iter().take(NAMED).map(name).collect::<Vec<_>>().join(", ");
    let more = if lines.len() > NAMED { format!(" and {} more", lines.len() - NAMED) } else { String::new() };
    let plural = if lines.len() > 1 { "s" } else { "" };
    (!lines.is_empty())
        .then(|| format!("nothing was seen in {kind}{plural} {names}{more}, so the values there rest on no data"))
}

impl Correlation {
    pub(super) fn run(&self) -> Result<ExitCode, Failure> {
        let Shared { keep, cap, common } = &self.shared;
        let matrix = common.read.symmetric(&self.input, Gaps::Allowed)?;
        matrix.check_correlations();
        let weights = self.weights.as_deref().map(|path| common.read.weights(path, &matrix)).transpose()?;
        let fixed = self.fixed.as_deref().map(|path| common.read.mask(path, &matrix)).transpose()?;
        let inputs = [&self.input].into_iter().chain(&self.weights).chain(&self.fixed);
        self.shared.run("Nearest correlation matrix", inputs, matrix, |values, method, warnings| {
            let missing = values.indexed_iter().filter(|((i, j), value)| i < j && value.is_nan()).count();
            warnings.extend(
                (missing > 0).then(|| format!("{missing} of the correlations are missing, and were left free")),
            );
            let mut model = model::Correlation::new(values)?.with_keep((*keep).into());
            model = self.rank.into_iter().try_fold(model, model::Correlation::with_rank)?;
            model = weights.into_iter().try_fold(model, model::Correlation::with_weights)?;
            model = fixed.iter().try_fold(model, model::Correlation::with_fixed)?;
            cap.iter().copied().try_fold(model, model::Correlation::with_cap)?.setup(method)
        })
    }
}

impl SparseLowRank {
    pub(super) fn run(&self) -> Result<ExitCode, Failure> {
        let Shared { keep, cap, common } = &self.shared;
        let matrix = common.read.matrix(&self.input, Gaps::Allowed)?;
        let title = format!("Rank {} with {} nonzeros", self.rank, self.nonzeros);
        self.shared.run(&title, [&self.input], matrix, |values, method, _| {
            let model = model::SparseLowRank::new(values, self.rank, self.nonzeros)?.with_keep((*keep).into());
            cap.iter().copied().try_fold(model, model::SparseLowRank::with_cap)?.setup(method)
        })
    }
}

/// Missing cells aside.
fn largest_magnitude(values: &Array2<f64>) -> f64 {
    values.fold(0.0, |largest, value| value.abs().max(largest))
}

impl Shared {
    /// Solves the model that `setup` makes of the matrix's values, and writes the results.
    fn run<'a>(
        &self,
        title: &str,
        inputs: impl IntoIterator<Item = &'a PathBuf>,
        matrix: Matrix,
        setup: impl FnOnce(Array2<f64>, Method, &mut Vec<String>) -> Result<Setup<Array2<f64>>, Error>,
    ) -> Result<ExitCode, Failure> {
        let shown = if self.common.plot.is_some() { matrix.values.clone() } else { Array2::default((0, 0)) };
        let (rows, columns, mut warnings) = (matrix.rows.as_ref(), matrix.columns.as_ref(), Vec::new());
        let largest_seen = matrix.values.iter().any(|value| value.is_nan()).then(|| largest_magnitude(&matrix.values));
        let setup = setup(matrix.values, self.common.method.into(), &mut warnings)?;
        let session = Session::open(&self.common, inputs.into_iter().map(PathBuf::as_path))?;
        let (x, report) = session.answer(setup)?;
        if largest_seen.is_some_and(|seen| largest_magnitude(&x) > 10.0 * seen) {
            warnings.push("a filled value is over ten times the largest that was seen: try a lower rank".into());
        }
        session.output.write_matrix(x.view(), rows, columns)?;
        let mut summary = Summary::new(report);
        warnings.into_iter().for_each(|warning| summary.warn(warning));
        session.finish(&summary, || {
            let spectra = singular_values(&shown).ok().zip(singular_values(&x).ok());
            let spectra = spectra.as_ref().map(|(input, result)| (input.as_slice(), result.as_slice()));
            plot::heat_maps(title, shown.view(), x.view(), rows, columns, spectra)
        })
    }
}
