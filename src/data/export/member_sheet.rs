//! Members as CSV for a spreadsheet.

use super::sheet::{self, Cell};
use crate::engine::analysis::members::Member;
use crate::engine::model::Time;
use crate::engine::network::Network;

/// The fields of a member's JSON record, in the same order.
const HEADINGS: [&str; 11] = [
    "query",
    "user",
    "name",
    "visits",
    "last_visit",
    "lapses_at",
    "takes_along",
    "influence",
    "friends",
    "usual_gap_days",
    "at_risk",
];

pub fn header() -> String {
    sheet::header(&HEADINGS)
}

pub fn rows(members: &[Member]) -> String {
    members.iter().map(|member| sheet::row(cells(member))).collect()
}

/// A whole sheet of those who were members at a time. Their figures of that time are not kept.
pub fn of_a_past_day<'a>(id: &str, at: Time, users: impl Iterator<Item = &'a String>, names: &Network) -> String {
    let row = |user: &String| {
        sheet::row([Cell::text(id), Cell::text(user), Cell::optional_text(names.user_name(user)), Cell::plain(at)])
    };
    sheet::header(&["query", "user", "name", "at"]) + &String::from_iter(users.map(row))
}

fn cells(member: &Member) -> [Cell; HEADINGS.len()] {
    [
        Cell::text(&member.query),
        Cell::text(&member.user),
        Cell::optional_text(member.name.as_deref()),
        Cell::plain(member.visits),
        Cell::optional(member.last_visit),
        Cell::plain(member.lapses_at),
        Cell::optional(member.takes_along),
        Cell::optional(member.influence),
        Cell::plain(member.friends),
        Cell::optional(member.usual_gap_days),
        Cell::plain(member.at_risk),
    ]
}
