//! Tills whose companions are known, because they were planted.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

use super::*;
use crate::data::ReadOptions;
use crate::engine::model::{CheckIn, Time};

/// A user, a place, and seconds from the first midnight.
type Sale = (usize, usize, f64);

const HOUR: f64 = 3_600.0;
const DAY: f64 = 24.0 * HOUR;

fn find(sales: &[Sale]) -> Companions {
    let mut log = ArrivalLog::new(&ReadOptions::default());
    for &(user, place, second) in sales {
        let time = Time::from_micros((20_000.0 * DAY + second) as i64 * 1_000_000).unwrap();
        log.add(&CheckIn::new(user.to_string(), place.to_string(), time));
    }
    Companions::find(log, Criteria { within: "5m".parse().unwrap(), min_days: 2, false_discovery_rate: 0.05 })
}

/// A chain whose regulars each keep to one shop and one hour, mostly in the morning rush.
#[derive(Clone, Copy)]
struct Till {
    users: usize,
    days: usize,
    /// The users 0 and 1, 2 and 3, and so on also come together, on about this share of days.
    planted: usize,
    together: f64,
    /// The second of them pays up to this long after the first.
    gap_s: f64,
    /// Whether each regular comes on just one day of the week.
    weekly: bool,
}

const BUSY: Till = Till { users: 3_000, days: 30, planted: 450, together: 0.25, gap_s: 120.0, weekly: false };

impl Till {
    fn sales(self, seed: u64) -> Vec<Sale> {
        let (mut random, mut sales) = (Pcg64Mcg::seed_from_u64(seed), Vec::new());
        let normal = |random: &mut Pcg64Mcg| random.sample::<f64, _>(StandardNormal);
        for user in 0..self.users {
            let shop = user / 2 % 5;
            let rush = 8.0 * HOUR + 0.75 * HOUR * normal(&mut random);
            let hour = if random.random_bool(0.6) { rush } else { random.random_range(7.0 * HOUR..19.0 * HOUR) };
            let (keenness, weekday) = (random.random_range(0.1..0.6), random.random_range(0..7));
            for day in 0..self.days {
                let second = day as f64 * DAY + hour + 900.0 * normal(&mut random);
                if user < 2 * self.planted && user % 2 == 0 && random.random_bool(self.together) {
                    sales.extend([
                        (user, shop, second),
                        (user + 1, shop, second + random.random_range(10.0..self.gap_s)),
                    ]);
                } else if self.weekly && day % 7 == weekday || !self.weekly && random.random_bool(keenness) {
                    sales.push((user, shop, second));
                }
            }
        }
        sales
    }

    /// How many of the pairs found were planted.
    fn planted_among(self, found: &Companions) -> usize {
        let couple = |id: &String| id.parse::<usize>().unwrap() / 2;
        let couples = found.pairs.iter().map(|it| (couple(&it.friendship.source), couple(&it.friendship.target)));
        couples.filter(|(a, b)| a == b && *a < self.planted).count()
    }
}

#[test]
fn on_a_busy_till_planted_pairs_are_told_from_regulars_who_keep_the_same_hours() {
    for seed in 0..3 {
        let found = find(&BUSY.sales(seed));
        let (right, summary) = (BUSY.planted_among(&found), &found.summary);
        println!("{right} planted among {summary:?}");
        assert!(summary.pairs_met_again > 10 * BUSY.planted, "meeting twice must not be enough");
        assert!(right * 100 >= 85 * BUSY.planted && right * 100 >= 90 * summary.pairs);
    }
}

#[test]
fn habits_alone_make_next_to_no_pairs() {
    let strangers = Till { planted: 0, ..BUSY };
    let saturdays = Till { days: 180, users: 1_000, weekly: true, ..strangers };
    // Most customers of a long history are around for only a part of it.
    let mut newcomers = strangers.sales(1);
    newcomers.extend((1..700).map(|day| (9_999, 0, f64::from(-day) * DAY)));
    for sales in [strangers.sales(0), saturdays.sales(0), newcomers] {
        let summary = find(&sales).summary;
        assert!(summary.pairs_met_again > 1_000 && summary.pairs <= 2, "{summary:?}");
    }
}

