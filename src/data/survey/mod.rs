//! Works out what a folder of exports holds, for `explore`. Each finding is a setting, so it can be shown, saved and overruled.

mod columns;
mod sample;
mod tables;
mod visits;

pub(crate) use self::tables::guess_layout;
pub(crate) use self::visits::guess_visit_rules;
use super::FileError;

/// A setting that the user did not give.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Guess {
    pub setting: Setting,
    /// What it means, and why it is thought so.
    pub reason: String,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Setting {
    /// A table's name, and its files or patterns.
    Table(&'static str, Vec<String>),
    /// A column's name, and its heading.
    Column(&'static str, String),
    Guest(String),
    OneVisitAnHour,
    SkipBadRows,
}

/// What the files do not settle.
pub(crate) struct Question {
    /// Such as "which column holds the customer".
    pub about: String,
    /// Each answer, as it would be written in a flag, with something to know it by.
    pub choices: Vec<(String, String)>,
    /// The flag that answers it, up to its value.
    pub flag: String,
}

/// Puts a question to the user, and returns the position of their choice.
pub(crate) type Ask<'a> = &'a mut dyn FnMut(Question) -> Result<usize, FileError>;
