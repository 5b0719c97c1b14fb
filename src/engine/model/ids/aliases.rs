//! Several ids for one thing.

use std::borrow::Borrow;
use std::hash::Hash;

use hashbrown::HashMap;

use crate::engine::model::error::FieldError;

/// Which ids stand for which others. Following an id's aliases to their end gives its *main* id.
///
/// What it holds follows from the last word on each alias alone, so a compacted topic gives the same as the whole one.
#[derive(Debug, Clone)]
pub struct Aliases<Id> {
    target_of: HashMap<Id, Id>,
    aliases_of: HashMap<Id, Vec<Id>>,
    /// The targets that would close a circle. Each takes effect once its circle is broken.
    refused: HashMap<Id, Id>,
}

/// The target stands for the alias already.
#[derive(Debug, PartialEq, Eq)]
pub struct Circle;

impl<Id> Default for Aliases<Id> {
    fn default() -> Self {
        Self { target_of: HashMap::new(), aliases_of: HashMap::new(), refused: HashMap::new() }
    }
}

impl<Id: Clone + Eq + Hash> Aliases<Id> {
    pub fn is_empty(&self) -> bool {
        self.target_of.is_empty()
    }

    pub fn main<'a, Key: ?Sized + Eq + Hash>(&'a self, mut id: &'a Key) -> &'a Key
    where
        Id: Borrow<Key>,
    {
        while let Some(target) = self.target_of.get(id) {
            id = target.borrow();
        }
        id
    }

    /// Whether it is an alias, or has one.
    #[inline]
    pub fn is_merged(&self, id: &Id) -> bool {
        self.target_of.contains_key(id) || self.aliases_of.contains_key(id)
    }

    /// Every id of the same thing, the main one first.
    pub fn same_as(&self, id: &Id) -> Vec<Id> {
        let mut ids = vec![self.main(id).clone()];
        let mut next = 0;
        while let Some(id) = ids.get(next) {
            let aliases = self.aliases_of.get(id).cloned().unwrap_or_default();
            ids.extend(aliases);
            next += 1;
        }
        ids
    }

    /// Each alias that is in force, with its target.
    pub fn iter(&self) -> impl Iterator<Item = (&Id, &Id)> {
        self.target_of.iter()
    }

    /// Gives an alias its target, or with `None` makes it an id of its own again. Its earlier target goes in any case.
    pub fn set(&mut self, alias: Id, target: Option<Id>) -> Result<(), Circle> {
        self.refused.remove(&alias);
        let main = self.main(&alias).clone();
        self.unlink(&alias);
        // Only a main id can have been refused a target.
        if let Some(waiting) = self.refused.remove(&main) {
            self.link(main, waiting).ok();
        }
        target.map_or(Ok(()), |target| self.link(alias, target))
    }

    fn link(&mut self, alias: Id, target: Id) -> Result<(), Circle> {
        if alias == target {
            return Err(Circle);
        }
        if *self.main(&target) == alias {
            self.refused.insert(alias, target);
            return Err(Circle);
        }
        self.aliases_of.entry(target.clone()).or_default().push(alias.clone());
        self.target_of.insert(alias, target);
        Ok(())
    }

    fn unlink(&mut self, alias: &Id) {
        let Some(target) = self.target_of.remove(alias) else { return };
        let Some(others) = self.aliases_of.get_mut(&target) else { return };
        others.retain(|other| other != alias);
        if others.is_empty() {
            self.aliases_of.remove(&target);
        }
    }

    /// The same aliases under other names, of which no two may be equal.
    pub fn map<Other: Eq + Hash>(&self, mut rename: impl FnMut(&Id) -> Other) -> Aliases<Other> {
        Aliases {
            target_of: self.target_of.iter().map(|(alias, target)| (rename(alias), rename(target))).collect(),
            refused: self.refused.iter().map(|(alias, target)| (rename(alias), rename(target))).collect(),
            aliases_of: self
                .aliases_of
                .iter()
                .map(|(target, aliases)| (rename(target), aliases.iter().map(&mut rename).collect()))
                .collect(),
        }
    }
}

impl Circle {
    /// It names no id, since it is logged.
    pub fn error(self, field: &str) -> FieldError {
        FieldError::new(field, "leads back to the alias, which makes a circle; remove one of its aliases")
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    fn mains(records: impl IntoIterator<Item = (u8, Option<u8>)>) -> Vec<u8> {
        let mut aliases = Aliases::default();
        for (alias, target) in records {
            aliases.set(alias, target).ok();
        }
        (0..5).map(|id| *aliases.main(&id)).collect()
    }

    #[test]
    fn chains_are_followed_and_a_circle_waits_until_it_is_broken() {
        let circle = [(0, Some(1)), (1, Some(2)), (2, Some(0))];
        assert_eq!(mains(circle), [2, 2, 2, 3, 4]);
        assert_eq!(mains(circle.into_iter().chain([(0, None)])), [0, 0, 0, 3, 4]);
        assert_eq!(Aliases::default().set(1, Some(1)), Err(Circle));
    }

    proptest! {
        #[test]
        fn compaction_changes_nothing(records in prop::collection::vec((0..5_u8, prop::option::weighted(0.8, 0..5_u8)), 0..20)) {
            let last: BTreeMap<u8, usize> = records.iter().enumerate().map(|(at, record)| (record.0, at)).collect();
            let compacted = records.iter().enumerate().filter(|(at, record)| last[&record.0] == *at);
            prop_assert_eq!(mains(records.iter().copied()), mains(compacted.map(|(_, record)| *record)));
        }
    }
}
