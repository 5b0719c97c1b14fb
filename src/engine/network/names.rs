//! Dense numbers for ids, so that everything else can be a flat array.

use std::hash::BuildHasher;
use std::marker::PhantomData;
use std::sync::Arc;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::engine::model::IdFolding;
use crate::engine::storage::{Dense, Rows, Texts, UserIx, fetch};

/// Ids, numbered in order of arrival. No result may depend on that order.
#[derive(Clone, Default)]
pub struct Names<N = u32> {
    list: Texts,
    /// Each id's number, behind its [`head`]. Finding a short id then misses the cache once, and not three times.
    /// It is in shards, so that a new id copies only one of them while a copy of the names is held.
    numbers: [Arc<HashTable<NameEntry>>; SHARDS],
    hasher: RandomState,
    /// Ids are kept and found in this folding.
    pub folding: IdFolding,
    number: PhantomData<N>,
}

const SHARDS: usize = 32;

/// A table reads the lowest and the highest bits of a hash, so the shard comes from the middle.
fn shard_of(hash: u64) -> usize {
    (hash >> 40) as usize % SHARDS
}

/// An id's [`head`] and its number.
type NameEntry = ([u8; 12], u32);

/// An id's first 11 bytes and its length, up to 12. Shorter ids are equal if their heads are.
fn head(name: &str) -> [u8; 12] {
    let mut head = [0; 12];
    for (slot, byte) in head[..11].iter_mut().zip(name.bytes()) {
        *slot = byte;
    }
    head[11] = name.len().min(12) as u8;
    head
}

impl<N: Dense + Default> Names<N> {
    pub fn len(&self) -> usize {
        self.list.len()
    }

    /// A copy that can name numbers but finds no id. Holding it never makes a new id copy a shard.
    pub fn for_naming(&self) -> Self {
        Self { list: self.list.clone(), ..Self::default() }
    }

    /// Every number that is in use.
    pub fn numbers(&self) -> impl ExactSizeIterator<Item = N> + DoubleEndedIterator + Clone + use<N> {
        N::all(self.len())
    }

    pub fn name(&self, number: N) -> &str {
        self.list.get(number.index() as u32)
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.numbers().map(|number| self.name(number))
    }

    /// The ids of some numbers. All are asked for first, so that the waits for memory overlap.
    pub fn names(&self, numbers: &[N]) -> Vec<String> {
        numbers.iter().for_each(|number| fetch(self.list.bytes(number.index() as u32)));
        numbers.iter().map(|&number| self.name(number).to_owned()).collect()
    }

    /// Puts some items in the byte order of the ids that they stand for.
    pub fn sorted<T: Copy>(&self, items: impl Iterator<Item = (N, T)>) -> Vec<T> {
        let spans: Vec<_> = items.map(|(number, item)| (self.list.bytes(number.index() as u32), item)).collect();
        for (name, _) in spans.iter() {
            fetch(name);
        }
        // The first 16 bytes as one integer settle nearly every comparison without reading the text again.
        let start =
            |name: &[u8]| (0..16).fold(0_u128, |start, at| start << 8 | u128::from(*name.get(at).unwrap_or(&0)));
        let mut keyed: Vec<_> = spans.iter().zip(0..).map(|((name, _), at)| (start(name), at)).collect();
        keyed.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| spans[a.1].0.cmp(spans[b.1].0)));
        keyed.into_iter().map(|(_, at): (_, usize)| spans[at].1).collect()
    }

    pub fn find(&self, name: &str) -> Option<N> {
        let name = &*self.folding.fold(name);
        let wanted = head(name);
        let is_it = |it: &NameEntry| it.0 == wanted && (name.len() < 12 || self.list.bytes(it.1) == name.as_bytes());
        let hash = self.hasher.hash_one(name);
        self.numbers[shard_of(hash)].find(hash, is_it).map(|&(_, number)| N::from_index(number as usize))
    }

    /// The numbers of most of those ids that have one. It goes in stages, so that the waits for memory overlap.
    pub fn guess<'a>(&self, names: impl Iterator<Item = &'a str>) -> Vec<Option<N>> {
        let keys: Vec<_> = names.map(|name| (name, self.hasher.hash_one(name), head(name))).collect();
        let entries: Vec<_> =
            keys.iter().map(|&(_, hash, _)| self.numbers[shard_of(hash)].find(hash, |_| true)).collect();
        for &entry in entries.iter().flatten() {
            fetch(std::slice::from_ref(entry));
        }
        let text = |entry: &NameEntry| if entry.0[11] < 12 { &[] } else { self.list.bytes(entry.1) };
        let texts: Vec<_> = entries.iter().map(|entry| entry.map_or(&[][..], text)).collect();
        for text in texts.iter() {
            fetch(text);
        }
        let confirm = |at: usize| {
            let (name, _, wanted) = keys[at];
            entries[at]
                .filter(|it| it.0 == wanted && (name.len() < 12 || texts[at] == name.as_bytes()))
                .map(|it| N::from_index(it.1 as usize))
        };
        (0..keys.len()).map(confirm).collect()
    }

    /// The id's number, which is new if the id is.
    pub fn intern(&mut self, name: &str) -> N {
        if let Some(number) = self.find(name) {
            return number;
        }
        let name = &*self.folding.fold(name);
        let number = self.list.push(name);
        let (list, hasher) = (&self.list, &self.hasher);
        let hash = hasher.hash_one(name);
        Arc::make_mut(&mut self.numbers[shard_of(hash)])
            .insert_unique(hash, (head(name), number), |&(_, other)| hasher.hash_one(list.get(other)));
        N::from_index(number as usize)
    }

    /// Drops the ids that `renumbering` drops.
    pub fn renumber(&mut self, renumbering: &Renumbering<N>) {
        let mut kept = Self { folding: self.folding, ..Self::default() };
        for (name, _) in self.iter().zip(&renumbering.new).filter(|(_, new)| **new != DROPPED) {
            kept.intern(name);
        }
        *self = kept;
    }
}

