//! When each place was open and busy. Two strangers are likelier to come on the same day where there are few days to pick.

use rayon::prelude::*;

use super::arrivals::{Arrival, Arrivals, DAY_S};

/// A place's own busy days count for as much as an even spread once they rest on this many arrivals.
const PRIOR_ARRIVALS: f32 = 50.0;
/// Arrivals this close in time of day are at the same hour.
const SAME_HOUR_S: u32 = 30 * 60;

/// The chance that someone else who comes to an arrival's place picks its day. It is high on the day of a concert, in a
/// short season, or on one of the few evenings on which the place stays open.
#[derive(Clone, Copy)]
pub struct DayChance {
    pub of_any_day: f32,
    /// For someone who keeps to that day of the week.
    pub of_its_weekday: f32,
}

/// One for each arrival in `by_place`.
pub fn day_chances(arrivals: &Arrivals) -> Vec<DayChance> {
    let places: Vec<&[Arrival]> = arrivals.by_place.chunk_by(|a, b| a.place == b.place).collect();
    places.into_par_iter().flat_map_iter(|place| chances_at(place, arrivals.days as f32)).collect()
}

fn chances_at(place: &[Arrival], days: f32) -> Vec<DayChance> {
    let mut times_of_day: Vec<u32> = place.iter().map(|it| it.second % DAY_S).collect();
    times_of_day.sort_unstable();
    let mut by_weekday = [0; 7];
    for arrival in place {
        by_weekday[arrival.day() as usize % 7] += 1;
    }
    let mut chances = Vec::with_capacity(place.len());
    for day in place.chunk_by(|a, b| a.day() == b.day()) {
        let by_day = share(day.len(), place.len(), days);
        let of_its_weekday = share(day.len(), by_weekday[day[0].day() as usize % 7], (days / 7.0).max(1.0));
        for arrival in day {
            let time_of_day = arrival.second % DAY_S;
            let (from, to) = (time_of_day.saturating_sub(SAME_HOUR_S), time_of_day + SAME_HOUR_S);
            let that_day =
                day.partition_point(|it| it.second % DAY_S <= to) - day.partition_point(|it| it.second % DAY_S < from);
            let any_day = times_of_day.partition_point(|&it| it <= to) - times_of_day.partition_point(|&it| it < from);
            chances.push(DayChance { of_any_day: by_day.max(share(that_day, any_day, days)), of_its_weekday });
        }
    }
    chances
}

/// One day's share of some arrivals, which could have been spread over so many. It is never below an even share.
fn share(that_day: usize, all: usize, days: f32) -> f32 {
    // The two who meet are left out, or they would be their own explanation.
    let [that_day, all] = [that_day, all].map(|arrivals| arrivals.saturating_sub(2) as f32);
    ((that_day + PRIOR_ARRIVALS / days) / (all + PRIOR_ARRIVALS)).max(1.0 / days)
}

/// The share of a place's arrivals that fall on some days, of which there is at least one.
pub fn share_within(arrivals: &Arrivals, place: u32, first_day: u32, last_day: u32) -> f32 {
    let here = arrivals.at(place);
    let within = here.partition_point(|it| it.day() <= last_day) - here.partition_point(|it| it.day() < first_day);
    let even = ((last_day - first_day + 1) as f32 / arrivals.days as f32).min(1.0);
    (within as f32 + PRIOR_ARRIVALS * even) / (here.len() as f32 + PRIOR_ARRIVALS)
}
