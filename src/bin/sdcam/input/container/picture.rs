//! A grey PNG as a matrix of its levels: up to 255, or up to 65,535 at 16 bits.

use std::io::Cursor;

use ndarray::Array2;
use png::{BitDepth, Decoder, DecodingError, Transformations};

use crate::failure::Failure;
use crate::input::origin::Origin;

pub(super) const MAGIC: &[u8] = b"\x89PNG\r\n\x1A\n";

/// A wholly transparent pixel is missing. A picture with colour channels is read if they are equal.
pub(super) fn read(bytes: &[u8], origin: &Origin) -> Result<Array2<f64>, Failure> {
    let damaged = |error: DecodingError| origin.unreadable(format!("the PNG is damaged: {error}"));
    let mut decoder = Decoder::new(Cursor::new(bytes));
    decoder.set_transformations(Transformations::EXPAND);
    let (width, height) = decoder.read_header_info().map_err(damaged)?.size();
    let (rows, columns) = (height as usize, width as usize);
    origin.check_size(rows, columns)?;
    let mut reader = decoder.read_info().map_err(damaged)?;
    let size = reader.output_buffer_size().unwrap_or(usize::MAX);
    origin.check_unpacked(size as u64)?;
    let mut pixels = vec![0; size];
    let frame = reader.next_frame(&mut pixels).map_err(damaged)?;

    let (channels, depth) = (frame.color_type.samples(), if frame.bit_depth == BitDepth::Sixteen { 2 } else { 1 });
    let (colours, has_alpha) = (if channels > 2 { 3 } else { 1 }, channels % 2 == 0);
    let mut values = Vec::with_capacity(rows * columns);
    for pixel in pixels[..frame.buffer_size()].chunks_exact(channels * depth) {
        let level = |channel: usize| {
            pixel[channel * depth..][..depth].iter().fold(0.0, |level, &byte| 256.0 * level + f64::from(byte))
        };
        if has_alpha && level(colours) == 0.0 {
            values.push(f64::NAN);
        } else if (1..colours).all(|channel| level(channel) == level(0)) {
            values.push(level(0));
        } else {
            return Err(origin.error("this PNG is in colour; save it in shades of grey"));
        }
    }
    Array2::from_shape_vec((rows, columns), values).map_err(|error| origin.unreadable(error))
}
