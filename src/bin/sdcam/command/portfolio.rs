//! `sdcam portfolio`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{ArgGroup, Args, value_parser};
use ndarray::Array1;
use sdcam::argmin::core::State;
use sdcam::model::{Method, Portfolio};
use sdcam::{Report, SolverState, Status};
use serde_json::json;

use super::covariance::{self, Repair};
use crate::failure::Failure;
use crate::input::{Gaps, History, Labels};
use crate::options::{Common, count, finite, nonnegative};
use crate::plot;
use crate::session::Session;
use crate::summary::{OBJECTIVE_DIGITS, Summary, nonzeros};
use crate::text::{readable, to_digits};

/// The points that draw the frontier without a limit on holdings.
const CURVE_POINTS: usize = 40;

/// Objectives that differ by less than this share are equal but for rounding.
const ROUNDING: f64 = 1e-9;

type Solved = SolverState<Array1<f64>>;

/// Minimises ½xᵀQx over weights 0 ≤ x ≤ U that sum to 1, with at most K holdings and the expected return R.
#[derive(Debug, Args)]
#[command(
    allow_negative_numbers = true,
    group = ArgGroup::new("market").required(true),
    after_help = "The method is local and gives no certificate. The report's lower_bound is the objective with any \
        number of holdings.\nReturns, risks and --target are per period of the data.\n\n\
        Example:\n  sdcam portfolio --prices prices.csv --assets 5 --max-weight 0.3 --plot weights.svg"
)]
pub struct Arguments {
    /// The covariance Q of the returns
    #[arg(long, value_name = "FILE", group = "market")]
    cov: Option<PathBuf>,
    /// The mean returns, matched to --cov by name if both have labels
    #[arg(long, value_name = "FILE", conflicts_with_all = ["returns", "prices"])]
    mean: Option<PathBuf>,
    /// The column of --mean that holds them, by name or from 1
    #[arg(long, value_name = "NAME", requires = "mean")]
    mean_column: Option<String>,
    /// Use the nearest valid covariance in place of one that is indefinite, as after rounding
    #[arg(long)]
    repair: bool,
    /// A table of returns, with a column for each asset. It may have gaps
    #[arg(long, value_name = "FILE", group = "market")]
    returns: Option<PathBuf>,
    /// A table of prices, with a column for each asset. It may have dates and gaps
    #[arg(long, value_name = "FILE", group = "market")]
    prices: Option<PathBuf>,
    /// The most holdings
    #[arg(long, value_name = "K", value_parser = count)]
    assets: usize,
    /// The expected return, met exactly [default: any]
    #[arg(long, value_name = "R", value_parser = finite, allow_hyphen_values = true)]
    target: Option<f64>,
    /// The cap on each weight
    #[arg(long, value_name = "U", default_value_t = 1.0, value_parser = finite)]
    max_weight: f64,
    /// The least weight of an asset that is held
    #[arg(long, value_name = "L", default_value_t = 0.0, value_parser = nonnegative)]
    min_weight: f64,
    /// Write N portfolios, a column each, from the least risk to the greatest return. Limits apply to each
    #[arg(long, value_name = "N", conflicts_with_all = ["target", "checkpoint"])]
    #[arg(value_parser = value_parser!(u16).range(2..=10_000))]
    frontier: Option<u16>,
    #[command(flatten)]
    common: Common,
}

impl Arguments {
    pub(super) fn run(&self) -> Result<ExitCode, Failure> {
        if self.cov.is_some() && self.mean.is_none() && (self.target.is_some() || self.frontier.is_some()) {
            return Err(Failure::Input("--target and --frontier need the mean returns: give --mean".into()));
        }
        let (model, mut labels, repair) = self.read()?;
        labels.iter_mut().for_each(|labels| labels.heading = "asset".into());
        let model = model.with_max_weight(self.max_weight)?.with_min_weight(self.min_weight)?;
        let inputs = [&self.cov, &self.mean, &self.returns, &self.prices];
        let session = Session::open(&self.common, inputs.into_iter().flatten().map(PathBuf::as_path))?;
        match self.frontier {
            Some(points) => frontier(session, &model, labels.as_ref(), repair, points.into()),
            None => single(session, &model, self.target, labels.as_ref(), repair),
        }
    }

