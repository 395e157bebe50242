//! From a path to an array or to decoded text. The content tells the format, not the name.

mod filled;
mod formulas;
mod gzip;
mod market;
mod npy;
mod picture;
mod workbook;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use ndarray::Array2;

pub(super) use market::Listed;

use super::dialect;
use super::options::ReadOptions;
use super::origin::{MAX_BYTES, Origin};
use crate::failure::Failure;
use crate::text::printable;

/// How much is read to tell what kind of file this is.
const SNIFFED_BYTES: u64 = 512;

/// What a file holds.
pub(super) enum Content {
    /// An array or a picture; one of fewer than two dimensions is a column.
    Array(Array2<f64>),
    /// Some cells of a matrix.
    Listed(Listed),
    /// Text whose only line end is `\n`.
    Text(String),
    /// A sheet of a workbook as text, with a line for each row, commas and decimal points.
    Workbook(String),
}

/// Reads a file, or standard input for `-`.
pub(super) fn load(path: &Path, options: &ReadOptions) -> Result<(Origin, Content), Failure> {
    if path == Path::new("-") {
        let origin = options.origin("standard input".to_owned());
        return read(&mut io::stdin().lock(), None, options, &origin).map(|content| (origin, content));
    }
    let origin = options.origin(printable(&path.to_string_lossy()));
    let mut file = File::open(path).map_err(|error| origin.unreadable(error))?;
    let length = file.metadata().ok().filter(|metadata| metadata.is_file()).map(|metadata| metadata.len());
    read(&mut file, length, options, &origin).map(|content| (origin, content))
}

/// `length` is unknown for a stream.
fn read(
    reader: &mut dyn Read,
    length: Option<u64>,
    options: &ReadOptions,
    origin: &Origin,
) -> Result<Content, Failure> {
    let mut bytes = Vec::with_capacity(SNIFFED_BYTES as usize);
    reader.take(SNIFFED_BYTES).read_to_end(&mut bytes).map_err(|error| origin.unreadable(error))?;
    if let Some(length) = length.filter(|_| bytes.starts_with(npy::MAGIC)) {
        return npy::read(bytes.as_slice().chain(reader), length, origin).map(Content::Array);
    }
    if ![npy::MAGIC, gzip::MAGIC, workbook::MAGIC, picture::MAGIC].iter().any(|magic| bytes.starts_with(magic)) {
        text_encoding(&bytes, options, origin)?;
    }
    read_rest(reader, length, &mut bytes, origin)?;
    if bytes.starts_with(gzip::MAGIC) {
        bytes = gzip::unpack(&bytes, origin)?;
    }
    if bytes.starts_with(npy::MAGIC) {
        return npy::read(bytes.as_slice(), bytes.len() as u64, origin).map(Content::Array);
    }
    if bytes.starts_with(workbook::MAGIC) {
        return workbook::read(&bytes, options, origin).map(Content::Workbook);
    }
    if bytes.starts_with(picture::MAGIC) {
        return picture::read(&bytes, origin).map(Content::Array);
    }
    let declared = text_encoding(&bytes[..bytes.len().min(SNIFFED_BYTES as usize)], options, origin)?;
    let text = unify_line_ends(decode(bytes, declared, origin)?);
    if market::is_banner(&text) {
        return market::read(&text, origin).map(Content::Listed);
    }
    let has_colons = options.delimiter.is_none() && dialect::has_double_colons(&text);
    Ok(Content::Text(if has_colons { text.replace("::", "\t") } else { text }))
}

/// The encoding that the start of a text or the options declare. A file that is not text is refused.
fn text_encoding(start: &[u8], options: &ReadOptions, origin: &Origin) -> Result<Option<&'static Encoding>, Failure> {
    let marked = Encoding::for_bom(start).map(|(marked, _)| marked);
    let declared = marked.or(options.encoding).or_else(|| unmarked_utf16(start));
    match other_format(start, declared) {
        Some(format) => Err(origin.error(format!("this is {format}; save the data as CSV, .xlsx or .npy"))),
        None => Ok(declared),
    }
}

