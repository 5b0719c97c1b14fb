//! The same arrivals with who came on which day shuffled, so that every pair found among them is chance.
//!
//! Each user keeps their places and times of day, and each place its busy days and hours.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64Mcg;
use rayon::prelude::*;

use super::arrivals::{Arrival, Arrivals, DAY_S};

/// Days are traded among at least this many arrivals. Among a few, two companions would mostly stay together.
const LEAST_ARRIVALS: usize = 100;
/// And among all those of at least this stretch of the day.
const LEAST_STRETCH_S: u32 = 30 * 60;

pub fn shuffled(arrivals: &Arrivals) -> Arrivals {
    // A fixed seed keeps the result a function of the check-ins.
    let mut random = Pcg64Mcg::seed_from_u64(0);
    let mut rows = arrivals.by_place.clone();
    rows.par_sort_unstable_by_key(|row| (row.place, row.second % DAY_S, row.second, row.user));

    let mut at_small_places = Vec::new();
    for place in rows.chunk_by_mut(|a, b| a.place == b.place) {
        if place.len() < LEAST_ARRIVALS {
            at_small_places.extend(place);
            continue;
        }
        let mut rest = place;
        while !rest.is_empty() {
            let until = rest[0].second % DAY_S + LEAST_STRETCH_S;
            let count = rest.partition_point(|row| row.second % DAY_S < until).max(LEAST_ARRIVALS);
            let (stretch, later) =
                rest.split_at_mut(if count + LEAST_ARRIVALS > rest.len() { rest.len() } else { count });
            trade_days(stretch.iter_mut().collect(), &mut random);
            rest = later;
        }
    }
    trade_days(at_small_places, &mut random);
    Arrivals::of_rows(rows, arrivals.by_user.len())
}

fn trade_days(rows: Vec<&mut Arrival>, random: &mut Pcg64Mcg) {
    let mut days: Vec<u32> = rows.iter().map(|row| row.day()).collect();
    days.shuffle(random);
    for (row, day) in rows.into_iter().zip(days) {
        row.second = (day * DAY_S).saturating_add(row.second % DAY_S);
    }
}
