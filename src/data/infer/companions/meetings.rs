//! Who arrived together, and on how many days.
//!
//! Each arrival is compared with a bounded number of others, and pairs are counted one user at a time. So time is
//! linear in the arrivals however crowded a place is, and no table of all pairs is ever held.

use super::arrivals::{Arrival, Arrivals};
use super::busy_days::DayChance;

/// In a crowd, only this many arrivals before a user's own, and as many after, count as together with it.
const NEAREST_ARRIVALS: usize = 32;

/// Friends tend to pay one after the other, which chance explains far less often than five minutes apart. So each pair
/// is tested with these shares of the time within which arrivals are together.
pub const WINDOW_SHARES: [f64; 3] = [1.0, 0.4, 0.15];

/// The lengths of the windows in seconds, the longest first.
pub type Windows = [u32; WINDOW_SHARES.len()];

/// What one user has had to do with another, within one window.
#[derive(Debug, Clone, Copy, Default)]
pub struct Meetings {
    /// The days on which they arrived together.
    pub days: u32,
    /// The sum, over those days, of the chance that someone who comes to that place would pick that day.
    pub day_chances: f32,
    last_day: u32,
}

/// One thread's counters, which are used again for each user.
pub struct MeetingCounter<'a> {
    arrivals: &'a Arrivals,
    day_chances: &'a [DayChance],
    windows: Windows,
    by_other: Vec<[Meetings; WINDOW_SHARES.len()]>,
    met: Vec<u32>,
}

impl<'a> MeetingCounter<'a> {
    pub fn new(arrivals: &'a Arrivals, day_chances: &'a [DayChance], windows: Windows) -> Self {
        Self { arrivals, day_chances, windows, by_other: vec![Default::default(); arrivals.by_user.len()], met: vec![] }
    }

    /// Hands over each user with a higher number who ever arrived with `user`, and their meetings in each window.
    pub fn each_met(&mut self, user: u32, mut take: impl FnMut(u32, &[Meetings])) {
        let all = &self.arrivals.by_place;
        for &position in &self.arrivals.by_user[user as usize] {
            let (position, own) = (position as usize, all[position as usize]);
            let is_near =
                |other: &&Arrival| other.place == own.place && other.second.abs_diff(own.second) <= self.windows[0];
            let before = all[..position].iter().rev().take(NEAREST_ARRIVALS).take_while(is_near);
            let after = all[position + 1..].iter().take(NEAREST_ARRIVALS).take_while(is_near);
            for other in before.chain(after).filter(|other| other.user > user) {
                let by_window = &mut self.by_other[other.user as usize];
                if by_window[0].days == 0 {
                    self.met.push(other.user);
                }
                for (meetings, window_s) in by_window.iter_mut().zip(self.windows) {
                    let is_new_day = meetings.days == 0 || meetings.last_day != own.day();
                    if is_new_day && other.second.abs_diff(own.second) <= window_s {
                        meetings.days += 1;
                        meetings.day_chances += self.day_chances[position].of_any_day;
                        meetings.last_day = own.day();
                    }
                }
            }
        }
        for other in self.met.drain(..) {
            take(other, &std::mem::take(&mut self.by_other[other as usize]));
        }
    }
}
