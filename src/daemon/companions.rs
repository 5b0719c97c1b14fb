//! Keeps inferred friendships current in the network topic, and touches no others.
//!
//! Each record written here carries a header, so the topic itself says which pairs are ours, and a run needs no state.
//! A pair that anyone else has written, to set it or to remove it, is theirs from then on.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use serde_json::json;

use super::clock::wall_clock;

use super::kafka::{Admin, BrokerError, Clients, NetworkWriter, OpenTransaction, scan};
use super::records::{DecodeError, Decoded, Decoder, Record, decode_update, to_json};
use crate::data::infer::companions::{ArrivalLog, Pair};
use crate::data::{DeclaredFriendships, UserPair, user_pair};
use crate::engine::model::{Friendship, NetworkUpdate, Span};

/// The header of our records.
const MARK: (&str, &str) = ("regulars-inferred-by", "companions");

/// The check-in records that could not be read.
#[derive(Debug, Default)]
pub(crate) struct Unreadable {
    pub count: usize,
    pub first: Option<String>,
}

/// Adds every check-in that the topics hold to `log`.
pub(crate) fn read_check_ins(
    clients: &Clients,
    decoder: &Decoder,
    log: &mut ArrivalLog,
) -> Result<Unreadable, BrokerError> {
    let (admin, now) = (Admin::new(clients)?, wall_clock());
    let mut unreadable = Unreadable::default();
    for topic in &clients.topics().check_ins {
        let metadata = admin.metadata(&[topic])?;
        if metadata.count(topic) == 0 {
            return Err(BrokerError::Fatal(format!("there is no topic {topic}; check --topics-checkins")));
        }
        scan(clients, &metadata, topic, decoder.needs_headers(), OpenTransaction::EndThere, |record| {
            let decoded = decoder.decode(record, now, |decoded| {
                if let Decoded::Visit { check_in, .. } = decoded {
                    log.add(&check_in);
                }
            });
            match decoded {
                Ok(()) => {}
                // Going on without these records would remove the pairs that rest on them.
                Err(DecodeError::RegistryUnavailable(problem)) => return Err(BrokerError::Retriable(problem)),
                Err(DecodeError::Rejected(reject)) => {
                    unreadable.count += 1;
                    unreadable.first.get_or_insert(reject.detail);
                }
            }
            Ok(())
        })?;
    }
    Ok(unreadable)
}

/// What the network topic says of friendships and removed users.
#[derive(Debug, Default)]
pub(crate) struct NetworkTopic {
    /// Our last word on each pair, where `None` is a removal.
    ours: BTreeMap<UserPair, Option<Friendship>>,
    theirs: BTreeSet<UserPair>,
    pub removed_users: BTreeSet<String>,
}

/// What a run does to the network topic.
#[derive(Debug, Default, PartialEq, Serialize)]
pub(crate) struct Edits {
    pub added: usize,
    pub changed: usize,
    pub removed: usize,
    /// Pairs that were found, but that the data folder or another producer speaks of.
    pub left_alone: usize,
    #[serde(skip)]
    records: Vec<(UserPair, Option<Friendship>)>,
}

impl NetworkTopic {
    /// A topic that does not exist yet is empty.
    pub fn read(clients: &Clients) -> Result<Self, BrokerError> {
        let (name, mut topic) = (&clients.topics().network, Self::default());
        let metadata = Admin::new(clients)?.metadata(&[name])?;
        scan(clients, &metadata, name, true, OpenTransaction::Wait, |record| {
            topic.take(record);
            Ok(())
        })?;
        Ok(topic)
    }

    fn take(&mut self, record: &Record<&[u8]>) {
        let (pair, friendship) = match decode_update(record.key, record.value) {
            Ok(NetworkUpdate::SetFriendship(it)) => (user_pair(&it.source, &it.target), Some(it)),
            Ok(NetworkUpdate::RemoveFriendship(a, b)) => (user_pair(&a, &b), None),
            Ok(NetworkUpdate::RemoveUser(id)) => {
                self.removed_users.insert(id);
                return;
            }
            // The daemon makes a dead letter of what cannot be read.
            Ok(_) | Err(_) => return,
        };
        if record.header(MARK.0) == Some(MARK.1.as_bytes()) {
            self.ours.insert(pair, friendship);
        } else {
            self.theirs.insert(pair);
        }
    }

    /// The pairs that [`Self::edits`] may have to write.
    pub fn pairs_in_play(&self, found: &[Pair]) -> BTreeSet<UserPair> {
        let found = found.iter().map(|pair| user_pair(&pair.friendship.source, &pair.friendship.target));
        found.chain(self.ours.keys().cloned()).collect()
    }

    /// The records that bring our pairs into line with those `found`.
    pub fn edits(&self, found: &[Pair], declared: &DeclaredFriendships) -> Edits {
        let mut edits = Edits::default();
        // A record overrides the data folder. So where the folder has since come to declare a pair that we once wrote,
        // our record must say what the folder says.
        let mut wanted: BTreeMap<_, _> = self.ours.keys().map(|pair| (pair.clone(), declared.get(pair))).collect();
        for Pair { friendship, .. } in found {
            let pair = user_pair(&friendship.source, &friendship.target);
            if self.theirs.contains(&pair) || declared.contains_key(&pair) {
                edits.left_alone += 1;
            } else {
                wanted.insert(pair, Some(friendship));
            }
        }
        for (pair, friendship) in wanted {
            let friendship = friendship.filter(|_| !pair.iter().any(|user| self.removed_users.contains(user)));
            let published = self.ours.get(&pair).and_then(Option::as_ref);
            if self.theirs.contains(&pair) || published == friendship {
                continue;
            }
            match (published, friendship) {
                (None, _) => edits.added += 1,
                (_, None) => edits.removed += 1,
                _ => edits.changed += 1,
            }
            edits.records.push((pair, friendship.cloned()));
        }
        edits
    }
}

