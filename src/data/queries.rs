//! Query files: JSON Lines, or one JSON array.

use std::collections::HashMap;
use std::path::Path;

use serde_json::Value;

use super::text::{UNDECODED, UNDECODED_PROBLEM, count_line_ends, read_text};
use super::{FileError, ReadOptions};
use crate::engine::model::{Query, quoted};

/// Reads a file of queries, in file order.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("queries.jsonl");
/// std::fs::write(&path, r#"{"id":"burgers","user":"ana","keywords":["burger"]}"#)?;
///
/// let queries = regulars::read_queries(&path)?;
/// assert_eq!(queries, [regulars::Query::new("burgers", "ana", ["burger"])]);
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
pub fn read_queries(path: impl AsRef<Path>) -> Result<Vec<Query>, FileError> {
    read_queries_with(path.as_ref(), &ReadOptions::default())
}

/// Reads a file of queries in the encoding of `options`, whose observer hears of each bad one.
pub(crate) fn read_queries_with(path: &Path, options: &ReadOptions) -> Result<Vec<Query>, FileError> {
    parse_queries(&read_text(path, options)?, path, options)
}

/// The queries in the text of the file at `path`.
pub(crate) fn parse_queries(text: &str, path: &Path, options: &ReadOptions) -> Result<Vec<Query>, FileError> {
    let (mut queries, mut first_lines) = (Vec::new(), HashMap::new());
    let (mut rest, mut line, mut open_lists) = (text, 1, 0);
    while let Some(first) = rest.chars().next() {
        let used = if first.is_whitespace() || matches!(first, ',' | '[' | ']' | '\u{feff}' | '\x1a') {
            open_lists += i64::from(first == '[') - i64::from(first == ']');
            first.len_utf8()
        } else if ["//", "#", "```"].iter().any(|mark| rest.starts_with(mark)) {
            rest.find('\n').unwrap_or(rest.len())
        } else {
            let (query, used) = next_query(rest, path, line);
            let query = query.and_then(|query| match first_lines.insert(query.id.clone(), line) {
                None => Ok(query),
                Some(earlier) => {
                    let problem = format!("`id`: {} is also on line {earlier}; give each its own", quoted(&query.id));
                    Err(FileError::on_line(path, line, problem))
                }
            });
            query.map(|query| queries.push(query)).or_else(|error| options.observer.bad_row(error))?;
            used
        };
        line += count_line_ends(&rest[..used]);
        rest = &rest[used..];
    }
    if open_lists > 0 {
        return Err(FileError::on_line(path, line, "the list is not closed; if no query is missing, end it with ]"));
    }
    Ok(queries)
}

/// The query that `text`, which is on `line`, begins with, and the number of bytes to move on by.
fn next_query(text: &str, path: &Path, line: u64) -> (Result<Query, FileError>, usize) {
    let mut values = serde_json::Deserializer::from_str(text).into_iter::<Value>();
    match values.next() {
        Some(Ok(value)) => {
            let used = values.byte_offset();
            let query = match text[..used].contains(UNDECODED) {
                true => Err(format!("this query {UNDECODED_PROBLEM}")),
                false => Query::from_json(&value).map_err(|error| error.to_string()),
            };
            (query.map_err(|problem| FileError::on_line(path, line, problem)), used)
        }
        failed => {
            let used = text.find("\n{").unwrap_or(text.len());
            let error = failed.and_then(Result::err);
            // A record that is cut short is only found out on the next record's line.
            let within = error.as_ref().map_or(0, |error| error.line().saturating_sub(1) as u64);
            let line = line + within.min(count_line_ends(text[..used].trim_end()));
            let cause = error.map(|error| error.to_string()).unwrap_or_default();
            let cause = cause.split(" at line ").next().unwrap_or_default();
            let fix =
                r#"write each query like {"id":"burgers","user":"42","keywords":["burger"]}, with straight quotes"#;
            (Err(FileError::on_line(path, line, format!("not valid JSON ({cause}); {fix}"))), used)
        }
    }
}
