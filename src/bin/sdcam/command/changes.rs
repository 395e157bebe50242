//! `sdcam changes`.

use std::ops::Range;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use ndarray::{Array2, ArrayView2};
use sdcam::model::Changes;

use super::units::Units;
use crate::failure::Failure;
use crate::input::Labels;
use crate::options::{Common, count, nonnegative};
use crate::output::{Destination, Field};
use crate::plot;
use crate::session::Session;
use crate::summary::Summary;
use crate::text::{quoted, readable};

/// Minimises ½‖x − b‖² with a price for each change of x, or with at most so many. The CSV has a row for each segment,
/// and a .npy output has the fit x.
#[derive(Debug, Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "Example:\n  sdcam changes river.csv --column flow --min-length 5 --plot changes.svg"
)]
pub struct Arguments {
    /// The series b, or - for standard input. It may have gaps
    input: PathBuf,
    /// The column that holds it, by name or from 1. Several are channels that share their changes
    #[arg(long, value_name = "NAME")]
    column: Vec<String>,
    /// No segment crosses from one value of this column to the next
    #[arg(long, value_name = "NAME")]
    by: Option<String>,
    /// At most this many changes, besides the borders of --by
    #[arg(long, value_name = "K", conflicts_with = "penalty")]
    count: Option<usize>,
    /// The price of a change [default: one that leaves the few that a person would mark]
    #[arg(long, value_name = "X", value_parser = nonnegative)]
    penalty: Option<f64>,
    /// The fewest rows in a segment
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = count)]
    min_length: usize,
    /// Fit a continuous broken line, and find the changes of its slope
    #[arg(long)]
    slope: bool,
    /// Divide each channel by the size of its noise, so that units do not matter. The objective is on that scale
    #[arg(long)]
    scale: bool,
    #[command(flatten)]
    common: Common,
}

impl Arguments {
    pub(super) fn run(&self) -> Result<ExitCode, Failure> {
        let columns: Vec<&str> = self.column.iter().map(String::as_str).collect();
        let (mut signals, groups) = self.common.read.signals(&self.input, &columns, self.by.as_deref())?;
        groups.iter().for_each(|groups| signals[0].check_groups(groups));
        if self.slope {
            signals[0].check_spacing(groups.as_ref(), &self.common.read);
        }
        let labels = signals[0].labels.take();
        let mut data =
            Array2::from_shape_fn((signals[0].values.len(), signals.len()), |(row, at)| signals[at].values[row]);
        let name =
            |(at, name): (usize, Option<String>)| name.or(self.column.get(at).cloned()).unwrap_or("value".into());
        let names: Vec<String> = signals.into_iter().map(|signal| signal.name).enumerate().map(name).collect();
        let shown = if self.common.plot.is_some() { data.clone() } else { Default::default() };

        let units = (self.scale || names.len() > 1).then(|| Units::of_channels(&data));
        let (scaled, unscaled) = if self.scale { (units, None) } else { (None, units) };
        scaled.iter().for_each(|units| units.scale(&mut data));

        let mut model = Changes::new(data)?;
        if let Some(groups) = &groups {
            model = model.with_groups(&groups.names)?;
        }
        model = if self.slope { model.with_slope() } else { model }.with_min_length(self.min_length)?;
        let mut session = Session::open(&self.common, [self.input.as_path()])?;
        let chosen =
            (self.count.is_none() && self.penalty.is_none()).then(|| choose(&mut session, &model)).transpose()?;
        let penalty = self.penalty.or(chosen);
        model = self.count.into_iter().fold(model, Changes::with_count);
        model = penalty.into_iter().try_fold(model, Changes::with_penalty)?;

        let (mut x, report) = session.answer(model.clone().setup(session.method())?)?;
        let (segments, follows_outliers) = (model.segments(&x)?, chosen.is_some() && model.follows_outliers(&x)?);
        scaled.iter().for_each(|units| units.restore(&mut x));
        if session.output.is_npy() {
            let columns: Vec<_> = names.iter().map(String::as_str).zip(x.columns()).collect();
            session.output.write_columns(None, &columns)?;
        } else {
            self.write_table(&session.output, &segments, x.view(), &names, labels.as_ref(), groups.as_ref())?;
        }

        let changes: Vec<usize> = segments.iter().skip(1).map(|rows| rows.start).collect();
        let title = format!("{} segment{}", segments.len(), if segments.len() == 1 { "" } else { "s" });
        let mut summary = Summary::new(report);
        if let Some((units, pair)) = unscaled.as_ref().and_then(|units| Some((units, units.unlike()?))) {
            summary.warn(units.warning(pair, |channel| format!("the noise of {}", quoted(&names[channel]))));
        }
        if follows_outliers {
            summary.warn(
                "some segments are only outliers of noise that is skewed or has heavy tails; take logarithms or square \
                 roots, or give a larger --min-length",
            );
        }
        summary.fact("changes", changes.clone());
        summary.fact("penalty", penalty);
        chosen.into_iter().for_each(|penalty| summary.line(format!("chose --penalty {}", readable(penalty))));
        summary.line(format!("{} rows in {title}", x.nrows()));
        session.finish(&summary, || {
            plot::changes(&title, &names, labels.as_ref(), shown.view(), x.view(), &changes, self.slope)
        })
    }

    /// A row for each segment: its group, its first and last label, its length, and each channel's level and slope.
    fn write_table(
        &self,
        output: &Destination,
        segments: &[Range<usize>],
        x: ArrayView2<'_, f64>,
        names: &[String],
        labels: Option<&Labels>,
        groups: Option<&Labels>,
    ) -> Result<(), Failure> {
        let by = groups.map(|groups| if groups.heading.is_empty() { "group" } else { &groups.heading });
        let mut header: Vec<String> = by.into_iter().chain(["first", "last", "length"]).map(String::from).collect();
        for name in names {
            let heading = |what: &&str| if names.len() == 1 { (*what).into() } else { format!("{name} {what}") };
            header.extend(["level", "slope"][..=usize::from(self.slope)].iter().map(heading));
        }
        let label = |row: usize| labels.map_or(Field::Whole(row), |labels| Field::Label(&labels.names[row]));
        let group = |row: usize| groups.map(|groups| groups.names[row].as_str());
        let fields = |rows: &Range<usize>| {
            let mut fields: Vec<Field<'_>> = group(rows.start).map(Field::Label).into_iter().collect();
            fields.extend([label(rows.start), label(rows.end - 1), Field::Whole(rows.len())]);
            let next = Some(rows.start + 1).filter(|next| *next < x.nrows() && group(*next) == group(rows.start));
            for fit in x.columns() {
                fields.push(Field::Number(fit[rows.start]));
                fields.extend(self.slope.then(|| Field::Number(fit[next.unwrap_or(rows.start)] - fit[rows.start])));
            }
            fields
        };
        output.write_table(&header, segments.iter().map(fields))
    }
}

/// The default penalty; or the uncorrected one, if the checkpoint was made at that.
fn choose(session: &mut Session<'_>, model: &Changes<Array2<f64>>) -> Result<f64, Failure> {
    let estimate = |session: &mut Session<'_>, penalty: fn(&Changes<Array2<f64>>) -> Result<f64, sdcam::Error>| {
        session.estimate("choosing the penalty", |budget| penalty(&model.clone().with_budget(budget)))
    };
    if session.has_checkpoint() {
        let uncorrected = estimate(session, Changes::uncorrected_penalty)?;
        if session.resumes(|| model.clone().with_penalty(uncorrected)?.setup(session.method()))? {
            return Ok(uncorrected);
        }
    }
    estimate(session, Changes::default_penalty)
}
