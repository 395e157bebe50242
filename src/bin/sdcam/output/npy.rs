//! NumPy's `.npy` format, version 1.0: float64 in row-major order.

use std::io::{self, Write};

/// The data start at a multiple of this many bytes.
const ALIGNMENT: usize = 64;

/// The magic string and the version.
const START: &[u8] = b"\x93NUMPY\x01\x00";

pub(super) fn write(out: &mut impl Write, shape: &[usize], mut values: impl Iterator<Item = f64>) -> io::Result<()> {
    let sizes = shape.iter().map(|size| format!("{size},")).collect::<Vec<_>>().join(" ");
    let dictionary = format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({sizes}), }}");
    let prefix = START.len() + size_of::<u16>();
    let length = (prefix + dictionary.len() + 1).next_multiple_of(ALIGNMENT) - prefix;
    out.write_all(START)?;
    out.write_all(&(length as u16).to_le_bytes())?;
    writeln!(out, "{dictionary:padded$}", padded = length - 1)?;
    let mut block = [0; 1 << 14];
    loop {
        let slots = block.chunks_exact_mut(size_of::<f64>()).zip(&mut values);
        match slots.map(|(slot, value)| slot.copy_from_slice(&value.to_le_bytes())).count() {
            0 => return Ok(()),
            count => out.write_all(&block[..count * size_of::<f64>()])?,
        }
    }
}
