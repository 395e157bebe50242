//! The command line: arguments, files, plots and signals around the library's models.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod allocator;
mod command;
mod failure;
mod input;
mod options;
mod output;
mod plot;
mod session;
mod signals;
mod summary;
mod text;
mod watch;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};

use failure::Failure;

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

fn run() -> Result<ExitCode, Failure> {
    let matches = Arguments::command().get_matches();
    let arguments = Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    // The pool is sized before any command runs, since checking a large input already starts it.
    if let Some(&threads) = matches.subcommand().and_then(|(_, options)| options.get_one::<u16>("threads")) {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.into());
        pool.build_global().map_err(|why| Failure::Other(format!("cannot start {threads} threads: {why}")))?;
    }
    arguments.command.run()
}

fn main() -> ExitCode {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    allocator::prepare();
    run().unwrap_or_else(|failure| {
        // With standard error closed, the exit status is all that is left to say it.
        let _ = writeln!(std::io::stderr(), "error: {failure}");
        failure.exit_code()
    })
}