const DROPPED: u32 = u32::MAX;

/// Closes the gaps that unused numbers leave. It keeps their order, so sorted lists stay sorted.
pub struct Renumbering<N> {
    new: Vec<u32>,
    pub dropped: usize,
    number: PhantomData<N>,
}

impl<N: Dense> Renumbering<N> {
    pub fn keeping(keep: impl Iterator<Item = bool>) -> Self {
        let mut next = 0;
        let mut new = Vec::with_capacity(keep.size_hint().0);
        for is_kept in keep {
            if is_kept {
                new.push(next);
                next += 1;
            } else {
                new.push(DROPPED);
            }
        }
        Self { dropped: new.len() - next as usize, new, number: PhantomData }
    }

    pub fn of(&self, old: N) -> N {
        debug_assert_ne!(self.new[old.index()], DROPPED, "a number that is still in use was dropped");
        N::from_index(self.new[old.index()] as usize)
    }

    /// Removes the dropped entries of an array that is indexed by the old numbers.
    pub fn shrink<T>(&self, array: &mut Vec<T>) {
        let mut new = self.new.iter();
        array.retain(|_| new.next() != Some(&DROPPED));
        array.shrink_to_fit();
    }
}

impl Renumbering<UserIx> {
    /// Rows that are indexed by the old numbers, under the new ones and with each item passed through `renumbered`.
    pub fn rows<T: Copy + Default + Send + Sync>(&self, rows: &Rows<T>, renumbered: impl Fn(T) -> T + Sync) -> Rows<T> {
        let old: Vec<UserIx> =
            (0..).zip(&self.new).filter(|(_, new)| **new != DROPPED).map(|(old, _)| UserIx(old)).collect();
        Rows::build(old.len(), |new, list| list.extend(rows.get(old[new.index()]).iter().map(|&it| renumbered(it))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_guess_is_never_wrong_and_a_copy_keeps_its_ids() {
        for prefix in ["", "customer-", "a-prefix-that-every-id-shares-"] {
            let ids: Vec<String> = (0..20_000).map(|number| format!("{prefix}{number}")).collect();
            let mut names = Names::<u32>::default();
            for id in &ids[..10_000] {
                names.intern(id);
            }
            let guesses = names.guess(ids.iter().map(String::as_str));
            assert!(guesses.iter().zip(&ids).all(|(guess, id)| guess.is_none() || *guess == names.find(id)));
            assert!(guesses.iter().flatten().count() > 9_000, "{prefix}");
            let (copy, whole_copy) = (names.for_naming(), names.clone());
            assert_eq!(names.intern("new"), 10_000);
            assert_eq!((whole_copy.find("new"), whole_copy.find(&ids[7])), (None, Some(7)));
            let copied = names.numbers.iter().filter(|shard| Arc::strong_count(shard) == 1);
            assert!(copied.map(|shard| shard.len()).sum::<usize>() < 2_000);
            assert!(copy.iter().eq(&ids[..10_000]) && names.iter().take(10_000).eq(copy.iter()));
        }
    }
}