    /// The model, the assets' labels, and what was done to the covariance.
    fn read(&self) -> Result<(Portfolio, Option<Labels>, Repair), Failure> {
        let read = &self.common.read;
        if let Some(path) = &self.cov {
            let matrix = read.symmetric(path, Gaps::Refused)?;
            matrix.check_risks();
            let means =
                self.mean.as_deref().map(|path| read.vector(path, self.mean_column.as_deref())?.matched_to(&matrix));
            let (values, names) = means.transpose()?.map(|means| (means.values, means.labels)).unzip();
            let labels = matrix.columns.clone().or(names.flatten()).or(matrix.variables());
            let (model, repair) = covariance::model(matrix, self.repair, |values| Portfolio::new(values, self.assets))?;
            return Ok((values.into_iter().try_fold(model, Portfolio::with_means)?, labels, repair));
        }
        let path = self.prices.as_ref().or(self.returns.as_ref());
        let mut table = read.dated(path.ok_or_else(|| Failure::Input("give --cov, --returns or --prices".into()))?)?;
        table.check_assets(if self.prices.is_some() { History::Prices } else { History::Returns })?;
        let build = if self.prices.is_some() { Portfolio::from_prices } else { Portfolio::from_returns };
        let (labels, blame) = (table.variables(), table.blame());
        Ok((build(table.values, self.assets).map_err(|error| blame(error.into()))?, labels, Repair::default()))
    }
}

fn single(
    session: Session<'_>,
    untargeted: &Portfolio,
    target: Option<f64>,
    labels: Option<&Labels>,
    repair: Repair,
) -> Result<ExitCode, Failure> {
    let model = target.into_iter().try_fold(untargeted.clone(), Portfolio::with_target)?;
    let (weights, report) = session.answer(model.clone().setup(session.method())?)?;
    session.output.write_columns(labels, &[("weight", weights.view())])?;
    let loose = relaxed(&session, &model, None)?;
    let bound = lower_bound(loose.as_ref(), &report);
    let (holdings, risk, expected) = (nonzeros(&weights), model.risk(&weights)?, model.expected_return(&weights).ok());
    let mut summary = Summary::new(report);
    repair.tell(&mut summary);
    if let Some(target) = target.filter(|_| summary.report.status == Status::Converged) {
        if let Some((gain, least)) = safer_above(&session, untargeted, (target, risk), loose.as_ref())? {
            summary.warn(format!(
                "the target {target} is met exactly, at a risk of {}; without --target, the return is {} at a risk of {}",
                readable(risk),
                readable(gain),
                readable(least)
            ));
        }
    }
    summary.fact("holdings", holdings);
    summary.fact("risk", risk);
    summary.fact("expected_return", expected);
    summary.fact("lower_bound", bound);
    let expected = expected.map_or_else(String::new, |expected| format!(", expected return {}", readable(expected)));
    summary.line(format!("{holdings} of {} assets held: risk {}{expected}", weights.len(), readable(risk)));
    if let Some(bound) = bound.map(|bound| to_digits(bound, OBJECTIVE_DIGITS)) {
        summary.line(format!("lower bound on the objective, with any number of holdings: {bound}"));
    }
    let title = format!("Portfolio with risk {}", readable(risk));
    session.finish(&summary, || plot::bars(&title, "weight", labels, weights.view()))
}

/// The return and the risk of the portfolio of least risk, if both are better than those given.
///
/// It is searched for only if the least risk with any number of holdings, a convex solve, has a greater return too.
fn safer_above(
    session: &Session<'_>,
    model: &Portfolio,
    (target, risk): (f64, f64),
    earlier: Option<&Solved>,
) -> Result<Option<(f64, f64)>, Failure> {
    let better = |state: Option<Solved>| -> Result<Option<(f64, f64)>, Failure> {
        let Some(state) = state else { return Ok(None) };
        let (gain, least) = (model.expected_return(weights(&state)?)?, model.risk(weights(&state)?)?);
        Ok((gain > target && least < (1.0 - ROUNDING) * risk).then_some((gain, least)))
    };
    if better(relaxed(session, model, earlier)?)?.is_none() {
        return Ok(None);
    }
    better(session.solve_aside(model.clone().setup(Method::Auto)?)?)
}

