//! Answers as CSV for a spreadsheet.

use super::sheet::{self, Cell};
use crate::engine::model::Answer;

/// Writes a row for each member and place of an answer, and one for a group's seed, or one row for an answer with no community.
pub struct AnswerSheet {
    timed: bool,
}

impl AnswerSheet {
    pub fn new(timed: bool) -> Self {
        Self { timed }
    }

    pub fn header(&self) -> String {
        let mut headings = vec!["query", "at", "kind", "id", "optimal", "upper_bound"];
        headings.extend(self.timed.then_some("elapsed_ms"));
        sheet::header(&headings)
    }

    pub fn rows(&self, answer: &Answer, elapsed_ms: Option<f64>) -> String {
        let Answer { query, at, optimal, upper_bound, .. } = answer;
        let row = |kind: &str, id: &str| {
            let what = [Cell::text(query), Cell::plain(at), Cell::plain(kind), Cell::text(id)];
            let proof = [Cell::plain(optimal), Cell::plain(upper_bound)];
            sheet::row(what.into_iter().chain(proof).chain(elapsed_ms.map(Cell::plain)))
        };
        if answer.users.is_empty() {
            return row("none", "");
        }
        let users = answer.users.iter().map(|id| row("user", id));
        let seed = answer.seed.iter().map(|id| row("seed", id));
        seed.chain(users).chain(answer.places.iter().map(|id| row("place", id))).collect()
    }
}
