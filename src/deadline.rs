//! How a long loop inside one step learns that the run should stop.
//!
//! The solver installs a [`Deadline`] on its thread for the length of a step. A loop that may run long takes
//! [`Deadline::current`], hands it to any threads that it uses, and returns the error of [`Deadline::check`]. The solver
//! then takes the step back, so a resumed run repeats it.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use argmin::core::Error;

/// A step this short is finished and not taken back, so that a run under the tightest limit still advances.
const GRACE: Duration = Duration::from_millis(200);

thread_local! {
    static CURRENT: RefCell<Deadline> = RefCell::default();
}

/// A handle that stops a run, from any thread. Clones share one flag.
///
/// The run ends as [`Status::Interrupted`](crate::Status::Interrupted) with the best point so far. The library installs
/// no signal handler: to stop on a signal, convert the `Arc<AtomicBool>` that your handler sets.
#[derive(Clone, Debug, Default)]
pub struct Cancellation(Arc<AtomicBool>);

impl Cancellation {
    /// A handle that is not cancelled.
    pub fn new() -> Self {
        Self::default()
    }

    /// Asks the run to stop.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether it was asked to.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

impl From<Arc<AtomicBool>> for Cancellation {
    fn from(flag: Arc<AtomicBool>) -> Self {
        Self(flag)
    }
}

/// Why work was cut short.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Stopped {
    #[error("the run was cancelled")]
    Cancelled,
    #[error("the time limit was reached")]
    OutOfTime,
}

/// When work must stop. The default is never.
#[derive(Clone, Debug, Default)]
pub(crate) struct Deadline {
    cancellation: Option<Cancellation>,
    end: Option<Instant>,
    /// Until then nothing is cut short.
    spared: Option<Instant>,
}

impl Deadline {
    /// For work that begins now.
    pub(crate) fn new(cancellation: Option<Cancellation>, end: Option<Instant>) -> Self {
        let spared = (cancellation.is_some() || end.is_some()).then(|| Instant::now() + GRACE);
        Self { cancellation, end, spared }
    }

    /// That of the step which this thread is running.
    pub(crate) fn current() -> Self {
        CURRENT.with_borrow(Self::clone)
    }

    /// Runs `work` with this as the thread's [`current`](Self::current) deadline.
    pub(crate) fn during<R>(self, work: impl FnOnce() -> R) -> R {
        /// Puts the outer deadline back, also after a panic.
        struct Restore(Deadline);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(std::mem::take(&mut self.0));
            }
        }
        let _outer = Restore(CURRENT.replace(self));
        work()
    }

    /// Why the run should stop, if it should.
    pub(crate) fn reached(&self) -> Option<Stopped> {
        if self.cancellation.as_ref().is_some_and(Cancellation::is_cancelled) {
            return Some(Stopped::Cancelled);
        }
        self.end.filter(|end| Instant::now() >= *end).map(|_| Stopped::OutOfTime)
    }

    /// Fails with [`Stopped`] once the work should be given up. It costs a reading of the clock.
    pub(crate) fn check(&self) -> Result<(), Error> {
        match self.reached() {
            Some(why) if self.spared.is_none_or(|spared| Instant::now() >= spared) => Err(why.into()),
            _ => Ok(()),
        }
    }
}

/// [`Deadline::check`] of the current deadline.
pub(crate) fn check() -> Result<(), Error> {
    CURRENT.with_borrow(Deadline::check)
}
