//! `regulars completions`: tab completion for a shell.

use clap::{Args, CommandFactory};
use clap_complete::Shell;

use super::{Cli, output};

/// Print a script that makes a shell complete commands and flags
#[derive(Args)]
#[command(after_help = "Examples:
  source <(regulars completions bash)
  regulars completions fish > ~/.config/fish/completions/regulars.fish")]
pub(crate) struct CompletionsArgs {
    /// The shell
    shell: Shell,
}

pub(crate) fn run(args: CompletionsArgs) -> anyhow::Result<()> {
    // The generator panics if a write fails, so it never writes to a pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "regulars", &mut script);
    output::write(&script)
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
}
