//! Operations on sets that the search spends its time in.

use fixedbitset::FixedBitSet;
use multiversion::multiversion;

/// Looking each of a short list up in a long one beats reading the long one, from this ratio on.
pub const LOPSIDED: usize = 16;

/// The number of members that two sets share.
#[multiversion(targets("x86_64+avx512f+avx512vpopcntdq+popcnt", "x86_64+popcnt"))]
pub fn overlap(a: &FixedBitSet, b: &FixedBitSet) -> usize {
    a.as_slice().iter().zip(b.as_slice()).map(|(a, b)| (a & b).count_ones() as usize).sum()
}

/// The members that two sets share.
pub fn in_both<'a>(a: &'a FixedBitSet, b: &'a FixedBitSet) -> impl Iterator<Item = usize> + 'a {
    a.as_slice().iter().zip(b.as_slice()).enumerate().flat_map(|(block, (a, b))| {
        let rest = std::iter::successors(Some(a & b).filter(|&bits| bits != 0), |bits| {
            Some(bits & (bits - 1)).filter(|&bits| bits != 0)
        });
        rest.map(move |bits| block * usize::BITS as usize + bits.trailing_zeros() as usize)
    })
}

/// Makes `kept` the items that pass a test. It has no branch to mispredict, for tests that go either way.
#[inline]
pub fn sift(items: &[u32], kept: &mut Vec<u32>, mut passes: impl FnMut(usize) -> bool) {
    kept.resize(items.len(), 0);
    let mut count = 0;
    for &item in items {
        kept[count] = item;
        count += usize::from(passes(item as usize));
    }
    kept.truncate(count);
}

pub fn full(len: usize) -> FixedBitSet {
    let mut set = FixedBitSet::with_capacity(len);
    set.insert_range(..);
    set
}
