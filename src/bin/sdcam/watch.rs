//! Watching a run: the `--log` file, and the progress bar on a terminal.

use std::fs::{File, OpenOptions};
use std::io::{self, IsTerminal, LineWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use indicatif::ProgressStyle;
use sdcam::argmin::core::observers::Observe;
use sdcam::argmin::core::{Error, KV, KvValue, State};
use slog::{Drain, FnValue, Logger, Record, o};

use crate::failure::Failure;
use crate::output::Destination;

/// A file of JSON lines. A failure to write it is kept for the end, and does not stop the solve.
pub struct Log {
    logger: Logger,
    failure: Arc<OnceLock<String>>,
}

impl Log {
    /// Opens a log in a file afresh, or to `append` to it. A stream is always added to.
    pub fn open(destination: &Destination, append: bool) -> Result<Self, Failure> {
        let name = destination.name();
        let out =
            destination.file().map_or_else(|| destination.appender(), |path| Ok(Box::new(open_file(path, append)?)));
        let out = out.map_err(|why| Failure::Input(format!("--log {name}: cannot be written: {why}")))?;
        let out = LineWriter::with_capacity(4096, out);
        let failure = Arc::new(OnceLock::new());
        let noted = Arc::clone(&failure);
        let json = slog_json::Json::new(out)
            .add_key_value(o!("msg" => FnValue(|record: &Record<'_>| record.msg().to_string())));
        let drain = json.build().map_err(move |why| {
            if why.kind() != io::ErrorKind::BrokenPipe {
                noted.get_or_init(|| format!("cannot write the log {name}: {why}"));
            }
            why
        });
        Ok(Self { logger: Logger::root(Mutex::new(drain).ignore_res(), o!()), failure })
    }

    /// A logger that writes here.
    pub fn logger(&self) -> Logger {
        self.logger.clone()
    }

    /// Why the log is incomplete, if it is.
    pub fn failure(self) -> Option<String> {
        self.failure.get().cloned()
    }
}

fn open_file(path: &Path, append: bool) -> io::Result<File> {
    if !(append && path.is_file()) {
        return File::create(path);
    }
    let (mut file, mut last) = (OpenOptions::new().read(true).append(true).open(path)?, [b'\n']);
    if file.seek(SeekFrom::End(-1)).is_ok() {
        file.read_exact(&mut last)?;
    }
    // A full disk may have left half a line.
    if last != [b'\n'] {
        file.write_all(b"\n")?;
    }
    Ok(file)
}

/// How long a run lasts before its bar appears, and then between two pictures of it.
const FRAME: Duration = Duration::from_millis(100);

/// The places that the moving mark takes on its way across the bar.
const PLACES: usize = 16;

/// A bar that keeps moving until it is dropped, also within a long step. As an observer it shows the stage, the cost and
/// the violation. A solve's length is not known in advance, so the bar fills only towards `--max-iters`.
pub struct ProgressBar {
    bar: indicatif::ProgressBar,
    observed: Instant,
    /// Dropping the sender ends the thread that moves the bar.
    ticker: Option<(Sender<()>, JoinHandle<()>)>,
}

impl ProgressBar {
    /// A bar that says `activity` until it observes a step, if standard error is a terminal.
    pub fn on_terminal(activity: &'static str, steps: Option<u64>) -> Option<Self> {
        if !io::stderr().is_terminal() {
            return None;
        }
        let (gauge, frames): (_, Vec<String>) = match steps {
            Some(_) => ("[{bar:20}] {pos}/{len} {spinner}", ["|", "/", "-", "\\", ""].map(String::from).into()),
            None => {
                let frame = |at| format!("[{:at$}==={:rest$}]", "", "", rest = PLACES - at);
                ("{spinner} {pos}", (0..=PLACES).chain((0..=PLACES).rev()).map(frame).collect())
            }
        };
        let style = ProgressStyle::with_template(&format!("{gauge} {{elapsed}} {{wide_msg}}")).ok()?;
        let style = style.progress_chars("=> ").tick_strings(&frames.iter().map(String::as_str).collect::<Vec<_>>());
        let bar = indicatif::ProgressBar::new(steps.unwrap_or(u64::MAX)).with_style(style).with_message(activity);
        let ((sender, receiver), moved) = (mpsc::channel(), bar.clone());
        let tick = move || {
            while receiver.recv_timeout(FRAME) == Err(RecvTimeoutError::Timeout) {
                moved.tick();
            }
        };
        let thread = std::thread::Builder::new().spawn(tick).ok()?;
        Some(Self { bar, observed: Instant::now(), ticker: Some((sender, thread)) })
    }
}

impl Drop for ProgressBar {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.ticker.take() {
            drop(sender);
            let _ = thread.join();
        }
        self.bar.finish_and_clear();
    }
}

impl<I: State> Observe<I> for ProgressBar {
    fn observe_iter(&mut self, state: &I, kv: &KV) -> Result<(), Error> {
        if self.observed.elapsed() < FRAME {
            return Ok(());
        }
        self.observed = Instant::now();
        let text = |key| kv.get(key).map(KvValue::as_string).unwrap_or_default();
        let number = |key| kv.get(key).and_then(KvValue::get_float);
        let cost = number("smoothed_cost").or(number("objective")).unwrap_or(f64::NAN);
        let violation = number("violation").unwrap_or(f64::NAN);
        self.bar.set_message(format!("{} {}, cost {cost:.6e}, gap {violation:.1e}", text("phase"), text("stage")));
        self.bar.set_position(state.get_iter() + 1);
        Ok(())
    }
}
