//! The registered queries, and the re-checking of those that a batch can affect.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::planner::Planner;
use super::registered::{Outcome, Registered};
use super::watch::{Slot, Watch, Watched};
use crate::model::{Answer, Query, Span, Time};
use crate::network::Network;
use crate::search::World;
use crate::window::{Touch, Window};

/// Fewer woken queries than this are checked on the calling thread.
const LEAST_PARALLEL: usize = 4;

#[derive(Default)]
pub struct Queries {
    list: Vec<Option<Registered>>,
    vacant: Vec<Slot>,
    slots: BTreeMap<String, Slot>,
    watches: BTreeMap<Span, Watch>,
    /// How many times a query has been re-checked, and how many of those needed a search.
    pub wakes: u64,
    pub searches: u64,
}

impl Queries {
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn get(&self, id: &str) -> Option<&Registered> {
        self.list[*self.slots.get(id)? as usize].as_ref()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Registered> {
        self.list.iter().flatten()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Registered> {
        self.list.iter_mut().flatten()
    }

    /// The window lengths in use, in ascending order.
    pub fn lengths(&self) -> impl ExactSizeIterator<Item = Span> {
        self.watches.keys().copied()
    }

    pub fn insert(&mut self, query: Query) {
        self.remove(&query.id);
        let slot = self.vacant.pop().unwrap_or(self.list.len() as Slot);
        self.slots.insert(query.id.clone(), slot);
        self.watches.entry(query.window).or_default().queries += 1;
        *crate::network::row_mut(&mut self.list, slot) = Some(Registered::new(query));
    }

    pub fn remove(&mut self, id: &str) -> bool {
        let Some(slot) = self.slots.remove(id) else { return false };
        self.vacant.push(slot);
        if let Some(Registered { query, watched, .. }) = self.list[slot as usize].take()
            && let Some(watch) = self.watches.get_mut(&query.window)
        {
            watch.replace(slot, &watched, &Watched::default());
            watch.queries -= 1;
            self.watches.retain(|_, watch| watch.queries > 0);
        }
        true
    }

    /// Forgets everything that is held by number.
    pub fn restart(&mut self) {
        let old = std::mem::take(self);
        (self.wakes, self.searches) = (old.wakes, old.searches);
        old.list.into_iter().flatten().for_each(|registered| self.insert(registered.query));
    }

    /// Wakes the queries of one window length that these touches can affect. `None` wakes them all.
    pub fn touch(&mut self, length: Span, touches: Option<Vec<Touch>>, network: &Network) {
        match (self.watches.get(&length), touches) {
            (None, _) => {}
            (_, None) => self.iter_mut().filter(|it| it.query.window == length).for_each(Registered::forget_visits),
            (Some(watch), Some(mut touches)) => {
                watch.route(&mut touches, &network.friendships, |slot, touches, directly| {
                    if let Some(registered) = &mut self.list[slot as usize] {
                        registered.tell(touches, directly, network);
                    }
                })
            }
        }
    }

    /// Checks the woken queries, and returns the answers that differ, in order of id.
    pub fn check(
        &mut self,
        window: &Window,
        network: &Network,
        planner: Planner<'_>,
        budget: u64,
        at: Time,
    ) -> Vec<Answer> {
        let mut woken: Vec<(Slot, &mut Registered, World<'_>)> = Vec::new();
        for (registered, slot) in self.list.iter_mut().zip(0..).filter_map(|(it, slot)| Some((it.as_mut()?, slot))) {
            if let Some(counts) = window.counts(registered.query.window) {
                let world = World { network, counts };
                registered.follow_largest(world);
                woken.extend(registered.is_awake().then_some((slot, registered, world)));
            }
        }
        let check = |(_, registered, world): &mut (Slot, &mut Registered, World<'_>)| {
            registered.check(*world, planner, budget, at)
        };
        let outcomes: Vec<Outcome> = if woken.len() < LEAST_PARALLEL {
            woken.iter_mut().map(check).collect()
        } else {
            // Costs differ a thousandfold, so no thread may be left holding a run of queries.
            woken.par_iter_mut().with_max_len(4).map(check).collect()
        };
        let mut answers = Vec::new();
        for ((slot, registered, _), outcome) in woken.into_iter().zip(outcomes) {
            self.wakes += 1;
            self.searches += u64::from(outcome.searched);
            answers.extend(outcome.answer);
            if let Some((watched, watch)) = outcome.watched.zip(self.watches.get_mut(&registered.query.window)) {
                watch.replace(slot, &registered.watched, &watched);
                registered.watched = watched;
            }
        }
        answers.sort_unstable_by(|a, b| a.query.cmp(&b.query));
        answers
    }
}
