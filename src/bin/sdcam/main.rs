//! The command line: arguments, files, plots and signals around the library's models.

mod command;
mod failure;
mod input;
mod options;
mod output;
mod plot;
mod session;
mod summary;
mod watch;

use std::io::Write;
use std::process::ExitCode;

use clap::Parser;

/// Solves nonconvex, nonsmooth problems from data files: few jumps, low rank, few nonzeros.
#[derive(Debug, Parser)]
#[command(
    version,
    after_help = "Each command's --help has an example.\n\n\
        Exit status: 0 converged; 2 bad input or options; 3 stopped early, result written; 1 anything else."
)]
struct Arguments {
    #[command(subcommand)]
    command: command::Command,
}

fn main() -> ExitCode {
    Arguments::parse().command.run().unwrap_or_else(|failure| {
        // With standard error closed, the exit status is all that is left to say it.
        let _ = writeln!(std::io::stderr(), "error: {failure}");
        failure.exit_code()
    })
}
