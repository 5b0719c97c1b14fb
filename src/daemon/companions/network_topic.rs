//! Keeps inferred friendships current in the network topic, and touches no others.
//!
//! Each record written here carries a header, so the topic itself says which pairs are ours, and a run needs no state.
//! A pair that anyone else has written, to set it or to remove it, is theirs from then on.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use serde_json::json;

use crate::daemon::kafka::{Admin, BrokerError, Clients, OpenTransaction, PlainRecord, TopicWriter, scan};
use crate::daemon::records::{Record, decode_update, to_json, users_in_key};
use crate::data::infer::companions::Pair;
use crate::data::{DeclaredFriendships, IdAliases, UserPair, user_pair};
use crate::engine::model::{Friendship, NetworkUpdate, Span};

/// The header of our records.
const MARK: (&str, &str) = ("regulars-inferred-by", "companions");
/// Every day out moves a pair's influences a little. They are written again once one has moved this far.
const LEAST_CHANGE_OF_INFLUENCE: f64 = 0.095;

/// What the network topic says of friendships, aliases and removed users.
#[derive(Debug, Default)]
pub(crate) struct NetworkTopic {
    /// Our last word on each pair, where `None` is a removal.
    ours: BTreeMap<UserPair, Option<Friendship>>,
    theirs: BTreeSet<UserPair>,
    removed_users: BTreeSet<String>,
    pub aliases: IdAliases,
}

/// What becomes of a published pair that is no longer found.
#[derive(Clone, Copy)]
pub(crate) enum Lapsing<'a> {
    /// It goes, unless it is one of these.
    AllBut(&'a [Pair]),
    /// It stays, since the evidence for it may only have expired.
    Never,
}

/// What a run does to the network topic.
#[derive(Debug, Default, PartialEq, Serialize)]
pub(crate) struct Edits {
    pub added: usize,
    pub changed: usize,
    pub removed: usize,
    /// Pairs that were found, but that the data folder or another producer speaks of.
    pub left_alone: usize,
    /// Published pairs that were not found, and stay all the same.
    pub kept: usize,
    /// How many of ours are published, and how many of those go for want of evidence.
    #[serde(skip)]
    pub published: usize,
    #[serde(skip)]
    pub lapsed: usize,
    #[serde(skip)]
    records: Vec<(UserPair, Edit)>,
}

#[derive(Debug, PartialEq)]
enum Edit {
    Set(Friendship),
    Remove,
    /// A tombstone, so that the key does not say for good whom a removed user knew.
    Erase,
}

impl NetworkTopic {
    /// A topic that does not exist yet is empty. Its aliases come on top of those of the data folder.
    pub fn read(clients: &Clients, aliases: IdAliases) -> Result<Self, BrokerError> {
        let (name, mut topic) = (&clients.topics().network, Self { aliases, ..Self::default() });
        let metadata = Admin::new(clients)?.metadata(&[name])?;
        scan(clients, &metadata, name, true, OpenTransaction::Wait, |record| {
            topic.take(record);
            Ok(())
        })?;
        Ok(topic)
    }

    fn take(&mut self, record: &Record<&[u8]>) {
        match decode_update(record.key, record.value) {
            Ok(NetworkUpdate::SetFriendship(it)) => self.note(user_pair(&it.source, &it.target), Some(it), record),
            Ok(NetworkUpdate::RemoveFriendship(a, b)) => self.note(user_pair(&a, &b), None, record),
            Ok(NetworkUpdate::RemoveUser(id)) => _ = self.removed_users.insert(id),
            Ok(NetworkUpdate::AliasUser(id, user)) => _ = self.aliases.users.set(id, user),
            Ok(NetworkUpdate::AliasPlace(id, place)) => _ = self.aliases.places.set(id, place),
            // The daemon makes a dead letter of what cannot be read, but for the tombstones of an erasure.
            Ok(_) | Err(_) => {
                if let (None, [a, b]) = (record.value, &users_in_key(record.key)[..])
                    && self.names_a_removed_user(&user_pair(a, b))
                {
                    self.ours.remove(&user_pair(a, b));
                }
            }
        }
    }

