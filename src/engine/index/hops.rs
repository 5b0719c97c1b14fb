//! Each user's hops to the social pivots.
//!
//! A lower bound needs only that friends' entries differ by at most 1, not that they are exact. So an
//! ended friendship needs no work, and a new one lowers entries, breadth first, until that holds again.
//! Until it does, the table proves nothing. A pivot out of reach counts as [`FARTHEST`] hops away: two
//! such entries prove nothing, and one alone proves that the users are far apart.

use std::collections::VecDeque;

use fixedbitset::FixedBitSet;
use rand::seq::IndexedRandom;

use super::pivots::{PIVOTS, SAMPLED_PAIRS, best_pivots};
use super::{UpkeepBudget, random};
use crate::engine::network::{Network, UserIx};

const FARTHEST: u8 = u8::MAX;
const CANDIDATES: usize = 16;
/// Queries seldom allow more hops, so a wider gap makes a pivot no better.
const USEFUL_GAP: u8 = 6;

pub type HopRow = [u8; PIVOTS];

/// Hops to `N` pivots, all measured in one pass.
#[derive(Default)]
pub struct HopTable<const N: usize> {
    rows: Vec<[u8; N]>,
    /// Users whose friends' entries may be too high.
    queue: VecDeque<UserIx>,
    queued: FixedBitSet,
}

impl<const N: usize> HopTable<N> {
    fn row(&self, user: UserIx) -> [u8; N] {
        self.rows.get(user.index()).copied().unwrap_or([FARTHEST; N])
    }

    fn push(&mut self, user: UserIx) {
        if !self.queued.contains(user.index()) {
            self.queued.grow_and_insert(user.index());
            self.queue.push_back(user);
        }
    }

    fn befriend(&mut self, a: UserIx, b: UserIx) {
        if self.row(a).into_iter().zip(self.row(b)).any(|(a, b)| a.abs_diff(b) > 1) {
            self.push(a);
            self.push(b);
        }
    }

    /// Says whether the table holds again.
    fn propagate(&mut self, network: &Network, budget: &mut UpkeepBudget, mut lowered: impl FnMut(UserIx)) -> bool {
        self.rows.resize(network.users.len(), [FARTHEST; N]);
        while budget.has_steps_left()
            && let Some(user) = self.queue.pop_front()
        {
            self.queued.remove(user.index());
            let most = self.row(user).map(|hops| hops.saturating_add(1));
            let friends = network.friendships.of(user);
            budget.spend(40 + 5 * friends.len());
            for &friend in friends {
                let old = self.rows[friend.index()];
                let new = std::array::from_fn(|lane| old[lane].min(most[lane]));
                if new != old {
                    self.rows[friend.index()] = new;
                    self.push(friend);
                    lowered(friend);
                }
            }
        }
        self.queue.is_empty()
    }
}

#[derive(Default)]
pub enum Hops {
    #[default]
    Unmeasured,
    /// Measuring from more users than will be kept as pivots.
    Trying(HopTable<CANDIDATES>),
    Chosen(HopTable<PIVOTS>),
}

impl Hops {
    /// `None` while the table proves nothing.
    #[inline]
    pub fn of(&self, user: UserIx) -> Option<HopRow> {
        match self {
            Self::Chosen(table) if table.queue.is_empty() => Some(table.row(user)),
            _ => None,
        }
    }

    pub fn befriend(&mut self, a: UserIx, b: UserIx) {
        match self {
            Self::Unmeasured => {}
            Self::Trying(table) => table.befriend(a, b),
            Self::Chosen(table) => table.befriend(a, b),
        }
    }

    /// Works towards a table that can be used, and says whether it can. `changed` hears of each user
    /// whose row changes once the pivots are chosen.
    pub fn measure(&mut self, network: &Network, budget: &mut UpkeepBudget, changed: impl FnMut(UserIx)) -> bool {
        let befriended = |budget: &mut UpkeepBudget| {
            budget.spend(2 * network.users.len());
            network.users.numbers().filter(|&it| !network.friendships.of(it).is_empty()).collect::<Vec<_>>()
        };
        if let Self::Unmeasured = self {
            let mut table = HopTable { rows: vec![[FARTHEST; CANDIDATES]; network.users.len()], ..HopTable::default() };
            for (lane, &user) in befriended(budget).sample(&mut random(), CANDIDATES).enumerate() {
                table.rows[user.index()][lane] = 0;
                table.push(user);
            }
            *self = Self::Trying(table);
        }
        if let Self::Trying(table) = self
            && table.propagate(network, budget, |_| {})
        {
            let users = befriended(budget);
            let random = &mut random();
            let mut draw = || users.choose(random).map(|&user| table.row(user));
            let pairs: Vec<_> = (0..SAMPLED_PAIRS.min(users.len())).filter_map(|_| draw().zip(draw())).collect();
            let gaps_by = |it: usize| pairs.iter().map(|(a, b)| a[it].abs_diff(b[it]).min(USEFUL_GAP).into()).collect();
            let lanes = best_pivots(&(0..CANDIDATES).map(gaps_by).collect::<Vec<_>>());
            let rows = table.rows.iter().map(|row| lanes.map(|lane| row[lane])).collect();
            *self = Self::Chosen(HopTable { rows, ..HopTable::default() });
        }
        match self {
            Self::Chosen(table) => table.propagate(network, budget, changed),
            _ => false,
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Unmeasured => 0,
            Self::Trying(table) => size_of_val(&table.rows[..]),
            Self::Chosen(table) => size_of_val(&table.rows[..]),
        }
    }
}
