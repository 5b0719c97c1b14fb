//! A city's endless stream of check-ins.
//!
//! Check-ins arrive at random, at a rate that follows the hour of the day. Each is part of a group's outing or is
//! a visit made alone. Groups and their members lose interest for a season and come back, so communities form,
//! change and dissolve for as long as the stream runs.

use rand::RngExt;
use rand_distr::Exp1;
use rand_distr::weighted::WeightedAliasIndex;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::people::{People, weighted};
use super::town::Town;
use super::world::World;
use super::{Random, random_for};
use crate::engine::model::{CheckIn, Span, Time};

/// How busy each hour of the day is.
const HOURS: [u8; 24] = [3, 2, 1, 1, 1, 2, 4, 8, 11, 9, 8, 11, 16, 15, 10, 9, 11, 15, 19, 20, 17, 13, 9, 5];
/// The chance that the next thing to happen is an outing.
const OUTING_CHANCE: f64 = 0.2;

/// What a stream is drawn from.
#[derive(Clone, Copy)]
pub struct Population<'a> {
    pub world: &'a World,
    pub town: &'a Town,
    pub people: &'a People,
    pub seed: u64,
    /// The mean number in 30 days.
    pub check_ins: usize,
    /// The window of most queries. Interest comes and goes over somewhat longer seasons.
    pub usual_window: Span,
}

/// Check-ins in time order, until the calendar ends.
pub struct Habits<'a> {
    city: Population<'a>,
    random: Random,
    now_s: f64,
    /// The mean time between check-ins in an hour whose busyness is 1.
    gap_s: f64,
    by_zeal: WeightedAliasIndex<f64>,
    by_activity: WeightedAliasIndex<f64>,
    by_appeal: WeightedAliasIndex<f64>,
    /// The users and places of check-ins that are about to happen.
    arriving: Vec<(u32, u32)>,
}

impl<'a> Habits<'a> {
    pub fn new(city: Population<'a>, start: Time) -> Self {
        let mean_busyness = HOURS.iter().copied().map(f64::from).sum::<f64>() / 24.0;
        Self {
            city,
            random: random_for("habits", city.seed),
            now_s: start.as_micros() as f64 / 1e6,
            gap_s: Span::THIRTY_DAYS.as_micros() as f64 / 1e6 / city.check_ins.max(1) as f64 * mean_busyness,
            by_zeal: weighted(city.people.groups.iter().map(|group| group.zeal)),
            by_activity: weighted(city.people.persons.iter().map(|person| person.activity)),
            by_appeal: weighted(city.town.appeal.iter().copied()),
            arriving: Vec::new(),
        }
    }

    /// Whether someone, or some group, is keen now. Each has its own seasons, and is keen in `share` of them.
    fn is_keen(&self, who: u64, share: f64) -> bool {
        let chance = |salt: u64| xxh3_64_with_seed(&who.to_le_bytes(), self.city.seed ^ salt) as f64 / u64::MAX as f64;
        let season_s = self.city.usual_window.as_micros() as f64 / 1e6 * 1.5;
        chance((self.now_s / season_s + chance(u64::MAX)) as u64) < share
    }

    fn plan_outing(&mut self) {
        let number = self.random.sample(&self.by_zeal);
        let group = &self.city.people.groups[number];
        if !self.is_keen(!(number as u64), 0.7) {
            return;
        }
        let place = group.haunts[self.favouring_the_first(group.haunts.len())];
        let turnout = (6.0 / group.members.len() as f64).min(0.75);
        for &user in &group.members {
            if self.random.random_bool(turnout) && self.is_keen(user.into(), 0.85) {
                self.arriving.push((user, place));
            }
        }
    }

    fn plan_solo_visit(&mut self) {
        let Population { people, town, .. } = self.city;
        let user = self.random.sample(&self.by_activity);
        let person = &people.persons[user];
        let place = match self.random.random_range(0..100) {
            ..72 => person.favourites[self.favouring_the_first(person.favourites.len())],
            72..78 => people.groups[person.group as usize].haunts[0],
            78..95 => {
                let places = &town.neighbourhoods[town.near(person.home as usize, 0.6, &mut self.random)];
                places[self.random.random_range(..places.len())]
            }
            _ => self.random.sample(&self.by_appeal) as u32,
        };
        self.arriving.push((user as u32, place));
    }

    fn favouring_the_first(&mut self, count: usize) -> usize {
        self.random.random_range(..count).min(self.random.random_range(..count))
    }

    /// Moves to the next arrival, an hour at a time, so that the mean rate is right however sparse arrivals are.
    fn wait(&mut self) {
        let mut left = self.gap_s * self.random.sample::<f64, _>(Exp1);
        loop {
            let hour = (self.now_s / 3_600.0).floor();
            let busyness = f64::from(HOURS[(hour as i64).rem_euclid(24) as usize]);
            let hour_end_s = (hour + 1.0) * 3_600.0;
            if self.now_s + left / busyness < hour_end_s {
                self.now_s += left / busyness;
                return;
            }
            left = (left - (hour_end_s - self.now_s) * busyness).max(0.0);
            self.now_s = hour_end_s;
        }
    }
}

impl<'a> Iterator for Habits<'a> {
    type Item = CheckIn<'a>;

    fn next(&mut self) -> Option<CheckIn<'a>> {
        self.wait();
        if self.arriving.is_empty() && self.random.random_bool(OUTING_CHANCE) {
            self.plan_outing();
        }
        if self.arriving.is_empty() {
            self.plan_solo_visit();
        }
        let ((user, place), world) = (self.arriving.pop()?, &self.city.world);
        let time = Time::from_micros(self.now_s.ceil() as i64 * 1_000_000)?;
        Some(CheckIn::new(&world.users[user as usize], &world.places[place as usize].id, time))
    }
}
