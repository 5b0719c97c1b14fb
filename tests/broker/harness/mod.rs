//! A real broker, the real binary, and a reader of what it publishes that shares no code with it.

mod broker;
mod deployment;
mod instance;
#[path = "../../support/reference.rs"]
pub mod reference;
mod stream;

use std::time::{Duration, Instant};

pub use broker::Broker;
pub use deployment::{Deployment, Record};
pub use instance::Instance;
pub use stream::{Groups, fold, groups};

/// How long anything may take before a test gives up. It is generous, since it only bounds a failure.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// Polls until `check` gives something, and panics with `what` if it never does.
#[track_caller]
pub fn eventually<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = check() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// The binary under test, or `$TEST_BINARY`, deaf to any settings in the environment.
pub fn regulars() -> std::process::Command {
    let binary = std::env::var_os("TEST_BINARY").unwrap_or(env!("CARGO_BIN_EXE_regulars").into());
    let mut command = std::process::Command::new(binary);
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("REGULARS_")) {
        command.env_remove(name);
    }
    command
}

/// Runs a command that must succeed, and returns its standard output.
#[track_caller]
pub fn output_of(command: &mut std::process::Command) -> String {
    let output = command.output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(output.status.success(), "{command:?}: {}\n{text}", String::from_utf8_lossy(&output.stderr));
    text
}
