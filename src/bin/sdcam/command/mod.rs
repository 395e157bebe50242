//! The commands, one file each. A command reads its files, hands them to a model, and writes what comes back.

mod fused;
mod penalty;

use std::process::ExitCode;

use clap::Subcommand;

use crate::failure::Failure;

/// The commands.
#[derive(Debug, Subcommand)]
pub enum Command {
    /// Fit a signal or an image with few jumps
    Fused(fused::Arguments),
}

impl Command {
    /// Runs the command, and returns its exit status.
    pub fn run(self) -> Result<ExitCode, Failure> {
        match self {
            Self::Fused(arguments) => arguments.run(),
        }
    }
}
