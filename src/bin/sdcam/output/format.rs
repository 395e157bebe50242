//! The format that the name of an output promises.

use std::path::Path;

/// Extensions that promise a format, apart by spaces. A name with any other, or with none, promises nothing.
const KNOWN: &str = "npy csv tsv tab json svg gz xlsx xlsm xlsb xls ods mtx npz mat h5 hdf5 nc parquet feather arrow pkl \
    pickle rds rdata dta sav db sqlite xml html htm yaml yml toml png jpg jpeg gif bmp tif tiff webp pdf eps ps docx zip \
    tar tgz bz2 xz zst";

/// What an output holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holds {
    Solution,
    Report,
    Plot,
    Log,
    Checkpoint,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Format {
    pub npy: bool,
    pub delimiter: char,
    pub gzip: bool,
}

impl Holds {
    pub(super) fn option(self) -> &'static str {
        match self {
            Self::Solution => "--output",
            Self::Report => "--report",
            Self::Plot => "--plot",
            Self::Log => "--log",
            Self::Checkpoint => "--checkpoint",
        }
    }

    /// The extensions that it can live up to, and how a message lists them.
    fn extensions(self) -> (&'static [&'static str], &'static str) {
        match self {
            Self::Solution => (&["csv", "tsv", "tab", "npy"], ".csv, .tsv or .npy, perhaps with .gz after it"),
            Self::Report => (&["json"], ".json"),
            Self::Plot => (&["svg"], ".svg"),
            Self::Log => (&["json"], ".jsonl"),
            Self::Checkpoint => (&[], ".ckpt"),
        }
    }
}

impl Format {
    /// The format for this name, or why there is none.
    pub(super) fn of(path: &Path, holds: Holds) -> Result<Self, String> {
        let extension = |path: &Path| path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        // A log and a checkpoint are not written through a destination. A checkpoint is ours alone, under any name.
        let gzip = extension(path) == "gz" && holds != Holds::Log;
        let extension = extension(&if gzip { path.with_extension("") } else { path.to_owned() });
        let (written, advice) = holds.extensions();
        let promises = holds != Holds::Checkpoint && KNOWN.split_whitespace().any(|known| known == extension);
        if promises && !written.contains(&extension.as_str()) {
            return Err(format!("cannot be written as .{extension}; end the name with {advice}"));
        }
        let delimiter = if matches!(extension.as_str(), "tsv" | "tab") { '\t' } else { ',' };
        Ok(Self { npy: extension == "npy", delimiter, gzip })
    }
}
