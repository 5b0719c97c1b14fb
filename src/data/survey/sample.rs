//! The headings and first rows of a file of which nothing is known.

use std::path::{Path, PathBuf};

use foldhash::HashSet;

use crate::data::folder::check_in_columns::COLUMNS;
use crate::data::table::{Column, ColumnSpec, Need, Table, plain};
use crate::data::{FileError, ReadOptions};

const SAMPLE_ROWS: usize = 2_000;

pub struct Sample {
    pub path: PathBuf,
    pub headings: Vec<String>,
    /// The columns of a check-ins file that it has, under their usual names or a setting's.
    found: Vec<(&'static str, usize)>,
    /// By column, without the blank cells.
    cells: Vec<Vec<String>>,
}

impl Sample {
    pub fn of(path: &Path, options: &ReadOptions) -> Result<Self, FileError> {
        // The more that is asked of a header, the less likely a title is to pass for it.
        let needing =
            |names: &[&str]| COLUMNS.map(|it| if names.contains(&it.name) { it } else { it.needed(Need::Optional) });
        let open = |wanted: &[ColumnSpec]| Table::open(path, wanted, options);
        let mut table = open(&COLUMNS).or_else(|_| open(&needing(&["time"]))).or_else(|_| open(&needing(&[])))?;
        let mut cells = vec![Vec::new(); table.header.headings.len()];
        for _ in 0..SAMPLE_ROWS {
            if !table.advance()? {
                break;
            }
            for (index, cells) in cells.iter_mut().enumerate() {
                let column = Column { name: "", index };
                cells.extend((!table.is_blank(column)).then(|| table.cell(column).to_owned()));
            }
        }
        Ok(Self { path: path.to_owned(), headings: table.header.headings, found: table.header.found, cells })
    }

    pub fn found(&self, name: &str) -> Option<usize> {
        self.found.iter().find(|(found, _)| *found == name).map(|(_, column)| *column)
    }

    pub fn columns(&self) -> std::ops::Range<usize> {
        0..self.headings.len()
    }

    pub fn cells(&self, column: usize) -> &[String] {
        &self.cells[column]
    }

    pub fn distinct(&self, column: usize) -> HashSet<&str> {
        self.cells[column].iter().map(String::as_str).collect()
    }

    /// Whether nearly all of a column's cells pass a test.
    pub fn mostly(&self, column: usize, passes: impl Fn(&str) -> bool) -> bool {
        let cells = &self.cells[column];
        10 * cells.iter().filter(|cell| passes(cell)).count() > 9 * cells.len()
    }

    pub fn heading_has(&self, column: usize, words: &[&str]) -> bool {
        let heading = plain(&self.headings[column]);
        words.iter().any(|word| heading.contains(word))
    }
}
