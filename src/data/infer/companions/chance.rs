//! How often two users would have met by chance.
//!
//! Two arrivals at one place and time of day are an *opportunity*: had they fallen on one day, they would have been a
//! meeting. Regulars who keep the same hours have many opportunities, of which a few become meetings. Companions have
//! few besides the meetings themselves.

use std::ops::Range;

use rayon::prelude::*;

use super::arrivals::{Arrival, Arrivals, DAY_S};
use super::busy_days::{DayChance, share_within};
use super::meetings::{Meetings, WINDOW_SHARES, Windows};

const WEEK_S: u32 = 7 * DAY_S;
/// A user with over this many times the arrivals of another is not worth going through for their sake.
const COMPARABLE_SIZE: usize = 4;
/// Testing a pair several times gives chance several tries, so the windows share the significance level (Bonferroni).
const WINDOW_WEIGHTS: [f64; WINDOW_SHARES.len()] = [0.6, 0.2, 0.2];

/// A user's arrivals by place and time, where time wraps around after a period.
struct Timetable {
    period_s: u64,
    /// The place in the high half and the second in the low half, in order.
    keys: Box<[u64]>,
    /// For each key, and for the end, the sum over those before it of the chance that an opportunity is a meeting.
    chances_before: Box<[f32]>,
}

impl Timetable {
    fn new(arrivals: impl Iterator<Item = (Arrival, f32)>, period_s: u64) -> Self {
        let key = |arrival: Arrival| (u64::from(arrival.place) << 32) + u64::from(arrival.second) % period_s;
        let mut entries: Vec<(u64, f32)> = arrivals.map(|(arrival, chance)| (key(arrival), chance)).collect();
        entries.sort_by_key(|(key, _)| *key);
        let sums = entries.iter().scan(0.0, |sum, (_, chance)| {
            *sum += f64::from(*chance);
            Some(*sum as f32)
        });
        let chances_before = std::iter::once(0.0).chain(sums).collect();
        Self { period_s, keys: entries.into_iter().map(|(key, _)| key).collect(), chances_before }
    }

    /// The positions of the arrivals that are at the place of `key`, and at most `within_s` from its time.
    fn near(&self, key: u64, within_s: u32) -> [Range<usize>; 2] {
        let (period, within) = (self.period_s, u64::from(within_s));
        let (place, second) = (key >> 32 << 32, key & 0xffff_ffff);
        let below = |second: u64| self.keys.partition_point(|&it| it < place + second);
        // Just before midnight is near just after it.
        let across_midnight = if second < within {
            below(period + second - within)..below(period)
        } else if second + within >= period {
            below(0)..below(second + within + 1 - period)
        } else {
            0..0
        };
        [below(second.saturating_sub(within))..below(period.min(second + within + 1)), across_midnight]
    }

    fn chances(&self, positions: Range<usize>) -> f64 {
        f64::from(self.chances_before[positions.end] - self.chances_before[positions.start])
    }

    /// The pairs of arrivals, one from each, that are near each other. It takes time in proportion to this one's size.
    fn coincidences(&self, other: &Self, within_s: u32) -> Coincidences {
        let (mut found, mut own_chances, mut their_chances) = (Coincidences::default(), 0.0, 0.0);
        for (position, &key) in self.keys.iter().enumerate() {
            let near = other.near(key, within_s);
            let count = near.iter().map(Range::len).sum::<usize>();
            if count > 0 {
                found.count += count as u64;
                found.matched += 1;
                own_chances += count as f64 * self.chances(position..position + 1);
                their_chances += near.into_iter().map(|positions| other.chances(positions)).sum::<f64>();
            }
        }
        // Whoever was around for longer had more days to pick from.
        found.mean_chance = f64::min(own_chances, their_chances) / found.count.max(1) as f64;
        found
    }
}

#[derive(Default)]
struct Coincidences {
    count: u64,
    /// How many of the first timetable's arrivals are in any.
    matched: u64,
    /// The chance that one falls on a single day, going by the days on which its place was busy.
    mean_chance: f64,
}

struct Habits {
    daily: Timetable,
    weekly: Timetable,
    ever: Timetable,
    /// The days from their first arrival to their last.
    span_days: u32,
}

/// What chance says of one pair.
#[derive(Debug, Clone, Copy)]
pub struct Odds {
    /// The days on which they would be expected to meet.
    pub expected_days: f64,
    /// The chance of meeting as often as they did, for a pair that has met at all.
    pub p_value: f64,
}

/// Every user's habits.
pub struct ChanceModel {
    habits: Vec<Habits>,
    days: u32,
    windows: Windows,
}

impl ChanceModel {
    pub fn new(arrivals: &Arrivals, day_chances: &[DayChance], windows: Windows) -> Self {
        let habits = |user: u32| {
            let ends = arrivals.of(user).next().zip(arrivals.of(user).next_back());
            let (first_day, last_day) = ends.map_or((0, 0), |(first, last)| (first.day(), last.day()));
            // A user picks among the days on which they were around.
            let with_chances = |&position: &u32| {
                let arrival = arrivals.by_place[position as usize];
                (arrival, day_chances[position as usize], share_within(arrivals, arrival.place, first_day, last_day))
            };
            let own: Vec<_> = arrivals.by_user[user as usize].iter().map(with_chances).collect();
            let timetable = |period_s: u64, chance: fn(DayChance) -> f32| {
                Timetable::new(
                    own.iter().map(|&(arrival, day, share)| (arrival, (chance(day) / share).min(1.0))),
                    period_s,
                )
            };
            Habits {
                daily: timetable(DAY_S.into(), |day| day.of_any_day),
                weekly: timetable(WEEK_S.into(), |day| day.of_its_weekday),
                ever: timetable(1 << 32, |_| 1.0),
                span_days: last_day - first_day + 1,
            }
        };
        let habits = (0..arrivals.by_user.len() as u32).into_par_iter().map(habits).collect();
        Self { habits, days: arrivals.days as u32, windows }
    }

