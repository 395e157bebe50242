//! One run of a command: its outputs are claimed, its model is solved, and its results are written.

use std::cell::RefCell;
use std::path::Path;
use std::process::ExitCode;
use std::rc::Rc;
use std::time::Duration;

use sdcam::argmin::core::checkpointing::{Checkpoint, CheckpointingFrequency};
use sdcam::argmin::core::observers::ObserverMode;
use sdcam::checkpoint::CheckpointFile;
use sdcam::model::{Budget, Setup};
use sdcam::observer::LogObserver;
use sdcam::solver::{Cancellation, Keys};
use sdcam::{Error, Report, SolverState, Status, Variable};

use crate::failure::Failure;
use crate::options::Common;
use crate::output::{Destination, Holds, Lock, Outputs};
use crate::signals;
use crate::summary::Summary;
use crate::text::printable;
use crate::watch::{Log, ProgressBar};

/// The outputs and the run options of a command.
pub struct Session<'a> {
    common: &'a Common,
    /// Where the solution goes.
    pub output: Destination,
    report: Option<Destination>,
    plot: Option<Destination>,
    log: Option<Log>,
    cancellation: Cancellation,
    /// What estimates have left of `--time-limit`.
    time_limit: Option<Duration>,
    /// Whether an estimate was stopped, so that the problem is not the one asked for.
    cut_short: bool,
    /// Why a checkpoint could not be saved.
    unsaved: Rc<RefCell<Option<String>>>,
    _lock: Option<Lock>,
}

