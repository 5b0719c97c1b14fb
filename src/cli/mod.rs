//! The command line: one file for each command.

mod args;
mod check;
mod completions;
mod config;
mod demo;
mod discover;
mod explain;
mod feed;
mod generate;
mod import;
mod influence;
mod memory;
mod output;
mod query;
mod replay;
mod run;
#[cfg(test)]
mod schemas;
mod watch;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Finds a customer's circle of fellow regulars, and keeps the answer current.
#[derive(Parser)]
#[command(name = "regulars", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::DemoArgs),
    Run(run::RunArgs),
    Feed(feed::FeedArgs),
    Watch(watch::WatchArgs),
    Query(query::QueryArgs),
    Replay(replay::ReplayArgs),
    Check(check::CheckArgs),
    Explain(explain::ExplainArgs),
    Discover(discover::DiscoverArgs),
    Generate(generate::GenerateArgs),
    Import(import::ImportArgs),
    Influence(influence::InfluenceArgs),
    Completions(completions::CompletionsArgs),
}

/// Marks a failure as the caller's to fix: a wrong call or bad input. The exit status is then 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct BadInput(pub String);

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    crate::daemon::kafka::leave_openssl_at_exit();
    match run(Cli::parse().command) {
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

fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Demo(args) => demo::run(args),
        Command::Run(args) => run::run(args),
        Command::Feed(args) => feed::run(args),
        Command::Watch(args) => watch::run(args),
        Command::Query(args) => query::run(args),
        Command::Replay(args) => replay::run(args),
        Command::Check(args) => check::run(args),
        Command::Explain(args) => explain::run(args),
        Command::Discover(args) => discover::run(args),
        Command::Generate(args) => generate::run(args),
        Command::Import(args) => import::run(args),
        Command::Influence(args) => influence::run(args),
        Command::Completions(args) => completions::run(args),
    }
}
