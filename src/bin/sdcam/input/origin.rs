//! The file that a message is about, and the notes that reading has gathered.

use std::fmt::Display;
use std::io::Write;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::failure::Failure;

/// The most cells in one array: 2 GB as `f64`.
const MAX_CELLS: usize = 250_000_000;

/// The most bytes of text, of a stream, or of a packed file once unpacked. Decoding at most triples them, so offsets
/// fit in `u32`.
pub(super) const MAX_BYTES: u64 = 1 << 30;

/// What was noticed in the files of one command.
#[derive(Clone, Debug, Default)]
pub struct Notes {
    /// Doubts that may change the answer.
    pub warnings: Vec<String>,
    /// Parts of a file that hold no data, such as a footer.
    pub left_out: Vec<String>,
    /// The values of `--exclude` and `--field` that named something.
    pub(super) matched: Vec<String>,
}

/// Notes that the options and all their files share.
#[derive(Clone, Debug, Default)]
pub(super) struct Notebook(Arc<Mutex<Notes>>);

impl Notebook {
    pub(super) fn open(&self) -> MutexGuard<'_, Notes> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A warning is printed at once: it may explain an error that follows, or spare the user a long solve.
    pub(super) fn warn(&self, warning: String) {
        let mut notes = self.open();
        if !notes.warnings.contains(&warning) {
            if !cfg!(test) {
                let _ = writeln!(std::io::stderr(), "warning: {warning}");
            }
            notes.warnings.push(warning);
        }
    }
}

/// A file's name as messages give it.
#[derive(Clone, Debug)]
pub(super) struct Origin {
    pub name: String,
    pub notes: Notebook,
}

impl Origin {
    /// An error about the file as a whole.
    pub(super) fn error(&self, message: impl Display) -> Failure {
        Failure::Input(format!("{}: {message}", self.name))
    }

    /// An error about one line, counted from 1.
    pub(super) fn error_at(&self, line: u32, message: impl Display) -> Failure {
        Failure::Input(format!("{}, line {line}: {message}", self.name))
    }

    pub(super) fn unreadable(&self, error: impl Display) -> Failure {
        self.error(format!("cannot be read: {}", crate::text::printable(&error.to_string())))
    }

    pub(super) fn warn(&self, message: impl Display) {
        self.notes.warn(format!("{}: {message}", self.name));
    }

    pub(super) fn leave_out(&self, part: impl Display) {
        self.notes.open().left_out.push(format!("{}: left out {part}", self.name));
    }

    /// Refuses a shape beyond the limit, before anything of that size is allocated.
    pub(super) fn check_size(&self, rows: usize, columns: usize) -> Result<(), Failure> {
        match rows.checked_mul(columns) {
            Some(0) => Err(self.error("holds no numbers")),
            Some(1..=MAX_CELLS) => Ok(()),
            _ => Err(self.error(format!("{rows} x {columns} cells are more than the limit of {MAX_CELLS}"))),
        }
    }

    pub(super) fn check_unpacked(&self, bytes: u64) -> Result<(), Failure> {
        if bytes > MAX_BYTES {
            return Err(self.error("unpacks to more than the limit of 1 GiB; use an .npy file"));
        }
        Ok(())
    }
}
