//! The command line: the commands, and the flags, settings and output that they share.

mod allocator;
mod args;
mod commands;
mod config;
mod error;
mod local;
mod offline;
mod output;
#[cfg(test)]
mod schemas;
mod settings;
mod words;

use std::process::ExitCode;

use clap::Parser;

use self::error::BadInput;

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    crate::daemon::kafka::leave_openssl_at_exit();
    match commands::run(commands::Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<output::Closed>() => ExitCode::SUCCESS,
        Err(error) => {
            output::note(format_args!("error: {error:#}"));
            let bad_input = error.chain().any(|cause| {
                cause.is::<BadInput>() || cause.is::<crate::FieldError>() || cause.is::<crate::FileError>()
            });
            ExitCode::from(if bad_input { 2 } else { 1 })
        }
    }
}
