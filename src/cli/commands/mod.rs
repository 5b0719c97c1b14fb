//! One file for each command.

mod answers;
mod check;
mod companions;
mod completions;
mod deliver;
mod demo;
mod erase;
mod explore;
mod feed;
mod generate;
mod import;
mod influence;
mod run;
mod watch;

use clap::{CommandFactory, Parser, Subcommand};

use self::answers::{backtest, discover, explain, members, query, replay};

/// Finds groups of regular customers, and keeps them current.
#[derive(Parser)]
#[command(name = "regulars", version)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::DemoArgs),
    Explore(explore::ExploreArgs),
    Run(run::RunArgs),
    Feed(feed::FeedArgs),
    Watch(watch::WatchArgs),
    Deliver(deliver::DeliverArgs),
    Erase(erase::EraseArgs),
    Query(query::QueryArgs),
    Members(members::MembersArgs),
    Replay(replay::ReplayArgs),
    Backtest(backtest::BacktestArgs),
    Check(check::CheckArgs),
    Explain(explain::ExplainArgs),
    Discover(discover::DiscoverArgs),
    Generate(generate::GenerateArgs),
    Import(import::ImportArgs),
    Companions(companions::CompanionsArgs),
    Influence(influence::InfluenceArgs),
    Completions(completions::CompletionsArgs),
}

pub fn run(cli: Cli) -> anyhow::Result<()> {
    match cli.command {
        Command::Demo(args) => demo::run(args),
        Command::Explore(args) => explore::run(args),
        Command::Run(args) => run::run(args),
        Command::Feed(args) => feed::run(args),
        Command::Watch(args) => watch::run(args),
        Command::Deliver(args) => deliver::run(args),
        Command::Erase(args) => erase::run(args),
        Command::Query(args) => query::run(args),
        Command::Members(args) => members::run(args),
        Command::Replay(args) => replay::run(args),
        Command::Backtest(args) => backtest::run(args),
        Command::Check(args) => check::run(args),
        Command::Explain(args) => explain::run(args),
        Command::Discover(args) => discover::run(args),
        Command::Generate(args) => generate::run(args),
        Command::Import(args) => import::run(args),
        Command::Companions(args) => companions::run(args),
        Command::Influence(args) => influence::run(args),
        Command::Completions(args) => completions::run(args, Cli::command()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn without_example(command: &clap::Command) -> Vec<String> {
        let help = command.get_after_help().or(command.get_after_long_help()).map(ToString::to_string);
        let shown = help.is_some_and(|help| help.contains("Example") && help.contains(command.get_name()));
        let own = (!shown && command.get_name() != "regulars").then(|| command.get_name().to_owned());
        command.get_subcommands().flat_map(without_example).chain(own).collect()
    }

    #[test]
    fn every_command_has_an_example_in_its_help() {
        Cli::command().debug_assert();
        assert_eq!(without_example(&Cli::command()), [""; 0]);
    }

    /// One environment serves every command, so no command may take another's variable for a misspelling.
    #[test]
    fn every_variable_is_a_setting_of_run() {
        let (cli, known) = (Cli::command(), crate::cli::config::known_variables());
        for variable in cli.get_subcommands().flat_map(clap::Command::get_arguments).filter_map(clap::Arg::get_env) {
            let name = variable.to_string_lossy().trim_start_matches("REGULARS_").to_lowercase();
            assert!(known.contains(&name), "{variable:?}");
        }
    }
}
