//! `regulars completions`: tab completion for a shell.

use clap::{Args, Command};
use clap_complete::Shell;

use crate::cli::output;

/// Print a script that makes a shell complete commands and flags
#[derive(Args)]
#[command(after_help = "Examples:
  source <(regulars completions bash)
  regulars completions fish > ~/.config/fish/completions/regulars.fish")]
pub(crate) struct CompletionsArgs {
    /// The shell
    shell: Shell,
}

pub(crate) fn run(args: CompletionsArgs, mut cli: Command) -> anyhow::Result<()> {
    // The generator panics if a write fails, so it never writes to a pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut cli, "regulars", &mut script);
    output::write(&script)
}
