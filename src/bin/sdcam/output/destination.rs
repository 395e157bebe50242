//! Where output goes: checked early, replaced atomically.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;
use tempfile::NamedTempFile;

use super::format::{Format, Holds};
use crate::failure::Failure;
use crate::text::printable;

const BUFFER_BYTES: usize = 1 << 16;

/// How many symbolic links are followed before they count as a loop.
const MAX_LINKS: usize = 40;

/// The files of one command, which keeps an output from overwriting an input or another output.
#[derive(Debug)]
pub struct Outputs {
    /// Each target in use, and what uses it.
    taken: Vec<(Target, String)>,
}

/// A place that was writable when it was claimed. Nothing is created there until it is written.
#[derive(Debug)]
pub struct Destination {
    /// The path as the user gave it.
    path: PathBuf,
    target: Target,
    pub(super) format: Format,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Target {
    StandardOutput,
    /// A device, a pipe or an open descriptor, which is written in place.
    Stream(PathBuf),
    /// The canonical path of a regular file, which need not exist yet.
    File(PathBuf),
}

impl Outputs {
    /// Starts from the paths that the command reads.
    pub fn new<'a>(inputs: impl IntoIterator<Item = &'a Path>) -> Self {
        let files =
            inputs.into_iter().filter(|&path| path != Path::new("-")).filter_map(|path| path.canonicalize().ok());
        Self { taken: files.map(|file| (Target::File(file), "an input".to_owned())).collect() }
    }

    /// Checks that `path` can be written, in the format of its name, and has no other use. `-` is standard output.
    pub fn claim(&mut self, holds: Holds, path: &Path) -> Result<Destination, Failure> {
        let option = holds.option();
        let refusal = |why: String| Failure::Input(format!("{option} {}: {why}", printable(&path.to_string_lossy())));
        let unwritable = |error: io::Error| refusal(format!("cannot be written: {error}"));
        let target = Target::of(path).map_err(unwritable)?;
        if let Some((_, user)) = self.taken.iter().find(|(taken, _)| *taken == target) {
            let place = if target == Target::StandardOutput { "standard output" } else { "this file" };
            return Err(refusal(format!("{place} is already used for {user}")));
        }
        let format = Format::of(path, holds).map_err(refusal)?;
        if let Target::File(file) = &target {
            probe(file).map_err(unwritable)?;
        }
        // Any number of outputs may share a device such as /dev/null.
        if !matches!(target, Target::Stream(_)) {
            self.taken.push((target.clone(), option.to_owned()));
        }
        Ok(Destination { path: path.to_owned(), target, format })
    }
}

impl Target {
    /// Follows symbolic links, dangling ones too, so that the file is replaced and the link is kept.
    fn of(path: &Path) -> io::Result<Self> {
        if path == Path::new("-") {
            return Ok(Self::StandardOutput);
        }
        let mut path = path.to_owned();
        for _ in 0..MAX_LINKS {
            if ["/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"].iter().any(|name| path == Path::new(name)) {
                return Ok(Self::StandardOutput);
            }
            let metadata = match fs::metadata(&path) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                metadata => metadata.ok(),
            };
            let folder_like = path.to_string_lossy().ends_with(std::path::is_separator)
                || metadata.as_ref().is_some_and(fs::Metadata::is_dir);
            let Some(name) = path.file_name().filter(|_| !folder_like) else {
                return Err(io::ErrorKind::IsADirectory.into());
            };
            // A descriptor may lead to a regular file, which the shell holds open and expects to keep.
            let descriptor = path.starts_with("/dev/fd") || path.starts_with("/proc/self/fd");
            if metadata.is_some_and(|metadata| descriptor || !metadata.is_file()) {
                return Ok(Self::Stream(path));
            }
            match fs::read_link(&path) {
                Ok(link) => path = folder(&path).join(link),
                Err(_) => return Ok(Self::File(folder(&path).canonicalize()?.join(name))),
            }
        }
        Err(io::Error::other("too many levels of symbolic links"))
    }
}

impl Destination {
    pub fn is_npy(&self) -> bool {
        self.format.npy
    }

    /// Runs `fill` on the destination. A file appears whole or not at all.
    pub(super) fn write_with(
        &self,
        fill: impl FnOnce(&mut BufWriter<&mut dyn Write>) -> io::Result<()>,
    ) -> Result<(), Failure> {
        let buffered = |sink: &mut dyn Write| {
            let mut out = BufWriter::with_capacity(BUFFER_BYTES, sink);
            fill(&mut out).and_then(|()| out.flush())
        };
        let packed = |sink: &mut dyn Write| {
            if !self.format.gzip {
                return buffered(sink);
            }
            let mut encoder = GzEncoder::new(sink, Compression::default());
            buffered(&mut encoder).and_then(|()| encoder.try_finish())
        };
        let written = match &self.target {
            Target::StandardOutput => packed(&mut io::stdout().lock()),
            Target::Stream(path) => OpenOptions::new().append(true).open(path).and_then(|mut file| packed(&mut file)),
            Target::File(path) => replace(path, |file| packed(file)),
        };
        match written {
            // A reader that stops early, as `head` does, has had all that it wanted.
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                let name = match self.target {
                    Target::StandardOutput => "standard output".to_owned(),
                    _ => printable(&self.path.to_string_lossy()),
                };
                Err(Failure::Other(format!("{name}: cannot be written: {error}")))
            }
            _ => Ok(()),
        }
    }
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Tries what `replace` will need. The trial file goes at once, so that a killed solve leaves nothing behind.
fn probe(path: &Path) -> io::Result<()> {
    // Renaming would replace a read-only file, which its owner meant to protect.
    match OpenOptions::new().write(true).open(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
        _ => temporary_beside(path).map(drop),
    }
}

fn replace(path: &Path, fill: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
    let mut temporary = temporary_beside(path)?;
    if let Ok(old) = fs::metadata(path) {
        // Some file systems have no permissions to set, which is no reason to lose the result.
        temporary.as_file().set_permissions(old.permissions()).ok();
    }
    fill(temporary.as_file_mut())?;
    temporary.persist(path).map(drop).map_err(|failure| failure.error)
}

/// A file with ordinary permissions, on the same file system as `path`, that is removed when dropped.
fn temporary_beside(path: &Path) -> io::Result<NamedTempFile> {
    tempfile::Builder::new().prefix(".sdcam-").make_in(folder(path), |name| File::create_new(name))
}
