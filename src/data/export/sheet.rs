//! CSV that is safe to open in a spreadsheet: users' text is never run as a formula, nor turned into a number or a date.

use std::fmt::Display;

/// Words that a spreadsheet turns into a date or a truth value when an id begins with them.
const CONVERTED_PREFIXES: [&str; 14] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec", "true", "false"];

/// One cell, as it is written.
pub struct Cell(String);

impl Cell {
    /// An id, a name, or any other text that a user may have chosen.
    pub fn text(text: &str) -> Self {
        Self(if text.is_empty() { String::new() } else { as_text(text) })
    }

    /// A number, a time, or a word of our own. It is written as it is.
    pub fn plain(value: impl Display) -> Self {
        Self(value.to_string())
    }

    pub fn optional(value: Option<impl Display>) -> Self {
        value.map_or(Self(String::new()), Self::plain)
    }

    pub fn optional_text(text: Option<&str>) -> Self {
        Self::text(text.unwrap_or_default())
    }
}

/// The first line. It begins with a byte-order mark, without which Excel does not read UTF-8.
pub fn header(headings: &[&str]) -> String {
    format!("\u{feff}{}\r\n", headings.join(","))
}

/// Any other line.
pub fn row(cells: impl IntoIterator<Item = Cell>) -> String {
    let cells: Vec<String> = cells.into_iter().map(|cell| cell.0).collect();
    cells.join(",") + "\r\n"
}

/// A quoted cell that stays text. Unless it is plainly a word, an apostrophe goes before it.
fn as_text(text: &str) -> String {
    let lower = text.to_lowercase();
    let converted = |prefix: &&str| {
        lower.strip_prefix(prefix).is_some_and(|rest| rest.is_empty() || rest.contains(|c: char| c.is_ascii_digit()))
    };
    let is_word = text.starts_with(char::is_alphabetic) && !CONVERTED_PREFIXES.iter().any(converted);
    // Where semicolons or tabs separate cells, a spreadsheet splits quoted text there, and may start a formula.
    let mut cell = String::from(if is_word { "\"" } else { "\"'" });
    let mut after_separator = false;
    for c in text.chars() {
        if after_separator && matches!(c, '=' | '+' | '-' | '@' | '"' | '＝' | '＋' | '－' | '＠') {
            cell.push('\'');
        }
        if c == '"' {
            cell.push('"');
        }
        cell.push(c);
        after_separator = matches!(c, ';' | '\t' | '\r' | '\n') || after_separator && c.is_whitespace();
    }
    cell + "\""
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text_and_our_own_values_stay_bare() {
        let texts = ["Zoé, \"Z\"", "=1+1", "007", "Mar1", "a;@b", ""].map(Cell::text);
        assert_eq!(row(texts), "\"Zoé, \"\"Z\"\"\",\"'=1+1\",\"'007\",\"'Mar1\",\"a;'@b\",\r\n");
        assert_eq!(row([Cell::plain(3), Cell::optional(None::<u8>), Cell::optional_text(None)]), "3,,\r\n");
    }
}
