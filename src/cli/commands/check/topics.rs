//! What `regulars check` makes of a sample of each check-in topic.

use std::sync::Arc;

use serde::Serialize;

use crate::cli::output::{self, count};
use crate::daemon::records::{Decoder, KnownIds, Record, Sample, SampleSummary};
use crate::daemon::wall_clock;

/// How many of a topic's latest records are read.
pub const SAMPLE_RECORDS: usize = 1_000;

/// One topic's sample, as decoded.
#[derive(Serialize)]
pub struct TopicSample {
    topic: String,
    #[serde(flatten)]
    summary: SampleSummary,
    #[serde(skip)]
    pub warnings: Vec<String>,
}

impl TopicSample {
    /// Fails if the schema registry does.
    pub fn of(
        topic: &str,
        records: &[Record<Vec<u8>>],
        decoder: &Arc<Decoder>,
        known: Option<&dyn KnownIds>,
    ) -> Result<Self, String> {
        let mut sample = Sample::new(decoder.clone(), records.len());
        for record in records {
            sample.add(&record.borrowed(), wall_clock())?;
        }
        let warnings = sample.warnings(known).into_iter().map(|it| format!("topic {topic}: {}", it.message)).collect();
        Ok(Self { topic: topic.to_owned(), summary: sample.summary(known), warnings })
    }

    /// A heading, the shares, and a few visits.
    pub fn lines(&self) -> Vec<String> {
        let summary = &self.summary;
        if summary.records == 0 {
            return vec![format!("{}: no records yet", self.topic)];
        }
        let (records, check_ins) = (count(summary.records, "record"), count(summary.check_ins, "check-in"));
        let shares = |parts: &[(Option<usize>, &str)]| {
            let share =
                |&(part, what): &(Option<usize>, &str)| Some(format!("{} {what}", percent(part?, summary.check_ins)));
            parts.iter().filter_map(share).collect::<Vec<_>>().join(", ")
        };
        let mut lines = vec![
            format!("{}: {check_ins} in the last {records}", self.topic),
            shares(&[
                (Some(summary.guests), "guests"),
                (Some(summary.filtered), "filtered out"),
                (Some(summary.duplicates), "duplicates"),
                (Some(summary.not_visits), "updates or deletes"),
                (Some(summary.unreadable), "unreadable"),
            ]),
            shares(&[
                (Some(summary.missing_a_field), "missing a field"),
                (summary.unknown_users, "by unknown users"),
                (summary.unknown_places, "at unknown places"),
            ]),
        ];
        for visit in &summary.examples {
            let time = output::time_in_words(visit.time);
            let id = visit.event_id.as_ref().map(|id| format!(", event id {id:?}")).unwrap_or_default();
            lines.push(format!("read: user {:?} at place {:?} on {time}{id}", visit.user, visit.place));
        }
        lines
    }
}

/// Only none is 0%, and only all is 100%.
fn percent(part: usize, whole: usize) -> String {
    match part * 100 / whole.max(1) {
        0 if part > 0 => "under 1%".to_owned(),
        percent => format!("{percent}%"),
    }
}
