//! The files that each release's own binary wrote. Their READMEs say how.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

/// A release, by the name of its folder.
#[derive(Debug, Clone, Copy)]
pub struct Release(pub &'static str);

pub const RELEASES: [Release; 2] = [Release("0.1.0"), Release("0.2.0")];

impl Release {
    pub fn path(self, name: &str) -> PathBuf {
        Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/release").join(self.0).join(name)
    }

    pub fn text(self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn json_lines(self, name: &str) -> Vec<Value> {
        self.text(name).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Today's binary, in the release's folder, deaf to any settings in the environment.
    pub fn regulars(self) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_regulars"));
        command.current_dir(self.path("")).env_clear();
        command
    }
}
