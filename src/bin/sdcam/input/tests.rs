//! The readers, from bytes on disk to values.

mod arrays;
mod columns;
mod containers;
mod forms;
mod long;
mod random;
mod tables;

use std::path::{Path, PathBuf};

use clap::Parser;
use ndarray::Array2;
use tempfile::TempDir;

use super::{Labels, ReadOptions};
use crate::failure::Failure;

/// A file named `data.csv` that lasts as long as this value.
struct Saved {
    path: PathBuf,
    _folder: TempDir,
}

impl Saved {
    fn new(bytes: impl AsRef<[u8]>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("data.csv");
        std::fs::write(&path, bytes).unwrap();
        Self { path, _folder: folder }
    }
}

fn options(words: &str) -> ReadOptions {
    #[derive(Parser)]
    struct Command {
        #[command(flatten)]
        options: ReadOptions,
    }
    Command::parse_from(["test"].into_iter().chain(words.split_whitespace())).options
}

/// Saves the bytes and reads them with the options in `words`.
fn read<T>(
    bytes: impl AsRef<[u8]>,
    words: &str,
    reader: impl Fn(&ReadOptions, &Path) -> Result<T, Failure>,
) -> Result<T, Failure> {
    reader(&options(words), &Saved::new(bytes).path)
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T, Failure>, words: &[&str]) {
    let Err(Failure::Input(message)) = result else { panic!("not refused as bad input: {result:?}") };
    let (_, rest) = message.split_once("data.csv").unwrap_or_else(|| panic!("no file is named in: {message}"));
    for word in words {
        assert!(rest.contains(word), "no {word:?} in: {message}");
    }
}

/// Rows apart by `;` and cells by spaces, so that NaN compares equal.
fn shown(values: &Array2<f64>) -> String {
    let row = |row: ndarray::ArrayView1<f64>| row.iter().map(f64::to_string).collect::<Vec<_>>().join(" ");
    assert!(values.is_standard_layout());
    values.outer_iter().map(row).collect::<Vec<_>>().join("; ")
}

fn names(labels: Option<&Labels>) -> String {
    labels.map_or_else(String::new, |labels| labels.names.join("|"))
}

fn npy(dtype: &str, fortran_order: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran_order { "True" } else { "False" };
    let header = format!("{{'descr': '{dtype}', 'fortran_order': {order}, 'shape': ({shape}), }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}
