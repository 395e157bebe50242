//! Writers. A destination is claimed before the solve, which finds out whether it can be written, and filled after it.
//!
//! [`Outputs::claim`] gives a [`Destination`], which takes a solution ([`Destination::write_columns`],
//! [`Destination::write_matrix`]) or any bytes ([`Destination::write_bytes`]). An output has the format of its
//! name, or the name is refused.

mod csv;
mod destination;
mod format;
mod lock;
mod npy;
mod table;
#[cfg(test)]
mod tests;

use std::io::Write;

use ndarray::{ArrayView1, ArrayView2};

pub use destination::{Destination, Outputs};
pub use format::Holds;
pub use lock::Lock;
pub use table::Field;

use crate::failure::Failure;
use crate::input::Labels;

impl Destination {
    /// Writes named columns of equal length. In `.npy`, one column is a vector and several are a matrix.
    pub fn write_columns(&self, rows: Option<&Labels>, columns: &[(&str, ArrayView1<f64>)]) -> Result<(), Failure> {
        let height = columns.first().map_or(0, |(_, values)| values.len());
        let row = |index: usize| columns.iter().map(move |(_, values)| values[index]);
        if self.is_npy() {
            let shape = [height, columns.len()];
            let shape = if columns.len() == 1 { &shape[..1] } else { &shape };
            return self.write_with(|out| npy::write(out, shape, (0..height).flat_map(row)));
        }
        let names: Vec<String> = columns.iter().map(|&(name, _)| name.to_owned()).collect();
        self.write_with(|out| csv::write(out, self.format.delimiter, rows, Some(&names), (0..height).map(row)))
    }

    /// Writes a matrix of any layout.
    pub fn write_matrix(
        &self,
        values: ArrayView2<f64>,
        rows: Option<&Labels>,
        columns: Option<&Labels>,
    ) -> Result<(), Failure> {
        if self.is_npy() {
            let (shape, values) = (values.shape(), values.as_standard_layout());
            return self
                .write_with(|out| npy::write(out, shape, values.as_slice().unwrap_or_default().iter().copied()));
        }
        let names = columns.map(|labels| &labels.names[..]);
        self.write_with(|out| {
            csv::write(out, self.format.delimiter, rows, names, values.outer_iter().map(|row| row.into_iter().copied()))
        })
    }

    /// Writes the bytes as they are, or in gzip if the name says so.
    pub fn write_bytes(&self, bytes: &[u8]) -> Result<(), Failure> {
        self.write_with(|out| out.write_all(bytes))
    }
}
