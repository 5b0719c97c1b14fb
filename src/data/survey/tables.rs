//! Which of a folder's files hold the check-ins, the places, the users' names and the friendships.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::columns::{IdColumns, PLACE_WORDS, USER_WORDS, guess_columns, has_times};
use super::sample::Sample;
use super::{Ask, Guess, Question, Setting};
use crate::data::folder::files::{entries_of, expand, find_table, is_table, missing_table, stem_and_extension};
use crate::data::folder::{friendships, places, users};
use crate::data::listing::{can_reopen, is_folder_or_archive};
use crate::data::options::TABLES;
use crate::data::table::{ColumnSpec, Table, plain};
use crate::data::time::syntax::is_month;
use crate::data::{FileError, ReadOptions};
use crate::engine::model::{count, quoted};

/// Of several tables with times, one that is this many times the size of any other is the check-ins.
const CLEARLY_LARGER: u64 = 3;
/// A folder of downloads may hold any number of files that are not tables.
const MOST_WARNINGS: usize = 5;

/// Files whose names differ only in numbers and months.
struct Series {
    files: Vec<PathBuf>,
    /// Of the first that can be read.
    first: Sample,
}

/// A series of which no file can be read.
struct Unreadable {
    files: Vec<PathBuf>,
    bytes: u64,
    error: FileError,
}

/// A file in an archive counts as the archive does.
fn bytes_of(files: &[PathBuf]) -> u64 {
    files.iter().filter_map(|file| file.ancestors().find_map(|it| it.metadata().ok())).map(|it| it.len()).sum()
}

impl Series {
    fn of(files: Vec<PathBuf>, options: &ReadOptions) -> Result<Self, Unreadable> {
        let any_other = |error| files[1..].iter().find_map(|file| Sample::of(file, options).ok()).ok_or(error);
        match Sample::of(&files[0], options).or_else(any_other) {
            Ok(first) => Ok(Self { files, first }),
            Err(error) => Err(Unreadable { bytes: bytes_of(&files), files, error }),
        }
    }

    fn bytes(&self) -> u64 {
        bytes_of(&self.files)
    }

    fn is_named_like(&self, words: &[&str]) -> bool {
        let (stem, _) = stem_and_extension(&self.first.path);
        words.iter().any(|word| stem.contains(word))
    }
}

struct Survey<'a> {
    dir: &'a Path,
    options: ReadOptions,
    ask: Ask<'a>,
    /// The files that no table has taken yet.
    unclaimed: Vec<Series>,
    guesses: Vec<Guess>,
}

/// The tables and columns that the options leave out, and the files that no table takes.
/// It warns of the largest that it cannot read.
pub fn guess_layout(dir: &Path, options: &ReadOptions, ask: Ask<'_>) -> Result<(Vec<Guess>, Vec<PathBuf>), FileError> {
    let (observer, options) = (&options.observer, options.silent());
    let mut claimed = BTreeMap::new();
    for name in TABLES {
        claimed.insert(name, find_table(dir, name, &options)?);
    }
    let (unclaimed, mut unreadable) = series_in(dir, &Vec::from_iter(claimed.values().flatten()), &options)?;
    unreadable.sort_by_key(|it| it.bytes);
    // The largest table is likely to be the check-ins, and no other should be taken for them.
    let is_largest = |it: &mut Unreadable| unclaimed.iter().all(|series| series.bytes() < it.bytes);
    if let Some(Unreadable { mut error, .. }) = unreadable.pop_if(|it| claimed["checkins"].is_empty() && is_largest(it))
    {
        error.problem += "; if the visits are in another file, name it with --table checkins=FILE";
        return Err(error);
    }
    for Unreadable { error, .. } in unreadable.iter().rev().filter(|it| it.bytes > 0).take(MOST_WARNINGS) {
        observer.warn(FileError { problem: format!("{}; it is left out", error.problem), ..error.clone() });
    }
    let mut survey = Survey { dir, options, ask, unclaimed, guesses: Vec::new() };

    let files = if claimed["checkins"].is_empty() { survey.take_check_ins()? } else { claimed["checkins"].clone() };
    let mut samples: Vec<(Sample, IdColumns)> = Vec::new();
    for file in files.iter().filter(|file| can_reopen(file)) {
        let sample = Sample::of(file, &survey.options)?;
        if samples.iter().all(|(earlier, _)| earlier.headings != sample.headings) {
            let columns = guess_columns(&sample, survey.ask, &mut survey.guesses)?;
            samples.push((sample, columns));
        }
    }
    if let Some((sample, IdColumns { user, place })) = samples.first() {
        if claimed["users"].is_empty() {
            survey.take_list("users", &users::USERS, &USER_WORDS, (sample, *user))?;
        }
        if let Some(place) = place.filter(|_| claimed["places"].is_empty()) {
            survey.take_list("places", &places::PLACES, &PLACE_WORDS, (sample, place))?;
        }
    }
    if claimed["friendships"].is_empty() {
        let opens = |it: &Series| Table::open(&it.first.path, &friendships::COLUMNS, &survey.options).is_ok();
        let likely = survey.positions(|it| it.is_named_like(&["friend", "edges", "ties"]) && opens(it));
        survey.take_one("friendships", "the friendships", likely)?;
    }
    let unread = survey.unclaimed.into_iter().map(|it| it.files).chain(unreadable.into_iter().map(|it| it.files));
    Ok((survey.guesses, unread.flatten().collect()))
}

