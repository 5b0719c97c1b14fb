//! Friendship files.

use std::path::Path;

use crate::data::table::{Column, ColumnSpec, Table, small_number};
use crate::data::{FileError, ReadOptions};
use crate::engine::model::FieldError;
use crate::engine::network::NetworkBuilder;

pub const COLUMNS: [ColumnSpec; 3] = [
    ColumnSpec::required(
        "source",
        "sourceid from fromid fromuser src user1 userid1 user1id usera userid user customerid customer u",
    ),
    ColumnSpec::required("target", "targetid to toid touser dst user2 userid2 user2id userb friendid friend v"),
    ColumnSpec::optional("influence", ""),
];

/// Each column headed `influence_<topic>`, with its topic.
pub fn topic_columns(table: &Table) -> Vec<(String, Column)> {
    let topic = |(index, heading): (usize, &String)| {
        let (prefix, topic) = heading.split_once(['_', ' '])?;
        let is_topic = prefix.eq_ignore_ascii_case("influence") && index != table.column("influence").index;
        is_topic.then(|| (topic.to_owned(), Column { name: "influence", index }))
    };
    table.header.headings.iter().enumerate().filter_map(topic).collect()
}

pub fn read_friendships(path: &Path, options: &ReadOptions, builder: &mut NetworkBuilder) -> Result<(), FileError> {
    let mut table = Table::open(path, &COLUMNS, options)?;
    let [source, target, influence] = COLUMNS.map(|column| table.column(column.name));
    let topics = topic_columns(&table);
    table.each_row(|row| {
        let (source, target) = (row.id(source)?, row.id(target)?);
        if row.has(influence) {
            builder.influence(source, target, None, small_number(row, influence)?)?;
        } else {
            builder.friendship(source, target)?;
        }
        for (topic, column) in topics.iter().filter(|(_, column)| !row.is_blank(*column)) {
            small_number(row, *column)
                .and_then(|influence| builder.influence(source, target, Some(topic), influence))
                .map_err(|error: FieldError| error.at(&row.header.headings[column.index]))?;
        }
        Ok(())
    })
}
