//! Records of the changes, communities and members topics.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::to_json;
use crate::engine::model::{Answer, Cause, Change, ChangeKind, Community, DissolveReason, MemberEvent, Time};

/// A query's answer as of its latest change: the value of a record in the communities topic.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Published {
    #[serde(flatten)]
    pub community: Community,
    /// Why the community dissolved, if its latest change dissolved it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<DissolveReason>,
    /// That change's cause, unless it is `stream`.
    #[serde(default, skip_serializing_if = "Cause::is_stream")]
    pub cause: Cause,
    /// The rules in that change's `left_because`, in the order of its `users_removed`. This record is kept for good, so
    /// it does not say who those were.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub departures: Vec<String>,
}

impl Published {
    /// The community that a change leads to, or that has had none.
    pub fn new(community: Community, change: Option<&Change>) -> Self {
        let departures = change.iter().flat_map(|change| change.left_because.values().cloned()).collect();
        let (reason, cause) = change.map(|change| (change.reason, change.cause)).unwrap_or_default();
        Self { community, reason, cause, departures }
    }

    pub fn id(&self) -> &str {
        &self.community.answer.query
    }

    /// The next revision, if a later answer has the same members and places and differs in being proven.
    pub fn with_proof_of(&self, later: &Answer) -> Option<Self> {
        let answer = &self.community.answer;
        if answer.optimal == later.optimal || answer.is_ended_group() || !answer.has_same_lists(later) {
            return None;
        }
        let mut revision = self.clone();
        revision.community.revision += 1;
        revision.community.answer.optimal = later.optimal;
        revision.community.answer.upper_bound = later.upper_bound;
        Some(revision)
    }

    /// Of two records of one community, the later has the higher.
    pub fn position(&self) -> (u64, u64) {
        (self.community.seq, self.community.revision)
    }

    /// The same of a record's bytes, which is far cheaper to read than its lists.
    pub fn position_of(value: &[u8]) -> Option<(u64, u64)> {
        #[derive(Deserialize)]
        struct Position {
            seq: u64,
            #[serde(default)]
            revision: u64,
        }
        serde_json::from_slice::<Position>(value).ok().map(|record| (record.seq, record.revision))
    }

    /// The change that leads here from `before`. It spans several where compaction has removed those between.
    pub fn change_from(&self, before: &Community) -> Option<Change> {
        let (_, mut change) = before.next(self.community.answer.clone(), self.cause)?;
        if change.seq == self.community.seq && change.users_removed.len() == self.departures.len() {
            change.left_because = change.users_removed.iter().cloned().zip(self.departures.iter().cloned()).collect();
        }
        Some(Change { seq: self.community.seq, reason: self.reason.or(change.reason), ..change })
    }
}

/// How a change is written.
#[derive(clap::ValueEnum, Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ChangeFormat {
    /// The change itself
    Plain,
    /// A structured CloudEvent whose data is the change
    Cloudevents,
}

#[derive(Serialize)]
struct CloudEvent<'a> {
    specversion: &'static str,
    id: String,
    source: String,
    #[serde(rename = "type")]
    kind: &'static str,
    subject: &'a str,
    time: Time,
    datacontenttype: &'static str,
    data: &'a Change,
}

impl ChangeFormat {
    /// The record's value. `topic` tells one deployment's events from another's.
    pub fn encode(self, change: &Change, topic: &str) -> Vec<u8> {
        match self {
            Self::Plain => to_json(change),
            Self::Cloudevents => to_json(&CloudEvent {
                specversion: "1.0",
                id: format!("{}:{}", change.query, change.seq),
                source: format!("/regulars/{topic}"),
                kind: match change.kind {
                    ChangeKind::Formed => "regulars.community.formed",
                    ChangeKind::Changed => "regulars.community.changed",
                    ChangeKind::Dissolved => "regulars.community.dissolved",
                },
                subject: &change.query,
                time: change.at,
                datacontenttype: "application/json",
                data: change,
            }),
        }
    }

    /// The record's headers. `touches` lets a consumer pass over a change without parsing it.
    pub fn headers(self, change: &Change) -> Vec<(&'static str, Vec<u8>)> {
        let mut headers = Vec::new();
        if self == Self::Cloudevents {
            headers.push(("content-type", "application/cloudevents+json; charset=UTF-8".into()));
        }
        headers.push(("touches", if change.touches_members() { "members" } else { "places" }.into()));
        headers
    }
}

/// The key of a member event: a JSON list of its query, its user and its place, if it has one.
pub fn member_key(event: &MemberEvent) -> String {
    serde_json::json!(Vec::from_iter([&event.query, &event.user].into_iter().chain(&event.place))).to_string()
}

/// Reads a change in either format.
pub fn decode_change(value: &[u8]) -> serde_json::Result<Change> {
    #[derive(Deserialize)]
    struct Envelope {
        data: Change,
    }
    serde_json::from_slice(value)
        .or_else(|error| serde_json::from_slice::<Envelope>(value).map(|event| event.data).map_err(|_| error))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::model::Answer;

    fn formed() -> (Community, Change) {
        let mut community = Community::unpublished("q");
        let answer = Answer { users: vec!["a".into(), "b".into()], ..Answer::empty("q", Time::EPOCH) };
        let change = community.step_to(answer, Cause::Stream).unwrap();
        (community, change)
    }

    #[test]
    fn a_change_reads_back_from_either_format() {
        let (_, change) = formed();
        for format in [ChangeFormat::Plain, ChangeFormat::Cloudevents] {
            assert_eq!(decode_change(&format.encode(&change, "t")).unwrap(), change);
        }
        let event: serde_json::Value = serde_json::from_slice(&ChangeFormat::Cloudevents.encode(&change, "t")).unwrap();
        let attributes = ["specversion", "id", "source", "type"].map(|name| event[name].as_str().unwrap());
        assert_eq!(attributes, ["1.0", "q:1", "/regulars/t", "regulars.community.formed"]);
    }

    #[test]
    fn two_records_of_a_community_give_the_change_between_them() {
        let (before, _) = formed();
        let mut community = before.clone();
        let deleted = community.delete(Time::EPOCH).unwrap();
        assert_eq!(Published::new(community, Some(&deleted)).change_from(&before), Some(deleted));
    }
}
