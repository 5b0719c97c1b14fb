//! Reads an earlier output of `regulars query`, as what was last published.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde::Deserialize;

use super::text::{count_line_ends, read_text};
use super::{FileError, ReadOptions};
use crate::engine::model::{Answer, parse_group_id, quoted};
use crate::engine::monitor::LastPublished;

#[derive(Deserialize)]
struct Line {
    #[serde(flatten)]
    answer: Answer,
    #[serde(default)]
    last_group: u64,
}

/// By query id. The file is JSON Lines, or the same records spread over more lines.
pub(crate) fn read_answers(path: &Path) -> Result<BTreeMap<String, LastPublished>, FileError> {
    let text = read_text(path, &ReadOptions::default())?;
    let text = text.trim_end_matches(|it: char| it.is_whitespace() || it == '\x1a');
    let mut by_query: BTreeMap<String, (Vec<Answer>, u64)> = BTreeMap::new();
    let mut ids = BTreeSet::new();
    let mut records = serde_json::Deserializer::from_str(text).into_iter::<Line>();
    loop {
        let start = text.len() - text[records.byte_offset()..].trim_start().len();
        let refuse = |problem: String| FileError::on_line(path, 1 + count_line_ends(&text[..start]), problem);
        let Some(record) = records.next() else { break };
        let Line { mut answer, last_group } = record.map_err(|error| {
            let cause = error.to_string();
            let cause = cause.split(" at line ").next().unwrap_or_default();
            refuse(format!("not an answer ({cause}); give what `regulars query --format json` printed, unchanged"))
        })?;
        let query = parse_group_id(&answer.query).filter(|&(_, number)| number < u64::MAX / 2).map(|(query, _)| query);
        if answer.group_of.is_some() && answer.group_of.as_deref() != query || last_group >= u64::MAX / 2 {
            return Err(refuse(format!("{} is not a group's id as `regulars query` gives it", quoted(&answer.query))));
        }
        if !ids.insert(answer.query.clone()) {
            let id = quoted(&answer.query);
            return Err(refuse(format!("{id} has an earlier answer too; give the output of one run alone")));
        }
        let remembered = answer.revivable.iter_mut().map(|it| &mut it.users);
        for list in [&mut answer.users, &mut answer.places].into_iter().chain(remembered) {
            list.sort_unstable();
            list.dedup();
        }
        let (answers, highest) = by_query.entry(answer.query_id().to_owned()).or_default();
        *highest = last_group.max(*highest);
        answers.push(answer);
    }
    let published = |(answers, highest): (Vec<Answer>, u64)| {
        let published = LastPublished::of(answers);
        LastPublished { last_group: published.last_group.max(highest), ..published }
    };
    Ok(by_query.into_iter().map(|(query, read)| (query, published(read))).collect())
}