#[test]
fn those_who_come_to_the_same_concerts_are_not_companions_for_it() {
    let mut random = Pcg64Mcg::seed_from_u64(0);
    let mut sales: Vec<_> = (0..300).map(|day| (9_999, 9, f64::from(day) * DAY)).collect();
    for (hall, day) in [(0, 20.0), (1, 110.0), (2, 260.0)] {
        sales.extend((0..200).map(|fan| (fan, hall, day * DAY + random.random_range(19.0 * HOUR..20.0 * HOUR))));
    }
    let summary = find(&sales).summary;
    assert!(summary.pairs_met_again > 500 && summary.pairs == 0, "{summary:?}");
}

#[test]
fn strangers_at_places_that_are_open_only_on_some_days_make_next_to_no_pairs() {
    // Each has the days on which it is open, the chance that a stranger comes on one, and the hours in which they do.
    let seasonal = (Vec::from_iter(150..180), 0.3, 0.5);
    let weekly = (Vec::from_iter((5..365).step_by(7)), 0.2, 1.0);
    let one_off = (vec![40, 41, 200, 310], 0.8, 0.5);
    for (seed, kinds) in
        [vec![&seasonal], vec![&weekly], vec![&one_off], vec![&seasonal, &weekly, &one_off]].iter().enumerate()
    {
        let (mut random, mut sales) = (Pcg64Mcg::seed_from_u64(seed as u64), Vec::new());
        let all_year = (Vec::from_iter(0..365), 0.03, 14.0);
        for (place, (days, chance, hours)) in kinds.iter().copied().chain([&all_year]).enumerate() {
            for (user, &day) in (0..300).flat_map(|user| days.iter().map(move |day| (user, day))) {
                if random.random_bool(*chance) {
                    sales.push((user, place, f64::from(day) * DAY + (8.0 + random.random_range(0.0..*hours)) * HOUR));
                }
            }
        }
        let summary = find(&sales).summary;
        assert!(summary.pairs_met_again > 500 && summary.pairs <= 3, "{seed}: {summary:?}");
    }
}

#[test]
fn shuffling_finds_no_more_pairs_than_the_rate_allows() {
    let summary = find(&BUSY.sales(0)).summary;
    assert!(summary.measured_false > 0 && summary.measured_false * 20 <= summary.pairs, "{summary:?}");
}

#[test]
fn changes_of_the_clocks_are_noticed_and_undone_where_no_zone_is_set() {
    let mut sales = Till { planted: 100, users: 1_000, days: 90, ..BUSY }.sales(0);
    let local = find(&sales);
    sales.iter_mut().filter(|sale| (30.0 * DAY..60.0 * DAY).contains(&sale.2)).for_each(|sale| sale.2 -= HOUR);
    let in_utc = find(&sales);
    assert!(local.clock_change.is_none() && in_utc.clock_change.is_some());
    assert_eq!(in_utc.pairs, local.pairs);
}

#[test]
fn order_and_repeated_rows_change_nothing() {
    let sales = Till { users: 400, planted: 50, ..BUSY }.sales(0);
    let mut shuffled = sales.repeat(2);
    shuffled.shuffle(&mut Pcg64Mcg::seed_from_u64(0));
    assert!(!find(&sales).pairs.is_empty());
    assert_eq!(find(&sales), find(&shuffled));
}

#[test]
fn a_station_that_everyone_visits_at_once_is_not_quadratic() {
    let sales: Vec<_> = (0..5_000).flat_map(|user| [0.0, 1.0, 2.0].map(|day| (user, 0, day * DAY))).collect();
    let summary = find(&sales).summary;
    assert!(summary.pairs_met <= 32 * 5_000 && summary.pairs == 0, "{summary:?}");
}

#[test]
fn influence_is_the_share_of_the_others_days_out() {
    let mut sales: Vec<_> = (0..20).map(|day| (1, 0, f64::from(day) * (DAY + 1_000.0))).collect();
    sales.extend((0..5).map(|day| (2, 0, f64::from(day) * (DAY + 1_000.0) + 60.0)));
    let Pair { friendship, days_together, .. } = find(&sales).pairs.remove(0);
    assert_eq!((friendship.influence, friendship.reverse_influence, days_together), (1.0, 0.25, 5));
    assert_eq!(find(&[]).summary, Summary::default());
}
