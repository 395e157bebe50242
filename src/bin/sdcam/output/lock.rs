//! Keeps a second run from the checkpoint of a first.

use std::ffi::OsString;
use std::fs::{self, File, OpenOptions};
use std::path::PathBuf;

use fs4::fs_std::FileExt;

use super::Destination;
use super::destination::{identity, identity_of};
use crate::failure::Failure;

/// A lock on an empty file beside the checkpoint, which each save replaces. The system frees it however the run ends.
pub struct Lock {
    path: PathBuf,
    _file: File,
}

impl Lock {
    /// Where the system has no locks, the run goes on without one.
    pub fn on(checkpoint: &Destination) -> Result<Option<Self>, Failure> {
        let (Some(target), mut name) = (checkpoint.file(), OsString::from(".")) else { return Ok(None) };
        name.extend([target.file_name().unwrap_or_default(), ".sdcam-lock".as_ref()]);
        let path = target.with_file_name(name);
        let Ok(file) = OpenOptions::new().write(true).create(true).truncate(false).open(&path) else { return Ok(None) };
        match FileExt::try_lock_exclusive(&file) {
            // A run that was just ending may have removed the file that was opened.
            Ok(true) if identity(&path) != file.metadata().ok().and_then(identity_of) => Self::on(checkpoint),
            Ok(true) => Ok(Some(Self { path, _file: file })),
            Ok(false) => Err(Failure::Input(format!(
                "--checkpoint {}: in use by another run; wait for that one, or give another file",
                checkpoint.name()
            ))),
            Err(_) => Ok(None),
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if fs::metadata(&self.path).is_ok_and(|file| file.len() == 0) {
            let _ = fs::remove_file(&self.path);
        }
    }
}
