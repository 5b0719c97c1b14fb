//! The signs of a misread topic. Each warning says what was seen, the likely cause, and the setting that mends it.

use std::collections::{BTreeMap, BTreeSet};

use base64::Engine;
use foldhash::{HashMap, HashSet};

use super::fields::last_name;
use super::{KnownIds, Sample, SampledRecord, SampledVisit};
use crate::daemon::records::Skip;
use crate::daemon::records::part::Part;
use crate::data::{commonest, is_many_unknown_places, numbered_date_warning};
use crate::engine::model::{nearest, quoted};

/// Below this many check-ins, a share that a healthy topic can reach by chance is no sign.
const ENOUGH: usize = 20;
const SECOND: i64 = 1_000_000;
/// The names of fields that say what kind of event a record is.
const KIND_FIELDS: [&str; 7] = ["event", "eventtype", "eventname", "type", "cetype", "action", "kind"];

/// The names are metric labels.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum WarningKind {
    Unreadable,
    MissingField,
    NoVisits,
    UnknownPlaces,
    UnknownUsers,
    WrongTimes,
    ReusedIds,
    RepeatedVisits,
    DominantUser,
    MixedEvents,
    UnreadItems,
    IgnoredCorrections,
}

impl WarningKind {
    pub const ALL: [Self; 12] = [
        Self::Unreadable,
        Self::MissingField,
        Self::NoVisits,
        Self::UnknownPlaces,
        Self::UnknownUsers,
        Self::WrongTimes,
        Self::ReusedIds,
        Self::RepeatedVisits,
        Self::DominantUser,
        Self::MixedEvents,
        Self::UnreadItems,
        Self::IgnoredCorrections,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Unreadable => "unreadable",
            Self::MissingField => "missing_field",
            Self::NoVisits => "no_visits",
            Self::UnknownPlaces => "unknown_places",
            Self::UnknownUsers => "unknown_users",
            Self::WrongTimes => "wrong_times",
            Self::ReusedIds => "reused_ids",
            Self::RepeatedVisits => "repeated_visits",
            Self::DominantUser => "dominant_user",
            Self::MixedEvents => "mixed_events",
            Self::UnreadItems => "unread_items",
            Self::IgnoredCorrections => "ignored_corrections",
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Warning {
    pub kind: WarningKind,
    pub message: String,
}

fn is_most(part: usize, whole: usize) -> bool {
    part * 2 > whole
}

fn percent(part: usize, whole: usize) -> String {
    format!("{}%", part * 100 / whole.max(1))
}

impl Sample {
    /// Without a network, nothing is said of unknown users and places.
    pub fn warnings(&self, network: Option<&dyn KnownIds>) -> Vec<Warning> {
        let mut warnings = Vec::new();
        let mut add = |kind, message: Option<String>| warnings.extend(message.map(|message| Warning { kind, message }));
        add(WarningKind::Unreadable, self.unreadable());
        for part in [Part::User, Part::Place, Part::Time, Part::EventId] {
            add(WarningKind::MissingField, self.missing_field(part, network));
        }
        add(WarningKind::MissingField, self.misspelled_condition());
        add(WarningKind::NoVisits, self.no_visits());
        add(WarningKind::UnknownPlaces, network.and_then(|network| self.unknown(Part::Place, network)));
        add(WarningKind::UnknownUsers, network.and_then(|network| self.unknown(Part::User, network)));
        add(WarningKind::WrongTimes, self.times_in_1970().or_else(|| self.times_in_another_zone()));
        add(WarningKind::ReusedIds, self.reused_ids());
        add(WarningKind::RepeatedVisits, self.repeated_visits());
        add(WarningKind::DominantUser, self.dominant_user());
        add(WarningKind::MixedEvents, self.mixed_events());
        add(WarningKind::UnreadItems, self.unread_items());
        add(WarningKind::IgnoredCorrections, self.ignored_corrections());
        warnings
    }

    fn records_with_visits(&self) -> Vec<&SampledRecord> {
        self.records.iter().filter(|record| !record.visits.is_empty()).collect()
    }

    fn unreadable(&self) -> Option<String> {
        let rejects: Vec<_> = self.rejects().filter(|reject| reject.missing.is_none()).collect();
        let (share, detail) = (percent(rejects.len(), self.len()), &rejects.last()?.detail);
        // One in ten is far beyond the odd bad record, which its dead letter reports.
        let is_common = is_most(rejects.len(), self.len()) || self.len() >= ENOUGH && rejects.len() * 10 > self.len();
        is_common.then(|| format!("{share} of records are dead letters. The last: {detail}"))
    }

    fn missing_field(&self, part: Part, network: Option<&dyn KnownIds>) -> Option<String> {
        let paths: Vec<_> =
            self.decoder.names.paths().filter(|(of, _)| *of == part).map(|(_, it)| quoted(it)).collect();
        let goes_without = |visit: &SampledVisit| match part {
            Part::Time => !visit.has_time,
            Part::EventId => !visit.has_event_id,
            Part::User | Part::Place => false,
        };
        let lacks_it = |record: &&SampledRecord| {
            record.reject.as_ref().is_some_and(|it| it.missing == Some(part)) || record.visits.iter().any(goes_without)
        };
        let lacking: Vec<_> = self.records.iter().filter(lacks_it).collect();
        let relevant =
            self.records.iter().filter(|record| record.reject.is_some() || !record.visits.is_empty()).count();
        if paths.is_empty() || !is_most(lacking.len(), relevant) {
            let is_common = part == Part::User && relevant >= ENOUGH && lacking.len() * 10 > relevant;
            let (share, path) = (percent(lacking.len(), relevant), &self.decoder.names.user);
            return is_common.then(|| {
                let fix = format!("if they are guests', set keep = [{}]", quoted(&format!("{path}!=")));
                format!("{share} of records lack the field {}, and are dead letters; {fix}", quoted(path))
            });
        }
        let (setting, likely) = (part.setting(), self.likely_field(part, &lacking, network));
        let fix = match likely {
            Some(likely) => format!("they have {0}, so set {setting} = {0}", quoted(&likely)),
            // To leave the time to Kafka is a normal way to use the default field.
            None if part == Part::Time && self.decoder.names.time == "time" => return None,
            None => format!("name the right field in {setting}"),
        };
        let effect = match part {
            Part::User | Part::Place => "are dead letters",
            Part::Time => "are dated by when they were sent",
            Part::EventId => "count again if they are repeated",
        };
        Some(format!(
            "{} of records lack the field {}, and {effect}; {fix}",
            percent(lacking.len(), relevant),
            paths.join(" or ")
        ))
    }

    /// A condition on a field that is never there turns away every record, or none.
    fn misspelled_condition(&self) -> Option<String> {
        let paths = || self.records.iter().flat_map(|record| &record.fields.values).map(|(path, _)| path.as_str());
        let mut conditions = self.decoder.options.visits.keep.iter().map(|condition| condition.path.as_str());
        let absent = conditions.find(|wanted| !paths().any(|path| is_same_field(path, wanted)))?;
        let seen: BTreeSet<_> =
            paths().filter(|path| self.decoder.names.paths().all(|(_, used)| used != *path)).collect();
        let same_name = seen.iter().copied().find(|path| last_name(path) == last_name(absent));
        let likely = same_name.or_else(|| nearest(absent, seen.into_iter()))?;
        Some(format!("no record has the field {} that `keep` names; they have {}", quoted(absent), quoted(likely)))
    }

    fn no_visits(&self) -> Option<String> {
        let why = Skip::ALL.into_iter().max_by_key(|why| self.skipped(*why))?;
        if self.visits().next().is_some() || self.skipped(why) < ENOUGH {
            return None;
        }
        let cause = match why {
            Skip::Filtered => "most fail `keep`; check its paths, and the spelling and case of its values",
            Skip::Guest => "most are by guests; check fields.user and `guests`",
            Skip::NotAVisit => "most are updates, deletes or tombstones; set fields.event_id for updates to count",
        };
        Some(format!("none of {} records is a visit: {cause}", self.len()))
    }

    fn unknown(&self, part: Part, network: &dyn KnownIds) -> Option<String> {
        let is_user = part == Part::User;
        let is_known = |id: &str| if is_user { network.knows_user(id) } else { network.knows_place(id) };
        let ids = self.visits().map(|visit| if is_user { &visit.user } else { &visit.place });
        let (unknown, all): (Vec<_>, _) = (ids.clone().filter(|id| !is_known(id)).collect(), ids.count());
        let is_many = if is_user { is_most(unknown.len(), all) } else { is_many_unknown_places(unknown.len(), all) };
        if !is_many {
            return None;
        }
        let respelled = unknown.iter().find_map(|id| Some((*id, respelling(id, is_known)?)));
        let other_field = self.likely_field(part, &self.records_with_visits(), Some(network)).filter(|path| {
            let values = self.records.iter().flat_map(|record| &record.fields.values);
            is_most(values.filter(|(at, text)| at == path && is_known(text)).count(), self.len())
        });
        let setting = part.setting();
        let usual = commonest(unknown.iter().map(|id| id.as_str()));
        let (examples, cause) = match (respelled, other_field) {
            (Some((id, cause)), _) => (vec![id.as_str()], cause),
            (None, Some(path)) => (usual, format!("the ids in {0} are known, so set {setting} = {0}", quoted(&path))),
            (None, None) if is_user => {
                let fix = "check that the friendships spell ids the same way, or find some with `regulars companions`";
                (usual, format!("check {setting}; {fix}"))
            }
            (None, None) => {
                let fix = "add a new place, and give a renumbered one an alias";
                (usual, format!("check {setting}, and that the places file spells its ids the same way; {fix}"))
            }
        };
        let what = if is_user { "are by unknown users, who have no friendships" } else { "are at unknown places" };
        let examples = Vec::from_iter(examples.into_iter().map(quoted)).join(", ");
        Some(format!("{} of check-ins {what}, such as {examples}; {cause}", percent(unknown.len(), all)))
    }

    /// Deletes, and updates that leave a visit as it was: those that fail `keep`, or name another user or place.
    fn ignored_corrections(&self) -> Option<String> {
        if self.decoder.has_corrections() {
            return None;
        }
        let mut sales = HashMap::default();
        let mut ignored = 0;
        for record in &self.records {
            let is_operation = |wanted: &str| {
                record.fields.values.iter().any(|(path, text)| last_name(path) == "op" && text == wanted)
            };
            let is_moved = record.visits.first().is_some_and(|visit| {
                let earlier = visit.event_id.as_ref().and_then(|id| sales.insert(id, (&visit.user, &visit.place)));
                self.decoder.options.visits.one_visit_per.is_none()
                    && earlier.is_some_and(|it| it != (&visit.user, &visit.place))
            });
            let is_passed_over = record.skipped.iter().any(|&why| why != Skip::Guest);
            ignored += usize::from(is_operation("d") || is_operation("u") && (is_passed_over || is_moved));
        }
        (ignored > 0).then(|| {
            format!(
                "{ignored} of {} records delete, void or move a sale, and its visit stays as it was; to have the latest \
                record of each sale stand, set corrections = true, with fields.event_id",
                self.len()
            )
        })
    }

    fn times_in_1970(&self) -> Option<String> {
        let is_early = |visit: &&SampledVisit| (0..100_000_000 * SECOND).contains(&visit.time.as_micros());
        let (early, all): (Vec<_>, _) = (self.visits().filter(is_early).collect(), self.visits().count());
        let example = early.first().filter(|_| is_most(early.len(), all))?;
        let cause = match numbered_date_warning((example.time.as_micros() / SECOND) as f64) {
            _ if !example.has_time => "the records' timestamps are wrong; name a field in fields.time".to_owned(),
            Some(warning) => warning,
            None => "check fields.time and date_format".to_owned(),
        };
        Some(format!(
            "{} of check-ins are dated in the early 1970s, such as {}; {cause}",
            percent(early.len(), all),
            example.time
        ))
    }

    /// Records that are sent at once, yet are dated a whole number of hours earlier, are in a zone west of ours.
    /// Those from the east are dead letters.
    fn times_in_another_zone(&self) -> Option<String> {
        const HALF_HOUR: i64 = 1_800 * SECOND;
        let mut by_half_hours: BTreeMap<i64, BTreeSet<i64>> = BTreeMap::new();
        let mut all = BTreeSet::new();
        for record in &self.records {
            let Some((sent, visit)) = record.timestamp.zip(record.visits.first()) else { continue };
            let delay = sent.as_micros() - visit.time.as_micros() + 10 * SECOND;
            // One batch that happens to be so late proves nothing, so moments of sending are counted, not records.
            let moment = sent.as_micros() / SECOND;
            all.insert(moment);
            if (2..=28).contains(&(delay / HALF_HOUR)) && delay % HALF_HOUR < 70 * SECOND {
                by_half_hours.entry(delay / HALF_HOUR).or_default().insert(moment);
            }
        }
        let is_steady = |moments: &BTreeSet<i64>| moments.len() >= ENOUGH && is_most(moments.len(), all.len());
        let (half_hours, _) = by_half_hours.into_iter().find(|(_, moments)| is_steady(moments))?;
        let hours = half_hours as f64 / 2.0;
        Some(format!(
            "most check-ins are dated just {hours} h before they were sent; if their times name no zone, set time_zone"
        ))
    }

    /// A true repeat has the same time too.
    fn reused_ids(&self) -> Option<String> {
        if self.decoder.has_corrections() {
            return None;
        }
        let mut first_times = HashMap::default();
        let mut dropped = Vec::new();
        for visit in self.visits() {
            let Some(id) = &visit.event_id else { continue };
            let first = *first_times.entry((id, &visit.user, &visit.place)).or_insert(visit.time);
            if (first.as_micros() - visit.time.as_micros()).abs() > 3_600 * SECOND {
                dropped.push(id);
            }
        }
        let all = self.visits().count();
        let example = quoted(dropped.first().filter(|_| dropped.len() * 10 > all)?);
        Some(format!(
            "{} of check-ins are dropped as duplicates of one at another time, such as the id {example}; if ids are \
             used again, list more fields in fields.event_id",
            percent(dropped.len(), all)
        ))
    }

    fn repeated_visits(&self) -> Option<String> {
        let (mut events, mut moments) = (HashSet::default(), HashSet::default());
        let mut repeats = 0;
        for visit in self.visits().filter(|visit| visit.has_time) {
            let counts = visit.event_id.as_ref().is_none_or(|id| events.insert((id, &visit.user, &visit.place)));
            if counts && !moments.insert((&visit.user, &visit.place, visit.time)) {
                repeats += 1;
            }
        }
        let all = self.visits().count();
        (repeats * 5 > all).then(|| {
            let paths = self.records.iter().flat_map(|record| &record.fields.values).map(|(path, _)| path);
            let mut unused_ids =
                paths.filter(|path| self.decoder.names.event_id.is_empty() && last_name(path) == "eventid");
            let items = "if they are the items of one receipt, set one_visit_per, such as \"1h\"";
            let fix = match unused_ids.next() {
                Some(path) => format!("if they were sent twice, set fields.event_id = {}; {items}", quoted(path)),
                None => items.to_owned(),
            };
            let share = percent(repeats, all);
            format!("{share} of check-ins have the user, place and time of another, and each counts as a visit; {fix}")
        })
    }

    fn dominant_user(&self) -> Option<String> {
        let mut counts: BTreeMap<&str, usize> = BTreeMap::new();
        for visit in self.visits() {
            *counts.entry(&visit.user).or_default() += 1;
        }
        let (all, users) = (self.visits().count(), counts.len());
        let (user, count) = counts.into_iter().max_by_key(|(_, count)| *count)?;
        (users >= 10 && count >= ENOUGH && count * 4 > all).then(|| {
            let (user, share) = (quoted(user), percent(count, all));
            format!("the user {user} has {share} of check-ins; if that id stands for nobody, list it in `guests`")
        })
    }

    fn mixed_events(&self) -> Option<String> {
        if !self.decoder.options.visits.keep.is_empty() {
            return None;
        }
        let mut kinds: BTreeMap<&str, BTreeSet<&str>> = BTreeMap::new();
        for (path, text) in self.records_with_visits().into_iter().flat_map(|record| &record.fields.values) {
            if KIND_FIELDS.contains(&last_name(path).as_str()) {
                kinds.entry(path).or_default().insert(text);
            }
        }
        let (path, values) = kinds.into_iter().find(|(_, values)| (2..=12).contains(&values.len()))?;
        let values: Vec<_> = values.into_iter().map(quoted).collect();
        Some(format!(
            "records whose {} is {} all count as visits; if only some are, set keep = [{}]",
            quoted(path),
            values.join(" or "),
            quoted(&format!("{path}=VALUE"))
        ))
    }

    fn unread_items(&self) -> Option<String> {
        let path = &self.decoder.names.user;
        let (list, rest) = path.split_once(".0.").or_else(|| Some(("", path.strip_prefix("0.")?)))?;
        self.records.iter().find(|record| record.fields.long_lists.iter().any(|long| long == list))?;
        let every = quoted(format!("{list}.{rest}").trim_start_matches('.'));
        Some(format!(
            "fields.user reads only the first item of a list that has several; to count each, leave the 0 out of \
             every path, as in {every}"
        ))
    }
}

/// How an unknown id is a known one, spelled another way.
fn respelling(id: &str, is_known: impl Fn(&str) -> bool) -> Option<String> {
    let decoded = base64::prelude::BASE64_STANDARD.decode(id).ok().filter(|bytes| bytes.len() <= 8);
    if let Some(bytes) = decoded {
        let number = bytes.into_iter().fold(0u64, |number, byte| number << 8 | u64::from(byte));
        if id.ends_with('=') || is_known(&number.to_string()) {
            let fix = "set decimal.format=NUMERIC on its JSON converter, or decimal.handling.mode=string in Debezium";
            return Some(format!("that is Kafka Connect's base64 for the decimal {number}; {fix}"));
        }
    }
    let trimmed = id.trim().trim_start_matches('0');
    let others = [id.to_lowercase(), id.to_uppercase(), trimmed.to_owned(), trimmed.trim_end_matches(".0").to_owned()];
    let known = others.iter().find(|other| is_known(other))?;
    Some(format!("the data has {}, and ids must be spelled alike", quoted(known)))
}

/// Whether a setting's path leads to a sampled field, whose own path names no item of a list.
fn is_same_field(sampled: &str, wanted: &str) -> bool {
    let is_name = |step: &&str| !step.is_empty() && *step != "*" && step.parse::<usize>().is_err();
    sampled.split(['.', '/']).filter(is_name).eq(wanted.split(['.', '/']).filter(is_name))
}
