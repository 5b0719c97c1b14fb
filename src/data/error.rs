//! The error for a file that cannot be read.

use std::fmt;
use std::path::{Path, PathBuf};

/// What is wrong with an input file, where, and how to fix it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileError {
    /// The file or folder.
    pub path: PathBuf,
    /// The line, counted from 1, if the problem is on one. In a workbook or a Parquet file it is the row.
    pub line: Option<u64>,
    /// The column or field, what is wrong with it, and the fix.
    pub problem: String,
}

impl FileError {
    pub(crate) fn new(path: &Path, problem: impl fmt::Display) -> Self {
        Self { path: path.to_owned(), line: None, problem: problem.to_string() }
    }

    pub(crate) fn on_line(path: &Path, line: u64, problem: impl fmt::Display) -> Self {
        Self { line: Some(line), ..Self::new(path, problem) }
    }

    pub(crate) fn unreadable(path: &Path, error: &std::io::Error) -> Self {
        use std::io::ErrorKind::*;
        let fix = match error.kind() {
            FileTooLarge => return Self::new(path, error),
            InvalidData | InvalidInput | UnexpectedEof => "it is damaged or cut short, so copy or export it again",
            Unsupported => "if it is in an archive, unpack that first",
            _ => "check the path and its permissions",
        };
        Self::new(path, format!("cannot be read: {error}; {fix}"))
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}, line {line}: {}", self.path.display(), self.problem),
            None => write!(f, "{}: {}", self.path.display(), self.problem),
        }
    }
}

impl std::error::Error for FileError {}
