//! Friendship files.

use std::cell::Cell;
use std::path::{Path, PathBuf};

use crate::data::table::{Column, ColumnSpec, Table, bracketed_list, plain, small_number};
use crate::data::{FileError, ReadOptions};
use crate::engine::model::{FieldError, Friendship, check_id, quoted};
use crate::engine::network::NetworkBuilder;

pub const COLUMNS: [ColumnSpec; 3] = [
    ColumnSpec::required(
        "source",
        "sourceid from fromid fromuser src user1 userid1 user1id usera userid user customerid customer u",
    ),
    ColumnSpec::required(
        "target",
        "targetid to toid touser dst user2 userid2 user2id userb friendid friend v friends friendids",
    ),
    ColumnSpec::optional("influence", ""),
];

const LIST_SEPARATORS: [char; 3] = [',', ';', '|'];

/// The columns that say who is friends with whom.
pub struct PairColumns {
    source: Column,
    target: Column,
    /// Whether a row has all of a user's friends. An id may hold a comma, so only the heading can say so.
    target_is_list: bool,
    warned_of_list: Cell<bool>,
}

impl PairColumns {
    pub fn of(table: &Table) -> Self {
        let (source, target) = (table.column("source"), table.column("target"));
        let heading = plain(table.heading(target));
        let is_set = table.options.columns.iter().any(|(name, set)| *name == "friends" && plain(set) == heading);
        let target_is_list = is_set || heading == "friends" || heading == "friendids";
        Self { source, target, target_is_list, warned_of_list: Cell::new(false) }
    }

    /// Hands each pair of the current row to `take`.
    pub fn each_pair(
        &self,
        row: &Table,
        mut take: impl FnMut(&str, &str) -> Result<(), FieldError>,
    ) -> Result<(), FieldError> {
        let folding = row.options.visits.folding;
        let mut take = |source: &str, target: &str| take(&folding.fold(source), &folding.fold(target));
        let source = row.id(self.source)?;
        if !self.target_is_list {
            let target = row.id(self.target)?;
            if target.contains(LIST_SEPARATORS)
                && !source.contains(LIST_SEPARATORS)
                && !self.warned_of_list.replace(true)
            {
                let fix =
                    format!("if it is a list of friends, set --column friends={}", quoted(row.heading(self.target)));
                row.warn(format!("{} is read as one user; {fix}", quoted(target)));
            }
            return take(source, target);
        }
        let cell = row.words(self.target)?;
        // Python prints an empty value so.
        if row.is_blank(self.target) || cell == "None" {
            return Ok(());
        }
        let split = || cell.split(LIST_SEPARATORS).map(|id| id.trim().to_owned()).collect();
        let mut friends: Vec<_> = bracketed_list(cell).unwrap_or_else(split);
        friends.retain(|id| !id.is_empty());
        if let [only] = &friends[..]
            && only == cell
        {
            return take(source, row.id(self.target)?);
        }
        friends.iter().try_for_each(|id| check_id(self.target.name, id))?;
        friends.iter().try_for_each(|id| take(source, id))
    }
}

/// Each column headed `influence_<topic>`, with its topic.
pub fn topic_columns(table: &Table) -> Vec<(String, Column)> {
    let topic = |(index, heading): (usize, &String)| {
        let (prefix, topic) = heading.split_once(['_', ' '])?;
        let is_topic = prefix.eq_ignore_ascii_case("influence") && index != table.column("influence").index;
        is_topic.then(|| (topic.to_owned(), Column { name: "influence", index }))
    };
    table.header.headings.iter().enumerate().filter_map(topic).collect()
}

pub fn read_friendships(
    paths: &[PathBuf],
    options: &ReadOptions,
    builder: &mut NetworkBuilder,
) -> Result<(), FileError> {
    each_friendship(paths, options, |source, target, said| match said {
        Said::Friends => builder.friendship(source, target),
        Said::Influence(topic, influence) => builder.influence(source, target, topic, influence),
    })
}

/// What a row says of its source and target.
pub enum Said<'a> {
    /// Their influence is 1 both ways.
    Friends,
    /// The source's influence on the target, in general or on a topic.
    Influence(Option<&'a str>, f64),
}

pub fn each_friendship(
    paths: &[PathBuf],
    options: &ReadOptions,
    mut take: impl FnMut(&str, &str, Said<'_>) -> Result<(), FieldError>,
) -> Result<(), FileError> {
    paths.iter().try_for_each(|path| read_file(path, options, &mut take))
}

fn read_file(
    path: &Path,
    options: &ReadOptions,
    mut take: impl FnMut(&str, &str, Said<'_>) -> Result<(), FieldError>,
) -> Result<(), FileError> {
    let mut table = Table::open(path, &COLUMNS, options)?;
    let (pairs, influence, topics) = (PairColumns::of(&table), table.column("influence"), topic_columns(&table));
    let mut topic_influences = Vec::new();
    table.each_row(|row| {
        // The whole row is checked first, so that one that is skipped leaves nothing behind.
        let general = if row.has(influence) { Some(read_influence(row, influence)?) } else { None };
        topic_influences.clear();
        for (topic, column) in topics.iter().filter(|(_, column)| !row.is_blank(*column)) {
            topic_influences.push((topic, *column, read_influence(row, *column)?));
        }
        pairs.each_pair(row, |source, target| {
            take(source, target, general.map_or(Said::Friends, |influence| Said::Influence(None, influence)))?;
            for &(topic, column, influence) in &topic_influences {
                take(source, target, Said::Influence(Some(topic), influence))
                    .map_err(|error| error.at(row.heading(column)))?;
            }
            Ok(())
        })
    })
}

fn read_influence(row: &Table, column: Column) -> Result<f64, FieldError> {
    let influence = small_number(row, column).map_err(|error| error.at(row.heading(column)))?;
    Friendship::check_influence(row.heading(column), influence)?;
    Ok(influence)
}
