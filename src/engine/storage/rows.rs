//! A list for each user, which can be edited, and copied cheaply.
//!
//! The lists of neighbouring users share a *page*, with a little spare capacity after each. A copy shares
//! every page until one side writes to it, so a search can read a frozen copy while the stream goes on. Pages
//! are listed in *blocks* that are shared in the same way, so a copy costs a pointer for every 1,024 users.

use std::sync::Arc;

use rayon::prelude::*;

use super::dense::{Dense, UserIx};

/// The rows in a page, and the pages in a block.
const PAGE: usize = 16;
const BLOCK: usize = 64;
/// Fewer blocks than this are built by one thread.
const LEAST_PARALLEL: usize = 4;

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

    fn row_mut(&mut self, row: usize) -> &mut [T] {
        let span = self.span(row);
        &mut Arc::make_mut(&mut self.items)[span]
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

#[derive(Clone)]
struct Block<T>([RowPage<T>; BLOCK]);

impl<T: Default> Default for Block<T> {
    fn default() -> Self {
        Self(std::array::from_fn(|_| RowPage::default()))
    }
}

/// Rows beyond the end are empty.
#[derive(Clone, Default)]
pub struct Rows<T> {
    /// Their size is fixed, which makes reading a row nearly as quick as from one flat list of pages.
    blocks: Vec<Arc<Block<T>>>,
    /// The pages from here on have never been written to.
    pages: usize,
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
        let pages = rows.div_ceil(PAGE);
        let block = |scratch: &mut (Vec<T>, Vec<T>), block: usize| {
            let mut made = (block * BLOCK..pages).map(|at| page(scratch, at));
            Arc::new(Block(std::array::from_fn(|_| made.next().unwrap_or_default())))
        };
        let blocks = (0..pages.div_ceil(BLOCK)).into_par_iter().with_min_len(LEAST_PARALLEL);
        Self { blocks: blocks.map_init(Default::default, block).collect(), pages }
    }

    /// The users who have a row. Everyone else's is empty.
    pub fn users(&self) -> impl ExactSizeIterator<Item = UserIx> + Clone + use<T> {
        UserIx::all(self.pages * PAGE)
    }

    #[inline]
    fn page(&self, row: UserIx) -> Option<&RowPage<T>> {
        Some(&self.blocks.get(row.index() / PAGE / BLOCK)?.0[row.index() / PAGE % BLOCK])
    }

    #[inline]
    pub fn get(&self, row: UserIx) -> &[T] {
        self.page(row).map_or(&[], |page| &page.items[page.span(row.index() % PAGE)])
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
        let pages = rows.clone().filter_map(|row| self.page(row));
        std::hint::black_box(pages.fold(0, |all, page| all | Arc::strong_count(&page.items)));
        self.fetch(rows);
    }

    fn page_mut(&mut self, row: UserIx) -> (&mut RowPage<T>, usize) {
        let page = row.index() / PAGE;
        self.pages = self.pages.max(page + 1);
        let block = Arc::make_mut(super::entry(&mut self.blocks, (page / BLOCK) as u32));
        (&mut block.0[page % BLOCK], row.index() % PAGE)
    }

    pub fn get_mut(&mut self, row: UserIx) -> &mut [T] {
        let (page, row) = self.page_mut(row);
        page.row_mut(row)
    }

    pub fn insert(&mut self, row: UserIx, at: usize, item: T) {
        let (page, in_page) = self.page_mut(row);
        if page.spare[in_page] == 0 {
            page.lay_out(None);
        }
        page.spare[in_page] -= 1;
        let items = page.row_mut(in_page);
        items.copy_within(at..items.len() - 1, at + 1);
        items[at] = item;
    }

    pub fn remove(&mut self, row: UserIx, at: usize) {
        let (page, row) = self.page_mut(row);
        page.row_mut(row).copy_within(at + 1.., at);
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
            let stored: usize = rows.blocks.iter().flat_map(|block| &block.0).map(|page| page.items.len()).sum();
            assert!(stored <= plain.iter().map(|list| list.len() * 5 / 4 + 12).sum::<usize>() + 14 * 12);
        }
    }

    #[test]
    fn an_edit_copies_one_block_and_one_page_and_rows_may_come_in_any_order() {
        let mut rows = Rows::build(2_000, |row, list| list.push(row.0));
        let copy = rows.clone();
        rows.get_mut(UserIx(1_500))[0] = 0;
        assert_eq!(rows.blocks.iter().filter(|block| Arc::strong_count(block) == 1).count(), 1);
        assert_eq!(rows.blocks[1].0.iter().filter(|page| Arc::strong_count(&page.items) == 1).count(), 1);

        let added = [5_000, 3_000, 2_040, 3_050];
        for row in added {
            rows.insert(UserIx(row), 0, row);
        }
        let filled =
            |rows: &Rows<u32>| Vec::from_iter(rows.users().filter(|&it| rows.get(it) == [it.0]).map(|it| it.0));
        assert_eq!(filled(&copy), Vec::from_iter(0..2_000));
        assert_eq!(filled(&rows), Vec::from_iter((0..1_500).chain(1_501..2_000).chain([2_040, 3_000, 3_050, 5_000])));
    }
}
