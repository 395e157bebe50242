//! Watching a run: the `--log` file, and the progress bar on a terminal.

use std::fs::{File, OpenOptions};
use std::io::{self, IsTerminal, LineWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use indicatif::ProgressStyle;
use sdcam::argmin::core::observers::Observe;
use sdcam::argmin::core::{Error, KV, KvValue, State};
use slog::{Drain, FnValue, Logger, Record, o};

use crate::failure::Failure;
use crate::text::printable;

/// A file of JSON lines. A failure to write it is kept for the end, and does not stop the solve.
pub struct Log {
    logger: Logger,
    failure: Arc<OnceLock<String>>,
}

impl Log {
    /// Opens the log afresh, or to `append` to it. `-` is standard output.
    pub fn open(path: &Path, append: bool) -> Result<Self, Failure> {
        let name = printable(&path.to_string_lossy());
        let out: Box<dyn Write + Send> = if path == Path::new("-") {
            Box::new(io::stdout())
        } else {
            let file = open_file(path, append)
                .map_err(|why| Failure::Input(format!("--log {name}: cannot be written: {why}")))?;
            Box::new(LineWriter::with_capacity(4096, file))
        };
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

/// An observer that shows the stage, the cost and the violation. A solve's length is not known in advance, so the bar
/// fills only towards `--max-iters`.
pub struct ProgressBar {
    bar: Option<indicatif::ProgressBar>,
    drawn: Instant,
}

impl ProgressBar {
    /// A bar, if standard error is a terminal.
    pub fn on_terminal() -> Option<Self> {
        io::stderr().is_terminal().then(|| Self { bar: None, drawn: Instant::now() })
    }
}

impl<I: State> Observe<I> for ProgressBar {
    fn observe_iter(&mut self, state: &I, kv: &KV) -> Result<(), Error> {
        if self.drawn.elapsed() < Duration::from_millis(100) {
            return Ok(());
        }
        self.drawn = Instant::now();
        let bar = match &mut self.bar {
            Some(bar) => bar,
            empty => {
                let gauge =
                    if state.get_max_iters() == u64::MAX { "{spinner:20} {pos}" } else { "[{bar:20}] {pos}/{len}" };
                let frames: Vec<String> =
                    (0..=16).map(|at| format!("[{:at$}==={:rest$}]", "", "", rest = 16 - at)).collect();
                let frames: Vec<&str> = frames.iter().chain(frames.iter().rev()).map(String::as_str).collect();
                let style = ProgressStyle::with_template(&format!("{gauge} {{elapsed}} {{wide_msg}}"))?;
                empty.insert(
                    indicatif::ProgressBar::new(state.get_max_iters())
                        .with_style(style.progress_chars("=> ").tick_strings(&frames)),
                )
            }
        };
        let text = |key| kv.get(key).map(KvValue::as_string).unwrap_or_default();
        let number = |key| kv.get(key).and_then(KvValue::get_float);
        let cost = number("smoothed_cost").or(number("objective")).unwrap_or(f64::NAN);
        let violation = number("violation").unwrap_or(f64::NAN);
        bar.set_message(format!("{} {}, cost {cost:.6e}, gap {violation:.1e}", text("phase"), text("stage")));
        bar.set_position(state.get_iter() + 1);
        Ok(())
    }

    fn observe_final(&mut self, _: &I) -> Result<(), Error> {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
        Ok(())
    }
}
