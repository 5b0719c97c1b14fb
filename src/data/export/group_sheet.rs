//! Communities as CSV for a spreadsheet: a row for each.

use super::sheet::{self, Cell};
use crate::engine::model::Answer;
use crate::engine::network::Network;

const HEADINGS: [&str; 13] = [
    "query",
    "group_of",
    "at",
    "seed",
    "seed_name",
    "user_count",
    "place_count",
    "users",
    "user_names",
    "places",
    "place_names",
    "optimal",
    "upper_bound",
];
/// Excel spills what follows a cell's 32,767th character into a new row, where it could begin a formula. This leaves
/// room for the apostrophes and quotes that are added.
const MOST_LIST_BYTES: usize = 16_000;

pub fn header() -> String {
    sheet::header(&HEADINGS)
}

/// An empty answer has no row.
pub fn row(answer: &Answer, names: &Network) -> String {
    let Answer { users, places, seed, .. } = answer;
    if users.is_empty() {
        return String::new();
    }
    sheet::row([
        Cell::text(&answer.query),
        Cell::optional_text(answer.group_of.as_deref()),
        Cell::plain(answer.at),
        Cell::optional_text(seed.as_deref()),
        Cell::optional_text(seed.as_ref().and_then(|seed| names.user_name(seed))),
        Cell::plain(users.len()),
        Cell::plain(places.len()),
        list(users.iter().map(String::as_str)),
        list(users.iter().map(|id| names.user_name(id).unwrap_or(id))),
        list(places.iter().map(String::as_str)),
        list(places.iter().map(|id| names.place_name(id).unwrap_or(id))),
        Cell::plain(answer.optimal),
        Cell::plain(answer.upper_bound),
    ])
}

fn list<'a>(items: impl ExactSizeIterator<Item = &'a str>) -> Cell {
    let (count, mut text) = (items.len(), String::new());
    for (index, item) in items.enumerate() {
        if index > 0 {
            text += " | ";
        }
        if text.len() + item.len() > MOST_LIST_BYTES {
            text += &format!("and {} more", count - index);
            break;
        }
        text += item;
    }
    Cell::text(&text)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{NetworkBuilder, Time};

    #[test]
    fn a_list_too_long_for_a_cell_is_cut_and_says_so() {
        let users = (0..5_000).map(|number| format!("={number:06}")).collect();
        let row = row(&Answer { users, ..Answer::empty("q", Time::EPOCH) }, &NetworkBuilder::new().build());
        assert!(row.contains(",5000,0,\"'=000000 | =000001 | ") && row.contains("=001599 | and 3400 more\","));
    }
}