    fn note(&mut self, pair: UserPair, friendship: Option<Friendship>, record: &Record<&[u8]>) {
        if record.header(MARK.0) == Some(MARK.1.as_bytes()) {
            self.ours.insert(pair, friendship);
        } else {
            self.theirs.insert(pair);
        }
    }

    /// The main ids of the removed users.
    pub fn removed_users(&self) -> BTreeSet<String> {
        self.removed_users.iter().map(|id| self.aliases.users.main(id).clone()).collect()
    }

    fn names_a_removed_user(&self, pair: &UserPair) -> bool {
        pair.iter().any(|user| self.removed_users.contains(user))
    }

    /// A pair under its users' main ids.
    pub fn main_pair(&self, [a, b]: &UserPair) -> UserPair {
        user_pair(self.aliases.users.main(a.as_str()), self.aliases.users.main(b.as_str()))
    }

    /// The pairs that [`Self::edits`] may have to write, under their main ids.
    pub fn pairs_in_play(&self, found: &[Pair]) -> BTreeSet<UserPair> {
        found.iter().map(ids_of).chain(self.ours.keys().map(|pair| self.main_pair(pair))).collect()
    }

    /// The records that bring our pairs into line with those `found`.
    pub fn edits(&self, found: &[Pair], lapsing: Lapsing<'_>, declared: &DeclaredFriendships) -> Edits {
        let mut edits = Edits::default();
        let spoken_for: BTreeSet<UserPair> =
            self.theirs.iter().chain(declared.keys()).map(|it| self.main_pair(it)).collect();
        let found: BTreeMap<UserPair, &Friendship> =
            found.iter().map(|pair| (ids_of(pair), &pair.friendship)).collect();
        let borderline: Option<BTreeSet<UserPair>> =
            if let Lapsing::AllBut(pairs) = lapsing { Some(pairs.iter().map(ids_of).collect()) } else { None };

        let mut standing = BTreeSet::new();
        for (pair, published) in self.ours.iter().filter(|(pair, _)| !self.theirs.contains(*pair)) {
            let main = self.main_pair(pair);
            edits.published += usize::from(published.is_some());
            let edit = match (published, declared.get(pair), found.get(&main)) {
                _ if self.names_a_removed_user(pair) => Some(Edit::Erase),
                // A record overrides the data folder. So where the folder has since come to declare a pair that we once
                // wrote, our record must say what the folder says.
                (_, Some(declared), _) => (published.as_ref() != Some(declared)).then(|| Edit::Set(declared.clone())),
                (None, ..) => continue,
                // The two are one user, or another has the say on them under other ids.
                _ if main[0] == main[1] || spoken_for.contains(&main) => Some(Edit::Remove),
                (Some(published), _, Some(&now)) => {
                    (main == *pair && has_moved(published, now)).then(|| Edit::Set(now.clone()))
                }
                _ if borderline.as_ref().is_none_or(|pairs| pairs.contains(&main)) => {
                    edits.kept += 1;
                    None
                }
                _ => {
                    edits.lapsed += 1;
                    Some(Edit::Remove)
                }
            };
            standing.insert(main);
            match (published, &edit) {
                (None, Some(Edit::Set(_))) => edits.added += 1,
                (Some(_), Some(Edit::Set(_))) => edits.changed += 1,
                (Some(_), Some(_)) => edits.removed += 1,
                _ => {}
            }
            edits.records.extend(edit.map(|edit| (pair.clone(), edit)));
        }
        for (pair, friendship) in found {
            if spoken_for.contains(&pair) {
                edits.left_alone += 1;
            } else if !standing.contains(&pair) && !self.names_a_removed_user(&pair) {
                edits.added += 1;
                edits.records.push((pair, Edit::Set(friendship.clone())));
            }
        }
        edits
    }
}

fn ids_of(pair: &Pair) -> UserPair {
    user_pair(&pair.friendship.source, &pair.friendship.target)
}