    /// The p-value of a pair with no opportunity besides its meetings. No pair's is lower, and it costs little.
    fn lowest_p_value(meetings: Meetings) -> f64 {
        let trials = Trials { count: meetings.days.into(), expected: meetings.day_chances.into() };
        trials.mid_tail(meetings.days)
    }

    /// The odds of a pair's meetings in each window. A window with fewer than `min_days` is no evidence.
    pub fn odds(&self, a: u32, b: u32, by_window: &[Meetings], min_days: u32) -> Odds {
        let (a, b) = (&self.habits[a as usize], &self.habits[b as usize]);
        let (a, b) = if a.daily.keys.len() <= b.daily.keys.len() { (a, b) } else { (b, a) };
        let widest = self.trials(a, b, by_window[0], self.windows[0]);
        let mut p_value = widest.mid_tail(by_window[0].days) / WINDOW_WEIGHTS[0];
        for (index, &meetings) in by_window.iter().enumerate().skip(1) {
            if meetings.days >= min_days && Self::lowest_p_value(meetings) / WINDOW_WEIGHTS[index] < p_value {
                let trials = self.trials(a, b, meetings, self.windows[index]);
                p_value = p_value.min(trials.mid_tail(meetings.days) / WINDOW_WEIGHTS[index]);
            }
        }
        // Only pairs that have met are tested, so the p-value is conditional on one meeting.
        Odds { expected_days: widest.expected, p_value: (p_value / widest.at_least_once()).min(1.0) }
    }

    /// `a` is the one with fewer arrivals.
    fn trials(&self, a: &Habits, b: &Habits, meetings: Meetings, within_s: u32) -> Trials {
        let same_day = a.ever.coincidences(&b.ever, within_s).count;
        let (daily, weekly) = (a.daily.coincidences(&b.daily, within_s), a.weekly.coincidences(&b.weekly, within_s));

        // Opportunities are spread over the days that the two were around, and each offset between days gets as many
        // as the offset zero does. For those who come on Saturdays, only whole weeks are offsets. Where the place was
        // busy on only some of those days, each is likelier.
        let span = a.span_days.max(b.span_days);
        let spread = |found: &Coincidences, offsets: u32| {
            (found.count - same_day) as f64 * found.mean_chance.max(1.0 / f64::from(offsets.max(2) - 1))
        };
        let (by_day, by_week) = (spread(&daily, span.min(self.days)), spread(&weekly, span.div_ceil(7)));
        let expected = (f64::from(meetings.day_chances) + by_day).max(by_week);
        // An arrival falls on one day, so it makes one meeting at most, however many opportunities it is part of.
        let mut count = daily.matched;
        if b.daily.keys.len() <= COMPARABLE_SIZE * a.daily.keys.len() {
            count = count.min(b.daily.coincidences(&a.daily, within_s).matched);
        }
        Trials { count: count.max(meetings.days.into()), expected }
    }
}

/// The arrivals that could have been meetings. Giving each the same chance can only overstate the tail.
struct Trials {
    count: u64,
    expected: f64,
}

impl Trials {
    fn chance(&self) -> f64 {
        (self.expected / self.count as f64).min(1.0)
    }

    fn at_least_once(&self) -> f64 {
        -(self.count as f64 * (-self.chance()).ln_1p()).exp_m1()
    }

    /// The binomial chance of more than `meetings`, plus half that of just as many. With counts this small, the whole of
    /// the last step would make the test several times stricter than was asked for.
    fn mid_tail(&self, meetings: u32) -> f64 {
        let (n, chance, mut k) = (self.count as f64, self.chance(), f64::from(meetings));
        if k <= self.expected {
            return 1.0;
        }
        let ln_choose: f64 = (0..meetings).map(|i| ((n - f64::from(i)) / f64::from(i + 1)).ln()).sum();
        let mut term = (ln_choose + k * chance.ln() + (n - k) * (-chance).ln_1p()).exp();
        let mut sum = -term / 2.0;
        // Above the mean, the terms only shrink.
        while term > sum.abs() * 1e-12 {
            sum += term;
            term *= (n - k) / (k + 1.0) * chance / (1.0 - chance);
            k += 1.0;
        }
        sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tail_is_that_of_coin_tosses() {
        assert!((Trials { count: 10, expected: 5.0 }.mid_tail(8) - 33.5 / 1024.0).abs() < 1e-12);
        assert!((Trials { count: 3, expected: 0.3 }.mid_tail(3) - 0.0005).abs() < 1e-12);
    }

    #[test]
    fn times_of_day_are_near_across_midnight_and_only_at_one_place() {
        let timetable = |keys: &[u64]| Timetable {
            period_s: DAY_S.into(),
            keys: keys.into(),
            chances_before: vec![0.0; keys.len() + 1].into(),
        };
        let (late, early) = (timetable(&[86_300]), timetable(&[200, 201, 85_999, 86_000, 1 << 32]));
        assert_eq!(late.coincidences(&early, 300).count, 2);
        assert_eq!(timetable(&[200]).coincidences(&timetable(&[86_299, 86_300]), 300).count, 1);
    }
}
