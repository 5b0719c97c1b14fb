//! Writes imported places, alone or after those already in the folder.

use std::fmt::Display;

use foldhash::HashSet;

use super::{ImportJob, Report};
use crate::data::FileError;
use crate::data::folder::files::find_table;
use crate::data::folder::places::PLACES;
use crate::data::folder::writer::{OutFile, WriteError};
use crate::data::table::{Column, Table};
use crate::engine::model::Position;

const OWN_COLUMNS: [&str; 5] = ["id", "lat", "lon", "keywords", "name"];

/// A places file in which the first row for each id stands.
pub struct PlacesFile {
    file: OutFile,
    /// For each column of the file, its position in [`OWN_COLUMNS`] if it is one of them.
    layout: Vec<Option<usize>>,
    ids: HashSet<Box<str>>,
    /// How many of the ids were in the folder before.
    earlier: usize,
}

impl PlacesFile {
    pub fn new(job: &ImportJob) -> Result<Self, WriteError> {
        let mut ids = HashSet::default();
        let mut there = find_table(job.out.dir(), "places", &job.options)?;
        if job.add_places && there.len() > 1 {
            return Err(FileError::new(&there[1], "places can be added to one file only; join these first").into());
        }
        let Some(path) = there.pop().filter(|_| job.add_places) else {
            let file = job.out.table("places", OWN_COLUMNS).map_err(|error| match error {
                WriteError::Refused(refusal) => {
                    let problem = format!("{}, or --add-places to add to it", refusal.problem);
                    FileError { problem, ..refusal }.into()
                }
                other => other,
            })?;
            return Ok(Self { file, layout: (0..OWN_COLUMNS.len()).map(Some).collect(), ids, earlier: 0 });
        };
        let mut table = Table::open(&path, &PLACES, &job.options)?;
        let mut headings = table.header.headings.clone();
        let copied = headings.len();
        headings.extend(
            ["lat", "lon", "keywords"].into_iter().filter(|name| !table.has(table.column(name))).map(str::to_owned),
        );
        let mut file = job.out.overwriting().table("places", &headings)?;
        while table.advance()? {
            let mut copy = || {
                ids.insert(table.id(table.column("id"))?.into());
                (0..headings.len())
                    .map(|index| if index < copied { table.words(Column { name: "keywords", index }) } else { Ok("") })
                    .collect::<Result<Vec<_>, _>>()
            };
            match copy() {
                Ok(cells) => file.cells(cells)?,
                Err(error) => table.reject(error)?,
            }
        }
        let own = |index: usize| {
            OWN_COLUMNS.iter().position(|&name| table.column(name).index == index || headings[index] == name)
        };
        Ok(Self { file, layout: (0..headings.len()).map(own).collect(), earlier: ids.len(), ids })
    }

    /// Writes a place, unless its id is there already.
    pub fn add(&mut self, id: &str, position: Position, keywords: &str, name: &str) -> Result<(), WriteError> {
        if self.ids.contains(id) {
            return Ok(());
        }
        self.ids.insert(id.into());
        let own: [&dyn Display; 5] = [&id, &position.lat, &position.lon, &inert(keywords), &inert(name)];
        self.file.cells(self.layout.iter().map(|column| column.map_or(&"" as _, |at| own[at])))
    }

    pub fn finish(self, report: &mut Report) -> OutFile {
        report.keep("places", self.ids.len() - self.earlier);
        self.file
    }
}

/// Anyone can edit a public map, so its words must not start a formula when the file is opened in a spreadsheet.
fn inert(words: &str) -> &str {
    words.trim_start_matches(|c: char| matches!(c, '=' | '+' | '-' | '@') || c.is_whitespace())
}
