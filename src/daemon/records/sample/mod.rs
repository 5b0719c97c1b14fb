//! A sample of one topic's records, and the signs in it that they are being misread.
//!
//! A wrong setting seldom makes an error. More often every check-in is valid and none counts, or all count wrongly.
//! `regulars check` and the daemon both look for that here, so they give the same warnings.

mod fields;
mod queue;
#[cfg(test)]
mod tests;
mod warnings;

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashSet;
use serde::Serialize;

use self::fields::RecordFields;
pub(crate) use self::queue::SampleQueue;
pub(crate) use self::warnings::{Warning, WarningKind};
use super::{DecodeError, Decoded, Decoder, Record, Reject, Skip};
use crate::engine::model::{CheckIn, Time};
use crate::engine::network::Network;

/// The most check-ins of one record that are looked at.
const CHECK_INS_PER_RECORD: usize = 50;
const EXAMPLES: usize = 3;

/// The latest records that were added.
pub(crate) struct Sample {
    decoder: Arc<Decoder>,
    capacity: usize,
    records: VecDeque<SampledRecord>,
}

struct SampledRecord {
    timestamp: Option<Time>,
    fields: RecordFields,
    visits: Vec<SampledVisit>,
    skipped: Vec<Skip>,
    reject: Option<Reject>,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct SampledVisit {
    pub user: String,
    pub place: String,
    pub time: Time,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub event_id: Option<String>,
    #[serde(skip)]
    has_time: bool,
    #[serde(skip)]
    has_event_id: bool,
}

/// What a sample holds. All counts but the first are of check-ins, of which a record may have several.
#[derive(Debug, Default, Serialize)]
pub(crate) struct SampleSummary {
    pub records: usize,
    pub check_ins: usize,
    pub guests: usize,
    pub filtered: usize,
    pub not_visits: usize,
    pub unreadable: usize,
    pub duplicates: usize,
    /// Those that lack a field that the settings name, whether or not they can do without it.
    pub missing_a_field: usize,
    /// The last two need the data folder.
    pub unknown_users: Option<usize>,
    pub unknown_places: Option<usize>,
    /// The last few visits.
    pub examples: Vec<SampledVisit>,
}

impl Sample {
    pub fn new(decoder: Arc<Decoder>, capacity: usize) -> Self {
        Self { decoder, capacity, records: VecDeque::new() }
    }

    /// Adds a record, which should come with its headers. It fails only if the schema registry does.
    pub fn add(&mut self, record: &Record<&[u8]>, now: Time) -> Result<(), String> {
        let (mut visits, mut skipped) = (Vec::new(), Vec::new());
        let outcome = self.decoder.decode(record, now, |decoded| match decoded {
            _ if visits.len() + skipped.len() == CHECK_INS_PER_RECORD => {}
            Decoded::Visit { check_in: CheckIn { user, place, time, event_id }, has_time, has_event_id, sale } => {
                let event_id = event_id.or(sale).map(Into::into);
                let (user, place) = (user.into(), place.into());
                visits.push(SampledVisit { user, place, time, event_id, has_time, has_event_id });
            }
            Decoded::Skipped(skip) | Decoded::Withdrawn(_, skip) => skipped.push(skip),
        });
        let reject = match outcome {
            Ok(()) => None,
            Err(DecodeError::Rejected(reject)) => Some(reject),
            Err(DecodeError::RegistryUnavailable(problem)) => return Err(problem),
        };
        if self.records.len() == self.capacity {
            self.records.pop_front();
        }
        let fields = RecordFields::of(record, &self.decoder.registry, now);
        self.records.push_back(SampledRecord {
            timestamp: record.plausible_timestamp(),
            fields,
            visits,
            skipped,
            reject,
        });
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.records.len()
    }

    fn visits(&self) -> impl DoubleEndedIterator<Item = &SampledVisit> + Clone {
        self.records.iter().flat_map(|record| &record.visits)
    }

    fn rejects(&self) -> impl Iterator<Item = &Reject> {
        self.records.iter().filter_map(|record| record.reject.as_ref())
    }

    fn skipped(&self, why: Skip) -> usize {
        self.records.iter().flat_map(|record| &record.skipped).filter(|skip| **skip == why).count()
    }

    pub fn summary(&self, network: Option<&dyn KnownIds>) -> SampleSummary {
        let mut seen = HashSet::default();
        let mut summary = SampleSummary {
            records: self.len(),
            guests: self.skipped(Skip::Guest),
            filtered: self.skipped(Skip::Filtered),
            not_visits: self.skipped(Skip::NotAVisit),
            unreadable: self.rejects().count(),
            missing_a_field: self.rejects().filter(|reject| reject.missing.is_some()).count(),
            unknown_users: network.map(|network| self.visits().filter(|it| !network.knows_user(&it.user)).count()),
            unknown_places: network.map(|network| self.visits().filter(|it| !network.knows_place(&it.place)).count()),
            examples: self.visits().rev().take(EXAMPLES).cloned().collect(),
            ..SampleSummary::default()
        };
        summary.examples.reverse();
        if self.decoder.options.visits.one_visit_per.is_some() {
            // These ids are our own, and would only puzzle.
            for example in &mut summary.examples {
                example.event_id = None;
            }
        }
        summary.check_ins = summary.guests + summary.filtered + summary.not_visits + summary.unreadable;
        for visit in self.visits() {
            summary.check_ins += 1;
            if visit.event_id.as_ref().is_some_and(|id| !seen.insert((id, &visit.user, &visit.place))) {
                summary.duplicates += 1;
            }
            if !visit.has_time || !visit.has_event_id && !self.decoder.names.event_id.is_empty() {
                summary.missing_a_field += 1;
            }
        }
        summary
    }
}

/// The users and places that check-ins can count for.
pub(crate) trait KnownIds {
    fn knows_user(&self, id: &str) -> bool;
    fn knows_place(&self, id: &str) -> bool;
}

impl KnownIds for Network {
    /// A user with no friend can be in no community. A removed one is no mistake, and must not be named in a warning.
    fn knows_user(&self, id: &str) -> bool {
        self.friends_of(id).next().is_some() || self.has_removed(id)
    }

    fn knows_place(&self, id: &str) -> bool {
        self.has_place(id)
    }
}