fn has_moved(published: &Friendship, now: &Friendship) -> bool {
    let changes = [published.influence - now.influence, published.reverse_influence - now.reverse_influence];
    changes.iter().any(|change| change.abs() >= LEAST_CHANGE_OF_INFLUENCE) || published.topics != now.topics
}

impl Edits {
    /// If this is cut short, the next run writes the rest.
    pub fn publish(&self, clients: &Clients) -> Result<(), BrokerError> {
        if self.records.is_empty() {
            return Ok(());
        }
        let topic = &clients.topics().network;
        // Left to the broker, the topic would be made without compaction.
        Admin::new(clients)?.create_missing(&[topic], Span::THIRTY_DAYS)?;
        TopicWriter::new(clients)?.send(topic, self.records.iter().map(|(pair, edit)| encode(pair, edit)))
    }
}

/// The friendship's source is the first of the pair.
fn encode(pair: &UserPair, edit: &Edit) -> PlainRecord {
    let mut value = json!({"friendship": {"source": pair[0], "target": pair[1]}});
    match edit {
        Edit::Remove | Edit::Erase => value["removed"] = true.into(),
        Edit::Set(friendship) => {
            value["friendship"]["influence"] = friendship.influence.into();
            value["friendship"]["reverse_influence"] = friendship.reverse_influence.into();
            for it in &friendship.topics {
                value["friendship"]["topics"][&it.topic] =
                    json!({"influence": it.influence, "reverse_influence": it.reverse_influence});
            }
        }
    }
    let value = (*edit != Edit::Erase).then(|| to_json(&value));
    PlainRecord { header: Some(MARK), ..PlainRecord::new(format!("friendship:{}", json!(pair)), value) }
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
        run_lapsing(topic, found, Lapsing::AllBut(&[]), declared)
    }

    fn run_lapsing(
        topic: &mut NetworkTopic,
        found: &[Pair],
        lapsing: Lapsing<'_>,
        declared: &DeclaredFriendships,
    ) -> [usize; 4] {
        let edits = topic.edits(found, lapsing, declared);
        for PlainRecord { key, value, .. } in edits.records.iter().map(|(pair, edit)| encode(pair, edit)) {
            let headers = vec![(MARK.0.as_bytes(), MARK.1.as_bytes())];
            topic.take(&Record { key: Some(&key[..]), value: value.as_deref(), headers, ..Record::default() });
        }
        assert_eq!(topic.edits(found, lapsing, declared).records, []);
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
    fn a_pair_near_the_threshold_or_whose_evidence_has_expired_stays_and_small_moves_are_not_written() {
        let (mut topic, none) = (NetworkTopic::default(), DeclaredFriendships::default());
        let pairs = found(&[("a", "b", 0.5), ("a", "c", 0.5)]);
        assert_eq!(run_lapsing(&mut topic, &pairs[..1], Lapsing::AllBut(&pairs[1..]), &none), [1, 0, 0, 0]);
        assert_eq!(run(&mut topic, &found(&[("a", "b", 0.59), ("a", "c", 0.5)]), &none), [1, 0, 0, 0]);
        assert_eq!(run_lapsing(&mut topic, &pairs[..1], Lapsing::AllBut(&pairs[1..]), &none), [0; 4]);
        assert_eq!(run_lapsing(&mut topic, &[], Lapsing::Never, &none), [0; 4]);
        assert_eq!(topic.edits(&[], Lapsing::AllBut(&[]), &none).lapsed, 2);
    }

    #[test]
    fn a_new_card_keeps_its_pairs_and_is_no_friend_of_the_old() {
        let (mut topic, none) = (NetworkTopic::default(), DeclaredFriendships::default());
        run(&mut topic, &found(&[("1", "3", 0.5), ("3", "33", 0.5)]), &none);
        write(&mut topic, "alias:3", br#"{"alias":{"id":3,"user":33}}"#, false);
        assert_eq!(run(&mut topic, &found(&[("1", "33", 0.5)]), &none), [0, 0, 1, 0]);
        assert!(topic.ours[&user_pair("1", "3")].is_some() && topic.ours[&user_pair("3", "33")].is_none());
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
