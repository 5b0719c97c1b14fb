//! Check-in files.

use std::path::{Path, PathBuf};

use super::check_in_columns::{COLUMNS, Columns, Row, Visit};
use super::files::expand;
use super::sales::LastRows;
use crate::data::table::Table;
use crate::data::{FileError, ReadOptions};
use crate::engine::model::{CheckIn, Time, count};

/// So many rows from the future are held until it is clear whether they are the exception.
const MOST_HELD: usize = 10_000;

/// How many of a file's rows were not check-ins.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize)]
pub struct LeftOut {
    pub guests: usize,
    /// Those that `keep` turned away.
    pub filtered: usize,
    /// Those that `skip_bad_rows` passed over.
    pub bad: usize,
    /// Those that a later row of the same sale replaced or withdrew.
    #[serde(skip_serializing_if = "is_zero")]
    pub corrected: usize,
    /// Those that are dated past the wall clock.
    #[serde(skip_serializing_if = "is_zero")]
    pub future: usize,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

impl LeftOut {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

/// Hands each check-in of a file to `take`, in file order, and stops at the first error from either. The rows of
/// guests, and those that [`ReadOptions::keep`] turns away, are passed over. So are those that a later row [corrects](ReadOptions::corrections).
/// The path may also be a pattern, a folder or a zip archive, whose files are read in the order of their names.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("checkins.csv");
/// std::fs::write(&path, "Card;Store;Timestamp\nana;quay;30/01/2026 20:05\n")?;
/// let options = regulars::ReadOptions::default().column("user", "Card")?.time_zone("+01:00")?;
///
/// let mut visits = Vec::new();
/// regulars::read_check_ins(&path, &options, |check_in| {
///     visits.push(format!("{} at {}, {}", check_in.user, check_in.place, check_in.time));
///     Ok::<_, regulars::FileError>(())
/// })?;
/// assert_eq!(visits, ["ana at quay, 2026-01-30T19:05:00Z"]);
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
pub fn read_check_ins<E: From<FileError>>(
    path: impl AsRef<Path>,
    options: &ReadOptions,
    take: impl FnMut(CheckIn<'_>) -> Result<(), E>,
) -> Result<(), E> {
    read_and_count(&expand(&[path.as_ref().to_owned()], options)?, options, take).map(|_| ())
}

/// Like [`read_check_ins`], and says what was left out, and which sales are withdrawn.
pub(crate) fn read_and_count<E: From<FileError>>(
    paths: &[PathBuf],
    options: &ReadOptions,
    take: impl FnMut(CheckIn<'_>) -> Result<(), E>,
) -> Result<(LeftOut, Vec<String>), E> {
    let mut reading = Reading {
        options,
        take,
        taken: 0,
        left_out: LeftOut::default(),
        sales: options.visits.corrections.then(LastRows::default),
        latest: options.now.map(|now| now.plus(options.future_allowance)),
        future: Vec::new(),
    };
    for path in paths {
        reading.read_file(path)?;
    }
    reading.settle_future_rows()?;

    let Reading { mut take, mut taken, mut left_out, sales, .. } = reading;
    let mut withdrawn = Vec::new();
    if let Some(sales) = sales {
        left_out.corrected = sales.corrected;
        taken -= sales.corrected;
        let (mut standing, sales) = sales.finish();
        withdrawn = sales;
        standing.try_for_each(&mut take)?;
    }
    report(left_out, taken, &name_of_all(paths), options);
    Ok((left_out, withdrawn))
}

/// What messages call a table's files.
pub fn name_of_all(paths: &[PathBuf]) -> PathBuf {
    match paths {
        [] => PathBuf::new(),
        [only] => only.clone(),
        [first, others @ ..] => format!("{} and {}", first.display(), count(others.len(), "other file")).into(),
    }
}

struct Reading<'a, F> {
    options: &'a ReadOptions,
    take: F,
    taken: usize,
    left_out: LeftOut,
    sales: Option<LastRows>,
    /// Rows after this time are held in `future`, each with what to say of it.
    latest: Option<Time>,
    future: Vec<(FileError, Visit<'static>)>,
}

impl<E: From<FileError>, F: FnMut(CheckIn<'_>) -> Result<(), E>> Reading<'_, F> {
    fn read_file(&mut self, path: &Path) -> Result<(), E> {
        let mut table = Table::open(path, &COLUMNS, self.options)?;
        let mut columns = Columns::of(&mut table, self.options)?;
        while table.advance()? {
            match columns.read(&table) {
                Ok(Row::Visit(visit)) => {
                    match self.latest.filter(|&latest| visit.written > latest) {
                        Some(_) => self.hold(visit, &table)?,
                        None => self.add(visit)?,
                    }
                    continue;
                }
                Ok(Row::Guest) => self.left_out.guests += 1,
                Ok(Row::Filtered) => self.left_out.filtered += 1,
                Err(error) => {
                    table.reject(error)?;
                    continue;
                }
            }
            if let Some(sales) = &mut self.sales
                && let Ok(Some(sale)) = columns.event_id(&table)
            {
                sales.withdraw(&sale);
            }
        }
        self.left_out.bad += table.skipped();
        Ok(())
    }

    #[inline]
    fn add(&mut self, Visit { check_in, sale, .. }: Visit<'_>) -> Result<(), E> {
        self.taken += 1;
        match &mut self.sales {
            Some(sales) => sales.add(sale.as_deref(), check_in),
            None => (self.take)(check_in)?,
        }
        Ok(())
    }

    #[cold]
    fn hold(&mut self, visit: Visit<'_>, table: &Table) -> Result<(), E> {
        self.future.push((table.error(format!("{} is in the future", visit.written)), visit.into_owned()));
        if self.future.len() > MOST_HELD.max(self.taken) { self.settle_future_rows() } else { Ok(()) }
    }

    /// A few rows from the future are mistakes, and would carry every window off with them. Most rows are a made-up history.
    fn settle_future_rows(&mut self) -> Result<(), E> {
        let future = std::mem::take(&mut self.future);
        if future.len() > self.taken {
            self.latest = None;
            return future.into_iter().try_for_each(|(_, visit)| self.add(visit));
        }
        if let Some((first, _)) = future.first() {
            self.left_out.future = future.len();
            let which =
                if future.len() == 1 { "it is".to_owned() } else { format!("it and {} more are", future.len() - 1) };
            let problem = format!(
                "{}, so {which} passed over; check the date and --time-zone, or raise --future-allowance",
                first.problem
            );
            self.options.observer.warn(FileError { problem, ..first.clone() });
        }
        Ok(())
    }
}

fn report(left_out: LeftOut, taken: usize, path: &Path, options: &ReadOptions) {
    let mut parts = Vec::new();
    if left_out.guests > 0 {
        parts.push(format!("{} by guests", count(left_out.guests, "row")));
    }
    if left_out.filtered > 0 {
        parts.push(format!("{} that `keep` turns away", count(left_out.filtered, "row")));
    }
    if left_out.corrected > 0 {
        parts.push(format!("{} that later ones correct", count(left_out.corrected, "row")));
    }
    if parts.is_empty() {
        return;
    }
    let parts = parts.join(" and ");
    if taken == 0 {
        let fix = "check `keep` and `guests`, whose case matters, and the column that holds the user";
        options.warn(path, format!("no check-in is left without the {parts}; {fix}"));
    } else {
        options.observer.note(path, &format!("read {}, and passed over {parts}", count(taken, "check-in")));
    }
}
