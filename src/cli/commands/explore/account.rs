//! What `explore` tells of its reading, on the terminal and on the page, and what it asks.

use std::fmt::Display;
use std::fs::File;
use std::io::{IsTerminal, Read, stderr, stdin};
use std::path::Path;

use parking_lot::Mutex;

use crate::cli::output;
use crate::data::survey::Question;
use crate::data::{FileError, NO_FRIENDSHIPS, Observer};

/// An error names this many of a question's choices.
const CHOICES_NAMED: usize = 12;

/// All that has been said, each thing once.
#[derive(Default)]
pub struct Account(Mutex<Vec<String>>);

impl Account {
    pub fn say(&self, line: impl Display) {
        let (line, mut lines) = (line.to_string(), self.0.lock());
        if !lines.contains(&line) {
            output::note(&line);
            lines.push(line);
        }
    }

    pub fn lines(&self) -> Vec<String> {
        self.0.lock().clone()
    }
}

impl Observer for Account {
    fn warn(&self, warning: FileError) {
        // `explore` has its own advice on that.
        if warning.problem != NO_FRIENDSHIPS {
            self.say(format_args!("warning: {warning}"));
        }
    }

    fn note(&self, path: &Path, note: &str) {
        self.say(format_args!("{}: {note}", path.display()));
    }

    fn track_progress(&self, path: &Path, bytes: u64, file: File) -> Box<dyn Read + Send> {
        Box::new(output::file_progress(path, bytes).wrap_read(file))
    }
}

/// For a first look at the rows, whose flaws the second reading reports.
pub struct OnlyProgress;

impl Observer for OnlyProgress {
    fn warn(&self, _: FileError) {}

    fn note(&self, _: &Path, _: &str) {}

    fn track_progress(&self, path: &Path, bytes: u64, file: File) -> Box<dyn Read + Send> {
        Box::new(output::file_progress(path, bytes).wrap_read(file))
    }
}

/// The user's reply, if somebody is at a terminal and gives one.
pub fn prompt(question: impl Display) -> Option<String> {
    if !(stdin().is_terminal() && stderr().is_terminal()) {
        return None;
    }
    output::note(question);
    let mut reply = String::new();
    stdin().read_line(&mut reply).ok().filter(|&read| read > 0).map(|_| reply.trim().to_owned())
}

/// As it would be typed in a shell.
pub fn shell_word(text: &str) -> String {
    let is_plain = text.chars().all(|c| c.is_alphanumeric() || "=_-./".contains(c));
    if is_plain { text.to_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

/// Asks on a terminal, and otherwise fails with the flag that would answer.
pub fn ask(Question { about, choices, flag }: Question, dir: &Path) -> Result<usize, FileError> {
    let menu: String =
        choices.iter().zip(1..).map(|((value, hint), number)| format!("\n  {number}. {value}  {hint}")).collect();
    let mut question = format!("It is not clear {about}.{menu}\nType its number:");
    while let Some(reply) = prompt(&question) {
        let by_number =
            reply.parse::<usize>().ok().and_then(|number| number.checked_sub(1)).filter(|&at| at < choices.len());
        if let Some(chosen) = by_number.or_else(|| choices.iter().position(|(value, _)| *value == reply)) {
            return Ok(chosen);
        }
        question = format!("Type a number from 1 to {}, or Ctrl-C to stop:", choices.len());
    }
    let (flag, name) = flag.split_once(' ').unwrap_or((&flag, ""));
    let with = |(value, _): &(String, String)| format!("{flag} {}", shell_word(&format!("{name}{value}")));
    let flags: Vec<_> = choices.iter().take(CHOICES_NAMED).map(with).collect();
    Err(FileError::new(dir, format!("it is not clear {about}; give {}", flags.join(" or "))))
}
