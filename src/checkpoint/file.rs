use std::cell::Cell;
use std::io;
use std::marker::PhantomData;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use argmin::core::checkpointing::{Checkpoint, CheckpointingFrequency};
use argmin::core::{Error, Solver, State};
use ciborium::Value;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::fingerprint::{Fingerprint, Probes};
use super::{CheckpointError, format, settings};
use crate::error::{invalid, require};
use crate::loss::Differentiable;
use crate::problem::Counts;
use crate::solver::Limits;
use crate::{Solvable, SolverState, Variable};

const DEFAULT_PERIOD: Duration = Duration::from_secs(10);

/// By default, a save is followed by at least this many times its own duration of solving.
const PATIENCE: u32 = 100;

#[derive(Clone, Copy, Debug)]
enum Period {
    Adaptive,
    Clock(Duration),
    Steps(u64),
}

/// An argmin [`Checkpoint`] in one file, for the solver `S` on the variable `P`.
///
/// A run resumes from the file if it exists, bit for bit, under the limits of the state given to
/// [`new`](Self::new). A file that is damaged, newer, or of another problem or chosen setting makes the run fail with a
/// [`CheckpointError`], and is left untouched. Saves are atomic and durable, and keep the file's permissions
/// and any symbolic link to it. Two runs must not share a file at one time. Saves come every ten seconds, or less
/// often if that would take more than 1% of the time, and whenever the run ends, except by `Executor::timeout`.
///
/// ```
/// use argmin::core::Executor;
/// use sdcam::{Composite, Sdcam, SolverState, Status, checkpoint::CheckpointFile};
/// use sdcam::{loss::SquaredDistance, operator::Difference, prox::L1};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("run.ckpt");
/// let solve = |max_iters| {
///     let problem = Composite::from_loss(SquaredDistance::new(vec![1.0, 2.0, 6.0])?)
///         .with_term(L1::new(1.0)?, Difference::new(3));
///     let (solver, state) = (Sdcam::paper(), SolverState::new().param(vec![0.0; 3]).max_iters(max_iters));
///     let checkpoint = CheckpointFile::new(&path, &problem, &solver, &state)?;
///     Executor::new(problem, solver).configure(|_| state).checkpointing(checkpoint).run()
/// };
/// assert_eq!(solve(10)?.state.report().status, Status::IterationLimit);
/// let report = solve(1_000_000)?.state.report();
/// assert_eq!((report.status, report.resumed_from), (Status::Converged, Some(10)));
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Debug)]
pub struct CheckpointFile<S, P> {
    path: PathBuf,
    fingerprint: Fingerprint,
    /// The fingerprint as format 1 took it, if the file is of that format.
    format_1: Option<Fingerprint>,
    settings: Value,
    limits: Limits,
    period: Period,
    /// When the last save ended, and how long it took.
    saved: Cell<(Instant, Duration)>,
    types: PhantomData<fn() -> (S, P)>,
}

impl<S: Serialize + DeserializeOwned, P: Variable> CheckpointFile<S, P> {
    /// A checkpoint at `path` for the run that is about to be made of this problem, solver and state.
    ///
    /// The problem's fingerprint comes from calling each of its parts at a few fixed points, zero among them. An error
    /// or a NaN there is fine. The start is not part of it.
    ///
    /// # Errors
    /// If the state has no start, the problem does not fit that start, or the path cannot be written.
    pub fn new<O, L>(path: impl AsRef<Path>, problem: &O, solver: &S, state: &SolverState<P>) -> Result<Self, Error>
    where
        O: Solvable<L>,
        L: Differentiable<Variable = P>,
        S: Solver<O, SolverState<P>>,
    {
        let start = state.get_param().ok_or_else(|| invalid("a checkpoint needs a state with a start"))?;
        format::check_writable(path.as_ref())?;
        let is_format_1 = format::peek_version(path.as_ref()) == Some(1);
        let (fingerprint, format_1) =
            problem.parts().erased(start.extent(), &mut None, &Counts::default(), |problem| {
                let take = |probes| Fingerprint::new(solver.name(), problem, probes);
                problem.check().map(|()| (take(Probes::WhereNeeded), is_format_1.then(|| take(Probes::Everywhere))))
            })?;
        Ok(Self {
            path: path.as_ref().into(),
            fingerprint,
            format_1,
            settings: Value::serialized(solver)?,
            limits: state.limits().clone(),
            period: Period::Adaptive,
            saved: Cell::new((Instant::now(), Duration::ZERO)),
            types: PhantomData,
        })
    }

