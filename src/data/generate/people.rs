//! A city's people: who their friends are, and where they like to go.
//!
//! Everyone is in one friend group, and some are guests of a second nearby. Looser ties lead to neighbours, to friends
//! of friends, and to well-known people anywhere, which gives friend counts their heavy tail.

use std::ops::Range;

use rand::RngExt;
use rand_distr::weighted::WeightedAliasIndex;

use super::Random;
use super::names::SOCIAL_KINDS;
use super::town::{Town, heavy_tail};
use super::world::Tie;

/// Friends who go out together.
pub struct Group {
    pub members: Vec<u32>,
    /// Where they go, the favourite first. All are of one kind.
    pub haunts: Vec<u32>,
    /// How often they go out, against other groups.
    pub zeal: f64,
}

#[derive(Clone, Copy)]
pub struct Person {
    pub group: u32,
    pub home: u32,
    /// Places near home, then near work, that they go to alone.
    pub favourites: [u32; 6],
    /// How often they check in, against other people.
    pub activity: f64,
}

pub struct People {
    pub groups: Vec<Group>,
    pub persons: Vec<Person>,
}

/// Draws positions in proportion to their weights.
pub fn weighted(weights: impl Iterator<Item = f64>) -> WeightedAliasIndex<f64> {
    WeightedAliasIndex::new(weights.collect()).expect("there are weights, and all are positive")
}

impl People {
    pub fn new(users: usize, town: &Town, random: &mut Random) -> Self {
        let areas = town.neighbourhoods.len();
        let by_appeal: Vec<_> = town
            .neighbourhoods
            .iter()
            .map(|places| weighted(places.iter().map(|&p| town.appeal[p as usize])))
            .collect();
        let (mut groups, mut persons) = (Vec::new(), Vec::with_capacity(users));
        while persons.len() < users {
            // Users are numbered neighbourhood by neighbourhood, so near numbers are neighbours.
            let area = persons.len() * areas / users;
            let size = ((4.0 * heavy_tail(2.0, 12.0, random)) as usize).min(users - persons.len());
            let mut members: Vec<_> = (persons.len() as u32..).take(size).collect();
            for _ in 0..size {
                let home = town.near(area, 0.5, random);
                let work = if random.random_bool(0.3) { town.central(random) } else { town.near(home, 1.0, random) };
                let favourites =
                    [home, home, home, home, work, work].map(|a| town.neighbourhoods[a][random.sample(&by_appeal[a])]);
                let activity = heavy_tail(1.6, 150.0, random) - 0.8;
                persons.push(Person { group: groups.len() as u32, home: home as u32, favourites, activity });
            }
            let guests = (0..size / 4).map(|_| random.random_range(neighbours(persons.len(), users, areas)));
            members.extend(guests);
            members.sort_unstable();
            members.dedup();
            groups.push(Group { members, haunts: haunts(area, town, random), zeal: heavy_tail(2.5, 6.0, random) });
        }
        Self { groups, persons }
    }

    /// Friendships. Influence is strong within a group, and weak along looser ties.
    pub fn ties(&self, areas: usize, random: &mut Random) -> Vec<Tie> {
        let users = self.persons.len();
        let mut ties = Vec::new();
        let mut tie = |a: u32, b: u32, strength: Range<u16>, random: &mut Random| {
            let influence = [(); 2].map(|()| random.random_range(strength.clone()));
            ties.extend((a != b).then_some(Tie { users: [a.min(b), a.max(b)], influence }));
        };
        for Group { members, .. } in &self.groups {
            let density = (8.0 / members.len() as f64).min(0.85);
            for (at, &a) in members.iter().enumerate() {
                for (before, &b) in members[..at].iter().enumerate() {
                    if before + 1 == at || random.random_bool(density) {
                        tie(a, b, 500..1_000, random);
                    }
                }
            }
        }
        let fame: Vec<_> = (0..users).map(|_| heavy_tail(1.3, 3_000.0, random)).collect();
        let by_fame = weighted(fame.iter().copied());
        for (user, fame) in fame.iter().enumerate() {
            for _ in 0..random.random_range(0.0..3.0 * fame.sqrt()) as usize {
                let (other, strength) = match random.random_bool(0.5) {
                    true => (random.random_range(neighbours(user, users, areas)), 200..800),
                    false => (random.sample(&by_fame) as u32, 20..500),
                };
                tie(user as u32, other, strength.clone(), random);
                // People meet their friends' friends, which closes triangles between groups.
                if random.random_bool(0.4) {
                    let group = &self.groups[self.persons[user].group as usize].members;
                    tie(group[random.random_range(..group.len())], other, strength, random);
                }
            }
        }
        ties.sort_by_key(|tie| tie.users);
        ties.dedup_by_key(|tie| tie.users);
        ties
    }
}

/// The users who live around `user`.
fn neighbours(user: usize, users: usize, areas: usize) -> Range<u32> {
    let reach = (users / areas / 2).clamp(1, 250);
    user.saturating_sub(reach) as u32..(user + reach).min(users) as u32
}

/// One to four places of one kind, in and around a neighbourhood.
fn haunts(area: usize, town: &Town, random: &mut Random) -> Vec<u32> {
    let kind = |place: u32| town.kinds[place as usize];
    let first = town.pick(area, |place| kind(place) < SOCIAL_KINDS, random).unwrap_or(town.neighbourhoods[area][0]);
    let mut haunts = vec![first];
    for _ in 0..3 {
        let area = town.near(area, 0.7, random);
        haunts.extend(town.pick(area, |place| kind(place) == kind(first) && !haunts.contains(&place), random));
    }
    haunts
}
