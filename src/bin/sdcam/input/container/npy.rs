//! NumPy's `.npy` format, decoded block by block into the final buffer.

use std::io::{self, Read};

use ndarray::Array2;

use crate::failure::Failure;
use crate::input::origin::Origin;
use crate::text::quoted;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

const MAX_HEADER_BYTES: usize = 1 << 16;

/// Items per read: few enough to stay in the cache.
const BLOCK_ITEMS: usize = 8192;

/// Appends the values of little-endian items.
type Decoder = fn(&[u8], &mut Vec<f64>);

struct Header {
    rows: usize,
    columns: usize,
    fortran_order: bool,
    big_endian: bool,
    item_bytes: usize,
    decoder: Decoder,
}

/// Reads a file of `length` bytes. An array of fewer than two dimensions becomes a column.
pub(super) fn read(mut reader: impl Read, length: u64, origin: &Origin) -> Result<Array2<f64>, Failure> {
    let (text, offset) = header_text(&mut reader).map_err(|_| origin.error("the .npy header is damaged"))?;
    let header = Header::parse(&text).map_err(|message| origin.error(message))?;
    let (rows, columns) = (header.rows, header.columns);
    origin.check_size(rows, columns)?;
    let (needed, held) = ((rows * columns) as u64 * header.item_bytes as u64, length.saturating_sub(offset));
    if needed != held {
        return Err(origin.error(format!(
            "the .npy header claims {rows} x {columns} cells in {needed} bytes, but the file holds {held}"
        )));
    }
    let values = header.values(reader).map_err(|error| origin.unreadable(error))?;
    // The scan without an early exit vectorises; the search runs only on failure.
    if values.iter().fold(false, |found, value| found | value.is_infinite()) {
        let at = values.iter().position(|value| value.is_infinite()).unwrap_or(0);
        let (row, column) = (at / columns + 1, at % columns + 1);
        return Err(origin.error(format!("row {row}, column {column} is {}, which is not finite", values[at])));
    }
    Array2::from_shape_vec((rows, columns), values).map_err(|error| origin.error(error))
}

/// The header's dictionary, and the offset of the data.
fn header_text(reader: &mut impl Read) -> io::Result<(String, u64)> {
    let mut start = [0; 8];
    reader.read_exact(&mut start)?;
    let width = match start[6] {
        1 => 2,
        2 | 3 => 4,
        _ => return Err(io::ErrorKind::InvalidData.into()),
    };
    let mut length = [0; 4];
    reader.read_exact(&mut length[..width])?;
    let length = u32::from_le_bytes(length) as usize;
    if length > MAX_HEADER_BYTES {
        return Err(io::ErrorKind::InvalidData.into());
    }
    let mut text = vec![0; length];
    reader.read_exact(&mut text)?;
    Ok((String::from_utf8_lossy(&text).replace('"', "'"), (start.len() + width + length) as u64))
}

impl Header {
    fn parse(text: &str) -> Result<Self, String> {
        let damaged = || format!("the .npy header {} is damaged", quoted(text.trim()));
        let field = |key: &str| Some(text.split_once(key)?.1.trim_start().strip_prefix(':')?.trim_start());
        let between = |key: &str, open: char, close: char| Some(field(key)?.strip_prefix(open)?.split_once(close)?.0);

        if field("'descr'").ok_or_else(damaged)?.starts_with('[') {
            return Err("holds a structured array; save a plain array of real numbers".to_owned());
        }
        let dtype = between("'descr'", '\'', '\'').ok_or_else(damaged)?;
        let (item_bytes, decoder) = decoder(dtype.trim_start_matches(['<', '>', '|', '=']))
            .ok_or_else(|| format!("the dtype {} is not supported; save the array as float64", quoted(dtype)))?;
        let fortran_order = match field("'fortran_order'") {
            Some(value) if value.starts_with("True") => true,
            Some(value) if value.starts_with("False") => false,
            _ => return Err(damaged()),
        };
        let sizes = between("'shape'", '(', ')').ok_or_else(damaged)?.split(',').map(str::trim);
        let shape: Result<Vec<usize>, _> =
            sizes.filter(|size| !size.is_empty()).map(|size| size.trim_end_matches('L').parse()).collect();
        let (rows, columns) = match shape.map_err(|_| damaged())?[..] {
            [] => (1, 1),
            [rows] => (rows, 1),
            [rows, columns] => (rows, columns),
            ref more => return Err(format!("the array has {} dimensions, but at most 2 can be read", more.len())),
        };
        Ok(Self { rows, columns, fortran_order, big_endian: dtype.starts_with('>'), item_bytes, decoder })
    }

