//! A data folder's friendships as whole values, to compare with those of the network topic.

use std::collections::BTreeMap;
use std::path::Path;

use super::files::find_table;
use super::friendships::{Said, each_friendship};
use crate::data::{FileError, ReadOptions};
use crate::engine::model::{Friendship, TopicInfluence};

/// Two ids, in byte order.
pub type UserPair = [String; 2];
/// Each friendship's source is the first of its pair.
pub type DeclaredFriendships = BTreeMap<UserPair, Friendship>;

pub fn user_pair(a: &str, b: &str) -> UserPair {
    [a.min(b).to_owned(), a.max(b).to_owned()]
}

/// What the folder declares of the pairs that are `wanted`.
pub fn declared_friendships(
    dir: &Path,
    options: &ReadOptions,
    wanted: impl Fn(&UserPair) -> bool,
) -> Result<DeclaredFriendships, FileError> {
    let mut declared = DeclaredFriendships::new();
    each_friendship(&find_table(dir, "friendships", options)?, options, |source, target, said| {
        let pair = user_pair(source, target);
        if wanted(&pair) {
            let blank =
                |[a, b]: &UserPair| Friendship { influence: 0.0, reverse_influence: 0.0, ..Friendship::new(a, b) };
            apply(declared.entry(pair).or_insert_with_key(blank), source < target, said);
        }
        Ok(())
    })?;
    Ok(declared)
}

fn apply(friendship: &mut Friendship, is_forward: bool, said: Said<'_>) {
    match said {
        Said::Friends => {
            friendship.influence = 1.0;
            friendship.reverse_influence = 1.0;
        }
        Said::Influence(None, influence) if is_forward => friendship.influence = influence,
        Said::Influence(None, influence) => friendship.reverse_influence = influence,
        Said::Influence(Some(topic), influence) => {
            let topics = &mut friendship.topics;
            let at = topics.iter().position(|it| it.topic == topic).unwrap_or(topics.len());
            if at == topics.len() {
                topics.push(TopicInfluence { topic: topic.to_owned(), influence: 0.0, reverse_influence: 0.0 });
            }
            if is_forward {
                topics[at].influence = influence;
            } else {
                topics[at].reverse_influence = influence;
            }
        }
    }
}
