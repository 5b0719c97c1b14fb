//! Answers as CSV for a spreadsheet.

use super::sheet::{self, Cell};
use crate::engine::model::Answer;
use crate::engine::network::Network;

/// Writes a row for each member and place of an answer, and one for a group's seed, or one row for an answer with no community.
pub struct AnswerSheet {
    timed: bool,
    named: bool,
}

impl AnswerSheet {
    pub fn new(timed: bool, names: &Network) -> Self {
        Self { timed, named: names.named_place_count() > 0 || names.named_users().next().is_some() }
    }

    pub fn header(&self) -> String {
        let mut headings = vec!["query", "at", "kind", "id", "optimal", "upper_bound"];
        headings.extend(self.timed.then_some("elapsed_ms"));
        headings.extend(self.named.then_some("name"));
        sheet::header(&headings)
    }

    pub fn rows(&self, answer: &Answer, elapsed_ms: Option<f64>, names: &Network) -> String {
        let Answer { query, at, optimal, upper_bound, .. } = answer;
        let row = |kind: &str, id: &str| {
            let what = [Cell::text(query), Cell::plain(at), Cell::plain(kind), Cell::text(id)];
            let proof = [Cell::plain(optimal), Cell::plain(upper_bound)];
            let name = if kind == "place" { names.place_name(id) } else { names.user_name(id) };
            let more = elapsed_ms.map(Cell::plain).into_iter().chain(self.named.then(|| Cell::optional_text(name)));
            sheet::row(what.into_iter().chain(proof).chain(more))
        };
        if answer.users.is_empty() {
            return row("none", "");
        }
        let users = answer.users.iter().map(|id| row("user", id));
        let seed = answer.seed.iter().map(|id| row("seed", id));
        seed.chain(users).chain(answer.places.iter().map(|id| row("place", id))).collect()
    }
}