    /// The cells in row-major order.
    fn values(&self, mut reader: impl Read) -> io::Result<Vec<f64>> {
        let count = self.rows * self.columns;
        let mut bytes = vec![0; count.min(BLOCK_ITEMS) * self.item_bytes];
        let mut append = |items: usize, values: &mut Vec<f64>| -> io::Result<()> {
            let block = &mut bytes[..items * self.item_bytes];
            reader.read_exact(block)?;
            if self.big_endian {
                block.chunks_exact_mut(self.item_bytes).for_each(<[u8]>::reverse);
            }
            (self.decoder)(block, values);
            Ok(())
        };
        if !self.fortran_order {
            let mut values = Vec::with_capacity(count);
            while values.len() < count {
                append((count - values.len()).min(BLOCK_ITEMS), &mut values)?;
            }
            return Ok(values);
        }
        let (mut values, mut block) = (vec![0.0; count], Vec::new());
        let mut places = (0..self.columns).flat_map(|column| (column..count).step_by(self.columns));
        for done in (0..count).step_by(BLOCK_ITEMS) {
            block.clear();
            append((count - done).min(BLOCK_ITEMS), &mut block)?;
            block.iter().zip(places.by_ref()).for_each(|(&value, place)| values[place] = value);
        }
        Ok(values)
    }
}

/// The item size and the decoder of a dtype without its byte order.
fn decoder(dtype: &str) -> Option<(usize, Decoder)> {
    Some(match dtype {
        "f8" => (8, |bytes, values| decode(bytes, values, f64::from_le_bytes)),
        "f4" => (4, |bytes, values| decode(bytes, values, |item| f32::from_le_bytes(item).into())),
        "f2" => (2, |bytes, values| decode(bytes, values, |item| half_precision(u16::from_le_bytes(item)))),
        "i8" => (8, |bytes, values| decode(bytes, values, |item| i64::from_le_bytes(item) as f64)),
        "i4" => (4, |bytes, values| decode(bytes, values, |item| i32::from_le_bytes(item).into())),
        "i2" => (2, |bytes, values| decode(bytes, values, |item| i16::from_le_bytes(item).into())),
        "i1" => (1, |bytes, values| decode(bytes, values, |item| i8::from_le_bytes(item).into())),
        "u8" => (8, |bytes, values| decode(bytes, values, |item| u64::from_le_bytes(item) as f64)),
        "u4" => (4, |bytes, values| decode(bytes, values, |item| u32::from_le_bytes(item).into())),
        "u2" => (2, |bytes, values| decode(bytes, values, |item| u16::from_le_bytes(item).into())),
        "u1" | "b1" => (1, |bytes, values| decode(bytes, values, |[byte]| byte.into())),
        _ => return None,
    })
}

fn decode<const N: usize>(bytes: &[u8], values: &mut Vec<f64>, value: impl Fn([u8; N]) -> f64) {
    values.extend(bytes.chunks_exact(N).map(|item| value(std::array::from_fn(|at| item[at]))));
}

/// IEEE 754 binary16: a sign, five bits of exponent and ten of fraction.
fn half_precision(bits: u16) -> f64 {
    let (exponent, fraction) = ((bits >> 10) & 0x1F, f64::from(bits & 0x3FF));
    let size = match exponent {
        0 => 2.0 * fraction,
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        _ => (1024.0 + fraction) * f64::from(1_u32 << exponent),
    } / f64::from(1_u32 << 25);
    if bits >> 15 == 0 { size } else { -size }
}
