//! How a member visits a community's places.

use fixedbitset::FixedBitSet;
use hashbrown::{HashMap, HashSet};

use crate::engine::model::{Span, Time};
use crate::engine::network::{Network, PlaceIx, UserIx};
use crate::engine::window::Window;

/// Visits that are closer than this part of the window are one outing: six hours in thirty days.
const OUTINGS_IN_A_WINDOW: i64 = 120;

/// Some users' visits in one window, in time order. The counts hold no times, so these come from a pass over the log.
pub struct VisitTimes(HashMap<UserIx, Vec<(Time, PlaceIx)>>);

impl VisitTimes {
    pub fn of(users: impl Iterator<Item = UserIx>, window: &Window, length: Span, network: &Network) -> Self {
        let mut wanted = FixedBitSet::with_capacity(network.users.len());
        wanted.extend(users.filter(|&user| !network.is_removed(user)).map(|user| user.index()));
        let mut times: HashMap<UserIx, Vec<_>> = HashMap::new();
        if !wanted.is_clear() {
            for visit in window.visits(length).flatten().filter(|visit| wanted.contains(visit.user.index())) {
                times.entry(visit.user).or_default().push((visit.time, visit.place));
            }
        }
        Self(times)
    }

    pub fn at(&self, user: UserIx, places: &HashSet<PlaceIx>) -> Vec<Time> {
        let visits = self.0.get(&user).into_iter().flatten();
        visits.filter(|(_, place)| places.contains(place)).map(|&(time, _)| time).collect()
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Habit {
    pub visits: usize,
    pub last_visit: Option<Time>,
    /// The first instant at which too few of the visits are in the window. It is now if too few are already.
    pub lapses_at: Time,
    pub usual_gap_micros: Option<i64>,
}

impl Habit {
    /// `times` are in order, and `needed` is at least 1.
    pub fn of(times: &[Time], needed: u64, window: Span, now: Time) -> Self {
        let oldest_needed = (times.len() as u64).checked_sub(needed).and_then(|position| times.get(position as usize));
        let gaps = times.windows(2).map(|pair| pair[1].as_micros() - pair[0].as_micros());
        let between_outings: Vec<i64> = gaps.filter(|&gap| gap > window.as_micros() / OUTINGS_IN_A_WINDOW).collect();
        Self {
            visits: times.len(),
            last_visit: times.last().copied(),
            lapses_at: oldest_needed.map_or(now, |time| time.plus(window)),
            usual_gap_micros: between_outings.iter().sum::<i64>().checked_div(between_outings.len() as i64),
        }
    }
}
