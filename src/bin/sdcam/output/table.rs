//! A CSV table whose rows mix labels and numbers.

use std::io::Write;

use super::csv::cell;
use super::destination::Destination;
use crate::failure::Failure;

/// A cell of such a table.
pub enum Field<'a> {
    /// The user's text.
    Label(&'a str),
    /// A count or an index.
    Whole(usize),
    /// Any other number.
    Number(f64),
}

impl Destination {
    /// Writes the table as delimited text.
    pub fn write_table<'a>(
        &self,
        header: &[String],
        rows: impl Iterator<Item = Vec<Field<'a>>>,
    ) -> Result<(), Failure> {
        let text = |field: &Field<'_>| match field {
            Field::Label(label) => cell(label),
            Field::Whole(count) => count.to_string(),
            Field::Number(value) => ryu::Buffer::new().format(value + 0.0).to_owned(),
        };
        let header = header.iter().map(|name| cell(name)).collect::<Vec<_>>();
        let mut lines = std::iter::once(header).chain(rows.map(|row| row.iter().map(text).collect()));
        self.write_with(|out| {
            lines.try_for_each(|line| writeln!(out, "{}", line.join(&self.format.delimiter.to_string())))
        })
    }
}
