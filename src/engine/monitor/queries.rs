//! The registered queries, and the re-checking of those that a batch can affect.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::background::{BackgroundEvaluation, Errands, Setting};
use super::check::Outcome;
use super::memory::Room;
use super::registered::Registered;
use super::watch::{Slot, Watch, Watched};
use crate::engine::model::{Answer, Query, Span};
use crate::engine::network::Network;
use crate::engine::search::World;
use crate::engine::storage::entry;
use crate::engine::window::Touch;

/// Fewer woken queries than this are checked on the calling thread.
const LEAST_PARALLEL: usize = 4;

/// What one refresh came to. Rounds are numbered from 1.
#[derive(Default)]
pub struct Round {
    pub number: u64,
    /// The answers that may differ from the last, in order of id and then of time.
    pub answers: Vec<Answer>,
    /// The earliest round that one of those answers was waiting on.
    pub oldest: u64,
    /// Every query's reported answer reflects this round.
    pub settled: u64,
    /// To be run, and handed back.
    pub background: Vec<BackgroundEvaluation>,
}

#[derive(Default)]
pub struct Queries {
    list: Vec<Option<Registered>>,
    vacant: Vec<Slot>,
    slots: BTreeMap<String, Slot>,
    watches: BTreeMap<Span, Watch>,
    pub errands: Errands,
    pub room: Room,
    rounds: u64,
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

    pub fn get_mut(&mut self, id: &str) -> Option<&mut Registered> {
        self.list[*self.slots.get(id)? as usize].as_mut()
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
        *entry(&mut self.list, slot) = Some(Registered::new(query, &self.room));
    }

    pub fn remove(&mut self, id: &str) -> bool {
        let Some(slot) = self.slots.remove(id) else { return false };
        self.vacant.push(slot);
        self.errands.cancel(slot);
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
        self.watches.values_mut().for_each(|watch| *watch = Watch::of(watch.queries));
        for (registered, slot) in self.list.iter_mut().zip(0..).filter_map(|(it, slot)| Some((it.as_mut()?, slot))) {
            let owed_since = registered.owed_since;
            *registered = Registered::new(registered.query.clone(), &self.room);
            registered.owed_since = owed_since;
            self.errands.cancel(slot);
        }
    }

    /// Wakes the queries of one window length that these touches can affect. `None` wakes them all.
    pub fn touch(&mut self, length: Span, touches: Option<Vec<Touch>>, network: &Network) {
        match (self.watches.get(&length), touches) {
            (None, _) => {}
            (_, None) => self.iter_mut().filter(|it| it.query.window == length).for_each(Registered::forget_visits),
            (Some(watch), Some(touches)) => {
                self.errands.note(length, &touches);
                let blind = self.list.iter_mut().flatten().filter(|it| it.is_blind && it.query.window == length);
                blind.filter(|_| !touches.is_empty()).for_each(Registered::forget_visits);
                watch.route(&touches, network, |slot, user, moved| {
                    if let Some(registered) = &mut self.list[slot as usize] {
                        registered.note(user, moved);
                    }
                })
            }
        }
    }

    /// Takes in the errands that have come back, checks the woken queries, and sends out those left unfinished.
    pub fn check(&mut self, setting: Setting<'_>) -> Round {
        self.rounds += 1;
        let mut round = Round { number: self.rounds, oldest: self.rounds, ..Round::default() };
        self.conclude_errands(setting.network, &mut round);
        self.check_woken(setting, &mut round);
        round.answers.sort_by(|a, b| a.query.cmp(&b.query));
        let (mut waiting, mut owed) = (Vec::new(), round.number + 1);
        for (registered, slot) in self.list.iter_mut().zip(0..).filter_map(|(it, slot)| Some((it.as_mut()?, slot))) {
            owed = registered.owed_since.map_or(owed, |since| owed.min(since));
            waiting.extend(registered.is_due().then_some((slot, registered)));
        }
        (round.settled, round.background) = (owed - 1, self.errands.send(waiting, setting, round.number));
        round
    }

    fn conclude_errands(&mut self, network: &Network, round: &mut Round) {
        while let Some((slot, loan, returned)) = self.errands.next_returned() {
            let Some(registered) = &mut self.list[slot as usize] else { continue };
            let since = registered.owed_since.unwrap_or(round.number);
            if let Some(answer) = registered.conclude(returned.check, returned.outcome.progress.finished, network) {
                round.oldest = round.oldest.min(since);
                round.answers.push(answer);
            }
            if let Some(watched) = &returned.outcome.watched {
                registered.catch_up(watched, &loan.touched, network);
            }
            if registered.is_due() {
                registered.owed_since.get_or_insert(loan.round + 1);
            }
            self.record(slot, returned.outcome);
        }
    }

    fn check_woken(&mut self, setting: Setting<'_>, round: &mut Round) {
        let Setting { window, network, planner, budget, pacing, at } = setting;
        let mut woken: Vec<(Slot, &mut Registered, World<'_>)> = Vec::new();
        for (registered, slot) in self.list.iter_mut().zip(0..).filter_map(|(it, slot)| Some((it.as_mut()?, slot))) {
            if let Some(counts) = window.counts(registered.query.window) {
                let world = World { network, counts };
                registered.follow_largest(world);
                let worth_trying = registered.is_due() && Some(pacing.allowance) > registered.refused;
                woken.extend(worth_trying.then_some((slot, registered, world)));
            }
        }
        let check = |(slot, registered, world): &mut (Slot, &mut Registered, World<'_>)| {
            let since = *registered.owed_since.get_or_insert(round.number);
            (*slot, since, registered.check(*world, planner, budget, pacing.allowance, at))
        };
        let checked: Vec<_> = if woken.len() < LEAST_PARALLEL {
            woken.iter_mut().map(check).collect()
        } else {
            // Costs differ a thousandfold, so no thread may be left holding a run of queries.
            woken.par_iter_mut().with_max_len(4).map(check).collect()
        };
        for (slot, since, (outcome, answer)) in checked {
            round.oldest = if answer.is_some() { round.oldest.min(since) } else { round.oldest };
            round.answers.extend(answer);
            self.record(slot, outcome);
        }
    }

    fn record(&mut self, slot: Slot, Outcome { progress, watched }: Outcome) {
        self.wakes += u64::from(progress.finished);
        self.searches += u64::from(progress.searched);
        if let Some((watched, registered)) = watched.zip(self.list[slot as usize].as_mut())
            && let Some(watch) = self.watches.get_mut(&registered.query.window)
        {
            watch.replace(slot, &registered.watched, &watched);
            registered.watched = watched;
        }
    }
}
