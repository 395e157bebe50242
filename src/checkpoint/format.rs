//! The envelope of a checkpoint, which is the same in every version, and its safe replacement on disk.

use std::ffi::OsString;
use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::{Xxh3Default, xxh3_64};

use super::CheckpointError;

const MAGIC: &[u8; 8] = b"SDCAMCKP";
const VERSION: u32 = 3;

/// The magic, the version and the length of the payload.
const HEADER: usize = 20;
const CHECKSUM: usize = 8;

/// How many symbolic links are followed, as on Linux.
const MAX_LINKS: usize = 40;

/// The version that the file's header gives, with no check. [`read`] reports what is wrong with a file.
pub(super) fn peek_version(path: &Path) -> Option<u32> {
    let mut start = [0; 12];
    fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
    File::open(path).ok()?.read_exact(&mut start).ok()?;
    start.last_chunk().copied().map(u32::from_le_bytes)
}

/// The version and the checked payload of the file, if there is a file.
pub(super) fn read(path: &Path) -> Result<Option<(u32, Vec<u8>)>, CheckpointError> {
    let unreadable = |cause| CheckpointError::Unreadable { path: path.into(), cause };
    let damaged = |reason| CheckpointError::Damaged { path: path.into(), reason };
    let size = match fs::metadata(path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
        Err(cause) => return Err(unreadable(cause)),
        Ok(metadata) if metadata.is_file() => metadata.len(),
        Ok(_) => return Err(CheckpointError::Foreign { path: path.into() }),
    };
    let (mut file, mut bytes) = (File::open(path).map_err(unreadable)?, Vec::new());
    (&file).take(HEADER as u64).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.iter().zip(MAGIC).any(|(found, magic)| found != magic) {
        return Err(CheckpointError::Foreign { path: path.into() });
    }
    let number = |bytes: &[u8]| bytes.iter().rev().fold(0, |number, byte| number << 8 | u64::from(*byte));
    let Some(header) = bytes.get(..HEADER) else { return Err(damaged(format!("it is truncated, at {size} bytes"))) };
    let (version, expected) =
        (number(&header[8..12]) as u32, number(&header[12..]).saturating_add((HEADER + CHECKSUM) as u64));
    if size == expected {
        file.read_to_end(&mut bytes).map_err(unreadable)?;
    }
    if bytes.len() as u64 != expected {
        let how = if size < expected { "truncated" } else { "too long" };
        return Err(damaged(format!("it is {how}, at {size} bytes where its header gives {expected}")));
    }
    let end = bytes.len() - CHECKSUM;
    if xxh3_64(&bytes[..end]) != number(&bytes[end..]) {
        return Err(damaged("its checksum does not match".into()));
    }
    if version > VERSION {
        return Err(CheckpointError::Newer { path: path.into(), version });
    }
    bytes.truncate(end);
    bytes.drain(..HEADER);
    Ok(Some((version, bytes)))
}

/// A writer that shows what passes through it to a function.
struct Watched<W, F>(W, F);

impl<W: Write, F: FnMut(&[u8])> Write for Watched<W, F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).inspect(|written| self.1(&bytes[..*written]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Replaces the file, so that a crash at any moment leaves either the old checkpoint or the new one.
///
/// `payload` is called twice, first for its length, because a copy of a large state would cost more than writing it.
pub(super) fn write(path: &Path, payload: impl Fn(&mut dyn Write) -> io::Result<()>) -> Result<(), CheckpointError> {
    with_partial(path, |mut file, partial, target| {
        let (mut len, mut checksum) = (0, Xxh3Default::new());
        payload(&mut Watched(io::sink(), |bytes: &[u8]| len += bytes.len() as u64))?;
        let mut writer = BufWriter::new(Watched(&file, |bytes: &[u8]| checksum.update(bytes)));
        writer.write_all(&[MAGIC.as_slice(), &VERSION.to_le_bytes(), &len.to_le_bytes()].concat())?;
        payload(&mut writer)?;
        writer.into_inner().map_err(io::IntoInnerError::into_error)?;
        file.write_all(&checksum.digest().to_le_bytes())?;
        file.sync_all()?;
        drop(file);
        fs::rename(partial, target)?;
        // Not every system can sync a directory, and the file is whole either way.
        let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let _ = File::open(folder).and_then(|folder| folder.sync_all());
        Ok(())
    })
}

/// Finds a path that cannot be written before the run, not at its first save.
pub(super) fn check_writable(path: &Path) -> Result<(), CheckpointError> {
    with_partial(path, |_, _, _| Ok(()))
}

/// The file that a path leads to, which need not exist. Replacing that keeps a symbolic link a link.
fn followed(path: &Path) -> PathBuf {
    let next = |path: &PathBuf| Some(path.parent()?.join(fs::read_link(path).ok()?));
    std::iter::successors(Some(path.to_owned()), next).take(MAX_LINKS).last().unwrap_or_default()
}

/// Runs `job` on a new file beside the checkpoint, with its permissions, and then removes that file if it is still
/// there. Its name is fixed, so that killed runs do not leave a pile of them.
fn with_partial(path: &Path, job: impl FnOnce(File, &Path, &Path) -> io::Result<()>) -> Result<(), CheckpointError> {
    let (target, mut name) = (followed(path), OsString::from("."));
    name.extend([target.file_name().unwrap_or_default(), ".sdcam-partial".as_ref()]);
    let (partial, mut start) = (target.with_file_name(name), Vec::new());
    // Only what a save has left may go.
    let read = File::open(&partial).and_then(|file| file.take(MAGIC.len() as u64).read_to_end(&mut start));
    if read.is_ok() && (MAGIC.starts_with(&start) || start.iter().all(|byte| *byte == 0)) {
        let _ = fs::remove_file(&partial);
    }
    let outcome = OpenOptions::new().write(true).create_new(true).open(&partial).and_then(|file| {
        // Some file systems have no permissions to set, which is no reason to lose the run.
        let _ = fs::metadata(&target).and_then(|old| file.set_permissions(old.permissions()));
        let done = job(file, &partial, &target);
        let _ = fs::remove_file(&partial);
        done
    });
    outcome.map_err(|cause| CheckpointError::Unwritable { path: path.into(), cause })
}
