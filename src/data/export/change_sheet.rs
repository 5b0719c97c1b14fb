//! Changes as CSV for a spreadsheet: a row for each member or place that came or went.

use serde::Serialize;

use super::sheet::{self, Cell};
use crate::engine::model::Change;
use crate::engine::network::Network;

const HEADINGS: [&str; 16] = [
    "at",
    "query",
    "group_of",
    "seq",
    "type",
    "reason",
    "split_from",
    "merged_into",
    "user_count",
    "place_count",
    "kind",
    "action",
    "id",
    "name",
    "left_because",
    "cause",
];

pub fn header() -> String {
    sheet::header(&HEADINGS)
}

pub fn rows(change: &Change, names: &Network) -> String {
    rows_of(change, &[], names)
}

/// The rows of one user, given their ids. With none, every row.
pub fn rows_of(change: &Change, user_ids: &[String], names: &Network) -> String {
    let (kind_of_change, reason) = (word(change.kind), word(change.reason));
    let lists = [
        ("user", "added", &change.users_added),
        ("user", "removed", &change.users_removed),
        ("place", "added", &change.places_added),
        ("place", "removed", &change.places_removed),
    ];
    let mut rows = String::new();
    for (kind, action, ids) in lists {
        for id in ids.iter().filter(|id| user_ids.is_empty() || kind == "user" && user_ids.contains(id)) {
            let (name, left_because) = match kind {
                "user" => (names.user_name(id), change.left_because.get(id)),
                _ => (names.place_name(id), None),
            };
            rows += &sheet::row([
                Cell::plain(change.at),
                Cell::text(&change.query),
                Cell::optional_text(change.group_of.as_deref()),
                Cell::plain(change.seq),
                Cell::plain(&kind_of_change),
                Cell::plain(&reason),
                Cell::optional_text(change.split_from.as_deref()),
                Cell::optional_text(change.merged_into.as_deref()),
                Cell::plain(change.user_count),
                Cell::plain(change.place_count),
                Cell::plain(kind),
                Cell::plain(action),
                Cell::text(id),
                Cell::optional_text(name),
                Cell::optional_text(left_because.map(String::as_str)),
                Cell::plain(change.cause.name()),
            ]);
        }
    }
    rows
}

/// The word for it in JSON, or nothing.
fn word(value: impl Serialize) -> String {
    serde_json::json!(value).as_str().unwrap_or_default().to_owned()
}