fn series_in(
    dir: &Path,
    claimed: &[&PathBuf],
    options: &ReadOptions,
) -> Result<(Vec<Series>, Vec<Unreadable>), FileError> {
    let (mut readable, mut unreadable) = (Vec::new(), Vec::new());
    let mut by_name: BTreeMap<String, Vec<PathBuf>> = BTreeMap::new();
    // An archive that is cut short is known only by its name.
    let may_hold_tables =
        |entry: &PathBuf| is_table(entry) || is_folder_or_archive(entry) || stem_and_extension(entry).1 == "zip";
    for entry in entries_of(dir)?.into_iter().filter(may_hold_tables) {
        let files = expand(std::slice::from_ref(&entry), options)
            .map_err(|error| unreadable.push(Unreadable { files: vec![entry], bytes: 0, error }));
        for file in files.unwrap_or_default().into_iter().filter(|file| !claimed.contains(&file)) {
            let (stem, extension) = stem_and_extension(&file);
            let words = stem.split(|c: char| !c.is_alphabetic()).filter(|word| !is_month(word));
            by_name.entry(String::from_iter(words) + "." + &extension).or_default().push(file);
        }
    }
    for files in by_name.into_values() {
        match Series::of(files, options) {
            Ok(series) => readable.push(series),
            Err(series) => unreadable.push(series),
        }
    }
    Ok((readable, unreadable))
}

