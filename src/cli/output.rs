//! What commands print: JSON Lines for programs, and words for people.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::LazyLock;

use clap::ValueEnum;
use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

use crate::engine::model::Time;
pub(crate) use crate::engine::model::count;

/// Every bar, so that bars and messages do not write over each other. It draws only on a terminal.
static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// Whoever was reading the results has stopped, as `head` does. The command then ends quietly.
#[derive(Debug, thiserror::Error)]
#[error("standard output was closed")]
pub(crate) struct Closed;

/// How results are written.
#[derive(ValueEnum, Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Format {
    /// Words on a terminal, JSON Lines otherwise
    #[default]
    Auto,
    /// JSON Lines
    Json,
    /// Words
    Text,
}

impl Format {
    pub fn is_words(self) -> bool {
        self == Self::Text || self == Self::Auto && io::stdout().is_terminal()
    }

    /// Prints one result, as `record` or as `words`.
    pub fn print(self, record: &impl Serialize, words: impl FnOnce() -> String) -> anyhow::Result<()> {
        let mut line = if self.is_words() { words() } else { serde_json::to_string(record)? };
        line.push('\n');
        write(line.as_bytes())
    }
}

/// How results are written, where they can also be a table.
#[derive(ValueEnum, Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SheetFormat {
    /// Words on a terminal, JSON Lines otherwise
    Auto,
    /// JSON Lines
    Json,
    /// Words
    Text,
    /// Rows that are safe to open in a spreadsheet
    Csv,
}

impl SheetFormat {
    pub fn unless_csv(self) -> Option<Format> {
        match self {
            Self::Auto => Some(Format::Auto),
            Self::Json => Some(Format::Json),
            Self::Text => Some(Format::Text),
            Self::Csv => None,
        }
    }
}

/// Writes to standard output at once.
pub(crate) fn write(bytes: &[u8]) -> anyhow::Result<()> {
    let mut out = io::stdout().lock();
    let mut write = || out.write_all(bytes).and_then(|()| out.flush());
    match if io::stdout().is_terminal() { BARS.suspend(write) } else { write() } {
        Ok(()) => Ok(()),
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(Closed.into()),
        Err(error) => Err(anyhow::Error::new(error).context("cannot write the results")),
    }
}

/// Writes a line to standard error. If that is closed there is nobody to tell.
pub(crate) fn note(message: impl Display) {
    let lines: Vec<_> = message.to_string().lines().map(printable).collect();
    BARS.suspend(|| writeln!(io::stderr(), "{}", lines.join("\n")).ok());
}

pub(crate) fn warn(message: impl Display) {
    note(format_args!("warning: {message}"));
}

/// A bar for `total` units of work, which clears itself when dropped.
pub(crate) fn progress(label: &str, total: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg:24!} {wide_bar} {percent:>3}% {eta:>4}");
    let bar = ProgressBar::new(total).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    BARS.add(bar).with_message(printable(label)).with_finish(ProgressFinish::AndClear)
}

/// A bar for searches. One of them can take seconds, so it shows the time going by.
pub(crate) fn search_progress(label: &str, total: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg:24!} {wide_bar} {pos}/{len} {spinner} {elapsed:>4}");
    let bar = progress(label, total).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    if !bar.is_hidden() {
        bar.enable_steady_tick(std::time::Duration::from_millis(200));
    }
    bar
}

/// A bar for reading a file. A small one is read before its bar could be, and a pipe's size is not known.
pub(crate) fn file_progress(path: &Path, bytes: u64) -> ProgressBar {
    if bytes < 1 << 20 {
        return ProgressBar::hidden();
    }
    progress(&path.file_name().unwrap_or_default().to_string_lossy(), bytes)
}

/// Users' text with whatever would steer a terminal spelled out.
pub(crate) fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

/// Such as "2026-01-30 19:05:00 UTC".
pub(crate) fn time_in_words(time: Time) -> String {
    format!("{} UTC", time.to_string()[..19].replace('T', " "))
}

/// Such as "ana, ben and 3 more".
pub(crate) fn list(ids: &[String], most: usize) -> String {
    let mut shown: Vec<_> = ids.iter().take(most).map(|id| printable(id)).collect();
    let last = if ids.len() > most { Some(format!("{} more", ids.len() - most)) } else { shown.pop() };
    let last = last.unwrap_or_default();
    if shown.is_empty() { last } else { format!("{} and {last}", shown.join(", ")) }
}

pub(crate) fn size(users: usize, places: usize, optimal: bool, upper_bound: usize) -> String {
    let doubt = if optimal { String::new() } else { format!(" (the best found; at most {upper_bound} are possible)") };
    format!("{} at {}{doubt}", count(users, "regular"), count(places, "place"))
}
