//! Which users some piece of upkeep has been done for.

use fixedbitset::FixedBitSet;

use crate::engine::network::UserIx;
use crate::engine::storage::Dense;

const WORD: usize = usize::BITS as usize;

/// A set of users that is also a fair queue of those who are missing from it. A new user is missing
/// without anyone having said so, and the queue can never be longer than the number of users.
#[derive(Default)]
pub struct UpToDateUsers {
    done: FixedBitSet,
    count: usize,
    cursor: usize,
}

impl UpToDateUsers {
    #[inline]
    pub fn contains(&self, user: UserIx) -> bool {
        self.done.contains(user.index())
    }

    pub fn len(&self) -> usize {
        self.count
    }

    pub fn insert(&mut self, user: UserIx) {
        if !self.contains(user) {
            self.done.grow_and_insert(user.index());
            self.count += 1;
        }
    }

    #[inline]
    pub fn remove(&mut self, user: UserIx) {
        if self.contains(user) {
            self.done.remove(user.index());
            self.count -= 1;
        }
    }

    pub fn clear(&mut self) {
        self.done.clear();
        self.count = 0;
    }

    /// Those who are missing, of the first `users`.
    pub fn missing(&self, users: usize) -> impl Iterator<Item = UserIx> {
        // Usually nobody is missing, and then the bits need not be read.
        let start = if self.count < users { 0 } else { users };
        self.missing_from(start, users)
    }

    /// The next missing user, in rotation.
    pub fn next_missing(&mut self, users: usize) -> Option<UserIx> {
        let start = if self.count < users { self.cursor } else { users };
        let user = self.missing_from(start, users).chain(self.missing(users)).next()?;
        self.cursor = user.index() + 1;
        Some(user)
    }

    /// The zero bits in a range, a word at a time. Bits past the end of the set count as zeros.
    fn missing_from(&self, start: usize, end: usize) -> impl Iterator<Item = UserIx> {
        let blocks = self.done.as_slice();
        let gaps = (start / WORD..end.div_ceil(WORD)).flat_map(move |word| {
            let skipped = if word == start / WORD { start % WORD } else { 0 };
            let mut bits = !blocks.get(word).copied().unwrap_or(0) & usize::MAX << skipped;
            std::iter::from_fn(move || {
                let bit = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
                bits &= bits - 1;
                Some(word * WORD + bit)
            })
        });
        gaps.take_while(move |&user| user < end).map(UserIx::from_index)
    }
}
