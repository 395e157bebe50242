//! Delimited text in UTF-8, with the shortest numbers that read back exactly.

use std::io::{self, Write};

use crate::input::Labels;

pub(super) fn write(
    out: &mut impl Write,
    delimiter: char,
    labels: Option<&Labels>,
    header: Option<&[String]>,
    rows: impl Iterator<Item = impl Iterator<Item = f64>>,
) -> io::Result<()> {
    if let Some(header) = header {
        let names = labels.map(|labels| &labels.heading).into_iter().chain(header);
        writeln!(out, "{}", names.map(|name| cell(name)).collect::<Vec<_>>().join(&delimiter.to_string()))?;
    }
    let mut digits = ryu::Buffer::new();
    for (index, row) in rows.enumerate() {
        if let Some(labels) = labels {
            out.write_all(cell(&labels.names[index]).as_bytes())?;
        }
        for (column, value) in row.enumerate() {
            if column > 0 || labels.is_some() {
                out.write_all(&[delimiter as u8])?;
            }
            // Adding zero turns -0 into 0.
            out.write_all(digits.format(value + 0.0).as_bytes())?;
        }
        out.write_all(b"\n")?;
    }
    Ok(())
}

/// A label as a cell that a spreadsheet shows as text.
pub(super) fn cell(label: &str) -> String {
    let number = label.parse::<f64>().is_ok_and(f64::is_finite);
    let guard = if label.trim_start().starts_with(['=', '+', '-', '@']) && !number { "'" } else { "" };
    // Any delimiter that a reader might try needs the quotes, and so does the look of a comment.
    if label.contains([',', ';', '\t', '|', '"', '\n', '\r']) || label.starts_with(['#', '`']) {
        format!("\"{guard}{}\"", label.replace('"', "\"\""))
    } else {
        format!("{guard}{label}")
    }
}
