//! What commands print: JSON Lines for programs, and words for people.

use std::fmt::{Display, Write as _};
use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::LazyLock;

use clap::ValueEnum;
use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

pub(crate) use crate::engine::model::count;
use crate::engine::model::{Answer, Change, ChangeKind, DissolveReason, Time};

/// How many ids a change lists before it counts the rest.
const IDS_IN_A_CHANGE: usize = 6;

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

    pub fn change(self, change: &Change) -> anyhow::Result<()> {
        self.print(change, || change_in_words(change))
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

/// Names a group's seed. A query's own seed goes without saying.
fn around(seed: Option<&str>) -> String {
    seed.map(|seed| format!(", around {}", printable(seed))).unwrap_or_default()
}

pub(crate) fn answer_in_words(answer: &Answer) -> String {
    let Answer { users, places, optimal, upper_bound, .. } = answer;
    let query = printable(&answer.query);
    match (users.is_empty(), optimal) {
        (true, true) => format!("{query}: no community"),
        (true, false) => format!("{query}: no community found within the budget; a larger --budget may find one"),
        (false, _) => format!(
            "{query}: {}{}\n  who:   {}\n  where: {}",
            size(users.len(), places.len(), *optimal, *upper_bound),
            around(answer.seed.as_deref()),
            list(users, usize::MAX),
            list(places, usize::MAX)
        ),
    }
}

pub(crate) fn change_in_words(change: &Change) -> String {
    let mut words = format!("{}  {}", time_in_words(change.at), printable(&change.query));
    let size = size(change.user_count, change.place_count, change.optimal, change.upper_bound)
        + &around(change.seed.as_deref());
    let some = |ids| list(ids, IDS_IN_A_CHANGE);
    let _ = match change.kind {
        ChangeKind::Formed => {
            let how = change.split_from.as_ref().map_or("formed".into(), |id| format!("split from {}", printable(id)));
            write!(words, " {how}, with {size}: {} go to {}", some(&change.users_added), some(&change.places_added))
        }
        ChangeKind::Changed => {
            let events = [
                (&change.users_added, "", " joined"),
                (&change.users_removed, "", " left"),
                (&change.places_added, "they now go to ", ""),
                (&change.places_removed, "they no longer go to ", ""),
            ];
            let events = events.iter().filter(|(ids, ..)| !ids.is_empty());
            let events: Vec<_> = events.map(|(ids, before, after)| format!("{before}{}{after}", some(ids))).collect();
            write!(words, " changed, to {size}: {}", events.join("; "))
        }
        ChangeKind::Dissolved if change.reason == Some(DissolveReason::Merged) => {
            let other = printable(change.merged_into.as_deref().unwrap_or("another group"));
            write!(words, " merged into {other}, with {}", some(&change.users_removed))
        }
        ChangeKind::Dissolved => {
            let why = match change.reason {
                Some(DissolveReason::QueryDeleted) => "its query was deleted".to_owned(),
                Some(DissolveReason::Budget) => "the search ran out of budget before it found a group".to_owned(),
                _ => format!("{} no longer qualify as a group", some(&change.users_removed)),
            };
            write!(words, " dissolved: {why}")
        }
    };
    words
}
