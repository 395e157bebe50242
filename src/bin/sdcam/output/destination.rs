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
    /// The inputs as the system knows them, under whatever name.
    inputs: Vec<Identity>,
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
    StandardError,
    /// A device, a pipe or an open descriptor, which is written in place.
    Stream(PathBuf),
    /// The canonical path of a regular file, which need not exist yet.
    File(PathBuf),
}

impl Outputs {
    /// Starts from the paths that the command reads.
    pub fn new<'a>(inputs: impl IntoIterator<Item = &'a Path>) -> Self {
        let paths: Vec<&Path> = inputs
            .into_iter()
            .map(|path| if path == Path::new("-") { Path::new("/dev/stdin") } else { path })
            .collect();
        let files = paths.iter().filter(|path| **path != Path::new("/dev/stdin")).flat_map(|path| path.canonicalize());
        Self {
            taken: files.map(|file| (Target::File(file), "an input".to_owned())).collect(),
            inputs: paths.into_iter().filter_map(identity).collect(),
        }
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
        // A log is written in place, and so under every name that its file has.
        if holds == Holds::Log && identity(path).is_some_and(|file| self.inputs.contains(&file)) {
            return Err(refusal("this file is already used for an input".to_owned()));
        }
        let format = Format::of(path, holds).map_err(refusal)?;
        if let Target::File(file) = &target {
            probe(file).map_err(unwritable)?;
        }
        // Any number of outputs may share a device such as /dev/null.
        if !matches!(target, Target::Stream(_) | Target::StandardError) {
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
            if let Some(stream) = Self::standard(|name| path == Path::new(name)) {
                return Ok(stream);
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
                Err(_) => {
                    // So does the file to which it has sent a standard stream.
                    let own = identity(&path);
                    let stream = Self::standard(|name| own.is_some() && own == identity(Path::new(name)));
                    return Ok(stream.unwrap_or(Self::File(folder(&path).canonicalize()?.join(name))));
                }
            }
        }
        Err(io::Error::other("too many levels of symbolic links"))
    }

    /// The standard stream that has such a name.
    fn standard(is_it: impl Fn(&str) -> bool) -> Option<Self> {
        let output = ["/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"].into_iter().any(&is_it);
        let error = || ["/dev/stderr", "/dev/fd/2", "/proc/self/fd/2"].into_iter().any(&is_it);
        if output { Some(Self::StandardOutput) } else { error().then_some(Self::StandardError) }
    }
}

/// The device and the number of a regular file.
type Identity = (u64, u64);

pub(super) fn identity(path: &Path) -> Option<Identity> {
    fs::metadata(path).ok().and_then(identity_of)
}

#[cfg(unix)]
pub(super) fn identity_of(file: fs::Metadata) -> Option<Identity> {
    use std::os::unix::fs::MetadataExt;
    file.is_file().then(|| (file.dev(), file.ino()))
}

#[cfg(not(unix))]
pub(super) fn identity_of(_: fs::Metadata) -> Option<Identity> {
    None
}

impl Destination {
    pub fn is_npy(&self) -> bool {
        self.format.npy
    }

    /// The path as messages give it.
    pub fn name(&self) -> String {
        match self.target {
            Target::StandardOutput => "standard output".to_owned(),
            _ => printable(&self.path.to_string_lossy()),
        }
    }

    /// The regular file that this is, past any symbolic links.
    pub fn file(&self) -> Option<&Path> {
        if let Target::File(path) = &self.target { Some(path) } else { None }
    }

    /// Opens it to be written in place, after what it holds.
    pub fn appender(&self) -> io::Result<Box<dyn Write + Send>> {
        Ok(match &self.target {
            Target::StandardOutput => Box::new(io::stdout()),
            Target::StandardError => Box::new(io::stderr()),
            Target::Stream(path) | Target::File(path) => Box::new(OpenOptions::new().append(true).open(path)?),
        })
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
        let written = match self.file() {
            Some(path) => replace(path, |file| packed(file)),
            None => self.appender().and_then(|mut stream| packed(&mut stream)),
        };
        match written {
            // A reader that stops early, as `head` does, has had all that it wanted.
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                Err(Failure::Other(format!("{}: cannot be written: {error}", self.name())))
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
    // Otherwise a crash could leave the name on a file whose content never reached the disk.
    temporary.as_file().sync_all()?;
    temporary.persist(path).map(drop).map_err(|failure| failure.error)
}

/// A file with ordinary permissions, on the same file system as `path`, that is removed when dropped.
fn temporary_beside(path: &Path) -> io::Result<NamedTempFile> {
    tempfile::Builder::new().prefix(".sdcam-").make_in(folder(path), |name| File::create_new(name))
}
