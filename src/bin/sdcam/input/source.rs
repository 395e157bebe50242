//! From a path to an array or to decoded text.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use ndarray::Array2;

use super::{Origin, npy};
use crate::failure::Failure;
use crate::output::printable;

/// The most bytes in a text file or a stream. Decoding at most triples them, so offsets fit in `u32`.
const MAX_BYTES: u64 = 1 << 30;

/// How much is read to tell what kind of file this is.
const SNIFFED_BYTES: u64 = 512;

/// What a file holds.
pub(super) enum Content {
    /// An `.npy` array; one of fewer than two dimensions is a column.
    Array(Array2<f64>),
    /// Text whose only line end is `\n`.
    Text(String),
}

/// Reads a file, or standard input for `-`.
pub(super) fn load(path: &Path, encoding: Option<&'static Encoding>) -> Result<(Origin, Content), Failure> {
    if path == Path::new("-") {
        let origin = Origin("standard input".to_owned());
        return read(io::stdin().lock(), None, encoding, &origin).map(|content| (origin, content));
    }
    let origin = Origin(printable(&path.to_string_lossy()));
    let file = File::open(path).map_err(|error| unreadable(&origin, &error))?;
    let length = file.metadata().ok().filter(|metadata| metadata.is_file()).map(|metadata| metadata.len());
    read(file, length, encoding, &origin).map(|content| (origin, content))
}

pub(super) fn unreadable(origin: &Origin, error: &io::Error) -> Failure {
    origin.error(format!("cannot be read: {error}"))
}

/// `length` is unknown for a stream.
fn read(
    mut reader: impl Read,
    length: Option<u64>,
    encoding: Option<&'static Encoding>,
    origin: &Origin,
) -> Result<Content, Failure> {
    let mut bytes = Vec::with_capacity(SNIFFED_BYTES as usize);
    reader.by_ref().take(SNIFFED_BYTES).read_to_end(&mut bytes).map_err(|error| unreadable(origin, &error))?;
    if bytes.starts_with(npy::MAGIC) {
        let array = if let Some(length) = length {
            npy::read(bytes.as_slice().chain(reader), length, origin)?
        } else {
            read_rest(reader, None, &mut bytes, origin)?;
            npy::read(bytes.as_slice(), bytes.len() as u64, origin)?
        };
        return Ok(Content::Array(array));
    }
    let declared = Encoding::for_bom(&bytes).map(|(marked, _)| marked).or(encoding).or_else(|| unmarked_utf16(&bytes));
    if let Some(format) = other_format(&bytes, declared) {
        return Err(origin.error(format!("this is {format}; save the data as CSV or .npy")));
    }
    read_rest(reader, length, &mut bytes, origin)?;
    let text = decode(bytes, declared, origin)?;
    Ok(Content::Text(unify_line_ends(text)))
}

fn read_rest(reader: impl Read, length: Option<u64>, bytes: &mut Vec<u8>, origin: &Origin) -> Result<(), Failure> {
    let too_long = || origin.error("is longer than 1 GiB, the limit for text and for streams; use an .npy file");
    if length.is_some_and(|length| length > MAX_BYTES) {
        return Err(too_long());
    }
    // A short first read has met the end already, and a terminal would wait for a second one.
    if bytes.len() as u64 == SNIFFED_BYTES {
        bytes.reserve(length.unwrap_or(0) as usize);
        reader.take(MAX_BYTES).read_to_end(bytes).map_err(|error| unreadable(origin, &error))?;
    }
    if bytes.len() as u64 > MAX_BYTES { Err(too_long()) } else { Ok(()) }
}

/// Digits and separators in UTF-16 have a zero in every other byte.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let zeros = |offset: usize| start.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0), zeros(1)) {
        (0, odd) if 4 * odd > start.len() => Some(UTF_16LE),
        (even, 0) if 4 * even > start.len() => Some(UTF_16BE),
        _ => None,
    }
}

fn other_format(start: &[u8], encoding: Option<&'static Encoding>) -> Option<&'static str> {
    const SIGNATURES: [(&[u8], &str); 5] = [
        (b"PK\x03\x04", "a zip archive, such as .xlsx or .npz"),
        (b"\xD0\xCF\x11\xE0", "an .xls workbook"),
        (b"\x1F\x8B", "compressed with gzip"),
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
