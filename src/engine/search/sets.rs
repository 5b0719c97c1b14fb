//! Operations on sets that the search spends its time in.

use fixedbitset::FixedBitSet;
use multiversion::multiversion;

/// Looking each of a short list up in a long one beats reading the long one, from this ratio of lengths on.
pub const BINARY_SEARCH_RATIO: usize = 16;

/// The number of members that two sets share.
#[multiversion(targets("x86_64+avx512f+avx512vpopcntdq+popcnt", "x86_64+popcnt"))]
pub fn overlap(a: &FixedBitSet, b: &FixedBitSet) -> usize {
    a.as_slice().iter().zip(b.as_slice()).map(|(a, b)| (a & b).count_ones() as usize).sum()
}

/// The members that two sets share. It compares them a word at a time, which the crate's `intersection` does not.
pub fn in_both<'a>(a: &'a FixedBitSet, b: &'a FixedBitSet) -> impl Iterator<Item = usize> + 'a {
    let mut words = a.as_slice().iter().zip(b.as_slice()).map(|(a, b)| a & b).enumerate();
    let (mut word, mut bits) = (0, 0);
    std::iter::from_fn(move || {
        while bits == 0 {
            (word, bits) = words.next()?;
        }
        let lowest = bits.trailing_zeros() as usize;
        bits &= bits - 1;
        Some(word * usize::BITS as usize + lowest)
    })
}

/// Makes `kept` the items that pass a test. It has no branch to mispredict, for tests that go either way.
#[inline]
pub fn filter_into<T: Copy + Default>(items: &[T], kept: &mut Vec<T>, mut passes: impl FnMut(T) -> bool) {
    kept.resize(items.len(), T::default());
    let mut count = 0;
    for &item in items {
        kept[count] = item;
        count += usize::from(passes(item));
    }
    kept.truncate(count);
}

/// Adds an item to a set's words if it is wanted, with no branch. Returns 1 if the set has grown, and otherwise 0.
#[inline]
pub fn insert_if(words: &mut [usize], item: usize, is_wanted: bool) -> usize {
    let (word, bit) = (&mut words[item / usize::BITS as usize], item % usize::BITS as usize);
    let is_new = usize::from(is_wanted) & !(*word >> bit);
    *word |= is_new << bit;
    is_new
}

pub fn full(len: usize) -> FixedBitSet {
    let mut set = FixedBitSet::with_capacity(len);
    set.insert_range(..);
    set
}