/// The first point has no target, and sets those of the others. A signal ends the sweep with the points so far.
fn frontier(
    session: Session<'_>,
    model: &Portfolio,
    labels: Option<&Labels>,
    repair: Repair,
    count: usize,
) -> Result<ExitCode, Failure> {
    let mut last = session.solve(model.clone().setup(session.method())?)?;
    let targets = model.frontier_targets(weights(&last)?, count)?;
    let (mut columns, mut facts, mut points, mut reports) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    let mut loose = None;
    for (point, &target) in targets.iter().enumerate() {
        let mut aimed = model.clone();
        if point > 0 {
            aimed = aimed.with_target(target)?;
            last = session.solve(aimed.clone().setup(session.method())?.configure(|state| state.warm_start(&last)))?;
        }
        loose = relaxed(&session, &aimed, loose.as_ref())?;
        let (x, report) = (weights(&last)?, last.report());
        let (risk, expected) = (model.risk(x)?, model.expected_return(x)?);
        facts.push(json!({
            "status": report.status, "objective": report.objective, "violation": report.violation,
            "iterations": report.iterations, "holdings": nonzeros(x), "risk": risk, "expected_return": expected,
            "lower_bound": lower_bound(loose.as_ref(), &report),
        }));
        columns.push((format!("return {expected:.6e}"), x.clone()));
        points.push((risk, expected));
        reports.push(report);
        if last.report().status == Status::Interrupted {
            break;
        }
    }
    let views: Vec<_> = columns.iter().map(|(name, x)| (name.as_str(), x.view())).collect();
    session.output.write_columns(labels, &views)?;

    let mut summary = Summary::of_several(&reports);
    repair.tell(&mut summary);
    summary.fact("frontier", facts);
    for ((risk, expected), (_, x)) in points.iter().zip(&columns) {
        summary.line(format!(
            "expected return {}: risk {}, {} held",
            readable(*expected),
            readable(*risk),
            nonzeros(x)
        ));
    }
    let curve = if session.plots() { curve(&session, model)? } else { Vec::new() };
    session.finish(&summary, || plot::frontier("Efficient frontier", &points, &curve))
}

/// The risks and the returns of the frontier with any number of holdings.
fn curve(session: &Session<'_>, model: &Portfolio) -> Result<Vec<(f64, f64)>, Failure> {
    let (model, mut points) = (model.relaxation(), Vec::new());
    let Some(mut last) = relaxed(session, &model, None)? else { return Ok(points) };
    for target in model.frontier_targets(weights(&last)?, CURVE_POINTS)? {
        let Some(next) = relaxed(session, &model.clone().with_target(target)?, Some(&last))? else { break };
        points.push((model.risk(weights(&next)?)?, target));
        last = next;
    }
    Ok(points)
}

/// The solved relaxation, unless a signal or the time limit cuts it short.
fn relaxed(session: &Session<'_>, model: &Portfolio, earlier: Option<&Solved>) -> Result<Option<Solved>, Failure> {
    let setup = model.relaxation().setup(Method::Auto)?;
    session.solve_aside(setup.configure(|state| earlier.into_iter().fold(state, SolverState::warm_start)))
}

/// Where the limit on holdings does not bind, rounding alone could put the bound above a feasible answer.
fn lower_bound(relaxed: Option<&Solved>, answer: &Report) -> Option<f64> {
    let bound = relaxed?.get_best_cost();
    Some(if bound - answer.objective <= ROUNDING * bound.abs() { bound.min(answer.objective) } else { bound })
}

fn weights(state: &Solved) -> Result<&Array1<f64>, Failure> {
    state.get_best_param().ok_or_else(|| Failure::Other("the solver gave no answer".into()))
}