impl<'a> Session<'a> {
    /// Finds, before any solving, an output that cannot be written or would overwrite one of `inputs`. From here on
    /// a signal stops the solve and not the process, so call it after reading the inputs.
    pub fn open<'p>(common: &'a Common, inputs: impl IntoIterator<Item = &'p Path>) -> Result<Self, Failure> {
        common.read.check_names()?;
        let mut outputs = Outputs::new(inputs);
        let output = outputs.claim(Holds::Solution, common.output.as_deref().unwrap_or(Path::new("-")))?;
        let mut claim = |option, path: &Option<_>| path.as_deref().map(|path| outputs.claim(option, path)).transpose();
        let (report, plot) = (claim(Holds::Report, &common.report)?, claim(Holds::Plot, &common.plot)?);
        let (checkpoint, log) = (claim(Holds::Checkpoint, &common.checkpoint)?, claim(Holds::Log, &common.log)?);
        let lock = checkpoint.as_ref().map(Lock::on).transpose()?.flatten();
        let resumes = common.checkpoint.as_deref().is_some_and(Path::exists);
        let log = log.map(|log| Log::open(&log, resumes)).transpose()?;
        let flag = signals::listen().map_err(|why| Failure::Other(format!("cannot handle signals: {why}")))?;
        Ok(Self {
            common,
            output,
            report,
            plot,
            log,
            cancellation: flag.into(),
            time_limit: common.time_limit,
            cut_short: false,
            unsaved: Rc::default(),
            _lock: lock,
        })
    }

    /// The library's method for `--method`.
    pub fn method(&self) -> sdcam::model::Method {
        self.common.method.into()
    }

    /// Runs an estimate that a model needs before it is solved, under the signals and the time limit, which counts it.
    pub fn estimate<T>(
        &mut self,
        activity: &'static str,
        work: impl FnOnce(Budget) -> Result<T, Error>,
    ) -> Result<T, Failure> {
        let _bar = self.bar(activity, None);
        let budget = Budget::new().with_cancellation(self.cancellation.clone());
        let budget = self.time_limit.into_iter().fold(budget, Budget::with_time_limit);
        let estimate = work(budget.clone())?;
        (self.time_limit, self.cut_short) = (budget.time_left(), self.cut_short || budget.has_cut_short());
        Ok(estimate)
    }

    fn bar(&self, activity: &'static str, steps: Option<u64>) -> Option<ProgressBar> {
        if self.common.quiet { None } else { ProgressBar::on_terminal(activity, steps) }
    }

    /// Warns at once, and in the report.
    pub fn warn(&self, warning: String) {
        self.common.read.warn(warning);
    }

    /// Whether there is a checkpoint to resume from.
    pub fn has_checkpoint(&self) -> bool {
        self.common.checkpoint.as_deref().is_some_and(Path::exists)
    }

    /// Whether there is a checkpoint, and it is of the model that `setup` makes.
    pub fn resumes<P: Variable>(&self, setup: impl FnOnce() -> Result<Setup<P>, Error>) -> Result<bool, Failure> {
        let Some(path) = self.common.checkpoint.as_deref().filter(|path| path.exists()) else { return Ok(false) };
        let Setup { problem, solver, state, .. } = setup()?;
        Ok(CheckpointFile::new(path, &problem, &solver.with_seed(self.common.seed), &state)?.load().is_ok())
    }

    /// Solves a model under the run options.
    pub fn solve<P: Variable>(&self, mut setup: Setup<P>) -> Result<SolverState<P>, Failure> {
        let common = self.common;
        let bar = self.bar("solving", common.max_iters);
        setup.solver = setup.solver.with_seed(common.seed);
        setup.state = setup.state.cancellation(self.cancellation.clone()).keys(match (&self.log, &bar) {
            (Some(_), _) => Keys::All,
            (None, Some(_)) => Keys::Cheap,
            (None, None) => Keys::None,
        });
        setup.state = common.max_iters.into_iter().fold(setup.state, SolverState::max_iters);
        setup.state = self.time_limit.into_iter().fold(setup.state, SolverState::time_limit);

        let mut checkpoint = None;
        if let Some(path) = common.checkpoint.as_ref().filter(|_| !self.cut_short) {
            let file = CheckpointFile::new(path, &setup.problem, &setup.solver, &setup.state)?;
            let file = common.checkpoint_every.into_iter().try_fold(file, CheckpointFile::with_steps)?;
            checkpoint =
                Some(Guarded { file, unsaved: Rc::clone(&self.unsaved), cancellation: self.cancellation.clone() });
        }
        let mut executor = setup.executor();
        if let Some(checkpoint) = checkpoint {
            executor = executor.checkpointing(checkpoint);
        }
        if let Some(log) = &self.log {
            executor = executor.add_observer(LogObserver::new(log.logger()), ObserverMode::Always);
        }
        if let Some(bar) = bar {
            executor = executor.add_observer(bar, ObserverMode::Always);
        }
        Ok(executor.run()?.state)
    }

    /// Solves a model that only informs the report or the plot, with no log, checkpoint or limit on iterations. It has
    /// the time limit to itself, and gives nothing unless it converges.
    pub fn solve_aside<P: Variable>(&self, mut setup: Setup<P>) -> Result<Option<SolverState<P>>, Failure> {
        let _bar = self.bar("solving for the report", None);
        setup.state = setup.state.cancellation(self.cancellation.clone()).keys(Keys::None);
        setup.state = self.common.time_limit.into_iter().fold(setup.state, SolverState::time_limit);
        Ok(Some(setup.solve()?).filter(|state| state.report().status == Status::Converged))
    }

    /// Whether a plot is wanted.
    pub fn plots(&self) -> bool {
        self.plot.is_some()
    }

    /// Solves a model, and returns its answer and its report.
    pub fn answer<P: Variable>(&self, setup: Setup<P>) -> Result<(P, Report), Failure> {
        let state = self.solve(setup)?;
        let mut report = state.report();
        if self.cut_short {
            report.status = if self.cancellation.is_cancelled() { Status::Interrupted } else { Status::TimeLimit };
            report.message =
                Some("the weights come from an unfinished estimate, so no checkpoint was read or saved".into());
        }
        Ok((state.into_best_param().ok_or_else(|| Failure::Other("the solver gave no answer".into()))?, report))
    }

    /// Writes the report, the plot and the summary, after the solution. Returns the exit status.
    pub fn finish(self, summary: &Summary, plot: impl FnOnce() -> String) -> Result<ExitCode, Failure> {
        let notes = self.common.read.notes();
        if let Some(destination) = &self.report {
            destination.write_bytes(summary.json(&notes).as_bytes())?;
        }
        if let Some(destination) = &self.plot {
            destination.write_bytes(plot().as_bytes())?;
        }
        summary.print(&notes, self.common.quiet);
        if let Some(why) = self.unsaved.take().or_else(|| self.log.and_then(Log::failure)) {
            return Err(Failure::Other(format!("{}; the best point so far was written", printable(&why))));
        }
        Ok(ExitCode::from(match summary.report.status {
            Status::Converged => 0,
            Status::IterationLimit | Status::Stalled | Status::TimeLimit | Status::Interrupted => 3,
            _ => 1,
        }))
    }
}

/// A checkpoint whose failure to save stops the run, where an error would make argmin drop its result.
struct Guarded<C> {
    file: C,
    unsaved: Rc<RefCell<Option<String>>>,
    cancellation: Cancellation,
}

impl<S, I, C: Checkpoint<S, I>> Checkpoint<S, I> for Guarded<C> {
    fn save(&self, solver: &S, state: &I) -> Result<(), Error> {
        self.file.save(solver, state)
    }

    fn save_cond(&self, solver: &S, state: &I, iter: u64) -> Result<(), Error> {
        if let Err(why) = self.file.save_cond(solver, state, iter) {
            self.unsaved.replace(Some(why.to_string()));
            self.cancellation.cancel();
        }
        Ok(())
    }

    fn load(&self) -> Result<Option<(S, I)>, Error> {
        self.file.load()
    }

    fn frequency(&self) -> CheckpointingFrequency {
        self.file.frequency()
    }
}
