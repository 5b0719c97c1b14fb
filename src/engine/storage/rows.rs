//! A list for each user, which can be edited, and copied cheaply.
//!
//! The lists of neighbouring users share a *page*, with a little spare capacity after each. A copy shares
//! every page until one side writes to it, so a search can read a frozen copy while the stream goes on.

use std::sync::Arc;

use rayon::prelude::*;

use super::dense::{Dense, UserIx};

const PAGE: usize = 16;
/// Fewer pages than this are built by one thread.
const LEAST_PARALLEL: usize = 256;

#[derive(Clone, Default)]
struct RowPage<T> {
    starts: [u32; PAGE + 1],
    /// The unused items at the end of each row.
    spare: [u8; PAGE],
    items: Arc<[T]>,
}

/// The spare capacity that a row of this length gets when its page is laid out again.
fn spare_for(len: usize) -> u8 {
    (2 + len / 8).min(100) as u8
}

impl<T: Copy + Default> RowPage<T> {
    /// `fill` appends each row in turn, and returns the spare capacity to leave after it.
    fn new(items: &mut Vec<T>, mut fill: impl FnMut(usize, &mut Vec<T>) -> u8) -> Self {
        let (mut starts, mut spare) = ([0; PAGE + 1], [0; PAGE]);
        items.clear();
        for row in 0..PAGE {
            spare[row] = fill(row, items);
            items.resize(items.len() + usize::from(spare[row]), T::default());
            starts[row + 1] = items.len() as u32;
        }
        Self { starts, spare, items: Arc::from(&items[..]) }
    }

    #[inline]
    fn span(&self, row: usize) -> std::ops::Range<usize> {
        self.starts[row] as usize..self.starts[row + 1] as usize - usize::from(self.spare[row])
    }

    /// Gives each row fresh spare capacity, and leaves out the items of the row `emptied`.
    fn lay_out(&mut self, emptied: Option<usize>) {
        *self = Self::new(&mut Vec::with_capacity(self.items.len() * 9 / 8 + 2 * PAGE), |row, items| {
            let kept = if emptied == Some(row) { &[] } else { &self.items[self.span(row)] };
            items.extend_from_slice(kept);
            spare_for(kept.len())
        });
    }
}

/// Rows beyond the end are empty.
#[derive(Clone, Default)]
pub struct Rows<T> {
    pages: Vec<RowPage<T>>,
}

impl<T: Copy + Default + Send + Sync> Rows<T> {
    /// `fill` puts a row's items in an empty list. It is called on several threads.
    pub fn build(rows: usize, fill: impl Fn(UserIx, &mut Vec<T>) + Sync) -> Self {
        let page = |(items, list): &mut (Vec<T>, Vec<T>), page: usize| {
            RowPage::new(items, |row, items| {
                if page * PAGE + row < rows {
                    fill(UserIx::from_index(page * PAGE + row), list);
                    items.append(list);
                }
                0
            })
        };
        let pages = (0..rows.div_ceil(PAGE)).into_par_iter().with_min_len(LEAST_PARALLEL);
        Self { pages: pages.map_init(Default::default, page).collect() }
    }

    /// The users who have a row. Everyone else's is empty.
    pub fn users(&self) -> impl ExactSizeIterator<Item = UserIx> + Clone + use<T> {
        UserIx::all(self.pages.len() * PAGE)
    }

    #[inline]
    pub fn get(&self, row: UserIx) -> &[T] {
        self.pages.get(row.index() / PAGE).map_or(&[], |page| &page.items[page.span(row.index() % PAGE)])
    }

    /// Asks for some rows to be brought into the cache, so that the misses overlap.
    #[inline]
    pub fn fetch(&self, rows: impl Iterator<Item = UserIx>) {
        for row in rows {
            super::fetch(self.get(row));
        }
    }

    /// The same for rows that are about to be edited.
    pub fn fetch_to_edit(&self, rows: impl Iterator<Item = UserIx> + Clone) {
        // An edit reads the page's reference count, to see whether a copy shares it.
        let pages = rows.clone().filter_map(|row| self.pages.get(row.index() / PAGE));
        std::hint::black_box(pages.fold(0, |all, page| all | Arc::strong_count(&page.items)));
        self.fetch(rows);
    }

    fn page_mut(&mut self, row: UserIx) -> (&mut RowPage<T>, usize) {
        (super::entry(&mut self.pages, row.0 / PAGE as u32), row.index() % PAGE)
    }

    pub fn get_mut(&mut self, row: UserIx) -> &mut [T] {
        let (page, row) = self.page_mut(row);
        let span = page.span(row);
        &mut Arc::make_mut(&mut page.items)[span]
    }

    pub fn insert(&mut self, row: UserIx, at: usize, item: T) {
        let (page, in_page) = self.page_mut(row);
        if page.spare[in_page] == 0 {
            page.lay_out(None);
        }
        page.spare[in_page] -= 1;
        let items = self.get_mut(row);
        items.copy_within(at..items.len() - 1, at + 1);
        items[at] = item;
    }

    pub fn remove(&mut self, row: UserIx, at: usize) {
        self.get_mut(row).copy_within(at + 1.., at);
        let (page, row) = self.page_mut(row);
        page.spare[row] += 1;
        if page.spare[row] > 2 * spare_for(page.span(row).len()) + 4 {
            page.lay_out(None);
        }
    }

    /// Empties a row, and returns what it held.
    pub fn take(&mut self, row: UserIx) -> Vec<T> {
        let items = self.get(row).to_vec();
        if !items.is_empty() {
            let (page, row) = self.page_mut(row);
            page.lay_out(Some(row));
        }
        items
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn rows_behave_as_plain_lists_and_no_edit_reaches_a_copy() {
        let mut rng = rand_pcg::Pcg64::seed_from_u64(1);
        let mut plain: Vec<Vec<u32>> =
            (0..50).map(|row| if row < 20 { (0..row * 70).collect() } else { vec![] }).collect();
        let mut rows = Rows::build(20, |row, list| list.extend(&plain[row.index()]));
        let mut copies = Vec::new();
        for step in 0..60_000 {
            let row = UserIx(rng.random_range(0..50));
            let list = &mut plain[row.index()];
            let at = rng.random_range(0..=list.len());
            if rng.random_bool(0.0002) {
                assert_eq!(rows.take(row), std::mem::take(list));
            } else if at == list.len() || rng.random_bool(if step < 25_000 { 0.8 } else { 0.1 }) {
                rows.insert(row, at, step);
                list.insert(at, step);
            } else if rng.random_bool(0.9) {
                rows.remove(row, at);
                list.remove(at);
            } else {
                rows.get_mut(row)[at] = step;
                list[at] = step;
            }
            if step % 999 == 0 {
                copies.push((rows.clone(), plain.clone()));
            }
        }
        for (rows, plain) in copies {
            assert!(
                (0..).zip(&plain).all(|(row, list)| rows.get(UserIx(row)) == list)
                    && rows.get(UserIx::from_index(rows.users().len())).is_empty()
            );
            let stored: usize = rows.pages.iter().map(|page| page.items.len()).sum();
            assert!(stored <= plain.iter().map(|list| list.len() * 5 / 4 + 12).sum::<usize>() + 14 * 12);
        }
    }
}
