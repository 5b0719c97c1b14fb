//! Every kept visit, in time order.
//!
//! The log is a queue of short sorted chunks. A late visit moves one chunk rather than the whole log,
//! and a copy for a snapshot or a search shares every chunk that is not written to afterwards.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::engine::model::Time;
use crate::engine::network::{PlaceIx, UserIx};

const CHUNK: usize = 1024;

/// A check-in with its ids numbered.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Visit {
    pub time: Time,
    pub user: UserIx,
    pub place: PlaceIx,
}

/// No chunk is empty.
#[derive(Clone, Default)]
pub struct Log {
    chunks: VecDeque<Arc<Vec<Visit>>>,
    len: usize,
}

fn last_time(chunk: &[Visit]) -> Time {
    chunk[chunk.len() - 1].time
}

impl Log {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn chunks(&self) -> impl Iterator<Item = &Arc<Vec<Visit>>> {
        self.chunks.iter()
    }

    /// Adds visits, which it sorts by time.
    pub fn insert(&mut self, visits: &mut [Visit]) {
        visits.sort_by_key(|visit| visit.time);
        self.len += visits.len();
        let mut rest = &*visits;
        // Late visits are merged into the chunks that span their times.
        while let Some(first) = rest.first() {
            let index = self.chunks.partition_point(|chunk| last_time(chunk) <= first.time);
            let Some(chunk) = self.chunks.get_mut(index) else { break };
            let (here, later) = rest.split_at(rest.partition_point(|visit| visit.time < last_time(chunk)));
            rest = later;
            let chunk = Arc::make_mut(chunk);
            merge(chunk, here);
            if chunk.len() > 2 * CHUNK {
                let pieces: Vec<_> = chunk.chunks(CHUNK).map(|piece| Arc::new(piece.to_vec())).collect();
                self.chunks.remove(index);
                for (offset, piece) in pieces.into_iter().enumerate() {
                    self.chunks.insert(index + offset, piece);
                }
            }
        }
        // The others fill up the last chunk, and then make new ones.
        if let Some(last) = self.chunks.back_mut()
            && last.len() < CHUNK
            && !rest.is_empty()
        {
            let (here, later) = rest.split_at(rest.len().min(CHUNK - last.len()));
            let last = Arc::make_mut(last);
            last.reserve_exact(CHUNK - last.len());
            last.extend_from_slice(here);
            rest = later;
        }
        self.chunks.extend(rest.chunks(CHUNK).map(|piece| Arc::new(piece.to_vec())));
    }

    /// The visits with `after < time <= until`, in runs.
    pub fn between(&self, after: Time, until: Time) -> impl Iterator<Item = &[Visit]> + Clone {
        let first = self.chunks.partition_point(|chunk| last_time(chunk) <= after);
        self.chunks.range(first..).take_while(move |chunk| after < until && chunk[0].time <= until).map(move |chunk| {
            let start = chunk.partition_point(|visit| visit.time <= after);
            let end = chunk.partition_point(|visit| visit.time <= until);
            &chunk[start..end]
        })
    }

    /// Drops the visits at or before a time, and returns how many there were.
    pub fn drop_until(&mut self, until: Time) -> usize {
        let whole = self.chunks.partition_point(|chunk| last_time(chunk) <= until);
        let mut dropped = self.chunks.drain(..whole).map(|chunk| chunk.len()).sum();
        if let Some(first) = self.chunks.front_mut().filter(|first| first[0].time <= until) {
            let count = first.partition_point(|visit| visit.time <= until);
            Arc::make_mut(first).drain(..count);
            dropped += count;
        }
        self.len -= dropped;
        dropped
    }

    /// Drops one visit equal to this one, and says whether there was one.
    pub fn remove(&mut self, visit: Visit) -> bool {
        let first = self.chunks.partition_point(|chunk| last_time(chunk) < visit.time);
        // Visits of one time may fill several chunks.
        for index in first..self.chunks.len() {
            let chunk = &mut self.chunks[index];
            if chunk[0].time > visit.time {
                break;
            }
            if let Some(at) = chunk.iter().position(|it| *it == visit) {
                Arc::make_mut(chunk).remove(at);
                self.len -= 1;
                if chunk.is_empty() {
                    self.chunks.remove(index);
                }
                return true;
            }
        }
        false
    }

    /// Takes some visits out, in time order.
    pub fn extract(&mut self, is_wanted: impl Fn(Visit) -> bool) -> Vec<Visit> {
        let mut taken = Vec::new();
        for chunk in self.chunks.iter_mut().filter(|chunk| chunk.iter().any(|&visit| is_wanted(visit))) {
            taken.extend(Arc::make_mut(chunk).extract_if(.., |visit| is_wanted(*visit)));
        }
        self.chunks.retain(|chunk| !chunk.is_empty());
        self.len -= taken.len();
        taken
    }

    /// Replaces each visit by one of the same time, or drops it.
    pub fn rewrite(&mut self, new: impl Fn(Visit) -> Option<Visit>) {
        for chunk in &mut self.chunks {
            if chunk.iter().any(|&visit| new(visit) != Some(visit)) {
                *chunk = Arc::new(chunk.iter().filter_map(|&visit| new(visit)).collect());
            }
        }
        self.chunks.retain(|chunk| !chunk.is_empty());
        self.len = self.chunks.iter().map(|chunk| chunk.len()).sum();
    }
}

/// Merges sorted visits into a sorted chunk from the back, so that only later visits move.
fn merge(chunk: &mut Vec<Visit>, new: &[Visit]) {
    let mut old = chunk.len();
    if chunk.capacity() < old + new.len() {
        chunk.reserve_exact(new.len() + CHUNK / 8);
    }
    chunk.extend_from_slice(new);
    for (before, &visit) in new.iter().enumerate().rev() {
        let at = chunk[..old].partition_point(|other| other.time <= visit.time);
        chunk.copy_within(at..old, at + before + 1);
        chunk[at + before] = visit;
        old = at;
    }
    debug_assert!(chunk.is_sorted_by_key(|visit| visit.time));
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn the_log_behaves_as_one_sorted_list_across_many_chunks() {
        let mut rng = rand_pcg::Pcg64::seed_from_u64(1);
        let (mut log, mut plain) = (Log::default(), Vec::new());
        let time = |micros| Time::from_micros(micros).unwrap();
        for round in 0..120 {
            let now = round * 20;
            let mut batch: Vec<_> = (0..rng.random_range(0..3) * rng.random_range(0..1500))
                .map(|_| Visit {
                    time: time(now - rng.random_range(0..=round % 7 * 30)),
                    user: UserIx(rng.random()),
                    place: PlaceIx(0),
                })
                .collect();
            log.insert(&mut batch);
            plain.extend(batch);
            if let Some(visit) = plain.pop() {
                log.remove(visit);
            }
            log.drop_until(time(now - 300));
            plain.retain(|visit| visit.time > time(now - 300));

            let (after, until) = (time(now - rng.random_range(0..400)), time(now - rng.random_range(0..200)));
            let mut found: Vec<_> = log.between(after, until).flatten().copied().collect();
            assert!(found.is_sorted_by_key(|visit| visit.time));
            found.sort_unstable();
            plain.sort_unstable();
            assert!(found.iter().eq(plain.iter().filter(|visit| after < visit.time && visit.time <= until)));
            assert_eq!(log.len(), plain.len());
        }
        assert!(log.chunks().count() > 4);
    }
}