fn read_rest(reader: impl Read, length: Option<u64>, bytes: &mut Vec<u8>, origin: &Origin) -> Result<(), Failure> {
    let too_long = || origin.error("is longer than 1 GiB, the limit for text and for streams; use an .npy file");
    if length.is_some_and(|length| length > MAX_BYTES) {
        return Err(too_long());
    }
    // A short first read has met the end already, and a terminal would wait for a second one.
    if bytes.len() as u64 == SNIFFED_BYTES {
        bytes.reserve(length.unwrap_or(0) as usize);
        reader.take(MAX_BYTES).read_to_end(bytes).map_err(|error| origin.unreadable(error))?;
    }
    if bytes.len() as u64 > MAX_BYTES { Err(too_long()) } else { Ok(()) }
}

/// In UTF-16 the digits and separators have a zero byte on one side, and no pair of bytes is a control character.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    /// One character in so many is ASCII, even in a long header in another script.
    const SPARSEST: usize = 16;
    let plain = |high: usize| {
        let ascii: Vec<u8> = start.chunks_exact(2).filter(|pair| pair[high] == 0).map(|pair| pair[1 - high]).collect();
        let is_text = ascii.iter().all(|byte| *byte >= b' ' || byte.is_ascii_whitespace());
        if is_text && 2 * SPARSEST * ascii.len() > start.len() { ascii.len() } else { 0 }
    };
    let (little, big) = (plain(1), plain(0));
    (little != big).then_some(if little > big { UTF_16LE } else { UTF_16BE })
}

fn other_format(start: &[u8], encoding: Option<&'static Encoding>) -> Option<&'static str> {
    const SIGNATURES: [(&[u8], &str); 10] = [
        (b"PAR1\x15", "a Parquet file"),
        (b"\x89HDF", "an HDF5 file"),
        (b"\xFF\xD8\xFF", "a JPEG picture"),
        (b"\xFD7zXZ", "compressed with xz"),
        (b"\x28\xB5\x2F\xFD", "compressed with Zstandard"),
        (b"BZh91AY", "compressed with bzip2"),
        (b"\xD0\xCF\x11\xE0", "an .xls workbook"),
        (b"\x1F\x8B", "compressed twice"),
        (b"MATLAB 5", "a MATLAB file"),
        (b"\xFF\xFE\0\0", "UTF-32 text"),
    ];
    let wide = encoding == Some(UTF_16LE) || encoding == Some(UTF_16BE);
    let known = SIGNATURES.iter().find(|(signature, _)| start.starts_with(signature)).map(|&(_, format)| format);
    known.or((!wide && start.contains(&0)).then_some("a binary file"))
}

fn decode(bytes: Vec<u8>, declared: Option<&'static Encoding>, origin: &Origin) -> Result<String, Failure> {
    let Some(encoding) = declared else {
        // Only labels depend on the code page, so the commonest one is a safe default.
        return Ok(String::from_utf8(bytes).unwrap_or_else(|error| WINDOWS_1252.decode(error.as_bytes()).0.into()));
    };
    let (text, malformed) = encoding.decode_with_bom_removal(&bytes);
    if malformed {
        let line = 1 + text.chars().take_while(|&c| c != char::REPLACEMENT_CHARACTER).filter(|&c| c == '\n').count();
        let hint = if encoding == UTF_8 { "save it again as UTF-8" } else { "name the right one with --encoding" };
        return Err(origin.error_at(line as u32, format!("the text is not valid {}; {hint}", encoding.name())));
    }
    Ok(text.into_owned())
}

fn unify_line_ends(text: String) -> String {
    if !text.contains('\r') {
        return text;
    }
    // Python's csv module writes the first of these on Windows.
    text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
}