impl Edits {
    /// If this is cut short, the next run writes the rest.
    pub fn publish(&self, clients: &Clients) -> Result<(), BrokerError> {
        if self.records.is_empty() {
            return Ok(());
        }
        // Left to the broker, the topic would be made without compaction.
        Admin::new(clients)?.create_missing(&[&clients.topics().network], Span::THIRTY_DAYS)?;
        NetworkWriter::new(clients)?.send(self.records.iter().map(|(pair, it)| encode(pair, it.as_ref())), MARK)
    }
}

/// A record's key and value. The friendship's source is the first of the pair.
fn encode(pair: &UserPair, friendship: Option<&Friendship>) -> (String, Vec<u8>) {
    let mut value = json!({"friendship": {"source": pair[0], "target": pair[1]}});
    match friendship {
        None => value["removed"] = true.into(),
        Some(friendship) => {
            value["friendship"]["influence"] = friendship.influence.into();
            value["friendship"]["reverse_influence"] = friendship.reverse_influence.into();
            for it in &friendship.topics {
                value["friendship"]["topics"][&it.topic] =
                    json!({"influence": it.influence, "reverse_influence": it.reverse_influence});
            }
        }
    }
    (format!("friendship:{}", json!(pair)), to_json(&value))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::model::TopicInfluence;

    fn found(pairs: &[(&str, &str, f64)]) -> Vec<Pair> {
        let pair = |&(a, b, influence): &(&str, &str, f64)| {
            let friendship = Friendship { influence, ..Friendship::new(a, b) };
            Pair { friendship, days_together: 5, expected_days: 0.1, q_value: 0.01 }
        };
        pairs.iter().map(pair).collect()
    }

    fn write(topic: &mut NetworkTopic, key: &str, value: &[u8], is_ours: bool) {
        let headers = if is_ours { vec![(MARK.0.as_bytes(), MARK.1.as_bytes())] } else { Vec::new() };
        topic.take(&Record { key: Some(key.as_bytes()), value: Some(value), headers, ..Record::default() });
    }

    /// Makes the edits, checks that they leave nothing to do, and returns their counts.
    fn run(topic: &mut NetworkTopic, found: &[Pair], declared: &DeclaredFriendships) -> [usize; 4] {
        let edits = topic.edits(found, declared);
        for (key, value) in edits.records.iter().map(|(pair, it)| encode(pair, it.as_ref())) {
            write(topic, &key, &value, true);
        }
        assert_eq!(topic.edits(found, declared).records, []);
        [edits.added, edits.changed, edits.removed, edits.left_alone]
    }

    #[test]
    fn our_pairs_come_change_and_go() {
        let (mut topic, none) = (NetworkTopic::default(), DeclaredFriendships::default());
        assert_eq!(run(&mut topic, &found(&[("a", "b", 0.5), ("a", "c", 0.5)]), &none), [2, 0, 0, 0]);
        assert_eq!(run(&mut topic, &found(&[("a", "b", 0.6), ("b", "c", 0.5)]), &none), [1, 1, 1, 0]);
        write(&mut topic, "user:c", br#"{"user":{"id":"c"},"removed":true}"#, false);
        assert_eq!(run(&mut topic, &found(&[("a", "b", 0.6), ("b", "c", 0.5)]), &none), [0, 0, 1, 0]);
    }

    #[test]
    fn a_pair_that_another_has_set_or_removed_is_never_touched_again() {
        let (mut topic, none) = (NetworkTopic::default(), DeclaredFriendships::default());
        let pairs = found(&[("1", "2", 0.5), ("1", "3", 0.5)]);
        run(&mut topic, &pairs[..1], &none);
        write(&mut topic, "friendship:[2, 1]", br#"{"friendship":{"source":2,"target":1}}"#, false);
        write(
            &mut topic,
            r#"friendship:["1","3"]"#,
            br#"{"friendship":{"source":1,"target":3},"removed":true}"#,
            false,
        );
        assert_eq!(run(&mut topic, &pairs, &none), [0, 0, 0, 2]);
        assert_eq!(run(&mut topic, &[], &none), [0; 4]);
    }

    #[test]
    fn no_record_of_ours_hides_what_the_data_folder_declares() {
        let (mut topic, none) = (NetworkTopic::default(), DeclaredFriendships::default());
        run(&mut topic, &found(&[("a", "b", 0.5)]), &none);
        run(&mut topic, &[], &none);
        let mut friends = Friendship::new("a", "b");
        friends.topics.push(TopicInfluence { topic: "tea".into(), influence: 0.2, reverse_influence: 0.0 });
        let declared = [(user_pair("a", "b"), friends.clone()), (user_pair("c", "d"), Friendship::new("c", "d"))];
        assert_eq!(run(&mut topic, &found(&[("c", "d", 0.5)]), &declared.into_iter().collect()), [1, 0, 0, 1]);
        assert_eq!(topic.ours.into_values().collect::<Vec<_>>(), [Some(friends)]);
    }
}