impl Survey<'_> {
    fn positions(&self, fits: impl Fn(&Series) -> bool) -> Vec<usize> {
        (0..self.unclaimed.len()).filter(|&at| fits(&self.unclaimed[at])).collect()
    }

    fn take_check_ins(&mut self) -> Result<Vec<PathBuf>, FileError> {
        let mut likely = self.positions(|series| has_times(&series.first));
        likely.sort_by_key(|&at| std::cmp::Reverse(self.unclaimed[at].bytes()));
        if let [largest, next, ..] = likely[..] {
            let [largest, next] = [largest, next].map(|at| &self.unclaimed[at]);
            // Files with the same columns may be other stores' sales, or refunds.
            let has_a_twin = likely[1..].iter().any(|&at| self.unclaimed[at].first.headings == largest.first.headings);
            if largest.bytes() >= CLEARLY_LARGER * next.bytes() && !has_a_twin {
                likely.truncate(1);
            }
        }
        if likely.is_empty() {
            likely = self.positions(|_| true);
        }
        let taken = self.take_one("checkins", "the visits", likely)?;
        Ok(taken.ok_or_else(|| missing_table(self.dir, "checkins"))?.files)
    }

    /// Takes the table that lists the ids of one column of the check-ins, if there is one.
    fn take_list(
        &mut self,
        table: &'static str,
        wanted: &[ColumnSpec],
        words: &[&str],
        (check_ins, column): (&Sample, usize),
    ) -> Result<(), FileError> {
        let (heading, ids) = (plain(&check_ins.headings[column]), check_ins.distinct(column));
        let id_column = |series: &Series| {
            let list = &series.first;
            let is_unique = |at: usize| list.distinct(at).len() == list.cells(at).len();
            let has_the_ids = |at: usize| list.cells(at).iter().any(|id| ids.contains(id.as_str()));
            let is_alike = |at: usize| {
                let is_any_id = plain(&list.headings[at]) == "id" || list.heading_has(at, words);
                plain(&list.headings[at]) == heading || is_any_id && series.is_named_like(words)
            };
            list.columns().find(|&at| is_alike(at) && is_unique(at) && has_the_ids(at))
        };
        let likely = self.positions(|series| id_column(series).is_some());
        let Some(series) = self.take_one(table, &format!("the list of {table}"), likely)? else { return Ok(()) };
        let usual = Table::open(&series.first.path, wanted, &self.options).ok().map(|table| table.column("id").index);
        if let Some(id) = id_column(&series).filter(|&id| Some(id) != usual) {
            let heading = &series.first.headings[id];
            let reason = format!("{} holds the id in that list", quoted(heading));
            self.guesses.push(Guess { setting: Setting::Column("id", heading.clone()), reason });
        }
        Ok(())
    }

    /// Gives a table the one series that is likely, or the one that the user chooses.
    fn take_one(
        &mut self,
        table: &'static str,
        meaning: &str,
        likely: Vec<usize>,
    ) -> Result<Option<Series>, FileError> {
        let at = match likely[..] {
            [] => return Ok(None),
            [only] => only,
            _ => {
                let choice = |&at: &usize| {
                    let series = &self.unclaimed[at];
                    (
                        self.names_of(series).join(&format!(",{table}=")),
                        format!("with {}", series.first.headings.join(", ")),
                    )
                };
                let (about, flag) = (format!("which file holds {meaning}"), format!("--table {table}="));
                let choices = likely.iter().map(choice).collect();
                likely[(self.ask)(Question { about, choices, flag })?]
            }
        };
        let series = self.unclaimed.remove(at);
        let files = match series.files.len() {
            1 => "this file holds".to_owned(),
            files => format!("these {} hold", count(files, "file")),
        };
        self.guesses.push(Guess {
            setting: Setting::Table(table, self.names_of(&series)),
            reason: format!("{files} {meaning}"),
        });
        Ok(Some(series))
    }

    /// A pattern, which will also take in next month's file, if one matches just these. Otherwise each by its name.
    fn names_of(&self, series: &Series) -> Vec<String> {
        let relative = |file: &PathBuf| file.strip_prefix(self.dir).unwrap_or(file).to_string_lossy().into_owned();
        let names: Vec<String> = series.files.iter().map(relative).collect();
        let (first, name_starts) = (&names[0], names[0].rfind('/').map_or(0, |slash| slash + 1));
        let is_shared =
            |end: &usize| first.is_char_boundary(*end) && names.iter().all(|name| name.starts_with(&first[..*end]));
        let shared = &first[..(0..first.len()).rev().find(is_shared).unwrap_or(0)];
        let start = shared.split_at_checked(name_starts).map_or(shared, |(_, name)| {
            &shared[..name_starts + name.find(|c: char| c.is_ascii_digit()).unwrap_or(name.len())]
        });
        let extension = first[name_starts..].find('.').map_or("", |dot| &first[name_starts + dot..]);
        let pattern = format!("{start}*{extension}");
        let matches = || expand(&[self.dir.join(&pattern)], &self.options).is_ok_and(|files| files == series.files);
        if names.len() > 1 && matches() { vec![pattern] } else { names }
    }
}
