//! Many short lists in one array.

use std::ops::Index;

use super::dense::Dense;

#[derive(Debug, Clone, PartialEq)]
pub struct Lists<T> {
    ends: Vec<u32>,
    items: Vec<T>,
}

impl<T: Copy + Default> Lists<T> {
    pub fn with_capacity(lists: usize, items: usize) -> Self {
        let mut ends = Vec::with_capacity(lists + 1);
        ends.push(0);
        Self { ends, items: Vec::with_capacity(items) }
    }

    /// Sorts `(list, item)` pairs into lists, keeping their order within each.
    pub fn grouped(lists: usize, pairs: impl Iterator<Item = (impl Dense, T)> + Clone) -> Self {
        // A counting sort. Sizes are counted two places to the right, so that after the running sum `ends[list + 1]` is
        // where a list starts. Filling then moves it on to where the list ends.
        let mut ends = vec![0; lists + 2];
        for (list, _) in pairs.clone() {
            ends[list.index() + 2] += 1;
        }
        for list in 2..ends.len() {
            ends[list] += ends[list - 1];
        }
        let mut items = vec![T::default(); ends.pop().unwrap_or(0) as usize];
        for (list, item) in pairs {
            let next = &mut ends[list.index() + 1];
            items[*next as usize] = item;
            *next += 1;
        }
        Self { ends, items }
    }

    pub fn push(&mut self, list: impl IntoIterator<Item = T>) {
        self.items.extend(list);
        self.ends.push(self.items.len() as u32);
    }

    pub fn sort_each_by_key<K: Ord>(&mut self, key: impl Fn(&T) -> K) {
        for ends in self.ends.windows(2) {
            self.items[ends[0] as usize..ends[1] as usize].sort_by_key(&key);
        }
    }

    /// The number of items in all the lists.
    pub fn total(&self) -> usize {
        self.items.len()
    }

    /// Every item, with the number of its list.
    pub fn pairs(&self) -> impl Iterator<Item = (u32, T)> + Clone {
        (0..self.ends.len() - 1).flat_map(|list| self[list].iter().map(move |&item| (list as u32, item)))
    }
}

impl<T> Index<usize> for Lists<T> {
    type Output = [T];

    #[inline]
    fn index(&self, list: usize) -> &[T] {
        &self.items[self.ends[list] as usize..self.ends[list + 1] as usize]
    }
}
