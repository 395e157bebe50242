//! The binary, on generated files.
#![cfg(feature = "cli")]

mod changes;
mod exports;
mod files;
mod habits;
mod matrix;
mod models;
mod running;
mod sparse;

use std::fs;
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

/// A temporary folder in which commands run.
struct Folder(TempDir);

impl Folder {
    fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(TempDir::new().unwrap());
        files.iter().for_each(|(name, text)| folder.write(name, text));
        folder
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sdcam"));
        command.args(arguments.split(' ')).args(["--report", "report.json"]);
        command.current_dir(self.0.path()).stdin(Stdio::null());
        command
    }

    /// Standard output and standard error of a run that must end with this status.
    #[track_caller]
    fn run(&self, status: i32, arguments: &str) -> (String, String) {
        let output = self.command(arguments).output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(output.status.code(), Some(status), "{arguments}: {err}");
        (out, err)
    }

    fn bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }

    fn text(&self, name: &str) -> String {
        String::from_utf8_lossy(&self.bytes(name)).into()
    }

    fn report(&self) -> Value {
        serde_json::from_str(&self.text("report.json")).unwrap()
    }
}

fn assert_rows(csv: &str, header: &str, expected: &[(&str, f64)]) {
    assert_eq!((csv.lines().next(), csv.lines().count()), (Some(header), expected.len() + 1), "{csv}");
    for (line, (label, value)) in csv.lines().skip(1).zip(expected) {
        let (name, number) = line.split_once(',').unwrap();
        assert!(name == *label && (number.parse::<f64>().unwrap() - value).abs() < 1e-9, "{csv}");
    }
}

fn assert_number(found: &Value, expected: f64) {
    assert!((found.as_f64().unwrap() - expected).abs() < 1e-9, "{found} is not {expected}");
}
