//! Checkpoints that are written safely, and that refuse a file which does not fit the run.
//!
//! argmin's own `FileCheckpoint` also resumes both solvers bit for bit, but it overwrites in place, checks nothing,
//! keeps the old limits, and saves nothing when a run stops.

mod file;
mod fingerprint;
mod format;
mod settings;

use std::io;
use std::path::PathBuf;

pub use file::CheckpointFile;

/// Why a checkpoint could not be used. Find it in an argmin error with `downcast_ref`. A refused file is left as it is.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CheckpointError {
    /// The file could not be read.
    #[error("cannot read the checkpoint {}: {cause}", path.display())]
    #[non_exhaustive]
    Unreadable {
        /// The file.
        path: PathBuf,
        /// The system's reason.
        cause: io::Error,
    },
    /// The file could not be written. An earlier checkpoint is still whole.
    #[error("cannot write the checkpoint {}: {cause}", path.display())]
    #[non_exhaustive]
    Unwritable {
        /// The file.
        path: PathBuf,
        /// The system's reason.
        cause: io::Error,
    },
    /// The file is not a checkpoint of this library.
    #[error("{} is not an sdcam checkpoint", path.display())]
    #[non_exhaustive]
    Foreign {
        /// The file.
        path: PathBuf,
    },
    /// The file was cut short or altered.
    #[error("the checkpoint {} is damaged: {reason}", path.display())]
    #[non_exhaustive]
    Damaged {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        reason: String,
    },
    /// A later release wrote the file.
    #[error("the checkpoint {} has format version {version}, which needs a newer release", path.display())]
    #[non_exhaustive]
    Newer {
        /// The file.
        path: PathBuf,
        /// Its format version.
        version: u32,
    },
    /// The file is of another problem, solver or setting.
    #[error("the checkpoint {} is of another run: {reason}", path.display())]
    #[non_exhaustive]
    Mismatch {
        /// The file.
        path: PathBuf,
        /// What differs.
        reason: String,
    },
}