    /// Saves after every so many iterations, in place of the clock.
    ///
    /// # Errors
    /// Unless `steps` is at least 1.
    pub fn with_steps(self, steps: u64) -> Result<Self, Error> {
        require!(steps > 0, "the number of steps between checkpoints must be at least 1");
        Ok(Self { period: Period::Steps(steps), ..self })
    }

    /// Saves after the first step that ends this long after the last save, whatever a save costs.
    #[must_use]
    pub fn with_period(self, period: Duration) -> Self {
        Self { period: Period::Clock(period), ..self }
    }

    fn decode<T: DeserializeOwned>(&self, payload: &mut &[u8]) -> Result<T, CheckpointError> {
        ciborium::from_reader(payload)
            .map_err(|why| CheckpointError::Damaged { path: self.path.clone(), reason: why.to_string() })
    }

    fn refuse(&self, reason: Option<String>) -> Result<(), CheckpointError> {
        reason.map_or(Ok(()), |reason| Err(CheckpointError::Mismatch { path: self.path.clone(), reason }))
    }
}

impl<S: Serialize + DeserializeOwned, P: Variable> Checkpoint<S, SolverState<P>> for CheckpointFile<S, P> {
    fn save(&self, solver: &S, state: &SolverState<P>) -> Result<(), Error> {
        let began = Instant::now();
        format::write(&self.path, |mut payload| {
            ciborium::into_writer(&self.fingerprint, &mut payload).map_err(io::Error::other)?;
            ciborium::into_writer(solver, &mut payload).map_err(io::Error::other)?;
            ciborium::into_writer(state, &mut payload).map_err(io::Error::other)
        })?;
        self.saved.set((Instant::now(), began.elapsed()));
        Ok(())
    }

    fn save_cond(&self, solver: &S, state: &SolverState<P>, iter: u64) -> Result<(), Error> {
        let (saved, took) = self.saved.get();
        let due = match self.period {
            Period::Adaptive => saved.elapsed() >= DEFAULT_PERIOD.max(PATIENCE * took),
            Period::Clock(period) => saved.elapsed() >= period,
            Period::Steps(steps) => iter.is_multiple_of(steps),
        };
        if due || state.terminated() { self.save(solver, state) } else { Ok(()) }
    }

    fn load(&self) -> Result<Option<(S, SolverState<P>)>, Error> {
        let Some((version, payload)) = format::read(&self.path)? else { return Ok(None) };
        let mut rest = payload.as_slice();
        let fingerprint = self.format_1.as_ref().filter(|_| version == 1).unwrap_or(&self.fingerprint);
        self.refuse(fingerprint.difference(&self.decode(&mut rest)?))?;
        let decoded = Value::serialized(&self.decode::<S>(&mut { rest })?)?;
        self.refuse(settings::difference(&self.settings, &self.decode(&mut rest)?, &decoded))?;
        // The run goes on under this release's defaults.
        let solver: S = self.settings.deserialized()?;
        let mut state: SolverState<P> = self.decode(&mut rest)?;
        state.set_limits(self.limits.clone());
        Ok(Some((solver, state)))
    }

    fn frequency(&self) -> CheckpointingFrequency {
        match self.period {
            Period::Steps(steps) => CheckpointingFrequency::Every(steps),
            Period::Adaptive | Period::Clock(_) => CheckpointingFrequency::Always,
        }
    }
}
