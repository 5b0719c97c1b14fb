//! Answers as CSV for a spreadsheet.

use crate::engine::model::Answer;

/// Words that a spreadsheet turns into a date or a truth value when an id begins with them.
const CONVERTED_PREFIXES: [&str; 14] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec", "true", "false"];

/// Writes a row for each member and place of an answer, and one for a group's seed, or one row for an answer with no community.
pub struct AnswerSheet {
    timed: bool,
}

impl AnswerSheet {
    pub fn new(timed: bool) -> Self {
        Self { timed }
    }

    /// It begins with a byte-order mark, without which Excel does not read UTF-8.
    pub fn header(&self) -> String {
        format!("\u{feff}query,at,kind,id,optimal,upper_bound{}\r\n", if self.timed { ",elapsed_ms" } else { "" })
    }

    pub fn rows(&self, answer: &Answer, elapsed_ms: Option<f64>) -> String {
        let Answer { at, optimal, upper_bound, .. } = answer;
        let (query, elapsed) = (as_text(&answer.query), elapsed_ms.map(|ms| format!(",{ms}")).unwrap_or_default());
        let row = |kind: &str, id: &str| format!("{query},{at},{kind},{id},{optimal},{upper_bound}{elapsed}\r\n");
        if answer.users.is_empty() {
            return row("none", "");
        }
        let users = answer.users.iter().map(|id| row("user", &as_text(id)));
        let seed = answer.seed.iter().map(|id| row("seed", &as_text(id)));
        seed.chain(users).chain(answer.places.iter().map(|id| row("place", &as_text(id)))).collect()
    }
}

/// A quoted cell that stays text. Unless the id is plainly a word, an apostrophe goes before it.
fn as_text(id: &str) -> String {
    let lower = id.to_lowercase();
    let converted = |prefix: &&str| {
        lower.strip_prefix(prefix).is_some_and(|rest| rest.is_empty() || rest.contains(|c: char| c.is_ascii_digit()))
    };
    let is_word = id.starts_with(char::is_alphabetic) && !CONVERTED_PREFIXES.iter().any(converted);
    // Where semicolons or tabs separate cells, a spreadsheet splits a quoted id there, and may start a formula.
    let mut cell = String::from(if is_word { "\"" } else { "\"'" });
    let mut after_separator = false;
    for c in id.chars() {
        if after_separator && matches!(c, '=' | '+' | '-' | '@' | '"') {
            cell.push('\'');
        }
        if c == '"' {
            cell.push('"');
        }
        cell.push(c);
        after_separator = matches!(c, ';' | '\t' | '\r' | '\n') || after_separator && c == ' ';
    }
    cell + "\""
}
