//! Many short lists in one array.

use std::ops::{Index, IndexMut, Range};

use super::dense::Dense;

/// Lists that were made in the same way compare equal. Edited ones need not.
#[derive(Debug, Clone, PartialEq)]
pub struct Lists<T> {
    spans: Vec<Range<u32>>,
    items: Vec<T>,
    /// The items that edits have left in no list.
    unused: usize,
}

impl<T: Copy + Default> Lists<T> {
    pub fn with_capacity(lists: usize, items: usize) -> Self {
        Self { spans: Vec::with_capacity(lists), items: Vec::with_capacity(items), unused: 0 }
    }

    /// Sorts `(list, item)` pairs into lists, keeping their order within each.
    pub fn grouped(lists: usize, pairs: impl Iterator<Item = (impl Dense, T)> + Clone) -> Self {
        // A counting sort. Each list starts out empty where it belongs, and filling moves its end on.
        let mut spans = vec![0..0; lists];
        pairs.clone().for_each(|(list, _)| spans[list.index()].end += 1);
        let mut total = 0;
        for span in &mut spans {
            let length = span.end;
            *span = total..total;
            total += length;
        }
        let mut items = vec![T::default(); total as usize];
        pairs.for_each(|(list, item)| {
            let end = &mut spans[list.index()].end;
            items[*end as usize] = item;
            *end += 1;
        });
        Self { spans, items, unused: 0 }
    }

    pub fn push(&mut self, list: impl IntoIterator<Item = T>) {
        let start = self.items.len() as u32;
        self.items.extend(list);
        self.spans.push(start..self.items.len() as u32);
    }

    /// Puts an item into a list, which moves to the end of the array to make room.
    pub fn insert(&mut self, list: usize, at: usize, item: T) {
        if self.unused > self.total() / 2 + self.spans.len() {
            self.close_gaps();
        }
        let span = self.span(list);
        let mut start = span.start;
        if span.end < self.items.len() {
            start = self.items.len();
            self.unused += span.len();
            self.items.extend_from_within(span);
        }
        self.items.insert(start + at, item);
        self.spans[list] = start as u32..self.items.len() as u32;
    }

    pub fn remove(&mut self, list: usize, at: usize) {
        self[list].copy_within(at + 1.., at);
        self.spans[list].end -= 1;
        self.unused += 1;
    }

    fn close_gaps(&mut self) {
        let mut closed = Self::with_capacity(self.spans.len(), self.total() * 9 / 8);
        for list in 0..self.spans.len() {
            closed.push(self[list].iter().copied());
        }
        *self = closed;
    }

    pub fn sort_each_by_key<K: Ord>(&mut self, key: impl Fn(&T) -> K) {
        for list in 0..self.spans.len() {
            self[list].sort_by_key(&key);
        }
    }

    /// The items of every list in turn, for lists that have not been edited.
    pub fn concat(self) -> Vec<T> {
        debug_assert!(self.spans.is_sorted_by_key(|span| span.start) && self.unused == 0);
        self.items
    }

    /// The number of items in all the lists.
    pub fn total(&self) -> usize {
        self.items.len() - self.unused
    }

    pub fn bytes(&self) -> usize {
        size_of::<T>() * self.items.len() + size_of::<Range<u32>>() * self.spans.len()
    }

    /// Every item, with the number of its list.
    pub fn pairs(&self) -> impl Iterator<Item = (u32, T)> + Clone {
        (0..self.spans.len()).flat_map(|list| self[list].iter().map(move |&item| (list as u32, item)))
    }
}

impl<T> Lists<T> {
    #[inline]
    fn span(&self, list: usize) -> Range<usize> {
        self.spans[list].start as usize..self.spans[list].end as usize
    }
}

impl<T> Index<usize> for Lists<T> {
    type Output = [T];

    #[inline]
    fn index(&self, list: usize) -> &[T] {
        &self.items[self.span(list)]
    }
}

impl<T> IndexMut<usize> for Lists<T> {
    fn index_mut(&mut self, list: usize) -> &mut [T] {
        let span = self.span(list);
        &mut self.items[span]
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn edited_lists_behave_as_plain_ones_and_stay_compact() {
        let mut rng = rand_pcg::Pcg64::seed_from_u64(1);
        let mut plain = vec![vec![], vec![7, 8], vec![], vec![9]];
        let mut lists = Lists::grouped(4, [(1_u32, 7), (3, 9), (1, 8)].into_iter());
        for item in 0..5_000 {
            let list = rng.random_range(0..plain.len());
            let at = rng.random_range(0..=plain[list].len());
            if rng.random_bool(0.005) {
                plain.push(vec![]);
                lists.push([]);
            } else if at == plain[list].len() || rng.random_bool(0.5) {
                plain[list].insert(at, item);
                lists.insert(list, at, item);
            } else {
                plain[list].remove(at);
                lists.remove(list, at);
            }
            assert!((0..plain.len()).all(|list| lists[list] == plain[list]));
            assert_eq!(lists.total(), plain.iter().map(Vec::len).sum::<usize>());
            assert!(lists.items.len() <= 3 * lists.total() + plain.len() + 10);
        }
    }
}
