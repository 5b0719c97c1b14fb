//! Flat storage for things that are numbered densely.

mod dense;
mod lists;
mod rows;
mod texts;

pub use self::dense::{Dense, PlaceIx, UserIx};
pub use self::lists::Lists;
pub use self::rows::Rows;
pub use self::texts::Texts;

/// The entry for a number of a table, which grows to hold it.
pub fn entry<T: Default>(table: &mut Vec<T>, number: impl Dense) -> &mut T {
    if table.len() <= number.index() {
        table.resize_with(number.index() + 1, T::default);
    }
    &mut table[number.index()]
}

/// Asks for the start of a list to be brought into the cache, and does not wait for it.
#[inline]
pub fn fetch<T>(list: &[T]) {
    #[cfg(target_arch = "x86_64")]
    for offset in [0, 64, 128].map(|offset| size_of_val(list).min(offset)) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: every x86-64 has the instruction, and it reads nothing that the program can see.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(list.as_ptr().wrapping_byte_add(offset).cast()) };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = list;
}
